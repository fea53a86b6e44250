import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sketchcs.base.distinct import numbered


@given(st.lists(st.integers(0, 20) | st.integers(0, 2**64 - 1)))
def test_words_are_numbered_as_they_first_appear(words):
    firsts, which = numbered(np.array(words, np.uint64))
    different = list(dict.fromkeys(words))
    assert firsts.tolist() == list(map(words.index, different))
    assert which.tolist() == list(map(different.index, words))
