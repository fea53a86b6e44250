"""The `keep` option: how long a window is at each age, and when it is deleted."""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Self

from sketchcs.base.errors import UsageError
from sketchcs.base.options import option
from sketchcs.base.quantities import scaled
from sketchcs.base.spans import DAY, SECONDS_IN, Span

_UNITS = SECONDS_IN | {"w": 7 * DAY, "y": 365 * DAY}  # a bare number is refused, since a slip would delete
_LONGEST = 1000 * _UNITS["y"]


class Tier(NamedTuple):
    length: Fraction
    age: Fraction  # windows of this length are kept until they are so old

    def slot(self, start: float) -> Span:
        number = Fraction(round(start * 1000), 1000) // self.length
        return float(number * self.length), float((number + 1) * self.length)


class Schedule(NamedTuple):
    tiers: tuple[Tier, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        def refusal(cause: str) -> UsageError:
            return UsageError(f"bad {option('keep', text)}: {cause}, as in 1m:2d,1h:90d,1d:2y")

        if isinstance(text, str) and "M" in text:
            raise refusal("M could mean months or minutes, so give days, or m for minutes")
        pairs = (part.partition(":")[::2] for part in (text if isinstance(text, str) else "").split(","))
        tiers = tuple(Tier(scaled(length, _UNITS), scaled(age, _UNITS)) for length, age in pairs)
        if not all(
            0 < each <= _LONGEST and (each * 1000).denominator == 1 for tier in tiers for each in tier
        ):
            raise refusal("give each length of window and the age to keep it to, in s, m, h, d, w or y")
        if any(tier.age < tier.length for tier in tiers):
            raise refusal("a length comes first, and the age after it must be no shorter")
        for earlier, later in pairwise(tiers):
            if later.length == earlier.length or later.length % earlier.length:
                raise refusal("each length must be a larger multiple of the one before")
            if later.age <= earlier.age:
                raise refusal("each age must be greater than the one before")
        return cls(tiers)

    def has_expired(self, start: float, end: float, now: float) -> bool:
        """A window goes only when all of the longest window that would hold it is too old."""
        last = self.tiers[-1]
        return max(last.slot(start)[1], end) <= now - last.age

    def slot(self, start: float, now: float) -> Span | None:
        """The window into which one with this start is due to be added. None while that is not over."""
        ages = [Fraction(0), *(tier.age for tier in self.tiers)]
        slots = [(tier.slot(start), age) for tier, age in zip(self.tiers, ages, strict=False)]
        return next((slot for slot, age in reversed(slots) if slot[1] <= now - age), None)
