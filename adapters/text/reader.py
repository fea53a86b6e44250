"""Reads a text input: recognise its head, parse chunks on several threads, and join the results in order."""

import math
import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sketchcs.adapters import caveats, signatures
from sketchcs.adapters.batch import EXAMPLES_KEPT, Batch, LeftOut, Options, Reader, Report
from sketchcs.adapters.file_parts import BadCutError
from sketchcs.adapters.rates import add_rates, describe_rates
from sketchcs.adapters.records import FILTERED
from sketchcs.adapters.source import ByteSource
from sketchcs.adapters.text.ambiguity import GAPS, Gaps
from sketchcs.adapters.text.convert import NOT_AN_ADDRESS, Converter
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Log
from sketchcs.adapters.text.detect import detect, refuse_binary
from sketchcs.adapters.text.fields import Fields
from sketchcs.adapters.text.layout import BOM, Field, Layout
from sketchcs.adapters.text.plan import Plan, make_plan
from sketchcs.adapters.text.rows import BAD_ROW, Rows
from sketchcs.adapters.text.scan import count_lines
from sketchcs.adapters.text.span import SpanFinder
from sketchcs.adapters.text.stream import MAX_LINE_BYTES, Chunk, TextStream
from sketchcs.adapters.text.tables import as_known_table
from sketchcs.adapters.text.times import Midnights
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.parallel import ordered_map, shared
from sketchcs.base.spans import DAY, FIRST_DATED
from sketchcs.keys.packed import TextKeys

HEAD_BYTES = 1 << 18
_ENOUGH_LINES = 20  # to judge a live input that has paused
_PATIENCE_SECONDS = 1.0
_TOTAL = re.compile(rb"(grand )?totals?:?|sum", re.IGNORECASE)
_NOTHING = LeftOut()
_TOO_LONG = f"is longer than the limit of {MAX_LINE_BYTES >> 20} MiB"


def open_text(
    source: ByteSource, asked: Sequence[Options], columns: tuple[str, ...] = (), title: str = ""
) -> list[Reader]:
    """A reader for each of the options.

    With `columns`, the source is the rows of a table, as CSV with no header. `title` says what kind of table.
    """
    options = asked[0]
    try:
        signatures.refuse_other_files(source.peek(signatures.HEAD_BYTES if not source.live else 512))
        stream = TextStream(source, None if columns else options.encoding)
        first = (
            _plan_of_csv(stream, options, columns, title)
            if columns
            else _recognise(stream, options, source.live)
        )
        plans = [first, *(make_plan(first.layout, other, source.live) for other in asked[1:])]
    except SketchError as error:
        if source.name in str(error):
            raise
        raise SketchError(f"cannot read {source.name}: {error}") from None
    layout = first.layout
    preamble, stream.pending = Chunk.of(stream.pending[: layout.preamble]), stream.pending[layout.preamble :]
    lines = count_lines(preamble.data, preamble.size)
    is_folded = isinstance(layout.format, Log) and layout.format.folded
    can_be_cut = stream.is_plain and source.position == HEAD_BYTES and not (is_folded or layout.envelopes)
    if source.part and source.part.start:
        stream.pending, lines = b"", 0
    chunks = shared(stream.chunks(is_folded), len(asked))
    jobs = [_Job(source, *each, lines) for each in zip(chunks, asked, plans, strict=True)]
    jobs[0].must_read = True  # a further key may be one that no row has
    return [replace(job.reader(), can_be_cut=can_be_cut) for job in jobs]


def outline(source: ByteSource, options: Options) -> tuple[str, dict[str, str]]:
    """The format of a text input and a value of each of its fields, even if it has nothing to count."""
    stream = TextStream(source, options.encoding)
    stream.read_more(HEAD_BYTES)
    refuse_binary(stream.pending)
    layout = detect(
        _whole_lines(stream.pending.removeprefix(BOM.encode()) + b"\n" * (len(stream.pending) < HEAD_BYTES)),
        options,
    )
    return layout.name, _examples(layout)


def _examples(layout: Layout) -> dict[str, str]:
    names = (
        name if layout.columns.index(name) == at and name else f"{name} ({at + 1})"
        for at, name in enumerate(layout.columns)
    )
    return {name: layout.first(Field(name, (at,))) for at, name in enumerate(names)}


def _whole_lines(text: bytes) -> bytes:
    return text[: max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1]


def _plan_of_csv(stream: TextStream, options: Options, columns: tuple[str, ...], title: str) -> Plan:
    stream.read_more(HEAD_BYTES)
    layout = Layout("csv", Delimited(","), columns, Chunk.of(_whole_lines(stream.pending)), headed=True)
    return make_plan(
        replace(as_known_table(layout, None), blank_is_record=True, title=title), options, live=False
    )


def _recognise(stream: TextStream, options: Options, live: bool) -> Plan:
    """A file is judged by a full head; a live input as soon as its lines leave no doubt."""
    deadline = None
    while True:
        is_flowing = stream.read_more(HEAD_BYTES)
        stream.pending = stream.pending.removeprefix(BOM.encode())
        head = _whole_lines(stream.pending)
        is_full = stream.ended or (len(stream.pending) >= HEAD_BYTES and bool(head.strip()))
        if is_full or len(stream.pending) > MAX_LINE_BYTES:
            refuse_binary(stream.pending)
            if not head and stream.pending:
                raise SketchError(f"line 1 {_TOO_LONG}")
            return make_plan(detect(head, options), options, live)
        if not live or not head.strip():
            continue
        deadline = deadline or time.monotonic() + _PATIENCE_SECONDS
        is_late = time.monotonic() > deadline and (options.follow or options.times)
        has_enough = head.count(b"\n") >= _ENOUGH_LINES
        if is_flowing and time.monotonic() < deadline:
            continue
        layout = None
        try:
            layout = detect(head, options)
            if layout.body.size and (is_late or has_enough or not layout.guessed):
                return make_plan(layout, options, live)
        except SketchError:  # a log may open with lines of another kind
            if is_late and (has_enough or (layout and not layout.nested)):
                raise


class _Job:
    """Each chunk is parsed as if it began a record, under the columns known so far.

    Where that turns out wrong (a quoted cell spans the cut, or a header changes the columns), it is
    parsed again.
    """

    def __init__(
        self, source: ByteSource, chunks: Iterator[Chunk], options: Options, plan: Plan, lines_before: int
    ) -> None:
        self.source, self.chunks, self.options, self.plan = source, chunks, options, plan
        self.lines, self.must_read = lines_before, False
        self.has_bytes = bool(plan.counters.sizes)
        self.rates: Counter[str] = Counter()
        self.total, self.span = 0, SpanFinder(is_sampled=not options.rates)
        self.report = Report(warnings=[f"{source.name}: {note}" for note in plan.notes])
        self.report.caveats.update(plan.caveats)

    def reader(self) -> Reader:
        plan = self.plan
        reader = Reader(
            plan.layout.shown_name, plan.keys, plan.label, self.has_bytes, self.batches(), self.report
        )
        reader.unit, reader.has_sent = plan.unit, plan.selector.schema.is_either_end
        reader.origins, reader.advice = plan.read_as, Fields(plan.layout, {}).advice
        reader.examples = partial(_examples, plan.layout)
        return reader

    def batches(self) -> Iterator[Batch]:
        try:
            yield from self._batches()
        finally:
            self._report_span()

    def _batches(self) -> Iterator[Batch]:
        chunks = self._unwrapped(self.chunks) if self.plan.layout.envelopes else self.chunks
        midnights, gaps, unread = Midnights(), Gaps(), b""
        for rows, batch in ordered_map(self._parse, chunks, gives_way=self.source.is_compressed):
            if unread or rows.plan is not self.plan:
                rows, batch = self._parse(Chunk.of(unread + rows.chunk.text(), rows.chunk.final))
            while True:
                self._account(rows)
                if not rows.layout.envelopes:
                    self._note_span(Chunk(rows.chunk.data, rows.end), rows.plan)
                batch = self._without_total_row(batch)
                if batch.times is not None:
                    if gaps.are_likely(batch.times):
                        self._warn(GAPS)
                    midnights.unwrap(batch.times)
                yield self._with_promised_bytes(batch)
                unread = rows.chunk.text(rows.end)
                if rows.too_long:
                    place = (
                        f"row {self.report.records + 1}" if rows.layout.title else f"line {self.lines + 1}"
                    )
                    raise SketchError(f"cannot read {self.source.name}: {place} {_TOO_LONG}")
                if not rows.new_columns:
                    break
                self._change_columns(rows.new_columns, unread)
                rows, batch = self._parse(Chunk.of(unread, rows.chunk.final))
        if unread and self.source.part:  # only a part of a file can end inside a quoted cell
            raise BadCutError
        self._refuse_if_nothing_read()
        self._refuse_if_period_is_ambiguous()
        self._warn_of_losses()
        for note in describe_rates(self.rates):
            self._warn(note)

    def _warn_of_losses(self) -> None:
        """The answer shows the share of any skipped rows. A warning is for those that are likely traffic."""
        report, plan = self.report, self.plan
        if report.left_out == _NOTHING:
            return
        from sketchcs.adapters.text import losses

        names = report.skipped[NOT_AN_ADDRESS]
        # Many a request has bytes and no referrer, so a missing text key matters only beside counts.
        lacks = (" address", BAD_ROW, *("no key",) * bool(plan.counters.counts))
        others = sum(rows for reason, rows in report.skipped.items() if reason.endswith(lacks))
        rows = names + others * bool(plan.counters.counts or report.left_out.bytes)
        if rows and losses.is_traffic(
            report.left_out, plan.layout.format.unit == "packets" and not plan.counters.counts
        ):
            report.caveats[caveats.SKIPPED_TRAFFIC] = rows
            if not self.source.part:  # the answer gives the sum of all parts
                self._warn(losses.warning(report.left_out, bool(names)))

    def _note_span(self, chunk: Chunk, plan: Plan) -> None:
        self.span.take(chunk, plan.layout, plan.span)
        if self.source.part and self.span.span and self.span.span[0] < FIRST_DATED:
            raise BadCutError  # a part cannot know how many midnights came before it
        if self.source.live:
            self._report_span()

    def _report_span(self) -> None:
        self.report.span = self.plan.selector.period.clipped(self.span.span)

    def _unwrapped(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        from sketchcs.adapters.text.envelopes import Unwrapper

        is_timed = self.options.times or self.options.period.is_limited
        unwrapper = Unwrapper(self.plan.layout.envelopes, is_timed, self.plan.envelope_conditions)
        for chunk in chunks:
            self._note_span(chunk, self.plan)
            yield unwrapper.unwrap(chunk)
        if unwrapper.is_inside_message:
            self.report.caveats[caveats.CUT_OFF] = 1
            self._warn("it ends inside a split line, which was left out")

    def _parse(self, chunk: Chunk) -> tuple[Rows, Batch]:
        rows = Rows(self.plan, chunk)
        return rows, Converter(rows).batch()

    def _account(self, rows: Rows) -> None:
        report, data = self.report, rows.chunk.data
        for start, fault in sorted(rows.bad)[: EXAMPLES_KEPT - len(report.bad_rows)]:
            example = f"line {self.lines + count_lines(data, start + 1)}: {fault}"
            if self.source.part and self.source.part.start:
                example = f"after byte {self.source.part.start:,}, {example}"
            if rows.layout.title:
                example = f"row {report.records + int(np.searchsorted(rows.cells.rows, start)) + 1}: {fault}"
            if self.options.strict:
                raise SketchError(
                    f"{self.source.name}, {example}. Without {option('strict', True)}, bad rows are skipped"
                )
            report.bad_rows.append(example)
        report.records += rows.report.records
        report.keyed += rows.report.keyed
        report.skipped.update(rows.report.skipped)
        report.caveats.update(rows.report.caveats)
        if caveats.FURTHER_ELEMENTS in report.caveats:
            report.caveats[caveats.FURTHER_ELEMENTS] = 1  # it counts inputs, not chunks
        if rows.losses:
            report.left_out = report.left_out.plus(rows.report.left_out)
        add_rates(self.rates, rows.rates)
        for warning in rows.report.warnings:
            self._warn(warning)
        self.lines += rows.lines if rows.end == rows.chunk.size else count_lines(data, rows.end)

    def _warn(self, warning: str) -> None:
        self.report.warn(f"{self.source.name}: {warning}")

    def _change_columns(self, columns: tuple[str, ...], following: bytes) -> None:
        if self.source.part:
            raise BadCutError
        old = self.plan
        body = Chunk.of(_whole_lines(following[:HEAD_BYTES]))
        layout = replace(old.layout, columns=columns, body=body, notes=())
        options = replace(self.options, key=old.spelling, key_type=old.keys if old.key else None)
        try:
            self.plan = make_plan(layout, options, self.source.live)
            if (self.plan.keys, bool(self.plan.counters.counts)) != (old.keys, bool(old.counters.counts)):
                raise SketchError("its key or its counts are no longer there. Split the file at that line")
        except SketchError as error:
            raise SketchError(
                f"{self.source.name} changes its columns at line {self.lines}, and {error}"
            ) from None
        if bool(self.plan.counters.sizes) != self.has_bytes:
            self._warn("only some of its headers have a size column, so bytes are incomplete or left out")

    def _without_total_row(self, batch: Batch) -> Batch:
        """A spreadsheet may end with a row called "Total" that holds the sum of the others."""
        keys, counts = batch.keys, batch.counts
        if not isinstance(keys, TextKeys) or counts is None or not len(counts):
            return batch
        self.total += int(counts.sum())
        name = keys.data[keys.starts[-1] : keys.ends[-1]].tobytes()
        if self.source.part and _TOTAL.fullmatch(name):
            raise BadCutError
        if self.report.keyed < 3 or 2 * int(counts[-1]) != self.total or not _TOTAL.fullmatch(name):
            return batch
        self.report.records -= 1
        self.report.keyed -= 1
        self._warn(f"left out the row {name.decode()!r}, which is the sum of the rows above it")
        return batch[:-1]

    def _with_promised_bytes(self, batch: Batch) -> Batch:
        if (batch.bytes is not None) == self.has_bytes:
            return batch
        return replace(batch, bytes=np.zeros(len(batch.keys), np.int64) if self.has_bytes else None)

    def _refuse_if_period_is_ambiguous(self) -> None:
        period, span = self.plan.selector.period, self.span.span
        if span and span[1] < FIRST_DATED and any(FIRST_DATED <= end < math.inf for end in period[:2]):
            advice = Fields(self.plan.layout, {}).advice("time")
            raise SketchError(
                f"the times of {self.source.name} have no dates, so {option('since')} and {option('until')} "
                f"cannot have any: give times of day or seconds. {advice}"
            )
        if period.is_daily and math.isinf(period.until - period.since) and span and span[1] >= DAY:
            raise SketchError(
                f"{self.source.name} has no dates and passes midnight, so one time of day could mean "
                f"either day: give both {option('since')} and {option('until')}"
            )

    def _refuse_if_nothing_read(self) -> None:
        report, layout = self.report, self.plan.layout
        if report.keyed or FILTERED in report.skipped or not self.must_read:
            return
        is_sound = not {BAD_ROW, NOT_AN_ADDRESS} & report.skipped.keys()
        if report.records and is_sound and not self.plan.key and not isinstance(layout.format, Log):
            return  # a flow log of a quiet interface
        found = ", ".join(f"{count:,} {reason}" for reason, count in report.skipped.most_common())
        found = found.replace("--key-type text", option("key_type", "text"))
        found, as_what = found or "it has no rows", "" if layout.title else f" as {layout.name}"
        message = f"nothing could be read from {self.source.name}{as_what}: {found}"
        if report.bad_rows:
            message += f"; {report.bad_rows[0]}"
        if layout.nested:
            message += f". The fields of its first lines are {layout.listing()}"
        if self.plan.required and report.records and not report.bad_rows:
            message += f". {Fields(layout, {}).advice(self.plan.required[-1])}"
        raise SketchError(message)
