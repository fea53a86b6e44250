"""Warnings and errors for times and counts that can be parsed, but may mean something else."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.layout import Field, Layout
from sketchcs.adapters.text.times import unapplied_zone
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import DAY

_COUNT_WORDS = re.compile(r"\b(count|cnt|hits)\b")
_OTHER_WORDS = re.compile(r"\b(bytes?|octets?|len|length|size|per|s|sec|rate|hop)\b")
_ROW_NUMBERS = {"", "no", "id", "row", "rank"}
_SERIAL_DAYS = (32_874, 73_051)  # 1990 to 2100, as spreadsheets count days
_COMPACT_DATE = re.compile(r"(199|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])[0-5]\d)?")
_JUDGED_STEPS = 1000
_LONGEST_TYPICAL_GAP = 60.0
_FIX = "Write them like 2024-01-31 12:00:00"
GAPS = (
    "its times keep falling back, like the gaps between packets that tcpdump -ttt prints. They were read as "
    "times, so if they are gaps the windows are wrong: use tcpdump -tt, or export absolute times"
)


def refuse_unexplained_numbers(layout: Layout, key: Field | None) -> None:
    """Refuse a table of a key and an unknown column of numbers, which may or may not be counts."""
    if layout.name != "csv" or len(layout.columns) != 2:
        return
    at = 0 if key and key.columns == (1,) else 1
    name = column_names.plain(layout.columns[at])
    is_known = name in column_names.KNOWN or column_names.candidates("flags", [name])
    if not is_known and (at or name not in _ROW_NUMBERS) and _holds_numbers(layout, at):
        raise SketchError(
            f"its column {layout.columns[at]!r} may hold counts. "
            f"Add them up with {option('weight', str(at + 1))}, "
            f"or count the rows with {option('weight', 'rows')}"
        )


def count_notes(layout: Layout, used: Sequence[Field]) -> Iterator[str]:
    """Warn when each row counts once, although an unrecognised or unnamed column may hold counts."""
    if layout.name != "csv":  # in JSON, "count" may be any detail
        return
    taken = {column for field in used for column in field.columns}
    for at, name in enumerate(layout.columns):
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower()
        is_likely = not layout.headed or (_COUNT_WORDS.search(words) and not _OTHER_WORDS.search(words))
        if is_likely and at not in taken and _holds_numbers(layout, at):
            yield (
                f"counted each row once; {option('weight', name[:60])} adds up that column instead, "
                f"and {option('weight', 'rows')} hides this warning"
            )
            return


def _holds_numbers(layout: Layout, column: int) -> bool:
    return guess.mostly(guess.is_whole, layout.sample(Field(layout.columns[column], (column,))))


def time_notes(cells: Sequence[str]) -> Iterator[str]:
    """Yield warnings about how times are read, judged from the first cells of their column."""
    if not cells:
        return
    if all(map(_is_serial_date, cells)):
        yield (
            f"read times such as {cells[0]} as seconds. If they are a spreadsheet's serial dates, "
            f"the windows are wrong. {_FIX}"
        )
    elif all(map(_COMPACT_DATE.fullmatch, cells)):
        yield (
            f"read times such as {cells[0]} as counted from 1970. If they are dates without separators, "
            f"the windows are wrong. {_FIX}"
        )
    elif zone := next(filter(None, map(unapplied_zone, (cells[0], cells[-1]))), None):
        yield f"read its {zone} times as UTC, since zone names are ambiguous; +0100 would be applied"


def _is_serial_date(cell: str) -> bool:
    days = re.fullmatch(r"(\d{5})([.,]\d+)?", cell)
    return bool(days and _SERIAL_DAYS[0] <= int(days[1]) < _SERIAL_DAYS[1])


class Gaps:
    """Tells gaps between packets from times, across batches. Gaps are small, and often decrease."""

    def __init__(self) -> None:
        self._first = np.empty(0)

    def are_likely(self, times: Array) -> bool:
        if len(self._first) > _JUDGED_STEPS or not len(times):
            return False
        self._first = first = np.concatenate([self._first, times[: _JUDGED_STEPS + 1]])
        steps = np.diff(first)
        falls = int(np.count_nonzero((steps < 0) & (steps > -DAY / 2)))  # a wrap at midnight is no fall
        return falls >= max(2, len(first) // 5) and bool(np.median(first) < _LONGEST_TYPICAL_GAP)
