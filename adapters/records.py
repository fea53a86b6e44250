"""Network records, as columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sketchcs.base.errors import SketchError

if TYPE_CHECKING:
    from sketchcs.adapters.batch import Report
    from sketchcs.base.arrays import Array

FILTERED = "filtered out"
COLUMN_NAMES = {
    "src": "source address",
    "dst": "destination address",
    "sport": "source port",
    "dport": "destination port",
    "proto": "protocol",
    "flags": "TCP flags",
    "srcas": "source AS",
    "dstas": "destination AS",
    "inif": "input interface",
    "outif": "output interface",
}


@dataclass(frozen=True)
class Records:
    """Columns of equal length. A reader need only fill those in `Selector.needs`."""

    src: Array | None = None  # packed ip
    dst: Array | None = None
    sport: Array | None = None  # these are -1 where absent
    dport: Array | None = None
    proto: Array | None = None
    flags: Array | None = None
    srcas: Array | None = None
    dstas: Array | None = None
    inif: Array | None = None
    outif: Array | None = None
    counts: Array | None = None
    bytes: Array | None = None
    times: Array | None = None

    def column(self, name: str) -> Array:
        values: Array | None = getattr(self, name)
        if values is None and name == "counts":
            return np.ones(len(self.column("bytes")), np.int64)
        if values is None:
            raise SketchError(
                f"this input has no {COLUMN_NAMES.get(name, name)}: choose another key or filter"
            )
        return values

    def __getitem__(self, which: Array | slice) -> Records:
        return Records(**{name: values[which] for name, values in vars(self).items() if values is not None})


def drop(records: Records, kept: Array | None, reason: str, report: Report) -> Records:
    if kept is None or kept.all():
        return records
    rows = np.flatnonzero(kept)
    report.skipped[reason] += len(kept) - len(rows)
    return records[rows]
