"""Slow, obvious versions of the core kernels, in Python integers, written from docs/file-format.md."""

from collections import Counter
from math import isqrt

import numpy as np

MASK = 2**64 - 1
WEIGHTS = (1, 1, 2, 3, 4, 5)


def mix(word):
    for multiplier in (0xD6E8FEB86659FD93, 0xA0761D6478BD642F):
        word = (word ^ word >> 32) * multiplier & MASK
    return word ^ word >> 32


def derive(seed, purpose):
    return mix((mix(seed) + (purpose + 1) * 0x9E3779B97F4A7C15) & MASK)


def column(word, m, seed):
    segment = min(m, 9 * isqrt(m)) // 6
    digest = mix(word ^ derive(seed, 0))
    start = (digest >> 32) * (m - 6 * segment + 1) >> 32
    for j, weight in enumerate(WEIGHTS):
        draw = digest * (derive(0, j) | 1) & MASK
        yield start + j * segment + ((draw >> 32) * segment >> 32), -weight if draw >> 31 & 1 else weight


def counters(words, counts, m, seed):
    y = [0] * m
    for word, count in zip(words, counts, strict=True):
        for row, entry in column(word, m, seed):
            y[row] += entry * count
    return y


def fingerprint(tags, counts, seed):
    return sum(count * mix(tag ^ derive(seed, 1)) for tag, count in zip(tags, counts, strict=True)) % 2**128


def fold(parts, seed):
    word, tag = derive(seed, 2), derive(seed, 3)
    for part in parts:
        word, tag = mix(word) ^ part, (mix(tag) + part) & MASK
    return word, tag


def text_parts(text):
    data = text.encode()
    return [len(data), *(int.from_bytes(data[at : at + 8], "little") for at in range(0, len(data), 8))]


def varints(values):
    words, position = [], 0
    while position < len(values):
        value = values[position]
        words.append(2 * value if value >= 0 else -2 * value - 1)
        position += 1
        if value == 0:
            run = next((n for n, later in enumerate(values[position:]) if later), len(values) - position)
            words.append(run)
            position += run
    packed = bytearray()
    for word in words:
        while word > 127:
            packed.append(word & 127 | 128)
            word >>= 7
        packed.append(word)
    return bytes(packed)


def key_sums(keys, bits, words, weights, m, seed):
    prime, limbs = 2**61 - 1, -(-(bits + 28) // 60)
    sums = [[0] * limbs for _ in range(m)]
    for key, word, weight in zip(keys, words, weights, strict=True):
        checked = key | mix(mix(word ^ derive(seed, 0))) << bits
        for row, entry in column(word, m, seed):
            for limb in range(limbs):
                sums[row][limb] = (
                    sums[row][limb] + entry * weight * (checked >> 60 * limb & 2**60 - 1)
                ) % prime
    return sums


def tally(keys, counts=None):
    totals = Counter()
    for key, count in zip(keys, [1] * len(keys) if counts is None else counts, strict=True):
        totals[key] += int(count)
    return {key: count for key, count in totals.items() if count}


def heavy_tailed(k, rng):
    return np.minimum(rng.zipf(1.6, k), 10**9)


def sample_keys(kind, k):
    """Distinct keys in canonical form."""
    v4 = [f"10.{i >> 16}.{i >> 8 & 255}.{i & 255}" for i in range(k)]
    ip = [address if i % 2 else f"2001:db8::{i + 1:x}" for i, address in enumerate(v4)]
    return {
        "ipv4": v4,
        "ip": ip,
        "packet": [
            f"tcp {address}:9 > [::1]:80 tcpflags=SA length={i} fragment=none" for i, address in enumerate(v4)
        ],
        "flow": [f"udp [2001:db8::1]:{i % 65536} > {address}:53" for i, address in enumerate(v4)],
        "int": [(-1) ** i * i * 2**44 for i in range(k)],
        "text": [f"/päth/{i}" * (1 + i % 3) for i in range(k)],
    }[kind]
