"""The files that paths and folders stand for."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn
from sketchcs.counting.snapshot import Snapshot
from sketchcs.counting.window_files import named_start
from sketchcs.storage.envelope import MAGIC


def list_files(paths: Iterable[Any], leave_out: Sequence[str], snapshot: Snapshot) -> list[Any]:
    """The paths, each folder replaced by the files under it, hidden ones and `leave_out` excepted.

    A file or a folder that is reached again is left out, with a warning. Saved windows stay as they are
    listed while `snapshot` is open.
    """
    unwanted = {os.path.realpath(path) for path in leave_out}
    files: list[Any] = []
    seen: dict[str, str] = {}
    named: set[str] = set()
    for given in paths:
        path = os.fspath(given) if isinstance(given, os.PathLike) else given
        is_path = isinstance(path, str) and path != "-"
        is_folder = is_path and os.path.isdir(path)
        if not is_folder and not (is_path and os.path.isfile(path)):
            files.append(path)
        elif path in named and _is_saved_sketch(path):  # a sum of sketches may have a term twice
            warn(f"added {path} again, since it was given twice")
            files.append(path)
        elif not _is_new(path, real := os.path.realpath(path), seen):
            continue
        elif not is_folder:
            files.append(path)
            named.add(path)
        else:
            known = len(seen)
            found = [
                file for file, place in _files_under(path, real, seen, snapshot) if place not in unwanted
            ]
            if not found and not any(place.startswith(real + os.sep) for place in islice(seen, known)):
                raise SketchError(f"the folder {path} holds no files")
            files += found
    return snapshot.without_replaced(files, unwanted)


def _is_saved_sketch(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC
    return False


def _is_new(path: str, place: str, seen: dict[str, str]) -> bool:
    if place in seen:
        warn(
            f"left out {path}: "
            + ("it was given twice" if seen[place] == path else f"the same as {seen[place]}")
        )
        return False
    seen[place] = path
    return True


def _visible(folder: str) -> list[tuple[str, os.DirEntry[str]]]:
    with os.scandir(folder) as entries:
        return sorted((entry.path, entry) for entry in entries if entry.name[0] != ".")


def _files_under(
    folder: str, real: str, seen: dict[str, str], snapshot: Snapshot
) -> Iterator[tuple[str, str]]:
    """Each file with its real path. Links are followed, but only once to each place, as `seen` records."""
    visible = _visible(folder)
    if any(named_start(path) is not None for path, _ in visible):
        snapshot.hold(real)
        visible = _visible(folder)  # a rollup may have changed it until now
    for path, entry in visible:
        is_link = entry.is_symlink()
        place = os.path.realpath(path) if is_link else os.path.join(real, entry.name)
        is_folder = os.path.isdir(path) if is_link else entry.is_dir()
        if not is_folder and not (os.path.isfile(path) if is_link else entry.is_file()):
            warn(f"left out {path}: {'not a regular file' if os.path.exists(path) else 'a dangling link'}")
        elif entry.name.startswith("nfcapd.current") and not is_folder:
            warn(f"left out {path}: nfcapd has not finished it")
        elif not _is_new(path, place, seen):
            continue
        elif is_folder:
            yield from _files_under(path, place, seen, snapshot)
        else:
            yield path, place
