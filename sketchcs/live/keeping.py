"""The outlets that take live windows before they are decoded."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sketchcs.adapters.flows import health as flow_health
from sketchcs.base.errors import SketchError, UsageError, describe
from sketchcs.base.observer import observer, warn
from sketchcs.base.spans import timestamp
from sketchcs.counting.outlets import Outlet
from sketchcs.counting.window import Window
from sketchcs.counting.window_files import names_for
from sketchcs.history.background import BackgroundRollup
from sketchcs.history.schedule import Schedule
from sketchcs.live.clock import Metric


class WindowFolder(Outlet):
    """Saves each window in a file that is named by its start. With no folder, it saves nothing."""

    _rollup: BackgroundRollup | None = None

    def __init__(self, folder: Path | None, names: bool, keep: Schedule | None = None) -> None:
        self._folder, self._names, self._saved, self._unsaved = folder, names, 0, 0
        if folder is None and keep:
            raise UsageError("--keep applies to saved windows, so it cannot go with --no-write")
        if folder is None:
            return
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SketchError(f"cannot make the folder {describe(error)}. Choose another with -w") from error
        if not os.access(folder, os.W_OK | os.X_OK):
            raise SketchError(f"cannot write in {folder}. Choose another folder with -w")
        if keep:
            self._rollup = BackgroundRollup(str(folder), keep)

    def keep(self, window: Window) -> None:
        if self._folder is None:
            return
        try:
            path = self._write(window, self._folder)
        except (OSError, SketchError) as error:
            self._unsaved += 1
            cause = describe(error) if isinstance(error, OSError) else error
            warn(f"{_start_of(window)}: not saved: {cause}")
        else:
            self._saved += 1
            observer().inform(f"Saved {path}")
        if self._rollup:  # also after a failure, since it frees the disk
            self._rollup.wake()

    def finish(self) -> None:
        if self._rollup:
            self._rollup.stop()
        if self._unsaved:
            message = f"windows that could not be saved in {self._folder}: {self._unsaved:,}"
            observer().fail(SketchError(message))

    def metrics(self) -> Iterator[Metric]:
        yield Metric("windows_saved", "windows written to disk", self._saved)
        yield Metric("windows_unsaved", "windows that could not be written", self._unsaved)

    def _write(self, window: Window, folder: Path) -> Path:
        assert window.slot
        names = names_for(window.slot.start)
        while True:
            path = folder / next(names)
            with suppress(FileExistsError):
                window.sketch.save(path, names=self._names, overwrite=False)
                return path


class HealthLog(Outlet):
    """Warns of each window's faulty flow exports. Sampling rates are mentioned only once."""

    _has_told_of_scaling = False

    def keep(self, window: Window) -> None:
        health = Counter(window.reading.health)
        if self._has_told_of_scaling:
            del health[flow_health.SCALED]
        self._has_told_of_scaling |= flow_health.SCALED in health
        for note in flow_health.describe(health):
            warn(f"{_start_of(window)}: {note}")


def _start_of(window: Window) -> str:
    assert window.slot
    return timestamp(window.slot.start)
