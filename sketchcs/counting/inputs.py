"""Files and saved sketches as inputs of one count: what each holds."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sketchcs.adapters import Batch, Reader, caveats, open_reader
from sketchcs.adapters.batch import Options, Sessions
from sketchcs.adapters.source import ByteSource, Readable, open_source
from sketchcs.adapters.text import FORMAT_NAMES
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import covering
from sketchcs.counting.candidates import read_candidates
from sketchcs.counting.folders import Warn
from sketchcs.counting.meta import note_caveats, note_report, warnings_of
from sketchcs.keys.packed import KeyKind
from sketchcs.storage.envelope import MAGIC

if TYPE_CHECKING:
    from sketchcs.counting.regroup import Regrouping
    from sketchcs.decoder.result import Result
    from sketchcs.sketches.keyed import KeyedSketch


_HEADERLESS_FORMATS = ("pcap", "pcapng", "flows", "sketch")
LARGEST_STREAMED_SKETCH = 4 << 30  # as much as the format allows


class Input:
    """One file, recognised but not yet counted. Unless it is held open, it can be pickled."""

    def __init__(
        self,
        path: Readable,
        options: Options,
        hold: bool = False,
        records_too: bool = True,
        among_others: bool = False,
        candidates: Sequence[str] = (),
        sessions: Sessions | None = None,
    ) -> None:
        self.path, self.options, self._among_others = path, options, among_others
        self.keys: KeyKind = "ip"
        self.label, self.unit, self.has_bytes, self.has_sent = "", "count", False, False
        self.is_text = self.is_exports = False
        self.starts_at: float | None = None  # known only of a capture of exports among others
        self.is_regrouped = False  # a saved sketch that is read as records, and so not `is_saved`
        self.seed: int | None = None  # of such a sketch
        self.is_outside = self.is_partly_outside = False  # a saved sketch's span, of the options' period
        self._candidates, self._sessions = candidates, sessions
        self._regrouping: Regrouping | None = None
        self.name, self.live, self.is_saved, self.is_empty = str(path), False, False, False
        self.size: int | None = 0
        self.damage: str | None = None  # why it is passed over; it then counts as empty
        self._source: ByteSource | None = None
        self._file: str | None = None
        self._reader: Reader | None = None
        self._sketch: Any = None
        self._complaint: str | None = None
        self._warned = 0
        try:
            self._recognise(records_too)
        except BaseException as error:
            self.close()
            if not isinstance(error, SketchError):
                raise
            if not options.skip_damaged:
                raise self._with_advice(error) from error.__cause__
            self.damage, self.is_saved, self.is_empty = self._named(str(error)), False, True
        if not hold and self._file:
            self.close()

    def _recognise(self, records_too: bool) -> None:
        path = self.path
        self._source = source = open_source(path, self.options.follow)
        self.name, self.size, self.live = source.name, source.size, source.live
        # A file can be opened again; a pipe or a stream cannot.
        self._file = path if isinstance(path, str) and path != "-" and not self.live else None
        head = source.peek(len(MAGIC))
        if MAGIC.startswith(head):  # a pipe may have sent only part of it so far
            head = source.peek(len(MAGIC), at_least=len(MAGIC))
        self.is_saved, self.is_empty = head == MAGIC, not head
        if self.is_saved and self.options != Options(times=self.options.times, rates=self.options.rates):
            self._recognise_saved()
        if records_too and not self.is_saved and not self.is_empty:
            reader = self.reader()
            self.keys, self.label = reader.keys, reader.label
            self.is_text = reader.format in FORMAT_NAMES
            self.is_exports = reader.format == "flows" and self._file is not None
            self.unit, self.has_bytes, self.has_sent = reader.unit, reader.has_bytes, reader.has_sent

    def _recognise_saved(self) -> None:
        from sketchcs.counting.regroup import needs_regrouping

        saved, period = self.sketch(), self.options.period
        if self.options.inner or self.options.sampling_rate:
            flags = f"{option('inner', True)} or {option('sampling_rate')}"
            raise SketchError(f"{self.name} is a saved sketch, so it cannot take {flags}. Leave that out")
        if needs_regrouping(saved, self.options):
            self.is_saved, self.is_regrouped, self.seed = False, True, saved.seed
        if period.is_limited:
            if saved.span is None:
                flags = f"{option('since')} and {option('until')}"
                raise SketchError(f"{self.name} is a saved sketch that holds no times: leave out {flags}")
            with self.blamed():
                period.require_dates(saved.span[1])
            first, last = saved.span
            self.is_outside = first >= period.until or (first < period.since and last <= period.since)
            self.is_partly_outside = not self.is_outside and (first < period.since or last > period.until)

    def _with_advice(self, error: SketchError) -> SketchError:
        if not self._among_others:
            return error
        return SketchError(f"{error}. {option('skip_damaged', True)} counts the other files")

    def parts(self) -> Iterator[Input]:
        """What to count in its place."""
        yield self

    def close(self) -> None:
        if self._source is not None:
            self._source.close()
        self._source = self._reader = self._sketch = self._regrouping = None
        self._warned = 0

    def rewind(self) -> bool:
        """Go back to the start, if this input can."""
        if not self._file:
            return False
        self.close()
        return True

    @property
    def position(self) -> int:
        return 0 if self._source is None else self._source.position

    def _open(self) -> ByteSource:
        if self._source is None:
            self._source = open_source(self.path)
        return self._source

    def reader(self) -> Reader:
        if self._reader is None:
            with self.blamed():
                self._reader = (
                    self._regrouped()
                    if self.is_regrouped
                    else open_reader(self._open(), self.options, self._sessions)
                )
        return self._reader

    def _regrouped(self) -> Reader:
        from sketchcs.counting.regroup import Regrouping

        self._regrouping = Regrouping(self.sketch(), self.options, self._decode)
        return self._regrouping.reader

    def _decode(self, sketch: KeyedSketch) -> Result:
        candidates = read_candidates(sketch, self._candidates)
        result = sketch.decode(candidates)
        is_worth_a_search = sketch.keys in ("ip", "ipv4") and (result.unlisted or result.unlisted_bytes)
        return sketch.decode(candidates, search=True) if is_worth_a_search else result

    def sketch(self) -> Any:
        """The saved sketch that this input is."""
        from sketchcs.sketches.loading import load

        if self._sketch is None:
            with self.blamed():
                plain = self._file if self._file and starts_with(self._file, MAGIC) else None
                self._sketch = load(plain or _read_all(self._open()), _machine_memory())
        return self._sketch

    def batches(self) -> Iterator[Batch]:
        """The readers parse ahead on threads of their own, so reading overlaps counting."""
        reader = self.reader()
        try:
            with self.blamed():
                yield from reader
        except SketchError as error:
            is_read = self.position == self.size or reader.format == "parquet"  # which is read out of order
            only_a_header = reader.format not in _HEADERLESS_FORMATS and is_read
            if reader.report.records or self.options.strict or not only_a_header:
                if not self.options.skip_damaged:
                    raise self._with_advice(error) from error.__cause__
                reader.report.caveats[caveats.DAMAGED] = 1
            self._complaint = str(error)  # a log of a quiet hour should not spoil its folder

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make errors name this input."""
        try:
            yield
        except SketchError as error:
            raise SketchError(self._named(str(error))) from error

    def _named(self, message: str) -> str:
        return message if self.name in message else f"{self.name}: {message}"

    def pass_on_warnings(self, warn: Warn) -> None:
        warnings = self.reader().report.warnings[self._warned :]
        self._warned += len(warnings)
        for warning in warnings:
            warn(self._named(warning))

    def pass_over(self, sketch: KeyedSketch) -> str:
        """In place of counting an empty or damaged input. Returns the complaint."""
        self.close()
        note_caveats(sketch, {caveats.DAMAGED: self.damage is not None})
        return self.damage or f"{self.name} is empty"

    def tell_of_saved(self, sketch: KeyedSketch, warn: Warn) -> None:
        own = {caveats.PARTLY_IN_PERIOD: self.is_partly_outside}
        note_caveats(sketch, own)
        for warning in warnings_of(self.sketch().meta) + caveats.describe(own):
            warn(f"{self.name}: {warning}")

    def finish(self, sketch: KeyedSketch, warn: Warn) -> str | None:
        """Note what was read in the sketch, and close. Returns a complaint if there were no rows."""
        reader = self.reader()
        report = reader.report
        report.warn_of_caveats()  # the reading may have been stopped early
        self.pass_on_warnings(warn)
        for row in report.bad_rows:
            warn(self._named(row))
        if self._regrouping:
            self._regrouping.note_in(sketch)
            sketch.span = covering(sketch.span, self.sketch().span)
            self.tell_of_saved(sketch, warn)
        else:
            note_report(sketch, report, reader.unit)
        self.close()
        return self._complaint


def starts_with(path: str, prefix: bytes) -> bool:
    with open(path, "rb") as stream:
        return stream.read(len(prefix)) == prefix


def _machine_memory() -> int | None:
    """A command reads any sketch that this machine could have made."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else None


def _read_all(source: ByteSource) -> bytes:
    content, piece = bytearray(), bytearray(1 << 20)
    while (got := source.readinto(piece)) != 0:
        content += piece[: got or 0]
        if len(content) > LARGEST_STREAMED_SKETCH:
            raise SketchError("it goes on past 4 GiB, which no saved sketch does")
    return bytes(content)
