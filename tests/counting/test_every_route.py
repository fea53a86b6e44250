"""A key and a filter mean the same for every input. The kernel's route is in tests/live."""

import io
import warnings

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sketchcs import SketchError, count, query, top
from sketchcs.counting.pipeline import count_windows
from sketchcs.counting.question import Question
from support.capture_builders import ethernet, ip, pcap, tcp, udp
from support.commands import Sample, write
from support.drawn_filters import KEYS, filters
from support.flow_builders import capture_of, flow_sample, sampled_header, sflow, v5
from support.traffic import amounts, mixed_packets, tally

PACKETS = mixed_packets()
CAPTURE = pcap([packet.frame for packet in PACKETS])
COLUMNS = "src_ip,dst_ip,proto,src_port,dst_port,tcp_flags,ip.len"
ROWS = [(p.src, p.dst, p.proto, p.sport, p.dport, p.flags, p.length, p.size) for p in PACKETS]
TABLE = "\n".join(
    [f"{COLUMNS},bytes", *(",".join("" if n is None else str(n) for n in row) for row in ROWS)]
).encode()
SFLOW = capture_of(
    *(sflow(flow_sample(sampled_header(p.frame, p.size)), sequence=n) for n, p in enumerate(PACKETS))
)
SMALL = {"capacity": 1000}


def listed(*inputs, **options):
    inputs = (io.BytesIO(each) if isinstance(each, bytes) else each for each in inputs)
    answer = top(*inputs, n=0, **SMALL, **options)
    assert answer.exact
    return amounts(answer.to_dict())


@pytest.fixture(scope="module")
def routes():
    return {
        "table": (TABLE, {}),
        "sFlow": (SFLOW, {"format": "flows"}),
        "sketch of fields": (count(io.BytesIO(CAPTURE), key="flow,tcpflags,length,fragment", **SMALL), {}),
        "sketch of text": (count(io.BytesIO(TABLE), key=COLUMNS, key_bytes=80, **SMALL), {}),
    }


@settings(max_examples=70)
@given(st.sampled_from(KEYS), filters())
@example("srcip", ({"where": "dstport=https"}, lambda p: p.dport == 443))
def test_every_route_gives_the_same_answer(routes, key, drawn):
    options, passes = drawn
    assert listed(CAPTURE, key="srcip", **options) == tally(filter(passes, PACKETS), lambda p: p.src)
    expected = listed(CAPTURE, key=key, **options)
    for name, (source, more) in routes.items():
        assert listed(source, key=key, **options, **more) == expected, name


def test_a_port_is_a_port_under_its_columns_own_name(routes):
    expected = listed(CAPTURE, key="srcip", where="dstport=443")
    for source in (TABLE, routes["sketch of text"][0]):
        assert listed(source, key="srcip", where="dst_port=https") == expected


def test_a_saved_sketch_of_text_keeps_a_field_that_only_looks_like_a_protocol():
    log = b'proto,path\nHTTP/1.1,/a\nHTTP/2,/a\nHTTP/2,"/b,""c"\n'
    saved = count(io.BytesIO(log), key="proto,path", **SMALL)
    for source in (log, saved):
        assert listed(source, key="path", where="proto=HTTP/2").keys() == {"/a", '/b,"c'}


def test_flags_lengths_and_fragments_are_spelled_as_documented():
    six = "2001:db8::1", "2001:db8::2"
    more_follow, later = b"\x11\0\0\x01\0\0\0\1", b"\x11\0\0\x48\0\0\0\1"
    packets = [ip(proto=6, body=tcp()), ip(fragment=0x2000), ip(fragment=9), ip(fragment=0x4000)]
    packets += [ip(*six, 44, more_follow + udp()), ip(*six, 44, later + udp()), ip(*six, 59, b"")]
    capture = pcap([ethernet(packet) + bytes(6) for packet in packets])  # padding is no part of the length

    def counts(key, **options):
        return {name: both[0] for name, both in listed(capture, key=key, **options).items()}

    assert counts("tcpflags") == {"A": 1}
    assert counts("length") == {"40": 2, "28": 3, "56": 2}
    assert counts("fragment") == {"none": 3, "first": 2, "later": 2}
    assert counts("length", where="fragment!=none") == {"28": 2, "56": 2}
    assert counts("fragment,length", where="length>50") == {
        "length=56 fragment=first": 1,
        "length=56 fragment=later": 1,
    }
    assert counts("dstport,tcpflags") == {"* > *:80 tcpflags=A": 1}
    whole = counts("flow,tcpflags,length,fragment")
    assert len(whole) == 7 and "udp 192.0.2.1:0 > 198.51.100.7:0 length=28 fragment=later" in whole
    for key in (
        "tcpflags",
        "fragment",
        "fragment,length",
        "dstport,tcpflags",
        "flow,tcpflags,length,fragment",
    ):
        found = query(io.BytesIO(capture), *counts(key), key=key, **SMALL)
        assert {row.key: row.count for row in found.rows} == counts(key)


def test_a_tables_own_length_column_keeps_its_meaning():
    table = b"Source,Destination,Length\n10.0.0.1,10.0.0.2,60\n10.0.0.1,10.0.0.2,90\n"
    found = top(io.BytesIO(table), key="Destination,length", where="length>70", **SMALL).to_dict()
    assert (found["key"], [row["key"] for row in found["top"]]) == ("Destination,Length", ["10.0.0.2 | 90"])


def test_an_input_that_lacks_a_field_says_so():
    exports = capture_of(v5([("10.0.0.1", "10.0.0.2", 1, 2, 17, 5, 500)]))
    with pytest.warns(UserWarning, match="has the packet length to filter by"):
        assert listed(exports, format="flows", where="length=100") == {}
    assert list(listed(exports, format="flows", key="flow,length")) == ["udp 10.0.0.1:1 > 10.0.0.2:2"]
    with pytest.raises(SketchError, match="save by flow,length"):
        top(count(io.BytesIO(CAPTURE), key="flow", **SMALL), key="length")
    with pytest.raises(SketchError, match="no 'fragment'"):
        listed(TABLE, key="fragment")


class ReadOnce(io.RawIOBase):
    def __init__(self, content):
        self._stream = io.BytesIO(content)

    def readinto(self, buffer):
        return self._stream.readinto(buffer)


@pytest.mark.parametrize("name", ["capture", "table", "sFlow", "sketch of fields", "sketch of text"])
def test_one_pass_fills_several_sketches(routes, name, monkeypatch):
    monkeypatch.setattr("sketchcs.adapters.text.stream.CHUNK_BYTES", 999)
    monkeypatch.setattr("sketchcs.adapters.text.reader.HEAD_BYTES", 2000)
    source, more = routes.get(name, (CAPTURE, {}))
    asked = [
        {"key": "ip"},
        {"key": "dstport", "protocols": "udp"},
        {"key": "flow"},
        {"key": "length", "nets": "10.0.0.0/8"},
    ]

    def fresh():
        return ReadOnce(source) if isinstance(source, bytes) else source

    together = count_windows([fresh()], [Question.of(options | more | SMALL) for options in asked])
    for window, options in zip(together, asked, strict=True):
        assert (
            window.sketch.total
            and window.sketch.to_bytes() == count(fresh(), **options, **more, **SMALL).to_bytes()
        )


def test_damage_reaches_every_sketch_of_a_pass(tmp_path):
    good, bad = Sample(tmp_path / "a.pcap").path, tmp_path / "b.pcap"
    bad.write_bytes(CAPTURE + b"\xff" * 99)
    questions = [Question.of({"key": key, "skip_damaged": True, **SMALL}) for key in ("srcip", "proto")]
    with warnings.catch_warnings(action="ignore"):
        windows = count_windows([good, bad, write(tmp_path / "empty", "")], questions)
    assert [(window.sketch.total, len(window.reading.warnings)) for window in windows] == [(3400, 1)] * 2
