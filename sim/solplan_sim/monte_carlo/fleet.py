"""Many runs of one policy, advancing in step."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from solplan_planner.mission.errors import MissionError
from solplan_planner.mission.model import Mission
from solplan_policies import Policy
from solplan_policies.contents import STOP
from solplan_sim.monte_carlo.decisions import Decisions
from solplan_sim.monte_carlo.entries import NO_ENTRY, Entries
from solplan_sim.monte_carlo.nodes import UNKNOWN
from solplan_sim.monte_carlo.rules import Levels, Rules, groups, select
from solplan_sim.monte_carlo.states import States
from solplan_sim.monte_carlo.tables import distinct_pairs, spread
from solplan_sim.monte_carlo.ticks import Floats, Integers

MAX_STEPS = 1_000_000
_MAX_REMEMBERED_STATES = 200_000


class Fate(IntEnum):
    """What became of a run at one step."""

    GOES_ON = 0
    STOPPED = 1
    ENDED = 2
    OVERRUN = 3
    UNKNOWN_STATE = 4
    INAPPLICABLE = 5


@dataclass(frozen=True)
class Moves:
    """One decision of each run that was still going, and what came of it."""

    runs: Integers
    states: Integers
    levels: Floats
    """At the decision, with a row for each of the mission's resources."""
    codes: Integers
    """The action chosen, as the policy's tree code."""
    outcomes: Integers
    """-1 where no action was carried out."""
    arrivals: Integers
    """The states afterwards."""
    rewards: Floats
    fates: Integers


class Fleet:
    def __init__(self, mission: Mission, policy: Policy, *, every_action: bool = False) -> None:
        """Raises PolicyError if the policy uses a name that the mission lacks."""
        self._decisions = Decisions(mission, policy)
        self._homeward = None if policy.home is None else Decisions(mission, policy.home)
        codes = {name: code for code, name in enumerate(policy.trees.actions)}
        self._home_codes = np.array(
            [codes[name] for name in policy.home.trees.actions] if policy.home else []
        )
        self.rules = Rules(mission)
        self.states = States(mission, policy, every_action=every_action)
        self.entries = Entries(self.rules, self.states)

    def fly(self, size: int, random: np.random.Generator, *, remember: bool = False) -> Iterator[Moves]:
        """Start this many runs, and report each step until all are over.

        The numbers of a step's states last only until the next step, unless they are to be remembered.
        """
        levels = self.rules.initial_levels(size, random)
        return self.fly_from(np.zeros(size, np.intp), levels, random, remember=remember)

    def fly_from(
        self, states: Integers, levels: Levels, random: np.random.Generator, *, remember: bool = False
    ) -> Iterator[Moves]:
        """As `fly`, from these states and levels. The caller may end a run by changing its fate."""
        runs = np.arange(len(states))
        for _ in range(MAX_STEPS):
            moves, levels = self._step(runs, states, levels, random)
            going = np.flatnonzero(moves.fates == Fate.GOES_ON)
            yield moves
            if not (kept := moves.fates[going] == Fate.GOES_ON).all():
                going, levels = going[kept], select(levels, kept)
            runs, states = runs[going], moves.arrivals[going]
            if not remember and len(self.states) > _MAX_REMEMBERED_STATES:
                states = self.states.keep_only(states)
            if not runs.size:
                return
        raise MissionError(f"a run of {self.rules.mission.name!r} took more than {MAX_STEPS:,} steps")

    def _step(
        self, runs: Integers, states: Integers, levels: Levels, random: np.random.Generator
    ) -> tuple[Moves, Levels]:
        """The moves, and the new levels of the runs that go on."""
        size, measured = len(runs), self.rules.in_units(levels)
        codes, fates = self._decide(runs, states, levels, measured)
        moves = Moves(runs, states, measured, codes, np.full(size, -1), states.copy(), np.zeros(size), fates)

        # Each stage drops the runs that fail it, and leaves them with that fate.
        live = np.flatnonzero(codes != STOP)
        fates[live] = Fate.INAPPLICABLE
        entries = self.entries.find(states[live], codes[live], select(levels, live))
        live, entries = live[entries != NO_ENTRY], entries[entries != NO_ENTRY]

        fates[live] = Fate.OVERRUN
        levels = select(levels, live)
        moves.outcomes[live] = outcomes = self.rules.draw_outcomes(entries, random)
        paid = self.rules.spend(outcomes, levels, random)
        moves.rewards[live] = -float(self.rules.mission.overrun_penalty)
        safe = np.flatnonzero(self.rules.keep_reserves(levels))
        live, outcomes, levels = live[safe], outcomes[safe], select(levels, safe)

        moves.arrivals[live], goals_pay = self._arrive(states[live], outcomes, levels)
        moves.rewards[live] = paid[safe] + goals_pay
        ends = self.rules.ends[outcomes]
        fates[live] = np.where(ends, Fate.ENDED, Fate.GOES_ON)
        return moves, select(levels, ~ends)

    def _decide(
        self, runs: Integers, states: Integers, levels: Levels, measured: Floats
    ) -> tuple[Integers, Integers]:
        """Each run's tree code, and its fate if that is STOP."""
        nodes = self.states.nodes(states)
        codes = np.where(nodes == UNKNOWN, STOP, self._decisions.codes(nodes, measured))
        fates = np.where(nodes == UNKNOWN, Fate.UNKNOWN_STATE, Fate.STOPPED)
        if self._homeward is not None and (idle := np.flatnonzero(codes == STOP)).size:
            nodes = self.states.home_nodes(states[idle])
            idle, nodes = idle[nodes != UNKNOWN], nodes[nodes != UNKNOWN]
            codes[idle] = self._home_codes[self._homeward.codes(nodes, measured[:, idle])]
            fates[idle] = Fate.STOPPED
        return codes, fates

    def _arrive(self, states: Integers, outcomes: Integers, levels: Levels) -> tuple[Integers, Floats]:
        """The new states, and what their new goals pay."""
        firsts, seconds, which = distinct_pairs(states, outcomes)
        arrivals, new_goals = self.states.arrive(firsts, seconds)
        paid = np.zeros(len(states))
        for pairs, found in new_goals:
            goals = spread(pairs, found, len(firsts))[which]
            achieving = np.flatnonzero(goals >= 0)
            for goal, places in groups(goals[achieving]):
                runs = achieving[places]
                paid[runs] += self.rules.pays(self.rules.mission.goals[goal].reward, select(levels, runs))
        return arrivals[which], paid
