"""The missions with known optimal values."""

from dataclasses import replace

import pytest

from solplan_planner import Table, load_mission, plan
from solplan_planner.mission.discretise import discretise
from solplan_planner.mission.overrides import override
from solplan_sim.monte_carlo import simulate
from tests.support import shared


@pytest.mark.parametrize(
    ("name", "initial", "value"),
    [
        ("ridge.yaml", {}, 51.3280536049),
        ("bresina.yaml", {}, 93.4003774305),
        ("task-rover.json", {}, 0.809440270928),
        ("gathering.json", {}, 0.808045603312),
        ("survey-5.json", {}, 24.8474511175),
        ("survey-5.json", {"time": 30}, 9.69267443486),
        ("survey-5.json", {"time": 150}, 41.7608010148),
        ("survey-5x2.json", {}, 32.7681930442),
        ("survey-8x2.json", {}, 27.4631206337),
        ("survey-12.json", {}, 48.9905441578),
        *(
            ("tsiligirides-2.json", {"distance": d}, v)
            for d, v in [(15, 120), (25, 230), (35, 320), (45, 450)]
        ),
    ],
)
def test_optimal_value(name, initial, value):
    result = plan(override(load_mission(shared(f"missions/{name}")), initial=initial))
    assert result.optimal
    assert result.value == pytest.approx(value, rel=1e-8)


def test_survey_5_takes_few_nodes_and_few_bytes():
    one, two = (plan(load_mission(shared(f"missions/{name}.json"))) for name in ("survey-5", "survey-5x2"))
    assert one.nodes_expanded <= 0.05 * 69_526
    assert len(one.policy.to_bytes()) <= 16_000
    assert len(two.policy.to_bytes()) <= 128_000


def scaled(mission, factor):
    def times(amounts):
        return {
            name: Table(tuple((value * factor, p) for value, p in a.rows))
            if isinstance(a, Table)
            else a * factor
            for name, a in amounts.items()
        }

    actions = [
        replace(action, outcomes=[replace(o, consumes=times(o.consumes)) for o in action.outcomes])
        for action in discretise(mission).actions
    ]
    return replace(mission, actions=actions)


@pytest.mark.parametrize("name", ["ridge.yaml", "bresina.yaml", "survey-5.json", "survey-5x2.json"])
def test_policies_survive_the_true_distributions_and_a_wrong_model(name):
    mission = load_mission(shared(f"missions/{name}"))
    result = plan(mission)
    assert simulate(mission, result.policy, runs=40_000, seed=1).mean >= 0.97 * result.value
    for factor in (0.333, 3):
        off_model = simulate(scaled(mission, factor), result.policy, runs=3_000, seed=2)
        assert off_model.unknown_state_rate == off_model.inapplicable_rate == 0
