import csv
import io
from collections import Counter, defaultdict
from datetime import datetime

import numpy as np
import pytest

from sketchcs import KeyedSketch
from sketchcs.adapters import Batch
from sketchcs.adapters.period import Period
from sketchcs.adapters.synthetic import START
from sketchcs.counting import time_windows
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import WindowCounter
from support.commands import SMALL, Sample, answer, answers, counts, refusal, run, write


def by_window(seconds, *samples):
    windows = defaultdict(Counter)
    for sample in samples:
        for time, key, _ in sample.events:
            windows[(START + int(time)) // seconds * seconds][key] += 1
    return sorted(windows.items())


def printed(found):
    return [(datetime.fromisoformat(window["start"]).timestamp(), counts(window)) for window in found]


@pytest.mark.parametrize("suffix", ["pcap", "csv", "log"])
def test_each_window_is_counted_alone(tmp_path, suffix):
    sample = Sample(tmp_path / f"a.{suffix}")
    found = answers("top", sample, "--every", "70s", "-n", 0, "-w", tmp_path / "all.skcs", *SMALL)
    assert printed(found) == by_window(70, sample) and all(window["exact"] for window in found)
    assert counts(answer("top", tmp_path / "all.skcs", "-n", 0)) == sample.counts


def test_files_that_cover_the_same_time_share_windows(tmp_path):
    samples = Sample(tmp_path / "a.pcap", seed=1), Sample(tmp_path / "b.csv", seed=2)
    assert printed(answers("top", *samples, "--every", "1m", "-n", 0, *SMALL)) == by_window(60, *samples)


def test_rotated_files_are_read_oldest_first(tmp_path, monkeypatch):
    monkeypatch.setattr(time_windows, "HELD_BYTES", 0)
    sample = Sample(tmp_path / "whole.log")
    lines = sample.path.read_text().splitlines(keepends=True)
    newer, older = (
        write(tmp_path / "a.log", "".join(lines[1800:])),
        write(tmp_path / "b.log", "".join(lines[:1800])),
    )
    found = answers("top", newer, older, "--every", "1m", "-n", 0, *SMALL)
    assert printed(found) == by_window(60, sample) and not any(window["late"] for window in found)


def test_csv_has_one_header_and_the_table_one_heading_a_window(tmp_path):
    flags = ("top", Sample(tmp_path / "a.pcap"), "--every", "2.5m", "-n", 2, *SMALL)
    rows = list(csv.DictReader(io.StringIO(run(*flags, "-o", "csv").stdout)))
    assert [(row["start"][11:], row["rank"]) for row in rows] == [
        (start, rank) for start in ("00:00:00Z", "00:02:30Z") for rank in "12"
    ]
    assert "2024-01-01T00:02:30Z to 2024-01-01T00:05:00Z" in run(*flags).stdout


def test_input_without_times_is_refused(tmp_path):
    assert "time" in refusal("top", write(tmp_path / "list.txt", "ant\nbee\n"), "--every", "1m", *SMALL)


def test_stragglers_are_never_lost_and_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(time_windows, "HELD_BYTES", 20_000)
    monkeypatch.setattr(time_windows, "HELD_BYTES_PER_WINDOW", 6000)
    windows = time_windows.TimeWindows(WindowCounter(KeyedSketch("int", 100)), 10, Period())
    rng, truth, closed = np.random.default_rng(0), Counter(), []
    for step in range(60):
        times = np.abs(step * 5 - rng.exponential(15, 100))
        keys = rng.integers(0, 20, 100)
        truth.update(zip((times // 10 * 10).tolist(), keys.tolist(), strict=True))
        windows.add(Batch(np.append(keys, [1, 1]), times=np.append(times, [np.nan, 1e300])))
        closed += windows.due(Reading())
        assert windows._held <= 20_000 and windows._sketches <= time_windows.OPEN_SKETCHES
    closed += windows.due(Reading(), everything=True)
    found = Counter()
    for window in closed:
        found.update({(window.slot.start, key): count for key, count in window.decode().to_dict().items()})
    on_time = [window.slot.start for window in closed if not window.slot.late]
    assert found == truth and windows.untimed == 120 and on_time == sorted(set(on_time))
    assert 0 < windows.late == sum(window.sketch.total for window in closed if window.slot.late)


def test_a_record_with_no_time_counts_once_though_both_ends_are_keys():
    windows = time_windows.TimeWindows(WindowCounter(KeyedSketch("ip", 10)), 60, Period())
    times, sent = np.array([5, np.nan, 5, np.nan]), np.array([True, True, False, False])
    windows.add(Batch(np.arange(4, dtype=np.uint32), times=times, sent=sent))
    assert windows.untimed == 1


@pytest.mark.parametrize(("name", "key"), [("a.pcap", "ip"), ("a.pcap", "flow"), ("a.log", "path,agent")])
def test_a_small_window_has_the_answer_of_a_sketch_of_full_size(name, key, tmp_path, monkeypatch):
    flags = "top", Sample(tmp_path / name, records=300), "--every", "20s", "-k", key, "-n", 0
    quick = answers(*flags)
    with monkeypatch.context() as patch:  # a sketch that fails to verify must not show
        patch.setattr("sketchcs.sketches.small_sketch._LEAST_CAPACITY", 1)
        patch.setattr("sketchcs.sketches.small_sketch._ROOM_PER_EVENT", 0)
        assert answers(*flags) == quick
    monkeypatch.setattr(time_windows, "smaller_for", lambda *_: None)
    assert answers(*flags) == quick and all(window["exact"] for window in quick)
