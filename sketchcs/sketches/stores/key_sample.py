"""The sample that a sketch keeps past capacity. When its memory is full, it lowers its threshold."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import kernel
from sketchcs.keys.ipv4_form import ShortForm
from sketchcs.keys.kinds import Kind, Packed, picked
from sketchcs.keys.packed import TextKeys
from sketchcs.linear.counters import COUNTER_BYTES, Events
from sketchcs.sketches.stores.arena import TextSource, store_text, text_bytes
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.sampled import Sampled, draw
from sketchcs.sketches.stores.table import LOOKAHEAD, Incoming, NameTable, copy_name, same_name

_LOAD = 7 / 8  # of a table's slots
_KEPT = 7 / 8  # of the memory, when it has filled


class _Slots(NamedTuple):
    names: Array
    marks: Array  # 0 if the slot is free, or else a short hash
    amounts: Array
    room: Array  # how many more keys it takes


class _Table(NameTable):
    """Linear probing, in the order of the draws, so that moving to a lower threshold is one pass."""

    def __init__(
        self, layout: MemoryLayout, kind: Kind, most: int, form: ShortForm | None, text: int
    ) -> None:
        slots = int(most / _LOAD) + 1
        super().__init__(layout, kind, slots, form, text)
        self._marks, self._room = np.zeros(slots, np.uint8), np.array([most])
        self._amounts = np.zeros((slots, layout.measures), np.int64)

    def add(self, some: Sampled) -> int:
        """Returns how many entries were taken: fewer than all once it is full."""
        words = self.kind.identify(some.keys)[0] if self.arena else some.draws
        incoming, text = self._incoming(some.keys, words)
        slots = _Slots(self.names.reshape(-1), self._marks, self._amounts, self._room)
        return _add(
            slots, incoming, some.draws, some.amounts, len(self._marks) / max(some.threshold, 1), text
        )

    def entries(self) -> tuple[Packed, Array]:
        taken = np.flatnonzero(self._amounts[:, 0] | self._amounts[:, -1])
        return self._keys_in(taken), self._amounts.take(taken, axis=0)


class KeySample:
    """Where keys have an IPv4 form, one table holds those and a second the others, in `budget` bytes."""

    def __init__(self, layout: MemoryLayout, kind: Kind, budget: int, sampled: Sampled) -> None:
        self._layout, self._kind, self._form = layout, kind, kind.short_form
        names = [layout.short_name_bytes] * bool(self._form) + [layout.long_name_bytes]
        slots = np.array(names) + 1 + COUNTER_BYTES * layout.measures
        self._key_costs, self._budget = slots / _LOAD, max(budget - int(slots.sum()) - 1, 0)
        self._fill(sampled, 1)

    def admit(self, keys: Packed, events: Events) -> None:
        at, draws = draw(self._kind, events.words, self._threshold)
        if not len(at):
            return
        amounts = np.ones((len(at), self._layout.measures), np.int64)
        for measure, given in enumerate(events.measures()):
            if given is not None:
                amounts[:, measure] = given[at]
        drawn = Sampled(picked(keys, at), draws, amounts, self._threshold, (0,) * self._layout.measures)
        for family, waiting in enumerate(self._families(drawn)):
            while len((waiting := waiting.below(self._threshold)).draws):
                taken = self._tables[family].add(waiting)
                if taken == len(waiting.draws):
                    break
                self._make_room(waiting.take(np.array([taken])))
                waiting = waiting.take(np.arange(taken + 1, len(waiting.draws)))

    def sampled(self) -> Sampled:
        keys, amounts = zip(*(table.entries() for table in self._tables), strict=True)
        whole = Sampled.of(self._kind, self._kind.join(keys), np.concatenate(amounts), self._threshold)
        return whole._replace(unsampled=self._unsampled)

    def _make_room(self, new: Sampled) -> None:
        old = self.sampled()
        key = new.keys.alone() if isinstance(new.keys, TextKeys) else self._kind.shortest(new.keys)
        keys, draws = self._kind.join([old.keys, key]), np.append(old.draws, new.draws)
        self._fill(old._replace(keys=keys, draws=draws, amounts=np.vstack([old.amounts, new.amounts])), _KEPT)

    def _fill(self, sampled: Sampled, share: float) -> None:
        """Keep what fits in this share of the memory, and deal out the rest by how the tables have grown."""
        sampled = sampled.within(self._costs(sampled.keys), share * self._budget)
        self._threshold, self._unsampled = sampled.threshold, sampled.unsampled
        families = self._families(sampled)
        counts = np.array([len(family.draws) for family in families])
        text = int(text_bytes(sampled.keys).sum()) if isinstance(sampled.keys, TextKeys) else None
        used = np.append(counts * self._key_costs, [] if text is None else text)
        weights = used + used.sum() / 16 + 1
        spare = (self._budget - used.sum()) * weights / weights.sum()
        most = counts + (spare[: len(counts)] / self._key_costs).astype(np.int64).clip(0)
        arena = 0 if text is None else text + max(int(spare[-1]), 1)
        forms = [self._form, None][-len(counts) :]
        self._tables = [
            _Table(self._layout, self._kind, n, f, arena) for n, f in zip(most, forms, strict=True)
        ]
        for table, family in zip(self._tables, families, strict=True):
            if len(family.draws):
                table.add(family)

    def _costs(self, keys: Packed) -> Array:
        if isinstance(keys, TextKeys):
            return self._key_costs[0] + text_bytes(keys)
        fits = self._form.fits(keys) if self._form else None
        return np.full(len(keys), self._key_costs[0]) if fits is None else np.where(fits, *self._key_costs)

    def _families(self, some: Sampled) -> list[Sampled]:
        if self._form is None:
            return [some]
        if (fits := self._form.fits(some.keys)) is None:
            return [some, some.take(np.empty(0, np.intp))]
        return [some.take(fits), some.take(~fits)]


@kernel
def _add(
    slots: _Slots, incoming: Incoming, draws: Array, amounts: Array, scale: float, text: TextSource | None
) -> int:
    keys, width, _ = incoming
    last, measures = len(slots.marks) - 1, amounts.shape[1]
    for i in range(len(draws)):
        upcoming = np.uintp(min(int(draws[min(i + LOOKAHEAD, len(draws) - 1)] * scale), last))
        prefetch(slots.marks, upcoming)
        prefetch(slots.names, upcoming * np.uintp(len(width)))
        slot, mark = np.uintp(min(int(draws[i] * scale), last)), draws[i] & 0x7F | 0x80
        while slots.marks[slot] and not (
            slots.marks[slot] == mark and same_name(slots.names, slot, keys, i, width)
        ):
            slot = slot + np.uintp(1) if slot < last else np.uintp(0)
        if not slots.marks[slot]:
            if slots.room[0] == 0:
                return i
            if text is not None:  # noqa: SIM102  (numba prunes only a lone test for None)
                if not store_text(text, i, np.int64(slot)):
                    return i
            copy_name(slots.names, slot, keys, i, width)
            slots.marks[slot] = mark
            slots.room[0] -= 1
        for measure in range(measures):
            slots.amounts[slot, measure] += amounts[i, measure]
    return len(draws)
