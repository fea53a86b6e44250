from collections import Counter

import numpy as np
import pytest

from sketchcs.keys.kinds import KINDS
from sketchcs.sketches.backlog import Backlog
from support import naive_sketch as naive

SALT = np.uint64(3)


def emptied(backlog, kind):
    """Every event that is left after summing, as (key, amounts)."""
    found = []
    for part in backlog.parts():
        backlog.sum_repeats(part)
        keys, events = backlog.read(part)
        assert all(map(np.array_equal, events[:2], kind.identify(keys)))
        found += zip(kind.show(keys), map(tuple, np.transpose(events.measures()).tolist()), strict=True)
    backlog.clear()
    return found


@pytest.mark.parametrize("measures", [1, 2])
@pytest.mark.parametrize("name", ["ipv4", "ip", "flow", "int", "text"])
def test_each_key_comes_out_once_with_the_sum_of_its_events(name, measures):
    rng, kind = np.random.default_rng(0), KINDS[name]()
    names = naive.sample_keys(name, 3000)
    packed = kind.pack(names)
    backlog = Backlog(kind, packed, measures, SALT, 10**7)
    for _ in range(2):  # it can be used again
        which, amounts = rng.integers(0, 3000, 60_000), rng.integers(1, 2**40, (measures, 60_000))
        for start in range(0, len(which), 9999):
            part = slice(start, start + 9999)
            assert backlog.add(packed[which[part]], tuple(amounts[:, part])) == len(which[part])
        sums = np.zeros((3000, measures), np.int64)
        np.add.at(sums, which, amounts.T)
        found = emptied(backlog, kind)
        assert len(found) == 3000
        assert dict(found) == dict(zip(kind.show(packed), map(tuple, sums.tolist()), strict=True))


def test_sections_of_many_pages_keep_every_event_and_tell_the_number_of_keys():
    kind, numbers = KINDS["int"](), np.random.default_rng(0).integers(0, 200_000, 500_000)
    keys = kind.pack(numbers)
    backlog, expected = Backlog(kind, keys, 1, SALT, 10**8), Counter(numbers.tolist())
    while len(keys):
        keys = keys[backlog.add(keys, (np.ones(len(keys), np.int64),)) :]
        estimate = backlog.estimate_distinct()
    assert 0.7 * len(expected) < estimate < 1.1 * len(expected)
    assert {key: count for key, (count,) in emptied(backlog, kind)} == expected


@pytest.mark.parametrize("amount", [2**62, -(2**62) - 1, 2**63 - 1])
def test_amounts_that_could_overflow_are_not_summed(amount):
    kind = KINDS["int"]()
    backlog = Backlog(kind, keys := kind.pack([7] * 5), 1, SALT, 10**6)
    backlog.add(keys, (np.full(5, amount),))
    assert emptied(backlog, kind) == [(7, (amount,))] * 5


def test_it_stops_at_the_first_text_that_finds_no_room():
    kind = KINDS["text"]()
    texts = [f"{number:04}" * 250 for number in range(100)]
    backlog = Backlog(kind, keys := kind.pack(texts), 1, SALT, 20_000)
    taken = backlog.add(keys, (np.ones(100, np.int64),))
    assert 20 <= taken < 30 and backlog.nbytes >= 20_000
    assert sorted(key for key, _ in emptied(backlog, kind)) == texts[:taken]
