"""Adding to the counters on a second core, while the caller sees to the names."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from sketchcs.linear.counters import Counters, Events


class Adder:
    def __init__(self, counters: Counters, threaded: bool) -> None:
        self._counters = counters
        self._pool = ThreadPoolExecutor(1) if threaded else None
        self._running: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()
            self.wait()

    def add(self, events: Events) -> None:
        events = self._counters.arranged(events)
        self.wait()
        if self._pool:
            self._running = self._pool.submit(self._counters.add, events)
        else:
            self._counters.add(events)

    def wait(self) -> None:
        if self._running:
            self._running.result()
