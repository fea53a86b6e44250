"""Save and decode finished windows, each on a thread of its own, so that neither holds up counting."""

from __future__ import annotations

import os
import threading
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from queue import Empty, Queue
from typing import NamedTuple

from sketchcs.adapters.flows import health as flow_health
from sketchcs.base.errors import SketchError, describe
from sketchcs.counting.answer import Answer, View, timestamp, top_answer
from sketchcs.live.clock import Closed

SAVED, UNSAVED, UNDECODED = "windows_saved", "windows_unsaved", "windows_undecoded"
MEANINGS = {
    SAVED: "windows written to disk",
    UNSAVED: "windows that could not be written",
    UNDECODED: "windows not decoded because decoding fell behind",
}
WINDOWS_WAITING = 2  # for each thread; with them, memory holds a fixed number of sketches


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SketchError(f"cannot make the folder {describe(error)}. Choose another with -w") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise SketchError(f"cannot write in {folder}. Choose another folder with -w")


class Outlets(NamedTuple):
    """Where answers and messages go."""

    print: Callable[[Answer], None]
    inform: Callable[[str], None]
    warn: Callable[[str], None]
    stop: Callable[[], None]  # called when nothing more can be printed
    view: View | None = None  # of what is printed, if that is more than the metrics serve


class Publisher:
    def __init__(self, folder: Path | None, names: bool, view: View, outlets: Outlets) -> None:
        self.totals: Counter[str] = Counter()
        self.latest: Answer | None = None
        self._folder, self._names, self._view, self._outlets = folder, names, view, outlets
        self._saver = ThreadPoolExecutor(1, thread_name_prefix="sketchcs-save")
        self._saving: deque[Future[None]] = deque()
        self._to_decode: Queue[tuple[Closed, bool] | None] = Queue(WINDOWS_WAITING)
        self._failure: Exception | None = None
        self._telling = threading.Lock()
        self._has_told_of_scaling = False
        self._decoder = threading.Thread(
            target=copy_context().run, args=[self._show_all], name="sketchcs-decode", daemon=True
        )
        self._decoder.start()

    def take(self, closed: Closed) -> None:
        """Waits only if the disk is behind. If decoding is, the oldest waiting window is not decoded."""
        while len(self._saving) > WINDOWS_WAITING:
            self._saving.popleft().result()
        self._saving.append(self._saver.submit(copy_context().run, self._save, closed))
        if self._to_decode.full():
            with suppress(Empty):
                if (dropped := self._to_decode.get_nowait()) and dropped[1]:
                    self.totals[UNDECODED] += 1
                    self._tell(
                        self._outlets.warn, "decoding is behind, so a window is not shown: lengthen --every"
                    )
        self._to_decode.put((closed, True))

    def preview(self, unfinished: Closed) -> None:
        """Show a window as it stands, unless decoding is busy."""
        if self._to_decode.empty():
            self._to_decode.put((unfinished, False))

    def finish_saving(self) -> None:
        self._saver.shutdown()
        for job in self._saving:
            job.result()

    def finish_showing(self) -> None:
        self._to_decode.put(None)
        self._decoder.join()
        if self.totals[UNSAVED]:
            raise SketchError(f"windows that could not be saved in {self._folder}: {self.totals[UNSAVED]:,}")
        if self._failure:
            raise self._failure

    def _tell(self, say: Callable[[str], None], message: str) -> None:
        with self._telling, suppress(OSError):  # a closed log must not cost a window
            say(message)

    def _save(self, closed: Closed) -> None:
        start = timestamp(closed.window.start)
        if self._folder is not None:
            try:
                path = self._write(closed, self._folder / start.replace("-", "").replace(":", ""))
            except (OSError, SketchError) as error:
                self.totals[UNSAVED] += 1
                self._tell(
                    self._outlets.warn,
                    f"{start}: not saved: {describe(error) if isinstance(error, OSError) else error}",
                )
            else:
                self.totals[SAVED] += 1
                self._tell(self._outlets.inform, f"Saved {path}")
        health = closed.health.copy()
        if self._has_told_of_scaling:
            del health[flow_health.SCALED]
        self._has_told_of_scaling |= flow_health.SCALED in health
        for note in flow_health.describe(health):
            self._tell(self._outlets.warn, f"{start}: {note}")

    def _write(self, closed: Closed, stem: Path) -> Path:
        """A name that is taken, as after a restart within a window, gets a number."""
        attempt = 0
        while True:
            path = Path(f"{stem}-{attempt}.skcs" if attempt else f"{stem}.skcs")
            with suppress(FileExistsError):
                closed.sketch.save(path, names=self._names, overwrite=False)
                return path
            attempt += 1

    def _show_all(self) -> None:
        while waiting := self._to_decode.get():
            if not self._failure:
                self._show(*waiting)

    def _show(self, closed: Closed, is_finished: bool) -> None:
        try:
            answer = top_answer(closed.sketch, self._outlets.view or self._view, window=closed.window)
            if is_finished:
                self.latest = replace(answer, lines=answer.lines[: self._view.rows])
            self._outlets.print(answer)
        except Exception as error:  # raised again by finish_showing, once every window is saved
            self._failure = error
            self._outlets.stop()
