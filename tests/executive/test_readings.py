"""Levels and variables as real vehicles send them: noisy, rounded, missing or of another type."""

import struct
from dataclasses import replace
from random import Random

import msgpack
import pytest

from solplan_executive import codec
from solplan_executive.errors import MessageError
from solplan_executive.messages import Job
from solplan_executive.rounding import Thresholds, as_meant
from solplan_executive.schema import to_plain
from solplan_policies import Policy
from solplan_policies.contents import Goal, RewardPiece
from tests.executive import patrol, test_dispatcher
from tests.executive.test_dispatcher import Bench


def single(number):
    return struct.unpack("f", struct.pack("f", number))[0]


def at_work(level, floor=5.0):
    bench = Bench(floors={"energy": floor})
    bench.vehicle.sensors["energy"] = level
    return bench.settle()


def feed(bench, levels):
    for level in levels:
        bench.vehicle.sensors["energy"] = level
        bench.beat(1)
    return bench


def pause(bench):
    bench.dispatcher.pause()
    return bench.step()


# Floors


@pytest.mark.parametrize(("start", "rate"), [(4.0, 0.0), (4.0, 0.02), (4.8, 0.05)])
def test_noise_does_not_abort_a_recharge_below_the_floor(start, rate):
    for seed in range(30):
        noise = Random(seed)
        levels = [start + rate * k + noise.gauss(0, 0.02 * 20) for k in range(100)]
        bench = feed(at_work(max(levels[0], 3.0), floor=5.0), levels[1:])
        assert bench.stored.phase == "running", seed


def test_noise_does_not_hide_a_fall():
    for seed in range(30):
        noise, bench, level = Random(seed), at_work(10.0), 10.0
        while bench.stored.phase == "running":
            level -= 0.1
            feed(bench, [level + noise.gauss(0, 0.02 * 20)])
        assert bench.stored.ended == "floor" and 3.5 < level < 5.5


@pytest.mark.parametrize("spike", [1.0, -1.0])
def test_spikes_trip_nothing(spike):
    assert feed(at_work(10.0), [10.0, spike, spike, 10.0] * 10).stored.phase == "running"


def test_copies_of_a_report_are_one_reading():
    bench = at_work(10.0)
    bench.vehicle.sensors["energy"] = 1.0
    report = bench.vehicle.receive(bench.tick().commit())
    for _ in range(5):
        bench.now += 1
        assert bench.settle(report).stored.phase == "running"


def test_an_action_that_draws_further_below_the_floor_is_aborted():
    feed(at_work(4.5), [4.5 - 0.05 * k for k in range(12)]).assert_safe("floor", "to_north")


@pytest.mark.parametrize(("after", "ended"), [(4.0, "floor"), (10.0, None)])
def test_no_action_begins_on_a_low_reading_until_it_is_settled(after, ended):
    bench = at_work(10.0)
    bench.vehicle.sensors["energy"] = 4.0
    assert len(bench.step().vehicle.begun) == 1
    assert feed(bench, [after] * 3).stored.ended == ended
    assert len(bench.vehicle.begun) == (1 if ended else 2)


def test_floors_hold_while_paused_and_across_a_shutdown():
    feed(pause(at_work(10.0)), [1.0] * 3).assert_safe("floor", "between actions")
    bench = feed(pause(at_work(10.0)), [4.0])
    bench.dispatcher.shut_down(bench.now)
    bench.settle().restart()
    bench.dispatcher.reopen()
    feed(bench, [4.0] * 3).assert_safe("floor")
    bench.dispatcher.resume()
    assert bench.settle().vehicle.phase == "busy"


def test_running_out_while_paused_is_an_overrun_that_is_paid_once():
    bench = pause(Bench().settle())
    total = bench.stored.total
    for _ in range(2):
        feed(bench, [-1.0] * 3).assert_safe("overrun", "energy ran out")
        assert bench.stored.total == total - 5 == sum(record.reward for record in bench.records)
        bench.dispatcher.resume()


def test_a_vehicle_that_begins_below_zero_is_not_flown():
    feed(at_work(-1.0), [-1.0] * 3).assert_safe("bad-measurement", "below zero")


# Rounding


def test_every_short_decimal_comes_back_from_32_bits():
    random = Random(0)
    for _ in range(5000):
        number = random.randrange(-999_999, 10**6) / 10 ** random.randrange(1, 9)
        assert as_meant(single(number)) == number
        assert as_meant(double := random.random()) == double


@pytest.mark.parametrize(
    ("threshold", "level", "reached"),
    [
        (0.7, single(0.7), True),
        (0.7, single(single(1.0 - single(0.1)) - single(0.2)), True),
        (0.2, 0.3 - 0.1, True),
        (10 / 3, single(10 / 3), True),
        (0.7, single(0.69999), False),
        (0.7, 0.6999999, False),
    ],
)
def test_a_level_that_is_at_a_threshold_but_for_rounding_reaches_it(monkeypatch, threshold, level, reached):
    monkeypatch.setitem(test_dispatcher.POLICIES, "exact", patrol.policy(reserve=threshold))
    bench = Bench(policy="exact")
    bench.vehicle.sensors["energy"] = level
    assert bool(bench.settle().vehicle.begun) == reached


def test_rewards_floors_and_zero_are_thresholds_too():
    goals = [Goal("g", {}, [RewardPiece(1.0, {"energy": (1 / 3, float("inf"))}, {})])]
    thresholds = Thresholds(Policy(replace(patrol.policy().contents, goals=goals)), {"energy": 2 / 7})
    for level, meant in (
        (single(1 / 3), 1 / 3),
        (single(2 / 7), 2 / 7),
        (0.3 - 0.1 - 0.2, 0),
        (-0.01, -0.01),
    ):
        assert thresholds.snap("energy", level) == meant


# Types


def sent(report, **changes):
    return codec.decode(msgpack.packb([1, "report", to_plain(report) | changes], use_single_float=True))


@pytest.mark.parametrize("variables", [{"at": None}, {"at": 0.5}, {"at": []}, {}, None, []])
def test_a_variable_may_be_anything_in_mid_action_but_not_at_rest(variables):
    bench = Bench().settle()
    for _ in range(70):
        bench.settle(sent(bench.vehicle.receive(bench.tick().commit()), variables=variables))
    assert bench.stored.phase == "running"
    bench.settle(sent(bench.vehicle.finish(), variables=variables)).assert_safe("bad-measurement", "'at'")


def test_what_can_be_understood_of_a_report_is():
    job = {"order": 1.0, "action": b"dig", "status": "done", "outcome": 3, "consumed": {"e": None, "t": 1}}
    report = sent(
        Bench().vehicle.report(),
        order=1.0,
        variables={"n": 1.0, "at": b"dock\xff", 5: 5},
        levels={"energy": "full"},
        job=job | {"reward": "none", 9: 9},
        reason=17,
    )
    assert (report.order, report.reason, report.levels) == (1, "17", {"energy": None})
    assert report.variables == {"n": 1, "at": "dock\ufffd"} and type(report.variables["n"]) is int
    assert report.job == Job(1, "dig", "failed", None, "3", 0.0, {"t": 1.0}, report.job.note)
    assert "'done'" in report.job.note
    with pytest.raises(MessageError, match="report: phase: expected one of idle"):
        sent(report, phase="asleep")
