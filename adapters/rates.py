"""A count of the sampling rates that were applied, for the user to check them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sketchcs.base.options import option

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array

SCALED = "scaled_records"
MEANING = "records multiplied by their sampling rates"
_SCALED_BY = "scaled_by:"  # followed by a rate
_RATES_NAMED = 16


def note_rates(counts: Counter[str], rates: Array) -> None:
    """Count the records that each rate multiplies."""
    import numpy as np  # the command's help imports this file

    if (is_scaled := rates > 1).any():
        values, records = np.unique(rates[is_scaled], return_counts=True)
        names = (f"{_SCALED_BY}{rate:.10g}" for rate in values[:_RATES_NAMED].tolist())
        add_rates(counts, {SCALED: int(records.sum()), **dict(zip(names, records.tolist(), strict=False))})


def add_rates(counts: Counter[str], more: Mapping[str, int]) -> None:
    """Only the first few different rates are named."""
    for name, records in more.items():
        if name in counts or sum(known.startswith(_SCALED_BY) for known in counts) < _RATES_NAMED:
            counts[name] += records


def describe_rates(counts: Counter[str]) -> list[str]:
    """One line, or none."""
    if not counts[SCALED]:
        return []
    named = {name.removeprefix(_SCALED_BY): n for name, n in counts.items() if name.startswith(_SCALED_BY)}
    shares = [f"{named[rate]:,} by {rate}" for rate in sorted(named, key=float)]
    if others := counts[SCALED] - sum(named.values()):
        shares.append(f"{others:,} by other rates")
    return [f"{MEANING} ({option('scale', False)} counts the samples themselves): {', '.join(shares)}"]
