"""Which keys of a count to list."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypedDict

from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.options import option
from sketchcs.base.quantities import MULTIPLES, scaled
from sketchcs.base.sizes import whole_number
from sketchcs.counting.peers import Peers
from sketchcs.keys.packed import Measure

DEFAULT_ROWS = 10
REFRESH_SECONDS = 2.0  # of a running list
_BINARY_MULTIPLES = {"t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_WITH_UNIT = re.compile(
    r"(?P<number>[0-9.]+) ?(?P<multiple>(?:[kmgt]i?)?) ?"
    r"(?=[a-z/])(?P<unit>bits?|bytes?|b|packets|pkts?|p|requests|req|(?=/))(?P<rate>ps|/s|/sec)?",
    re.IGNORECASE,
)


class ViewOptions(TypedDict, total=False):
    n: int | None
    by: Literal["count", "packets", "bytes"] | None
    threshold: str | int | None


@dataclass(frozen=True)
class Threshold:
    """The least that a key must reach to be listed: a share of the whole, an amount, or a rate."""

    amount: Fraction
    is_share: bool = False
    by: Measure | None = None  # if its unit says
    is_rate: bool = False

    @classmethod
    def of(cls, given: object) -> Threshold:
        text = str(given).strip().replace("_", "")
        if text.endswith("%"):
            found = cls(scaled(text, {"%": Fraction(1, 100)}), is_share=True)
        elif match := _WITH_UNIT.fullmatch(text):
            unit, is_rate = match["unit"], bool(match["rate"])
            amount = scaled(match["number"] + match["multiple"], MULTIPLES | _BINARY_MULTIPLES)
            # As people write them, "10mb" is bytes, but "10mbps" and "10Mb" are bits.
            is_bits = unit.lower().startswith("bit") or text.endswith("BPS")
            is_bits |= unit == "b" and (is_rate or match["multiple"][:1].isupper())
            by: Measure = "bytes" if unit[:1] in ("b", "B") else "count"
            found = cls(amount / 8 if is_bits else amount, by=by, is_rate=is_rate)
        else:
            amount = scaled(text, MULTIPLES)
            found = cls(amount if amount.denominator == 1 else Fraction(0))
        if not 0 < found.amount <= (1 if found.is_share else 2**63 - 1):
            raise UsageError(
                "expected a share such as 1%, or an amount such as 5000, 10MB, 2kpps or 100Mbit/s, "
                f"found {given!r}"
            )
        return found

    def least(self, whole: int | None, seconds: float | None) -> int:
        flag = option("threshold")
        if self.is_rate and not seconds:
            raise SketchError(
                f"a rate needs the input's span of time, which is unknown: give {flag} an amount"
            )
        if not self.is_share:
            return math.ceil(self.amount * (Fraction(str(seconds)) if self.is_rate else 1))
        if whole is None:
            raise SketchError(f"a saved difference has no total to take a share of: give {flag} a count")
        return math.ceil(self.amount * abs(whole))


@dataclass(frozen=True)
class View:
    rows: int | None = DEFAULT_ROWS  # None lists all
    by: Measure = "count"
    threshold: Threshold | None = None
    rates: bool = False
    peers: Peers | None = None  # the keys are ranked by these

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> View:
        threshold = None if keywords.get("threshold") is None else Threshold.of(keywords["threshold"])
        unit, by = threshold and threshold.by, keywords.get("by")
        if by not in (None, "count", "packets", "bytes"):
            raise UsageError(f'{option("by")} must be "packets", "count" or "bytes", not {by!r}')
        measure: Measure = "bytes" if (by or unit or keywords.get("rank_by")) == "bytes" else "count"
        if unit and unit != measure:
            raise UsageError(f"the unit of {option('threshold')} is not {measure}: leave out {option('by')}")
        rows = whole_number("n", keywords.get("n", 0 if threshold else DEFAULT_ROWS) or 0, 0)
        rates = bool(keywords.get("rates") or (threshold and threshold.is_rate))
        if (peers := Peers.of(keywords)) and (unit or measure == "bytes"):
            flag = option("threshold") if unit else option("by", "bytes")
            raise UsageError(
                f"{option('distinct')} ranks by a number of peers, so it cannot take that {flag}"
            )
        return cls(rows or None, measure, threshold, rates, peers)
