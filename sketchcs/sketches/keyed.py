"""A sketch that keeps the names of its keys, in fixed memory."""

from __future__ import annotations

from dataclasses import asdict
from dataclasses import fields as dataclass_fields
from typing import Any, Self

import numpy as np

from sketchcs.base.arrays import weights
from sketchcs.base.errors import SketchError
from sketchcs.base.sizes import parse_memory
from sketchcs.decoder.result import Result
from sketchcs.keys.kinds import KINDS, Packed
from sketchcs.keys.packed import KeyKind, Measure
from sketchcs.linear.adder import Adder
from sketchcs.linear.condense import condense
from sketchcs.linear.counters import Counters, Events
from sketchcs.linear.matrix import HashedMatrix
from sketchcs.sketches.keyed_decoding import decode_heavy_hitters, decode_key_set
from sketchcs.sketches.sketch import Sketch
from sketchcs.sketches.stores.fields import saved_store, store_fields
from sketchcs.sketches.stores.key_set import KeySet
from sketchcs.sketches.stores.layout import Layout, checked_layout, largest_within
from sketchcs.sketches.stores.store import KeyStore, combine, make_room
from sketchcs.storage.envelope import CheckSize

_IPV4 = KINDS["ipv4"]()
_LONGEST_LABEL = 256
_WORTH_A_THREAD = 2**18


class KeyedSketch(Sketch):
    """Counts by "ipv4", "ip" (v4 and v6), "flow", "int" or "text" keys. Give `capacity` or `memory`.

    Up to `capacity` keys, it returns every one with its exact count. Past that it keeps the heaviest names.

    with_bytes: also carry a byte total for each key.
    rank_by: "count" or "bytes": which keys are the heavy ones, past capacity.
    invertible: recover the names of up to `capacity` differences between sketches of any number of keys.
    key_bytes: the mean length of text keys to leave room for.
    label: what the keys are, such as "dstip". Sketches with different labels refuse to combine.

    Raises `SketchError` for a bad setting, or too little memory.
    """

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
    ) -> None:
        if (capacity is None) == (memory is None):
            raise SketchError(
                'give exactly one of capacity= (keys to count exactly) and memory= (such as "16MiB")'
            )
        layout = checked_layout(
            keys, 1 if capacity is None else capacity, with_bytes, rank_by, invertible, key_bytes, seed
        )
        if not isinstance(label, str) or len(label) > _LONGEST_LABEL:
            raise SketchError(f"label must be text of at most {_LONGEST_LABEL} characters")
        self._layout = layout if memory is None else largest_within(layout, parse_memory(memory))
        self.label, self.meta = label, {}
        self._kind = KINDS[keys](self._layout.seed)
        self._matrix = HashedMatrix(2**64, self._layout.m, seed)
        self._counters = Counters(self._matrix, self._layout.measures)
        self._store: KeyStore = KeySet(self._layout, self._kind)
        self._key_sums = np.zeros((self.m, self._layout.limbs), np.int64)

    @property
    def keys(self) -> KeyKind:
        """The kind of key."""
        return self._layout.keys

    @property
    def capacity(self) -> int:
        """How many keys decode exactly."""
        return self._layout.capacity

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
    def total_bytes(self) -> int | None:
        """The exact sum of all bytes, or None if they are not carried."""
        return self._counters.totals[1] if self.with_bytes else None

    @property
    def nbytes(self) -> int:
        """The most memory that the sketch ever holds, names included."""
        return self._layout.nbytes

    def __repr__(self) -> str:
        return f"KeyedSketch(keys={self.keys!r}, capacity={self.capacity}, seed={self.seed})"

    def empty_like(self) -> Self:
        """A new sketch with these settings, which combines with this one."""
        return type(self)(**asdict(self._layout), label=self.label)

    def update(self, keys: Any, counts: Any = None, bytes: Any = None) -> None:
        """Add `counts` (1 by default; negative to delete) and `bytes` to one key or a column of them.

        Raises `SketchError` for a bad key or count, or if a counter would overflow. Nothing changes then.
        """
        if self.with_bytes != (bytes is not None):
            fix = "pass bytes= with every update" if self.with_bytes else "make it with with_bytes=True"
            raise SketchError(
                f"this sketch {'carries' if self.with_bytes else 'does not carry'} bytes: {fix}"
            )
        # IPv4 numbers are widened to 128 bits and hashed only after their repeats have been summed.
        narrow = self.keys == "ip" and isinstance(keys, np.ndarray) and keys.dtype == np.uint32
        kind = _IPV4 if narrow and keys.ndim == 1 else self._kind
        packed = kind.pack(keys)
        events = Events(
            *kind.identify(packed),
            None if counts is None else weights(counts, len(packed), "counts"),
            None if bytes is None else weights(bytes, len(packed), "bytes"),
        )
        summable = self._counters.admit(events, lambda: self._widened(packed, events)[1])
        step = self._counters.step
        with Adder(self._counters, threaded=len(packed) >= _WORTH_A_THREAD) as adder:
            for start in range(0, len(packed), step):
                self._add(packed[start : start + step], events.part(start, start + step), summable, adder)

    def decode(self, candidates: Any = None, *, search: bool = False) -> Result:
        """Recover the counts. `candidates` are more names to try; for addresses they may be CIDRs.

        With `search`, all of IPv4 is searched for keys that have no name, which takes some seconds on all cores.
        It does nothing while every key has one, or for keys that are not addresses.

        Returns a `Result`, exact or estimated. Raises `SketchError` only for a bad candidate.
        """
        given = None if candidates is None else self._kind.pack_candidates(candidates)
        if isinstance(self._store, KeySet):
            return decode_key_set(self._store, self._counters)
        recovered = None
        if self.invertible:
            from sketchcs.sketches.invertible import recover_keys

            recovered = recover_keys(self._key_sums, self._matrix, self._kind, self._counters)
        return decode_heavy_hitters(
            self._store, self._counters, recovered, given, self.label if search else None
        )

    def _add(self, keys: Packed, events: Events, summable: bool, adder: Adder) -> None:
        summed, origins = condense(events) if summable else (events, None)
        summed_keys, summed = self._widened(keys if origins is None else keys[origins], summed)
        adder.add(summed)
        if self.invertible:
            from sketchcs.sketches.invertible import add_keys

            add_keys(self._key_sums, self._matrix, self._kind, summed_keys, summed)
        size, stuck_at = len(keys), -1
        if isinstance(self._store, KeySet) and origins is not None:  # a key set needs only first appearances
            taken = self._store.admit(summed_keys, summed)
            done = int(origins[taken]) if taken < len(origins) else size
        else:
            done = self._store.admit(*self._widened(keys, events))
        if done == size:
            return
        # Making room decodes the counters, so they must not be ahead of the names.
        keys, events = self._widened(keys, events)
        adder.add(events.part(done, size).negated())
        adder.wait()
        while done < size:
            taken = self._store.admit(keys[done:], events.part(done, size))
            self._counters.add(events.part(done, done + taken))
            done += taken
            if done < size:
                self._store = make_room(self._store, self._counters, keep_key_set=done != stuck_at)
                stuck_at = done

    def _widened(self, keys: Packed, events: Events) -> tuple[Packed, Events]:
        if self.keys != "ip" or keys.dtype != np.uint32:
            return keys, events
        wide = self._kind.pack(keys[:, 0])
        return wide, Events(*self._kind.identify(wide), events.counts, events.sizes)

    def _identity(self) -> dict[str, Any]:
        settings = asdict(self._layout)
        del settings["rank_by"]  # the left operand's holds
        return {"kind": "keyed", "keys": self.keys, "label": self.label, **settings}

    def _combined(self, other: Self, counters: Counters, sign: int) -> Self:
        store = combine(self._store, self._counters, other._store, other._counters, sign)
        key_sums = self._key_sums
        if self.invertible:
            from sketchcs.sketches.invertible import PRIME

            key_sums = (self._key_sums + sign * other._key_sums) % PRIME
        parts = {
            "_counters": counters,
            "_store": store,
            "_key_sums": key_sums,
            "label": self.label or other.label,
        }
        return self._from_state(vars(self) | parts)

    def _fields(self, names: bool) -> dict[str, Any]:
        return {
            "kind": "keyed",
            **asdict(self._layout),
            "label": self.label,
            "names": store_fields(self._store) if names else None,
            "key_sums": self._key_sums.astype("<i8").tobytes(),
        }

    @classmethod
    def _from_settings(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        layout = checked_layout(**{field.name: fields[field.name] for field in dataclass_fields(Layout)})
        check_size(layout.nbytes)
        sketch = cls(**asdict(layout), label=fields["label"])
        sketch._key_sums[:] = np.frombuffer(fields["key_sums"], "<i8").reshape(sketch._key_sums.shape)
        sketch._store = saved_store(fields["names"], layout, sketch._kind)
        return sketch
