"""What a sketch lacks because it was regrouped from an estimate, in which some keys had no name."""

from __future__ import annotations

from typing import Any, NamedTuple

from sketchcs.base.sizes import whole_number

_LARGEST = 2**62


class Remainder(NamedTuple):
    """Each has an amount for each measure."""

    missing: tuple[int, ...]  # as much as any key may lack
    unnamed: tuple[int, ...]  # what the totals have beyond the counters

    @classmethod
    def saved_in(cls, fields: dict[str, Any], measures: int) -> Remainder | None:
        def amounts(name: str, least: int) -> tuple[int, ...]:
            pairs = zip(range(measures), fields.get(name, [0] * measures), strict=True)
            return tuple(whole_number(name, amount, least, _LARGEST) for _, amount in pairs)

        return cls(amounts("missing", 0), amounts("unnamed", -_LARGEST)) if "missing" in fields else None

    def negated(self) -> Remainder:
        return self._replace(unnamed=tuple(-amount for amount in self.unnamed))

    def reason(self) -> str:
        amounts = zip(self.missing, ("a count of {:,}", "{:,} bytes"), strict=False)
        missing = " and ".join(words.format(amount) for amount, words in amounts)
        return (
            f"it was regrouped from an estimate, in which {missing} belonged to no named key, "
            "and may be any row's"
        )


def summed(first: Remainder | None, second: Remainder | None) -> Remainder | None:
    if first is None or second is None:
        return first or second
    return Remainder(*(tuple(map(sum, zip(*both, strict=True))) for both in zip(first, second, strict=True)))
