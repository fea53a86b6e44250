"""HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007) counts distinct items, with one-byte registers."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.intrinsics import float_bits
from sketchcs.base.jit import helper

_SIGMAS = 3.3


@helper
def note_item(registers: Array, digest: np.uint64) -> None:
    fresh = mix(digest)
    exponent = (float_bits(np.float64(np.int64(fresh >> np.uint64(12)) | 1)) >> 52) - 1023
    leading_zeros = 51 - exponent  # among the top 52 bits
    register = fresh & np.uint64(len(registers) - 1)
    registers[register] = max(registers[register], leading_zeros + 1)


def estimate_items(registers: Array) -> int:
    size, empty = len(registers), np.count_nonzero(registers == 0)
    harmonic = 0.7213 / (1 + 1.079 / size) * size**2 / np.sum(0.5 ** registers.astype(np.float64))
    return round(size * np.log(size / empty) if empty and harmonic <= 2.5 * size else harmonic)


def error_allowance(registers: int) -> float:
    """Return a safety factor for an estimate, less the 25% that every suggested capacity already adds."""
    return max(np.exp(_SIGMAS * 1.04 / registers**0.5) / 1.25, 1.0)


def item_bounds(estimate: int, registers: int, least: int) -> tuple[int, int]:
    """A 95% interval for an estimate, of which `least` items are certain."""
    factor = np.exp(2 * 1.04 / registers**0.5)
    return max(round(estimate / factor), least), round(estimate * factor)
