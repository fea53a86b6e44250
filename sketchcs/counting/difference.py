"""The difference of two inputs, with each key's amount before and after."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sketchcs.base.spans import length_of
from sketchcs.counting.answer import RATES, Answer, Facts, Line, Rates, rates_of
from sketchcs.counting.pipeline import Pass, counter_for, may_grow, opened
from sketchcs.counting.question import Question
from sketchcs.counting.ranking import facts_of
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.decoder.result import Result

SIDES = ("before", "after", "before_bytes", "after_bytes", "percent")


@dataclass(frozen=True)
class Sides:
    """What is known of the two inputs. The amounts are the earlier one's."""

    count: int
    bytes: int | None
    seconds: float | None
    later_seconds: float | None
    decode: Callable[[], Result]
    sign: int  # by which to multiply the decoded counts


def subtracted(before: Any, after: Any, question: Question, grows: bool) -> tuple[Window, Sides]:
    """A sketch that grows holds both sides, so that it has each key only once."""
    with opened([before], [question]) as old, opened([after], [question]) as new:
        is_shared = grows and may_grow([*old, *new])
        first = counter_for([*old, *new], grows=is_shared)
        second = first if is_shared else WindowCounter(first.sketch.empty_like(), buffered=first.buffered)
        if is_shared:
            first.sketch -= first.sketch
            first.sign = -1
        Pass(old, [first]).run()
        earlier, sign = first.window(), first.sign
        facts, result = facts_of(earlier), earlier.decode() if is_shared else None
        second.sign, second.reading = 1, Reading()
        Pass(new, [second]).run()
    later = second.window()
    change = WindowCounter(later.sketch if is_shared else later.sketch - earlier.sketch, earlier.candidates)
    amounts = sign * facts.count, facts.bytes and sign * facts.bytes
    decode = earlier.decode if result is None else lambda: result
    sides = Sides(*amounts, facts.seconds, length_of(later.reading.span), decode, sign)
    return change.window(None, earlier.reading + later.reading), sides


def with_sides(answer: Answer, earlier: Sides, rates: bool) -> Answer:
    """Add each key's two amounts, which are known if the change and the earlier side are both exact."""
    result = earlier.decode() if answer.exact and answer.rows else None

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
        new = rates_of(_plus(count, change.count), _plus(size, change.bytes), earlier.later_seconds)
        pps, bps = (None if a is None or b is None else b - a for a, b in zip(old, new, strict=True))
        return pps, bps

    known = [(line, *before(line)) for line in answer.rows]
    answer = answer.with_details(SIDES, [sides(*row) for row in known])
    if not rates:
        return answer
    answer = answer.with_details(RATES, [rate_change(*row) for row in known])
    return replace(answer, rates=rate_change(answer.facts, earlier.count, earlier.bytes))


def _plus(first: int | None, second: int | None) -> int | None:
    return None if first is None or second is None else first + second
