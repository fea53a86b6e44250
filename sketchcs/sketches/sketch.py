"""What both kinds of sketch share: counters, algebra and saving."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.spans import Span, checked_span, covering
from sketchcs.decoder.result import Result, entries_of
from sketchcs.keys.kinds import Packed
from sketchcs.linear.counters import Counters
from sketchcs.linear.narrow import NoRoomError
from sketchcs.storage.atomic import write_atomically
from sketchcs.storage.envelope import MOST_ENTRIES, CheckSize, seal


class Sketch(ABC):
    """`meta` is the caller's own: integers that are saved with the sketch, and summed by `+` and `-`.

    `span` is the first and the last time of the traffic, in seconds since the epoch, or None. It is saved
    too, and that of a sum covers both.
    """

    meta: dict[str, int]
    span: Span | None = None
    _is_difference = False

    @property
    def is_difference(self) -> bool:
        """Whether a sketch was subtracted to make this one, or one of its parts."""
        return self._is_difference

    @property
    def m(self) -> int:
        """The number of counters (for each measure, if bytes are carried too)."""
        return self._settled().matrix.m

    @property
    def seed(self) -> int:
        """What picked the matrix."""
        return self._settled().matrix.seed

    @property
    def y(self) -> Array:
        """A copy of the counters, F x."""
        return self._settled().values[:, 0].copy()

    @property
    def total(self) -> int:
        """The exact sum of all counts."""
        return self._settled().totals[0]

    @property
    @abstractmethod
    def capacity(self) -> int: ...

    @property
    @abstractmethod
    def compact(self) -> bool: ...

    @abstractmethod
    def decode(self) -> Result: ...

    def copy(self) -> Self:
        """An equal sketch that shares nothing with this one."""
        self._settled()
        return self._from_state(copy.deepcopy(vars(self)))

    def __add__(self, other: Self) -> Self:
        """A new sketch of both streams, with the counters that one pass over them would give.

        Sketches of different capacity or compactness add if one decodes exactly. Raises `SketchError` if
        neither does, if they differ in another setting, or if a counter would overflow.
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
        return self._become(self + other)

    def __isub__(self, other: Self) -> Self:
        """`-` in place. If it fails, nothing changes."""
        return self._become(self - other)

    def __getstate__(self) -> bytes:
        """A pickle holds the saved form, which every later release reads."""
        return self.to_bytes()

    def __setstate__(self, saved: bytes) -> None:
        from sketchcs.sketches.loading import load  # it is the saved form that tells the class

        self._become(load(saved, None))

    def to_bytes(self, names: bool = True) -> bytes:
        """The saved form, which `load` reads. Without `names`, the reader must supply the candidates.

        Raises `SketchError` if `meta` holds anything but integers, or if the form would pass 4 GiB.
        """
        meta = self.meta
        whole = all(type(name) is str and type(n) is int and abs(n) < 2**63 for name, n in meta.items())
        if len(meta) > MOST_ENTRIES or not whole:
            raise SketchError(f"meta must map at most {MOST_ENTRIES} strings to 64-bit integers")
        more = {"meta": dict(sorted(meta.items())), "difference": self._is_difference}
        more["span"] = checked_span(self.span)  # it must stay last, where `peek` looks for it
        return seal(self._fields(names) | {name: value for name, value in more.items() if value})

    def save(self, path: str | os.PathLike[str], names: bool = True, overwrite: bool = True) -> None:
        """Write `to_bytes(names)` atomically: whatever goes wrong, an existing file stays whole.

        Raises `OSError` if the file cannot be written, and `FileExistsError` if it may not be replaced.
        """
        write_atomically(path, self.to_bytes(names), overwrite)

    @classmethod
    def _from_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        sketch = cls._from_own_fields(fields, check_size)
        sketch.meta = {str(name): int(value) for name, value in fields.get("meta", {}).items()}
        sketch.span = checked_span(fields.get("span"))
        was_subtracted = fields["version"] == 1 and "subtracted" in sketch.meta
        sketch._is_difference = bool(fields.get("difference")) or was_subtracted
        return sketch

    def _become(self, other: Sketch) -> Self:
        if not isinstance(self, type(other)):
            self.__class__ = type(other)  # type: ignore[assignment]
        vars(self).update(vars(other))
        return self

    def _with(self, other: Self, sign: int) -> Self:
        if not isinstance(other, Sketch):
            return NotImplemented
        return other._as_own_class(self)._combined_whole(self._as_own_class(other), sign)

    def _as_own_class(self, other: Any) -> Any:
        """A subclass that holds more converts the other operand to its class, so that a sum loses nothing."""
        return other

    def _combined_whole(self, other: Self, sign: int) -> Self:
        ours, theirs = self._identity(), other._identity()
        pairs = {name: (value, theirs.get(name)) for name, value in ours.items()}
        differing = [name for name, pair in pairs.items() if pair[0] != pair[1] and "" not in pair]
        for name in differing:
            if name != "size" or None in (ours[name], theirs[name]):
                raise SketchError(
                    f"cannot combine sketches whose {name} differs ({ours[name]!r} and "
                    f"{theirs.get(name)!r}): make both with the same settings"
                )
        left, right = self._in_one_size(other) if differing else (self, other)
        result = left._combined(right, sign)
        names = self.meta | other.meta
        result.meta = {name: self.meta.get(name, 0) + other.meta.get(name, 0) for name in names}
        result.span = covering(self.span, other.span)
        result._is_difference = sign < 0 or self._is_difference or other._is_difference
        return result

    def _in_one_size(self, other: Self) -> tuple[Self, Self]:
        """Both sketches, with whichever decodes exactly re-encoded to match the other."""
        ours, theirs = self._decoded_to_resize(), other._decoded_to_resize()
        if not ours.exact and not theirs.exact:
            raise SketchError(
                f"cannot combine sketches whose size differs ({self._size()} and {other._size()}), since "
                f"neither decodes exactly ({ours.reason}): make both with the same capacity"
            )
        if ours.exact and theirs.exact:
            shape = self._with_room_for(other, [entries_of(result)[0] for result in (ours, theirs)])
        else:
            shape = other if ours.exact else self
        left, right = (
            sketch
            if sketch._identity()["size"] == shape._identity()["size"]
            else sketch._reencoded(result, sketch._empty_in_size_of(shape), widen=True)
            for sketch, result in ((self, ours), (other, theirs))
        )
        return left, right

    def _resized_into(self, blank: Self) -> Self:
        result = self._decoded_to_resize()
        if not result.exact:
            raise SketchError(f"only a sketch that decodes exactly can be resized, and {result.reason}")
        return self._reencoded(result, blank, widen=False)

    def _decoded_to_resize(self) -> Result:
        try:
            return self.decode()
        except SketchError:
            raise SketchError(
                "a sketch with too many indices to search cannot be resized, nor combined with one of "
                "another size: make them all with the same capacity"
            ) from None

    def _reencoded(self, result: Result, blank: Self, widen: bool) -> Self:
        keys, counts, _ = entries_of(result)
        blank._add_counts(keys, np.ascontiguousarray(counts.T), widen)
        blank._settled().signed |= self._settled().signed
        blank.meta, blank.span, blank._is_difference = dict(self.meta), self.span, self._is_difference
        return blank

    def _size(self) -> str:
        return f"{'compact ' if self.compact else ''}capacity {self.capacity:,}"

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        sketch = object.__new__(cls)
        vars(sketch).update(state)
        return sketch

    @abstractmethod
    def _settled(self) -> Counters:
        """The counters, with every update so far in them."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What two sketches must share to be combined. An empty string matches anything.

        "size" may differ, unless it is None.
        """

    @abstractmethod
    def _combined(self, other: Self, sign: int) -> Self: ...

    @abstractmethod
    def _with_room_for(self, other: Self, keys: list[Packed]) -> Self:
        """A sketch as large as either that holds all these keys; compact only if both are."""

    @abstractmethod
    def _empty_in_size_of(self, other: Self) -> Self: ...

    @abstractmethod
    def _add_counts(self, keys: Packed, counts: Array, widen: bool) -> None:
        """`counts` has a row for each measure. Narrow counters that have no room may `widen`."""

    @abstractmethod
    def _fields(self, names: bool) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def _from_own_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        """The inverse of `_fields`."""


def no_room() -> NoRoomError:
    return NoRoomError(
        "too many counts are large for a compact sketch, so nothing was changed: go on with "
        "sketch.resized(compact=False), or past capacity, put the batch in a sketch without compact=True "
        "and add that with +="
    )
