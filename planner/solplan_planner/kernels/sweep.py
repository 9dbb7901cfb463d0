"""Updating the value functions (the paper's Algorithm 2), for a whole batch of expansions in one pass."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from queue import Empty, SimpleQueue

import numpy as np

from solplan_planner.kernels.backup import back_up_lines, back_up_rows, new_loops
from solplan_planner.kernels.bounds import Bounds
from solplan_planner.kernels.graph import Graph, node_count
from solplan_planner.kernels.jit import Ints
from solplan_planner.kernels.schedule import Schedule, most_rows
from solplan_planner.kernels.step import new_scratch
from solplan_planner.kernels.values import Values
from solplan_planner.task.packed import Packed

MAX_THREADS = 8
CELLS_PER_CHUNK = 30_000
CELLS_WORTH_THREADS = 400_000
# A row costs about as much as this many cells, however short it is.
_ROW_COST = 16


def sweep(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    schedule: Schedule,
    check: Callable[[], None] = lambda: None,
) -> int:
    """Back up the stale nodes, and their ancestors for as long as values change. Returns the cells computed.

    `check` is called often and may raise, which leaves the values unusable.
    """
    if not len(schedule.nodes):
        return 0
    changed = np.zeros(node_count(graph), np.bool_)
    checksums = np.empty(node_count(graph), np.int64)
    shapes = values.shapes[schedule.nodes]
    cost = np.add.reduceat(shapes[:, :-1].prod(axis=1) * (shapes[:, -1] + _ROW_COST), schedule.first[:-1])
    one_axis = len(packed.axes) == 1
    if one_axis:
        largest = int(np.add.reduceat(graph.nodes["edges"][schedule.nodes], schedule.first[:-1]).max())
    else:
        largest = most_rows(values, schedule)

    def make_worker() -> Callable[[SimpleQueue[Ints]], int]:
        back_up: Callable[..., int] = back_up_lines if one_axis else back_up_rows
        space = (
            new_scratch(packed),
            new_loops(packed, largest) if one_axis else np.empty((largest, 2), np.int64),
        )

        def work(chunks: SimpleQueue[Ints]) -> int:
            cells = 0
            while True:
                try:
                    chunk = chunks.get_nowait()
                except Empty:
                    return cells
                cells += back_up(packed, graph, values, bounds, schedule, chunk, changed, checksums, *space)
                check()

        return work

    threads = _thread_count() if cost.sum() > CELLS_WORTH_THREADS else 1
    workers = [make_worker() for _ in range(threads)]
    if threads == 1:
        return workers[0](_chunks(np.arange(len(cost)), cost))
    by_height = np.argsort(schedule.heights, kind="stable")
    cells = 0
    with ThreadPoolExecutor(threads - 1) as pool:
        for layer in np.split(by_height, np.flatnonzero(np.diff(schedule.heights[by_height])) + 1):
            chunks = _chunks(layer, cost)
            helping = [pool.submit(work, chunks) for work in workers[1 : chunks.qsize()]]
            cells += workers[0](chunks) + sum(future.result() for future in helping)
    return cells


def _chunks(components: Ints, cost: Ints) -> SimpleQueue[Ints]:
    total = np.cumsum(cost[components])
    size = max(CELLS_PER_CHUNK, min(int(total[-1]) // 16, 20 * CELLS_PER_CHUNK))
    cuts = np.unique(np.searchsorted(total, np.arange(size, total[-1], size), side="right"))
    chunks: SimpleQueue[Ints] = SimpleQueue()
    for first, end in pairwise([0, *cuts, len(components)]):
        chunks.put(components[first:end])
    return chunks


def _thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = os.environ.get("SOLPLAN_THREADS", "")
    return max(1, min(cores or 1, int(allowed) if allowed.isdecimal() else MAX_THREADS))
