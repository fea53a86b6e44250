"""Reading a folder of saved windows: by time, within a period, and added up quickly."""

import io
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs import KeyedSketch, SketchError, count, load, top, windows
from sketchcs.base.spans import Slot
from sketchcs.cli.output.plot import _with_ends_of_silences
from sketchcs.sketches import deferred
from sketchcs.storage.peek import peek
from support import naive_sketch as naive
from support.commands import ROOT, answers, counts, refusal, run
from support.saved_windows import HOUR, MIDNIGHT, counts_in, save_window, save_windows


def test_saved_windows_are_added_by_time(tmp_path):
    (folder := tmp_path / "windows").mkdir()
    hours = [
        save_windows(folder, [MIDNIGHT + hour * HOUR + 60 * n for n in (0, 1, 59)]) for hour in (0, 1, 3)
    ]
    found = answers("top", folder, "--every", "1h", "-n", 0, "-w", tmp_path / "all.skcs")
    assert [counts(each) for each in found] == hours
    assert [(each["start"][11:16], each["seconds"], each["records"]) for each in found] == [
        (start, HOUR, 15) for start in ("00:00", "01:00", "03:00")
    ]
    assert counts_in(tmp_path / "all.skcs") == sum(hours, Counter())
    with pytest.warns(UserWarning, match="only the other end") as warned:
        coarser = list(windows(folder, every="1h", key="dstip/16", nets="10.1.0.0/16", since=MIDNIGHT + HOUR))
    assert len(warned) == 1
    assert [[(row.key, row.count) for row in each.rows] for each in coarser] == [
        [("10.1.0.0/16", sum(n for key, n in hour.items() if key.startswith("10.1.")))] for hour in hours[1:]
    ]


def test_a_longer_window_is_shown_whole(tmp_path):
    hour = save_windows(tmp_path, [MIDNIGHT], seconds=HOUR) + save_windows(tmp_path, [MIDNIGHT + 1800])
    minute = save_windows(tmp_path, [MIDNIGHT + HOUR])
    with pytest.warns(UserWarning, match="1 saved window longer than every"):
        found = list(windows(tmp_path, every="10m", n=0))
    slots = [Slot(MIDNIGHT, MIDNIGHT + HOUR), Slot(MIDNIGHT + HOUR, MIDNIGHT + HOUR + 600)]
    assert [(each.window, each.facts.count) for each in found] == [
        (slots[0], hour.total()),
        (slots[1], minute.total()),
    ]
    assert _with_ends_of_silences(slots, 600) == [MIDNIGHT, MIDNIGHT + HOUR]  # the line does not fall to zero


def test_a_window_that_crosses_a_boundary_counts_where_it_starts(tmp_path):
    save_windows(tmp_path, range(MIDNIGHT, MIDNIGHT + 180, 60))
    with pytest.warns(UserWarning, match="1 saved window ending in the next"):
        assert [each.facts.records for each in windows(tmp_path, every=90)] == [10, 5]


def test_saved_windows_are_plotted(tmp_path):
    pytest.importorskip("matplotlib")
    truth = save_windows(tmp_path, [MIDNIGHT, MIDNIGHT + HOUR])
    run("top", tmp_path, "--every", "1h", "--from", "2026-01-01", "--plot", tmp_path / "week.svg")
    assert truth.most_common(1)[0][0] in (tmp_path / "week.svg").read_text()


def test_a_window_with_no_span_is_placed_by_its_name(tmp_path):
    path, truth = save_window(tmp_path, MIDNIGHT + 60, timed=False)
    (found,) = windows(tmp_path, every="1h", since=MIDNIGHT)
    assert (found.window.start, found.facts.count) == (MIDNIGHT, truth.total())
    assert "holds no times" in refusal("top", path.rename(tmp_path / "a.skcs"), "--every", "1h")


def test_what_has_no_windows_is_refused(tmp_path):
    path, _ = save_window(tmp_path, MIDNIGHT)
    assert "does not grow" in refusal("top", path, "--follow")
    (tmp_path / "flows.csv").write_text("time,dstip\n1767225600,10.0.0.1\n")
    assert "only one kind" in refusal("top", tmp_path, "--every", "1h")


def test_files_outside_the_period_are_not_loaded(tmp_path):
    for start in (MIDNIGHT - 60, MIDNIGHT + 60):
        path, _ = save_window(tmp_path, start, seed=5)
        data = path.read_bytes()
        path.write_bytes(data[:80] + bytes(20) + data[100:])
    truth = save_windows(tmp_path, [MIDNIGHT])
    period = {"since": MIDNIGHT, "until": MIDNIGHT + 60}
    assert counts_in(tmp_path, **period) == truth
    assert [each.facts.count for each in windows(tmp_path, every=60, **period)] == [truth.total()]
    with pytest.raises(SketchError, match="corrupt"):
        top(tmp_path, since=MIDNIGHT)


def test_a_damaged_span_does_not_hide_a_window(tmp_path):
    save_windows(tmp_path, [MIDNIGHT])
    path, _ = save_window(tmp_path, MIDNIGHT + 60)
    data = bytearray(path.read_bytes())
    data[-34] ^= 8  # both times fall by years
    data[-25] ^= 8
    path.write_bytes(data)
    assert peek(str(path)).span[1] < MIDNIGHT
    with pytest.raises(SketchError, match="corrupt"):
        top(tmp_path, since=MIDNIGHT)


def test_a_period_with_no_windows_is_empty(tmp_path):
    save_windows(tmp_path, [MIDNIGHT, MIDNIGHT + 60])
    assert counts_in(tmp_path, until=MIDNIGHT) == {} and not list(windows(tmp_path, every=60, until=MIDNIGHT))


def test_a_peek_gives_the_span_of_every_stored_file():
    paths = sorted(ROOT.glob("tests/sketches/saved_v*/*.skcs"))
    assert [peek(str(path)).span for path in paths] == [load(path).span for path in paths] != []


@given(st.integers(0, 200), st.binary(max_size=8), st.integers(0, 400))
def test_a_peek_at_a_damaged_file_never_fails(tmp_path_factory, at, noise, length):
    data = (ROOT / "tests/sketches/saved_v2/difference.skcs").read_bytes()
    path = tmp_path_factory.getbasetemp() / "damaged.skcs"
    path.write_bytes((data[:at] + noise + data[at + len(noise) :])[:length])
    found = peek(str(path))
    assert found is None or len(found.checksum) == 16


@settings(max_examples=20, deadline=None)
@given(
    st.sampled_from(["ip", "flow", "text"]),
    st.booleans(),
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 150), st.integers(-1, 9)), min_size=2, max_size=5),
)
def test_added_files_give_the_counters_of_their_sum(kind, invertible, parts):
    names, sketches = naive.sample_keys(kind, 450), []
    for first, keys, amount in parts:
        sketches.append(KeyedSketch(kind, 120, with_bytes=True, invertible=invertible and kind != "text"))
        sketches[-1].update(names[first : first + keys], [amount] * keys, [60 * amount] * keys)
    total = count(*(io.BytesIO(sketch.to_bytes()) for sketch in sketches))
    assert total.to_bytes(names=False) == sum(sketches).to_bytes(names=False)


def test_exact_files_are_added_without_a_sketch_for_each(tmp_path, monkeypatch):
    for start in range(3):
        table = io.BytesIO(f"src,dst\n10.0.0.1,10.0.1.{start}\n".encode())
        count(table, key="ip", capacity=100).save(tmp_path / f"{start}.skcs")
    monkeypatch.delattr(deferred.DeferredState, "encoded")
    (first,) = top(tmp_path, n=1).to_dict()["top"]
    assert (first["key"], first["sent"], first["received"]) == ("10.0.0.1", 3, 0)
