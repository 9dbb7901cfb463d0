"""`solplan run` as a real process, on real links, which are all on loopback."""

import asyncio
import json
import shutil
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from solplan_executive.errors import SetupError
from solplan_executive.mavlink.memory import Memory
from solplan_executive.mavlink.opening import open_port
from solplan_policies import Policy
from solplan_tools.cli import main
from tests.mavlink.bench import FIELD, TOUR, policy_of, until

SLOW_CAMERA = FIELD.replace("time: 0.05}", "time: 0.6}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(rig, b, link, *options):
    b.directory.mkdir(exist_ok=True)
    b.policy.save(b.directory / "field.policy")
    where = "--vehicle", f"mavlink:{link}", "--state-dir", b.directory / "state"
    return rig.start("run", b.directory / "field.policy", *where, "--arm", "--once", "--json", *options)


async def test_a_killed_daemon_goes_on_and_repeats_nothing(bench, solplan_rig, tmp_path):
    """Over each kind of link, it is killed in a take-off, a drive, a measurement and a landing."""

    async def flight(maker, near, far, moments):
        b = bench(maker, text=SLOW_CAMERA, port=open_port(far), speed=40)
        camera = "--on", "measure=MAV_CMD_DO_DIGICAM_CONTROL 0 0 0 0 1"
        daemon = start(solplan_rig, b, near, *camera)
        for event, step in moments:
            memory = b.directory / "state/mavlink.json"
            await until(lambda: any(each.startswith(event) for each in b.events))  # noqa: B023
            b.sim.speed = 2
            await until(lambda: step in memory.read_text())  # noqa: B023
            daemon.kill()
            b.sim.speed = 40
            daemon = start(solplan_rig, b, near, *camera)
        outcome = await asyncio.to_thread(daemon.json)
        assert (outcome["ended"], outcome["reward"], outcome["steps"]) == ("ended", 16, len(TOUR))
        assert b.firmware.pictures == 2 and b.events.count("armed") == 1
        assert sum(event.startswith(("going", "taking")) for event in b.events) == 4

    udp, tcp = free_port(), free_port()
    cable = solplan_rig.wire("serial")
    await asyncio.gather(
        flight("px4", f"udp:127.0.0.1:{udp}", f"udpout:127.0.0.1:{udp}", [("picture", '"status": 0')]),
        flight("ardupilot", f"tcp:127.0.0.1:{tcp}", f"tcpin:127.0.0.1:{tcp}", [("going", '"leave"')]),
        flight("ardupilot", f"{cable.near},57600", cable.far, [("taking", "climb"), ("mode land", "")]),
    )


async def test_a_killed_daemon_yields_to_what_happened_meanwhile(bench, solplan_rig, tmp_path):
    async def flight(meanwhile, ready, *options):
        port = free_port()
        b = bench(port=open_port(f"udpin:127.0.0.1:{port}"), speed=20)
        daemon = start(solplan_rig, b, f"udpout:127.0.0.1:{port}", *options)
        await until(lambda: ready(b))
        daemon.kill()
        meanwhile(b)
        await asyncio.sleep(0.1)
        sent = len(b.commands)
        daemon = start(solplan_rig, b, f"udpout:127.0.0.1:{port}", *options)
        await asyncio.to_thread(daemon.wait)
        return json.loads(daemon.output)["note"], b.commands[sent:]

    def a_minute_passes(b):
        known = json.loads((path := b.directory / "state/mavlink.json").read_text())
        known["clock"]["moment"]["monotonic"] -= 60
        known["clock"]["moment"]["wall"] -= 60
        path.write_text(json.dumps(known))

    def under_way(b):
        return any(event.startswith("going") for event in b.events)

    log = tmp_path / "samples"
    sampler = f"measure=sh -c 'echo taken >> {log}; sleep 1'"
    piloted, late, sampling = await asyncio.gather(
        flight(lambda b: b.sim.suffer("takeover"), under_way),
        flight(a_minute_passes, under_way),
        flight(lambda b: None, lambda b: log.exists(), "--on", sampler),
    )
    assert "changed the mode to Loiter" in piloted[0] and not piloted[1]
    assert "away for more than 30 s" in late[0] and not late[1]
    assert "not repeated" in sampling[0] and sampling[1] == ["DO_SET_MODE"] and log.read_text() == "taken\n"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--on", "measure=MAV_CMD_COMPONENT_ARM_DISARM 0 21196"], "would move, arm or stop"),
        (["--on", "dock=MAV_CMD_DO_LAND_START"], "would move, arm or stop"),
        (["--on", "measure=MAV_CMD_SMILE"], "has no MAV_CMD_SMILE"),
        (["--on", "measure=./no-such-program"], "no program"),
        (["--on", "drive=true"], "expected one of measure"),
        (["--own-id", "1:1"], "different MAVLink ids"),
        (["--vehicle", "mavlink:mqtt://localhost/rover"], "MAVLink needs"),
        (["--vehicle", "tcp://:4000", "--arm"], "--arm needs --vehicle mavlink:"),
    ],
)
def test_bad_options_are_refused_before_anything_is_stored(tmp_path, capsys, options, words):
    policy_of(FIELD).save(path := tmp_path / "field.policy")
    where = "--vehicle", "mavlink:udpin:127.0.0.1:1", "--state-dir", str(tmp_path / "state")
    assert main(["run", str(path), *where, *options]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "state").exists()


def test_a_policy_that_no_autopilot_can_fly_is_refused(tmp_path, capsys):
    blind = Policy(replace(policy_of(FIELD).contents, geography=None))
    for policy, words in (
        (blind, "no positions"),
        (policy_of(FIELD.replace("Wh", "bars")), "unit of 'energy'"),
    ):
        policy.save(path := tmp_path / "field.policy")
        assert main(["run", str(path), "--vehicle", "mavlink:udp://:1", "--state-dir", str(tmp_path)]) == 2
        assert words in capsys.readouterr().err


def test_the_rover_side_stays_small_and_says_when_pymavlink_is_missing(tmp_path):
    policy_of(FIELD).save(path := tmp_path / "field.policy")
    code = (
        "import sys, solplan_executive.mavlink.driver, solplan_tools.commands.run\n"
        "assert not {'numpy', 'yaml', 'numba', 'solplan_planner.planning'} & sys.modules.keys()\n"
        "sys.modules['pymavlink'] = None\n"
        "from solplan_tools.cli import main\n"
        "sys.exit(main(sys.argv[1:]))"
    )
    command = "run", path, "--vehicle", "mavlink:udp://:1", "--state-dir", tmp_path
    done = subprocess.run([sys.executable, "-c", code, *command], capture_output=True, text=True)
    assert done.returncode == 2 and "pip install pymavlink" in done.stderr


def test_the_stored_memory_opens_and_a_damaged_one_is_refused(tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("version-1.json"), tmp_path / "mavlink.json"))
    known, text = Memory(tmp_path).known, path.read_text()
    assert (known.run.variables["at"], known.ledger.stop, known.hold) == ("wp1", 1, None)
    for damaged in "", text[:-9], "[]", "[" * 10**5, text.replace('"version": 1', '"version": 2'):
        path.write_text(damaged)
        with pytest.raises(SetupError, match=r"mavlink\.json: cannot be read"):
            Memory(tmp_path)
