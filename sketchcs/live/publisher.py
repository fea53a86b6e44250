"""Hands live windows to their outlets. It saves and decodes on threads, so counting goes on."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from queue import Empty, Queue

from sketchcs.base.observer import warn
from sketchcs.counting.outlets import Outlet
from sketchcs.counting.ranking import ranked
from sketchcs.counting.view import View
from sketchcs.counting.window import Window
from sketchcs.live.clock import Metric

WINDOWS_WAITING = 2  # for each thread, so that memory holds a fixed number of sketches


class Publisher:
    """`stop` is called when an answer cannot be shown, as on a closed pipe."""

    def __init__(self, outlets: Sequence[Outlet], view: View, stop: Callable[[], None]) -> None:
        self.undecoded = 0
        self._outlets, self._view, self._stop = outlets, view, stop
        self._saver = ThreadPoolExecutor(1, thread_name_prefix="sketchcs-save")
        self._saving: deque[Future[None]] = deque()
        self._to_decode: Queue[tuple[Window, bool] | None] = Queue(WINDOWS_WAITING)
        self._failure: Exception | None = None
        self._decoder = threading.Thread(
            target=copy_context().run, args=[self._show_all], name="sketchcs-decode", daemon=True
        )
        self._decoder.start()

    def take(self, window: Window) -> None:
        """Waits only if the disk is behind. If decoding is, the oldest waiting window is not decoded."""
        while len(self._saving) > WINDOWS_WAITING:
            self._saving.popleft().result()
        self._saving.append(self._saver.submit(copy_context().run, self._keep, window))
        if self._to_decode.full():
            with suppress(Empty):
                if (dropped := self._to_decode.get_nowait()) and dropped[1]:
                    self.undecoded += 1
                    warn("decoding is behind, so a window is not shown: lengthen --every")
        self._to_decode.put((window, True))

    def preview(self, unfinished: Window) -> None:
        """Show a window as it stands, unless decoding is busy."""
        if self._to_decode.empty():
            self._to_decode.put((unfinished, False))

    def metrics(self) -> Iterator[Metric]:
        yield Metric("windows_undecoded", "windows not decoded because decoding fell behind", self.undecoded)

    def finish_saving(self) -> None:
        self._saver.shutdown()
        for job in self._saving:
            job.result()

    def finish_showing(self) -> None:
        self._to_decode.put(None)
        self._decoder.join()
        for outlet in self._outlets:
            outlet.finish()
        if self._failure:
            raise self._failure

    def _keep(self, window: Window) -> None:
        for outlet in self._outlets:
            outlet.keep(window)

    def _show_all(self) -> None:
        while waiting := self._to_decode.get():
            if not self._failure:
                self._show(*waiting)

    def _show(self, window: Window, is_finished: bool) -> None:
        try:
            answer = ranked(window, self._view, is_live=True)
            for outlet in self._outlets:
                (outlet.show if is_finished else outlet.preview)(answer)
        except Exception as error:  # raised again by finish_showing, once every window is saved
            self._failure = error
            self._stop()
