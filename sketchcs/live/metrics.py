"""The Prometheus endpoint: the last window's top keys, and the health of the count."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.counting.answer import Answer
from sketchcs.counting.outlets import Outlet
from sketchcs.live.clock import Metric
from sketchcs.live.sockets import Address

MOST_KEYS = 1000  # each key is a time series, whatever -n says


class MetricsServer(Outlet):
    def __init__(self, metrics: Callable[[], Iterable[Metric]], rows: int | None) -> None:
        self._metrics, self.rows = metrics, min(rows or MOST_KEYS, MOST_KEYS)
        self.latest: Answer | None = None

    def show(self, answer: Answer) -> None:
        self.latest = answer.first(self.rows)

    def collect(self) -> Iterator[Any]:
        """Prometheus's client calls this for each request."""
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        for name, meaning, value, is_total in self._metrics():
            yield (CounterMetricFamily if is_total else GaugeMetricFamily)(f"sketchcs_{name}", meaning, value)
        if answer := self.latest:
            yield from _window_metrics(answer, GaugeMetricFamily)

    @contextmanager
    def serving(self, address: Address) -> Iterator[Address]:
        """Serve the metrics over HTTP. It gives the address that was bound."""
        try:
            from prometheus_client import CollectorRegistry, start_http_server
        except ImportError:
            raise SketchError("--metrics needs prometheus-client: pip install 'sketchcs[metrics]'") from None
        registry = CollectorRegistry()
        registry.register(self)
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


def _window_metrics(answer: Answer, gauge: Any) -> Iterator[Any]:
    for name, meaning, value in (
        ("end_seconds", "its end, in seconds since the epoch", answer.window and answer.window.end),
        ("exact", "1 if its counts are verified, 0 if they are estimates", answer.exact),
        ("keys", "distinct keys", answer.distinct),
        ("packets", "packets", answer.facts.count),
        ("bytes", "bytes", answer.facts.bytes),
    ):
        yield gauge(f"sketchcs_window_{name}", f"the last decoded window: {meaning}", value)
    for by, unit in [("count", "packets"), ("bytes", "bytes")] + [("distinct", "distinct")] * bool(
        answer.peers
    ):
        for place, (suffix, meaning) in enumerate(
            (("", ""), ("_low", ": the low end of the 95% interval"), ("_high", ": the high end"))
        ):
            family = gauge(f"sketchcs_top_{unit}{suffix}", f"a top key's {unit}{meaning}", labels=["key"])
            for line in answer.rows:
                family.add_metric([line.key], line.measure(by)[place])
            yield family
