"""Flow exports in a capture or an IPFIX file. Any UDP port will do: exports are known by their content."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Options, Reader, Report, Sessions
from sketchcs.adapters.capture.framing import Frames
from sketchcs.adapters.capture.packets import UNSUPPORTED, Packets
from sketchcs.adapters.capture.reader import network_readers, network_selectors
from sketchcs.adapters.flows import health as flow_health
from sketchcs.adapters.flows.copies import Datagram
from sketchcs.adapters.flows.datagrams import UdpDatagrams, file_messages
from sketchcs.adapters.flows.decoder import FlowDecoder
from sketchcs.adapters.records import Records
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.source import ByteSource
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import LAST_SECOND, covering


def open_flows(source: ByteSource, asked: Sequence[Options], sessions: Sessions | None) -> list[Reader]:
    selectors, options, seen = network_selectors(source, asked), asked[0], Report()
    frames = None if _is_ipfix_file(source) else Frames(source, options.strict, options.inner)
    sessions = sessions if sessions and frames else Sessions()  # an IPFIX file is a session of its own
    needs = set().union(*(selector.needs for selector in selectors))
    if sessions.decoder is None:
        sessions.decoder = FlowDecoder(needs, options.scale, options.sampling_rate, is_capture=bool(frames))
    records = _records(source, frames, selectors, options, seen, sessions.decoder)
    return network_readers("flows", selectors, records, seen)


def first_arrival(source: ByteSource) -> float | None:
    """The time of a capture's first packet."""
    for _, found in () if _is_ipfix_file(source) else Frames(source, False, False):
        if len(found):
            return float(np.nan_to_num(found["time"][0]))
    return None


def _is_ipfix_file(source: ByteSource) -> bool:
    return source.peek(2, at_least=2) == b"\0\x0a"


def _records(
    source: ByteSource,
    frames: Frames | None,
    selectors: Sequence[Selector],
    options: Options,
    report: Report,
    decoder: FlowDecoder,
) -> Iterator[Records]:
    health, unread = Counter[str](), Counter[str]()

    def take_stock() -> None:
        losses = flow_health.describe(Counter({name: health[name] for name in flow_health.LOSSES}))
        if options.strict and losses:
            raise SketchError(
                f"{source.name}: {losses[0]}; leave out {option('strict', True)} to count the rest"
            )
        dropped = Counter({caveats.CAPTURE_DROPS: frames.dropped if frames else 0})
        report.caveats = flow_health.caveats_of(health) + dropped

    for data, datagrams in _captured(frames, health, unread, decoder) if frames else file_messages(source):
        records = decoder.decode(data, datagrams, report)
        health.update(decoder.health)
        decoder.health.clear()
        take_stock()
        for selector in selectors:
            selector.note_fields(records)
        times = records.column("times")
        if len(times := times[(times >= 0) & (times < LAST_SECOND)]):
            report.span = covering(report.span, (float(times.min()), float(times.max())))
        yield records
    take_stock()
    notes = flow_health.notes_of(health) + [f"packets with an {what}: {n:,}" for what, n in unread.items()]
    if frames and frames.packets and not health[flow_health.DATAGRAMS]:
        raise SketchError(
            f"{source.name} holds no readable NetFlow, IPFIX or sFlow v5 datagram"
            + "".join(f"; {note}" for note in notes + caveats.describe(report.caveats))
            + f". Leave out {option('format', 'flows')} to count its packets"
        )
    lacks = (lack for selector in selectors for lack in selector.lacks())
    report.warn(*notes, *(lacks if report.records else ()))


def _captured(
    frames: Frames, health: Counter[str], unread: Counter[str], decoder: FlowDecoder
) -> Iterator[tuple[Array, list[Datagram]]]:
    datagrams = UdpDatagrams(health)
    for data, found in frames:
        packets = Packets(len(found), {"src", "proto"})
        packets.add(data, found)
        unread.update({reason: n for reason, n in packets.skipped.items() if reason.startswith(UNSUPPORTED)})
        yield datagrams.take(data, packets)
    datagrams.finish(decoder.exporters.senders())
