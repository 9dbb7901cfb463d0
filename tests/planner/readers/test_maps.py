# Tables of cases read best with a case on each line.
# ruff: noqa: E501
from fractions import Fraction
from functools import cache

import pytest

from solplan_planner.mission.digest import digest
from solplan_planner.mission.model import Normal, exact, pieces
from solplan_planner.readers.load import load_mission
from tests.planner.readers.files import SAMPLES, complaint, edited, load

SAMPLE = (SAMPLES / "version-1-map.yaml").read_text()
# Each drive takes 5.
LINE = """
resources: {time: {initial: TIME}, storage: {initial: 10}}
sites: {a: [0, 0], b: [3, 4], c: [6, 8]}
per_metre: {time: 1}
paths: [[a, b], [b, c]]
"""


def optimum(mission):
    """By plain recursion, for missions whose amounts are all numbers."""

    def within(ranges, levels):
        return all(exact(r.min or 0) <= levels[n] < exact(r.below or 10**9) for n, r in ranges.items())

    def holds(allowed, state):
        return all(state[name] in values for name, values in allowed.items())

    def worth(outcome, state, levels):
        left = {name: level - exact(outcome.consumes.get(name, 0)) for name, level in levels.items()}
        if min(left.values()) < 0:
            return -mission.overrun_penalty
        after = state | outcome.set
        new = [goal for goal in mission.goals if holds(goal.when, after) and not holds(goal.when, state)]
        paid = sum(next((p.value for p in pieces(g.reward) if within(p.when, left)), 0) for g in new)
        return paid + (0 if outcome.end else best(tuple(after.items()), tuple(left.items())))

    @cache
    def best(state, levels):
        state, levels = dict(state), dict(levels)
        open_now = [
            a for a in mission.actions if holds(a.when.variables, state) and within(a.when.levels, levels)
        ]
        return max([0, *(sum(o.probability * worth(o, state, levels) for o in a.outcomes) for a in open_now)])

    return best(
        tuple((v.name, v.initial) for v in mission.variables),
        tuple((r.name, exact(r.initial)) for r in mission.resources),
    )


@pytest.mark.parametrize(
    ("time", "rest", "value"),
    [
        (10, "targets: {p: {site: b, reward: 1}, q: {site: c, reward: 2}}", 3),
        (9, "targets: {p: {site: b, reward: 1}, q: {site: c, reward: 2}}", 1),
        (5, "start: c\ntargets: {p: {site: a, reward: 1}, q: {site: c, reward: 2}}", 2),
        # The far target would leave no time to come back.
        (19, "end: a\ntargets: {p: {site: b, reward: 1}, q: {site: c, reward: 20}}", 1 + 22),
        (19, "end: {site: a, reward: 5}\ntargets: {q: {site: c, reward: 20}}", 20),
        # Both ends of a window count, and the rover waits for it.
        (20, "targets: {p: {site: b, reward: 1, measure: {time: 3}, opens: 9, closes: 12}}", 1),
        (20, "targets: {p: {site: b, reward: 1, measure: {time: 3}, opens: 9, closes: 11.9}}", 0),
        (20, "targets: {p: {site: c, reward: 1, closes: 9}}", 0),
        (11, "targets: {p: {site: b, reward: 1, measure: {time: 3}, opens: 9}}", 0),
        (20, "targets: {p: {site: b, reward: 1, data: 6}, q: {site: c, reward: 2, data: 5}}", 2),
        (20, "targets: {p: {site: b, reward: 1, data: 5}, q: {site: c, reward: 2, data: 5}}", 3),
        # There is time for two set-ups, or for two measurements.
        (10, "instruments: {i: {setup: {time: 2}, setup_failure: 0.5, measure: {time: 1}}}\ntargets: {p: {site: b, reward: 8}}", 6),
        (9, "targets: {p: {site: b, reward: 8, measure: {time: 2}, failure: 0.5}}", 4),
        (9, "targets: {p: {site: b, reward: 8, measure: {time: 2}, failure: 0.5, retry: true}}", 6),
        (20, "targets: {p: {site: c, reward: 8, track_from: b, track_loss: 0.25}}", 6),
        (20, "tracking: {reacquire: true}\ntargets: {p: {site: c, reward: 8, track_from: b, track_loss: 0.25}}", 7.5),
        (10, "tracking: {cost: {time: 1}}\ntargets: {p: {site: c, reward: 8, track_from: b}}", 0),
        (10, "targets: {p: &t {site: c, reward: 8, track_from: a, track_loss: 0.25}, q: *t}", 12),
    ],
)  # fmt: skip
def test_a_map_is_worth_what_its_words_say(tmp_path, time, rest, value):
    assert optimum(load(tmp_path, LINE.replace("TIME", str(time)) + rest)) == pytest.approx(value)


def test_paths_can_be_one_way_lose_targets_and_strand_the_rover(tmp_path):
    text = LINE.replace("TIME", "30") + "targets: {p: {site: c, reward: 8, track_from: a}}"
    hazards = "{from: a, to: b, stuck: 0.5, loses: {p: 0.25}}"
    assert optimum(load(tmp_path, edited(text, "[a, b]", hazards))) == 3
    assert optimum(load(tmp_path, edited(text, "[a, b]", "{from: b, to: a, one_way: true}"))) == 0


def test_without_paths_every_pair_is_joined_and_costs_scale(tmp_path):
    text = edited(LINE, "paths: [[a, b], [b, c]]", "").replace("TIME", "9")
    mission = load(tmp_path, edited(text, "{time: 1}", "{time: {normal: {mean: 0.3, sd: 0.07}}}"))
    costs = {action.name: action.outcomes[0].consumes["time"] for action in mission.actions}
    assert len(costs) == 6
    assert costs["drive c to a"] == Normal(3, Fraction(7, 10))


def test_a_window_adds_no_sliver_of_time_where_arrival_is_continuous(tmp_path):
    text = LINE.replace("TIME", "20").replace("{time: 1}", "{time: {uniform: {min: 1, max: 2}}}")
    *_, wait, measure = load(tmp_path, text + "targets: {p: {site: b, reward: 1, opens: 9}}").actions
    assert wait.when.levels["time"].min == measure.when.levels["time"].below == 11


def test_entries_grow_in_step_with_the_targets(tmp_path):
    def entries(count):
        sites = ", ".join(f"s{n}: [{n}, 0]" for n in range(count + 1))
        paths = ", ".join(f"[s{n}, s{n + 1}]" for n in range(count))
        target = "reward: 1, track_from: s0, track_loss: 0.1, setup: {time: 1}"
        targets = ", ".join(f"t{n}: {{site: s{n + 1}, {target}}}" for n in range(count))
        text = f"sites: {{{sites}}}\npaths: [{paths}]\ntargets: {{{targets}}}\n"
        return len(load(tmp_path, text + "resources: {time: {initial: 9}}\nper_metre: {time: 1}").actions)

    assert entries(40) == 2 * entries(20)


def test_version_1_keeps_its_meaning():
    mission = load_mission(SAMPLES / "version-1-map.yaml")
    assert mission.layout.sites["hill"] == (30, 40)
    assert mission.layout.goal_sites == {"view": "hill", "vein": "pit", "end at base": "base"}
    assert digest(mission).hex()[:32] == "45a7b77c956be672549538aee6a87d15"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[base, hill]\n", "[base, hil]\n", "16: path 1, to: unknown site 'hil'; did you mean 'hill'?"),
        ("[base, hill]\n", "[base, base]\n", "16: path 1: the path leads from 'base' to itself"),
        ("[base, hill]\n", "[base, pit]\n", "18: path 3: the drive from 'pit' to 'base' is given twice"),
        ("per_metre: {time: 0.1}", "#", "16: path 1: the path from 'base' to 'hill' can cost nothing"),
        ("per_metre: {time", "per_meter: {time", "14: unknown key 'per_meter'; did you mean 'per_metre'?"),
        ("per_metre: {time", "per_metre: {tmie", "14: per_metre.tmie: unknown resource 'tmie'; did you mean 'time'?"),
        ("{x: 30, y: 40}", "{x: 30}", "10: site 'hill': 'y' is missing"),
        ("{x: 30, y: 40}", "", "10: site 'hill': some sites have coordinates and some have none"),
        ("loses: {vein", "loses: {view", "17: path 2, loses.view: unknown tracked target 'view'"),
        ("instrument: drill", "instrument: dril", "27: target 'vein', instrument: unknown instrument 'dril'; did you mean 'drill'?"),
        ("instrument: drill, ", "", "27: target 'vein': 'instrument' is missing"),
        ("opens: 10", "opens: 40", "26: target 'view': the window opens at 40, after it closes at 30"),
        ("track_loss: 0.2", "track_loss: 20", "27: target 'vein', track_loss: a probability must be from 0 to 1"),
        ("track_from: [base, hill], ", "", "27: target 'vein', track_loss: only a target with 'track_from'"),
        ("setup: {time: 2}", "setup: {time: 0}", "21: instrument 'drill', setup: a set-up can be repeated"),
        ("setup: {time: 2}", "setup: 2", "21: instrument 'drill', setup: expected amounts by resource, as in {time: 5}"),
        ("storage: {", "disk: {", "20: instrument 'camera', data: data needs a resource named 'storage'"),
        ("start: base", "start: bse", "12: start: unknown site 'bse'; did you mean 'base'?"),
        ("cp1252", "klingon", "24: csv.encoding: unknown encoding 'klingon'"),
        ("wait: {time: 3}", "actions: []", "23: a rover map cannot have 'actions'"),
    ],
)  # fmt: skip
def test_a_fault_is_named_in_the_terms_of_the_map(tmp_path, old, new, message):
    assert complaint(tmp_path, edited(SAMPLE, old, new)).startswith(f"m.yaml:{message}")


def test_too_many_losses_on_one_drive_are_refused(tmp_path):
    targets = ", ".join(f"t{n}: {{site: b, reward: 1, track_from: a, track_loss: 0.1}}" for n in range(7))
    assert "can lose 7 targets" in complaint(tmp_path, LINE.replace("TIME", "9") + f"targets: {{{targets}}}")
