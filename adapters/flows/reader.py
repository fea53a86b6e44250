"""Flow exports inside a packet capture. Any UDP port will do: exports are known by their content."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchcs.adapters.batch import Batch, Options, Reader, Report
from sketchcs.adapters.capture.framing import Frames
from sketchcs.adapters.capture.packets import UNSUPPORTED, Packets
from sketchcs.adapters.capture.reader import network_selector
from sketchcs.adapters.flows import health as flow_health
from sketchcs.adapters.flows.decoder import Datagram, FlowDecoder
from sketchcs.adapters.records import Selector, widen
from sketchcs.adapters.source import Source
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.protocols import UDP

_UDP_HEADER = 8


def open_flows(source: Source, options: Options) -> Reader:
    selector = network_selector(source, options)
    frames = Frames(source, timed=True, strict=options.strict)
    report = Report()
    batches = _batches(source, frames, selector, options, report)
    return Reader("flows", selector.keys, selector.label, True, batches, report, unit="packets")


def _batches(
    source: Source, frames: Frames, selector: Selector, options: Options, report: Report
) -> Iterator[Batch]:
    decoder = FlowDecoder(selector.needs, options.scale)
    health, unread = decoder.health, Counter[str]()
    for data, found in frames:
        packets = Packets(len(found), {"src", "proto"})
        packets.add(data, found)
        unread.update({reason: n for reason, n in packets.skipped.items() if reason.startswith(UNSUPPORTED)})
        records = decoder.decode(data, _datagrams(data, packets, health), report)
        if options.strict and (
            faults := flow_health.describe(Counter({n: health[n] for n in flow_health.LOSSES}))
        ):
            raise SketchError(
                f"{source.name}: {faults[0]}; leave out {option('strict', True)} to count the rest"
            )
        yield selector.select(records if options.times else replace(records, times=None), report)
    notes = flow_health.describe(health) + [
        f"packets with an {reason}: {n:,}" for reason, n in unread.items()
    ]
    if not health[flow_health.DATAGRAMS] and frames.packets:
        raise SketchError(
            f"{source.name} holds no readable NetFlow v5 or v9, IPFIX or sFlow v5 datagram"
            + "".join(f"; {note}" for note in notes)
            + f". Leave out {option('format', 'flows')} to count its packets"
        )
    report.warnings += notes


def _datagrams(data: Array, packets: Packets, health: Counter[str]) -> Iterator[Datagram]:
    details = packets.details
    is_udp = (details["proto"] == UDP) & (details["sport"] >= 0)
    details, senders = details[is_udp], widen(packets.records().column("src"))[is_udp]
    start = np.minimum(details["payload"], details["end"] - _UDP_HEADER)
    length = data[start + 4].astype(np.int64) << 8 | data[start + 5]
    whole = (length >= _UDP_HEADER) & (details["payload"] + length <= details["end"])
    health[flow_health.CUT] += int(np.count_nonzero(~whole))
    details, senders, length = details[whole], senders[whole], length[whole]
    return zip(
        zip(*senders.T.tolist(), details["sport"].tolist(), strict=True),
        (details["payload"] + _UDP_HEADER).tolist(),
        (details["payload"] + length).tolist(),
        details["time"].tolist(),
        strict=True,
    )
