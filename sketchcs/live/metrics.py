"""The Prometheus endpoint: the last window's top keys, and the health of the count."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from sketchcs.base.errors import SketchError
from sketchcs.counting.answer import Answer
from sketchcs.live import publisher
from sketchcs.live.sockets import Address

MOST_KEYS = 1000  # each key is a time series, whatever -n says


class Reading(NamedTuple):
    """A metric of whatever makes the windows."""

    name: str
    meaning: str
    value: int
    is_total: bool = True


class _Metrics:
    def __init__(self, readings: Callable[[], Iterable[Reading]], output: publisher.Publisher) -> None:
        self._readings, self._output = readings, output

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        fates = [Reading(name, text, self._output.totals[name]) for name, text in publisher.MEANINGS.items()]
        for name, meaning, value, is_total in (*self._readings(), *fates):
            yield (CounterMetricFamily if is_total else GaugeMetricFamily)(f"sketchcs_{name}", meaning, value)
        if answer := self._output.latest:
            yield from _window_metrics(answer, GaugeMetricFamily)


def _window_metrics(answer: Answer, gauge: Any) -> Iterator[Any]:
    for name, meaning, value in (
        ("end_seconds", "its end, in seconds since the epoch", answer.window and answer.window.end),
        ("exact", "1 if its counts are verified, 0 if they are estimates", answer.exact),
        ("keys", "distinct keys", answer.distinct),
        ("packets", "packets", answer.facts.count),
        ("bytes", "bytes", answer.facts.bytes),
    ):
        yield gauge(f"sketchcs_window_{name}", f"the last decoded window: {meaning}", value)
    for by, unit in (("count", "packets"), ("bytes", "bytes")):
        for place, (suffix, meaning) in enumerate(
            (("", ""), ("_low", ": the low end of the 95% interval"), ("_high", ": the high end"))
        ):
            family = gauge(f"sketchcs_top_{unit}{suffix}", f"a top key's {unit}{meaning}", labels=["key"])
            for line in answer.lines[:MOST_KEYS]:
                family.add_metric([line.key], line.measure(by)[place])
            yield family


@contextmanager
def serving(
    address: Address, readings: Callable[[], Iterable[Reading]], output: publisher.Publisher
) -> Iterator[Address]:
    """Serve the metrics over HTTP. Gives the address that was bound."""
    try:
        from prometheus_client import CollectorRegistry, start_http_server
    except ImportError:
        raise SketchError("--metrics needs prometheus-client: pip install 'sketchcs[metrics]'") from None
    registry = CollectorRegistry()
    registry.register(_Metrics(readings, output))
    try:
        server, _ = start_http_server(address.port, address.host, registry)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SketchError(f"cannot serve on {address}: {cause}. Choose another with --metrics") from error
    try:
        yield Address(address.host, server.server_port)
    finally:
        server.shutdown()
        server.server_close()
