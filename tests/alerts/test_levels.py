"""When keys fire and resolve."""

import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError, windows
from sketchcs.alerts.levels import MOST_FIRING, Levels, Measured
from support.commands import refusal, run
from support.floods import capture, flooded


def states(values, hold=3):
    levels = Levels(100, hold)
    steps = (levels.changes(at, at + 1, {"a": Measured(*each)}) for at, each in enumerate(values))
    return [(change.is_firing, change.time) for changes in steps for change in changes]


@given(st.lists(st.floats(80, 1000), min_size=1))
def test_a_key_near_the_level_fires_at_most_once(values):
    assert [fires for fires, _ in states((value,) * 3 for value in values)] == [True] * (max(values) >= 100)


def test_it_fires_on_the_low_end_and_resolves_after_staying_clear():
    high, doubtful, clear = (150, 120, 180), (150, 99, 200), (10, 0, 20)
    assert states([doubtful] * 5) == []
    assert states([high, clear, clear, high, clear, clear, clear, clear, high]) == [
        (True, 1),
        (False, 7),
        (True, 9),
    ]


def events_of(content, **options):
    events = []
    source = io.BytesIO(content.encode()) if isinstance(content, str) else content
    list(windows(source, notify=events.append, n=1, **options))
    return events


def table(rows):
    return "time,dst_ip,packets,bytes\n" + "".join(
        f"{1704067200 + t},{key},{n},{100 * n}\n" for t, key, n in rows
    )


@pytest.mark.parametrize(
    ("level", "rate", "unit"),
    [
        ("5pps", 10, "packets/s"),
        ("4kbit/s", 8000, "bit/s"),
        ("60%", 80, "percent of packets"),
        (500, 600, "packets"),
    ],
)
def test_each_kind_of_level_in_windows_with_a_silence(level, rate, unit):
    steady = [(time, "10.0.0.2", 75) for time in (0, 60, 120, 900)] + [
        (t, "10.0.0.3", 75) for t in (0, 60, 120, 900)
    ]
    rows = sorted([*steady, (60, "10.0.0.1", 600), (120, "10.0.0.1", 600)])
    fired, resolved = events_of(table(rows), every=60, alert=level)
    assert (fired["state"], fired["key"], fired["time"]) == ("firing", "10.0.0.1", "2024-01-01T00:02:00Z")
    assert (fired["rate"], fired["unit"], fired["patterns"]) == (rate, unit, []) and fired["level"] < rate
    assert (resolved["state"], resolved["key"], resolved["time"]) == (
        "resolved",
        "10.0.0.1",
        "2024-01-01T00:05:00Z",
    )


def test_ten_thousand_keys_give_a_bounded_number_of_events():
    rows = [(time, f"10.0.{n >> 8}.{n & 255}", 100 + n) for time in (0, 10, 20) for n in range(10_000)]
    events = events_of(table([*rows, (100, "10.9.9.9", 1)]), every=10, alert="10pps")
    fired = [event for event in events if event["state"] == "firing"]
    assert len(events) == 2 * len(fired) == 2 * (MOST_FIRING + 1)
    assert [event["rate"] for event in fired] == [(10_099 - n) / 10 for n in range(MOST_FIRING + 1)]
    assert (fired[-1]["key"], fired[-1]["others"]) == ("(others)", 10_000 - MOST_FIRING)


def test_light_keys_that_came_first_do_not_hide_a_flood():
    rows = [(time, f"10.0.0.{n}", 100 + n) for time in range(0, 60, 10) for n in range(200)]
    rows += [(30, "10.9.9.9", 10**8), (40, "10.9.9.9", 10**8), (40, "10.8.8.8", 10**6)]
    events = events_of(table(sorted(rows)), every=10, alert="10pps")
    assert [event["key"] for event in events[MOST_FIRING:]] == ["(others)", "10.9.9.9", "10.8.8.8"]


def test_keys_that_all_keep_rising_give_few_events():
    levels, keys = Levels(1, 10), range(1000)
    steps = (
        levels.changes(at, at + 1, {str(n): Measured(*[2 + at * n] * 3) for n in keys}) for at in range(99)
    )
    assert MOST_FIRING < sum(len(list(changes)) for changes in steps) <= MOST_FIRING + 1 + 10 * 17


def test_several_levels_each_fire():
    events = events_of(table([(0, "10.0.0.1", 600)]), every=10, alert=["5pps", "1Gbit/s", "1kbit/s"])
    assert [event["unit"] for event in events] == ["packets/s", "bit/s"]


def test_steady_exports_raise_no_alarm_at_either_end_of_the_input():
    assert not events_of(
        table((time, "10.0.0.1", 600) for time in (58, 118, 122 + 60)), every=60, alert="20pps"
    )


def test_a_sketch_of_flows_raises_the_alarm_and_explains_it():
    traffic = flooded(syn=60_000)
    key = "flow,tcpflags,length,fragment"
    (event,) = events_of(
        capture(traffic), every=60, key=key, capacity=8000, alert="200pps", alert_key="dstip"
    )
    assert event["low"] < event["rate"] < event["high"] and event["rate"] == pytest.approx(505, rel=0.1)
    assert [each["pattern"] for each in event["patterns"]] == [
        f"tcp to {event['key']} port 443, flags S, length 46"
    ]
    (event,) = events_of(capture(traffic), every=60, key="dstip", distinct="srcip", alert=5000)
    assert event["unit"] == "distinct srcip" and event["rate"] > 29_000 and event["key"] == "10.231.229.245"


def test_a_window_that_the_input_covers_in_part_is_measured_over_that_part():
    (event,) = events_of(table((time, "10.0.0.1", 400) for time in range(61)), every="1h", alert="300pps")
    assert event["rate"] == pytest.approx(400, rel=0.02)


def test_with_no_baseline_an_event_carries_only_its_own_keys_patterns():
    traffic = flooded(syn=60_000)
    flood = capture(traffic[traffic.microseconds >= 120e6])
    (event,) = events_of(flood, every=60, key="flow", alert="200pps", alert_key="dstip")
    assert {each["match"]["dstip"] for each in event["patterns"]} == {event["key"]}


def test_the_command_and_refusals(tmp_path):
    run("sample", path := tmp_path / "a.pcap", "--records", 3000, "--flood", "syn:6000")
    done = run("top", path, "--every", "10s", "--alert", "20pps", "-o", "json")
    assert [line.split()[2] for line in done.stderr.splitlines() if "Alert" in line] == [
        "firing:",
        "resolved:",
    ]
    assert "Alert" not in done.stdout
    with pytest.warns(UserWarning, match="10.231.229.245"):
        list(windows(path, every=60, alert="20pps"))
    for flags, message in [
        (["--alert", "1kpps"], "give --every"),
        (["--every", 5, "--notify", "true"], "needs a level"),
        (["--every", 5, "--alert", "fast"], "expected a share"),
        (["--every", 5, "--alert", 5, "--notify", "./absent"], "cannot run"),
        (["--every", 5, "--alert", 5, "--notify", "ftp://127.0.0.1"], "starts with http"),
    ]:
        assert message in refusal("top", path, *flags, status=2)
    with pytest.raises(SketchError, match="cannot be told from a count by dstip"):
        events_of(path, every=60, alert="1pps", alert_key="srcip")
