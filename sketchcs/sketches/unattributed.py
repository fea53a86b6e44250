"""What a sketch lacks because it was regrouped from an estimate, in which some keys had no name."""

from __future__ import annotations

from operator import add
from typing import Any, NamedTuple

from sketchcs.base.sizes import whole_number

_LARGEST = 2**62


class Unattributed(NamedTuple):
    missing: tuple[int, ...]  # in each measure, the most that any one key may lack
    unnamed: tuple[int, ...]  # what the totals have beyond the counters
    needed: int  # a capacity at which the estimates would have been exact

    @classmethod
    def saved_in(cls, fields: dict[str, Any], measures: int) -> Unattributed | None:
        def amounts(name: str, least: int) -> tuple[int, ...]:
            pairs = zip(range(measures), fields.get(name, [0] * measures), strict=True)
            return tuple(whole_number(name, amount, least, _LARGEST) for _, amount in pairs)

        if "missing" not in fields:
            return None
        needed = whole_number("needed", fields.get("needed", 1), 1, _LARGEST)
        return cls(amounts("missing", 0), amounts("unnamed", -_LARGEST), needed)

    def reason(self) -> str:
        amounts = zip(self.missing, ("a count of {:,}", "{:,} bytes"), strict=False)
        missing = " and ".join(words.format(amount) for amount, words in amounts)
        return (
            f"it was regrouped from an estimate, in which {missing} belonged to no named key, "
            f"and may be any row's; capacity {self.needed:,} would have been exact"
        )


def summed(first: Unattributed | None, second: Unattributed | None, sign: int = 1) -> Unattributed | None:
    """The doubts add up, whether the second sketch is added or subtracted."""
    second = second and second._replace(unnamed=tuple(sign * amount for amount in second.unnamed))
    if first is None or second is None:
        return first or second
    missing, unnamed = (tuple(map(add, *both)) for both in zip(first[:2], second[:2], strict=True))
    return Unattributed(missing, unnamed, max(first.needed, second.needed))
