"""Numbers with units, as people type and read them."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from fractions import Fraction

from sketchcs.base.errors import UsageError
from sketchcs.base.spans import SECONDS_IN

MULTIPLES = {"k": 10**3, "m": 10**6, "g": 10**9, "": 1}

Duration = float | str | timedelta


def scaled(text: str, units: Mapping[str, Fraction | int]) -> Fraction:
    """A decimal number times the unit that follows it; 0 for any other text."""
    text = text.strip().lower().replace("_", "")
    number = text.rstrip("abcdefghijklmnopqrstuvwxyz%")
    with suppress(ValueError, KeyError):
        if len(number.partition("e")[2]) <= 2 and "/" not in number:
            return Fraction(number) * units[text[len(number) :]]
    return Fraction(0)


def parse_count(text: str) -> int:
    count = scaled(text, MULTIPLES)
    if count.denominator != 1 or not 0 < count < 2**63:
        raise UsageError(f"expected a positive whole number such as 50000, 250k or 2M, found {text!r}")
    return int(count)


def parse_duration(given: Duration) -> float:
    """In seconds, which is also the unit of a bare number."""
    text = str(given.total_seconds() if isinstance(given, timedelta) else given)
    seconds = scaled(text, SECONDS_IN | {"": 1})
    if not SECONDS_IN["ms"] <= seconds <= 3660 * SECONDS_IN["d"]:
        raise UsageError(f"expected a length of time such as 500ms, 60s, 5m, 1h or 1d, found {given!r}")
    return float(seconds)


def counted(number: int, noun: str, style: str = ",") -> str:
    return f"{number:{style}} {noun}{'' if abs(number) == 1 else 's'}"
