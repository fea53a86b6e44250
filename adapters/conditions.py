"""The `where` option: FIELD=VALUE and its like, and whether a cell meets them."""

from __future__ import annotations

import ipaddress
import math
import operator
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

_CONDITION = re.compile(r"(?P<field>[^=!~<>]+)(?P<operator>!=|!~|<=|>=|==?|[~<>])(?P<value>.*)", re.DOTALL)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_STATUSES = re.compile(r"[1-5][0-9xX]{2}(,[1-5][0-9xX]{2})*")
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

CellTest = Callable[[str], bool]


class Condition(NamedTuple):
    field: str
    operator: str
    value: str

    @classmethod
    def of(cls, text: str) -> Condition:
        found = _CONDITION.fullmatch(text)
        if not found or not found["field"].strip():
            raise SketchError(
                f"bad {option('where', text)}: write FIELD=VALUE, or use !=, ~, !~, <, <=, > or >=. "
                "In a shell, put quotes round it"
            )
        return cls(found["field"].strip(), found["operator"].replace("==", "="), found["value"].strip())

    def __str__(self) -> str:
        return "".join(self)

    def refusal(self, why: str) -> SketchError:
        return SketchError(f"bad {option('where', str(self))}: {why}")

    def number(self) -> float:
        if math.isnan(number := _number(self.value)):
            raise self.refusal(
                f"{self.value!r} is not a number. For times, use {option('since')} and {option('until')}"
            )
        return number

    def cell_test(self) -> CellTest:
        if order := _ORDERS.get(self.operator):
            limit = self.number()
            return lambda cell: order(_number(cell), limit)
        test = self._search() if self.operator.endswith("~") else self._statuses() or _equality(self.value)
        return (lambda cell: not test(cell)) if self.operator.startswith("!") else test

    def _statuses(self) -> CellTest | None:
        """As in status=404,5xx."""
        if "status" not in self.field.lower() or not _STATUSES.fullmatch(self.value):
            return None
        pattern = re.compile(self.value.lower().replace("x", "[0-9x]").replace(",", "|"))
        return lambda cell: cell == self.value or bool(pattern.fullmatch(cell))

    def _search(self) -> CellTest:
        try:
            pattern = re.compile(self.value)
        except (re.error, OverflowError, RecursionError) as error:
            raise self.refusal(f"~ takes a regular expression ({error})") from None
        return lambda cell: bool(pattern.search(cell))


def alternatives(texts: Iterable[str]) -> list[list[Condition]]:
    """One of each list must hold. A field's "=" and "~" are alternatives, and any other stands alone."""
    lists: dict[object, list[Condition]] = {}
    for place, condition in enumerate(map(Condition.of, texts)):
        name = condition.field.lower() if condition.operator in ("=", "~") else place
        lists.setdefault(name, []).append(condition)
    return list(lists.values())


def any_of(conditions: list[Condition]) -> CellTest:
    tests = [condition.cell_test() for condition in conditions]
    return lambda cell: any(test(cell) for test in tests)


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        return math.nan
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 40 else float(text)


def _equality(value: str) -> CellTest:
    """An address equals any spelling of it, and a network any address in it."""
    try:
        network = ipaddress.ip_network(value, strict=False)
    except ValueError:
        return value.__eq__

    def is_inside(cell: str) -> bool:
        try:
            address = ipaddress.ip_address(cell)
        except ValueError:
            return cell == value
        return (getattr(address, "ipv4_mapped", None) or address) in network

    return is_inside
