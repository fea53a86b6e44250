"""A time is read whole, from however many fields, or it is refused."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError
from sketchcs.adapters.text.times import parse_time
from support.text_reading import totals
from support.text_samples import SAMPLES, TIME, A

WHOLE = [
    "2024-01-31 12:00:05\u202fPM",
    "2024-01-31 1:00:05 p.m. +01:00",
    "2024-01-31 20:00:05 GMT+8",
    "2024-01-31 17:30:05 UTC+5:30",
    "2024-01-31 13:00:05 Europe/Paris",
    "2024-01-31 13:00:05 +0100 CET",
    "Wed Jan 31 12:00:05 UTC 2024",
    "Wed, 31 Jan 2024 12:00:05 GMT",
    "Jan 31, 2024 @ 12:00:05.000",
    "[31/Jan/2024:13:00:05 +0100]",
    "31/01/2024 12:00:05",
    "1/31/2024, 12:00:05 PM",
    "1/31/24 12:00:05",
    "20240131T12:00:05Z",
]


@pytest.mark.parametrize("cell", WHOLE)
def test_spellings(cell):
    found = totals(f'time,dst\n"{cell}",{A}\n', times=True)
    assert (found.times, found.report.warnings) == ([TIME], [])


@given(st.sampled_from(WHOLE), st.sampled_from(["nachm.", "x", "7 7", "午後", "+99"]), st.booleans())
def test_text_that_is_left_over_is_refused(cell, extra, is_before):
    assert math.isnan(parse_time(f"{extra} {cell}" if is_before else f"{cell} {extra}"))


def test_cells_that_differ_only_far_behind_the_clock_are_told_apart():
    cells = [
        f"2024-01-31 {hour}:00:05 America/{place}" for hour, place in (("07", "New_York"), ("07", "Nowhere"))
    ]
    found = totals("time,dst\n" + "".join(f"{cell},{A}\n" for cell in (*cells, f"{TIME} ms")), times=True)
    assert (found.times, found.report.skipped) == ([TIME], {"bad row": 2})


@pytest.mark.parametrize("dates", [("01/02/2024", "31/01/2024"), ("02/01/2024", "01/31/2024")])
def test_one_date_settles_the_order_of_the_others(dates):
    text = "time,dst\n" + "".join(f"{date} 12:00:05,{A}\n" for date in dates)
    assert totals(text, times=True).times == [TIME + 86400, TIME]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f'{{"time":"12:00:05","dst":"{A}","date":"2024-01-31"}}\n', {}),
        (f"Time,dst,Log Date\n12:00:05 p.m.,{A},31/01/2024\n", {}),
        (f"date,dst,hour of event\n2024-01-31,{A},12:00:05\n", {}),
        (f'time="2024-01-31 14:00:05" tz=+0200 dst={A}\n', {}),
        (f'time="2024-01-31T12:00:05Z" tz=+0200 dst={A}\n', {}),
        (f"date=2024-01-31 dst={A} time=13:00:05 timezone=Europe/Paris\n", {}),
        (f"date,time,dst\n2024-01-31 12:00:05,0.003,{A}\n", {}),
        (f"a,dst,b,c\n13:00:05,{A},2024-01-31,+01\n", {"fields": "time=b+a+c"}),
        (f"dst,first_switched,sys_uptime,unix_secs\n{A},1499990000,1500000000,{TIME}\n", {}),
        (f"2024-01-31 {A} 12:00:05\n", {"log_format": "%{%F}t %a %{%T}t"}),
        (
            f"[31/Jan/2024 13:00:05.000 +0100] {A}\n",
            {"log_format": "[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t] %a"},
        ),
        (f"{TIME} 09:00:00 {A}\n", {"log_format": "%{sec}t %{%T}t %a"}),
    ],
)
def test_times_in_several_fields(text, options):
    found = totals(text, times=True, **options)
    assert (found.times, found.report.warnings, found.report.span) == ([TIME], [], (TIME, TIME))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"dst,first\n{A},360000000\n", "uptime in milliseconds"),
        (f"dst,time,tz\n{A},2024-01-31 12:00:05,120\n", "not a zone"),
        (f"dst,time\n{A},Wed Jan 31 12:00:05 CET 2024\n", "CET times as UTC"),
        (f"dst,time\n{A},{TIME}\n{A},noon\n", "cannot be read, such as 'noon'"),
        (f"dst,start,duration\n{A},{TIME},5\n", 'fields="duration=duration"'),
    ],
)
def test_rates_over_doubtful_times_warn(text, words):
    (warning,) = totals(text, rates=True).report.warnings
    assert words in warning


def test_a_duration_ends_the_span():
    assert totals(SAMPLES["argus"][1]).report.span == (TIME, TIME + 10.5)
    assert totals(f"dst,start,d\n{A},{TIME},5\n", fields="duration=d").report.span == (TIME, TIME + 5)


def test_a_date_cannot_filter_times_that_have_none():
    with pytest.raises(SketchError, match="have no dates"):
        totals(f"time,dst\n12:00:05,{A}\n", since="2024-01-31")


def test_log_formats_keep_fields_apart():
    assert totals(f"10.9.9.9 {A} 5\n", log_format="%{c}a %a %b").counts == {A: 1}
    assert totals(f"{A} 5\n", log_format="%{c}a %b").counts == {A: 1}
    for key, value in (("uri", "/index.php"), ("request_uri", "/a?b"), ("url", "/a?b"), ("path", "/a")):
        found = totals(f"{A} /index.php /a?b\n", log_format="$remote_addr $uri $request_uri", key=key)
        assert found.counts == {value: 1}
