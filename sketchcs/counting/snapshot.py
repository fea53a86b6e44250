"""A reader's steady view of folders that a rollup may be changing. docs/history.md gives the protocol."""

import os
import time
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any, Self

from sketchcs.base.errors import SketchError
from sketchcs.counting.window_files import NAME_BYTES, mark_of, marks_in, named_start
from sketchcs.storage.peek import peek

_PATIENCE_SECONDS = 2.0  # a rollup holds the lock only to rename or to delete
_POLL_SECONDS = 0.002
_MOST_LOCKS = 128  # each takes a file descriptor


def lock(descriptor: int, exclusive: bool, patience: float = 0) -> bool:
    """Take an advisory lock, which ends when the descriptor is closed. Return False if it stays taken."""
    import fcntl

    deadline = time.monotonic() + patience
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLL_SECONDS)


class Snapshot:
    """Where a lock cannot be had or is not honoured, as between machines, a change is an error at the end."""

    def __init__(self) -> None:
        self._folders: set[str] = set()
        self._descriptors: list[int] = []
        self._checksums: dict[str, bytes] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self.check()
        finally:
            while self._descriptors:
                os.close(self._descriptors.pop())

    def hold(self, folder: str) -> None:
        """Keep rollups from changing what this folder adds up to."""
        if folder not in self._folders and len(self._descriptors) < _MOST_LOCKS:
            self._folders.add(folder)
            with suppress(OSError, ImportError):
                self._descriptors.append(os.open(folder, os.O_RDONLY))
                lock(self._descriptors[-1], exclusive=False, patience=_PATIENCE_SECONDS)

    def without_replaced(self, files: list[Any], rewritten: Collection[str]) -> list[Any]:
        """Leave out each window that a sum among these files holds, and that a rollup has yet to delete."""
        real_folder = cache(os.path.realpath)
        marks: dict[int, tuple[str, bytes]] = {}
        replaced: set[tuple[str, bytes]] = set()
        for at, path in enumerate(files):
            if not isinstance(path, str) or named_start(path) is None:
                continue
            folder, name = os.path.split(os.path.realpath(path) if os.path.islink(path) else path)
            self.hold(folder := real_folder(folder))
            try:
                found = peek(place := os.path.join(folder, name))
            except FileNotFoundError:  # one that was just deleted is known by its name alone
                marks[at] = folder, mark_of(name, b"")
                continue
            except OSError:  # counting the file will report it
                continue
            if found:
                marks[at] = folder, mark_of(name, found.checksum)
                held = marks_in(found.replaces)
                replaced.update((folder, key) for mark in held for key in (mark, mark[:NAME_BYTES]))
                if place not in rewritten:
                    self._checksums[place] = found.checksum
        return [path for at, path in enumerate(files) if marks.get(at) not in replaced]

    def check(self) -> None:
        """A deleted window was read in time, or failed to open. Only a replaced one can be counted twice."""
        for place, checksum in self._checksums.items():
            with suppress(FileNotFoundError):
                if (found := peek(place)) and found.checksum != checksum:
                    raise SketchError(f"{place} was replaced while it was being read: try again")
