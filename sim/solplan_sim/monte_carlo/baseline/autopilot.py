"""Many runs of fixed sequences, advancing in step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solplan_planner.mission.model import Action, Mission
from solplan_policies import Policy
from solplan_policies.contents import STOP
from solplan_sim.monte_carlo.baseline.sequences import LONGEST_RETRY, Sequences, Steps
from solplan_sim.monte_carlo.entries import NO_ENTRY
from solplan_sim.monte_carlo.fleet import Fate, Fleet, Moves
from solplan_sim.monte_carlo.rules import Levels, select
from solplan_sim.monte_carlo.ticks import Floats, Integers


class Checkpoint(NamedTuple):
    """The runs that are about to take a step of their sequences, and could go home instead."""

    runs: Integers
    states: Integers
    levels: Levels
    progress: Integers
    """How many steps of its sequence lie before the one that each run takes."""


class Autopilot(Fleet):
    """Takes each step in turn, retries a miss and skips what does not apply.

    After the last step, or once a level is below its reserve, it follows the policy's way home, and stops if
    there is none. It asks the policy nothing else.
    """

    def __init__(self, mission: Mission, policy: Policy, sequences: Sequences) -> None:
        super().__init__(mission, policy.home or _stopping(policy), every_action=True)
        self._sequences, self._places = sequences, np.array([*sequences.places, 0])
        self._clock_row = next((k for k, r in enumerate(mission.resources) if r.name == sequences.clock), 0)
        self.checkpoint: Checkpoint | None = None
        """That of the step last reported by `follow`."""

    def follow(
        self,
        sequences: Sequence[Steps],
        runs_each: int,
        reserves: Floats,
        random: np.random.Generator,
        *,
        remember: bool = False,
    ) -> Iterator[Moves]:
        """Fly each sequence this many times, and report each step as `fly` does."""
        self._load(sequences, runs_each)
        self._reserves, size = reserves[:, None], len(sequences) * runs_each
        self._homeward_bound = np.zeros(size, bool)
        marks, positions = np.zeros((LONGEST_RETRY, size), np.uint64), np.full((LONGEST_RETRY, size), -1)
        for turn, moves in enumerate(self.fly(size, random, remember=remember)):
            stepped = np.flatnonzero((moves.fates == Fate.GOES_ON) & ~self._homeward_bound[moves.runs])
            runs = moves.runs[stepped]
            marks[turn % LONGEST_RETRY, runs] = self.states.marks(moves.states[stepped])
            positions[turn % LONGEST_RETRY, runs] = taken = self._positions[runs]
            self._positions[runs] += 1
            # A step has missed if it went otherwise than meant, and left things as they were a step or two
            # ago.
            missed = self._places[moves.outcomes[stepped]] != self._meant[taken]
            astray = stepped[missed & self._retried[taken]]
            runs, arrivals = moves.runs[astray], self.states.marks(moves.arrivals[astray])
            for past in range(max(turn + 1 - LONGEST_RETRY, 0), turn + 1):
                again = runs[marks[past % LONGEST_RETRY, runs] == arrivals]
                self._positions[again] = positions[past % LONGEST_RETRY, again]
            yield moves

    def go_home(self, states: Integers, levels: Levels, random: np.random.Generator) -> Iterator[Moves]:
        self._homeward_bound = np.ones(len(states), bool)
        return self.fly_from(states, levels, random, remember=True)

    def _load(self, sequences: Sequence[Steps], runs_each: int) -> None:
        """Lay the sequences end to end, with a STOP after each."""
        steps = [step for sequence in sequences for step in (*sequence, -1)]
        entries = [None if step < 0 else self._sequences.entries[step] for step in steps]
        clock = self._sequences.clock
        self._codes = np.array([STOP if e is None else self.states.codes[e.name] for e in entries])
        self._meant = self._places[steps]
        self._waits = np.array(
            [e is not None and bool(e.when.levels) and not any(o.set for o in e.outcomes) for e in entries]
        )
        self._retried = np.array(
            [e is not None and (not clock or self._sequences.is_retried(e)) for e in entries]
        )
        self._idles = np.array([e is not None and _only_passes(e, clock) for e in entries])
        if clock:
            ticks = self.rules.ticks[self._clock_row]
            self._opens = np.array(
                [ticks.bounds(e.when.levels if e else {})[1] for e in entries], ticks.dtype
            )
        self._starts = np.repeat(np.cumsum([0, *(len(s) + 1 for s in sequences[:-1])]), runs_each)
        self._positions = self._starts.copy()

    def _decide(
        self, runs: Integers, states: Integers, levels: Levels, measured: Floats
    ) -> tuple[Integers, Integers]:
        codes, fates = np.full(len(runs), STOP), np.full(len(runs), Fate.STOPPED)
        self._homeward_bound[runs] |= (measured < self._reserves).any(axis=0)
        outward = np.flatnonzero(~self._homeward_bound[runs])
        self._skip(runs[outward], states[outward], select(levels, outward))
        codes[outward] = self._codes[self._positions[runs[outward]]]
        on, home = np.flatnonzero(codes != STOP), np.flatnonzero(codes == STOP)
        progress = self._positions[runs[on]] - self._starts[runs[on]]
        self.checkpoint = Checkpoint(runs[on], states[on], select(levels, on), progress)
        self._homeward_bound[runs[home]] = True
        if home.size:
            codes[home], _ = super()._decide(
                runs[home], states[home], select(levels, home), measured[:, home]
            )
        return codes, fates

    def _skip(self, runs: Integers, states: Integers, levels: Levels) -> None:
        """Move each run on to a step that applies, or back to a wait that is not over or was too short."""

        def applies(places: Integers, positions: Integers) -> Integers:
            codes = self._codes[positions]
            found = self.entries.find(states[places], codes, select(levels, places)) != NO_ENTRY
            return np.asarray(found | (codes == STOP))

        blocked = np.arange(len(runs))
        while blocked.size:
            blocked = blocked[~applies(blocked, self._positions[runs[blocked]])]
            before, back = self._positions[runs[blocked]] - 1, np.zeros(len(blocked), bool)
            waited = self._waits[before]
            if (idled := self._idles[before]).any():
                waited |= idled & (levels[self._clock_row][blocked] >= self._opens[before + 1])
            if waited.any():
                back[waited] = applies(blocked[waited], before[waited])
            self._positions[runs[blocked]] += np.where(back, -1, 1)
            blocked = blocked[~back]


def _only_passes(entry: Action, clock: str | None) -> bool:
    """Whether it does nothing but let the time of day pass."""
    return all(clock in o.consumes and not (o.set or o.reward or o.restores) for o in entry.outcomes)


def _stopping(policy: Policy) -> Policy:
    """One that stops everywhere."""
    bare = replace(policy.contents, variables={}, goals=(), actions=(), groups=(), required={})
    return Policy(replace(bare, node_count=1, keys=(), trees=(STOP,)))
