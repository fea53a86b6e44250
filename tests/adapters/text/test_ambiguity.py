"""Files that can be read in two ways give the right answer, or say what was assumed."""

import json

import numpy as np
import pytest

from sketchcs import SketchError
from sketchcs.adapters.text.ambiguity import Gaps
from support.text_reading import totals


def table(header, *cells, separator=","):
    rows = [f"10.0.0.{at + 1}{separator}{cell}" for at, cell in enumerate(cells)]
    return "\n".join([f"dst{separator}{header}", *rows, ""])


def only_warning(found):
    (warning,) = found.report.warnings
    return warning


@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize("cells", [("13.000", "1.506", "12"), ("13.000", "12"), ("1.200.000", "13.000")])
def test_dots_that_come_only_with_thousands_separate_them(cells, separator):
    found = totals(table("packets", *cells, separator=separator))
    assert list(found.counts.values()) == [int(cell.replace(".", "")) for cell in cells]
    assert "thousands separator" in only_warning(found)


@pytest.mark.parametrize(
    "text",
    [
        table("packets", "13.000", "5.000"),
        table("packets,seconds", "13.000,0.25", "5,1.5"),
        table("packets;seconds", "13,000;0,25", "5;1,5", separator=";"),
    ],
)
def test_three_decimals_are_read_with_a_warning(text):
    found = totals(text)
    assert list(found.counts.values()) == [13, 5]
    assert "decimal mark" in only_warning(found)


def test_a_doubtful_number_far_down_warns_once():
    found = totals("key,count\n" + "a,1\n" * 100_000 + "b,13.000\nc,14.000\n")
    assert "decimal mark" in only_warning(found)


def test_numbers_that_leave_no_doubt_do_not_warn():
    for text in (table("packets", "13.0", '"1,200"', "1.2e3"), '{"dst": "10.0.0.1", "packets": 13.000}\n'):
        assert totals(text).report.warnings == []


def test_numbers_that_a_spreadsheet_rounded_warn():
    assert "rounded" in only_warning(totals(table("bytes", "1.23457E+11", "400")))


def test_sizes_with_units_are_left_out_aloud():
    found = totals(table("packets,bytes", "1,1.5 G", "2,3.1 M"))
    assert not found.reader.has_bytes and "'bytes' does not hold whole numbers" in only_warning(found)


def test_total_bytes_win_over_one_direction():
    found = totals(table("Bytes,Bytes Sent,Bytes Received,Packets", "1000,400,600,10"))
    assert found.bytes == {"10.0.0.1": 1000}


def test_counts_under_other_names_are_used_or_pointed_out():
    found = totals(table("pkt_count,byte_count", "5,500"))
    assert (found.counts, found.bytes) == ({"10.0.0.1": 5}, {"10.0.0.1": 500})
    text = table("Country,Packets/s,Total Fwd Packets", "47,3,5")
    assert 'weight="Total Fwd Packets"' in only_warning(totals(text))
    assert totals(text, weight="rows").report.warnings == []


@pytest.mark.parametrize("text", ["5 10.0.0.1\n3 10.0.0.2\n", "total,dst\n5,10.0.0.1\n3,10.0.0.2\n"])
def test_numbers_before_the_key_are_not_dropped(text):
    with pytest.raises(SketchError, match='weight="1"'):
        totals(text)
    assert totals(text, weight="1").counts == {"10.0.0.1": 5, "10.0.0.2": 3}


@pytest.mark.parametrize("name", ["", "id"])
def test_row_numbers_before_the_key_are_not_counts(name):
    found = totals(f"{name},dst\n0,10.0.0.1\n1,10.0.0.1\n")
    assert found.counts == {"10.0.0.1": 2} and found.report.warnings == []


def test_unnamed_numbers_are_pointed_out():
    key, counts = totals("10.0.0.1,5,500\n10.0.0.2,3,300\n").report.warnings
    assert "its only column of addresses" in key and 'weight="2"' in counts


def test_ip_len_does_not_cover_ipv6():
    assert "frame.len" in only_warning(totals("ip.dst\tipv6.dst\tip.len\n10.0.0.1\t\t40\n\t::1\t\n"))


def test_tshark_ek_is_counted_by_destination_and_not_by_its_index_lines():
    index = {"index": {"_index": "packets-2024-01-31", "_type": "doc"}}
    layers = [{"ip": {"ip_ip_dst": "10.0.0.1"}}, {"ipv6": {"ipv6_ipv6_dst": "::1"}}]
    packets = [{"layers": {"frame": {"frame_frame_len": "60"}, **layer}} for layer in layers]
    found = totals("".join(f"{json.dumps(index)}\n{json.dumps(packet)}\n" for packet in packets))
    assert found.bytes == {"10.0.0.1": 60, "::1": 60}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (("45322.5", "45323"), "serial dates"),
        (("20240131", "20240201"), "dates without separators"),
        (("202401311200", "202401311201"), "dates without separators"),
        (('"Jan 31, 2024 12:00:05.096535000 CET"',), "CET times as UTC"),
    ],
)
def test_times_that_may_mean_something_else_warn(cells, words):
    text = table("time", *cells)
    assert words in only_warning(totals(text, times=True))
    assert totals(text).report.warnings == []


@pytest.mark.parametrize(
    "cells", [("0.0", "45322.5"), ("1706702400",), ("2024-01-31 12:00:05 UTC",), ("2024-01-31 12:00:05 GMT",)]
)
def test_plain_times_do_not_warn(cells):
    assert totals(table("time", *cells), times=True).report.warnings == []


def test_minutes_and_seconds_are_not_taken_for_hours_and_minutes():
    with pytest.raises(SketchError, match="not a time"):
        totals(table("time", "05:03.2", "05:59.9"), times=True)


def test_tcpdump_gaps_warn_and_times_since_the_start_do_not():
    def dump(seconds):
        lines = (f" 00:00:{second:09.6f} IP 10.0.0.1.5 > 10.0.0.2.6: UDP, length 1\n" for second in seconds)
        return totals("".join(lines), times=True)

    gaps = np.random.default_rng(0).exponential(0.1, 50)
    assert "tcpdump -ttt" in only_warning(dump(gaps))
    assert dump(np.cumsum(gaps)).report.warnings == []
    live = Gaps()
    assert any(live.are_likely(gaps[at : at + 1]) for at in range(len(gaps)))
