"""What both kinds of sketch share: counters, algebra and saving."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from typing import Any, Self

from sketchcs import _files
from sketchcs._counters import Counters
from sketchcs._errors import SketchError
from sketchcs._jit import Array

OBJECT_BYTES = 2048  # the Python objects around the arrays


class Sketch(ABC):
    meta: dict[str, int]
    _counters: Counters

    @property
    def m(self) -> int:
        """The number of counters (in each plane, if bytes are carried too)."""
        return self._counters.matrix.m

    @property
    def seed(self) -> int:
        return self._counters.matrix.seed

    @property
    def y(self) -> Array:
        """A copy of the counters, F x."""
        return self._settled().values[:, 0].copy()

    @property
    def total(self) -> int:
        """The exact sum of all counts."""
        return self._settled().totals[0]

    def copy(self) -> Self:
        self._settled()
        return self._from_state(copy.deepcopy(vars(self)))

    def __add__(self, other: Self) -> Self:
        return self._with(other, 1)

    def __radd__(self, other: int) -> Self:
        """So that `sum(sketches)` works."""
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Self) -> Self:
        return self._with(other, -1)

    def __iadd__(self, other: Self) -> Self:
        vars(self).update(vars(self + other))
        return self

    def __isub__(self, other: Self) -> Self:
        vars(self).update(vars(self - other))
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.load, (self.to_bytes(), None)

    def to_bytes(self, names: bool = True) -> bytes:
        """The saved form, which `load` reads. Without `names`, the reader must supply the candidates."""
        return _files.seal(self._settled(), self.meta, self._fields(names))

    def save(self, path: str | os.PathLike[str], names: bool = True, overwrite: bool = True) -> None:
        """Write the sketch atomically: whatever goes wrong, an existing file stays whole."""
        _files.write_atomically(path, self.to_bytes(names), overwrite)

    def _with(self, other: Self, sign: int) -> Self:
        if not isinstance(other, Sketch):
            return NotImplemented
        ours, theirs = self._identity(), other._identity()
        for field, value in ours.items():
            if theirs.get(field) != value and "" not in (value, theirs.get(field)):
                raise SketchError(
                    f"cannot combine sketches whose {field} differs ({value!r} and {theirs.get(field)!r}): "
                    "make both with the same settings"
                )
        result = self._combined(other, self._settled().combined(other._settled(), sign), sign)
        result.meta = {
            name: self.meta.get(name, 0) + other.meta.get(name, 0) for name in self.meta | other.meta
        }
        return result

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        sketch = object.__new__(cls)
        vars(sketch).update(state)
        return sketch

    def _settled(self) -> Counters:
        """The counters, with every update so far in them."""
        return self._counters

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What two sketches must share to be combined. An empty string matches anything."""

    @abstractmethod
    def _combined(self, other: Self, counters: Counters, sign: int) -> Self: ...

    @abstractmethod
    def _fields(self, names: bool) -> dict[str, Any]:
        """What a saved sketch holds besides its counters."""
