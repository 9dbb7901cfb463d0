"""What all the ground commands do alike."""

import importlib
import json
import os

import pytest

from solplan_tools.cli import main

MISSION = """
resources: {time: {initial: 10, resolution: 1}}
actions: [{name: dig, consumes: {time: AMOUNT}, reward: 1}]
"""
DOMAIN = "(define (domain d) (:predicates (p)) (:action try :effect (probabilistic 0.5 (p))))"
PROBLEM = "(define (problem p) (:domain d) (:init) (:goal (p)))"
WRITERS = [
    "check m.yaml --expand",
    "plan m.yaml -o",
    "report m.yaml m.policy -o",
    "export m.yaml --prism -o",
    "fit m.yaml flight.csv -o",
    "sweep m.yaml -o",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.yaml").write_text(MISSION.replace("AMOUNT", "4"))
    assert main(["plan", "m.yaml", "-o", "m.policy"]) == 0
    capsys.readouterr()
    return tmp_path


@pytest.mark.parametrize("command", WRITERS)
def test_an_output_that_cannot_be_written_is_bad_input(command, folder, capsys, monkeypatch):
    (folder / "loop").symlink_to("loop")
    (folder / "taken").mkdir()

    def refused(output, cause):
        assert main([*command.split(), output]) == 2
        printed = capsys.readouterr()
        assert not printed.out
        assert printed.err.startswith(f"solplan: error: {output}: ")
        assert cause in printed.err

    refused("taken", "is a directory")
    refused("absent/file", "does not exist")
    refused("m.yaml/file", "Not a directory")
    refused("m.yaml", "would overwrite the input")
    refused("loop", "symbolic links")
    refused("n" * 300, "too long")
    # Permissions do not bind root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda *_: False)
    refused("taken/file", "cannot be written to")


@pytest.mark.parametrize("command", ["check", "plan -o p", "export --prism", "sweep -o s.csv"])
def test_an_amount_with_too_many_points_is_refused_before_they_are_made(command, folder, capsys):
    (folder / "m.yaml").write_text(MISSION.replace("AMOUNT", "{uniform: {min: 1, max: 1e12}}"))
    assert main([*command.split(), "m.yaml"]) == 2
    assert "m.yaml: action 'dig': at resolution 1, its time has more than 100,000" in capsys.readouterr().err


def test_options_may_stand_between_files(folder, capsys):
    (folder / "d.pddl").write_text(DOMAIN)
    (folder / "p.pddl").write_text(PROBLEM)
    assert main(["plan", "d.pddl", "--steps", "2", "p.pddl", "-o", "p.policy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == 0.75
    assert main(["simulate", "d.pddl", "--json", "p.pddl", "--steps", "2", "p.policy"]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == pytest.approx(0.75, abs=0.01)


def test_fit_tells_a_problem_from_a_log_by_its_content(folder, capsys):
    (folder / "domain").write_text(DOMAIN)
    (folder / "pfile1").write_text("; the first\n" + PROBLEM)
    (folder / "flight").write_text("")
    for files in ("domain pfile1 --steps 2 flight", "m.yaml flight flight"):
        assert main(["fit", *files.split()]) == 2
        assert "there are no steps" in capsys.readouterr().err


def test_a_covered_range_has_the_limit_of_any_number(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["plan", "m.yaml", "-o", "p", "--cover", "time=1..1e300"])
    assert "past the limit" in capsys.readouterr().err


def test_an_interrupt_while_a_command_loads_is_quiet(monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(importlib, "import_module", interrupted)
    assert main(["check", "m.yaml"]) == 130


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("{name: a, set: {at: [x]}}", "action 'a', set.at: expected one value, not a list"),
        ("{name: a, when: {at: }}", "action 'a', when.at: expected one value, not nothing"),
        ("{name: [a]}", "action 1, name: expected a name, not a list"),
    ],
)
def test_a_list_or_a_blank_is_not_called_an_unknown_name(entry, message, folder, capsys):
    head = "resources: {time: {initial: 1}}\nvariables: {at: {values: [x], initial: x}}\n"
    (folder / "m.yaml").write_text(f"{head}actions: [{entry}]")
    assert main(["check", "m.yaml"]) == 2
    assert f"m.yaml:3: {message}" in capsys.readouterr().err
