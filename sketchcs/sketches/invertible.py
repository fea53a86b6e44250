"""Linear sums of keys, from which the names of a small difference can be read back.

Each row holds the sum of entry * weight * key over its keys, modulo a prime, where the weight is the key's
count plus a fixed multiple of its bytes. The counters give the same sum without the key, so a row with one
key left yields it by division. A hash of the key is appended to it, to tell such rows from the others.
"""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import derive, mix
from sketchcs.base.intrinsics import scratch, wide_multiply_add
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.digests import digest_key
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.linear.counters import Counters, Events
from sketchcs.linear.encode import Stripe, entry_of
from sketchcs.linear.matrix import HashedMatrix
from sketchcs.sketches.stores.layout import LIMB_BITS

PRIME = 2**61 - 1
_BYTES_FACTOR = derive(0, 200) % PRIME
_MOST_WORDS = 8  # an upper bound on the words, and on the limbs, of a key with its check bits
_LIMB_MASK = np.uint64(2**LIMB_BITS - 1)


def add_keys(sums: Array, matrix: HashedMatrix, kind: Kind, keys: Packed, events: Events) -> None:
    wide = keys.astype(np.uint64, copy=False)
    _add_keys(sums, matrix.stripe, kind.bits, wide, events.words, events.counts, events.sizes)


def recover_keys(sums: Array, matrix: HashedMatrix, kind: Kind, counters: Counters) -> Packed:
    """Peel the key sums, and return the keys that they yield. Within capacity, that is all of them."""
    sizes = counters.values[:, 1].copy() if len(counters.totals) > 1 else np.zeros(matrix.m, np.int64)
    found = np.zeros((matrix.m, kind.width), np.uint64)
    measures = counters.values[:, 0].copy(), sizes
    pending = np.arange(len(sums)), np.ones(len(sums), bool)
    count = _peel(sums.copy(), measures, pending, matrix.stripe, kind.bits, kind.salts, found)
    return found[:count].astype(kind.dtype)


@helper
def _plus(left: int, right: int) -> int:
    return left + right - PRIME if left + right >= PRIME else left + right


@helper
def _times(left: int, right: int) -> int:
    low, high = wide_multiply_add(np.uint64(0), np.uint64(0), left, np.uint64(right))
    return _plus(np.int64(low & np.uint64(PRIME)), np.int64(high << np.uint64(3) | low >> np.uint64(61)))


@helper
def _inverse(value: int) -> int:
    """Return the modular inverse, value^(PRIME - 2). In binary that exponent is 59 ones and then 01."""
    power = value
    for _ in range(58):
        power = _times(_times(power, power), value)
    power = _times(power, power)
    return _times(_times(power, power), value)


@helper
def _weight(count: int, size: int) -> int:
    return _plus(count % PRIME, _times(size % PRIME, _BYTES_FACTOR))


@helper
def _to_limbs(key: Array, bits: int, check: np.uint64, spare: Array, limbs: Array) -> None:
    """Cut the key's bits, followed by as many bits of `check` as fit, into limbs. `spare` is scratch."""
    for part in range(len(spare)):
        spare[part] = key[part] if part < len(key) else np.uint64(0)
    spare[bits // 64] |= check << np.uint64(bits % 64)
    if bits % 64:
        spare[bits // 64 + 1] = check >> np.uint64(64 - bits % 64)
    for limb in range(len(limbs)):
        part, shift = divmod(limb * LIMB_BITS, 64)
        above = spare[part + 1] << np.uint64(64 - shift) if shift else np.uint64(0)
        limbs[limb] = (spare[part] >> np.uint64(shift) | above) & _LIMB_MASK


@helper
def _from_limbs(limbs: Array, bits: int, key: Array) -> None:
    for part in range(len(key)):
        limb, shift = divmod(part * 64, LIMB_BITS)
        is_last = limb + 1 >= len(limbs)
        above = np.uint64(0) if is_last else np.uint64(limbs[limb + 1]) << np.uint64(LIMB_BITS - shift)
        key[part] = np.uint64(limbs[limb]) >> np.uint64(shift) | above
    if bits % 64:
        key[len(key) - 1] &= np.uint64((1 << bits % 64) - 1)


@helper
def _add_limbs(sums: Array, stripe: Stripe, digest: np.uint64, limbs: Array, weight: int) -> None:
    for j in range(len(stripe.weights)):
        row, entry = entry_of(stripe, digest, j, stripe.weights[j])
        factor = _times(weight, entry if entry > 0 else PRIME + entry)
        for limb in range(len(limbs)):
            sums[row, limb] = _plus(sums[row, limb], _times(factor, limbs[limb]))


@kernel
def _add_keys(
    sums: Array,
    stripe: Stripe,
    bits: int,
    keys: Array,
    words: Array,
    counts: Array | None,
    sizes: Array | None,
) -> None:
    spare, limbs = scratch(_MOST_WORDS, np.uint64), scratch(_MOST_WORDS, np.int64)[: sums.shape[1]]
    for i in range(len(words)):
        digest = mix(np.uint64(words[i]) ^ stripe.salt)
        _to_limbs(keys[i], bits, mix(digest), spare, limbs)
        weight = _weight(1 if counts is None else counts[i], 0 if sizes is None else sizes[i])
        _add_limbs(sums, stripe, digest, limbs, weight)


@kernel
def _peel(
    sums: Array,
    measures: tuple[Array, Array],
    rows: tuple[Array, Array],
    stripe: Stripe,
    bits: int,
    salts: Array,
    found: Array,
) -> int:
    (counts, sizes), (pending, is_pending) = measures, rows
    spare, limbs = scratch(_MOST_WORDS, np.uint64), scratch(_MOST_WORDS, np.int64)[: sums.shape[1]]
    expected = scratch(_MOST_WORDS, np.int64)[: sums.shape[1]]
    waiting, recovered = len(sums), 0
    while waiting and recovered < len(found):
        waiting -= 1
        row = pending[waiting]
        is_pending[row] = False
        if counts[row] == 0 and sizes[row] == 0:
            continue
        inverse, key = _inverse(_weight(counts[row], sizes[row])), found[recovered]
        for limb in range(len(limbs)):
            limbs[limb] = _times(sums[row, limb], inverse)
        _from_limbs(limbs, bits, key)
        word = key[0] if len(key) == 1 else digest_key(key, 0, len(key), salts[0], salts[1])[0]
        digest = mix(word ^ stripe.salt)
        _to_limbs(key, bits, mix(digest), spare, expected)
        pivot = 0
        for j in range(len(stripe.weights)):
            at, entry = entry_of(stripe, digest, j, stripe.weights[j])
            pivot = entry if np.int64(at) == row else pivot
        for limb in range(len(limbs)):
            pivot = pivot if limbs[limb] == expected[limb] else 0
        if pivot == 0:
            continue
        recovered += 1
        count, size = counts[row] // pivot, sizes[row] // pivot
        _add_limbs(sums, stripe, digest, limbs, _weight(-count, -size))
        for j in range(len(stripe.weights)):
            at, entry = entry_of(stripe, digest, j, stripe.weights[j])
            counts[at] -= entry * count
            sizes[at] -= entry * size
            if not is_pending[at]:
                pending[waiting], is_pending[at] = at, True
                waiting += 1
    return recovered
