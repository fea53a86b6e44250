"""Flow exports inside a packet capture. Any UDP port will do: exports are known by their content."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchcs._errors import SketchError
from sketchcs._jit import Array
from sketchcs.adapters._batch import Batch, Options, Reader, Report
from sketchcs.adapters._records import Selector, widen
from sketchcs.adapters._source import Source
from sketchcs.adapters.capture._framing import Frames
from sketchcs.adapters.capture._packets import UNSUPPORTED, Packets
from sketchcs.adapters.capture._reader import network_selector
from sketchcs.adapters.flows import _health
from sketchcs.adapters.flows._decoder import Datagram, FlowDecoder

_UDP, _UDP_HEADER = 17, 8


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
        if options.strict and (faults := _health.describe(Counter({n: health[n] for n in _health.LOSSES}))):
            raise SketchError(f"{source.name}: {faults[0]}; leave out --strict to count the rest")
        yield selector.select(records if options.times else replace(records, times=None), report)
    notes = _health.describe(health) + [f"packets with an {reason}: {n:,}" for reason, n in unread.items()]
    if not health[_health.DATAGRAMS] and frames.packets:
        raise SketchError(
            f"{source.name} holds no readable NetFlow v5 or v9, IPFIX or sFlow v5 datagram"
            + "".join(f"; {note}" for note in notes)
            + ". Leave out --format flows to count its packets"
        )
    report.warnings += notes


def _datagrams(data: Array, packets: Packets, health: Counter[str]) -> Iterator[Datagram]:
    details = packets.details
    is_udp = (details["proto"] == _UDP) & (details["sport"] >= 0)
    details, senders = details[is_udp], widen(packets.records().column("src"))[is_udp]
    start = np.minimum(details["payload"], details["end"] - _UDP_HEADER)
    length = data[start + 4].astype(np.int64) << 8 | data[start + 5]
    whole = (length >= _UDP_HEADER) & (details["payload"] + length <= details["end"])
    health[_health.CUT] += int(np.count_nonzero(~whole))
    details, senders, length = details[whole], senders[whole], length[whole]
    return zip(
        zip(*senders.T.tolist(), details["sport"].tolist(), strict=True),
        (details["payload"] + _UDP_HEADER).tolist(),
        (details["payload"] + length).tolist(),
        details["time"].tolist(),
        strict=True,
    )
