"""Keys wider than 64 bits, hashed twice: to a word that picks the column, and a tag for the fingerprint.

Two keys that share a word share a column, but not a tag, so their mixed counts cannot pass as exact.
"""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import eight_bytes_at
from sketchcs.keys.ipv4_form import whole_flow

_AHEAD = 16
_ALL_BYTES = np.uint64(2**64 - 1)


@helper
def digest_key(
    keys: Array, first: int, width: int, word: np.uint64, tag: np.uint64
) -> tuple[np.uint64, np.uint64]:
    """Fold the key at keys[first:first + width] into a word and a tag that start as the two salts."""
    for part in range(width):
        value = keys[np.uintp(first + part)]
        word, tag = mix(word) ^ value, mix(tag) + value
    return word, tag


@kernel
def digest_rows(keys: Array, width: tuple[int, ...], salts: Array, words: Array, tags: Array) -> None:
    """`keys` is flat. The length of `width` is the words per key: as a type, it unrolls the inner loop."""
    word_salt, tag_salt = salts[0], salts[1]
    for i in range(len(words)):
        words[i], tags[i] = digest_key(keys, i * len(width), len(width), word_salt, tag_salt)


@kernel
def digest_short_flows(short: Array, salts: Array, words: Array, tags: Array) -> None:
    """As `digest_rows` would, of the whole flows."""
    word_salt, tag_salt = salts[0], salts[1]
    for i in range(len(words)):
        words[i], tags[i] = digest_key(whole_flow(short[2 * i], short[2 * i + 1]), 0, 5, word_salt, tag_salt)


@kernel
def digest_text(data: Array, starts: Array, ends: Array, salts: Array, words: Array, tags: Array) -> None:
    """The same over a key's length and then its bytes, eight at a time, little-endian, padded with zeros."""
    for i in range(len(words)):
        prefetch(data, starts[np.uintp(min(i + _AHEAD, len(words) - 1))])  # a key set gives them in no order
        start, end = starts[i], ends[i]
        word, tag = mix(salts[0]) ^ np.uint64(end - start), mix(salts[1]) + np.uint64(end - start)
        for at in range(start, end, 8):
            value = np.uint64(0)
            if at + 8 <= len(data):
                spare_bits = np.uint64(8 * max(at + 8 - end, 0))
                value = np.uint64(eight_bytes_at(data, at)) & _ALL_BYTES >> spare_bits
            else:
                for byte in range(end - at):
                    value |= np.uint64(data[np.uintp(at + byte)]) << np.uint64(8 * byte)
            word, tag = mix(word) ^ value, mix(tag) + value
        words[i], tags[i] = word, tag
