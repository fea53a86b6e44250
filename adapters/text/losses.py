"""Weighs the rows that were skipped for want of a usable key or time, and says what they hold."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sketchcs.adapters.batch import LeftOut
from sketchcs.adapters.text import guess, text_keys
from sketchcs.adapters.text.stream import decode
from sketchcs.base.arrays import Array
from sketchcs.base.options import option
from sketchcs.base.quantities import counted

_NAMES_PER_CHUNK, _LONGEST_NAME = 16, 100


def weighed(data: Array, cells: Sequence[tuple[Array, ...]], counts: Array, sizes: Array) -> LeftOut:
    """Each of `cells` is a mask of lost rows, and the starts and ends of the cells of their keys."""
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
    lost = np.logical_or.reduce([lost for lost, _, _ in cells])
    return LeftOut(int(counts[lost].sum()), int(sizes[lost].sum()), tuple(names.most_common()))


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
