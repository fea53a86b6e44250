import numpy as np
import pytest

from sketchcs.linear.backlog import Backlog
from sketchcs.linear.counters import Counters, Events
from sketchcs.linear.matrix import HashedMatrix


@pytest.mark.parametrize("measures", [1, 2])
@pytest.mark.parametrize("keys", [1, 50_000])
def test_a_full_backlog_gives_the_counters_that_its_events_would(measures, keys):
    rng, matrix = np.random.default_rng(0), HashedMatrix(2**64, 5000, seed=3)
    words = rng.integers(0, keys, 70_000).astype(np.uint64)
    events = Events(words, words * np.uint64(7), *rng.integers(-9, 2**40, (measures, len(words))))
    direct, late = Counters(matrix, measures), Counters(matrix, measures)
    direct.admit(events)
    direct.add(events)
    backlog = Backlog(matrix.stripe.salt, late.salt, measures, len(words))
    for start in range(0, len(words), 9999):
        backlog.add(events.part(start, start + 9999))
    backlog.add_to(late)
    assert not backlog.room and np.array_equal(late.values, direct.values)
    assert (late.totals, late.fingerprints) == (direct.totals, direct.fingerprints)
