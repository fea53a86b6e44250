"""A decoded sketch, reduced to what a command shows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from sketchcs.base.errors import SketchError
from sketchcs.base.spans import Span, length_of
from sketchcs.counting.meta import SKIPPED, entries_under, unit_of, warnings_of
from sketchcs.counting.settings import no_bytes_to_rank_by
from sketchcs.keys.labels import show_key
from sketchcs.keys.packed import Measure

if TYPE_CHECKING:
    from sketchcs.decoder.result import Result, Row

Rates = tuple[float | None, float | None]
RATES = ("pps", "bps")
ENDS = ("sent", "received", "sent_bytes", "received_bytes")
_UNLISTED_SLACK = 0.8  # the size of an unlisted key is only rough


@dataclass(frozen=True)
class Threshold:
    """The least that a key must reach to be listed: a share of the whole, an amount, or a rate."""

    share: Fraction | None = None
    amount: Fraction | int = 0
    by: Measure | None = None  # if its unit says
    is_rate: bool = False

    def least(self, whole: int | None, seconds: float | None) -> int:
        if self.is_rate and not seconds:
            raise SketchError(
                "a rate needs the input's span of time, which is unknown: give --threshold an amount"
            )
        if self.share is None:
            return math.ceil(self.amount * (Fraction(str(seconds)) if self.is_rate else 1))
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
    rates: bool = False
    fills_screen: bool = False  # `rows` is only the default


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
    known_as: Any = None  # the key as the sketch takes it
    details: dict[str, float | None] = field(default_factory=dict)  # further columns, by their names in JSON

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
    span: Span | None = None

    @classmethod
    def of(cls, sketch: Any) -> Facts:
        from sketchcs.sketches.keyed import sent_part

        meta, ends = sketch.meta, 2 if sent_part(sketch) else 1
        return cls(
            label=getattr(sketch, "label", ""),  # a StripedSketch has no label and no bytes
            unit=unit_of(meta),
            records=meta.get("records"),
            keyed=meta.get("keyed"),
            skipped=dict(sorted(entries_under(SKIPPED, meta).items(), key=lambda item: (-item[1], item[0]))),
            is_difference=sketch.is_difference,
            count=int(sketch.total) // ends,
            bytes=int(sketch.total_bytes) // ends if getattr(sketch, "with_bytes", False) else None,
            capacity=sketch.capacity,
            counters=sketch.m,
            memory=sketch.nbytes,
            warnings=tuple(warnings_of(meta)),
            span=sketch.span,
        )

    @property
    def seconds(self) -> float | None:
        return length_of(self.span)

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
    details: tuple[str, ...] = ()  # the names of each line's
    rates: Rates | None = None  # of the totals, if they were asked for

    def with_details(self, names: tuple[str, ...], rows: Iterable[Iterable[float | None]]) -> Answer:
        lines = [
            replace(line, details=line.details | dict(zip(names, row, strict=True)))
            for line, row in zip(self.lines, rows, strict=True)
        ]
        return replace(self, lines=lines, details=tuple(dict.fromkeys(self.details + names)))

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
    is_running: bool = False,
) -> Answer:
    """Decode, and list the keys that the view asks for. A difference takes its shares of `whole`."""
    facts = Facts.of(sketch)
    total = facts.total(view.by)
    least = 0
    if view.threshold and view.threshold.is_rate and not facts.seconds and (window or is_running):
        view = replace(view, rows=0)  # no time has passed yet, so nothing has a rate
    elif view.threshold:
        least = view.threshold.least(*((whole, None) if facts.is_difference else (total, facts.seconds)))
    result = sketch.decode(candidates)
    rows = result.top(view.rows, by=view.by, at_least=least)
    if may_search and view.rows != 0 and _misses_a_listed_key(sketch, result, rows, view, least):
        result = sketch.decode(candidates, search=True)
        rows = result.top(view.rows, by=view.by, at_least=least)
    answer = replace(answer_of(facts, result, map(partial(line_of, facts), rows), view.by), window=window)
    answer = with_ends(answer, sketch, candidates, lambda _, sent: [sent.row(row.key) for row in rows])
    return with_rates(answer) if view.rates else answer


def with_ends(
    answer: Answer, sketch: Any, candidates: Any, rows_of: Callable[[Any, Result], list[Row]]
) -> Answer:
    """What each key sent and received, if the sketch has both ends. `rows_of` looks up the keys."""
    from sketchcs.sketches.keyed import sent_part

    if (part := sent_part(sketch)) is None:
        return answer
    result = part.decode(candidates)

    def split(whole: int | None, sent: int | None) -> tuple[int | None, int | None]:
        if (
            whole is None
            or sent is None
            or (not result.exact and (answer.exact or answer.facts.is_difference))
        ):
            return None, None
        sent = sent if result.exact and answer.exact else min(sent, whole)
        return sent, whole - sent

    pairs = zip(answer.lines, rows_of(part, result), strict=True)
    return answer.with_details(
        ENDS, [(*split(line.count, row.count), *split(line.bytes, row.bytes)) for line, row in pairs]
    )


def rates_of(count: float | None, size: float | None, seconds: float | None) -> Rates:
    """Counts and bits a second."""
    if not seconds or count is None:
        return None, None
    return count / seconds, None if size is None else 8 * size / seconds


def with_rates(answer: Answer) -> Answer:
    facts = answer.facts
    seconds = None if facts.is_difference else facts.seconds
    answer = answer.with_details(RATES, [rates_of(line.count, line.bytes, seconds) for line in answer.lines])
    return replace(answer, rates=rates_of(facts.count, facts.bytes, seconds))


def _misses_a_listed_key(sketch: Any, result: Result, rows: list[Row], view: View, least: int) -> bool:
    """Whether the counters show an address with no name that is heavy enough for the list."""
    if getattr(sketch, "keys", "") not in ("ip", "ipv4"):
        return False
    unlisted = result.unlisted_bytes if view.by == "bytes" else result.unlisted
    if len(rows) == view.rows:
        least = abs((rows[-1].bytes if view.by == "bytes" else rows[-1].count) or 0)
    return bool(unlisted and unlisted >= _UNLISTED_SLACK * least)


def line_of(facts: Facts, row: Row) -> Line:
    return Line(show_key(facts.label, row.key), *row[1:], known_as=row.key)


def answer_of(facts: Facts, result: Result, lines: Iterable[Line], by: str) -> Answer:
    needed = None if result.exact else result.capacity_needed
    return Answer(facts, list(lines), by, bool(result.exact), result.reason, int(result.distinct), needed)


def timestamp(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"
