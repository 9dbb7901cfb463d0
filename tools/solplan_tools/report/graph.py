"""The contingency graph: the likeliest nodes, the actions that runs take in them, and what follows."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np

from solplan_planner.mission.model import Outcome
from solplan_policies import Policy
from solplan_policies.contents import Value
from solplan_policies.rules import StateNames, condition, fact, merged, some_of
from solplan_policies.trees import Leaf
from solplan_sim.monte_carlo.fleet import Fate
from solplan_sim.monte_carlo.nodes import UNKNOWN
from solplan_sim.monte_carlo.rules import groups
from solplan_sim.monte_carlo.tables import distinct_rows
from solplan_sim.monte_carlo.ticks import Integers
from solplan_tools.report.distributions import rounded
from solplan_tools.report.thresholds import explain
from solplan_tools.report.trace import Trace

MAX_NODES = 400
_DOTS = 120
_POINTS_FOR_RULES = 2000
_FAILURES = {Fate.OVERRUN: "overrun", Fate.INAPPLICABLE: "inapplicable"}


class Graph:
    def __init__(self, trace: Trace, policy: Policy) -> None:
        self._trace, self._policy, self._names = trace, policy, StateNames(policy.contents)
        self._moves_in = {node - 1: moves for node, moves in groups(trace.nodes + 1) if node - 1 != UNKNOWN}
        order = [resource.name for resource in trace.fleet.rules.mission.resources]
        resources = policy.contents.resources
        levels = trace.moves.levels[[order.index(r.name) for r in resources]].T
        self._points = np.minimum(levels, [r.max for r in resources])
        self._off_plan = "unknown" if policy.home is None else "homeward"
        self.visited = len(self._moves_in)

    def likeliest(self) -> list[int]:
        """Nodes that hang together from the start, most visited first."""
        chosen: list[int] = []
        first = int(self._trace.nodes[0])
        waiting, seen = [(0, first)] if first != UNKNOWN else [], {first, UNKNOWN}
        while waiting and len(chosen) < MAX_NODES:
            chosen.append(node := heapq.heappop(waiting)[1])
            for successor in np.unique(self._trace.next_nodes[self._moves_in[node]]).tolist():
                if successor not in seen and successor in self._moves_in:
                    seen.add(successor)
                    heapq.heappush(waiting, (-len(self._moves_in[successor]), successor))
        return chosen

    def describe(self, node: int) -> dict[str, Any]:
        moves = self._moves_in.get(node, np.zeros(0, np.intp))
        resources = self._policy.contents.resources
        leaves = merged(self._policy.trees.leaves(node), resources)
        branches = [
            self._branch(self._policy.trees.actions[code], leaves, moves[places])
            for code, places in groups(self._trace.moves.codes[moves])
        ]
        state = self._names.changes(node) if node else self._names.at_start()
        ignored = self._names.ignored(node)
        return {
            "state": [*state, f"ignoring {some_of(ignored)}"] if ignored else state,
            "reach": rounded(len(np.unique(self._trace.moves.runs[moves])) / self._trace.runs),
            "branches": sorted(branches, key=lambda branch: -branch["flow"]),
            "leaves": [
                [
                    leaf.action,
                    leaf.low,
                    [x if x <= r.max else None for x, r in zip(leaf.high, resources, strict=True)],
                ]
                for leaf in leaves
            ],
            "dots": [list(map(rounded, point)) for point in self._points[_thinned(moves, _DOTS)].tolist()],
        }

    def _branch(self, action: str | None, leaves: list[Leaf], moves: Integers) -> dict[str, Any]:
        # An action that the node's own tree never chooses is the way home's, taken where the tree stops.
        own = action if any(leaf.action == action for leaf in leaves) else None
        rules = explain(own, leaves, self._points[_thinned(moves, _POINTS_FOR_RULES)])
        resources = self._policy.contents.resources
        return {
            "action": action,
            "homeward": own != action,
            "flow": rounded(len(moves) / self._trace.runs),
            "rules": [condition(box, resources) for box, _ in rules],
            "complete": bool(sum(share for _, share in rules) > 1 - 1e-9),
            "results": [] if action is None else self._results(moves),
        }

    def _results(self, moves: Integers) -> list[dict[str, Any]]:
        """Where an action leads, and with which new goals: `to` is a node, or a word for how the run ends."""
        trace, tallies = self._trace, dict[tuple[int | str, tuple[str, ...]], Counter[str]]()
        kinds = (trace.moves.outcomes[moves] + 1) * len(Fate) + trace.moves.fates[moves]
        for kind, places in groups(kinds):
            outcome, fate = kind // len(Fate) - 1, Fate(kind % len(Fate))
            if fate in _FAILURES:
                tallies.setdefault((_FAILURES[fate], ()), Counter())[""] += len(places)
                continue
            for node, goals, label, count in self._arrivals(
                trace.fleet.rules.outcomes[outcome], moves[places]
            ):
                to = "end" if fate == Fate.ENDED else self._off_plan if node == UNKNOWN else node
                tallies.setdefault((to, goals), Counter())[label] += count
        return [
            {
                "to": to,
                "goals": list(names),
                "label": " or ".join(
                    [*(label for label, _ in tally.most_common(3)), *["…"] * (len(tally) > 3)]
                ),
                "flow": rounded(tally.total() / trace.runs),
            }
            for (to, names), tally in sorted(tallies.items(), key=lambda item: -item[1].total())
        ]

    def _arrivals(self, outcome: Outcome, moves: Integers) -> Iterator[tuple[int, tuple[str, ...], str, int]]:
        """Each distinct next node, new goals and label of moves with one outcome, and how many have them."""
        trace, states, mission = self._trace, self._trace.fleet.states, self._trace.fleet.rules.mission
        before, after = trace.moves.states[moves], trace.moves.arrivals[moves]
        goals = [goal.name for goal in mission.goals if not outcome.set.keys().isdisjoint(goal.when)]
        changing = [] if outcome.name else [v for v in mission.variables if v.name in outcome.set]
        columns = [
            trace.next_nodes[moves],
            *(states.achieved(after, g) > states.achieved(before, g) for g in goals),
        ]
        rows = np.column_stack([*columns, *(states.values(before, v.name) for v in changing)])
        firsts, which = distinct_rows(rows)
        for (node, *rest), count in sorted(
            zip(rows[firsts].tolist(), np.bincount(which).tolist(), strict=True)
        ):
            old = {v.name: v.values[k] for v, k in zip(changing, rest[len(goals) :], strict=True)}
            yield node, tuple(compress(goals, rest)), outcome.name or changes(old, outcome.set.items()), count


def changes(before: dict[str, Value], after: Iterable[tuple[str, Value]]) -> str:
    return ", ".join(fact(name, value) for name, value in after if before.get(name) != value) or "no change"


def _thinned(moves: Integers, most: int) -> Integers:
    return moves[:: len(moves) // most + 1]
