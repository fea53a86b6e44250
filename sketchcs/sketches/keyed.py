"""A sketch that keeps the names of its keys, in fixed memory."""

import threading
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sketchcs.base.arrays import Array, weights
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import DEFAULT_CAPACITY, parse_memory
from sketchcs.decoder.result import Result
from sketchcs.keys.kinds import Packed, distinct_keys
from sketchcs.keys.packed import KeyKind, Measure
from sketchcs.keys.schema import KeySchema
from sketchcs.linear.counters import Counters
from sketchcs.sketches.keyed_decoding import decode_heavy_hitters, decode_key_set
from sketchcs.sketches.keyed_state import KeyedState
from sketchcs.sketches.sketch import Sketch, no_room
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.layout import MemoryLayout, checked_layout, largest_within
from sketchcs.storage.envelope import CheckSize

if TYPE_CHECKING:
    from sketchcs.sketches.update_queue import UpdateQueue

_LONGEST_LABEL = 256
_SCALARS = (np.integer, np.str_)
_ONE_KEY = (str, int, bytes, tuple, *_SCALARS)
_draining = threading.Lock()


class KeyedSketch(Sketch):
    """Counts by "ipv4", "ip" (v4 and v6), "flow", "packet", "int" or "text" keys.

    Up to `capacity` keys, it returns every one with its exact count. Past that it keeps the heaviest names,
    and a sample of the rest for other questions. `memory` sizes it instead. With neither, the capacity is
    262,144.

    with_bytes: also carry a byte total for each key.
    rank_by: "count" or "bytes": which keys are the heavy ones, past capacity.
    invertible: recover the names of up to `capacity` differences between sketches of any number of keys.
    key_bytes: the mean length of text keys to leave room for.
    label: what the keys are, such as "dstip". Sketches with different labels refuse to combine.
    compact: narrow counters and tight names, for counts like those of real traffic. See docs/compact.md.

    Raises `SketchError` for a bad setting, or too little memory.
    """

    _queue: "UpdateQueue | None" = None

    def __init__(
        self,
        keys: KeyKind = "ip",
        capacity: int | None = None,
        *,
        memory: int | str | None = None,
        seed: int = 0,
        with_bytes: bool = False,
        rank_by: Measure = "count",
        invertible: bool = False,
        key_bytes: int = 32,
        label: str = "",
        compact: bool = False,
    ) -> None:
        if capacity is not None and memory is not None:
            raise SketchError('give capacity= (keys to count exactly) or memory= (such as "16MiB"), not both')
        size = (DEFAULT_CAPACITY if memory is None else 1) if capacity is None else capacity
        given = MemoryLayout(keys, size, with_bytes, rank_by, invertible, key_bytes, seed, compact)
        layout = checked_layout(given)
        self._state = KeyedState(layout if memory is None else largest_within(layout, parse_memory(memory)))
        self.label, self.meta = _checked_label(label), {}

    @property
    def _state(self) -> KeyedState:
        """With every update so far in it."""
        if self._queue is not None:
            self._drain_queue()
        return vars(self)["_state"]

    @_state.setter
    def _state(self, state: KeyedState) -> None:
        vars(self)["_state"] = state

    def _drain_queue(self) -> None:
        with _draining:  # two threads may read the sketch at once
            if self._queue is not None and (batch := self._queue.take()):
                vars(self)["_state"].add(*batch, widen=True)
            vars(self).pop("_queue", None)

    @property
    def _layout(self) -> MemoryLayout:
        return vars(self)["_state"].layout

    @property
    def compact(self) -> bool:
        """Whether it is sized for real traffic rather than for any counts."""
        return self._layout.compact

    @property
    def keys(self) -> KeyKind:
        """The kind of key."""
        return self._layout.keys

    @property
    def capacity(self) -> int:
        """How many keys decode exactly."""
        return self._layout.capacity

    @property
    def seed(self) -> int:
        """What picked the matrix."""
        return self._layout.seed

    @property
    def with_bytes(self) -> bool:
        """Whether each key has a byte total beside its count."""
        return self._layout.with_bytes

    @property
    def rank_by(self) -> Measure:
        """Which keys keep their names past capacity."""
        return self._layout.rank_by

    @property
    def invertible(self) -> bool:
        """Whether a difference can name its keys itself."""
        return self._layout.invertible

    @property
    def total(self) -> int:
        """The exact sum of all counts."""
        return self._total(0)

    @property
    def total_bytes(self) -> int | None:
        """The exact sum of all bytes, or None if they are not carried."""
        return self._total(1) if self.with_bytes else None

    @property
    def nbytes(self) -> int:
        """The memory that it holds, names included. That grows only if compact counters are widened."""
        return self._layout.nbytes - self._layout.counter_bytes + self._state.counters.nbytes

    def __repr__(self) -> str:
        compact = ", compact=True" if self.compact else ""
        return f"KeyedSketch(keys={self.keys!r}, capacity={self.capacity}, seed={self.seed}{compact})"

    def empty_like(self) -> Self:
        """A new sketch with these settings, which combines with this one."""
        return self._empty_with(self._layout)

    def resized(
        self,
        capacity: int | None = None,
        *,
        memory: int | str | None = None,
        seed: int | None = None,
        compact: bool | None = None,
    ) -> Self:
        """A new sketch of the same counts. What is not given stays as it is.

        Raises `SketchError` unless this one decodes exactly, or if the counts do not fit a compact one.
        """
        size = self.capacity if capacity is None and memory is None else capacity
        changes = {name: value for name, value in (("seed", seed), ("compact", compact)) if value is not None}
        settings: dict[str, Any] = asdict(self._layout) | changes | {"capacity": size}
        return self._resized_into(type(self)(**settings, memory=memory, label=self.label))

    def update(self, keys: Any, counts: Any = None, bytes: Any = None) -> None:
        """Add `counts` (1 by default; negative to delete) and `bytes` to one key or a column of them.

        Single keys wait in a queue of at most 64 KiB, which any other use of the sketch empties first.

        Raises `SketchError` for a bad key or count, if a counter would overflow, or if a compact sketch has
        no room for more large counters. Nothing changes then.
        """
        if self._queue is not None and self._queue.add(keys, counts, bytes):
            return
        if isinstance(keys, _ONE_KEY) and self._queue_anew(keys, counts, bytes):
            return
        if self.with_bytes != (bytes is not None):
            fix = "pass bytes= with every update" if self.with_bytes else "make it with with_bytes=True"
            does = "carries" if self.with_bytes else "does not carry"
            raise SketchError(f"this sketch {does} bytes: {fix}")
        packed = self._state.kind.pack(keys)
        counts = None if counts is None else weights(counts, len(packed), "counts")
        sizes = None if bytes is None else weights(bytes, len(packed), "bytes")
        self._add_packed(packed, counts, sizes, widen=False)

    def _queue_anew(self, *update: Any) -> bool:
        """Put an update in the queue, after adding all that a full one holds."""
        from sketchcs.sketches.update_queue import UpdateQueue

        if self._queue is None or not self._queue.places:
            self._queue = UpdateQueue(self._state)
        return self._queue.add(*(value.item() if isinstance(value, _SCALARS) else value for value in update))

    def _add_packed(self, keys: Packed, counts: Array | None, sizes: Array | None, widen: bool) -> None:
        if not self._state.add(keys, counts, sizes, widen):
            raise no_room()

    def decode(self, candidates: Any = None, *, search: bool = False) -> Result:
        """Recover the counts. `candidates` are more names to try; for addresses they may be CIDRs.

        With `search`, all of IPv4 is searched for keys that have no name, which takes some seconds.
        It does nothing while every key has one, or for keys that are not addresses.

        Returns a `Result`, exact or estimated. Raises `SketchError` only for a bad candidate.
        """
        state = self._state
        given = None if candidates is None else state.kind.pack_candidates(candidates)
        counters = state.counters.expanded()
        if not isinstance(state.store, HeavyHitters):
            return decode_key_set(state.store, counters)
        recovered, searched = None, KeySchema.of(self.keys, self.label) if search else None
        if self.invertible:
            from sketchcs.sketches.invertible import recover_keys

            recovered = recover_keys(state.key_sums, state.matrix, state.kind, counters)
        return decode_heavy_hitters(state.store, counters, recovered, given, searched)

    def _total(self, measure: int) -> int:
        return self._state.counters.totals[measure]

    def _settled(self) -> Counters:
        return self._state.counters

    def _identity(self) -> dict[str, Any]:
        settings = asdict(self._layout)
        del settings["rank_by"]  # the left operand's holds
        size = settings.pop("capacity"), settings.pop("compact")
        label = KeySchema.of(self.keys, self.label).identity
        return {"kind": "keyed", "keys": self.keys, "label": label, **settings, "size": size}

    def _combined(self, other: Self, sign: int) -> Self:
        state = self._state.combined(other._state, sign)
        return self._from_state({"_state": state, "label": self.label or other.label})

    def _with_room_for(self, other: Self, keys: list[Packed]) -> Self:
        capacity, compact = max(self.capacity, other.capacity), self.compact and other.compact
        layout = replace(self._layout, capacity=capacity, compact=compact)
        needed = layout.capacity_for(layout.count_names(distinct_keys(self._state.kind, keys)[0]))
        return self._empty_with(replace(layout, capacity=max(layout.capacity, needed)))

    def _empty_in_size_of(self, other: Self) -> Self:
        return self._empty_with(replace(self._layout, capacity=other.capacity, compact=other.compact))

    def _empty_with(self, layout: MemoryLayout) -> Self:
        return type(self)(**asdict(layout), label=self.label)

    def _add_counts(self, keys: Packed, counts: Array, widen: bool) -> None:
        self._add_packed(keys, *self._state.amounts(counts), widen)

    def _fields(self, names: bool) -> dict[str, Any]:
        from sketchcs.sketches.keyed_fields import state_fields

        return {"kind": "keyed", "label": self.label, **state_fields(self._state, names)}

    @classmethod
    def _from_own_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        from sketchcs.sketches.keyed_fields import saved_state

        state = saved_state(fields, check_size)
        return cls._from_state({"_state": state, "label": _checked_label(fields["label"])})


def _checked_label(label: object) -> str:
    if not isinstance(label, str) or len(label) > _LONGEST_LABEL:
        raise SketchError(f"label must be text of at most {_LONGEST_LABEL} characters")
    return label
