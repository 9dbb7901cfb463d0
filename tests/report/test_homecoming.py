"""What the report says of getting home."""

from dataclasses import replace
from itertools import pairwise

import pytest

from solplan_planner.mission.model import Action, Condition, Goal, Layout, Outcome, Variable
from solplan_policies import Policy
from solplan_policies.contents import ANY, Summary
from solplan_sim.monte_carlo import Estimate
from solplan_tools.report.homecoming import verdict
from solplan_tools.report.page import figures, page
from tests.report.browser import driven
from tests.sim.shuttle import SITES, shuttle


def gathered(mission, policy, **changes):
    return figures(mission, Policy(replace(policy.contents, **changes)), runs=6000, seed=0)


def stranded(data):
    return {(loss["how"], loss["at"], loss["to"]): loss["share"] for loss in data["stranded"]}


@pytest.mark.parametrize(
    ("rate", "demand", "expected"),
    [
        (0.9992, 0.999, "good"),
        (0.9988, 0.999, "doubtful"),
        (0.995, 0.999, "bad"),
        (0.6, 0.5, "good"),
        (0.995, 0, "good"),
        (0.95, 0, "doubtful"),
        (0.09, 0, "bad"),
    ],
)
def test_the_chance_is_judged_against_the_demand(rate, demand, expected):
    assert verdict(Estimate(10_000, 0, 0, 0, {"home": rate}, 0, 0), "home", demand) == expected


def test_strandings_are_told_apart_and_placed():
    assert stranded(gathered(*shuttle(turn_below=35, stuck=0.2))) == {
        ("stuck", "near", "far"): pytest.approx(0.75 * 0.2, abs=0.02),
        ("overrun", "far", "dock"): pytest.approx(0.25 * 0.8, abs=0.02),
    }
    assert stranded(gathered(*shuttle(), home=None)) == {
        ("stopped", "near", "near"): pytest.approx(0.5, abs=0.03),
        ("stopped", "far", "far"): pytest.approx(0.5, abs=0.03),
    }


def test_without_a_home_goal_stopping_is_no_stranding():
    mission, policy = shuttle()
    mission = replace(mission, goals=[replace(mission.goals[0], at_least=None)])
    data = gathered(mission, policy, home=None, required={})
    assert (data["home"], data["stranded"]) == ([], [])


def test_the_level_for_turning_back_is_the_policys_threshold():
    base, near, far = gathered(*shuttle(turn_below=37.5))["map"]["turns"]
    assert (near["site"], near["to"], near["turns"], near["leaves"]) == ("near", "far", *[[37.5, None]] * 2)
    assert near["usual"] == [pytest.approx(58.75, abs=1), 50]
    assert (base["leaves"], base["returning"], far["returning"]) == ([None, None], False, True)


def test_levels_against_time_are_interpolated_between_decisions():
    timeline = gathered(*shuttle())["timeline"]
    times, median = timeline["steps"], timeline["bands"][0][2]
    k = min(range(len(times)), key=lambda k: abs(times[k] - 5))
    assert (timeline["clock"], times[-1], median[0]) == (1, 30, 100)
    assert median[k] == pytest.approx(100 - 5 * times[k], abs=1)
    assert timeline["going"][-1] == pytest.approx(0.5, abs=0.03)


def test_the_way_home_is_shown_and_valued_but_never_as_exact():
    start, near = gathered(*shuttle(stuck=0.0))["nodes"]
    back = next(branch for branch in near["branches"] if branch["action"] == "near to dock")
    assert (back["homeward"], back["rules"], back["results"][0]["to"]) == (True, [["fuel < 50"]], "homeward")
    assert (start["value"]["method"], start["value"]["high"]) == ("example", pytest.approx(6, abs=0.1))


def test_a_node_that_ignores_a_part_of_the_state_is_not_valued_as_exact():
    assert gathered(*shuttle(), home=None)["nodes"][0]["value"]["method"] == "exact"
    assert gathered(*shuttle(), home=None, keys=[0, ANY])["nodes"][0]["value"]["method"] == "example"


def test_the_page_leads_with_getting_home_and_flags_what_is_wrong(tmp_path):
    data = gathered(
        *shuttle(turn_below=35, stuck=0.2), summary=Summary(9, 0, {"home": 0.9995}, 11, "time limit")
    )
    (tmp_path / "plan.html").write_text(page(data), encoding="utf-8")
    seen = driven(
        tmp_path / "plan.html",
        """answer({first: all(".figure")[0].className, figures: texts(".figure"), alerts: texts(".alert b"),
                   losses: texts("#map .ground .loss"), scale: texts(".scale"), turns: texts("#turns b"),
                   axes: texts("#levels text"), worth: texts("#worth summary")});""",
    )
    assert seen["first"] == "figure bad" and "misses the 99.9% required" in seen["figures"][0]
    assert seen["alerts"] == [
        "The simulation falls short of the plan.",
        "Fewer runs get home than planned.",
        "The search was cut short by its time limit.",
    ]
    assert [loss.split("% ")[1] for loss in seen["losses"]] == [
        "stuck from near to far",
        "overrun from far to dock",
    ]
    assert seen["scale"] == ["20 m"] and "35" in seen["turns"]
    assert "elapsed time (min)" in seen["axes"] and "The sequence has" in seen["worth"][0]


def test_no_label_hides_the_route_among_a_hundred_sites(tmp_path):
    mission, policy = shuttle()
    sites = SITES | {f"waypoint {k}": (k * 37 % 200, k * 61 % 101) for k in range(96)}
    tour = ["base", *sorted(sites.keys() - SITES, key=lambda s: (sites[s][0] // 25, sites[s][1])), "dock"]
    drives = [
        Action("base to near", Condition({"at": [a]}), [Outcome(set={"at": b}, consumes={"time": 0.1})])
        for a, b in pairwise(tour)
    ]
    mission = replace(
        mission,
        variables=[Variable("at", tuple(sites), "base")],
        actions=[*drives, *mission.actions[1:]],
        goals=[*mission.goals, *(Goal(f"photo of {site}", {"at": [site]}, 1) for site in tour[1:-1])],
        layout=Layout("at", sites),
    )
    onward = replace(
        policy.contents, home=None, variables={}, groups=[], goals=[], node_count=1, keys=[], trees=[1]
    )
    data = figures(mission, Policy(onward), runs=20, seed=0, baseline=False)
    (tmp_path / "plan.html").write_text(page(data), encoding="utf-8")
    seen = driven(
        tmp_path / "plan.html",
        """const boxes = all("#map text.halo").map((text) => text.getBBox());
        const points = all("#map .legs .line").flatMap((leg) =>
          [0.2, 0.4, 0.6, 0.8].map((t) => leg.getPointAtLength(t * leg.getTotalLength())));
        const under = ({x, y}) => boxes.some((b) => x > b.x && x < b.x + b.width && y > b.y && y < b.y +
        b.height);
        answer({labels: boxes.length, hidden: points.filter(under).length / points.length});""",
    )
    assert seen["labels"] >= 10 and seen["hidden"] < 0.02
