"""Floods of many shapes, as packets, and which packets a pattern matches."""

import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from ipaddress import ip_network

import numpy as np

from benchmarks.flood.minute import laid_over
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic import SYN, Traffic, addresses_of
from sketchcs.adapters.synthetic_floods import VICTIM, public_addresses
from sketchcs.base.arrays import Array
from sketchcs.keys.fields import FIELDS
from sketchcs.keys.protocols import ICMP, TCP, UDP

Shape = Callable[[int, int], list[Traffic]]  # from a number of packets and a seed
_IPV6_NETWORK = 0x20010DB8


def _made(packets: int, seed: int, **columns: Array | int) -> Traffic:
    """From forged sources and random ports to the victim, unless the columns say otherwise."""
    rng = np.random.default_rng([seed, packets])
    ports = {name: rng.integers(1024, 65536, packets) for name in ("source_port", "port")}
    usual = {"source": rng.integers(2**24, 0xE0000000, packets), "address": VICTIM, **ports}
    return Traffic.of(np.linspace(0, 59_999_999, packets).astype(np.int64), **usual | columns)


def _of(*kinds: str) -> Shape:
    return lambda packets, seed: laid_over(dict.fromkeys(kinds, packets // len(kinds)), seed)


def _syn_like_wanted(packets: int, seed: int) -> list[Traffic]:
    lengths = np.random.default_rng(seed).choice([66, 74, 78], packets)
    return [_made(packets, seed, port=443, flags=SYN, length=lengths)]


def _mixture(packets: int, seed: int) -> list[Traffic]:
    reflectors = public_addresses(np.random.default_rng(seed).integers(0, 5000, packets // 8))
    vectors = [(1900, 350), (11211, 1442), (389, 1514)]
    answers = [
        _made(packets // 8, seed + at, source=reflectors, protocol=UDP, source_port=port, length=length)
        for at, (port, length) in enumerate(vectors)
    ]
    pings = _made(packets // 8, seed + 7, protocol=ICMP, source_port=0x0800, length=98)
    return [*answers, pings, _made(packets // 2, seed, port=80, flags=0x04, length=60)]


def _random_udp(packets: int, seed: int) -> list[Traffic]:
    lengths = np.random.default_rng(seed).integers(600, 640, packets)
    return [_made(packets, seed, protocol=UDP, port=27015, length=lengths)]


def _few_bots(packets: int, seed: int) -> list[Traffic]:
    bots = np.random.default_rng(seed).integers(0, 20, packets)
    ends = {"source": public_addresses(bots), "source_port": 40_000 + 17 * bots}
    return [_made(packets, seed, protocol=UDP, port=80, length=1066, **ends)]


def _one_network(packets: int, seed: int) -> list[Traffic]:
    rng = np.random.default_rng(seed)
    ends = {"source": 0x64400000 + rng.integers(0, 2**13, packets), "port": 443}
    return [_made(packets, seed, length=rng.integers(66, 400, packets), **ends)]


def _two_victims(packets: int, seed: int) -> list[Traffic]:
    (first,) = laid_over({"syn": packets // 2}, seed)
    return [first, replace(first, address=np.full(packets // 2, int(addresses_of(np.array([900]))[0])))]


SHAPES: dict[str, Shape] = {
    "SYN flood on the victim's own port": _of("syn"),
    "The same, with the lengths of wanted SYNs": _syn_like_wanted,
    "The same, on two hosts": _two_victims,
    "Reflection spread over a /21": _of("reflection"),
    "TCP reflection": _of("synack"),
    "Fragmented DNS answers": _of("fragments"),
    "SYN flood and reflection at once": _of("syn", "reflection"),
    "Five kinds at once": _mixture,
    "UDP of 40 lengths": _random_udp,
    "Twenty bots, one flow each": _few_bots,
    "Ordinary ACKs from one /19": _one_network,
    "A flood of 2% of the traffic": lambda packets, seed: _of("syn")(packets // 11, seed),
}


def as_ipv6(traffic: Traffic) -> Iterator[bytes]:
    """A capture in which each address a.b.c.d becomes 2001:db8:ab:cd::1. It has no fragments."""
    fields = [*((name, "<u4") for name in ("seconds", "microseconds", "kept", "length")), ("version", ">u4")]
    fields += [("payload", ">u2"), ("protocol", "u1"), ("hops", "u1"), ("src", ">u4", 4), ("dst", ">u4", 4)]
    fields += [("sport", ">u2"), ("dport", ">u2"), ("numbers", "u8"), ("flags", ">u2"), ("rest", "S6")]
    packets = np.zeros(len(traffic.port), fields)
    packets["seconds"], packets["microseconds"] = divmod(
        synthetic.START * 10**6 + traffic.microseconds, 10**6
    )
    packets["kept"], packets["length"], packets["payload"] = 60, traffic.length + 6, traffic.length - 34
    packets["version"], packets["protocol"], packets["flags"] = (
        6 << 28,
        traffic.protocol,
        0x5000 | traffic.flags,
    )
    packets["sport"], packets["dport"] = traffic.source_port, traffic.port
    for end, addresses in (("src", traffic.source), ("dst", traffic.address)):
        packets[end][:, 0], packets[end][:, 1], packets[end][:, 3] = _IPV6_NETWORK, addresses, 1
    yield struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 60, 101)
    yield packets.tobytes()


def matched(traffic: Traffic, match: Mapping[str, str], is_ipv6: bool = False) -> Array:
    """Which packets a pattern matches, worked out from the generator's own columns."""
    is_later = traffic.fragment & 0x1FFF > 0
    has_ports = np.isin(traffic.protocol, (TCP, UDP)) & ~is_later
    columns = {
        "srcport": lambda: np.where(has_ports, traffic.source_port, -1),
        "dstport": lambda: np.where(has_ports, traffic.port, -1),
        "proto": lambda: traffic.protocol,
        "tcpflags": lambda: np.where(traffic.protocol == TCP, traffic.flags, -1),
        "length": lambda: traffic.length + (6 if is_ipv6 else -14),
        "fragment": lambda: np.where(is_later, 2, traffic.fragment > 0),
    }
    found = np.ones(len(traffic.port), bool)
    for name, text in match.items():
        if name in columns:
            found &= columns[name]() == FIELDS[name].parse(text)
            continue
        network, addresses = ip_network(text), traffic.source if name == "srcip" else traffic.address
        first, length = int(network.network_address), network.prefixlen
        if is_ipv6:
            first, length = first >> 64 & 0xFFFFFFFF, min(max(length - 32, 0), 32)
        found &= addresses.astype(np.int64) >> 32 - length == first >> 32 - length
    return found
