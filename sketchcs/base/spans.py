"""Stretches of time, in seconds since the epoch."""

from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any, NamedTuple

from sketchcs.base.errors import SketchError

Span = tuple[float, float]  # the first moment and the last

DAY = 86400
FIRST_DATED = 1e8  # an earlier time is an uptime or a time of day
LAST_SECOND = 200_000_000_000  # in the year 8307; anything later is corrupt
SECONDS_IN: dict[str, Fraction | int] = {
    "ms": Fraction(1, 1000),
    "s": 1,
    "min": 60,
    "m": 60,
    "h": 3600,
    "d": 86400,
}


class Slot(NamedTuple):
    """The stretch of time that a window is for."""

    start: float
    end: float
    late: bool = False  # its records came after this window, or a later one, was finished


def covering(first: Span | None, second: Span | None) -> Span | None:
    if first is None or second is None:
        return first or second
    return min(first[0], second[0]), max(first[1], second[1])


def length_of(span: Span | None) -> float | None:
    """To the microsecond, which is about all that a float keeps of a time."""
    return None if span is None else round(span[1] - span[0], 6)


def timestamp(seconds: float) -> str:
    moment = datetime.fromtimestamp(round(seconds, 3), UTC).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds") + "Z"


def checked_span(span: Any) -> Span | None:
    if span is None:
        return None
    with suppress(TypeError, ValueError):
        first, last = map(float, span)
        if 0 <= first <= last < LAST_SECOND:
            return first, last
    raise SketchError(f"span must be None, or two rising times in seconds since the epoch, not {span!r:.80}")
