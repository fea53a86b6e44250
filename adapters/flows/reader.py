"""Flow exports in a capture or an IPFIX file. Any UDP port will do: exports are known by their content."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Batch, Options, Reader, Report
from sketchcs.adapters.capture.framing import Frames
from sketchcs.adapters.capture.packets import UNSUPPORTED, Packets
from sketchcs.adapters.capture.reader import network_selector, packet_reader
from sketchcs.adapters.flows import health as flow_health
from sketchcs.adapters.flows.datagrams import UdpDatagrams, file_messages
from sketchcs.adapters.flows.decoder import Datagram, FlowDecoder
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.source import Source
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import LAST_SECOND, Span, covering


def open_flows(source: Source, options: Options) -> Reader:
    selector = network_selector(source, options)
    is_file = source.peek(2, at_least=2) == b"\0\x0a"
    frames = None if is_file else Frames(source, options.strict, options.inner)
    report = Report()
    batches = _batches(source, frames, selector, options, report)
    return packet_reader("flows", selector, batches, report)


def _batches(
    source: Source, frames: Frames | None, selector: Selector, options: Options, report: Report
) -> Iterator[Batch]:
    decoder = FlowDecoder(selector.needs, options.scale, options.sampling_rate)
    health, unread = decoder.health, Counter[str]()
    span: Span | None = None

    def take_stock() -> None:
        losses = flow_health.describe(Counter({name: health[name] for name in flow_health.LOSSES}))
        if options.strict and losses:
            raise SketchError(
                f"{source.name}: {losses[0]}; leave out {option('strict', True)} to count the rest"
            )
        dropped = Counter({caveats.CAPTURE_DROPS: frames.dropped if frames else 0})
        report.caveats = flow_health.caveats_of(health) + dropped

    for data, datagrams in _captured(frames, health, unread) if frames else file_messages(source):
        records = decoder.decode(data, datagrams, report)
        take_stock()
        times = records.column("times")
        if len(times := times[(times >= 0) & (times < LAST_SECOND)]):
            span = covering(span, (float(times.min()), float(times.max())))
            report.span = selector.period.clipped(span)
        yield selector.select(records, report)
    take_stock()
    notes = flow_health.notes_of(health) + [f"packets with an {what}: {n:,}" for what, n in unread.items()]
    if frames and frames.packets and not health[flow_health.DATAGRAMS]:
        raise SketchError(
            f"{source.name} holds no readable NetFlow v5 or v9, IPFIX or sFlow v5 datagram"
            + "".join(f"; {note}" for note in notes + caveats.describe(report.caveats))
            + f". Leave out {option('format', 'flows')} to count its packets"
        )
    report.warn(*notes)


def _captured(
    frames: Frames, health: Counter[str], unread: Counter[str]
) -> Iterator[tuple[Array, list[Datagram]]]:
    datagrams = UdpDatagrams(health)
    for data, found in frames:
        packets = Packets(len(found), {"src", "proto"})
        packets.add(data, found)
        unread.update({reason: n for reason, n in packets.skipped.items() if reason.startswith(UNSUPPORTED)})
        yield datagrams.take(data, packets)
    datagrams.finish()
