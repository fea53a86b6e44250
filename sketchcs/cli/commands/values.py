"""The values that flags take: counts, sizes, lengths of time and thresholds."""

from __future__ import annotations

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import click

from sketchcs.base.sizes import parse_memory
from sketchcs.base.spans import SECONDS_IN
from sketchcs.counting.answer import Threshold

MULTIPLES = {"k": 10**3, "m": 10**6, "g": 10**9, "": 1}
_BINARY_MULTIPLES = {"t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_WITH_UNIT = re.compile(
    r"(?P<number>[0-9.]+) ?(?P<multiple>(?:[kmgt]i?)?) ?"
    r"(?=[a-z/])(?P<unit>bits?|bytes?|b|packets|pkts?|p|requests|req|(?=/))(?P<rate>ps|/s|/sec)?",
    re.IGNORECASE,
)


def _scaled(text: str, units: dict[str, Any]) -> Fraction:
    """A decimal number followed by one of the units."""
    text = text.strip().lower().replace("_", "")
    number = text.rstrip("abcdefghijklmnopqrstuvwxyz%")
    if len(number.partition("e")[2]) > 2 or "/" in number:
        raise ValueError(text)
    return Fraction(number) * units[text[len(number) :]]


class Parsed(click.ParamType):
    """A value read by a function that raises on bad text."""

    def __init__(self, name: str, parse: Callable[[str], Any], expected: str) -> None:
        self.name, self._parse, self._expected = name, parse, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value)
        except (ValueError, KeyError, OverflowError):
            self.fail(f"expected {self._expected}, found {value!r}", param, ctx)


def _parse_count(text: str) -> int:
    count = _scaled(text, MULTIPLES)
    if count.denominator != 1 or not 0 < count < 2**63:
        raise ValueError(text)
    return int(count)


def _parse_natural(text: str) -> int:
    if not 0 <= int(text) < 2**64:
        raise ValueError(text)
    return int(text)


def _parse_duration(text: str) -> float:
    seconds = _scaled(text, SECONDS_IN | {"": 1})
    if not SECONDS_IN["ms"] <= seconds <= 3660 * SECONDS_IN["d"]:
        raise ValueError(text)
    return float(seconds)


def _parse_skew(text: str) -> float:
    if not 0 <= float(text) <= 10:
        raise ValueError(text)
    return float(text)


def _parse_threshold(text: str) -> Threshold:
    if text.rstrip().endswith("%"):
        share = _scaled(text, {"%": Fraction(1, 100)})
        if not 0 < share <= 1:
            raise ValueError(text)
        return Threshold(share=share)
    found = _WITH_UNIT.fullmatch(text.strip().replace("_", ""))
    if not found:
        return Threshold(amount=_parse_count(text))
    unit, is_rate = found["unit"], bool(found["rate"])
    amount = _scaled(found["number"] + found["multiple"], MULTIPLES | _BINARY_MULTIPLES)
    if not 0 < amount < 2**63:
        raise ValueError(text)
    if unit.lower() in ("p", "pkt", "pkts", "packets", "req", "requests", ""):
        return Threshold(amount=amount, by="count", is_rate=is_rate)
    # As people write them, "10mb" is bytes, but "10mbps" and "10Mb" are bits.
    is_bits = unit.lower().startswith("bit") or (unit == "b" and (is_rate or found["multiple"][:1].isupper()))
    is_bits |= text.strip().endswith("BPS")
    return Threshold(amount=amount / 8 if is_bits else amount, by="bytes", is_rate=is_rate)


SKEW = Parsed("x", _parse_skew, "a number from 0 to 10")
COUNT = Parsed("n", _parse_count, "a positive whole number such as 50000, 250k or 2M")
DURATION = Parsed("duration", _parse_duration, "a length of time such as 500ms, 60s, 5m, 1h or 1d")
MEMORY = Parsed("size", parse_memory, "a size such as 512KiB or 16MiB")
THRESHOLD = Parsed(
    "share|n", _parse_threshold, "a share such as 1%, or an amount such as 5000, 10MB, 2kpps or 100Mbit/s"
)
ROWS = Parsed("n", _parse_natural, "a whole number, or 0 for all")
SEED = Parsed("n", _parse_natural, "a whole number from 0 to 2**64 - 1")
INPUT = click.Path(readable=False, allow_dash=True)  # a missing file is bad input, not bad usage
