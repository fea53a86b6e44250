"""One random instance, and the searches for the density at which its recovery fails."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sketchcs.paper import embp, l1

# Mean squared errors. The linear program is solved to fewer digits than message passing reaches.
RECOVERED_ERROR = 1e-12
RECOVERED_ERROR_L1 = 1e-9


class Instance:
    """A matrix and a nested family of signals: a denser one adds Gaussian non-zeros to a sparser one."""

    def __init__(self, matrix: Any, seed: int) -> None:
        self.matrix = matrix
        self.n = matrix.shape[1]
        rng = np.random.default_rng([seed, self.n])
        self._positions, self._values = rng.permutation(self.n), rng.standard_normal(self.n)
        self._disturbance = rng.uniform(-1, 1, self.n)

    def signal(self, density: float) -> np.ndarray:
        count = round(density * self.n)
        signal = np.zeros(self.n)
        signal[self._positions[:count]] = self._values[:count]
        return signal

    def recovers(self, density: float, delta: float | None = None) -> bool:
        """Whether EM-BP finds the signal, from nothing or from a start within `delta` of it."""
        signal = self.signal(density)
        start = {}
        if delta is not None:
            start = {"start": signal + delta * self._disturbance, "start_variance": delta**2 / 3}
        found = embp(self.matrix, self.matrix @ signal, **start)
        return bool(np.mean((found.x - signal) ** 2) < RECOVERED_ERROR)

    def l1_recovers(self, density: float) -> bool:
        signal = self.signal(density)
        return bool(np.mean((l1(self.matrix, self.matrix @ signal) - signal) ** 2) < RECOVERED_ERROR_L1)


def bisect(recovers: Callable[[float], bool], low: float, high: float, steps: int) -> float:
    """The highest density seen to recover while halving [low, high]. Searches below `low` if none does."""
    floor = low
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if recovers(middle) else (low, middle)
    if low == floor and floor > 0:
        return bisect(recovers, 0.0, high, steps)
    return round(low, 5)


def climb(recovers: Callable[[float], bool], n: int, first: float, step: int) -> float:
    """The last density before a failure, adding `step` non-zeros at a time. The paper's step is 1."""
    count = round(first * n)
    while count > 0 and not recovers(count / n):  # the start must be sparse enough to recover
        count //= 2
    while count + step <= n and recovers((count + step) / n):
        count += step
    return count / n
