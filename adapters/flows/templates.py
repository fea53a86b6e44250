"""Record layouts, and the kernel that reads records by them. Fields have IANA's IPFIX numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchcs.adapters.capture.bytes import be16, be32, u8
from sketchcs.adapters.flows.fields import VARIABLE, choose_columns, kinds_of
from sketchcs.adapters.flows.health import MalformedError
from sketchcs.adapters.flows.table import (
    COLUMNS,
    DST6,
    SECTION,
    SRC6,
    UNUSED_PACKETS,
    UNUSUAL,
    USUAL_COLUMNS,
    mask_of,
)
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel

_UNUSED = -1


class Template:
    """A record layout as steps of (column, length), with neighbouring unused fields joined."""

    __slots__ = ("columns", "is_options", "shortest", "steps")

    def __init__(self, fields: Sequence[tuple[int, int]], is_options: bool = False) -> None:
        """`fields` holds (number, length); an enterprise's number goes in the bits above the 16th."""
        self.is_options = is_options
        self.shortest = sum(1 if length == VARIABLE else length for _, length in fields)
        if not self.shortest:
            raise MalformedError
        chosen = choose_columns(fields)
        self.columns = mask_of(*chosen.values(), *kinds_of(fields, chosen))
        steps: list[tuple[int, int]] = []
        for place, (_, length) in enumerate(fields):
            column = chosen.get(place, _UNUSED)
            if column in (SRC6, DST6):
                steps += [(column, 8), (column + 1, 8)]
            elif column == _UNUSED and steps and steps[-1][0] == _UNUSED and steps[-1][1] + length < VARIABLE:
                steps[-1] = (_UNUSED, steps[-1][1] + length)
            elif length:
                steps.append((column, length))
        self.steps = np.array(steps, np.int32)


# data[start:end] holds records laid out as steps[first_step:last_step]; unless `kept`, they are only counted.
RUN = np.dtype([(name, "i8") for name in ("start", "end", "first_step", "last_step", "shortest", "kept")])


@helper
def _number(data: Array, at: int, length: int) -> int:
    if length == 4:
        return be32(data, at)
    value = 0
    for place in range(at, at + length):
        value = value << 8 | u8(data, place)
    return value


@kernel
def _read_runs(data: Array, runs: Array, steps: Array, table: Array, counts: Array, overran: Array) -> int:
    filled = 0
    for number in range(len(runs)):
        run = runs[number]
        at = run.start
        while at + run.shortest <= run.end:  # less than a record is padding
            for step in range(run.first_step, run.last_step):
                column, length = steps[step, 0], steps[step, 1]
                if length == VARIABLE:
                    length = u8(data, at) if at < run.end else 0
                    at += 1
                    if length == 255:
                        length = be16(data, at) if at + 2 <= run.end else 0
                        at += 2
                if column != _UNUSED and run.kept and at + length <= run.end:
                    if column < UNUSED_PACKETS:
                        table[column, filled] = _number(data, at, length)
                    elif column == SECTION:
                        table[SECTION, filled], table[SECTION + 1, filled] = at, at + length
                    else:
                        table[column, filled] = max(table[column, filled], _number(data, at, length))
                at += length
            if at > run.end:
                overran[number] = True
                for column in range(len(table)):
                    table[column, filled] = 0
            else:
                counts[number] += 1
                filled += run.kept
    return filled


def read_records(data: Array, spans: Sequence[tuple[Any, ...]], wanted: int) -> tuple[Array, Array, Array]:
    """Read each (template, start, end, ...). Only templates with a column in the mask `wanted` give rows.

    Return the table (by column, then row), each span's number of records, and which spans end mid-record.
    """
    templates = [span[0] for span in spans]
    numbers = {template: number for number, template in enumerate(dict.fromkeys(templates))}
    layouts, steps, step_count = np.zeros(len(numbers), RUN), [np.empty((0, 2), np.int32)], 0
    for template, number in numbers.items():
        first, step_count = step_count, step_count + len(template.steps)
        layouts[number] = (0, 0, first, step_count, template.shortest, template.columns & wanted != 0)
        steps.append(template.steps)
    runs = layouts.take(np.fromiter(map(numbers.get, templates), np.int64))
    runs["start"], runs["end"] = [span[1] for span in spans], [span[2] for span in spans]
    most = ((runs["end"] - runs["start"]) // runs["shortest"] * runs["kept"]).sum()
    is_usual = not any(template.columns & UNUSUAL for template in numbers)
    table = np.zeros((USUAL_COLUMNS if is_usual else COLUMNS, most + 1), np.int64)
    counts, overran = np.zeros(len(runs), np.int64), np.zeros(len(runs), bool)
    filled = _read_runs(data, runs, np.concatenate(steps), table, counts, overran) if spans else 0
    return table[:, :filled], counts, overran
