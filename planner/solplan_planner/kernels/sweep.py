"""Updating the value functions (the paper's Algorithm 2), for a whole batch of expansions in one pass."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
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
"""What a thread takes at a time. Less balances the threads better, and calls the kernel more often."""
CELLS_WORTH_THREADS = 400_000
"""In a smaller sweep, starting the threads takes longer than they save."""
CELLS_PER_PART = 1_200_000
"""Between two pauses, in which the threads wait for each other."""
_ROW_COST = 16
"""A row costs about as much as this many cells, however short it is."""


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
    return sum(sweep_in_parts(packed, graph, values, bounds, schedule, check))


def sweep_in_parts(
    packed: Packed,
    graph: Graph,
    values: Values,
    bounds: Bounds,
    schedule: Schedule,
    check: Callable[[], None],
) -> Iterator[int]:
    """The same, giving the cells of each part as it is done."""
    if not len(schedule.nodes):
        return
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

    threads = thread_count() if cost.sum() > CELLS_WORTH_THREADS else 1
    workers = [make_worker() for _ in range(threads)]
    if cost.sum() <= CELLS_WORTH_THREADS:
        yield workers[0](_chunks(np.arange(len(cost)), cost))
        return
    # The parts are the same with any number of threads, so that the work is counted alike.
    by_height = np.argsort(schedule.heights, kind="stable")
    with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
        for layer in np.split(by_height, np.flatnonzero(np.diff(schedule.heights[by_height])) + 1):
            for part in _cut(layer, cost, max(CELLS_PER_PART, MAX_THREADS * int(cost[layer].max()))):
                chunks = _chunks(part, cost)
                helping = [pool.submit(work, chunks) for work in workers[1 : chunks.qsize()]]
                yield workers[0](chunks) + sum(future.result() for future in helping)


def _cut(components: Ints, cost: Ints, size: int) -> list[Ints]:
    total = np.cumsum(cost[components])
    cuts = np.flatnonzero(np.diff((total - 1) // size)) + 1
    return np.split(components, cuts)


def _chunks(components: Ints, cost: Ints) -> SimpleQueue[Ints]:
    chunks: SimpleQueue[Ints] = SimpleQueue()
    for chunk in _cut(components, cost, max(CELLS_PER_CHUNK, int(cost[components].sum()) // 16)):
        chunks.put(chunk)
    return chunks


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = os.environ.get("SOLPLAN_THREADS", "")
    return max(1, min(cores or 1, int(allowed) if allowed.isdecimal() else MAX_THREADS))
