"""Count arriving datagrams into one sketch for each window of the clock."""

from __future__ import annotations

import math
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

import numpy as np

from sketchcs.adapters.batch import Batch, Report
from sketchcs.adapters.flows import health as flow_health
from sketchcs.adapters.flows.decoder import Datagram, FlowDecoder
from sketchcs.adapters.selector import Selector
from sketchcs.base.arrays import Array
from sketchcs.base.errors import CounterOverflowError
from sketchcs.counting.answer import Window
from sketchcs.counting.count import add_batch
from sketchcs.counting.meta import FLOW_HEALTH, note_report
from sketchcs.live.clock import CLOCK_SLACK_SECONDS, Closed
from sketchcs.live.metrics import Reading
from sketchcs.live.sockets import Arrivals
from sketchcs.sketches.keyed import KeyedSketch

_ONE_V5_FLOW = struct.pack(">HH20x8s8xII14xB9x", 5, 1, bytes(range(1, 9)), 1, 40, 6)
_EMPTY_SFLOW = struct.pack(">I20x", 5)


class ClockWindows:
    def __init__(
        self,
        sketch: KeyedSketch,
        selector: Selector,
        scale: bool,
        seconds: float,
        sampling_rate: int | None = None,
        grouper: Callable[[Batch], Batch] | None = None,
    ) -> None:
        self.decoder = FlowDecoder(selector.needs, scale, sampling_rate)
        self.records = 0  # since the start, as is `decoder.health`
        self._sketch, self._selector, self._seconds = sketch, selector, seconds
        self._report, self._group = Report(), grouper or (lambda batch: batch)
        self._health_before: Counter[str] = Counter()

    def warm_up(self) -> KeyedSketch:
        """Count a made-up flow in a spare sketch, so that no traffic waits for kernels to compile."""
        data = np.frombuffer(bytearray(_ONE_V5_FLOW + _EMPTY_SFLOW), np.uint8)
        datagrams = [("", 0, len(_ONE_V5_FLOW), 0.0), ("", len(_ONE_V5_FLOW), len(data), 0.0)]
        records = FlowDecoder(self._selector.needs, True).decode(data, datagrams, Report())
        spare = self._sketch.empty_like()
        add_batch(spare, self._group(self._selector.select(records, Report())))
        return spare

    def readings(self) -> Iterator[Reading]:
        yield Reading("records", "flow records and samples read", self.records)
        for name, meaning in flow_health.MEANINGS.items():
            yield Reading(name, meaning, self.decoder.health[name])
        for name, size in self.decoder.exporters.sizes().items():
            yield Reading(name, f"exporters' {name} now remembered", size, is_total=False)

    def count(self, stream: Iterable[Arrivals], since: float = 0) -> Iterator[Closed]:
        """Yield each window as it closes, and the unfinished one when the stream ends.

        The first window is that of the time `since`, or of an earlier datagram.
        """
        current, now = None, since
        for arrivals in stream:
            data = np.frombuffer(arrivals.data, np.uint8)
            self.decoder.health[flow_health.DROPPED] += arrivals.dropped
            for number, group in groupby(arrivals.entries, lambda entry: int(entry[3] // self._seconds)):
                entries = list(group)
                datagrams = [entry for entry in entries if entry[0]]
                if current is None and not datagrams and entries[-1][3] < since:
                    continue
                if current is None:
                    current, since = number, min(since, entries[0][3])
                elif number > current or entries[0][3] < current * self._seconds - CLOCK_SLACK_SECONDS:
                    yield self._close(current, since, math.inf)
                    current, since = number, 0
                now = entries[-1][3]
                if datagrams:
                    self._add(data, datagrams)
        if current is not None:
            yield self._close(current, since, now)

    def _add(self, data: Array, datagrams: Iterable[Datagram]) -> None:
        report, before, keyed = self._report, self._report.records, self._report.keyed
        batch = self._group(self._selector.select(self.decoder.decode(data, datagrams, report), report))
        self.records += report.records - before
        try:
            add_batch(self._sketch, batch)
        except CounterOverflowError:  # an exporter that lies must not end the collection
            report.skipped["would overflow the counters"] += report.keyed - keyed
            report.keyed = keyed

    def _close(self, number: int, since: float, until: float) -> Closed:
        """The first window and the last are listened to only in part, which their spans show."""
        window = Window(number * self._seconds, (number + 1) * self._seconds)
        self._report.span = max(window.start, since), max(min(window.end, until), window.start, since)
        sketch, health = self._sketch, self.decoder.health - self._health_before
        note_report(sketch, self._report, "packets")
        sketch.meta.update({FLOW_HEALTH + name: count for name, count in health.items()})
        self._sketch, self._report = sketch.empty_like(), Report()
        self._health_before = self.decoder.health.copy()
        return Closed(window, sketch, health)
