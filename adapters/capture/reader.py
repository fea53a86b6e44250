"""A capture as batches: one thread reads and dissects while the caller updates its sketch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Batch, Options, Reader, Report
from sketchcs.adapters.capture.framing import FRAMES_PER_SCAN, Frames
from sketchcs.adapters.capture.hints import Contents
from sketchcs.adapters.capture.packets import UNSUPPORTED, Packets
from sketchcs.adapters.parallel import read_ahead
from sketchcs.adapters.records import Selector
from sketchcs.adapters.source import Source
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.labels import key_parts

BATCH_PACKETS = 1 << 18
_ENOUGH_TO_HINT = 1000  # packets of a live input, which may never end


def open_packets(source: Source, options: Options) -> Reader:
    selector = network_selector(source, options)
    if options.sampling_rate is not None:
        raise SketchError(
            f"{source.name} is a capture, and {option('sampling_rate')} applies to flow records: "
            f"add {option('format', 'flows')} if it holds exports"
        )
    frames = Frames(source, options.times, options.strict, options.inner)
    report = Report()
    batches = _batches(source, frames, selector, options, report)
    return Reader(frames.format, selector.keys, selector.label, True, batches, report, unit="packets")


def network_selector(source: Source, options: Options) -> Selector:
    """The selector for an input that has network fields and no columns."""
    for name in ("weight", "regex", "log_format"):
        if getattr(options, name) is not None:
            raise SketchError(
                f"{source.name} is a capture, and {option(name)} applies to tables and logs only"
            )
    key_parts(options.key or "dstip")  # refuses any other key
    return Selector(options, "dstip")


def _gather(frames: Frames, needs: set[str], contents: Contents) -> Iterator[Packets]:
    packets = Packets(BATCH_PACKETS, needs)
    try:
        for data, found in frames:
            contents.sample(data, found)
            packets.add(data, found)
            if not len(found) or packets.room < FRAMES_PER_SCAN:
                yield packets
                packets = Packets(BATCH_PACKETS, needs)
    except SketchError:
        yield packets  # the packets before the damage
        raise
    yield packets


def _batches(
    source: Source, frames: Frames, selector: Selector, options: Options, report: Report
) -> Iterator[Batch]:
    unsupported: set[str] = set()
    needs, contents = selector.needs | {"times"} if options.times else selector.needs, Contents()
    for packets in read_ahead(_gather(frames, needs, contents)):
        report.caveats |= Counter({caveats.CAPTURE_DROPS: frames.dropped})
        if source.live and report.records >= _ENOUGH_TO_HINT:
            report.warn(*contents.hints(options.inner))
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
