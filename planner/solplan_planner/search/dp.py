"""Dynamic programming over every reachable node: the baseline that HAO* is measured against."""

import math
from collections.abc import Iterator

import numpy as np

from solplan_planner.kernels.lookahead import Batch, Seeds
from solplan_planner.search.explicit_graph import ExplicitGraph

_EVERYTHING = Batch(1 << 62, 1.0, math.inf, 0.0, exhaustive=True)


def dynamic_programming(graph: ExplicitGraph) -> Iterator[None]:
    while not graph.finished:
        if graph.dense:
            graph.expand_and_update(*graph.breadth_first(math.inf))
        else:
            # The levels of a sparse axis are known only by walking to them.
            greedy = graph.greedy
            tips = Seeds(greedy.open_nodes, greedy.open_levels, np.zeros(len(greedy.open_nodes)))
            graph.expand_and_update(*graph.look_ahead(tips, _EVERYTHING)[:2])
        yield
