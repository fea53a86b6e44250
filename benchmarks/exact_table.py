"""The size of the rival that every sketch has: an exact table of keys and counts."""

import numpy as np
import zstandard

from sketchcs.base.arrays import Array


def hash_table_bytes(keys: int, with_bytes: bool) -> int:
    """Open addressing, 6/7 full: an IPv4 address, a 32-bit count, and perhaps 64 bits for bytes."""
    return keys * 7 // 6 * (8 + 8 * with_bytes)


def saved_table_bytes(keys: Array | list[str], *measures: Array) -> int:
    """Sorted, with numbers as gaps; stored by column and then by byte, and compressed."""
    order = np.argsort(keys)
    columns, text = [measure[order] for measure in measures], b""
    if isinstance(keys, list):
        text = "\n".join(sorted(keys)).encode()
    else:
        columns.append(np.diff(keys[order], prepend=0))
    by_byte = np.array(columns, "<i8").view(np.uint8).reshape(len(columns), -1, 8).transpose(0, 2, 1)
    return len(zstandard.compress(text + by_byte.tobytes()))
