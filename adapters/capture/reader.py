"""A capture as batches: one thread reads and dissects while the caller updates its sketch."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Batch, Options, Reader, Report
from sketchcs.adapters.capture.framing import FRAMES_PER_SCAN, Frames
from sketchcs.adapters.capture.hints import Contents
from sketchcs.adapters.capture.packets import UNSUPPORTED, Packets
from sketchcs.adapters.records import Records
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.source import ByteSource
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.parallel import read_ahead, shared
from sketchcs.keys.fields import COLUMN_NAMES, EXPORT_FIELDS

BATCH_PACKETS, DETAILED_BATCH_PACKETS = 1 << 17, 3 << 14  # a detailed one is far larger for each packet
_BATCHES_AHEAD = 8  # as many as the sketch takes at once, so that reading goes on meanwhile
_ENOUGH_TO_HINT = 1000  # packets of a live input, which may never end


def open_capture(source: ByteSource, asked: Sequence[Options]) -> list[Reader]:
    selectors, options = network_selectors(source, asked), asked[0]
    needs = set().union(*(selector.needs for selector in selectors))
    if options.sampling_rate is not None:
        raise SketchError(
            f"{source.name} is a capture, and {option('sampling_rate')} applies to flow records: "
            f"add {option('format', 'flows')} if it holds exports"
        )
    if name := next((name for name in EXPORT_FIELDS if name in needs), None):
        raise SketchError(
            f"{source.name} is a capture, which has no {COLUMN_NAMES[name]}: add {option('format', 'flows')} "
            f"if it holds exports, or name its addresses with {option('group')}"
        )
    if any(each.times or each.period.is_limited for each in asked):
        needs.add("times")
    frames, seen = Frames(source, options.strict, options.inner), Report()
    readers = network_readers(frames.format, selectors, _records(source, frames, needs, options, seen), seen)
    return [replace(reader, can_be_cut=not source.is_compressed) for reader in readers]


def network_selectors(
    source: ByteSource, asked: Sequence[Options], what: str = "a capture"
) -> list[Selector]:
    """The selectors for an input that has network fields and no columns."""
    for name in ("weight", "regex", "log_format"):
        if getattr(asked[0], name) is not None:
            raise SketchError(f"{source.name} is {what}, and {option(name)} applies to tables and logs only")
    return list(map(Selector.of, asked))


def network_readers(
    name: str, selectors: list[Selector], records: Iterator[Records], seen: Report
) -> list[Reader]:
    """A reader for each selector. They share the records, and `seen`, which tells of those so far."""

    def batches(selector: Selector, stream: Iterator[Records], report: Report) -> Iterator[Batch]:
        own = Report()

        def update_report() -> None:
            report.records, report.keyed, report.skipped = seen.records, own.keyed, seen.skipped + own.skipped
            report.caveats, report.span = seen.caveats.copy(), selector.period.clipped(seen.span)
            report.warn(*seen.warnings)

        try:
            for batch in map(selector.select, stream, repeat(own)):
                update_report()
                yield batch
        finally:
            update_report()

    readers = []
    for selector, stream in zip(selectors, shared(records, len(selectors)), strict=True):
        schema, report = selector.schema, Report()
        reader = Reader(name, schema.kind, schema.label, True, batches(selector, stream, report), report)
        readers.append(replace(reader, unit="packets", has_sent=schema.is_either_end))
    return readers


def _gather(frames: Frames, needs: set[str], contents: Contents) -> Iterator[Packets]:
    capacity = min(DETAILED_BATCH_PACKETS, BATCH_PACKETS) if needs - {"src", "dst"} else BATCH_PACKETS
    packets = Packets(capacity, needs)
    try:
        for data, found in frames:
            contents.sample(data, found)
            packets.add(data, found)
            if not len(found) or packets.room < FRAMES_PER_SCAN:
                yield packets
                packets = Packets(capacity, needs)
    except SketchError:
        yield packets  # the packets before the damage
        raise
    yield packets


def _records(
    source: ByteSource, frames: Frames, needs: set[str], options: Options, report: Report
) -> Iterator[Records]:
    unsupported: set[str] = set()
    contents = Contents()
    for packets in read_ahead(_gather(frames, needs, contents), _BATCHES_AHEAD):
        report.caveats |= Counter({caveats.CAPTURE_DROPS: frames.dropped})
        if source.live and report.records >= _ENOUGH_TO_HINT:
            report.warn(*contents.hints(options.inner))
        report.span = frames.span
        report.records += packets.filled + packets.skipped.total()
        report.skipped.update(packets.skipped)
        unsupported.update(reason for reason in packets.skipped if reason.startswith(UNSUPPORTED))
        yield packets.records()
    report.warn(*contents.hints(options.inner))
    lost = sum(report.skipped[reason] for reason in unsupported)
    if lost:
        message = (
            f"{lost:,} packets have an {', '.join(sorted(unsupported)[:5])}; "
            "`tshark -r FILE -T fields -E header=y -e ip.dst -e frame.len` makes a table that sketchcs reads"
        )
        if lost == report.records:
            raise SketchError(f"{source.name}: all {message}")
        report.warnings.append(message)
