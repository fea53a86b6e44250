"""Count flow exports as they arrive, into one sketch for each window of the clock."""

import math
import struct
import time
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Unpack

import numpy as np

from sketchcs.adapters.batch import Batch, Report
from sketchcs.adapters.flows import health as flow_health
from sketchcs.adapters.flows.decoder import Datagram, FlowDecoder
from sketchcs.adapters.groups import Grouper
from sketchcs.adapters.records import Records
from sketchcs.adapters.selector import Selector
from sketchcs.alerts.setup import alerters_for
from sketchcs.base.arrays import Array
from sketchcs.base.errors import CounterOverflowError, SketchError
from sketchcs.base.observer import observer, warn
from sketchcs.base.quantities import Duration
from sketchcs.base.spans import Slot
from sketchcs.base.threads import takes_threads
from sketchcs.counting.compatibility import new_sketch
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.sources import Shape
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.live.clock import CLOCK_SLACK_SECONDS, LiveCount, LiveOptions, Metric, window_seconds
from sketchcs.live.slices import sliced
from sketchcs.live.sockets import USUAL_ADDRESS, Address, Arrivals, Reception

_ONE_V5_FLOW = struct.pack(">HH20x8s8xII14xB9x", 5, 1, bytes(range(1, 9)), 1, 40, 6)
_EMPTY_SFLOW = struct.pack(">I20x", 5)


@takes_threads
def collect(*listen: str | int, every: Duration = 60.0, **options: Unpack[LiveOptions]) -> "Collector":
    """Count the NetFlow, IPFIX and sFlow that arrive at UDP addresses, in windows of `every` seconds.

    An address is PORT or "HOST:PORT", and the default is 127.0.0.1:2055. The key, the filters and the
    sketch's arguments are those of `count`. `alert`, `alert_key` and `notify` are those of `windows`.

    Raises `SketchError` for a bad argument or an address in use.
    """
    addresses = [Address.parse(str(text)) for text in listen or [USUAL_ADDRESS]]
    alerters, others = alerters_for(options, seconds := window_seconds(every))
    collector = sliced(lambda length: Collector(addresses, length, Question.of(others)), seconds, alerters)
    collector.start()
    return collector


class Collector(LiveCount):
    """Datagrams wait in a queue of 64 MiB while the loop's body runs. It is bound to `addresses`."""

    def __init__(self, listen: list[Address], every: Duration, question: Question) -> None:
        super().__init__("collect", every, question, applied=["sampling_rate"])
        self._counting = ArrivalCounter(question, self._seconds)
        self._reception = Reception(listen)
        self._closing = weakref.finalize(self, self._reception.close)
        self.addresses = self._reception.addresses
        self.subject = f"on {', '.join(map(str, self.addresses))}"

    def start(self) -> None:
        observer().inform(f"Listening {self.subject}")
        self.windows = self._each_window(since=time.time())

    def stop(self) -> None:
        self._reception.stop()

    def close(self) -> None:
        self.stop()
        self._closing()

    def warm_up(self) -> Window:
        return self._counting.warm_up()

    def metrics(self) -> Iterator[Metric]:
        decoder = self._counting.decoder
        yield Metric("records", "flow records and samples read", self._counting.records)
        for name, meaning in flow_health.MEANINGS.items():
            yield Metric(name, meaning, decoder.health[name])
        for name, size in decoder.exporters.sizes().items():
            yield Metric(name, f"exporters' {name} now remembered", size, is_total=False)

    def _each_window(self, since: float) -> Iterator[Window]:
        for window in self._counting.count(self._reception, since):
            if self._closing.alive:
                yield window
        if not self._reception.stopping:
            raise SketchError("the receiving process ended unexpectedly; what it had passed on was counted")


class ArrivalCounter:
    """Counts each datagram in the window of its arrival."""

    def __init__(self, question: Question, seconds: float) -> None:
        options = question.options
        self._selector, self._seconds, self._report = Selector.of(options), seconds, Report()
        schema = self._selector.schema
        self._group = None if options.group is None else Grouper(options.group, schema)
        for note in self._group.notes if self._group else ():
            warn(note)
        named = schema.grouped() if self._group else schema
        shape = Shape(named.kind, named.label, has_sent=schema.is_either_end)
        self._counter = WindowCounter(new_sketch(question, shape))
        self.decoder = FlowDecoder(self._selector.needs, options.scale, options.sampling_rate)
        self.records = 0  # since the start, as is `decoder.health`
        self._health_before: Counter[str] = Counter()

    def warm_up(self) -> Window:
        data = np.frombuffer(bytearray(_ONE_V5_FLOW + _EMPTY_SFLOW), np.uint8)
        datagrams = [("", 0, len(_ONE_V5_FLOW), 0.0), ("", len(_ONE_V5_FLOW), len(data), 0.0)]
        spare = WindowCounter(self._counter.sketch.empty_like())
        records = FlowDecoder(self._selector.needs, True).decode(data, datagrams, Report())
        spare.add(self._batch(records, Report()))
        return spare.window()

    def count(self, stream: Iterable[Arrivals], since: float = 0) -> Iterator[Window]:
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

    def _batch(self, records: Records, report: Report) -> Batch:
        batch = self._selector.select(records, report)
        return self._group(batch) if self._group else batch

    def _add(self, data: Array, datagrams: Iterable[Datagram]) -> None:
        report, before, keyed = self._report, self._report.records, self._report.keyed
        self._selector.note_fields(records := self.decoder.decode(data, datagrams, report))
        batch = self._batch(records, report)
        self.records += report.records - before
        try:
            self._counter.add(batch)
        except CounterOverflowError:  # an exporter that lies must not end the collection
            report.skipped["would overflow the counters"] += report.keyed - keyed
            report.keyed = keyed

    def _close(self, number: int, since: float, until: float) -> Window:
        """The first window and the last are listened to only in part, which their spans show."""
        slot = Slot(number * self._seconds, (number + 1) * self._seconds)
        self._report.span = max(slot.start, since), max(min(slot.end, until), slot.start, since)
        for lack in self._selector.lacks() if self.records == self._report.records > 0 else ():
            warn(f"the first window with flows: {lack}")
        health = Reading(health=self.decoder.health - self._health_before)
        window = self._counter.window(slot, Reading.of_report(self._report, "packets") + health)
        self._counter, self._report = WindowCounter(window.sketch.empty_like()), Report()
        self._health_before = self.decoder.health.copy()
        return window
