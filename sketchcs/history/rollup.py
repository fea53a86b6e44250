"""`rollup`: which saved windows to add into longer ones, and which to delete."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from sketchcs.base.errors import SketchError, describe
from sketchcs.base.observer import warn
from sketchcs.base.options import path_in
from sketchcs.base.spans import Span, covering
from sketchcs.counting.saved import machine_memory
from sketchcs.counting.window_files import marks_in, named_start
from sketchcs.history.folder import Folder, PostponedError, SavedWindow, WritableFolder
from sketchcs.history.schedule import Schedule
from sketchcs.sketches.deferred import add_in_place, encoded
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.loading import load_deferred
from sketchcs.storage.peek import peek

_ROUNDING_SECONDS = 0.002


class Change(NamedTuple):
    """Files that were replaced by their sum at the path `into`, or were deleted if that is None."""

    windows: tuple[str, ...]
    into: str | None


def rollup(folder: str | os.PathLike[str], *, keep: str, dry_run: bool = False) -> list[Change]:
    """Add a folder's old windows into longer ones, and delete the oldest, as `sketchcs rollup` does.

    With `keep="1m:2d,1h:90d"`, windows are a minute long for two days, then an hour up to 90 days. Returns
    the changes, each with the paths `windows` and `into`. With `dry_run` it makes none of them.

    Raises `SketchError` for a bad `keep`, or if the folder cannot be read or written. Nothing is lost then.
    A damaged window stays, and is reported through `warnings`.
    """
    schedule, path = Schedule.parse(keep), path_in("folder", folder)
    return list(changes((Folder if dry_run else WritableFolder)(path), schedule, time.time()))


def changes(folder: Folder, schedule: Schedule, now: float) -> Iterator[Change]:
    """Make the changes, one at a time. Deleting comes first, since a full disk has no room for a sum."""
    if not os.path.isdir(folder.path):
        raise SketchError(f"{folder.path} is not a folder: name the one that collect or watch saves in")
    try:
        with folder.claimed():
            windows = _listed(folder.path)
            yield from _finish_earlier_rollup(folder, windows)
            groups: dict[tuple[Span, str], list[SavedWindow]] = defaultdict(list)
            for window in windows.values():
                first, last = window.span
                if schedule.has_expired(window.start, last, now):
                    if _loaded(folder, window):
                        folder.expire(window)
                        yield Change((window.path,), None)
                elif (slot := schedule.slot(window.start, now)) and (
                    last - first <= slot[1] - slot[0] + _ROUNDING_SECONDS
                ):
                    groups[slot, window.peek.settings].append(window)
            for (slot, _), parts in groups.items():
                yield from _add_up(folder, slot, parts)
    except PostponedError as reason:
        if not folder.is_stopped():
            warn(str(reason))
    except OSError as error:
        raise SketchError(f"cannot roll up {folder.path}: {describe(error)}. No counts were lost") from error


def _listed(folder: str) -> dict[bytes, SavedWindow]:
    """The folder's own windows by their marks, oldest first."""
    with os.scandir(folder) as entries:
        paths = sorted(entry.path for entry in entries if entry.is_file(follow_symlinks=False))
    windows = []
    for path in paths:
        if (start := named_start(path)) is None:
            continue
        try:
            found = peek(path)
        except OSError as error:
            warn(f"left in place: {describe(error)}")
            continue
        if found is None:
            warn(f"left in place: {path} is damaged, or is not a saved sketch")
        elif found.span and found.span[0] < start - _ROUNDING_SECONDS:
            warn(f"left in place: {path} starts before the time in its name")
        else:
            windows.append(SavedWindow(path, start, found))
    return {window.mark: window for window in windows}


def _finish_earlier_rollup(folder: Folder, windows: dict[bytes, SavedWindow]) -> Iterator[Change]:
    """Delete the parts that a killed rollup left beside their sum, and take them out of `windows`."""
    for total in list(windows.values()):
        parts = [windows.pop(mark) for mark in marks_in(total.peek.replaces) if mark in windows]
        if parts and _loaded(folder, total):
            folder.discard(parts)
            yield Change(tuple(part.path for part in parts), total.path)


def _add_up(folder: Folder, slot: Span, waiting: list[SavedWindow]) -> Iterator[Change]:
    """Windows that will not add, as when a counter would overflow, make a further sum."""
    while not _is_settled(waiting, slot):
        total: Any = None
        parts, refused = [], []
        for window in waiting:
            if not (sketch := _loaded(folder, window)):
                continue
            try:
                if total is None:
                    total = encoded(sketch)
                else:
                    add_in_place(total, sketch)
                parts.append(window)
            except SketchError as error:
                if total is None:
                    warn(f"left in place: {window.path}: {error}")
                else:
                    refused.append(window)
        waiting = refused
        if _is_settled(parts, slot):
            continue
        if not all(part.peek.span for part in parts):  # format 1 has none
            total.span = covering(total.span, slot)
        try:
            data = total.to_bytes()
        except SketchError as error:
            warn(f"left in place: {parts[0].path} and the windows to add to it: {error}")
            continue
        yield Change(tuple(part.path for part in parts), folder.replace(parts, slot[0], data))


def _is_settled(windows: list[SavedWindow], slot: Span) -> bool:
    return not windows or (len(windows) == 1 and abs(windows[0].start - slot[0]) < _ROUNDING_SECONDS)


def _loaded(folder: Folder, window: SavedWindow) -> KeyedSketch | None:
    """None, with a warning, unless it is whole and could be a window of `collect` or `watch`."""
    if folder.is_stopped():
        raise PostponedError
    try:
        sketch = load_deferred(window.path, machine_memory())
    except (SketchError, OSError) as error:
        warn(f"left in place: {describe(error) if isinstance(error, OSError) else error}")
        return None
    if isinstance(sketch, KeyedSketch) and not sketch.is_difference:
        return sketch
    warn(f"left in place: {window.path} is a difference or a sketch of indices, and so no window")
    return None
