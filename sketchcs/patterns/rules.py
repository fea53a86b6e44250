"""Patterns as rules for other programs. They are only printed, and never applied.

A rule is made of numbers and parsed addresses alone, so no text from the traffic can become syntax.
"""

from __future__ import annotations

import ipaddress
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from sketchcs.adapters.filters import Network
from sketchcs.base.errors import SketchError
from sketchcs.keys.fields import (
    FIELDS,
    FIRST_FRAGMENT,
    FLOW_FIELDS,
    LATER_FRAGMENT,
    PACKET_FIELDS,
    WHOLE_PACKET,
)
from sketchcs.keys.protocols import TCP, UDP
from sketchcs.keys.tcp_flags import TCP_FLAGS_AT

_IPV6_HEADER, _FRAGMENT_HEADER, _IPV6_FRAGMENT = 40, 8, 44

Spelled = Mapping[str, str]  # a pattern's match


class Rule(NamedTuple):
    """What a packet's headers can show of a pattern. None leaves a field free."""

    srcip: Network | None = None
    srcport: int | None = None
    dstip: Network | None = None
    dstport: int | None = None
    proto: int | None = None
    tcpflags: int | None = None
    length: int | None = None
    fragment: int | None = None

    @classmethod
    def of(cls, match: Spelled) -> Rule:
        values: dict = {}
        for name, text in match.items():
            name = "srcip" if name == "client" else name
            with suppress(ValueError):
                if name in ("srcip", "dstip"):
                    values[name] = ipaddress.ip_network(text.partition("%")[0], strict=False)
                elif name in FLOW_FIELDS | PACKET_FIELDS:
                    values[name] = FIELDS[name].parse(text)
        return cls(**values)

    @property
    def size(self) -> int:
        return sum(value is not None for value in self)

    @property
    def versions(self) -> list[int]:
        """The versions of IP that it can match."""
        networks: list[int] = [network.version for network in (self.srcip, self.dstip) if network]
        return networks[:1] or [4] + [6] * ((self.length or _IPV6_HEADER) >= _IPV6_HEADER)

    @property
    def protocols(self) -> list[int]:
        """A port that has no protocol is taken to be TCP's or UDP's."""
        if self.proto is not None or self.tcpflags is not None:
            return [TCP if self.proto is None else self.proto]
        return [] if self.srcport is None and self.dstport is None else [TCP, UDP]

    def ends(self) -> list[tuple[str, Network]]:
        return [(end, network) for end, network in (("src", self.srcip), ("dst", self.dstip)) if network]

    def ports(self) -> list[tuple[str, int]]:
        return [(end, port) for end, port in (("s", self.srcport), ("d", self.dstport)) if port is not None]


def rules_of(
    matches: Sequence[Spelled],
    syntax: str,
    is_of_packets: bool,
    has_baseline: bool,
    is_filtered: bool = False,
) -> str:
    if syntax not in _WRITERS:
        raise SketchError(f"there are no rules in {syntax!r}: use {', '.join(_WRITERS)}")
    rules = {number: Rule.of(match) for number, match in enumerate(matches, 1)}
    notes = [
        f"# Pattern {number} {note}."
        for number, match in enumerate(matches, 1)
        for note in _differences(match, rules[number], syntax, is_of_packets)
    ]
    if not has_baseline and syntax in ("nftables", "flowspec"):
        notes.append("# With no baseline these cover ordinary traffic too. Keep only the flood's patterns.")
    if is_filtered and matches:
        notes.append("# The patterns were counted after filters. The rules lack those, and may match more.")
    lines = _WRITERS[syntax]({number: rule for number, rule in rules.items() if rule.size})
    return "\n".join([*notes, *lines]) + "\n"


def _differences(match: Spelled, rule: Rule, syntax: str, is_of_packets: bool) -> Iterator[str]:
    if not rule.size:
        yield "has no rule: none of its fields is in a packet's headers"
    elif rule.size < len(match) or "client" in match:
        yield "has fields that are not in a packet's headers, so its rule matches more than it counted"
    if rule.tcpflags is not None and not is_of_packets and syntax != "nfdump":
        yield "may have the flags of whole flows, while its rule tests those of each packet"
    if rule.proto is None and len(rule.protocols) > 1:
        yield "has a port but no protocol, so its rule tests TCP and UDP only"
    if syntax == "nfdump" and is_of_packets and (rule.tcpflags is not None or rule.length is not None):
        yield "is of single packets, while nfdump tests a flow's mean length and all its packets' flags"
    if syntax == "nfdump" and rule.fragment is not None:
        yield "is of fragments, which an exporter either puts together or gives ports of 0"


def tcpdump_filter(match: Spelled, besides: Sequence[Spelled]) -> str | None:
    """What a pattern counted, or None if it is not one of packets."""
    if any(Rule.of(each).size < len(each) or "client" in each for each in (match, *besides)):
        return None
    own, *others = (_tcpdump(Rule.of(each)) for each in (match, *besides))
    return " and not ".join(f"({text})" for text in (own, *others)) if others else own


def _any_of(choices: list[str]) -> str:
    return choices[0] if len(choices) == 1 else " or ".join(f"({choice})" for choice in choices)


def _tcpdump(rule: Rule) -> str:
    choices = []
    for version in rule.versions:
        ends = [
            f"{end} {'net' if net.num_addresses > 1 else 'host'} {_short(net)}" for end, net in rule.ends()
        ]
        for protocol in rule.protocols or (None,):
            tests = [_tcpdump_ipv4(rule, protocol)] if version == 4 else _tcpdump_ipv6(rule, protocol)
            choices += [" and ".join([some[0], *ends, *some[1:]]) for some in tests]
    return _any_of(choices)


def _short(network: Network) -> str:
    return str(network if network.num_addresses > 1 else network.network_address)


def _tcpdump_ipv4(rule: Rule, protocol: int | None) -> list[str]:
    name = {TCP: "tcp", UDP: "udp"}.get(protocol or 0)
    tests = ["ip" if protocol is None else f"ip and {name}" if name else f"ip proto {protocol}"]
    for end, port in rule.ports():
        generic = f"ip[6:2] & 0x1fff = 0 and ip[(ip[0] & 15) * 4 + {2 * (end == 'd')}:2] = {port}"
        tests.append(f"{'src' if end == 's' else 'dst'} port {port}" if name else generic)
    tests += [] if rule.tcpflags is None else [f"tcp[{TCP_FLAGS_AT}] = {rule.tcpflags:#04x}"]
    tests += [] if rule.length is None else [f"ip[2:2] = {rule.length}"]
    fragments = {WHOLE_PACKET: "0x3fff = 0", FIRST_FRAGMENT: "0x3fff = 0x2000", LATER_FRAGMENT: "0x1fff != 0"}
    return tests + ([] if rule.fragment is None else [f"ip[6:2] & {fragments[rule.fragment]}"])


def _tcpdump_ipv6(rule: Rule, protocol: int | None) -> list[list[str]]:
    """libpcap cannot follow IPv6's headers, so whole packets and fragments each have their own offsets."""
    length = [] if rule.length is None else [f"ip6[4:2] = {rule.length - _IPV6_HEADER}"]
    if protocol is None and rule.fragment is None:
        return [["ip6", *length]]

    def transport(at: int) -> list[str]:
        tests = [f"ip6[{at + 2 * (end == 'd')}:2] = {port}" for end, port in rule.ports()]
        return tests + ([] if rule.tcpflags is None else [f"ip6[{at + TCP_FLAGS_AT}] = {rule.tcpflags:#04x}"])

    whole = [
        f"ip6[6] != {_IPV6_FRAGMENT}" if protocol is None else f"ip6[6] = {protocol}",
        *transport(_IPV6_HEADER),
    ]
    inner = transport(_IPV6_HEADER + _FRAGMENT_HEADER)
    piece = [f"ip6[6] = {_IPV6_FRAGMENT}", *([] if protocol is None else [f"ip6[40] = {protocol}"]), *inner]
    if rule.fragment is not None or inner:
        piece.append(f"ip6[42:2] & 0xfff8 {'!=' if rule.fragment == LATER_FRAGMENT else '='} 0")
    kinds = [whole, piece] if rule.fragment is None else [whole if rule.fragment == WHOLE_PACKET else piece]
    return [["ip6", *tests, *length] for tests in kinds]


def _pcap(rules: dict[int, Rule]) -> list[str]:
    return [_any_of([_tcpdump(rule) for rule in rules.values()] or ["less 0"])]


def _nftables(rules: dict[int, Rule]) -> Iterator[str]:
    """The chain runs before fragments are put together. Loading it again replaces the table."""
    yield from (
        "table inet sketchcs",
        "delete table inet sketchcs",
        "table inet sketchcs {",
        "\tchain flood {",
    )
    yield "\t\ttype filter hook prerouting priority -450; policy accept;"
    for number, rule in rules.items():
        for version in rule.versions:
            yield f'\t\t{" ".join(_nftables_tests(rule, version))} counter drop comment "pattern {number}"'
    yield from ("\t}", "}")


def _nftables_tests(rule: Rule, version: int) -> Iterator[str]:
    ip = "ip" if version == 4 else "ip6"
    yield f"meta nfproto ipv{version}"
    yield from (f"{ip} {end[0]}addr {_short(network)}" for end, network in rule.ends())
    if rule.protocols:
        yield f"meta l4proto {{ {', '.join(map(str, rule.protocols))} }}"
    yield from (f"th {end}port {port}" for end, port in rule.ports())
    if rule.tcpflags is not None:
        yield f"tcp flags == {rule.tcpflags:#04x}"
    if rule.length is not None:
        yield f"{ip} length {rule.length - _IPV6_HEADER * (version == 6)}"
    if rule.fragment is not None and version == 4:
        yield f"ip frag-off & {('0x3fff == 0', '0x3fff == 0x2000', '0x1fff != 0')[rule.fragment]}"
    elif rule.fragment is not None:
        yield ("exthdr frag missing", "frag frag-off 0", "frag frag-off != 0")[rule.fragment]


def _flowspec(rules: dict[int, Rule]) -> Iterator[str]:
    """Static routes for BIRD 2. Their community is RFC 8955's traffic rate of 0, which discards."""
    for version in (4, 6):
        yield from (
            f"flow{version} table sketchcs_flow{version};",
            f"protocol static sketchcs_flood{version} {{",
        )
        yield f"\tflow{version} {{ table sketchcs_flow{version}; }};"
        for number, rule in rules.items():
            if version in rule.versions:
                tests = "; ".join(_flowspec_tests(rule, version))
                yield f"\troute flow{version} {{ {tests}; }} {{  # pattern {number}"
                yield from ("\t\tbgp_ext_community.add((generic, 0x80060000, 0));", "\t};")
        yield "}"


def _flowspec_tests(rule: Rule, version: int) -> Iterator[str]:
    yield f"dst {rule.dstip or ('0.0.0.0/0' if version == 4 else '::/0')}"
    if rule.srcip:
        yield f"src {rule.srcip}"
    if rule.protocols:
        yield f"{'proto' if version == 4 else 'next header'} {', '.join(map(str, rule.protocols))}"
    yield from (f"{end}port {port}" for end, port in reversed(rule.ports()))
    if rule.tcpflags is not None:
        yield f"tcp flags {rule.tcpflags:#04x}/0xff"
    if rule.length is not None:
        yield f"length {rule.length}"
    if rule.fragment is not None:
        kinds = "!is_fragment && !first_fragment", "first_fragment", "is_fragment"
        yield f"fragment {kinds[rule.fragment]}"


def _nfdump(rules: dict[int, Rule]) -> list[str]:
    return [_any_of([" and ".join(_nfdump_tests(rule)) or "any" for rule in rules.values()] or ["not any"])]


def _nfdump_tests(rule: Rule) -> Iterator[str]:
    yield from (f"{end} {'net' if net.num_addresses > 1 else 'ip'} {_short(net)}" for end, net in rule.ends())
    if rule.protocols:
        yield f"({' or '.join(f'proto {number}' for number in rule.protocols)})"
    ports = [("s", 0), ("d", 0)] if rule.fragment == LATER_FRAGMENT else rule.ports()
    yield from (f"{'src' if end == 's' else 'dst'} port {port}" for end, port in ports)
    if rule.tcpflags is not None:
        yield f"flags = {rule.tcpflags}"
    if rule.length is not None:
        # An exporter that puts fragments together reports a greater length.
        yield f"bpp > {rule.length - 1}" if rule.fragment else f"bpp = {rule.length}"


_WRITERS: dict[str, Callable[[dict[int, Rule]], Iterator[str] | list[str]]] = {
    "pcap": _pcap,
    "nftables": _nftables,
    "flowspec": _flowspec,
    "nfdump": _nfdump,
}
