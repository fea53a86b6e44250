"""Finds the span of time in a table or a log. A long input is sampled, since parsing times is slow."""

from typing import NamedTuple

import numpy as np

from sketchcs.adapters.text.ambiguity import Gaps
from sketchcs.adapters.text.clock import Clock
from sketchcs.adapters.text.layout import Layout
from sketchcs.adapters.text.scan import cleaned
from sketchcs.adapters.text.stream import Chunk
from sketchcs.adapters.text.times import Midnights
from sketchcs.base.arrays import Array
from sketchcs.base.spans import FIRST_DATED, LAST_SECOND, Span, covering

WHOLE_BYTES = 4 << 20  # the first bytes are all read; after them, only the two ends of each chunk
_END_BYTES = 1 << 13
_MOST_SAMPLES = 32


class SpanFields(NamedTuple):
    start: Clock | None
    end: Clock | None
    duration: Clock | None
    begin: Clock | None  # when a flow began, if `start` is the time of its report


class SpanFinder:
    def __init__(self, is_sampled: bool) -> None:
        self._whole_bytes = WHOLE_BYTES if is_sampled else np.inf
        self._midnights, self._gaps, self._has_gaps = Midnights(), Gaps(), False
        self._dated: Span | None = None
        self._undated: Span | None = None
        self._samples: list[bytes] = []  # parsed together, since each call has a fixed cost
        self._reading: tuple[Layout, SpanFields] | None = None

    @property
    def span(self) -> Span | None:
        """The span so far. Small numbers that often decrease are gaps or durations, and give no span."""
        self._read_samples()
        return self._dated or (None if self._has_gaps else self._undated)

    def take(self, chunk: Chunk, layout: Layout, fields: SpanFields) -> None:
        """Note the times in a chunk, which must still be in its envelopes."""
        if not chunk.size or not (fields.start or layout.envelopes):
            return
        first = int(min(max(self._whole_bytes, _END_BYTES), chunk.size))
        self._whole_bytes -= chunk.size
        is_whole = first + _END_BYTES >= chunk.size
        has_new_layout = self._reading and self._reading[0] is not layout
        if is_whole or has_new_layout or len(self._samples) == _MOST_SAMPLES:
            self._read_samples()
        if is_whole:
            self._note(*_times(chunk, layout, fields))
        else:
            self._samples.append(_ends_of(chunk, first))
            self._reading = layout, fields

    def _read_samples(self) -> None:
        samples, self._samples = self._samples, []
        if samples and self._reading:
            self._note(*_times(Chunk.of(b"".join(samples)), *self._reading))

    def _note(self, starts: Array, ends: Array) -> None:
        is_dated = (starts >= FIRST_DATED) & (starts < LAST_SECOND)
        if is_dated.any():
            last = np.nanmax(np.where(ends < LAST_SECOND, np.fmax(starts, ends), starts)[is_dated])
            self._dated = covering(self._dated, (float(starts[is_dated].min()), float(last)))
        elif (is_timed := (starts >= 0) & (starts < FIRST_DATED)).any():
            starts, lengths = starts[is_timed], np.fmax(ends - starts, 0)[is_timed]
            self._has_gaps |= self._gaps.are_likely(starts)
            self._midnights.unwrap(starts)
            self._undated = covering(self._undated, (float(starts.min()), float((starts + lengths).max())))


def _ends_of(chunk: Chunk, first: int) -> bytes:
    """The whole lines among the `first` bytes and the last few."""
    head, tail = chunk.text(0, first), chunk.text(chunk.size - _END_BYTES)
    line_end = b"\n" if b"\n" in tail else b"\r"
    return head[: head.rfind(line_end) + 1] + tail[tail.find(line_end) + 1 :]


def _times(chunk: Chunk, layout: Layout, fields: SpanFields) -> tuple[Array, Array]:
    """When each record starts and ends, or NaN."""
    if layout.envelopes:
        from sketchcs.adapters.text.envelopes import Unwrapper

        chunk = Unwrapper(layout.envelopes, timed=True).unwrap(chunk)
    chunk, lines = cleaned(chunk)
    parts = (part for clock in fields if clock for part in clock.parts)
    wanted = tuple(sorted({column for part in parts for column in part.columns}))
    cells = layout.splitter.split(chunk, lines, wanted)
    starts, ends, durations, begins = (
        clock.read(chunk.data, cells, wanted) if clock else np.full(len(cells.shapes), np.nan)
        for clock in fields
    )
    starts = chunk.dated(cells.rows[:-1], starts)
    ends = np.fmax(ends, starts + np.nan_to_num(durations))
    is_record = cells.shapes == layout.width
    return np.where((begins >= FIRST_DATED) & (begins < starts), begins, starts)[is_record], ends[is_record]
