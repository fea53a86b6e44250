"""What both kinds of sketch share: counters, algebra and saving."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from typing import Any, Self

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.linear.counters import Counters
from sketchcs.sketches.counter_fields import counter_fields, restore_counters
from sketchcs.storage.atomic import write_atomically
from sketchcs.storage.envelope import MOST_ENTRIES, CheckSize, seal, unseal


class Sketch(ABC):
    """`meta` is the caller's own: integers that are saved with the sketch, and summed by `+` and `-`."""

    meta: dict[str, int]
    _counters: Counters

    @property
    def m(self) -> int:
        """The number of counters (for each measure, if bytes are carried too)."""
        return self._counters.matrix.m

    @property
    def seed(self) -> int:
        """What picked the matrix."""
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
        """An equal sketch that shares nothing with this one."""
        self._settled()
        return self._from_state(copy.deepcopy(vars(self)))

    def __add__(self, other: Self) -> Self:
        """A new sketch of both streams, with the counters that one pass over them would give.

        Raises `SketchError` if the sketches differ in a setting, or if a counter would overflow.
        """
        return self._with(other, 1)

    def __radd__(self, other: int) -> Self:
        """So that `sum(sketches)` works."""
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Self) -> Self:
        """A new sketch of this stream less the other, whose counts may be negative. It fails as `+` does."""
        return self._with(other, -1)

    def __iadd__(self, other: Self) -> Self:
        """`+` in place. If it fails, nothing changes."""
        vars(self).update(vars(self + other))
        return self

    def __isub__(self, other: Self) -> Self:
        """`-` in place. If it fails, nothing changes."""
        vars(self).update(vars(self - other))
        return self

    def __getstate__(self) -> bytes:
        """A pickle holds the saved form, which every later release reads."""
        return self.to_bytes()

    def __setstate__(self, saved: bytes) -> None:
        vars(self).update(vars(unseal(saved, None, self._from_fields)))

    def to_bytes(self, names: bool = True) -> bytes:
        """The saved form, which `load` reads. Without `names`, the reader must supply the candidates.

        Raises `SketchError` if `meta` holds anything but integers, or if the form would pass 4 GiB.
        """
        meta = self.meta
        whole = all(type(name) is str and type(n) is int and abs(n) < 2**63 for name, n in meta.items())
        if len(meta) > MOST_ENTRIES or not whole:
            raise SketchError(f"meta must map at most {MOST_ENTRIES} strings to 64-bit integers")
        counters = counter_fields(self._settled())
        return seal({**self._fields(names), **counters, "meta": dict(sorted(meta.items()))})

    def save(self, path: str | os.PathLike[str], names: bool = True, overwrite: bool = True) -> None:
        """Write `to_bytes(names)` atomically: whatever goes wrong, an existing file stays whole.

        Raises `OSError` if the file cannot be written, and `FileExistsError` if it may not be replaced.
        """
        write_atomically(path, self.to_bytes(names), overwrite)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        sketch = cls._from_settings(fields, check_size)
        restore_counters(sketch._counters, fields)
        sketch.meta = {str(name): int(value) for name, value in fields["meta"].items()}
        return sketch

    def _with(self, other: Self, sign: int) -> Self:
        if not isinstance(other, Sketch):
            return NotImplemented
        return self._aligned_with(other)._with_aligned(other._aligned_with(self), sign)

    def _aligned_with(self, other: Sketch) -> Self:
        """This sketch, in the other's size if that is possible without decoding."""
        return self

    def _with_aligned(self, other: Self, sign: int) -> Self:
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

    @classmethod
    @abstractmethod
    def _from_settings(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        """The inverse of `_fields`: a sketch whose counters are still zero."""
