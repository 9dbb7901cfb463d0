"""`Policy.decide` for many runs at once."""

import numpy as np

from solplan_planner.mission.model import Mission
from solplan_policies import Policy, PolicyError
from solplan_sim.monte_carlo.ticks import Floats, Integers


class Decisions:
    def __init__(self, mission: Mission, policy: Policy) -> None:
        check_names(mission, policy)
        names = [resource.name for resource in mission.resources]
        self._rows = [names.index(resource.name) for resource in policy.contents.resources]
        self._capacities = np.array([[resource.max] for resource in policy.contents.resources], np.float64)
        trees = policy.trees
        self._codes, self._upper, self._roots = map(np.asarray, (trees.codes, trees.upper, trees.roots))
        self._axes = np.array([axis for axis, _ in trees.splits], np.intp)
        self._cuts = np.array([cut for _, cut in trees.splits], np.float64)

    def codes(self, nodes: Integers, levels: Floats) -> Integers:
        """The code of each run's leaf. `levels` has a row for each of the mission's resources."""
        flat = np.minimum(levels[self._rows], self._capacities).ravel()
        offsets = self._axes * len(nodes)
        found = np.empty(len(nodes), np.intp)
        runs, positions = np.arange(len(nodes)), self._roots[nodes].astype(np.intp)
        while runs.size:
            codes, upper = self._codes[positions].astype(np.intp), self._upper[positions]
            if not upper.all():
                found[runs] = codes
                going = np.flatnonzero(upper)
                runs, positions, codes, upper = runs[going], positions[going], codes[going], upper[going]
            positions = np.where(flat[offsets[codes] + runs] < self._cuts[codes], positions + 1, upper)
        return found


def check_names(mission: Mission, policy: Policy) -> None:
    """Raise PolicyError if the policy uses a name that the mission lacks."""
    contents = policy.contents
    for kind, needed, parts in (
        ("resource", [resource.name for resource in contents.resources], mission.resources),
        ("variable", contents.variables, mission.variables),
        ("goal", [goal.name for goal in contents.goals], mission.goals),
        ("action", contents.actions, mission.actions),
    ):
        known = {part.name for part in parts}
        for name in needed:
            if name not in known:
                raise PolicyError(
                    f"the policy, planned for {contents.mission!r}, does not fit mission {mission.name!r}, "
                    f"which has no {kind} {name!r}"
                )
