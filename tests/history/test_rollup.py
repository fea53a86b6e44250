"""What a rollup adds, deletes and leaves alone."""

import os
import shutil
import threading
import time
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import KeyedSketch, SketchError, load, rollup, top
from sketchcs.base.spans import Slot
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import Window
from sketchcs.history import background
from sketchcs.history.folder import WritableFolder
from sketchcs.history.rollup import changes
from sketchcs.history.schedule import Schedule
from sketchcs.live.keeping import WindowFolder
from support.commands import ROOT, refusal, run
from support.saved_windows import DAY, HOUR, MIDNIGHT, contents, counts_in, save_window, save_windows

HOURLY = "1m:1h,1h:900y"
FIRST = "20260101T000000Z.skcs"


def roll_up_at(now, folder, keep):
    return list(changes(WritableFolder(str(folder)), Schedule.parse(keep), now))


def test_each_age_gets_its_length_and_the_oldest_go(tmp_path):
    save_windows(tmp_path, [MIDNIGHT - 1 * DAY, MIDNIGHT - 60])
    starts = [0, 60, 5 * HOUR, 3 * DAY + 420, 3 * DAY + 480, 4 * DAY + 11 * HOUR, 4 * DAY + 11 * HOUR + 60]
    truth = save_windows(tmp_path, [MIDNIGHT + start for start in starts])
    now, keep = MIDNIGHT + 4 * DAY + 12 * HOUR, "1m:2h,1h:2d,1d:4d"
    assert sum(change.into is None for change in roll_up_at(now, tmp_path, keep)) == 2
    names = ["0101T0000", "0104T0000", "0105T1100", "0105T1101"]
    assert sorted(contents(tmp_path)) == [f"2026{name}00Z.skcs" for name in names]
    assert counts_in(tmp_path) == truth
    day = load(tmp_path / FIRST)
    assert (day.span, day.meta["records"]) == ((MIDNIGHT, MIDNIGHT + 5 * HOUR + 60), 15)
    assert roll_up_at(now, tmp_path, keep) == []


@settings(max_examples=15, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 6000)), min_size=1, max_size=10))
def test_totals_never_change_whatever_the_clock_does(tmp_path_factory, minutes):
    folder, truth = tmp_path_factory.mktemp("windows"), Counter()
    for draw, (start, now) in enumerate(minutes):
        truth += save_window(folder, MIDNIGHT + 60 * (start // 20), draw=draw)[1]
        roll_up_at(MIDNIGHT + 60 * now, folder, "1m:10m,10m:3h,1h:1d,1d:1y")
        assert counts_in(folder) == truth


def test_a_sum_past_capacity_keeps_its_totals_and_its_sample(tmp_path):
    truth = save_windows(tmp_path, range(MIDNIGHT, MIDNIGHT + 600, 60), keys=1500, capacity=2000)
    counters = sum(map(load, tmp_path.iterdir())).y
    rollup(tmp_path, keep=HOURLY)
    total = load(tmp_path / FIRST)
    assert (total.y == counters).all() and total.total == truth.total()
    found = top(tmp_path, key="dstip/16")
    assert not found.exact and "sample" in found.reason and len(found.rows) == 3
    for row in found.rows:
        assert row.low <= sum(n for key, n in truth.items() if key[:4] == row.key[:4]) <= row.high


def test_restarts_and_late_windows_join_their_hour(tmp_path):
    truth = save_windows(tmp_path, [MIDNIGHT, MIDNIGHT + 60]) + save_windows(tmp_path, [MIDNIGHT], draw=1)
    rollup(tmp_path, keep=HOURLY)
    truth += save_windows(tmp_path, [MIDNIGHT, MIDNIGHT + 60], draw=2)  # the clock stepped back
    assert counts_in(tmp_path) == truth
    rollup(tmp_path, keep=HOURLY)
    assert list(contents(tmp_path)) == [FIRST] and counts_in(tmp_path) == truth


@pytest.mark.parametrize("other", [{"seed": 7}, {"label": "srcip"}, {"capacity": 300}])
def test_windows_with_other_settings_get_a_sum_of_their_own(tmp_path, other):
    ours = save_windows(tmp_path, [MIDNIGHT + 60, MIDNIGHT + 120])
    theirs = save_windows(tmp_path, [MIDNIGHT, MIDNIGHT + 180], **other)
    rollup(tmp_path, keep=HOURLY)
    assert [counts_in(path) for path in sorted(tmp_path.iterdir())] == [ours, theirs]
    assert rollup(tmp_path, keep=HOURLY) == []


def test_a_sum_that_would_overflow_stays_in_two_files(tmp_path):
    for name in (FIRST, "20260101T000100Z.skcs"):
        sketch = KeyedSketch(capacity=100)
        sketch.update("10.0.0.1", 2**60)
        sketch.save(tmp_path / name)
    rollup(tmp_path, keep=HOURLY)
    assert [load(path).total for path in tmp_path.iterdir()] == [2**60] * 2


@pytest.mark.parametrize("name", ["ip_with_bytes", "text", "flow_invertible", "ip_past_capacity"])
def test_earlier_formats_add_up(tmp_path, name):
    for version in (1, 2):
        stored = ROOT / f"tests/sketches/saved_v{version}/{name}.skcs"
        shutil.copy(stored, tmp_path / f"20260101T000{version}00Z.skcs")
    expected = load(stored) + load(stored)
    rollup(tmp_path, keep=HOURLY)
    (total,) = map(load, tmp_path.iterdir())
    assert (total.y == expected.y).all() and total.span == (MIDNIGHT, MIDNIGHT + HOUR)


@pytest.mark.parametrize("keep", [HOURLY, "1m:1h"])
def test_foreign_and_damaged_files_stay(tmp_path, keep):
    paths = [save_window(tmp_path, MIDNIGHT + 60 * minute)[0] for minute in range(8)]
    whole = paths[0].read_bytes()
    paths[0].write_bytes(whole[:90] + bytes([whole[90] ^ 1]) + whole[91:])
    paths[1].write_bytes(whole[:40])
    paths[2].write_text("notes")
    (load(whole) - load(whole)).save(tmp_path / "20260101T000000Z-7.skcs")
    paths[4].write_bytes(whole)  # its span is not its name's
    for name in ("mine.skcs", "20261301T000000Z.skcs", f"{FIRST}.bak", ".0123.tmp"):
        (tmp_path / name).write_bytes(whole)
    (tmp_path / "20260101T003000Z.skcs").symlink_to("mine.skcs")
    (tmp_path / "router").mkdir()
    nested = save_window(tmp_path / "router", MIDNIGHT + 60)[0]
    sound = [paths[3], *paths[5:]]
    truth, before = counts_in(*sound), contents(tmp_path)
    with pytest.warns(UserWarning, match="left in place") as warned:
        rollup(tmp_path, keep=keep)
    assert len(warned) == 5 and nested.exists()
    after = contents(tmp_path)
    if keep == HOURLY:
        assert counts_in(load(after.pop("20260101T000000Z-1.skcs"))) == truth
    assert after == {name: data for name, data in before.items() if tmp_path / name not in sound}


def test_a_longer_window_is_not_renamed_or_deleted_early(tmp_path):
    path, _ = save_window(tmp_path, MIDNIGHT + 1800, seconds=DAY)
    assert roll_up_at(MIDNIGHT + DAY, tmp_path, "1m:1h,1h:2h") == [] and path.exists()


def test_a_sum_is_as_private_as_its_parts(tmp_path):
    save_window(tmp_path, MIDNIGHT + 60)[0].chmod(0o600)
    rollup(tmp_path, keep=HOURLY)
    assert (tmp_path / FIRST).stat().st_mode & 0o777 == 0o600


def test_a_dry_run_tells_the_same_and_changes_nothing(tmp_path):
    save_windows(tmp_path, [60, MIDNIGHT, MIDNIGHT + 60])
    before, keep = contents(tmp_path), f"1m:1h,1h:{int(time.time()) - MIDNIGHT + DAY}s"
    told = run("rollup", tmp_path, "--keep", keep, "--dry-run").stdout
    assert (
        told
        == f"Would delete {tmp_path}/19700101T000100Z.skcs\nWould add 2 windows into {tmp_path}/{FIRST}\n"
    )
    assert contents(tmp_path) == before
    done = run("rollup", tmp_path, "--keep", keep).stdout
    assert done == told.replace("Would add", "Added").replace("Would delete", "Deleted")


@pytest.mark.parametrize(
    "keep", ["", "2d", "1m:2", "2d:1m", "1m:2d,90s:3d", "1m:2d,1h:1d", "1h:1d,1m:2d", "0s:1d", "1m:6M"]
)
def test_a_bad_schedule_is_refused_with_an_example(tmp_path, keep):
    assert "1m:2d,1h:90d" in refusal("rollup", tmp_path, "--keep", keep, status=2)


@given(st.text("0123456789smhdwye.,:- ", max_size=20))
def test_any_text_is_a_schedule_or_is_refused(text):
    try:
        schedule = Schedule.parse(text)
    except SketchError as error:
        assert "as in" in str(error)
    else:
        assert not schedule.has_expired(MIDNIGHT, MIDNIGHT, MIDNIGHT)


def test_a_missing_folder_and_no_write_are_refused(tmp_path):
    assert "not a folder" in refusal("rollup", tmp_path / "absent", "--keep", HOURLY)
    assert "--no-write" in refusal(
        "collect", "--listen", "127.0.0.1:0", "--no-write", "--keep", HOURLY, status=2
    )


def test_saving_goes_on_while_a_live_rollup_is_stuck(tmp_path, monkeypatch):
    truth = save_windows(tmp_path, [MIDNIGHT, MIDNIGHT + 60])
    stuck, freed, replace = threading.Event(), threading.Event(), os.replace

    def slow_replace(*paths):
        stuck.set()
        freed.wait()
        replace(*paths)

    monkeypatch.setattr(os, "replace", slow_replace)
    outlet = WindowFolder(tmp_path, True, Schedule.parse(HOURLY))
    assert stuck.wait(300)
    start = time.time() // 60 * 60 + 600
    outlet.keep(Window(load(tmp_path / FIRST).empty_like(), Reading(), Slot(start, start + 60)))
    assert len(list(tmp_path.glob("*.skcs"))) == 3
    freed.set()
    outlet.finish()
    assert len(contents(tmp_path)) == 2 and counts_in(tmp_path) == truth


def test_a_step_forward_is_believed_only_after_an_hour(monkeypatch):
    class Clocks:
        elapsed = step = 0
        monotonic = classmethod(lambda cls: cls.elapsed)
        time = classmethod(lambda cls: MIDNIGHT + cls.elapsed + cls.step)

    monkeypatch.setattr(background, "time", Clocks)
    clock, believed = background.SteadyClock(), []
    for Clocks.elapsed in range(0, 2 * HOUR, 30):
        believed.append(clock.now() - MIDNIGHT - Clocks.elapsed)
        Clocks.step = 999 * DAY
    assert set(believed[:120]) == {0} and believed[-1] == 999 * DAY
