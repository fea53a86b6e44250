"""Network keys and filters, against `ipaddress`."""

import io
from ipaddress import ip_address, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import SketchError
from sketchcs.adapters import read
from sketchcs.keys.notation import format_flow
from sketchcs.keys.schema import KeySchema
from support.capture_builders import events, ip, keys, pcap, tcp, udp

CAPTURE = pcap(
    [
        ip("10.0.0.1", "10.1.2.3", 6, tcp(5000, 443)),
        ip("10.1.2.3", "192.0.2.9", 17, udp(53, 8080)),
        ip("2001:db8::1", "2001:db8:1:2::3", 1),
    ],
    101,
)
ADDRESSES = st.integers(0, 2**32 - 1).map(ip_address) | st.integers(2**64, 2**128 - 1).map(ip_address)


def capture_to(addresses):
    return pcap([ip(address, address) for address in addresses], 101)


@given(st.lists(ADDRESSES, max_size=5), st.integers(0, 32), st.integers(0, 128))
def test_prefixes(addresses, ipv4, ipv6):
    networks = [ip_network((a, ipv4 if a.version == 4 else ipv6), strict=False) for a in addresses]
    found = keys(capture_to(addresses), key=f"dstip/{ipv4}/{ipv6}")
    assert found == [str(network.network_address) for network in networks]


@given(st.lists(ADDRESSES, min_size=1, max_size=5), ADDRESSES, st.integers(0, 128), st.booleans())
def test_network_filter(addresses, other, length, present):
    base = addresses[0] if present else other
    network = ip_network((base, min(length, base.max_prefixlen)), strict=False)
    assert keys(capture_to(addresses), nets=str(network)) == [str(a) for a in addresses if a in network]


@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        ({"nets": "10.1.0.0/16"}, [6, 17]),
        ({"nets": "src:10.1.0.0/16"}, [17]),
        ({"nets": ["dst:10.1.2.3", "::/0"]}, [6, 1]),
        ({"ports": 53}, [17]),
        ({"ports": "dst:0-1023"}, [6]),
        ({"ports": "443,8000-8080", "protocols": "UDP"}, [17]),
        ({"protocols": ["tcp", 1]}, [6, 1]),
    ],
)
def test_filters(filters, kept):
    found, report = events(CAPTURE, key="proto", **filters)
    assert [key for key, _, _ in found] == kept
    assert report.skipped == {"filtered out": 3 - len(kept)}


def show_key(label, key):
    return KeySchema.parse(label).show(key)


def parse_key(label, text):
    return KeySchema.parse(label).parse_key(text)


@pytest.mark.parametrize(
    ("key", "label", "shown"),
    [
        ("SrcIP/32/128", "srcip", ["10.0.0.1", "10.1.2.3", "2001:db8::1"]),
        ("dstip/24", "dstip/24/48", ["10.1.2.0/24", "192.0.2.0/24", "2001:db8:1::/48"]),
        ("srcport", "srcport", ["5000", "53"]),
        ("proto", "proto", ["tcp", "udp", "icmp"]),
        (
            "pairs",
            "srcip,dstip",
            ["10.0.0.1 > 10.1.2.3", "10.1.2.3 > 192.0.2.9", "2001:db8::1 > 2001:db8:1:2::3"],
        ),
        ("proto, dstport", "dstport,proto", ["tcp * > *:443", "udp * > *:8080"]),
        ("dstport,srcip/8", "srcip/8/48,dstport", ["10.0.0.0/8 > *:443", "10.0.0.0/8 > *:8080"]),
    ],
)
def test_keys_are_labelled_shown_and_typed(key, label, shown):
    assert read(io.BytesIO(CAPTURE), key=key).label == label
    stored = [format_flow(*found) if isinstance(found, tuple) else found for found in keys(CAPTURE, key=key)]
    assert [show_key(label, found) for found in stored] == shown
    assert [parse_key(label, text) for text in shown] == stored


def test_typed_keys():
    assert parse_key("dstip/24/48", "10.1.2.3") == "10.1.2.0"
    for label, text in (
        ("dstip,dstport", "* > [2001:db8::1]:443"),
        ("srcip/8/32,srcport", "[2001:db8::/32]:1 > *"),
    ):
        assert show_key(label, parse_key(label, text)) == text
    for label, text in (("dstip/24/48", "10.0.0.0/8"), ("srcip,dstip", "10.0.0.1"), ("dstport", "htp")):
        with pytest.raises(SketchError, match=text):
            parse_key(label, text)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("key", key) for key in ("dstip/33", "dstip/8/129", "dstport/8", "dstip/", "dstip,dstip")],
        *[("ports", ports) for ports in ("65536", "90-80", "htp")],
        ("nets", "10.0.0.0/40"),
        ("protocols", "256"),
    ],
)
def test_bad_keys_and_filters_are_named(name, value):
    with pytest.raises(SketchError, match=value):
        read(io.BytesIO(CAPTURE), **{name: value})
