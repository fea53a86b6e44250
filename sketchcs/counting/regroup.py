"""Counting a sketch again by a coarser key or through a filter. Its decoded keys are weighted records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.adapters.groups import Grouper
from sketchcs.adapters.projection import projection
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.reading import Reading
from sketchcs.counting.sources import Shape
from sketchcs.counting.window import Piece
from sketchcs.decoder.result import Result, entries_of
from sketchcs.keys.fields import PORTS
from sketchcs.keys.schema import KeySchema
from sketchcs.sketches.annotated import sent_part
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.unattributed import Unattributed


class DecodedKeys(NamedTuple):
    """The amounts have a column for each measure."""

    keys: Any
    counts: Array
    sure: Array  # the lower bounds
    missing: Array | None  # what those leave of the totals; None if the result is exact

    @classmethod
    def of(cls, sketch: KeyedSketch, result: Result) -> DecodedKeys:
        keys, counts, sure = entries_of(result)
        if result.exact:
            return cls(keys, counts, counts, None)
        if sketch.is_difference or (sure < 0).any():
            raise SketchError(
                f"a difference can be filtered or regrouped only if it decodes exactly, and {result.reason}. "
                "Give the key and the filters to diff, with its two sides"
            )
        earlier, unnamed = (getattr(sketch, "unattributed", None) or (0, 0))[:2]
        return cls(keys, counts, sure, np.maximum(_totals(sketch) - unnamed - sure.sum(axis=0), 0) + earlier)


class Regrouping:
    """Only what each key is sure to have is counted again. The rest of an estimate is unattributed."""

    def __init__(self, saved: Any, options: Options, decode: Callable[[KeyedSketch], Result]) -> None:
        if not isinstance(saved, KeyedSketch):
            raise SketchError(
                "it is a sketch of indices, which have no fields: leave out the key and filters"
            )
        self.report = Report()
        self._saved, self._decode, self._is_filtered = saved, decode, bool(options.filter.clauses)
        self._missing: Array | None = None
        self._needed = 1
        source = schema_of(saved)
        self._end = _end_asked_for(source, options) if sent_part(saved) and saved.keys != "text" else None
        self._project = projection(source, options)
        schema = self._end or self._project.schema
        self._group = None if options.group is None else Grouper(options.group, schema)
        self.report.warn(*self._group.notes if self._group else ())
        has_sent = self._end.is_either_end if self._end else self._project.has_sent
        named = schema.grouped() if self._group else schema
        self.shape = Shape(named.kind, named.label, saved.with_bytes, has_sent, Reading.of_sketch(saved).unit)
        # A whole flow counts records that a key with a port, a length or TCP flags would skip.
        optional = {*PORTS, "flags", "length", "fragment"}
        is_narrowed = source.is_whole_flow and not schema.is_whole_flow
        self._may_skip = is_narrowed and not optional.isdisjoint(schema.by_column)

    def pieces(self) -> Iterator[Piece]:
        named = np.zeros_like(_totals(self._saved))
        for batch in self._by_end(self._end) if self._end else [self._batch(self._saved)]:
            named += [amounts.sum() for amounts in (batch.counts, batch.bytes) if amounts is not None]
            yield self._group(batch) if self._group else batch
        if self._missing is not None:
            had, has = (2 if both_ends else 1 for both_ends in (sent_part(self._saved), self.shape.has_sent))
            whole = named if self._loses_totals else _totals(self._saved) * has // had
            unnamed = whole - named
            yield Unattributed(tuple(self._missing.tolist()), tuple(unnamed.tolist()), self._needed)

    def reading(self, whole: Reading) -> Reading:
        """Copy the saved sketch's record counts. Drop them after a filter, since they no longer apply."""
        if self._is_filtered or self.report.skipped:
            whole = replace(whole, keyed=None, skipped={})
        if self._missing is not None and self._loses_totals:
            whole += Reading(caveats={caveats.FILTERED_ESTIMATE: 1})
        return whole if whole.meta() else replace(whole, units={self.shape.unit: 1})

    @property
    def _loses_totals(self) -> bool:
        """Whether a record with no name may have been left out, so that an estimate's totals are unknown."""
        return self._is_filtered or bool(self.report.skipped) or self._may_skip

    def _batch(self, sketch: KeyedSketch) -> Batch:
        decoded = DecodedKeys.of(sketch, result := self._decode(sketch))
        self._needed = max(self._needed, result.capacity_needed)
        batch, unsplit = self._project(decoded.keys, self.report)
        lost = np.abs(decoded.sure[unsplit]).sum(axis=0) if unsplit is not None and unsplit.any() else None
        known = [amounts for amounts in (self._missing, decoded.missing, lost) if amounts is not None]
        self._missing = np.sum(known, axis=0) if known else None
        amounts = np.ascontiguousarray(decoded.sure[batch.counts].T)
        return replace(batch, counts=amounts[0], bytes=amounts[1] if sketch.with_bytes else None)

    def _by_end(self, wanted: KeySchema) -> Iterator[Batch]:
        """For a sketch of both ends. What an address received is its total less what it sent."""
        sent, name = sent_part(self._saved), wanted.parts[0].name
        assert sent is not None
        yield self._batch(sent if name == "srcip" else self._saved)
        if name == "srcip":
            return
        missing_of_whole, sources = self._missing, self._batch(sent)
        if self._missing is not None and name == "dstip":
            raise SketchError(
                f"it does not decode exactly, so what was received is not known: give {option('key', 'ip')}"
            )
        self._missing = missing_of_whole
        if wanted.is_either_end:  # this goes into both sketches, and is then taken out of the first
            yield replace(sources, sent=np.ones(len(sources.keys), bool))
        yield sources.negated()


def _totals(sketch: KeyedSketch) -> Array:
    return np.array([sketch.total, sketch.total_bytes][: 1 + sketch.with_bytes], np.int64)


def _end_asked_for(source: KeySchema, options: Options) -> KeySchema:
    wanted = KeySchema.parse(options.key) if options.key else source
    if options.filter.clauses or not (wanted and wanted.is_address):
        raise SketchError(
            "it is a saved sketch by ip, which has one end of each record at a time. It takes no filter, "
            f"and as {option('key')} only ip, srcip, dstip or their prefixes"
        )
    return wanted
