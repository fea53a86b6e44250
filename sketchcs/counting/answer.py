"""A decoded sketch, reduced to what a command shows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from sketchcs.base.errors import SketchError
from sketchcs.counting.meta import SKIPPED, UNIT, entries_under, warnings_of
from sketchcs.counting.settings import no_bytes_to_rank_by
from sketchcs.keys.labels import show_key
from sketchcs.keys.packed import Measure

if TYPE_CHECKING:
    from sketchcs.decoder.result import Result, Row

_UNLISTED_SLACK = 0.8  # the size of an unlisted key is only rough


@dataclass(frozen=True)
class Threshold:
    """The least that a key must reach to be listed: a share of the whole, or a count."""

    share: Fraction | None = None
    count: int = 0

    def least(self, whole: int | None) -> int:
        if self.share is None:
            return self.count
        if whole is None:
            raise SketchError("a saved difference has no total to take a share of: give --threshold a count")
        return math.ceil(self.share * abs(whole))


@dataclass(frozen=True)
class View:
    """Which keys to list, and how."""

    rows: int | None = 10  # None lists all
    by: Measure = "count"
    threshold: Threshold | None = None
    output: str = "table"


@dataclass(frozen=True)
class Window:
    """The stretch of time that an answer covers, in seconds since the epoch."""

    start: float
    end: float
    late: bool = False  # these records came after a later window, or this one, was printed


@dataclass(frozen=True)
class Line:
    """One key of an answer, spelled as people read it."""

    key: str
    count: int
    low: int
    high: int
    bytes: int | None
    bytes_low: int | None
    bytes_high: int | None

    def measure(self, by: str) -> tuple[Any, Any, Any]:
        """The count or the bytes, with the ends of its interval."""
        if by == "bytes":
            return self.bytes, self.bytes_low, self.bytes_high
        return self.count, self.low, self.high


@dataclass(frozen=True)
class Facts:
    """What a sketch says of itself without decoding."""

    label: str
    unit: str
    records: int | None
    keyed: int | None
    skipped: dict[str, int]
    is_difference: bool
    count: int
    bytes: int | None
    capacity: int
    counters: int
    memory: int
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, sketch: Any) -> Facts:
        meta = sketch.meta
        units = list(entries_under(UNIT, meta))
        return cls(
            label=getattr(sketch, "label", ""),  # a StripedSketch has no label and no bytes
            unit=units[0] if len(units) == 1 else "count",
            records=meta.get("records"),
            keyed=meta.get("keyed"),
            skipped=dict(sorted(entries_under(SKIPPED, meta).items(), key=lambda item: (-item[1], item[0]))),
            is_difference=sketch.is_difference,
            count=int(sketch.total),
            bytes=int(sketch.total_bytes) if getattr(sketch, "with_bytes", False) else None,
            capacity=sketch.capacity,
            counters=sketch.m,
            memory=sketch.nbytes,
            warnings=tuple(warnings_of(meta)),
        )

    def total(self, by: str) -> int:
        if by != "bytes":
            return self.count
        if self.bytes is None:
            raise no_bytes_to_rank_by("the sketch")
        return self.bytes


@dataclass(frozen=True)
class Answer:
    facts: Facts
    lines: list[Line]
    by: str
    exact: bool
    reason: str
    distinct: int
    capacity_needed: int | None
    ranked: bool = True
    window: Window | None = None

    @property
    def has_shares(self) -> bool:
        """Shares mean nothing among signed changes."""
        if self.facts.is_difference or self.facts.total(self.by) <= 0:
            return False
        return all(line.measure(self.by)[0] >= 0 for line in self.lines)

    def shares(self) -> list[float | None]:
        total, known = self.facts.total(self.by), self.has_shares
        return [line.measure(self.by)[0] / total if known else None for line in self.lines]


def top_answer(
    sketch: Any,
    view: View,
    candidates: Any = None,
    window: Window | None = None,
    whole: int | None = None,
    may_search: bool = False,
) -> Answer:
    """Decode, and list the keys that the view asks for. A difference takes its shares of `whole`."""
    facts = Facts.of(sketch)
    total = facts.total(view.by)
    least = view.threshold.least(whole if facts.is_difference else total) if view.threshold else 0
    result = sketch.decode(candidates)
    rows = result.top(view.rows, by=view.by, at_least=least)
    if may_search and _misses_a_listed_key(sketch, result, rows, view, least):
        result = sketch.decode(candidates, search=True)
        rows = result.top(view.rows, by=view.by, at_least=least)
    return replace(_answer(facts, result, rows, view.by), window=window)


def _misses_a_listed_key(sketch: Any, result: Result, rows: list[Row], view: View, least: int) -> bool:
    """Whether the counters show an address with no name that is heavy enough for the list."""
    if getattr(sketch, "keys", "") not in ("ip", "ipv4"):
        return False
    unlisted = result.unlisted_bytes if view.by == "bytes" else result.unlisted
    if len(rows) == view.rows:
        least = abs((rows[-1].bytes if view.by == "bytes" else rows[-1].count) or 0)
    return bool(unlisted and unlisted >= _UNLISTED_SLACK * least)


def query_answer(sketch: Any, keys: list[Any], candidates: Any) -> Answer:
    result = sketch.decode(candidates)
    return replace(_answer(Facts.of(sketch), result, map(result.row, keys), "count"), ranked=False)


def _answer(facts: Facts, result: Result, rows: Iterable[Row], by: str) -> Answer:
    lines = [
        Line(
            show_key(facts.label, row.key),
            row.count,
            row.low,
            row.high,
            row.bytes,
            row.bytes_low,
            row.bytes_high,
        )
        for row in rows
    ]
    needed = None if result.exact else result.capacity_needed
    return Answer(facts, lines, by, bool(result.exact), result.reason, int(result.distinct), needed)


def timestamp(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"
