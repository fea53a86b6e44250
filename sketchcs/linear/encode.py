"""Kernels for the hashed matrix. A key's column is a pure function of its 64-bit word and the seed:

digest  = mix(word ^ salt)
start   = scale(digest, m - K * segment + 1)
draw_j  = digest * MULTIPLIERS[j]
row_j   = start + j * segment + scale(draw_j, segment)
entry_j = -weights[j] if bit 31 of draw_j is set, else weights[j]

With a split of 2, row r is two rows, 2 r and 2 r + 1, and the lowest bit of the digest picks one.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import derive, mix, scale
from sketchcs.base.intrinsics import prefetch, scratch, wide_multiply_add
from sketchcs.base.jit import helper, kernel

MOST_ENTRIES = 12
MULTIPLIERS = np.array([derive(0, j) | 1 for j in range(MOST_ENTRIES)], np.uint64)
_SIGN_BIT = np.uint64(1 << 31)
_AHEAD = 16
BLOCK = 256
BLOCK_ENTRIES = MOST_ENTRIES * BLOCK


class Stripe(NamedTuple):
    salt: np.uint64
    starts: np.uint64
    segment: np.uint64
    weights: tuple[int, ...]
    split_bits: np.uint64  # 0 or 1


@helper
def entry_of(stripe: Stripe, digest: np.uint64, j: int, weight: int) -> tuple[np.uint64, int]:
    """The row and value of a column's j-th entry. Callers look up its weight outside their loops."""
    draw = digest * MULTIPLIERS[j]
    row = scale(digest, stripe.starts) + np.uint64(j) * stripe.segment + scale(draw, stripe.segment)
    row = row << stripe.split_bits | digest & stripe.split_bits
    return row, -weight if draw & _SIGN_BIT else weight


@kernel
def fill_columns(stripe: Stripe, words: Array, rows: Array, entries: Array) -> None:
    for j, weight in enumerate(stripe.weights):
        for i in range(len(words)):
            rows[j, i], entries[j, i] = entry_of(stripe, mix(np.uint64(words[i]) ^ stripe.salt), j, weight)


@kernel
def keep_half(salt: np.uint64, half: int, words: Array, places: Array) -> np.uintp:
    """Keep the columns of a split matrix that have the even rows, or else the odd. Return their number."""
    kept = np.uintp(0)
    for i in range(len(words)):
        word = words[i]
        words[kept], places[kept] = word, places[i]
        kept += np.uintp(mix(word ^ salt) & np.uint64(1) == half)
    return kept


@helper
def hash_block(
    stripe: Stripe, words: Array, first: np.uintp, size: np.uintp, block: tuple[Array, Array, Array]
) -> None:
    """Fill in digests, and rows and entries at j * BLOCK + b."""
    digests, rows, entries = block
    for b in range(size):
        digests[b] = mix(np.uint64(words[first + b]) ^ stripe.salt)
    for j, weight in enumerate(stripe.weights):
        for b in range(size):
            at = np.uintp(j * BLOCK) + b
            rows[at], entries[at] = entry_of(stripe, digests[b], j, weight)


@kernel
def add_events(stripe: Stripe, words: Array, counts: Array | None, sizes: Array | None, y: Array) -> None:
    """y += F x. With `sizes`, y holds a count and a size side by side in each row.

    Hashing a block first lets it vectorise, and leaves a loop of nothing but independent additions.
    """
    degree = len(stripe.weights)
    digests = scratch(BLOCK, np.uint64)
    rows, entries = scratch(BLOCK_ENTRIES, np.uint32), scratch(BLOCK_ENTRIES, np.int32)
    for start in range(0, len(words), BLOCK):
        first, size = np.uintp(start), np.uintp(min(BLOCK, len(words) - start))
        hash_block(stripe, words, first, size, (digests, rows, entries))
        for b in range(size):
            count = 1 if counts is None else counts[first + b]
            if sizes is None:
                for j in range(degree):
                    at = np.uintp(j * BLOCK) + b
                    y[rows[at]] += entries[at] * count
            else:
                length = sizes[first + b]
                for j in range(degree):
                    at = np.uintp(j * BLOCK) + b
                    row, entry = np.uintp(2) * rows[at], entries[at]
                    y[row] += entry * count
                    y[row + np.uintp(1)] += entry * length


@kernel
def fingerprint(salt: np.uint64, tags: Array, counts: Array | None) -> tuple[np.uint64, np.uint64]:
    """The sum of count * mix(tag ^ salt) over all events, modulo 2^128, as (low, high)."""
    low = high = np.uint64(0)
    if counts is None:
        # Sum the two 32-bit halves separately. They cannot carry, so the loop vectorises.
        half = np.uint64(32)
        for i in range(len(tags)):
            weight = mix(np.uint64(tags[i]) ^ salt)
            low += weight & np.uint64(0xFFFFFFFF)
            high += weight >> half
        return wide_multiply_add(low, np.uint64(0), 1 << 32, high)
    for i in range(len(tags)):
        low, high = wide_multiply_add(low, high, counts[i], mix(np.uint64(tags[i]) ^ salt))
    return low, high


def stripe_places(stripe: Stripe, words: Array, bins: int) -> Array:
    """Return each word's position after a counting sort by the first row of its column."""
    places = np.empty(len(words), np.uint32)
    _fill_places(stripe.salt, words, np.zeros(bins + 1, np.uint32), places)
    return places


@kernel
def _fill_places(salt: np.uint64, words: Array, next_free: Array, places: Array) -> None:
    bins = len(next_free) - 1
    for i in range(len(words)):
        places[i] = scale(mix(np.uint64(words[i]) ^ salt), np.uint64(bins))
    for i in range(len(words)):
        next_free[places[i] + np.uint32(1)] += 1
    for position in range(bins):
        next_free[position + 1] += next_free[position]
    for i in range(len(words)):
        place = places[i]
        places[i] = next_free[place]
        next_free[place] += 1


def inverted(places: Array) -> Array:
    """Invert a permutation."""
    order = np.empty(len(places), np.uint32)
    _invert(places, order)
    return order


@kernel
def _invert(places: Array, order: Array) -> None:
    for i in range(len(places)):
        order[places[i]] = i


def moved_to(places: Array, values: Array) -> Array:
    moved, bits = np.empty(len(places), values.dtype), f"u{values.itemsize}"
    _move(places, values.view(bits), moved.view(bits))
    return moved


@kernel
def _move(places: Array, values: Array, moved: Array) -> None:
    for i in range(len(places)):
        place = np.uintp(places[i])
        prefetch(moved, place + np.uintp(_AHEAD))  # the hardware prefetcher cannot follow so many bins
        moved[place] = values[i]
