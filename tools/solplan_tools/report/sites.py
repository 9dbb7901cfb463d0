"""The map: sites, the paths between them, and how much the runs use each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solplan_planner.mission.discretise import mean
from solplan_planner.mission.model import Amount, Mission, Variable
from solplan_sim.dynamics import given_by
from solplan_sim.monte_carlo.tables import distinct_pairs
from solplan_sim.monte_carlo.ticks import Integers
from solplan_tools.report.distributions import rounded
from solplan_tools.report.trace import Trace

_MAX_SCHEMATIC_SITES = 200
_ROUTES_LISTED = 6
_SITES_LISTED = 200
_MAX_PATHS_PER_SITE = 4  # More than this, and the possible paths would hide the likely ones.
_RARE = 0.001  # Legs of a smaller share of runs are left out.


def place_variable(mission: Mission) -> Variable | None:
    """The one whose values are the sites, if any looks like it."""
    layout = mission.layout
    return next(v for v in mission.variables if v.name == layout.variable) if layout else _place(mission)


def site_map(mission: Mission, trace: Trace, variable: Variable) -> dict[str, Any]:
    """Without a layout this is a schematic."""
    layout, names, paths = mission.layout, list(map(str, variable.values)), _paths(mission, variable)
    positions = (
        layout.sites if layout else _arranged(names, {path: mean(cost) for path, cost in paths.items()})
    )
    states, moves = trace.fleet.states, trace.moves
    site_of = states.values(np.arange(len(states)), variable.name)
    moved = np.flatnonzero(site_of[moves.states] != site_of[moves.arrivals])
    runs, starts, ends = moves.runs[moved], site_of[moves.states[moved]], site_of[moves.arrivals[moved]]
    origins, destinations, which = distinct_pairs(starts, ends)
    visits = _shares(runs, ends, len(names), trace.runs)
    visits[site_of[0]] = 1
    goal_sites = _goal_sites(mission, trace, variable, site_of) | dict(layout.goal_sites if layout else {})
    restored = _restored(mission, variable)
    routes = Counter(route[:_SITES_LISTED] for route in trace.by_run(runs, ends))
    return {
        "variable": variable.name,
        "schematic": layout is None,
        "north": bool(layout and layout.positions),
        "start": str(variable.initial),
        "sites": [
            {
                "name": name,
                "at": [float(x) for x in positions[name]],
                "visits": share,
                "restores": [r.name for r in mission.resources if (name, r.name) in restored],
                "goals": [goal.name for goal in mission.goals if goal_sites.get(goal.name) == name],
            }
            for name, share in zip(names, visits, strict=True)
            if name in positions
        ],
        "paths": list(paths) if len(paths) <= _MAX_PATHS_PER_SITE * len(names) else [],
        "legs": [
            [names[a], names[b], share]
            for a, b, share in zip(
                origins, destinations, _shares(runs, which, len(origins), trace.runs), strict=True
            )
            if share >= _RARE
        ],
        "routes": [
            [_listed([names[site] for site in (site_of[0], *route)]), n / trace.runs]
            for route, n in routes.most_common(_ROUTES_LISTED)
        ],
    }


def _restored(mission: Mission, variable: Variable) -> set[tuple[str, str]]:
    """Each site that has a dock or a downlink, with each resource that it gives."""
    return {
        (str(site), name)
        for action in mission.actions
        for outcome in action.outcomes
        if variable.name not in outcome.set
        for name in given_by(outcome)
        for site in action.when.variables.get(variable.name, ())
    }


def _listed(route: list[str]) -> tuple[str, ...]:
    return tuple(route[:_SITES_LISTED] + ["…"] * (len(route) > _SITES_LISTED))


def _shares(runs: Integers, things: Integers, count: int, total: int) -> list[float]:
    """For each thing, the share of runs in which it occurs at least once."""
    # Sorting is many times faster here than the hashing of np.unique.
    pairs = np.sort(runs * count + things)
    once = pairs[np.diff(pairs, prepend=-1) > 0] % max(count, 1)
    return [rounded(n / total) for n in np.bincount(once, minlength=count).tolist()]


def _goal_sites(mission: Mission, trace: Trace, variable: Variable, site_of: Integers) -> dict[str, str]:
    """Where each goal must be achieved, or else where it first was."""
    states, found = trace.fleet.states, dict[str, str]()
    for goal in mission.goals:
        # States are numbered as they are reached, and 0 stands for the start or for never.
        if first := states.achieved(np.arange(len(states)), goal.name).argmax():
            found[goal.name] = str(variable.values[site_of[first]])
    named = {goal.name: goal.when.get(variable.name, ()) for goal in mission.goals}
    return found | {goal: str(sites[0]) for goal, sites in named.items() if len(sites) == 1}


def _paths(mission: Mission, variable: Variable) -> dict[tuple[str, str], Amount]:
    """The pairs of values that some action usually moves between, with its use of the first resource."""
    paths: dict[tuple[str, str], Amount] = {}
    for action in mission.actions:
        outcome = max(action.outcomes, key=lambda outcome: outcome.probability)
        for start in action.when.variables.get(variable.name, ()):
            if (end := outcome.set.get(variable.name, start)) != start:
                a, b = sorted(map(str, (start, end)))
                paths.setdefault((a, b), outcome.consumes.get(mission.resources[0].name, 0))
    return paths


def _place(mission: Mission) -> Variable | None:
    """The variable of named values whose changes are most like a road network, and least like a star."""

    def likeness(variable: Variable) -> tuple[int, int]:
        paths = _paths(mission, variable)
        return len(paths) - max(Counter(s for path in paths for s in path).values(), default=0), len(paths)

    named = [
        v for v in mission.variables if isinstance(v.initial, str) and len(v.values) <= _MAX_SCHEMATIC_SITES
    ]
    best = max(named, key=likeness, default=None)
    return best if best and _paths(mission, best) else None


def _arranged(names: Sequence[str], paths: Mapping[tuple[str, str], float]) -> dict[str, tuple[float, float]]:
    """Positions whose distances resemble the costs of travel: classical scaling, then stress majorisation."""
    size, typical = len(names), float(np.median(list(paths.values()))) or 1.0
    apart = np.where(np.eye(size), 0, np.inf)
    for (a, b), cost in paths.items():
        i, j = names.index(a), names.index(b)
        apart[i, j] = apart[j, i] = min(max(cost / typical, 0.4), 3)
    for k in range(size):
        apart = np.minimum(apart, apart[:, [k]] + apart[[k], :])
    apart = np.minimum(apart, apart[np.isfinite(apart)].max())
    apart = np.maximum(apart, (1 - np.eye(size)) * apart.max() / size**0.8)  # room for labels
    centring = np.eye(size) - 1 / size
    strengths, directions = np.linalg.eigh(-centring @ apart**2 @ centring / 2)
    points = directions[:, :-3:-1] * np.sqrt(np.abs(strengths[:-3:-1]))
    if size > 2:
        # Sites with the same neighbours start on one spot, and need a nudge to part.
        points += np.random.default_rng(0).normal(0, 0.02, points.shape)
    for _ in range(100):
        pull = apart / np.maximum(np.linalg.norm(points[:, None] - points, axis=-1), 1e-9)
        points = (np.diag(pull.sum(axis=1)) - pull) @ points / size
    return {name: (round(x, 3), round(y, 3)) for name, (x, y) in zip(names, points.tolist(), strict=True)}
