"""Arguments and results, between Python and a kernel's machine code."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from sketchcs.base import jit
from sketchcs.base.jit import kernel


class Parts(NamedTuple):
    table: np.ndarray
    scales: tuple
    missing: None


@kernel
def same(value):
    return value


@kernel
def weighed(parts, negate):
    total = 0.0
    for row in range(parts.table.shape[0]):
        for column in range(parts.table.shape[1]):
            total += parts.table[row, column] * (row * parts.scales[0] + column * parts.scales[1])
    return -total if negate else total, parts.table.size, total > 0


@kernel
def put(values, at):
    values[at] = 7


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        np.False_,
        -(2**63),
        np.int8(-3),
        np.uint32(2**32 - 1),
        np.uint64(2**64 - 1),
        np.float32(0.1),
        -0.1,
    ],
)
def test_numbers_come_back_unchanged(value):
    assert same(value) == value and isinstance(same(value), bool) == isinstance(value, bool | np.bool_)


def test_arrays_of_every_layout():
    table = np.arange(24).reshape(4, 6)
    frozen = table.astype(np.float32)
    frozen.flags.writeable = False
    for view in (table, table.T, table[::-1, 1::2], table[:1], table[:, :0], frozen):
        total = sum(value * (row * 3 + column * 0.5) for (row, column), value in np.ndenumerate(view))
        assert weighed(Parts(view, (3, 0.5), None), True) == (-total, view.size, total > 0)


def test_the_tests_check_bounds():
    values = np.zeros(3, np.int16)
    put(values, 2)
    assert values.tolist() == [0, 0, 7]
    with pytest.raises(IndexError, match="put"):
        put(values, 3)


def test_a_kernel_that_needs_numba_to_run_is_refused():
    with pytest.raises(NotImplementedError, match="warm run"):
        kernel(lambda: print(1))()


def test_a_mistake_in_a_kernel_is_raised_and_causes_no_fallback():
    with pytest.raises(numba.TypingError, match="missing"):
        kernel(lambda values: values.missing)(np.zeros(1))
    with pytest.raises(NotImplementedError, match="cannot allocate"):
        kernel(lambda size: np.zeros(size).sum())(3)
    assert not jit.has_fallen_back
