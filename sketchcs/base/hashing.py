"""The fixed integer hash behind every column. It is part of the file format: never change a constant."""

import numpy as np

from sketchcs.base.jit import helper

WORD_MASK = 2**64 - 1
_FIRST_MULTIPLIER = 0xD6E8FEB86659FD93
_SECOND_MULTIPLIER = 0xA0761D6478BD642F
_GOLDEN_RATIO = 0x9E3779B97F4A7C15
_HALF = np.uint64(32)


@helper
def mix(word: np.uint64) -> np.uint64:
    """A bijection of 64-bit words in which every input bit reaches every output bit."""
    word = (word ^ (word >> _HALF)) * np.uint64(_FIRST_MULTIPLIER)
    word = (word ^ (word >> _HALF)) * np.uint64(_SECOND_MULTIPLIER)
    return word ^ (word >> _HALF)


def mix_int(word: int) -> int:
    """`mix` on a Python integer."""
    word = (word ^ (word >> 32)) * _FIRST_MULTIPLIER & WORD_MASK
    word = (word ^ (word >> 32)) * _SECOND_MULTIPLIER & WORD_MASK
    return word ^ (word >> 32)


def derive(seed: int, purpose: int) -> int:
    """One of a family of unrelated 64-bit words that a seed stands for."""
    return mix_int(mix_int(seed) + (purpose + 1) * _GOLDEN_RATIO & WORD_MASK)


@helper
def scale(word: np.uint64, size: np.uint64) -> np.uint64:
    """The top half of a uniform word, mapped onto range(size), for size < 2^32."""
    return ((word >> _HALF) * size) >> _HALF
