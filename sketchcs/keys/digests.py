"""Keys wider than 64 bits, hashed twice: to a word that picks the column, and a tag for the fingerprint.

Two keys that share a word share a column, but not a tag, so their mixed counts cannot pass as exact.
"""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.intrinsics import scratch
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import eight_bytes_at
from sketchcs.keys.ipv4_form import whole_flow

_BLOCK, _MANY = 256, 3  # one key in so many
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


@helper
def _word_of_text(data: Array, at: int, end: int) -> np.uint64:
    if at + 8 <= len(data):
        return np.uint64(eight_bytes_at(data, at)) & _ALL_BYTES >> np.uint64(8 * min(max(at + 8 - end, 0), 7))
    value = np.uint64(0)
    for byte in range(end - at):
        value |= np.uint64(data[np.uintp(at + byte)]) << np.uint64(8 * byte)
    return value


@kernel
def digest_text(data: Array, starts: Array, ends: Array, salts: Array, words: Array, tags: Array) -> None:
    """The same over a key's length and then its bytes, eight at a time, little-endian, padded with zeros.

    The keys of a block take their steps together, which vectorises, for as long as many have bytes left.
    """
    values, first_word, first_tag = scratch(_BLOCK, np.uint64), mix(salts[0]), mix(salts[1])
    for block in range(0, len(words), _BLOCK):
        first, size = np.uintp(block), np.uintp(min(_BLOCK, len(words) - block))
        for b in range(size):
            length = np.uint64(ends[first + b] - starts[first + b])
            words[first + b], tags[first + b] = first_word ^ length, first_tag + length
        done, unfinished = 0, np.int64(size)
        while unfinished * _MANY >= _BLOCK:
            for b in range(size):
                at = min(starts[first + b] + done, ends[first + b])
                values[b] = _word_of_text(data, at, ends[first + b])
            unfinished = np.int64(0)
            for b in range(size):
                i = first + b
                left, word, tag, value = ends[i] - starts[i] - done, words[i], tags[i], values[b]
                words[i] = mix(word) ^ value if left > 0 else word
                tags[i] = mix(tag) + value if left > 0 else tag
                unfinished += left > 8
            done += 8
        for b in range(size if unfinished else np.uintp(0)):
            i = first + b
            word, tag = words[i], tags[i]
            for at in range(starts[i] + done, ends[i], 8):
                value = _word_of_text(data, at, ends[i])
                word, tag = mix(word) ^ value, mix(tag) + value
            words[i], tags[i] = word, tag
