"""A capture as batches: one thread reads and dissects while the caller updates its sketch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Batch, Options, Reader, Report
from sketchcs.adapters.capture.framing import FRAMES_PER_SCAN, Frames
from sketchcs.adapters.capture.hints import Contents
from sketchcs.adapters.capture.packets import UNSUPPORTED, Packets
from sketchcs.adapters.records import COLUMN_NAMES
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.source import ByteSource
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.parallel import read_ahead
from sketchcs.keys.labels import EXPORT_FIELDS

BATCH_PACKETS, DETAILED_BATCH_PACKETS = 1 << 17, 3 << 14  # a detailed one is far larger for each packet
_BATCHES_AHEAD = 8  # as many as the sketch takes at once, so that reading goes on meanwhile
_ENOUGH_TO_HINT = 1000  # packets of a live input, which may never end


def open_packets(source: ByteSource, options: Options) -> Reader:
    selector = network_selector(source, options)
    if options.sampling_rate is not None:
        raise SketchError(
            f"{source.name} is a capture, and {option('sampling_rate')} applies to flow records: "
            f"add {option('format', 'flows')} if it holds exports"
        )
    if name := next((name for name in EXPORT_FIELDS if name in selector.needs), None):
        raise SketchError(
            f"{source.name} is a capture, which has no {COLUMN_NAMES[name]}: add {option('format', 'flows')} "
            f"if it holds exports, or name its addresses with {option('group')}"
        )
    frames = Frames(source, options.strict, options.inner)
    report = Report()
    batches = _batches(source, frames, selector, options, report)
    return packet_reader(frames.format, selector, batches, report)


def packet_reader(name: str, selector: Selector, batches: Iterator[Batch], report: Report) -> Reader:
    return Reader(
        name, selector.keys, selector.label, True, batches, report, "packets", has_sent=bool(selector.end)
    )


def network_selector(source: ByteSource, options: Options) -> Selector:
    """The selector for an input that has network fields and no columns."""
    for name in ("weight", "regex", "log_format"):
        if getattr(options, name) is not None:
            raise SketchError(
                f"{source.name} is a capture, and {option(name)} applies to tables and logs only"
            )
    return Selector(options)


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


def _batches(
    source: ByteSource, frames: Frames, selector: Selector, options: Options, report: Report
) -> Iterator[Batch]:
    unsupported: set[str] = set()
    is_timed = options.times or selector.period.is_limited
    needs, contents = selector.needs | {"times"} if is_timed else selector.needs, Contents()
    for packets in read_ahead(_gather(frames, needs, contents), _BATCHES_AHEAD):
        report.caveats |= Counter({caveats.CAPTURE_DROPS: frames.dropped})
        if source.live and report.records >= _ENOUGH_TO_HINT:
            report.warn(*contents.hints(options.inner))
        report.span = selector.period.clipped(frames.span)
        report.records += packets.filled + packets.skipped.total()
        report.skipped.update(packets.skipped)
        unsupported.update(reason for reason in packets.skipped if reason.startswith(UNSUPPORTED))
        yield selector.select(packets.records(), report)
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
