"""Filters, parsed once from their options.

A condition has one meaning, which it gives in two forms. `Condition.test` is for network fields: the selector
runs it on columns, and the kernel on packets. `Condition.cell_test` is for any other field of a table or log.
"""

from __future__ import annotations

import ipaddress
import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from sketchcs.adapters.period import Period
from sketchcs.adapters.regex.compiled import compiled
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.fields import ADDRESSES, FIELDS, PORTS, NetworkField
from sketchcs.keys.packed import TextKeys
from sketchcs.keys.services import find_port, port_number
from sketchcs.keys.tcp_flags import wanted_flags

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array

Network = ipaddress.IPv4Network | ipaddress.IPv6Network
CellTest = Callable[[str], bool]

# The network fields that a condition can name, and their columns. It holds if it does for any of them.
COLUMNS: dict[str, tuple[str, ...]] = {name: (field.column,) for name, field in FIELDS.items()}
COLUMNS |= {"ip": ADDRESSES, "port": PORTS, "packets": ("counts",), "bytes": ("bytes",)}

_CONDITION = re.compile(r"(?P<field>[^=!~<>]+)(?P<operator>!=|!~|<=|>=|==?|[~<>])(?P<value>.*)", re.DOTALL)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_STATUSES = re.compile(r"[1-5][0-9xX]{2}(,[1-5][0-9xX]{2})*")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_UNORDERED = (*ADDRESSES, "flags", "fragment")
_HAS_FLAGS = " has "  # the operator of the `tcp_flags` option
_LARGEST = 2**63 - 1


class Between(NamedTuple):
    first: int
    last: int


class Flags(NamedTuple):
    mask: int
    present: int


class Test(NamedTuple):
    """A condition on network fields. A record that lacks the field never matches."""

    columns: tuple[str, ...]
    wanted: Network | Between | Flags
    excludes: bool = False

    @property
    def prefix(self) -> tuple[int, int]:
        """How many bits of an IPv4 and of an IPv6 address it looks at."""
        if isinstance(self.wanted, Between | Flags):
            return 0, 0
        return (self.wanted.prefixlen, 0) if self.wanted.version == 4 else (0, self.wanted.prefixlen)


@dataclass(frozen=True)
class Search:
    """A test of cells for a regular expression."""

    pattern: re.Pattern[str]
    excludes: bool

    def __call__(self, cell: str) -> bool:
        return bool(self.passing(TextKeys.of([cell.encode(errors="surrogateescape")]))[0])

    def passing(self, cells: TextKeys) -> Array:
        from sketchcs.adapters.regex.search import found_in

        return found_in(self.pattern, cells) != self.excludes


@dataclass(frozen=True)
class Equal:
    """A test of cells for these very texts."""

    values: tuple[str, ...]
    excludes: bool = False

    def __call__(self, cell: str) -> bool:
        return (cell in self.values) != self.excludes


@dataclass(frozen=True)
class AnyOf:
    tests: tuple[CellTest, ...]

    def __call__(self, cell: str) -> bool:
        return any(test(cell) for test in self.tests)


class Condition(NamedTuple):
    field: str
    operator: str
    value: str
    is_where: bool = True  # the other options never name a column of a table

    @classmethod
    def of(cls, text: str) -> Condition:
        found = _CONDITION.fullmatch(text)
        if not found or not found["field"].strip():
            raise SketchError(
                f"bad {option('where', text)}: write FIELD=VALUE, or use !=, ~, !~, <, <=, > or >=. "
                "In a shell, put quotes round it"
            )
        return cls(found["field"].strip(), found["operator"].replace("==", "="), found["value"].strip())

    @property
    def is_pattern(self) -> bool:
        return self.operator.endswith("~")

    def test(self) -> Test:
        """Raises `SketchError` unless the field is a network field, and the value suits it."""
        if (columns := COLUMNS.get(self.field.lower())) is None:
            raise self._refusal(f"this input has no such field. Use {', '.join(COLUMNS)}")
        if self.is_pattern or (self.operator in _ORDERS and columns[0] in _UNORDERED):
            raise self._refusal(f"{self.operator} does not apply to that field. Use = or !=")
        return Test(columns, self._wanted(columns[0]), self.operator == "!=")

    def cell_test(self, like: NetworkField | None = None) -> CellTest:
        """`like` is the network field that the cells hold, if any. Then "https" equals "443"."""
        if order := _ORDERS.get(self.operator):
            limit = self._number()
            return lambda cell: order(_number_in(cell), limit)
        excludes = self.operator.startswith("!")
        if self.is_pattern:
            return Search(self._pattern(), excludes)
        test = self._statuses() or _equality(self.value, like)
        if isinstance(test, Equal):
            return Equal(test.values, excludes)
        return (lambda cell: not test(cell)) if excludes else test

    def _wanted(self, column: str) -> Network | Between | Flags:
        if self.operator == _HAS_FLAGS:
            return Flags(*wanted_flags(self.value))
        if column in ADDRESSES:
            return _network(self.value)
        if self.operator not in _ORDERS and column in PORTS:
            return _port_range(self.value)
        if column == "flags" and re.search(r"(^|,)\s*\w{1,2}\s*(,|$)", self.value) and "," in self.value:
            raise self._refusal("write one set of flags without commas, and repeat the condition for another")
        if self.operator not in _ORDERS and column in ("proto", *_UNORDERED):
            number = FIELDS[self.field.lower()].parse(self.value)
            return Between(number, number)
        limit = min(max(self._number(), -1), _LARGEST - 1)
        below, above = math.floor(limit), math.ceil(limit)
        ends = {"<": (0, above - 1), "<=": (0, below), ">": (below + 1, _LARGEST), ">=": (above, _LARGEST)}
        first, last = ends.get(self.operator, (above, below))
        return Between(max(first, 0), last)

    def _number(self) -> float:
        if math.isnan(number := _number_in(self.value)):
            raise self._refusal(
                f"{self.value!r} is not a number. For times, use {option('since')} and {option('until')}"
            )
        return number

    def _statuses(self) -> CellTest | None:
        """The test for a list of HTTP statuses, as in status=404,5xx."""
        if "status" not in self.field.lower() or not _STATUSES.fullmatch(self.value):
            return None
        pattern = re.compile(self.value.lower().replace("x", "[0-9x]").replace(",", "|"))
        return lambda cell: cell == self.value or bool(pattern.fullmatch(cell))

    def _pattern(self) -> re.Pattern[str]:
        try:
            return compiled(self.value)
        except ValueError as error:
            raise self._refusal(f"~ takes a regular expression ({error})") from None

    def _refusal(self, why: str) -> SketchError:
        return SketchError(f"bad {option('where', self.field + self.operator + self.value)}: {why}")


# A record passes a clause if it meets every condition with "!=", and one of the others, if there are any.
Clause = tuple[Condition, ...]


class Filter(NamedTuple):
    """A record must pass every clause, and lie in the period."""

    clauses: tuple[Clause, ...] = ()
    period: Period = Period()

    def tests(self) -> list[list[Test]]:
        return [[condition.test() for condition in clause] for clause in self.clauses]


def clauses_of(
    nets: Iterable[str] = (),
    ports: Iterable[str] = (),
    protocols: Iterable[str] = (),
    tcp_flags: Iterable[str] = (),
    where: Iterable[str] = (),
) -> tuple[Clause, ...]:
    """Each option is one clause. In `where`, "=" and "~" on one field share a clause."""
    flags = (Condition("tcpflags", _HAS_FLAGS, text, is_where=False) for text in tcp_flags)
    lists = _listed("ip", nets), _listed("port", ports), _listed("proto", protocols), flags
    clauses: dict[object, list[Condition]] = {}
    for place, condition in enumerate(map(Condition.of, where)):
        name = condition.field.lower() if condition.operator in ("=", "~") else place
        clauses.setdefault(name, []).append(condition)
    return tuple(filter(None, map(tuple, (*lists, *clauses.values()))))


def cell_test(clause: Clause, like: NetworkField | None = None) -> AnyOf:
    """For a clause of `where`, whose conditions all name one field."""
    return AnyOf(tuple(condition.cell_test(like) for condition in clause))


def network_in(text: str) -> Network | None:
    with suppress(ValueError):
        return ipaddress.ip_network(text, strict=False)
    return None


def _listed(field: str, given: Iterable[str]) -> Iterator[Condition]:
    """The conditions in a list such as "src:10.0.0.0/8,!10.9.9.9"."""
    for written in (text.strip() for value in given for text in value.split(",")):
        text, end = written.removeprefix("!"), ""
        if field != "proto" and text.lower().startswith(("src:", "dst:")):
            end, text = text[:3].lower(), text[4:]
        sign = "!=" if written.startswith("!") or text.startswith("!") else "="
        yield Condition(end + field, sign, text.removeprefix("!").strip(), is_where=False)


def _network(text: str) -> Network:
    if (network := network_in(text)) is None:
        raise SketchError(f"bad network {text!r}: write it like 10.0.0.0/8 or 2001:db8::/32")
    return network


def _port_range(text: str) -> Between:
    first, dash, last = text.partition("-")
    if not dash or find_port(text) is not None:  # a service's name may have a dash
        first = last = text
    ports = Between(port_number(first), port_number(last))
    if ports.first > ports.last:
        raise SketchError(f"bad port range {text!r}: put the lower port first")
    return ports


def _number_in(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        return math.nan
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 40 else float(text)


def _parsed(field: NetworkField, text: str) -> int | None:
    with suppress(SketchError):
        return field.parse(text)
    return None


def _equality(value: str, like: NetworkField | None) -> CellTest:
    """An address, a port or a protocol equals any spelling of it, and a network equals any address in it."""
    if like and (number := _parsed(like, value)) is not None:
        return lambda cell: _parsed(like, cell) == number
    if value in ("True", "False"):  # a table's booleans are read in lower case
        return Equal((value, value.lower()))
    if (network := network_in(value)) is None:
        return Equal((value,))

    def is_inside(cell: str) -> bool:
        try:
            address = ipaddress.ip_address(cell)
        except ValueError:
            return cell == value
        return (getattr(address, "ipv4_mapped", None) or address) in network

    return is_inside
