"""The memory that the program shares with the process, and the numbers that it is compiled with."""

from typing import NamedTuple

BANKS = 2
# The words of a bank's state. Each measure has a total and a fingerprint.
TOTALS, FINGERPRINTS, LOGGED, SAMPLED, WEIGHT, SAMPLE_AT, LOWERED = 0, 2, 10, 11, 12, 13, 14
FINGERPRINT_WORDS = 4
STATE_WORDS, REASON_WORDS = 16, 32  # whole pairs of cache lines, so that cores share none

BUCKET = 8  # slots of the sample of keys, whose draws fill one cache line

# The words of an entry of the cache, and of an event that has left it. The key is the last of them.
CACHED_PACKETS, CACHED_BYTES, CACHED_KEY = range(3)
ITS_BANK, ITS_WORD, ITS_DIGEST, ITS_DRAW, ITS_PACKETS, ITS_BYTES, ITS_KEY = range(7)


class Tables(NamedTuple):
    """The sketch's hashes and sizes, and the maps. Most maps have a part for each bank of each core."""

    word_salt: int
    tag_salt: int
    stripe_salt: int
    starts: int
    segment: int
    split_bits: int
    weights: int  # a byte for each entry of a column, and 0 past the last
    fingerprint_salt: int
    table_salt: int
    sample_salt: int
    secret: int  # odd and random, so that no sender can crowd the set or dodge the sample
    by_bytes: int
    rows: int
    counter_sets: int
    counters_are_shared: int  # core c has set c % counter_sets
    cache_size: int  # in pairs of entries
    set_size: int
    log_size: int
    sample_size: int
    registers: int
    buckets: int  # of the sample of keys
    threshold: int  # at the start of a window
    current: int  # which of each core's banks is counting
    states: int
    skipped: int  # packets, by reason
    cache: int
    counters: int
    digests: int  # the set of keys already logged, then the registers
    names: int  # the log, then the sample, then a name for each register
    draws: int  # a bucket's in each element, inverted so that a free slot is never below the threshold
    sampled: int  # for each slot: packets, bytes and the key
    waiting: int  # for each core, the one or two events that the current packet has pushed out of the cache
