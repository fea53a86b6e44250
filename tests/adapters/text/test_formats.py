"""Each format is recognised, and answers each kind of question."""

import re

import pytest

from sketchcs.adapters.text import FORMAT_NAMES
from sketchcs.base.errors import SketchError
from support.text_reading import totals
from support.text_samples import CLF, SAMPLES, TIME, V6, A, B, C


def sample(name):
    return SAMPLES[name][1]


@pytest.mark.parametrize("name", SAMPLES)
def test_recognised_by_content_or_named(name):
    format_name, text, answer = SAMPLES[name]
    for options in ({}, {"format": format_name}):
        result = totals(text, strict=True, **options)
        assert result.reader.format == format_name
        assert {key: (count, result.bytes[key]) for key, count in result.counts.items()} == answer


def test_every_format_has_a_sample():
    assert {format_name for format_name, _, _ in SAMPLES.values()} == set(FORMAT_NAMES) - {"tsv"}


@pytest.mark.parametrize("name", [name for name in SAMPLES if re.search(f"2024|{TIME}", sample(name))])
def test_times(name):
    assert totals(sample(name), times=True, strict=True).times[0] == TIME


def test_times_of_day_run_on_past_midnight():
    text = "".join(f"{clock} IP {A} > {B}: ICMP echo\n" for clock in ("23:59:59.5", "00:00:01.0"))
    assert totals(text, times=True).times == [86399.5, 86401]


@pytest.mark.parametrize(
    ("name", "options", "label", "counts"),
    [
        ("combined", {"key": "path"}, "path", {"/a": 3}),
        ("combined", {"key": "url"}, "url", {"/a?x=1": 3}),
        ("combined", {"key": "agent"}, "agent", {'a \\"b\\" c': 1, "cut": 1}),
        ("combined", {"key": "method,status"}, "method,status", {"GET | 200": 3}),
        ("combined", {"key": "status", "key_type": "int"}, "status", {200: 3}),
        ("combined", {"key": "status", "nets": "192.0.2.0/24"}, "status", {"200": 2}),
        ("combined", {"key": "client", "weight": "bytes"}, "srcip", {A: 15, V6: 0}),
        ("combined", {"key": "srcip/24/32"}, "srcip/24/32", {"192.0.2.0": 2, "2001:db8::": 1}),
        ("combined", {"regex": r"\?(\w)="}, "group1", {"x": 3}),
        ("combined", {"regex": r"^(?P<key>\S+).* 200 (?P<count>\d+)"}, "key", {A: 15}),
        ("nginx json", {"key": "path"}, "path", {"/a": 1}),
        ("cloudfront", {"key": "path"}, "path", {"/a": 1}),
        ("haproxy", {"key": "path"}, "path", {"/a": 1}),
        ("haproxy", {"key": "srcport"}, "srcport", {443: 1, 9: 3}),
        ("haproxy", {"key_type": "text"}, "client", {V6: 1, A: 2, C: 1}),
        ("application balancer", {"key": "dstip"}, "dstip", {B: 1}),
        ("netfilter", {"key": "dstport"}, "dstport", {53: 1}),
        ("netfilter", {"key": "proto"}, "proto", {17: 1, 1: 1, 59: 1}),
        ("netfilter", {"key": "action"}, "action", {"BLOCK": 1}),
        ("tcpdump", {"protocols": "tcp"}, "dstip", {B: 1}),
        ("tcpdump -v", {"key_type": "text"}, "dst", {B: 1, V6: 1}),
        ("zeek", {"key": "dstport"}, "dstport", {80: 3, 5: 2}),
        ("zeek", {"key": "flow", "ports": 80}, "flow", {(A, 5, B, 80, 6): 3, (B, 80, A, 5, 6): 2}),
        ("zeek", {"key": "dstip"}, "dstip", {B: 3, A: 2, C: 1}),
        ("zeek", {"key": "dstip", "nets": f"dst:{A}"}, "dstip", {A: 2}),
        ("zeek", {"nets": f"dst:{B}"}, "responder", {B: 5}),
        ("zeek", {"key": "id.resp_h"}, "dstip", {B: 3, C: 1}),
        ("zeek", {"weight": "rows"}, "responder", {B: 1, C: 1}),
        ("wireshark", {"key": "protocol"}, "Protocol", {"TLSv1.3": 1, "ARP": 1}),
        ("wireshark", {"key": "7"}, "Info", {'two\nlines, "quoted"': 1, f"Who has {B}?": 1}),
        ("wireshark", {"key_type": "text"}, "Destination", {B: 1, "Broadcast": 1}),
        ("tshark with unquoted tunnels", {"key": "dstport"}, "dstport", {53: 1, 4789: 1}),
        ("nested json", {"key": "source.ip", "weight": "network.bytes"}, "srcip", {A: 90}),
        ("hubble", {"key": "dstport"}, "dstport", {80: 1, 53: 1}),
        ("cef", {"key": "msg"}, "msg", {"a b\\=c": 1}),
        ("pairs with bars", {"key": "rule"}, "rule", {"a b": 3}),
        ("conntrack", {"key": "proto"}, "proto", {6: 5}),
        ("ulogd", {"key": "proto"}, "proto", {6: 5}),
        ("conntrack", {"key": "dst#2"}, "dst#2", {C: 5}),
        ("sonicwall", {"key": "dstport", "protocols": "udp"}, "dstport", {53: 2, 5: 3}),
        ("juniper", {"key": "proto"}, "proto", {6: 5, 17: 1}),
        ("palo alto's export", {"where": "Threat/Content Type=start"}, "dstip", {B: 3}),
        ("endpoints", {}, "", {A: 2, V6: 1}),
        ("endpoints", {"key": "dstip/8/16"}, "dstip/8/16", {"192.0.0.0": 2, "2001::": 1}),
        ("endpoints", {"key": "dstport", "nets": "192.0.2.0/24"}, "dstport", {80: 1}),
        ("endpoints", {"key_type": "text"}, "key", {f"{A}:80": 1, A: 1, "[2001:DB8:0::7]:443": 1}),
    ],
)
def test_questions(name, options, label, counts):
    result = totals(sample(name), **options)
    assert (result.reader.label, dict(result.counts)) == (label, counts)


@pytest.mark.parametrize("name", ["dst_ip", "dstaddr", "Destination", "ip.dst", " DST IP ", "Dest. IP"])
def test_header_spellings(name):
    assert totals(f"note,src_ip,{name}\nx,{A},{B}\n").counts == {B: 1}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("key,count\n", {}, "no rows"),
        ("key,value\na,3\n", {}, "'value' may hold counts"),
        (f"    1   0.000000 {A} > {B} TCP 60\n", {}, "no known format"),
        ("city,year,people\nOslo,2020,5\n", {}, "'city', 'year', 'people'.*key="),
        ("city,year\nOslo,2020\n", {"key": "town"}, "no 'town'.*'city'"),
        (f"{A},60\n{A},1514\n", {}, 'weight="2".*weight="rows"'),
        (f"Jan 31 12:00:05 host sshd[1]: Failed password from {A}\n", {}, "regex="),
        ('[\n  {"ip": "x"},\n  {"ip": "y"}\n]\n', {}, "jq -c"),
        ('{"a": 1}\n', {"key": "b.c"}, "nothing could be read.*'a'"),
        ("Source,Destination\na.example,b.example\n", {}, "key="),
        (sample("wireshark"), {"protocols": "tcp"}, "no protocol"),
        (sample("combined"), {"key": "dstport"}, "no destination port"),
        (sample("combined"), {"regex": "nowhere"}, "3 no match"),
        (sample("combined"), {"regex": "("}, "bad regex"),
        (sample("combined"), {"format": "haproxy"}, "nothing could be read"),
        (sample("events"), {"times": True}, "no time"),
        (sample("events"), {"key_type": "int", "strict": True}, "line 3.*'007'.*key_type=.text"),
        (sample("events"), {"encoding": "klingon"}, "unknown encoding"),
        (b"PK\x03\x04\0\0", {}, "zip"),
        (bytes(range(256)), {}, "neither a capture nor text"),
    ],
)
def test_ambiguities_and_faults_are_named(text, options, message):
    with pytest.raises(SketchError, match=message):
        totals(text, **options)


def test_a_name_among_addresses_is_reported():
    result = totals(f"{A}\n" * 40_000 + "example.com\n")
    assert result.counts == {A: 40_000}
    assert result.report.skipped == {"not an IP address (--key-type text counts these)": 1}


def test_a_json_field_may_first_appear_late():
    assert totals('{"a": 1}\n' * 40_000 + '{"b": {"c": "x"}}\n', key="b.c").counts == {"x": 1}


def test_a_filter_that_passes_nothing_is_no_error():
    result = totals(sample("combined"), nets="10.0.0.0/8")
    assert (result.counts, result.report.skipped) == ({}, {"filtered out": 3})


def test_log_lines_in_a_cell_do_not_make_a_log():
    assert totals(f"dst_ip\tnote\n{B}\t{A} - - {CLF} 10\n").counts == {B: 1}


def test_only_misfit_rows_are_comments():
    result = totals(f"# made today\nnote,dst_ip\n#N/A,{A}\n# a comment\nx,{B}\n")
    assert (result.counts, result.report.records) == ({A: 1, B: 1}, 2)


def test_an_assumed_reading_is_stated():
    assert "column 1 as ip.src, 2 as ip.dst, 3 as frame.len" in totals(f"{A},{B},60\n").report.warnings[0]
