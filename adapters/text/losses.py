"""Weighs the rows that were skipped for want of a usable key or time, and says what they hold."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sketchcs.adapters.batch import LeftOut
from sketchcs.adapters.records import Records
from sketchcs.adapters.text import guess, text_keys
from sketchcs.adapters.text.stream import decode
from sketchcs.base.arrays import Array
from sketchcs.base.options import option
from sketchcs.base.quantities import counted

_NAMES_PER_CHUNK, _LONGEST_NAME = 16, 100
_DEFAULTS = ("counts", 1), ("bytes", 0)


def weighed(
    data: Array, lost_rows: int, cells: Sequence[tuple[Array, ...]], directions: Sequence[Records]
) -> LeftOut:
    """Each of `cells` is a mask over the lost rows, and the starts and ends of their keys."""
    counts, sizes = (_amounts(directions, name, np.full(lost_rows, default)) for name, default in _DEFAULTS)
    names: Counter[str] = Counter()
    for lost, starts, ends in cells:
        rows = np.flatnonzero(lost & (ends > starts))
        firsts, which = text_keys.distinct(data, starts[rows], ends[rows])
        sums = np.bincount(which, counts[rows])
        for place in np.argsort(-sums, kind="stable")[:_NAMES_PER_CHUNK].tolist():
            row = rows[firsts[place]]
            name = decode(data[starts[row] : ends[row]][:_LONGEST_NAME].tobytes()).strip()
            if name not in ("", "-") and sums[place]:
                names[name] += int(sums[place])
    return LeftOut(int(counts.sum()), int(sizes.sum()), tuple(names.most_common()))


def _amounts(directions: Sequence[Records], name: str, default: Array) -> Array:
    stated = [each.column(name) for each in directions if name in each.columns]
    return np.abs(np.array(stated, float)).sum(axis=0) if stated else default


def is_traffic(left_out: LeftOut, of_packets: bool) -> bool:
    """Whether the rows are worth a warning. A list of packets has frames that are not IP, which are not."""
    if of_packets:
        return any(guess.is_host_name(name) for name, _ in left_out.names)
    return bool(left_out.events or left_out.bytes)


def warning(left_out: LeftOut, has_names: bool) -> str:
    text = f"its skipped rows hold a count of {left_out.events:,}"
    if left_out.bytes:
        text += f" and {counted(left_out.bytes, 'byte')}"
    if left_out.heaviest:
        text += f"; the heaviest is {left_out.heaviest!r}"
    return text + f". {option('key_type', 'text')} counts names too" * has_names
