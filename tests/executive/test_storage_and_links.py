"""Disks that fail, ports that hang up, and brokers that refuse."""

import errno
import json
import os
import termios
import tty
from contextlib import closing
from pathlib import Path

import pytest

from solplan_executive.core import Core
from solplan_executive.errors import RefusedError
from solplan_sim.broker import LocalBroker, find_mosquitto
from solplan_sim.rover import SimulatedRover
from tests.executive import patrol
from tests.executive.patrol import wait_until
from tests.executive.test_in_process import FIRST, QUICK, TIMID, aloft, ended, started, until


def full(_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("command", ["pause", "abort"])
async def test_a_restraint_that_is_not_stored_holds_but_is_not_confirmed(tmp_path, monkeypatch, command):
    rover = SimulatedRover(patrol.mission(), speed=0.01)
    async with aloft(tmp_path, rover) as flight:
        await until(lambda: rover.actions)
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(RefusedError, match=f"No space.*the {command} is in force, but a restart may"):
            await flight.station.command(command)
        await ended(flight)
        monkeypatch.undo()
        await until(lambda: flight.core.problem is None)
        run = flight.core.journal.saved.run
        assert (run.paused, run.ended) == ((True, "journal") if command == "pause" else (False, "aborted"))


@pytest.mark.parametrize("command", ["resume", "start", "activate"])
async def test_any_other_command_that_is_not_stored_never_takes_effect(tmp_path, monkeypatch, command):
    async with aloft(tmp_path, paused=True) as flight:
        await started(flight)
        await flight.station.upload(TIMID.to_bytes())
        await flight.station.command("abort")
        await ended(flight)
        before, records = flight.core.saved.run, flight.core.journal.next
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(RefusedError, match="No space"):
            await flight.station.command(command)
        monkeypatch.undo()
        await until(lambda: flight.core.problem is None)
        assert (flight.core.journal.saved.run, flight.core.journal.next) == (before, records)
        assert await flight.station.command(command)


def test_every_new_directory_is_flushed_in_its_parent(tmp_path, monkeypatch):
    flushed, flush = set(), os.fsync

    def fsync(descriptor):
        for path in (tmp_path, *tmp_path.rglob("*")):
            if path.is_dir() and os.path.samestat(path.stat(), os.fstat(descriptor)):
                flushed.update(path.iterdir())
        flush(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    for _ in range(2):  # The second daemon cannot know that the first got as far as flushing.
        flushed.clear()
        with closing(Core(FIRST, tmp_path / "var/rover/state", QUICK)) as core:
            core.commit()
        assert flushed >= set(tmp_path.rglob("*")) and len(flushed) >= 7


def test_a_killed_daemon_leaves_the_port_set_to_keep_dtr_up(solplan_rig, policy_file):
    wire = solplan_rig.wire("serial")
    port = os.open(wire.near, os.O_RDWR | os.O_NOCTTY)
    settings = termios.tcgetattr(port)
    settings[tty.CFLAG] |= termios.HUPCL
    termios.tcsetattr(port, termios.TCSANOW, settings)
    solplan_rig.sim(patrol.MISSION, wire.far)
    daemon = solplan_rig.daemon(policy_file, "--vehicle", wire.near, "--paused")
    wait_until(solplan_rig.records)
    daemon.kill()
    assert not termios.tcgetattr(port)[tty.CFLAG] & termios.HUPCL
    os.close(port)


def test_a_refused_subscription_is_told_and_tried_again(solplan_rig, policy_file, tmp_path, request):
    plugins = list(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
    if not (plugins and find_mosquitto()):
        pytest.skip("needs mosquitto with its dynamic security plugin")
    allow = {"acltype": "subscribePattern", "topic": "#", "allow": True}
    deny = {"acltype": "subscribeLiteral", "topic": "rig/ground/up", "allow": False, "priority": 1}
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True},
        "roles": [{"rolename": "all", "acls": [allow, deny]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "all"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    settings = f"allow_anonymous true\nplugin {plugins[0]}\nplugin_opt_config_file {tmp_path / 'rules.json'}"
    rig, broker = solplan_rig, LocalBroker(tmp_path, find_mosquitto(), settings)
    request.addfinalizer(broker.unplug)

    daemon = rig.daemon(policy_file, "--driver", patrol.DRIVER, "--ground", broker.near, "--paused")
    wait_until(lambda: "refuses the subscription to rig/ground/up" in daemon.errors)
    station = rig.start("ground", "--link", broker.far, "status", "--timeout", 1)
    assert station.wait() == 1 and "refuses the subscription" in station.errors
    broker.unplug()
    rules["roles"][0]["acls"].remove(deny)
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    broker.plug()
    assert rig.ground(broker.far, "status")["problem"] is None
