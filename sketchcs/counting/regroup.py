"""Counting a sketch again by a coarser key or through a filter. Its decoded keys are weighted records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Batch, Options, Report
from sketchcs.adapters.groups import Grouper
from sketchcs.adapters.projection import projection
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.reading import Reading
from sketchcs.counting.sources import Shape
from sketchcs.counting.window import Piece, SentPart
from sketchcs.decoder.result import Result
from sketchcs.keys.fields import PORTS
from sketchcs.keys.kinds import KINDS
from sketchcs.keys.schema import KeySchema
from sketchcs.sketches.annotated import sent_part
from sketchcs.sketches.decoded_keys import DecodedKeys
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.unattributed import Unattributed


class Regrouping:
    """What each key is sure to have is counted again. The rest of an estimate goes along as a sample."""

    def __init__(self, saved: Any, options: Options, decode: Callable[[KeyedSketch], Result]) -> None:
        if not isinstance(saved, KeyedSketch):
            raise SketchError(
                "it is a sketch of indices, which have no fields: leave out the key and filters"
            )
        self.report = Report()
        self._saved, self._decode, self._is_filtered = saved, decode, bool(options.filter.clauses)
        self._lacks_a_sample = False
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
        if self._end is None or self._end.parts[0].name == "srcip":
            yield from self._pieces((self._end and sent_part(self._saved)) or self._saved)
            return
        # What an address received is its total less what it sent.
        sent = sent_part(self._saved)
        assert sent is not None
        (whole, *rest), (sources, *rest_sent) = self._pieces(self._saved), self._pieces(sent)
        if (rest or rest_sent) and not self._end.is_either_end:
            raise SketchError(
                f"it does not decode exactly, so what was received is not known: give {option('key', 'ip')}"
            )
        assert isinstance(sources, Batch)
        yield from (whole, *rest, *(SentPart(each) for each in rest_sent if isinstance(each, Unattributed)))
        if self._end.is_either_end:  # this goes into both sketches, and is then taken out of the first
            yield replace(sources, sent=np.ones(len(sources.keys), bool))
        yield sources.negated()

    def reading(self, whole: Reading) -> Reading:
        """Copy the saved sketch's record counts. Drop them after a filter, since they no longer apply."""
        if self._is_filtered or self.report.skipped:
            whole = replace(whole, keyed=None, skipped={})
        if self._lacks_a_sample and self._loses_totals:
            whole += Reading(caveats={caveats.FILTERED_ESTIMATE: 1})
        return whole if whole.meta() else replace(whole, units={self.shape.unit: 1})

    @property
    def _loses_totals(self) -> bool:
        """Whether a record with no name may have been left out, so that an estimate's totals are unknown."""
        return self._is_filtered or bool(self.report.skipped) or self._may_skip

    def _pieces(self, sketch: KeyedSketch) -> Iterator[Piece]:
        """A batch of the named keys. For an estimate, then what they leave out."""
        decoded = DecodedKeys.of(sketch, self._decode(sketch))
        batch, unsplit = self._project(decoded.all_keys(), self.report)
        batch, origins = self._group(batch) if self._group else batch, np.asarray(batch.counts)
        is_named = origins < len(decoded.keys)
        amounts = np.ascontiguousarray(decoded.amounts[origins[is_named]].T)
        named = batch if is_named.all() else batch[is_named]
        yield replace(named, counts=amounts[0], bytes=amounts[1] if sketch.with_bytes else None)
        rest = decoded.rest
        if unsplit is not None and unsplit.any():
            rest = decoded.rest_without(np.flatnonzero(unsplit))
        if rest is None:
            return
        self._lacks_a_sample |= any(rest.sample.unsampled)
        kind, sampled = KINDS[self.shape.keys](), batch[~is_named]
        keys = kind.shortest(kind.pack_batch(sampled.keys)) if len(sampled.keys) else kind.pack([])
        sample = rest.sample.take(origins[~is_named] - len(decoded.keys))._replace(keys=keys)
        rest = rest._replace(unnamed=None) if self._loses_totals else rest
        if sampled.sent is not None:
            yield SentPart(rest._replace(sample=sample.take(sampled.sent)))
            missing, unnamed = (some and tuple(2 * n for n in some) for some in (rest.missing, rest.unnamed))
            sample = sample._replace(unsampled=tuple(2 * n for n in sample.unsampled))
            rest = rest._replace(missing=missing or (), unnamed=unnamed)
        yield rest._replace(sample=sample)


def _end_asked_for(source: KeySchema, options: Options) -> KeySchema:
    wanted = KeySchema.parse(options.key) if options.key else source
    if options.filter.clauses or not (wanted and wanted.is_address):
        raise SketchError(
            "it is a saved sketch by ip, which has one end of each record at a time. It takes no filter, "
            f"and as {option('key')} only ip, srcip, dstip or their prefixes"
        )
    return wanted
