"""The way home as the small policy that the file nests."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solplan_planner.extract.contents import encoded_trees, int_array, stored_group
from solplan_planner.extract.trees import STOPPING, Cutter
from solplan_planner.home.abstraction import Classes, class_in
from solplan_planner.kernels.jit import Ints
from solplan_planner.mission.model import Mission
from solplan_planner.task.block import Block
from solplan_planner.task.model import Task
from solplan_policies import contents as stored


def home_contents(
    mission: Mission, task: Task, classes: Classes, states: Ints, choices: Sequence[Block]
) -> stored.Contents:
    """A node for each of these abstract states, and a last one that stops in all others."""
    used, cutter = np.unique(np.concatenate([[0], *(block.cells.ravel() for block in choices)])), Cutter()
    trees = [cutter.tree(Block(levels, np.searchsorted(used, cells))) for levels, cells in choices]
    actions = [task.actions[label - 1] for label in used[1:].tolist()]
    resources, codes = encoded_trees(mission, replace(task, actions=actions), [*trees, STOPPING])
    groups = [
        stored_group(replace(own, classes={v: int(classes[f][k]) for v, k in own.classes.items()}))
        for f, own in task.factors.items()
        if f in classes
    ]
    keys = np.stack([np.append(class_in(classes, f, states), stored.ANY) for f in classes], axis=1)
    names = {name for group in groups for name in group.variables}
    return stored.Contents(
        mission="",
        mission_digest=b"",
        summary=stored.Summary(0.0, 0.0),
        overrun_penalty=0.0,
        resources=[replace(resource, initial=None) for resource in resources],
        variables={v.name: list(v.values) for v in mission.variables if v.name in names},
        goals=[stored.Goal(name, {}, ()) for group in groups for name in group.goals],
        actions=actions,
        groups=groups,
        node_count=len(keys),
        keys=int_array(keys),
        trees=int_array(codes),
        value_points=2,
        value_scale=0.0,
        values=bytes(len(keys) * 2 ** len(resources)),
    )
