"""A sketch as an input: its decoded keys are records, to filter and to count by a coarser key."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.addresses import masked
from sketchcs.adapters.batch import Batch, Options, Reader, Report
from sketchcs.adapters.groups import grouped
from sketchcs.adapters.records import COLUMN_NAMES
from sketchcs.adapters.selector import Selector
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.meta import SKIPPED, UNIT, add_entries, note_caveats, unit_of
from sketchcs.counting.saved_fields import Listed, SavedFields
from sketchcs.counting.text_regrouping import TextRegrouping
from sketchcs.decoder.result import Result
from sketchcs.keys.labels import GROUPED, SHORTHANDS, either_end, is_network_key, key_parts, label_of
from sketchcs.keys.packed import KeyKind
from sketchcs.sketches.keyed import KeyedSketch, note_regrouped, sent_part
from sketchcs.sketches.remainder import Remainder

Decode = Callable[[KeyedSketch], Result]


def needs_regrouping(sketch: Any, options: Options) -> bool:
    label, key = getattr(sketch, "label", ""), options.key
    if end := either_end(key):
        key = str(end)
    elif key and is_network_key(key):
        key = label_of(key_parts(key))
    if options.group is not None and label.endswith(GROUPED):
        return options.is_filtered or key not in (None, label.removesuffix(GROUPED))
    return options.is_filtered or options.group is not None or key not in (None, label)


class Regrouping:
    """Only what a key is sure to have is counted again. The rest of an estimate is noted as missing."""

    def __init__(self, saved: Any, options: Options, decode: Decode) -> None:
        if not isinstance(saved, KeyedSketch):
            raise SketchError(
                "it is a saved sketch of indices, which have no fields: leave out the key and filters"
            )
        self._saved, self._options, self._decode = saved, replace(options, since=None, until=None), decode
        self._missing: tuple[int, ...] | None = None
        self._named = [0, 0]  # the count and the bytes that were counted again
        self._needed = 1
        self._report = Report()
        reader = (
            self._by_text()
            if saved.keys == "text"
            else self._by_end()
            if sent_part(saved)
            else self._by_fields()
        )
        self.reader = reader if options.group is None else grouped(reader, options.group)

    def note_in(self, sketch: KeyedSketch) -> None:
        """After the batches. How many records would pass a filter is not known."""
        entries = dict(self._saved.meta)
        is_partial = self._options.is_filtered or bool(self._report.skipped)
        if is_partial:
            entries = {
                name: n for name, n in entries.items() if name != "keyed" and not name.startswith(SKIPPED)
            }
        add_entries(sketch, entries or {UNIT + self.reader.unit: 1})
        note_regrouped(sketch, self._remainder(sketch, is_partial), self._saved.is_difference)

    def _remainder(self, sketch: KeyedSketch, is_partial: bool) -> Remainder | None:
        """The totals stay whole if no record without a name could have been left out."""
        if self._missing is None:
            return None
        saved, measures = self._saved, 2 if sketch.with_bytes else 1
        if is_partial or (saved.label == "flow" and "port" in self.reader.label):
            note_caveats(sketch, {caveats.FILTERED_ESTIMATE: 1})
            return Remainder(self._missing[:measures], (0,) * measures, self._needed)
        had, has = (2 if both_ends else 1 for both_ends in (sent_part(saved), self.reader.has_sent))
        totals = zip((saved.total, saved.total_bytes or 0), self._named, strict=True)
        unnamed = tuple(total * has // had - named for total, named in totals)
        return Remainder(self._missing[:measures], unnamed[:measures], self._needed)

    def _totalled(self, batch: Batch) -> Batch:
        for measure, amounts in enumerate((batch.counts, batch.bytes)):
            self._named[measure] += 0 if amounts is None else int(amounts.sum())
        return batch

    def _reader(self, keys: KeyKind, label: str, batches: Iterator[Batch], has_sent: bool = False) -> Reader:
        saved = self._saved
        return Reader(
            "sketch",
            keys,
            label,
            saved.with_bytes,
            map(self._totalled, batches),
            self._report,
            unit_of(saved.meta),
            has_sent=has_sent,
        )

    def _listed(self, sketch: KeyedSketch) -> tuple[Any, Array, Array | None]:
        listed = Listed.of(sketch, result := self._decode(sketch))
        self._needed = max(self._needed, result.capacity_needed)
        self._miss(listed.missing)
        return listed.keys, listed.sure[:, 0], listed.sure[:, 1] if sketch.with_bytes else None

    def _miss(self, amounts: tuple[int, ...] | None) -> None:
        if amounts is not None:
            self._missing = tuple(np.add(amounts, self._missing or 0).tolist())

    def _by_fields(self) -> Reader:
        saved, key = self._saved, self._options.key
        fields = SavedFields(saved, "srcip" if not saved.label and (key or "").startswith("src") else "dstip")
        own = label_of(tuple(fields.parts.values()))
        if either_end(key) and len(fields.parts) == 1 and not is_network_key(saved.label):
            key = f"dst{key}"
        is_same = key in (None, saved.label)
        if not is_same and not (either_end(key) or is_network_key(key)):
            raise SketchError(
                f"it is a saved sketch by {fields.label}, so it has no {key!r}: "
                f"choose another {option('key')}"
            )
        selector = Selector(replace(self._options, key=own if is_same else key))
        for place, column in enumerate(selector.key_columns):
            fields.require(column, (selector.end or selector.parts[place]).prefix)
        for test in (test for tests in selector.filters for test in tests):
            fields.require_for(test)
            if is_network_key(saved.label) and (absent := set(test.columns) - fields.parts.keys()):
                self._report.warn(
                    f"it has no {COLUMN_NAMES[absent.pop()]}, so only the other end is filtered"
                )

        def batches() -> Iterator[Batch]:
            keys, counts, sizes = self._listed(saved)
            yield selector.select(replace(fields.records(keys), counts=counts, bytes=sizes), self._report)

        return self._reader(
            selector.keys, saved.label if is_same else selector.label, batches(), bool(selector.end)
        )

    def _by_end(self) -> Reader:
        """What an address received is its total less what it sent."""
        saved, sent = self._saved, sent_part(self._saved)
        key = self._options.key or saved.label
        part = either_end(key) or (key_parts(key)[0] if is_network_key(key) and "," not in key else None)
        if self._options.is_filtered or key in SHORTHANDS or not (part and part.is_address):
            raise SketchError(
                "it is a saved sketch by ip, which has one end of each record at a time. It takes no filter, "
                f"and as {option('key')} only ip, srcip, dstip or their prefixes"
            )
        fields = SavedFields(saved)
        fields.require("dst", part.prefix)

        def batch(sketch: KeyedSketch, is_sent: bool) -> Batch:
            keys, counts, sizes = self._listed(sketch)
            addresses = masked(fields.records(keys).column("dst"), part.prefix)
            return Batch(addresses, counts, sizes, sent=np.full(len(keys), is_sent))

        def batches() -> Iterator[Batch]:
            assert sent is not None
            yield batch(sent if part.name == "srcip" else saved, is_sent=False)
            if part.name == "srcip":
                return
            whole_missing, sources = self._missing, batch(sent, is_sent=True)
            if self._missing is not None and part.name == "dstip":
                raise SketchError(
                    f"it does not decode exactly, so what was received is not known: "
                    f"give {option('key', 'ip')}"
                )
            self._missing = whole_missing
            if part.name == "ip":
                yield sources
            yield replace(sources.negated(), sent=np.zeros(len(sources.keys), bool))

        return self._reader("ip", str(part), batches(), has_sent=part.name == "ip")

    def _by_text(self) -> Reader:
        text = TextRegrouping(self._saved.label, self._options, self._report)

        def batches() -> Iterator[Batch]:
            keys, counts, sizes = self._listed(self._saved)
            batch, is_unsplit = text.batch(keys, counts, sizes)
            if is_unsplit.any():
                lost = (np.abs(some[is_unsplit]).sum() for some in (counts, sizes) if some is not None)
                self._miss(tuple(map(int, lost)))
            yield batch

        return self._reader(text.keys, text.label, batches(), text.has_sent)
