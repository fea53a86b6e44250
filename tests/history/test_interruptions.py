"""A rollup that is killed, runs out of disk, or meets a reader or another rollup, at each of its steps."""

import errno
import fcntl
import os
import shutil
from itertools import count

import pytest

from sketchcs import SketchError, explain, load, rollup, windows
from sketchcs.counting import pipeline, snapshot
from sketchcs.history import folder as folders
from sketchcs.history.rollup import changes
from sketchcs.history.schedule import Schedule
from support.commands import run
from support.saved_windows import DAY, HOUR, MIDNIGHT, contents, counts_in, save_windows

HOURLY, DAILY = "1m:1h,1h:900y", "1m:1h,1d:900y"
STEPS = ("open", "fchmod", "fsync", "replace", "link", "unlink", "close")


@pytest.fixture
def history(tmp_path):
    """One sum takes the name of a part, and the other a new name."""
    (folder := tmp_path / "windows").mkdir()
    starts = [0, 60, 120, HOUR + 60, HOUR + 120]
    truth = save_windows(folder, [MIDNIGHT + start for start in starts])
    return folder, truth + save_windows(folder, [MIDNIGHT], draw=1)


def before_each_step(patch, action):
    """Call `action` with the number of each system call that a rollup makes on files, before it is made."""
    numbers, busy = count(), []

    def preceded(function):
        def call(*arguments, **keywords):
            if not busy:
                busy.append(True)
                try:
                    action(next(numbers))
                finally:
                    busy.clear()
            return function(*arguments, **keywords)

        return call

    for name in STEPS:
        patch.setattr(os, name, preceded(getattr(os, name)))


def killed_at(step, folder, keep):
    """Whether a rollup in another process came as far as this step, where it died with no clean-up."""
    if (child := os.fork()) == 0:
        try:
            before_each_step(pytest.MonkeyPatch(), lambda number: number == step and os._exit(9))
            rollup(folder, keep=keep)
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return status == 9


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_kill_at_any_step_loses_nothing_and_counts_nothing_twice(history, tmp_path):
    original, truth = history
    rollup(original, keep=HOURLY, dry_run=True)  # so that no child has to compile
    states = set()
    for step in count():
        folder = shutil.copytree(original, tmp_path / str(step))
        was_killed = killed_at(step, folder, HOURLY)
        states.add(len(list(folder.glob("*.skcs"))))
        assert counts_in(folder) == counts_in(*folder.glob("*.skcs")) == truth
        killed_at(step // 2, folder, DAILY)  # the recovery is killed too
        assert counts_in(folder) == truth
        rollup(folder, keep=DAILY)
        assert len(contents(folder)) == 1 and counts_in(folder) == truth
        if not was_killed:
            break
    assert states == {2, 3, 4, 5, 6}


def test_a_full_disk_at_any_step_loses_nothing(history, tmp_path):
    original, truth = history
    for step in count():
        folder = shutil.copytree(original, tmp_path / str(step))
        reached = []

        def fail(number, step=step, reached=reached):
            if number == step:
                reached.append(number)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with pytest.MonkeyPatch.context() as patch:
            close = os.close
            before_each_step(patch, fail)
            patch.setattr(os, "close", close)
            try:
                rollup(folder, keep=HOURLY)
            except SketchError as error:
                assert "No space left" in str(error)
        assert counts_in(folder) == truth
        rollup(folder, keep=HOURLY)
        assert len(contents(folder)) == 2 and counts_in(folder) == truth
        if not reached:
            break
    assert step > 20


def test_old_windows_are_deleted_though_no_sum_can_be_written(history, monkeypatch):
    folder, truth = history
    save_windows(folder, [MIDNIGHT - 9 * DAY])

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(folders, "_write", full)
    with pytest.raises(SketchError, match="No space left"):
        list(changes(folders.WritableFolder(str(folder)), Schedule.parse("1h:5d"), MIDNIGHT + DAY))
    assert counts_in(folder) == truth


def test_readers_and_another_rollup_at_any_step(history, tmp_path, monkeypatch):
    folder, truth = history
    seen = []

    def meddle(number):
        run("merge", folder, "-w", tmp_path / "sum.skcs")
        assert load(tmp_path / "sum.skcs").total == explain(folder).facts.count == truth.total()
        seen.append(counts_in(folder))
        if (folder / ".rollup.tmp").exists():
            with pytest.warns(UserWarning, match="another rollup"):
                assert rollup(folder, keep=DAILY) == []

    with monkeypatch.context() as patch:
        patch.setattr(snapshot, "_PATIENCE_SECONDS", 0)
        before_each_step(patch, meddle)
        rollup(folder, keep=HOURLY)
    assert len(seen) > 20 and all(counts == truth for counts in seen) and len(contents(folder)) == 2


def test_a_rollup_waits_for_a_reader_that_has_begun(history, monkeypatch):
    folder, truth = history
    monkeypatch.setattr(folders, "PATIENCE_SECONDS", 0)
    reader = windows(folder, every="1m")
    first = next(reader)
    with pytest.warns(UserWarning, match="is being read"):
        assert rollup(folder, keep=HOURLY) == []
    assert sum(each.facts.count for each in (first, *reader)) == truth.total()
    assert len(rollup(folder, keep=HOURLY)) == 2


def leave_parts(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(folders.WritableFolder, "discard", lambda *_: None)
        rollup(folder, keep=HOURLY)


def test_parts_may_be_deleted_between_listing_and_opening(history, monkeypatch):
    folder, truth = history
    leave_parts(folder, monkeypatch)
    without_replaced = snapshot.Snapshot.without_replaced

    def late(*arguments):
        assert len(rollup(folder, keep=HOURLY)) == 2
        return without_replaced(*arguments)

    monkeypatch.setattr(snapshot.Snapshot, "without_replaced", late)
    assert counts_in(folder) == truth


def test_the_parts_of_a_damaged_sum_stay(history, monkeypatch):
    folder, _ = history
    leave_parts(folder, monkeypatch)
    total = folder / "20260101T010000Z.skcs"
    data = bytearray(total.read_bytes())
    data[-60] ^= 1
    total.write_bytes(data)
    with pytest.warns(UserWarning, match="corrupt"):
        rollup(folder, keep=HOURLY)
    assert len(list(folder.glob("*T01*"))) == 3


def test_where_locks_do_not_work_a_reader_fails_and_never_miscounts(history, monkeypatch):
    folder, _ = history
    for path in folder.glob("*T01*"):
        path.unlink()
    recognise = pipeline.recognise

    def late(*arguments):
        leave_parts(folder, monkeypatch)
        recognise(*arguments)

    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(pipeline, "recognise", late)
    with pytest.raises(SketchError, match="replaced while it was being read"):
        counts_in(folder)
