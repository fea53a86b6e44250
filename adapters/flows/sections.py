"""The sampled packets that PSAMP records hold a section of (RFC 5477, RFC 7133)."""

import numpy as np

from sketchcs.adapters.capture.framing import FRAME
from sketchcs.adapters.capture.links import LINK_ETHERNET, LINK_RAW
from sketchcs.adapters.capture.packets import Packets
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.table import has
from sketchcs.base.arrays import Array

_SHORTEST_ETHERNET_FRAME = 60


def frames_of(data: Array, table: Array, columns: Array, times: Array) -> Array:
    """A frame with no stated size takes its section's, unless that is cut short or padded."""
    frames, is_bare = np.zeros(len(times), FRAME), has(columns, field.IP_SECTION)
    starts, ends = table[field.SECTION : field.SECTION + 2]
    has_length = table[field.SECTION_LENGTH] > 0
    held = np.where(has_length, np.minimum(ends - starts, table[field.SECTION_LENGTH]), ends - starts)
    frames["start"], frames["end"], frames["time"] = starts, starts + held, times
    frames["link"] = np.where(is_bare, LINK_RAW, LINK_ETHERNET)
    sizes = [table[field.FRAME_SIZE], table[field.BYTES]]
    frames["wire"] = np.select([size > 0 for size in sizes], sizes, held)
    if len(rows := np.flatnonzero((sizes[0] <= 0) & (sizes[1] <= 0))):
        packets = Packets(len(rows), {"dst", "length"})
        packets.add(data, frames[rows])
        rows = rows[packets.details["frame"]]
        by_header = packets.details["header"] - starts[rows] + packets.records().column("length")
        may_be_padded = has(columns[rows], field.FIXED_SECTION) & ~has_length[rows]
        least = np.minimum(held[rows], np.where(is_bare[rows], 0, _SHORTEST_ETHERNET_FRAME))
        frames["wire"][rows] = np.maximum(by_header, np.where(may_be_padded, least, held[rows]))
    return frames
