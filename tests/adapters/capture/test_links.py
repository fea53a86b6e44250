"""Every link type and encapsulation, on synthetic frames."""

import shutil
import subprocess
from struct import pack

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError
from sketchcs.adapters.capture.framing import FRAME
from sketchcs.adapters.capture.packets import Packets
from support import capture_builders as build
from support.capture_builders import MACS, ethernet, ethertype, events, ip, keys, pcap, tcp, udp

V4, V6 = ip(), ip("2001:db8::1", "2001:db8::7")
DESTINATIONS = ["198.51.100.7", "2001:db8::7"]
LABEL, LAST_LABEL = pack(">I", 100 << 12 | 64), pack(">I", 200 << 12 | 0x140)


def snap(p):
    return b"\xaa\xaa\x03\0\0\0" + ethertype(p) + p


def ppp(p):
    return (b"\0\x21" if p is V4 else b"\0\x57") + p


def pppoe(p):
    return pack(">BBHH", 0x11, 0, 1, len(ppp(p))) + ppp(p)


def wifi(p, kind=0x08, flags=1, extra=b""):
    return bytes([kind, flags, 0, 0]) + MACS + MACS[:6] + b"\0\0" + extra + snap(p)


def family(p, ipv6):
    return 2 if p is V4 else ipv6


def nflog(p, order):
    attributes = pack(order + "HH", 7, 10) + b"ab\0\0" + pack(order + "HH", 4 + len(p), 9) + build.padded(p)
    return bytes([family(p, 10), 0, 0, 0]) + attributes


def aggregate(p):
    return b"\x80\0" + MACS + pack(">H", len(snap(p)))


FRAMINGS = {
    "ethernet": (1, ethernet),
    "vlan": (1, lambda p: MACS + b"\x88\xa8\0\1\x91\0\0\2\x81\0\0\3" + ethertype(p) + p),
    "mpls": (1, lambda p: MACS + b"\x88\x47" + LABEL + LAST_LABEL + p),
    "pseudowire": (1, lambda p: MACS + b"\x88\x47" + LAST_LABEL + bytes(4) + b"\0\0\x0c" + ethernet(p)[3:]),
    "pppoe": (1, lambda p: MACS + b"\x88\x64" + pppoe(p)),
    "snap": (1, lambda p: MACS + pack(">H", len(snap(p))) + snap(p)),
    "backbone bridge": (1, lambda p: MACS + b"\x88\xe7\0\0\0\1" + ethernet(p)),
    "vn-tag": (1, lambda p: MACS + b"\x89\x26" + bytes(4) + ethertype(p) + p),
    "e-tag": (1, lambda p: MACS + b"\x89\x3f" + bytes(6) + ethertype(p) + p),
    "null": (0, lambda p: pack("<I", family(p, 30)) + p),
    "null big-endian": (0, lambda p: pack(">I", family(p, 28)) + p),
    "openbsd loopback": (108, lambda p: pack(">I", family(p, 24)) + p),
    "openbsd enc": (109, lambda p: pack("<III", family(p, 24), 1, 0) + p),
    "pflog": (117, lambda p: bytes([61, family(p, 24)]) + bytes(62) + p),
    "ppp": (9, ppp),
    "ppp framed": (9, lambda p: b"\xff\x03" + ppp(p)),
    "ppp short protocol": (9, lambda p: ppp(p)[1:]),
    "ppp mpls": (9, lambda p: b"\xff\x03\x02\x81" + LAST_LABEL + p),
    "ppp hdlc": (50, lambda p: b"\xff\x03" + ppp(p)),
    "ppp hdlc from cisco": (50, lambda p: b"\x0f\0" + ethertype(p) + p),
    "ppp with direction": (204, lambda p: b"\1\xff\x03" + ppp(p)),
    "bare pppoe": (51, pppoe),
    "cisco hdlc": (104, lambda p: b"\x0f\0" + ethertype(p) + p),
    "fddi": (10, lambda p: b"\x50" + MACS + snap(p)),
    "atm llc": (100, snap),
    "raw": (101, bytes),
    "bare mpls": (219, lambda p: LAST_LABEL + p),
    "sll": (113, lambda p: pack(">HHH8x", 0, 1, 6) + ethertype(p) + p),
    "sll vlan": (113, lambda p: pack(">HHH8x", 0, 1, 6) + b"\x81\0\0\1" + ethertype(p) + p),
    "sll2": (276, lambda p: ethertype(p) + pack(">xxIHBB8x", 1, 1, 0, 6) + p),
    "nflog": (239, lambda p: nflog(p, "<")),
    "nflog big-endian": (239, lambda p: nflog(p, ">")),
    "wifi": (105, wifi),
    "wifi four addresses": (105, lambda p: wifi(p, 0x88, 3, MACS[:6] + bytes(2))),
    "wifi ht control": (105, lambda p: wifi(p, 0x88, 0x81, bytes(6))),
    "wifi aggregate": (105, lambda p: wifi(p, 0x88, 1, aggregate(p))),
    "radiotap": (127, lambda p: pack("<xxHI", 8, 0) + wifi(p)),
    "radiotap padded": (
        127,
        lambda p: pack("<xxHII12xB", 25, 1 << 31 | 3, 0, 32) + wifi(p, 0x88, 1, bytes(4)),
    ),
    "prism": (119, lambda p: pack("<II136x", 0x44, 144) + wifi(p)),
    "avs": (163, lambda p: pack(">II56x", 0x80211001, 64) + wifi(p)),
    "ppi": (192, lambda p: pack("<xxHI", 8, 105) + wifi(p)),
    "pktap": (258, lambda p: pack("<III96x", 108, 1, 1) + ethernet(p)),
}
FRAMES = [(link, wrap(packet)) for link, wrap in FRAMINGS.values() for packet in (V4, V6)]


def dissect(link, frame, following=b""):
    """The frame ends the array, unless `following` is given, so bounds checks see any overrun."""
    packets = Packets(1, {"src", "dst", "sport", "dport", "proto"})
    frames = np.array([(0, len(frame), link, 60, 0)], FRAME)
    packets.add(np.frombuffer(bytearray(frame + following), np.uint8), frames)
    assert packets.filled + packets.skipped.total() == 1
    return [column.tolist() for column in packets.records().columns.values()]


@pytest.mark.parametrize("name", FRAMINGS)
def test_finds_the_ip_header(name):
    link, wrap = FRAMINGS[name]
    found, _ = events(pcap([wrap(V4), wrap(V6)], link), key="flow")
    assert found == [
        (("192.0.2.1", "198.51.100.7", 1000, 53, 17), 1, len(wrap(V4))),
        (("2001:db8::1", "2001:db8::7", 1000, 53, 17), 1, len(wrap(V6))),
    ]


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_synthetic_frames_alike():
    # tshark reads NFLOG in the file's byte order alone, and has no reader for link type 219.
    names = [name for name in FRAMINGS if name not in ("nflog big-endian", "bare mpls")]
    blocks = [build.section(), *(build.interface(FRAMINGS[name][0]) for name in names)]
    for number, name in enumerate(names):
        blocks += [build.packet_block(FRAMINGS[name][1](packet), number=number) for packet in (V4, V6)]
    command = ["tshark", "-n", "-r", "-", "-T", "fields", "-e", "ip.dst", "-e", "ipv6.dst"]
    lines = subprocess.run(
        command, input=b"".join(blocks), capture_output=True, check=True
    ).stdout.splitlines()
    seen = {
        name: [line.decode().strip() for line in lines[2 * i : 2 * i + 2]] for i, name in enumerate(names)
    }
    assert seen == dict.fromkeys(names, DESTINATIONS)
    assert keys(b"".join(blocks)) == DESTINATIONS * len(names)


@pytest.mark.parametrize("name", FRAMINGS)
def test_a_cut_frame_has_a_key_exactly_when_its_addresses_are_whole(name):
    link, wrap = FRAMINGS[name]
    for packet in (V4, V6):
        frame = wrap(packet)
        addresses_end = frame.index(packet) + len(packet) - len(udp())
        for length in range(len(frame)):
            assert bool(dissect(link, frame[:length])[0]) == (length >= addresses_end)


@given(st.sampled_from(FRAMES), st.dictionaries(st.integers(0, 60), st.integers(0, 255)), st.integers(0, 200))
def test_a_corrupt_frame_is_never_read_past_its_end(sample, changes, length):
    link, frame = sample
    corrupt = bytes(changes.get(at, byte) for at, byte in enumerate(frame))[:length]
    assert dissect(link, corrupt) == dissect(link, corrupt, following=V4 * 9)


def test_any_depth_of_tags():
    frame = MACS + b"\x81\0\0\1" * 5000 + b"\x88\x47" + LABEL * 5000 + LAST_LABEL + V4
    assert keys(pcap([frame])) == DESTINATIONS[:1]


def test_skipped_packets_are_counted_by_reason():
    frames = [ethernet(V4), MACS + b"\x08\x06" + bytes(28), ethernet(V4)[:30], ethernet(b"\x41" + V4[1:])]
    assert events(pcap(frames))[1].skipped == {
        "not IP": 1,
        "cut off before the addresses": 1,
        "malformed IP header": 1,
    }
    assert events(pcap([wifi(V4, flags=0x41)], 105))[1].skipped == {"encrypted Wi-Fi": 1}


def test_an_unsupported_link_type_is_named():
    with pytest.raises(SketchError, match=r"unsupported link type 107 \(Frame Relay\)"):
        events(pcap([V4], 107))
    head = build.section() + build.interface(101) + build.interface(999)
    found, report = events(head + build.packet_block(V4) + build.packet_block(V4, number=1))
    assert len(found) == 1
    assert report.skipped == {"unsupported link type 999": 1}
    assert "link type 999" in report.warnings[0]


def test_ports_lie_behind_options_and_extensions_but_not_in_later_fragments():
    def ipv6(proto, body):
        return ip("::1", "::2", proto, body)

    packets = [
        ip(proto=6, body=tcp(dport=1), options=b"\1" * 8),
        ip(body=udp(dport=2), fragment=0x2000),
        ip(body=udp(dport=99), fragment=185),
        ip(proto=1, body=udp(dport=99)),
        ip(body=b"") + udp(dport=99),  # link padding
        ipv6(
            0, bytes([43, 1]) + bytes(14) + bytes([44, 0]) + bytes(6) + pack(">BxHI", 6, 1, 7) + tcp(dport=3)
        ),
        ipv6(44, pack(">BxHI", 17, 185 << 3, 7) + udp(dport=99)),
        ipv6(60, b""),
    ]
    capture = pcap(packets, 101)
    assert keys(capture, key="dstport") == [1, 2, 3]
    assert keys(capture, key="proto") == [6, 17, 17, 1, 17, 6, 17]
    assert events(capture, key="dstport")[1].skipped == {"no port": 5}
