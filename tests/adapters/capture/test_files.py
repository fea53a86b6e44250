"""pcap and pcapng framing, against the slow reader and the public captures."""

import io
import json
import os
from contextlib import suppress
from struct import pack

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sketchcs import SketchError
from sketchcs.adapters import read
from sketchcs.adapters.capture import framing
from sketchcs.adapters.capture import reader as capture_reader
from support import capture_builders as build
from support import naive_capture as naive
from support.capture_builders import (
    Trickle,
    ethernet,
    events,
    interface,
    ip,
    keys,
    packet_block,
    pcap,
    section,
)

FRAME = ethernet(ip())
ORDERS = st.sampled_from("<>")
BYTE_CHANGES = st.dictionaries(
    st.integers(0, 400), st.sampled_from([0, 1, 2, 3, 4, 6, 12, 44, 96, 255]), max_size=3
)


@st.composite
def frames(draw):
    addresses = st.ip_addresses(v=draw(st.sampled_from([4, 4, 6]))).map(lambda a: str(a).partition("%")[0])
    body = draw(st.sampled_from([b"", bytes([17, 0]) + bytes(6)])) + draw(st.binary(max_size=12))
    packet = ip(draw(addresses), draw(addresses), draw(st.sampled_from([6, 17, 1, 0, 44])), body)
    tags = b"\x81\0\0\5" * draw(st.integers(0, 2))
    kind = draw(st.sampled_from([build.ethertype(packet)] * 3 + [b"\x08\x06", b"\x88\x47\0\0\0\0\0\0\1\0"]))
    return (build.MACS + tags + kind + packet)[: draw(st.integers(1, 40) | st.just(200) | st.just(200))]


@st.composite
def sections(draw):
    order = draw(ORDERS)
    blocks = [section(order), interface(1, order, snaplen=draw(st.sampled_from([0, 37])))]
    for frame in draw(st.lists(frames(), max_size=4)):
        choices = [
            packet_block(frame, order),
            build.block(3, pack(order + "I", len(frame)) + frame, order),
            build.block(2, pack(order + "HH8xII", 0, 9, len(frame), 1500) + frame, order),
            build.block(0xBAD, frame, order),
        ]
        blocks.append(draw(st.sampled_from(choices)))
    return b"".join(blocks)


CAPTURES = st.builds(pcap, st.lists(frames(), max_size=6), order=ORDERS) | st.builds(
    b"".join, st.lists(sections(), min_size=1, max_size=3)
)


def agrees_with_the_slow_reader(data, step, key):
    listed, ending = (naive.pcapng_frames if data[0] == 10 else naive.pcap_frames)(data)
    assume(all(link == 1 for link, _, _ in listed))
    expected = []
    for link, frame, wire in listed:
        src, dst, sport, dport, proto = naive.fields(link, frame) or [None] * 5
        flow = None if proto is None else (src, dst, sport or 0, dport or 0, proto)
        if (value := {"dstip": dst, "srcip": src, "flow": flow}[key]) is not None:
            expected.append((value, 1, wire))
    reader, found, seen = read(Trickle(data, step), key=key), [], naive.DAMAGED
    with suppress(SketchError):
        for batch in reader:
            found += build.events_of(batch, reader.keys)
        seen = naive.CUT if reader.report.warnings else naive.WHOLE
    assert (found, reader.report.records, seen) == (expected, len(listed), ending)


KEYS = st.sampled_from(["dstip", "srcip", "flow"])


@given(CAPTURES, st.sampled_from([1, 7, 64, 10**6]), KEYS)
def test_sound_captures_at_any_chunk_size(data, step, key):
    agrees_with_the_slow_reader(data, step, key)


@settings(max_examples=300)
@given(CAPTURES, BYTE_CHANGES, st.integers(24, 900), st.sampled_from([29, 10**6]), KEYS)
def test_corrupted_and_truncated_captures(data, changes, length, step, key):
    corrupt = data[:24] + bytes(changes.get(at, byte) for at, byte in enumerate(data[24:length]))
    agrees_with_the_slow_reader(corrupt, step, key)


@pytest.mark.parametrize("data", [pcap([FRAME] * 2), section() + interface() + packet_block(FRAME) * 2])
def test_every_chunk_boundary_and_every_cut(data):
    for at in range(1, len(data)):
        assert keys(Trickle(data, at)) == ["198.51.100.7"] * 2
        if at < 24:
            with pytest.raises(SketchError):
                read(io.BytesIO(data[:at]), format="pcap")
            continue
        listed, ending = (naive.pcapng_frames if data[0] == 10 else naive.pcap_frames)(data[:at])
        found, report = events(data[:at])
        assert (len(found), len(report.warnings)) == (len(listed), ending == naive.CUT)


def test_many_batches_with_ipv6_arriving_late(monkeypatch):
    for module in (framing, capture_reader):
        monkeypatch.setattr(module, "FRAMES_PER_SCAN", 8)
    monkeypatch.setattr(capture_reader, "BATCH_PACKETS", 32)
    expected = [f"2001:db8::{i:x}" if i % 75 == 74 else f"10.0.0.{i}" for i in range(250)]
    batches = list(read(io.BytesIO(pcap([ethernet(ip(key, key)) for key in expected]))))
    assert {batch.keys.ndim for batch in batches} == {1, 2}
    assert [key for batch in batches for key in build.keys_of(batch, "ip")] == expected


def times(data):
    return [time for batch in read(io.BytesIO(data), times=True) for time in batch.times.tolist()]


@pytest.mark.parametrize("order", "<>")
def test_times(order):
    for magic, half in ((0xA1B2C3D4, 500_000), (0xA1B23C4D, 500_000_000), (0xA1B2CD34, 500_000)):
        assert times(pcap([FRAME] * 2, order=order, magic=magic, fraction=half)) == [1000.5, 1001.5]
    clocks = [[], [(2, b"eth0x"), (9, b"\x09")], [(9, b"\x8a"), (14, pack(order + "q", -100))]]
    data = section(order) + b"".join(interface(1, order, options=options) for options in clocks)
    for number, ticks in enumerate([1_700_000_000_250_000, 1_700_000_040 * 10**9, 1024 * 500 + 256]):
        data += packet_block(FRAME, order, number, ticks)
    data += build.block(3, pack(order + "I", len(FRAME)) + FRAME, order)
    assert times(data) == [1_700_000_000.25, 1_700_000_040, 400.25, 400.25]


def test_joined_files_may_differ_in_byte_order_and_link_type():
    assert len(keys(pcap([FRAME]) + pcap([ip()], 101) + pcap([FRAME], order=">"))) == 3


def test_records_as_long_as_the_limits_are_read():
    assert len(keys(pcap([FRAME.ljust(1 << 20), FRAME], snaplen=1 << 20))) == 2
    longest = build.block(0xBAD, bytes((16 << 20) - 12))
    assert len(keys(section() + interface() + longest + packet_block(FRAME))) == 1


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (pcap([FRAME]) + pack("<4I", 0, 0, (1 << 20) + 1, 60), "byte 82: a packet claims 1,048,577 bytes"),
        (section() + pack("<3I", 6, (16 << 20) + 4, 0), "the limit is 16,777,216"),
        (section() + interface(options=[(9, b"\x7f")]), "clock"),
        (pcap([FRAME]), "length 0. 1 whole packets"),
    ],
)
def test_damage_is_refused_without_reading_on(head, message):
    file = io.BytesIO(head + bytes(8 << 20))
    with pytest.raises(SketchError, match=message):
        events(file)
    assert file.tell() < 2 << 20


def test_strict_refuses_a_cut_capture():
    with pytest.raises(SketchError, match="cut off"):
        events(pcap([FRAME])[:-1], strict=True)


@pytest.mark.parametrize("options", [{"key": "path"}, {"weight": "n"}, {"regex": "x"}, {"format": "nope"}])
def test_options_that_do_not_fit_a_capture_are_refused(options):
    with pytest.raises(SketchError, match=next(iter(options))):
        read(io.BytesIO(pcap([FRAME])), **options)


def next_keys(batches):
    return next(build.keys_of(batch, "ip") for batch in batches if len(batch.keys))


def test_a_live_pipe_gives_packets_as_they_arrive():
    first, second = pcap([FRAME]), pcap([ethernet(ip(dst="10.0.0.2"))])[24:]
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        os.write(writing, first + second[:20])
        batches = iter(read(pipe))
        assert next_keys(batches) == ["198.51.100.7"]
        assert len(next(batches).keys) == 0
        os.write(writing, second[20:])
        assert next_keys(batches) == ["10.0.0.2"]
        os.close(writing)
        assert sum(len(batch.keys) for batch in batches) == 0


def test_following_a_capture_through_rotation(tmp_path):
    path = tmp_path / "live.pcap"
    path.write_bytes(pcap([FRAME] * 2)[:-5])
    batches = iter(read(path, follow=True))
    assert next_keys(batches) == ["198.51.100.7"]
    path.rename(tmp_path / "old.pcap")
    path.write_bytes(pcap([ip(dst="10.0.0.2")], 101, ">"))
    assert next_keys(batches) == ["10.0.0.2"]
    batches.close()


def test_public_captures(shared_data):
    answers = json.loads((shared_data / "expected.json").read_text())
    expected = {name: answer for name, answer in answers.items() if name.startswith("captures/")}
    assert len(expected) == len(list((shared_data / "captures").iterdir()))
    expected |= {name: answer["as_capture"] for name, answer in answers.items() if "udp_port" in answer}
    for name, answer in expected.items():
        found = build.summary(shared_data / name)
        assert found == {field: answer[field] for field in found}, name
