"""The way home, as the rest of the planner reads it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solplan_planner.kernels.jit import Flags, Ints
from solplan_planner.task.block import Block
from solplan_policies.contents import Contents

NOWHERE = -1
"""The place of a state from which no home goal is left to reach."""


@dataclass(frozen=True)
class Homing:
    """A place is a set of states that have the same way home."""

    goals: Sequence[int]
    codes: Mapping[int, Ints]
    """For each factor that matters, what each of its classes adds to a state's code."""
    places: Ints
    """code -> place, or NOWHERE."""
    sure: Flags
    """place -> whether the way home goes on at every level, so that a run may never stop there."""
    choices: Sequence[Block]
    """place -> at each level, one more than the action to take, or 0 to stop."""
    taken: Ints
    """Each place and action that `choices` has, as the action times the number of places, plus the place."""
    essential: Ints
    """The same for those that alone lead home wherever anything does."""
    contents: Contents

    def place(self, classes: Sequence[int]) -> int:
        return int(self.places[sum(codes[classes[factor]] for factor, codes in self.codes.items())])

    def takes(self, places: Ints, actions: Ints, *, only_essential: bool = False) -> Flags:
        pairs = self.essential if only_essential else self.taken
        return np.asarray((places != NOWHERE) & np.isin(actions * len(self.sure) + places, pairs))
