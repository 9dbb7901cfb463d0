import errno
import os
import shutil
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

from solplan_executive import Record
from solplan_executive.errors import SetupError
from solplan_executive.framing import frame
from solplan_executive.journal import Journal, Saved, stored_records
from solplan_executive.state import RunState


def append(journal, steps, note="x"):
    saved = Saved("stream", RunState("run", "policy", steps=steps), "policy")
    return journal.append(saved, [Record("", 0, "run", "event", note=note)])


def test_a_cut_at_any_byte_leaves_the_entry_before_and_takes_new_ones(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        append(journal, 1)
        (path,) = (tmp_path / "journal").iterdir()
        first = path.stat().st_size
        append(journal, 2)
    whole = path.read_bytes()
    for size in [*range(0, len(whole), 7), first - 1, first, first + 1, len(whole) - 1]:
        path.write_bytes(whole[:size])
        kept = (size >= first - 1) + (size >= len(whole) - 1)
        with closing(Journal(tmp_path)) as journal:
            assert (journal.saved.run.steps if journal.saved else 0) == kept
            append(journal, 9)
        with closing(Journal(tmp_path)) as journal:
            assert journal.saved.run.steps == 9 and not journal.torn
            assert [record.number for record in journal.records(1, 9999)] == list(range(1, kept + 2))


@pytest.mark.parametrize("tail", [bytes(4096), b"\xc0garbage\xc0", b"\xc0\x92\x01"])
def test_a_torn_tail_is_noticed_and_skipped(tmp_path, tail):
    with closing(Journal(tmp_path)) as journal:
        append(journal, 1)
    with next((tmp_path / "journal").iterdir()).open("ab") as file:
        file.write(tail)
    with closing(Journal(tmp_path)) as journal:
        assert journal.torn and journal.saved.run.steps == 1


def test_states_without_records_stay_within_the_limit(tmp_path):
    with closing(Journal(tmp_path, limit=200_000)) as journal:
        append(journal, 0)
        for steps in range(100):
            journal.append(Saved("stream", RunState("run", "policy", steps=steps), "x" * 5000), [])
    assert sum(path.stat().st_size for path in (tmp_path / "journal").iterdir()) <= 200_000
    with closing(Journal(tmp_path)) as journal:
        assert (journal.saved.run.steps, journal.next, len(journal.records(1, 99))) == (99, 2, 1)


def test_the_oldest_records_make_way(tmp_path):
    with closing(Journal(tmp_path, limit=200_000)) as journal:
        for steps in range(1, 101):
            append(journal, steps, "x" * 5000)
        assert sum(path.stat().st_size for path in (tmp_path / "journal").iterdir()) <= 200_000
        numbers = [journal.records(1, 1)[0].number]
        while records := journal.records(numbers[-1] + 1, 20_000):
            numbers += [record.number for record in records]
    assert 50 < numbers[0] < 80 and numbers == list(range(numbers[0], 101))
    assert [record.number for record in stored_records(tmp_path)] == numbers


def test_a_failed_flush_changes_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with closing(Journal(tmp_path)) as journal:
        append(journal, 1)
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(os, "fsync", full)
            append(journal, 2, "lost")
        assert journal.saved.run.steps == 1
        append(journal, 3, "kept")
    assert [(r.number, r.note) for r in stored_records(tmp_path)] == [(1, "x"), (2, "kept")]


def test_one_daemon_at_a_time(tmp_path):
    with closing(Journal(tmp_path)), pytest.raises(SetupError, match="another daemon"):
        Journal(tmp_path)
    Journal(tmp_path).close()


def test_a_newer_journal_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "journal/000000000001.log"
    path.parent.mkdir()
    path.write_bytes(frame(msgpack.packb([2, {}])))
    with pytest.raises(SetupError, match="version 2"):
        Journal(tmp_path)
    assert path.read_bytes() == frame(msgpack.packb([2, {}]))


def test_version_1_stays_readable(tmp_path):
    (tmp_path / "journal").mkdir()
    shutil.copy(Path(__file__).with_name("samples") / "journal-1.bin", tmp_path / "journal/000000000001.log")
    with closing(Journal(tmp_path)) as journal:
        assert (journal.saved.run.ended, journal.saved.run.achieved) == (
            "complete",
            ("north", "east", "south"),
        )
        assert [record.action for record in journal.records(2, 1)] == ["to_north"]
