"""Packets inside tunnels and behind switch headers, and what a capture says of itself."""

from struct import pack

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.adapters import caveats
from sketchcs.adapters.capture.framing import FRAME
from sketchcs.adapters.capture.tunnels import Tunnels
from support.capture_builders import (
    MACS,
    block,
    ethernet,
    events,
    fragments,
    interface,
    ip,
    padded,
    pcap,
    section,
    udp,
)
from support.flow_builders import v5

INSIDE, OUTSIDE = "198.51.100.7", "203.0.113.9"
PACKET = ip(dst=INSIDE, body=udp(payload=bytes(100)))
FRAME_INSIDE = ethernet(PACKET)
# name: (protocol, the bytes before what is carried, what is carried); a number is a UDP port
TUNNELS = {
    "GRE": (47, pack(">HH", 0, 0x0800), PACKET),
    "GRE with every field": (47, pack(">HH12x", 0xB000, 0x6558), FRAME_INSIDE),
    "ERSPAN I": (47, pack(">HH", 0, 0x88BE), FRAME_INSIDE),
    "ERSPAN II": (47, pack(">HH4xH6x", 0x1000, 0x88BE, 0x1000), FRAME_INSIDE),
    "ERSPAN III": (47, pack(">HH4xH8xH8x", 0x1000, 0x22EB, 0x2000, 1), FRAME_INSIDE),
    "ERSPAN III of IP": (47, pack(">HHH8xH", 0, 0x22EB, 0x2000, 2 << 10), PACKET),
    "VXLAN": (4789, b"\x08" + bytes(7), FRAME_INSIDE),
    "Geneve": (6081, pack(">BxH4x8x", 2, 0x6558), FRAME_INSIDE),
    "TZSP": (37008, bytes([1, 0, 0, 1, 0, 10, 2, 1, 1, 1]), FRAME_INSIDE),
    "IP in IP": (4, b"", PACKET),
}


def payload(name, carried=None):
    number, header, usual = TUNNELS[name]
    body = header + (carried or usual)
    return (number, body) if number < 256 else (17, udp(5, number, body))


def tunnelled(name, carried=None, ends=("192.0.2.1", OUTSIDE)):
    return ethernet(ip(*ends, *payload(name, carried)))


@pytest.mark.parametrize("name", TUNNELS)
@pytest.mark.parametrize("ends", [("192.0.2.1", OUTSIDE), ("::1", "::2")])
def test_the_packet_inside_counts_by_its_own_length(name, ends):
    capture = pcap([tunnelled(name, ends=ends) + b"FCS!", FRAME_INSIDE], snaplen=130)
    sizes = [len(TUNNELS[name][2]), len(FRAME_INSIDE)]
    found, report = events(capture, inner=True)
    assert (found, report.warnings) == ([(INSIDE, 1, size) for size in sizes], [])
    assert events(capture)[0][0][0] == ends[1]


def test_tunnels_nest_and_mirrors_truncate():
    nested, cut = tunnelled("ERSPAN II", tunnelled("VXLAN")), tunnelled("ERSPAN II", FRAME_INSIDE[:60])
    arp = tunnelled("TZSP", MACS + b"\x08\x06" + bytes(28))
    found, report = events(pcap([nested, cut, arp]), inner=True)
    assert (found, report.skipped) == ([(INSIDE, 1, len(FRAME_INSIDE))] * 2, {"not IP": 1})


@pytest.mark.parametrize("name", ["TZSP", "ERSPAN II"])
@pytest.mark.parametrize("ends", [("192.0.2.1", OUTSIDE), ("::1", "::2")])
def test_a_fragmented_tunnel_packet_counts_once(name, ends):
    found, report = events(pcap(fragments(*ends, *payload(name), 96), 101), inner=True)
    assert (found, report.skipped.total()) == ([(INSIDE, 1, len(FRAME_INSIDE))], 1)


@given(
    st.sampled_from(list(TUNNELS)),
    st.integers(0, 120),
    st.dictionaries(st.integers(12, 80), st.integers(0, 255)),
)
def test_a_damaged_tunnel_stays_within_its_frame(name, length, changes):
    damaged = bytearray(changes.get(at, byte) for at, byte in enumerate(tunnelled(name)[:length]))
    frames = np.array([(0, length, 1, length, 0)], FRAME)
    Tunnels().unwrap(np.frombuffer(damaged, np.uint8), frames)
    assert 0 <= frames["start"][0] <= frames["end"][0] <= length


@pytest.mark.parametrize("name", ["GRE", "ERSPAN II", "VXLAN", "Geneve", "TZSP"])
def test_a_feed_gets_a_hint(name):
    (hint,) = events(pcap([tunnelled(name)] * 19 + [FRAME_INSIDE]))[1].warnings
    assert name.split()[0] in hint and "inner=True" in hint
    assert events(pcap([tunnelled(name), FRAME_INSIDE] * 10))[1].warnings == []


def test_flow_exports_get_a_hint():
    (hint,) = events(pcap([ethernet(ip(body=udp(5, 2055, v5([]))))]))[1].warnings
    assert 'format="flows"' in hint


@pytest.mark.parametrize(
    "header",
    [
        pack(">HHH8x", 0xD28B, 1, 0x10),
        pack(">HHH6x", 0xD28B, 1, 0x120),
        pack(">HH", 0x8903, 0x60) + MACS,
        pack(">HBBI", 0x8909, 1, 1, 5),
        pack(">HBxI8x", 0x88E5, 0x20, 1),
        pack(">HBxIHH", 0x88E5, 0, 1, 0x8100, 10),
    ],
    ids=["arista", "arista in 48 bits", "fabricpath", "cisco metadata", "macsec", "macsec without a channel"],
)
def test_switch_headers(header):
    frame = MACS + header + b"\x08\x00" + PACKET
    assert events(pcap([frame]))[0] == [(INSIDE, 1, len(frame))]


def test_encrypted_macsec_is_named():
    assert events(pcap([MACS + pack(">HBxI8x", 0x88E5, 0x2C, 1) + PACKET]))[1].skipped == {
        "encrypted MACsec": 1
    }


@pytest.mark.parametrize("mesh_control", [b"", bytes(6), b"\2" + bytes(17)])
def test_wifi_mesh(mesh_control):
    frame = b"\x88\x03" + bytes(28) + b"\0\1" + mesh_control + b"\xaa\xaa\3\0\0\0\x08\x00" + PACKET
    assert events(pcap([frame], 105))[0] == [(INSIDE, 1, len(frame))]


@pytest.mark.parametrize("order", "<>")
def test_pcapng_drops(order):
    def statistics(number, **drops):
        codes = {"interface": 5, "system": 7}
        options = b"".join(pack(order + "HHQ", codes[name], 8, count) for name, count in drops.items())
        return block(5, pack(order + "I8x", number) + options, order)

    def dropped(*blocks):
        return events(section(order) + interface(order=order) * 2 + b"".join(blocks))[1].caveats

    sizes = pack(order + "12xII", len(FRAME_INSIDE), len(FRAME_INSIDE))
    packet = block(6, sizes + padded(FRAME_INSIDE) + pack(order + "HH4xHHQ", 2, 4, 4, 8, 6), order)
    totals = statistics(0, interface=5), statistics(0, interface=8, system=2), statistics(1, system=1)
    assert dropped(packet, packet) == {caveats.CAPTURE_DROPS: 12}
    assert dropped(packet, *totals) == {caveats.CAPTURE_DROPS: 11}
    assert dropped(statistics(0, interface=2**64 - 1)) == {}
