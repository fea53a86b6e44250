"""Filters on network records, from their options. The kernel's program follows the same ones."""

from __future__ import annotations

import ipaddress
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sketchcs.adapters.addresses import Network, in_network
from sketchcs.adapters.batch import Options
from sketchcs.adapters.conditions import Condition, alternatives
from sketchcs.base.arrays import INT64_MAX, Array
from sketchcs.base.errors import SketchError
from sketchcs.keys.labels import EXPORT_FIELDS
from sketchcs.keys.protocols import protocol_number
from sketchcs.keys.services import find_port, port_number
from sketchcs.keys.tcp_flags import wanted_flags

ADDRESSES, PORTS = ("src", "dst"), ("sport", "dport")
# The fields that a condition can name, and their columns.
HEADER_FIELDS = {
    "srcip": ("src",),
    "dstip": ("dst",),
    "ip": ADDRESSES,
    "srcport": ("sport",),
    "dstport": ("dport",),
    "port": PORTS,
    "proto": ("proto",),
}
_FIELDS = HEADER_FIELDS | {"packets": ("counts",), "bytes": ("bytes",)} | {n: (n,) for n in EXPORT_FIELDS}


class Between(NamedTuple):
    first: int
    last: int


class Flags(NamedTuple):
    mask: int
    present: int


class Test(NamedTuple):
    """One value of a filter. It matches a record if any of its columns does."""

    columns: tuple[str, ...]
    wanted: Network | Between | Flags
    excludes: bool = False

    def matches(self, values: Array) -> Array:
        """Numbers are -1 where a record has none."""
        if isinstance(self.wanted, Between):
            return (values >= self.wanted.first) & (values <= self.wanted.last)
        if isinstance(self.wanted, Flags):
            return (values >= 0) & (values & self.wanted.mask == self.wanted.present)
        return in_network(values, self.wanted)


# A record passes if no test that excludes matches, and one of the others does, if there are others.
Filter = list[Test]


def header_filters(options: Options) -> list[Filter]:
    """For networks, ports, protocols and TCP flags, in that order. Any may be empty."""
    return [
        _tests(options.nets, ADDRESSES, network_of),
        _tests(options.ports, PORTS, _port_range),
        _tests(options.protocols, ("proto",), _protocol),
        [Test(("flags",), Flags(*wanted_flags(text))) for text in options.tcp_flags],
    ]


def filters_of(options: Options) -> list[Filter]:
    return [tests for tests in header_filters(options) if tests] + condition_filters(options)


def condition_filters(options: Options) -> list[Filter]:
    return [list(map(_test_of, some)) for some in alternatives(options.where)]


def network_of(text: str) -> Network:
    try:
        return ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise SketchError(f"bad network {text!r}: write it like 10.0.0.0/8 or 2001:db8::/32") from None


def _tests(
    given: Iterable[str], columns: tuple[str, ...], parse: Callable[[str], Network | Between]
) -> list[Test]:
    tests = []
    for written in (text.strip() for value in given for text in value.split(",")):
        text, sides = written.removeprefix("!"), columns
        if len(columns) == 2 and text.lower().startswith(("src:", "dst:")):
            text, sides = text[4:], (columns[text[0] in "dD"],)
        excludes = written.startswith("!") or text.startswith("!")
        tests.append(Test(sides, parse(text.removeprefix("!").strip()), excludes))
    return tests


def _port_range(text: str) -> Between:
    first, dash, last = text.partition("-")
    if not dash or find_port(text) is not None:  # a service's name may have a dash
        first = last = text
    ports = Between(port_number(first), port_number(last))
    if ports.first > ports.last:
        raise SketchError(f"bad port range {text!r}: put the lower port first")
    return ports


def _protocol(text: str) -> Between:
    return Between(protocol_number(text), protocol_number(text))


def _test_of(condition: Condition) -> Test:
    columns, operator = _FIELDS.get(condition.field.lower()), condition.operator
    if columns is None:
        raise condition.refusal(f"this input has no such field. Use {', '.join(_FIELDS)}")
    is_equality = operator in ("=", "!=")
    if operator.endswith("~") or (columns[0] in ADDRESSES and not is_equality):
        raise condition.refusal(f"{operator} does not apply to that field. Use = or !=")
    wanted: Network | Between
    if columns[0] in ADDRESSES:
        wanted = network_of(condition.value)
    elif is_equality and columns[0] in (*PORTS, "proto"):
        wanted = (_protocol if columns == ("proto",) else _port_range)(condition.value)
    else:
        limit = min(max(condition.number(), -1), INT64_MAX - 1)
        below, above = math.floor(limit), math.ceil(limit)
        ends = {"<": (0, above - 1), "<=": (0, below), ">": (below + 1, INT64_MAX), ">=": (above, INT64_MAX)}
        first, last = ends.get(operator, (above, below))
        wanted = Between(max(first, 0), last)
    return Test(columns, wanted, operator == "!=")
