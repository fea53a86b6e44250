"""The `since` and `until` options: the stretch of time whose records are kept."""

from __future__ import annotations

import math
import re
import time
from datetime import UTC, datetime
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import DAY, FIRST_DATED, SECONDS_IN, Span, covering

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array

Moment = str | float | datetime

_AGO = re.compile(rf"([0-9]{{1,9}}(?:\.[0-9]+)?) *({'|'.join(SECONDS_IN)}) +ago")
_TIME_OF_DAY = re.compile(r"([01]?[0-9]|2[0-4]):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")


class Period(NamedTuple):
    """From `since`, and before `until`, in seconds since the epoch."""

    since: float = -math.inf
    until: float = math.inf
    is_daily: bool = False  # they are times of day, and an `until` past midnight has a day added

    @classmethod
    def of(cls, since: Moment | None, until: Moment | None) -> Period:
        first = -math.inf if since is None else seconds_of("since", since)
        last = math.inf if until is None else seconds_of("until", until)
        given = [str(moment).strip() for moment in (since, until) if moment is not None]
        is_daily = bool(given) and all(map(_TIME_OF_DAY.fullmatch, given))
        if is_daily and last < first:
            last += DAY
        if first >= last:
            raise SketchError(f"{option('since')} must be earlier than {option('until')}")
        return cls(first, last, is_daily)

    @property
    def is_limited(self) -> bool:
        return self != Period()

    def holds(self, times: Array) -> Array:
        if len(times):
            self.require_dates(float(times.max()))
        if self.is_daily and DAY < self.until < math.inf:
            return (times >= self.since) | (times < self.until - DAY)
        return (times >= self.since) & (times < self.until)

    def require_dates(self, seen: float) -> None:
        """A time of day suits only an input that has no dates either."""
        if seen >= FIRST_DATED and any(0 < end < FIRST_DATED for end in self[:2]):
            day = datetime.fromtimestamp(min(seen, 2.0**37), UTC).date()
            raise SketchError(
                f"its times have dates, so {option('since')} and {option('until')} need them too, "
                f"such as '{day} 22:00'"
            )

    def clipped(self, span: Span | None) -> Span | None:
        kept = None
        is_recurring = self.is_daily and math.isfinite(self.until - self.since)
        for shift in (-DAY, 0, DAY) if is_recurring else (0,):
            since, until = self.since + shift, self.until + shift
            if span and span[0] < until and span[1] >= since:
                kept = covering(kept, (max(span[0], since), min(span[1], until)))
        return kept


def seconds_of(name: str, moment: Moment) -> float:
    """A time with no zone is UTC, as in the inputs."""
    if isinstance(moment, Real) and math.isfinite(moment):
        return float(moment)
    text = str(moment).strip()
    if text.lower() == "now":
        return time.time()
    if ago := _AGO.fullmatch(text.lower()):
        return time.time() - float(ago[1]) * float(SECONDS_IN[ago[2]])
    if clock := _TIME_OF_DAY.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)
    try:
        parsed = datetime.fromisoformat(text)
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    except ValueError:
        if re.fullmatch(r"[0-9]{1,10}(\.[0-9]+)?", text):
            return float(text)
    raise SketchError(
        f"bad {option(name, text)}: write it like 2024-01-31, '2024-01-31 22:00' (UTC), "
        "2024-01-31T22:00+01:00, 1706738400 or '8h ago'"
    )
