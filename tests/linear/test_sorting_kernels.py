"""The counting sort of columns, against `sorted`."""

import numpy as np
import pytest

from sketchcs.linear import encode
from sketchcs.linear.matrix import HashedMatrix
from support import naive_sketch as naive


@pytest.mark.parametrize("bins", [1, 7, 1000])
def test_words_are_sorted_by_bin_and_keep_their_order_within_one(bins):
    words = np.random.default_rng(bins).integers(0, 2**64, 300, np.uint64)
    bin_of = [(naive.mix(word ^ naive.derive(5, 0)) >> 32) * bins >> 32 for word in words.tolist()]
    order = sorted(range(300), key=bin_of.__getitem__)
    places = encode.stripe_places(HashedMatrix(2**64, 500, seed=5).stripe, words, bins)
    assert places.tolist() == [order.index(position) for position in range(300)]
    assert encode.inverted(places).tolist() == order
    for values in (words, words.astype(np.int32)):
        assert encode.moved_to(places, values).tolist() == values[order].tolist()
