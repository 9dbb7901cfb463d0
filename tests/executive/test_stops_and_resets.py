"""A vehicle's own stops and its resets. The bench's firmware is that of the first release."""

import asyncio
from contextlib import closing
from dataclasses import replace

import pytest

from solplan_executive import Measurement, codec, fly
from solplan_executive.core import Core
from solplan_executive.journal import stored_records
from solplan_executive.messages import Execute, Poll, Safe
from solplan_executive.orders import Orders
from solplan_executive.state import ENDS, NewRun
from solplan_sim.faults import Faults
from solplan_sim.rover import SimulatedRover
from solplan_tools.ground.display import status_json, status_text
from tests.executive import patrol
from tests.executive.test_dispatcher import Bench
from tests.executive.test_in_process import FIRST, KEY, QUICK, TIMID, aloft, ended, started, until


def paused():
    bench = Bench().settle()
    bench.dispatcher.pause()
    return bench.step()


def parked():
    bench = paused()
    bench.dispatcher.resume()
    bench.dispatcher.shut_down(bench.now)
    return bench.settle()


def restart(bench):
    bench.commit()
    bench.restart()
    if bench.stored.resumes_by_itself:
        bench.dispatcher.reopen()
    return bench


def shutdown_unsent():
    bench = Bench(stop_grace=0).settle()
    bench.dispatcher.shut_down(bench.now)
    bench.tick().commit()
    return bench


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    "moment", [Bench, lambda: Bench().settle(), paused, parked, shutdown_unsent, lambda: Bench().fly()]
)
def test_a_stop_at_any_moment_holds_until_the_operator_lifts_it(moment, restarts):
    bench = moment()
    begun = list(bench.vehicle.begun)
    bench.vehicle.go_safe("bumper")
    (restart(bench) if restarts else bench).beat(100).assert_held("bumper")
    restart(bench).beat(3).assert_held("bumper")
    assert bench.vehicle.begun == begun
    bench.dispatcher.resume()
    bench.fly().assert_safe("complete")
    assert bench.stored.stop is None


def test_a_stop_outlasts_a_reset_and_the_run():
    bench = Bench().settle()
    bench.vehicle.go_safe("bumper")
    bench.beat(1).vehicle.reboot()
    bench.beat(1).dispatcher.start(NewRun("next", "first"))
    assert (bench.beat(3).stored.run, bench.stored.stop.reason) == ("next", "bumper")
    assert bench.vehicle.begun == ["to_north"]


def test_resuming_lifts_only_the_stop_that_is_on_record():
    bench = Bench().settle()
    bench.vehicle.go_safe("bumper")
    bench.beat(1).vehicle.go_safe("smoke")
    bench.dispatcher.resume()
    bench.beat(3).assert_held("smoke")


def test_a_stop_during_an_outage_reaches_the_log():
    bench = Bench().settle()
    bench.vehicle.go_safe("bumper")
    bench.tick(31).commit()
    assert (bench.beat(2).stored.ended, bench.stored.stop.reason) == ("link-lost", "bumper")
    assert any("bumper" in (record.note or "") for record in bench.records)


def test_a_shutdown_that_cannot_hear_the_vehicle_stops_it_and_does_not_go_on():
    bench = shutdown_unsent()
    bench.vehicle.go_safe("bumper")
    for _ in range(3):
        bench.vehicle.receive(bench.tick().commit())
    assert not bench.vehicle.latched
    assert restart(bench).beat(5).stored.stop.reason == "unheard"
    assert bench.vehicle.begun == ["to_north"]


def test_a_shutdown_during_an_outage_goes_on_if_nothing_happened():
    bench = shutdown_unsent()
    for _ in range(4):
        bench.tick().commit()
    restart(bench).fly().assert_safe("complete")


def test_a_numbered_stop_is_lifted_only_by_its_number_or_by_the_first_release():
    orders = Orders(7)
    orders.stop_itself("bumper")
    orders.stop_itself("smoke")
    for order, lift in ((1, 0), (2, 1)):
        orders.accept(Safe(0, 7, order, "shutdown", lift))
        orders.come_to_rest()
        assert not orders.accept(Execute(0, 7, order + 1, "go", 9))
        assert (orders.order, orders.stop, orders.reason) == (order, 2, "smoke")
    assert orders.accept(Safe(0, 7, 3, "vehicle-fault", 2)) and orders.stop == 0
    orders.stop_itself("bumper")
    assert orders.accept(Safe(0, 7, 4, "vehicle-fault")) and orders.stop == 0


def test_orders_still_fit_the_buffer_of_the_first_release():
    big = 2**63 - 1
    longest = Safe(big, big, big, max(ENDS, key=len), 2**16 - 1), Poll(big, "0" * 8, big, big)
    assert all(len(codec.encode(order, KEY)) <= 100 for order in (*longest, Execute(big, big, big, "", 1.5)))


async def test_a_drivers_stop_shows_in_the_status_and_outlasts_the_driver_and_the_policy(tmp_path):
    async with aloft(tmp_path, SimulatedRover(patrol.mission(), faults=Faults(emergency=1))) as flight:
        await ended(flight)
        status = await flight.station.status()
        assert flight.rover.safe_reason == status_json(status)["stop"] == "bumper"
        await flight.station.command("abort")
        await ended(flight)
        assert "stopped itself: bumper" in status_text(await flight.station.status())
    async with aloft(tmp_path, policy=TIMID) as flight:
        await ended(flight)
        assert flight.rover.actions == []
        assert "although the vehicle stopped itself: bumper" in await flight.station.command("resume")
        await until(lambda: flight.core.saved.run.ended == "complete")
        assert flight.rover.actions == ["to_north"]


async def test_a_button_that_is_still_held_stops_the_vehicle_again(tmp_path):
    rover = SimulatedRover(patrol.mission())

    async def measure():
        return Measurement({"at": "dock"}, {"time": 60, "energy": 20}, stop="button")

    rover.measure = measure
    async with aloft(tmp_path, rover) as flight:
        await ended(flight)
        await flight.station.command("start")
        await until(lambda: (stop := flight.core.saved.run.stop) and stop.number == 2)
    assert rover.actions == []


def test_only_the_operator_lifts_a_stop_of_the_simulated_rover(solplan_rig, solplan_wire, policy_file):
    rig, wire = solplan_rig, solplan_wire
    sim = rig.sim(patrol.MISSION, wire.far, "--emergency", 1)
    options = ("--vehicle", wire.near, "--once", "--heartbeat", 0.03)
    for extra, steps in (((), 1), ((), 1), (("--resume",), 2)):
        daemon = rig.daemon(policy_file, *options, *extra)
        outcome = daemon.json()
        assert (outcome["ended"], outcome["stop"], outcome["steps"]) == ("vehicle-fault", "bumper", steps)
        assert daemon.wait() == 1 and "bumper" in daemon.errors
    assert sim.stop() == 0
    assert sim.json()["actions"] == ["to_north"] * 2


# Resets


@pytest.mark.parametrize("moment", [paused, parked])
@pytest.mark.parametrize("refilled", [{"energy": 20.0}, {"time": 59.0}])
def test_a_reset_that_refills_a_counter_ends_the_run(moment, refilled):
    bench = moment()
    bench.vehicle.reboot()
    bench.vehicle.sensors = refilled
    restart(bench).beat(2).assert_safe("vehicle-restarted", f"{next(iter(refilled))} rose")
    assert bench.vehicle.begun == ["to_north"]


def test_resume_does_not_cover_a_reset_that_comes_to_light_after_it():
    bench = paused()
    bench.dispatcher.halt("link-lost", "")
    bench.vehicle.reboot()
    bench.vehicle.sensors["energy"] = 20.0
    restart(bench).dispatcher.resume()
    bench.beat(3).assert_safe("link-lost")
    assert bench.vehicle.begun == ["to_north"]


def test_a_reset_that_changes_a_variable_ends_the_run():
    bench = paused()
    bench.vehicle.reboot()
    bench.vehicle.state = replace(bench.vehicle.state, variables={"at": "south"})
    bench.beat(2).assert_safe("vehicle-restarted", "to south")


def test_a_reset_that_loses_nothing_is_recorded_and_the_run_goes_on():
    bench = parked()
    bench.vehicle.reboot()
    restart(bench).fly().assert_safe("complete")
    assert sum("the vehicle restarted" in (record.note or "") for record in bench.records) == 1


async def test_a_driver_that_forgets_on_a_restart_needs_resume(tmp_path):
    class Pausing(SimulatedRover):
        async def execute(self, action):
            flight.daemon.stop()
            return await super().execute(action)

    async with aloft(tmp_path, Pausing(patrol.mission())) as flight:
        await flight.task
    assert (await fly(FIRST, SimulatedRover(patrol.mission()), state_dir=tmp_path))[
        -1
    ].ended == "vehicle-restarted"
    async with aloft(tmp_path, resume=True) as flight:
        await until(lambda: flight.rover.actions)


# An end that the journal lacks


def test_an_abort_that_was_neither_stored_nor_heard_back_is_not_undone():
    bench = Bench()
    bench.dispatcher.report(bench.vehicle.receive(bench.commit()), 0)
    bench.commit()
    stored, bench.dispatcher.unstored = bench.stored, True
    bench.dispatcher.halt("aborted", "")
    bench.vehicle.go_safe("bumper")
    bench.vehicle.receive(bench.tick().commit())
    bench.stored = stored
    bench.restart()
    assert bench.beat(3).stored.stop.reason == "unheard" and bench.vehicle.begun == []


# A run that waits for the last one to end


async def test_a_new_run_and_its_pause_survive_a_crash_before_it_has_begun(tmp_path):
    async with aloft(tmp_path, paused=True) as flight:
        await started(flight)
    with closing(Core(TIMID, tmp_path, QUICK, new_run=True)) as core:
        core.dispatcher.pause()
        core.commit()
    async with aloft(tmp_path, policy=TIMID) as flight:
        await until(lambda: sum(record.kind == "start" for record in stored_records(tmp_path)) == 2)
        await asyncio.sleep(0.05)
        assert flight.core.dispatcher.policy is TIMID and flight.rover.actions == []
