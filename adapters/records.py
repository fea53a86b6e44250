"""Network records, as columns."""

import numpy as np

from sketchcs.adapters.batch import Report
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.keys.fields import COLUMN_NAMES

FILTERED = "filtered out"


class Records:
    """Columns of equal length: those of `keys.fields`, and `counts`, `bytes` and `times`.

    A reader need only fill those in `Selector.needs`. Addresses are packed, and a number is -1 where a record
    has none.
    """

    def __init__(self, **columns: Array | None) -> None:
        self.columns = {name: values for name, values in columns.items() if values is not None}

    def get(self, name: str) -> Array | None:
        return self.columns.get(name)

    def column(self, name: str) -> Array:
        if name in self.columns:
            return self.columns[name]
        if name == "counts":
            return np.ones(len(self.column("bytes")), np.int64)
        raise SketchError(f"this input has no {COLUMN_NAMES.get(name, name)}: choose another key or filter")

    def replaced(self, **columns: Array | None) -> "Records":
        return Records(**self.columns | columns)

    def __getitem__(self, which: Array | slice) -> "Records":
        return Records(**{name: values[which] for name, values in self.columns.items()})


def drop(records: Records, kept: Array | None, reason: str, report: Report) -> Records:
    if kept is None or kept.all():
        return records
    rows = np.flatnonzero(kept)
    report.skipped[reason] += len(kept) - len(rows)
    return records[rows]
