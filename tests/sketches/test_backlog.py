from collections import Counter

import numpy as np
import pytest

from sketchcs.keys.kinds import KINDS
from sketchcs.sketches.amounts import AmountFormat
from sketchcs.sketches.backlog import Backlog
from support import naive_sketch as naive

SALT = np.uint64(3)
COUNTS, BOTH, SHARED = AmountFormat(1, False), AmountFormat(2, False), AmountFormat(2, True)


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


@pytest.mark.parametrize("form", [COUNTS, BOTH, SHARED])
@pytest.mark.parametrize("name", ["ipv4", "ip", "flow", "int", "text"])
def test_each_key_comes_out_once_with_the_sum_of_its_events(name, form):
    rng, kind, measures = np.random.default_rng(0), KINDS[name](), form.measures
    names = naive.sample_keys(name, 3000)
    packed = kind.pack(names)
    backlog = Backlog(kind, packed, form, SALT, 10**7)
    for _ in range(2):  # it can be used again
        which, amounts = rng.integers(0, 3000, 60_000), rng.integers(1, 2**16, (measures, 60_000))
        for start in range(0, len(which), 9999):
            part = slice(start, start + 9999)
            words = form.packed(len(which[part]), *[*amounts[:, part], None][:2])
            assert backlog.add(packed[which[part]], words) == len(which[part])
        sums = np.zeros((3000, measures), np.int64)
        np.add.at(sums, which, amounts.T)
        found = emptied(backlog, kind)
        assert len(found) == 3000
        assert dict(found) == dict(zip(kind.show(packed), map(tuple, sums.tolist()), strict=True))


def test_sections_of_many_pages_keep_every_event_and_tell_the_number_of_keys():
    kind, numbers = KINDS["int"](), np.random.default_rng(0).integers(0, 200_000, 500_000)
    keys = kind.pack(numbers)
    backlog, expected = Backlog(kind, keys, COUNTS, SALT, 10**8), Counter(numbers.tolist())
    while len(keys):
        keys = keys[backlog.add(keys, (np.ones(len(keys), np.int64),)) :]
        estimate = backlog.estimate_distinct()
    assert 0.7 * len(expected) < estimate < 1.1 * len(expected)
    assert {key: count for key, (count,) in emptied(backlog, kind)} == expected


@pytest.mark.parametrize("amount", [2**62, -(2**62) - 1, 2**63 - 1])
def test_amounts_that_could_overflow_are_not_summed(amount):
    kind = KINDS["int"]()
    backlog = Backlog(kind, keys := kind.pack([7] * 5), COUNTS, SALT, 10**6)
    backlog.add(keys, (np.full(5, amount),))
    assert emptied(backlog, kind) == [(7, (amount,))] * 5


def test_it_stops_at_the_first_text_that_finds_no_room():
    kind = KINDS["text"]()
    texts = [f"{number:04}" * 250 for number in range(100)]
    backlog = Backlog(kind, keys := kind.pack(texts), COUNTS, SALT, 20_000)
    taken = backlog.add(keys, (np.ones(100, np.int64),))
    assert 20 <= taken < 30 and backlog.nbytes >= 20_000
    assert sorted(key for key, _ in emptied(backlog, kind)) == texts[:taken]


@pytest.mark.parametrize("amounts", [(2**23 - 1, 5), (5, 2**40 - 1), (2**22 - 1, 2**39 - 1), (0, 1), (1, 0)])
def test_a_count_and_a_size_that_share_a_word_never_spill_into_each_other(amounts):
    kind, given = KINDS["int"](), np.repeat([amounts], 9, axis=0).T
    backlog = Backlog(kind, keys := kind.pack([7] * 9), SHARED, SALT, 10**6)
    assert SHARED.holds(*given)
    backlog.add(keys, SHARED.packed(9, *given))
    assert np.sum([found for _, found in emptied(backlog, kind)], axis=0).tolist() == [9 * n for n in amounts]


@pytest.mark.parametrize("amounts", [(2**23, 0), (0, 2**40), (-1, 0), (0, -1)])
def test_larger_and_negative_amounts_need_a_word_each(amounts):
    given = np.array([amounts, (1, 1)]).T
    assert BOTH.holds(*given) and not SHARED.holds(*given)
