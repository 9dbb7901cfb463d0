"""`solplan plan`, as a process."""

import json
import os
import pty
import signal
import subprocess

import pytest

from solplan_planner.readers.write import mission_text
from solplan_policies import Policy
from solplan_tools.examples import DEMO
from tests.support import SOLPLAN, solplan
from tools.benchmarks.generated import survey

KEYS = {"value", "upper_bound", "optimal", "overrun_probability", "seconds"}
KEYS |= {"nodes_created", "nodes_expanded", "policy_nodes", "policy_bytes"}


def test_json_has_the_promised_keys_and_every_process_writes_the_same_bytes(tmp_path):
    for seed in "12":
        done = solplan(
            "plan", DEMO, "-o", tmp_path / seed, "--json", env={**os.environ, "PYTHONHASHSEED": seed}
        )
    facts = json.loads(done.stdout)
    assert set(facts) >= KEYS
    assert facts["value"] >= 0.98 * facts["upper_bound"] and facts["goals"]["end at lander"] >= 0.99
    assert facts["policy_bytes"] == (tmp_path / "1").stat().st_size
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def test_a_terminal_shows_progress_and_ctrl_c_writes_the_best_policy_so_far(tmp_path):
    mission = tmp_path / "large.yaml"
    mission.write_text(mission_text(survey(20, {"time": 180, "energy": 170}, 1)))
    screen, terminal = pty.openpty()
    command = [*SOLPLAN, "plan", mission, "-o", tmp_path / "out", "--json", "--time-limit", "200"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = ""
        while shown.count(" <= value <= ") <= shown.count(" 0 <= value <= "):
            shown += os.read(screen, 4096).decode()
        process.send_signal(signal.SIGINT)
        facts = json.loads(process.communicate()[0])
    os.close(screen)
    assert "nodes expanded" in shown
    assert (process.returncode, facts["ended"], facts["optimal"]) == (0, "interrupt", False)
    assert 0 < facts["value"] < facts["upper_bound"]
    assert Policy.load(tmp_path / "out").contents.summary.value == facts["value"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--epsilon", "nan"], "epsilon"),
        (["--cover", "time=9"], "NAME=LOW..HIGH"),
        (["-o", DEMO], "overwrite"),
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(tmp_path, options, cause):
    done = solplan("plan", DEMO, "-o", tmp_path / "out", *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
