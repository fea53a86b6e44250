"""A difference beside what it was taken from: each key's amount before and after."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sketchcs.counting.answer import RATES, Answer, Facts, Line, Rates, rates_of

if TYPE_CHECKING:
    from sketchcs.decoder.result import Result

SIDES = ("before", "after", "before_bytes", "after_bytes", "percent")


@dataclass(frozen=True)
class Earlier:
    """The side that was subtracted."""

    count: int
    bytes: int | None
    seconds: float | None
    decode: Callable[[], Result]
    sign: int  # by which to multiply what that gives

    @classmethod
    def of(cls, facts: Facts, decode: Callable[[], Result], sign: int = 1) -> Earlier:
        return cls(sign * facts.count, facts.bytes and sign * facts.bytes, facts.seconds, decode, sign)


def with_sides(answer: Answer, earlier: Earlier, later_seconds: float | None, rates: bool) -> Answer:
    """Both are known if the change and the earlier side are exact. Each has its own span for its rate."""
    result = earlier.decode() if answer.exact and answer.lines else None

    def before(line: Line) -> tuple[int | None, int | None]:
        if result is None or not result.exact:
            return None, None
        row = result.row(line.known_as)
        return earlier.sign * row.count, row.bytes and earlier.sign * row.bytes

    def sides(line: Line, count: int | None, size: int | None) -> tuple[float | None, ...]:
        base = size if answer.by == "bytes" else count
        percent = 100 * line.measure(answer.by)[0] / abs(base) if base else None
        return count, _plus(count, line.count), size, _plus(size, line.bytes), percent

    def rate_change(change: Line | Facts, count: int | None, size: int | None) -> Rates:
        old = rates_of(count, size, earlier.seconds)
        new = rates_of(_plus(count, change.count), _plus(size, change.bytes), later_seconds)
        pps, bps = (None if a is None or b is None else b - a for a, b in zip(old, new, strict=True))
        return pps, bps

    known = [(line, *before(line)) for line in answer.lines]
    answer = answer.with_details(SIDES, [sides(*row) for row in known])
    if not rates:
        return answer
    answer = answer.with_details(RATES, [rate_change(*row) for row in known])
    return replace(answer, rates=rate_change(answer.facts, earlier.count, earlier.bytes))


def _plus(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else first + second
