"""The files that paths and folders stand for."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from sketchcs.adapters.source import Readable
from sketchcs.base.errors import SketchError

Warn = Callable[[str], None]


def list_files(paths: Iterable[Readable], warn: Warn, leave_out: Sequence[str] = ()) -> list[Any]:
    """The paths, each folder replaced by the files under it, hidden ones and `leave_out` excepted."""
    unwanted = {os.path.realpath(path) for path in leave_out}
    files: list[Readable] = []
    for given in paths:
        path = os.fspath(given) if isinstance(given, os.PathLike) else given
        if not isinstance(path, str) or path == "-" or not os.path.isdir(path):
            files.append(path)
            continue
        under = _files_under(path, {os.path.realpath(path): path}, warn)
        found = [file for file in under if os.path.realpath(file) not in unwanted]
        if not found:
            raise SketchError(f"the folder {path} holds no files")
        files += found
    return files


def _files_under(folder: str, seen: dict[str, str], warn: Warn) -> Iterator[str]:
    """Links are followed, but to each place once. `seen` has the name by which each was reached."""
    with os.scandir(folder) as entries:
        visible = sorted(entry.path for entry in entries if entry.name[0] != ".")
    for path in visible:
        if not os.path.isdir(path) and not os.path.isfile(path):
            warn(f"left out {path}: {'not a regular file' if os.path.exists(path) else 'a dangling link'}")
        elif (first := seen.setdefault(os.path.realpath(path), path)) != path:
            warn(f"left out {path}: the same as {first}")
        elif os.path.isdir(path):
            yield from _files_under(path, seen, warn)
        else:
            yield path
