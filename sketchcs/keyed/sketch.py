"""A sketch that keeps the names of its keys, in fixed memory."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from sketchcs._condense import condense
from sketchcs._convert import weights
from sketchcs._counters import Counters, Events
from sketchcs._errors import SketchError
from sketchcs._hash import WORD_MASK
from sketchcs._matrix import HashedMatrix
from sketchcs._packed import MAX_TEXT_BYTES
from sketchcs._result import Result
from sketchcs._sizing import parse_memory, size_within, whole_number
from sketchcs._sketch import Sketch
from sketchcs.keyed.adder import Adder
from sketchcs.keyed.answer import decode_leaders, decode_roster
from sketchcs.keyed.book import Book, combine, make_room
from sketchcs.keyed.kinds import KINDS, Packed
from sketchcs.keyed.layout import Layout
from sketchcs.keyed.roster import Roster

_LARGEST_CAPACITY = 2**30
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
    """

    def __init__(
        self,
        keys: str = "ip",
        capacity: int | None = None,
        *,
        memory: int | str | None = None,
        seed: int = 0,
        with_bytes: bool = False,
        rank_by: str = "count",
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
        self._layout = layout if memory is None else _largest_within(layout, parse_memory(memory))
        self.label, self.meta = label, {}
        self._kind = KINDS[keys](self._layout.seed)
        self._matrix = HashedMatrix(2**64, self._layout.m, seed)
        self._counters = Counters(self._matrix, self._layout.planes)
        self._book: Book = Roster(self._layout, self._kind)
        self._key_sums = np.zeros((self.m, self._layout.limbs), np.int64)

    @property
    def keys(self) -> str:
        return self._layout.keys

    @property
    def capacity(self) -> int:
        return self._layout.capacity

    @property
    def with_bytes(self) -> bool:
        return self._layout.with_bytes

    @property
    def rank_by(self) -> str:
        return self._layout.rank_by

    @property
    def invertible(self) -> bool:
        return self._layout.invertible

    @property
    def total_bytes(self) -> int | None:
        return self._counters.totals[1] if self.with_bytes else None

    @property
    def nbytes(self) -> int:
        """The most memory that the sketch ever holds, names included."""
        return self._layout.nbytes

    def __repr__(self) -> str:
        return f"KeyedSketch(keys={self.keys!r}, capacity={self.capacity}, seed={self.seed})"

    def empty_like(self) -> Self:
        return type(self)(**asdict(self._layout), label=self.label)

    def update(self, keys: Any, counts: Any = None, bytes: Any = None) -> None:
        """Add `counts` (1 by default; negative to delete) and `bytes` to one key or a column of them.

        A batch that is refused changes nothing.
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

    def decode(self, candidates: Any = None) -> Result:
        """Recover the counts. `candidates` are more names to try; for addresses they may be CIDRs."""
        given = None if candidates is None else self._kind.pack_candidates(candidates)
        if isinstance(self._book, Roster):
            return decode_roster(self._book, self._counters)
        recovered = None
        if self.invertible:
            from sketchcs.keyed.invertible import recover_keys

            recovered = recover_keys(self._key_sums, self._matrix, self._kind, self._counters)
        return decode_leaders(self._book, self._counters, recovered, given)

    def _add(self, keys: Packed, events: Events, summable: bool, adder: Adder) -> None:
        summed, origins = condense(events) if summable else (events, None)
        summed_keys, summed = self._widened(keys if origins is None else keys[origins], summed)
        adder.add(summed)
        if self.invertible:
            from sketchcs.keyed.invertible import add_keys

            add_keys(self._key_sums, self._matrix, self._kind, summed_keys, summed)
        size, stuck_at = len(keys), -1
        if isinstance(self._book, Roster) and origins is not None:  # a roster needs only first appearances
            taken = self._book.admit(summed_keys, summed)
            done = int(origins[taken]) if taken < len(origins) else size
        else:
            done = self._book.admit(*self._widened(keys, events))
        if done == size:
            return
        # Making room decodes the counters, so they must not be ahead of the names.
        keys, events = self._widened(keys, events)
        adder.add(events.part(done, size).negated())
        adder.wait()
        while done < size:
            taken = self._book.admit(keys[done:], events.part(done, size))
            self._counters.add(events.part(done, done + taken))
            done += taken
            if done < size:
                self._book = make_room(self._book, self._counters, keep_roster=done != stuck_at)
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
        book = combine(self._book, self._counters, other._book, other._counters, sign)
        key_sums = self._key_sums
        if self.invertible:
            from sketchcs.keyed.invertible import PRIME

            key_sums = (self._key_sums + sign * other._key_sums) % PRIME
        parts = {
            "_counters": counters,
            "_book": book,
            "_key_sums": key_sums,
            "label": self.label or other.label,
        }
        return self._from_state(vars(self) | parts)

    def _fields(self, names: bool) -> dict[str, Any]:
        from sketchcs.keyed.saved import keyed_fields

        return keyed_fields(self, names)


def checked_layout(
    keys: str, capacity: int, with_bytes: bool, rank_by: str, invertible: bool, key_bytes: int, seed: int
) -> Layout:
    if not isinstance(keys, str) or keys not in KINDS:
        raise SketchError(f"keys must be one of {', '.join(KINDS)}, not {keys!r:.80}")
    if rank_by not in (("count", "bytes") if with_bytes else ("count",)):
        raise SketchError(
            f'rank_by must be "count", or "bytes" together with with_bytes=True, not {rank_by!r}'
        )
    if invertible and keys == "text":
        raise SketchError("an invertible sketch needs fixed-width keys (ipv4, ip, flow or int), not text")
    capacity = whole_number("capacity", capacity, 1, _LARGEST_CAPACITY)
    key_bytes = whole_number("key_bytes", key_bytes, 1, MAX_TEXT_BYTES) if keys == "text" else 0
    seed = whole_number("seed", seed, 0, WORD_MASK)
    layout = Layout(keys, capacity, bool(with_bytes), rank_by, bool(invertible), key_bytes, seed)
    if layout.arena_bytes >= 2**32:
        raise SketchError("text keys have at most 4 GiB of room: lower capacity or key_bytes")
    return layout


def _largest_within(layout: Layout, memory: int) -> Layout:
    capacity = size_within(memory, lambda size: replace(layout, capacity=size).nbytes, 1, _LARGEST_CAPACITY)
    return checked_layout(**asdict(replace(layout, capacity=capacity)))
