"""What a sketch keeps past capacity: the heaviest names with their tallies, and a sample of all keys."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.linear.counters import Events
from sketchcs.sketches.stores.arena import store_texts, text_bytes
from sketchcs.sketches.stores.hyperloglog import error_allowance, estimate_items
from sketchcs.sketches.stores.key_sample import KeySample
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.sampled import Sampled
from sketchcs.sketches.stores.space_saving import LARGEST_TALLY, TEXT_PIECE, WHOLE, Slots, place, tally
from sketchcs.sketches.stores.table import Entries, NameTable


class HeavyHitters(NameTable):
    def __init__(
        self,
        layout: MemoryLayout,
        kind: Kind,
        entries: Entries,
        sampled: Sampled | KeySample | None = None,
        text_share: float = 1.0,
        may_be_short: bool = True,
    ) -> None:
        """Place the heaviest entries, filling at most `text_share` of the room for text."""
        form = kind.short_form if may_be_short else None
        form = form if form and form.fits(entries.keys) is None else None
        buckets, text, sample_bytes = layout.division(form is not None, sampled is not None)
        slots = buckets * layout.bucket_slots
        super().__init__(layout, kind, slots, form, text)
        if isinstance(sampled, Sampled):
            sampled = KeySample(layout, kind, sample_bytes, sampled) if sample_bytes else None
        self.sample: KeySample | None = sampled
        self.nameless = False  # whether some keys came from a sketch that was saved without names
        self.registers = np.zeros(layout.registers, np.uint8)
        # A second HyperLogLog counts fixed-size pieces of the text keys, to estimate their total length.
        self.text_registers = np.zeros(layout.registers // 2 if self.arena else 0, np.uint8)
        self.tallies = np.zeros((slots, layout.measures), np.int32)
        self._marks = np.zeros(slots, np.uint8)
        self._priority = np.zeros(slots, np.float32)
        self._missed_weight, self._evict_at = np.zeros(buckets), np.zeros(buckets, np.float32)
        self._recent = np.zeros(buckets, np.uint64)
        words = kind.identify(entries.keys)[0].astype(np.uint64)
        places = np.full(len(words), -1)
        heaviest_first = _heaviest_first(words, entries.priority)
        costs = text_bytes(entries.keys) if self.arena else np.zeros(len(words), np.int64)
        place(self._slots(), words, heaviest_first, costs, int(text_share * text), places)
        placed, words, places = entries.take(places >= 0), words[places >= 0], places[places >= 0]
        self.names[places] = self._names_of(placed.keys, words)
        self.tallies[places] = placed.tallies.clip(-LARGEST_TALLY, LARGEST_TALLY)
        self._marks[places[placed.whole & (self.tallies[places] == placed.tallies).all(axis=1)]] |= WHOLE
        self._priority[places] = placed.priority
        if self.arena:
            store_texts(self.arena.source(placed.keys), places)

    def able_to_hold(self, keys: Packed) -> "HeavyHitters":
        """Return this table, or a copy with fewer, longer slots if `keys` brings its first IPv6 key."""
        if self._form is None or self._form.fits(keys) is None:
            return self
        longer = HeavyHitters(self.layout, self.kind, self.entries(), self.sampled(), may_be_short=False)
        longer.inherit(self)
        return longer

    def admit(self, keys: Packed, events: Events) -> int:
        """Returns how many events were taken: fewer than all if the room for text runs out."""
        taken = self.tally(keys, events)
        if self.sample:
            self.sample.admit(keys, events.part(0, taken))
        return taken

    def tally(self, keys: Packed, events: Events) -> int:
        """As `admit`, but it leaves the sample to the caller."""
        incoming, text = self._incoming(keys, events.words)
        by_size = bool(self.layout.ranked_measure)
        return tally(self._slots(), incoming, events.counts, events.sizes, by_size, text)

    @property
    def is_short(self) -> bool:
        return self._form is not None

    def sampled(self) -> Sampled | None:
        return self.sample.sampled() if self.sample else None

    def entries(self) -> Entries:
        taken = np.flatnonzero(self._marks)
        tallies, whole = self.tallies[taken].astype(np.int64), self._marks[taken] >= WHOLE
        return Entries(self._keys_in(taken), tallies, whole, self._priority[taken])

    def inherit(self, earlier: "HeavyHitters") -> None:
        """Take over what another table knows about keys that it has no names for."""
        np.maximum(self.registers, earlier.registers, out=self.registers)
        np.maximum(self.text_registers, earlier.text_registers, out=self.text_registers)
        self.nameless |= earlier.nameless

    def distinct(self) -> int:
        """HyperLogLog's estimate of how many keys were ever seen."""
        return estimate_items(self.registers)

    def text_bytes_seen(self, entries: Entries) -> float:
        """Return a near-certain upper bound on the bytes that all distinct text keys would take."""
        pieces = estimate_items(self.text_registers) * error_allowance(len(self.text_registers))
        # Files of format 1 lack these registers, so also estimate from the names, the lightest being typical.
        lengths = text_bytes(entries.keys)[np.argsort(np.abs(entries.priority))]
        typical = max(lengths.mean(), lengths[: len(lengths) // 4 + 1].mean()) if len(lengths) else 0
        by_names = typical * self.distinct() * error_allowance(len(self.registers))
        return max(pieces * TEXT_PIECE, by_names)

    def _slots(self) -> Slots:
        by_slot = self.names.reshape(-1), self._marks, self.tallies, self._priority
        by_bucket = self._missed_weight, self._evict_at, self._recent
        per_bucket = np.uintp(self.layout.bucket_slots)
        return Slots(*by_slot, *by_bucket, self.registers, self.text_registers, self._salt, per_bucket)


def _heaviest_first(words: Array, priority: Array) -> Array:
    """Order by falling absolute priority, then by word. Packing both in one integer sorts fastest."""
    by_word = np.argsort(words)
    lightness = ~np.abs(priority[by_word]).astype(np.float32).view(np.uint32)
    ranked = np.sort(lightness.astype(np.uint64) << 32 | np.arange(len(words), dtype=np.uint64))
    return by_word[ranked.astype(np.uint32)]
