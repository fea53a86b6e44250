"""The sums of all patterns through a seed, beside testing each pattern on each record."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcs.keys.schema import WHOLE_ADDRESS
from sketchcs.patterns.dimensions import Addresses, Dimension, Paths
from sketchcs.patterns.lattice import Lattice

ADDRESSES = [
    "10.0.0.1",
    "10.0.0.2",
    "10.0.1.1",
    "10.128.0.0",
    "192.0.2.1",
    "::1",
    "2001:db8::1",
    "2001:db8::9",
    "x",
]
PATHS = ["", "/", "/a", "/a/", "/a/b", "/a/c", "/a-b", "/ab", "/a/b/c/d/e/f/g/h/i", "/a/b/c/d/e/f/g/h/j"]
RECORDS = st.tuples(st.sampled_from(ADDRESSES), st.sampled_from(PATHS), st.integers(-1, 2), st.integers(1, 9))


@settings(max_examples=150)
@given(st.lists(RECORDS, min_size=1, max_size=25), st.randoms(use_true_random=False))
def test_any_pattern_through_a_seed_has_the_sum_of_the_records_that_it_matches(records, chance):
    addresses, paths, ports, weights = zip(*records, strict=True)
    dimensions = [
        Addresses.of_text("srcip", addresses, WHOLE_ADDRESS),
        Paths("path", paths),
        Dimension("dstport", np.array(ports), str),
    ]
    lattice, seed = Lattice(dimensions, np.arange(len(records)), [np.array(weights, float)]), 0

    def any_one(patterns):
        (sums,) = patterns.sums
        return sums * (np.arange(sums.size) == chance.randrange(sums.size)).reshape(sums.shape)

    total, match = lattice.best(seed, 0, any_one)
    tests = [each.matches(match[each.name]) for each in dimensions if each.name in match]
    matched = np.all([np.ones(len(records), bool), *tests], axis=0)
    assert matched[seed] and total == np.dot(weights, matched)
