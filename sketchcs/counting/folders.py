"""The files that paths and folders stand for."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn


def list_files(paths: Iterable[Any], leave_out: Sequence[str] = ()) -> list[Any]:
    """The paths, each folder replaced by the files under it, hidden ones and `leave_out` excepted."""
    unwanted = {os.path.realpath(path) for path in leave_out}
    files: list[Any] = []
    for given in paths:
        path = os.fspath(given) if isinstance(given, os.PathLike) else given
        if not isinstance(path, str) or path == "-" or not os.path.isdir(path):
            files.append(path)
            continue
        real = os.path.realpath(path)
        found = [file for file, place in _files_under(path, real, {real: path}) if place not in unwanted]
        if not found:
            raise SketchError(f"the folder {path} holds no files")
        files += found
    return files


def _files_under(folder: str, real: str, seen: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Each file with its real path. Links are followed, but only once to each place, as `seen` records."""
    with os.scandir(folder) as entries:
        visible = sorted((entry.path, entry) for entry in entries if entry.name[0] != ".")
    for path, entry in visible:
        is_link = entry.is_symlink()
        place = os.path.realpath(path) if is_link else os.path.join(real, entry.name)
        is_folder = os.path.isdir(path) if is_link else entry.is_dir()
        if not is_folder and not (os.path.isfile(path) if is_link else entry.is_file()):
            warn(f"left out {path}: {'not a regular file' if os.path.exists(path) else 'a dangling link'}")
        elif entry.name.startswith("nfcapd.current") and not is_folder:
            warn(f"left out {path}: nfcapd has not finished it")
        elif (first := seen.setdefault(place, path)) != path:
            warn(f"left out {path}: the same as {first}")
        elif is_folder:
            yield from _files_under(path, place, seen)
        else:
            yield path, place
