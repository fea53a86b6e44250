"""Rolling up beside a live count, on a thread that nothing waits for."""

import threading
import time
from collections import deque

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import Observer, observed_by, observer
from sketchcs.history.folder import WritableFolder
from sketchcs.history.rollup import changes
from sketchcs.history.schedule import Schedule

_REST_FACTOR, _LONGEST_REST = 20, 60.0  # short windows must not keep it listing the folder all the time
_DOUBT_SECONDS = 3600


class SteadyClock:
    """It believes a step forward only after an hour, so a clock that is soon put right deletes nothing."""

    def __init__(self) -> None:
        self._offsets: deque[tuple[float, float]] = deque()  # the least of each minute, at most 61 of them

    def now(self) -> float:
        elapsed = time.monotonic()
        offset, minute = time.time() - elapsed, elapsed // 60 * 60
        if self._offsets and self._offsets[-1][0] == minute:
            offset = min(offset, self._offsets.pop()[1])
        self._offsets.append((minute, offset))
        while len(self._offsets) > 2 and self._offsets[0][0] < minute - _DOUBT_SECONDS:
            self._offsets.popleft()
        return elapsed + min(offset for _, offset in self._offsets)


class BackgroundRollup(Observer):
    """It runs at once, and then after `wake`. A warning is not repeated while its cause lasts."""

    def __init__(self, folder: str, schedule: Schedule) -> None:
        self._told, self._clock = observer(), SteadyClock()
        self._due, self._stopped = threading.Event(), threading.Event()
        self._folder, self._schedule = WritableFolder(folder, self._stopped.is_set), schedule
        self._earlier: set[str] = set()
        self._warnings: set[str] = set()
        self._thread = threading.Thread(target=self._run, name="sketchcs-rollup", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._due.set()

    def stop(self) -> None:
        """It waits for one file at most."""
        self._stopped.set()
        self._due.set()
        self._thread.join()

    def warn(self, message: str) -> None:
        if message not in self._earlier:
            self._told.warn(message)
        self._warnings.add(message)

    def _run(self) -> None:
        while not self._stopped.is_set():
            started = time.monotonic()
            with observed_by(self):
                self._roll_up()
            self._earlier, self._warnings = self._warnings, set()
            self._stopped.wait(min(_REST_FACTOR * (time.monotonic() - started), _LONGEST_REST))
            self._due.wait()
            self._due.clear()

    def _roll_up(self) -> None:
        try:
            for _ in changes(self._folder, self._schedule, self._clock.now()):
                pass
        except (SketchError, MemoryError) as error:  # counting goes on, and so will later rollups
            self.warn(str(error) or "the rollup ran out of memory")
