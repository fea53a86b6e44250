"""The changes that a rollup makes to a folder. A kill between any two steps leaves its sum the same."""

import os
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from sketchcs.base.errors import SketchError
from sketchcs.base.spans import Span
from sketchcs.counting.snapshot import lock
from sketchcs.counting.window_files import mark_of, names_for
from sketchcs.storage.atomic import place_as_new
from sketchcs.storage.envelope import with_first_field
from sketchcs.storage.peek import Peek, peek

PATIENCE_SECONDS = 30.0  # for readers to finish
_LOCK, _DRAFT = ".rollup.lock", ".rollup.tmp"


class PostponedError(Exception):
    """The rest must wait for the next rollup."""


class SavedWindow(NamedTuple):
    path: str
    start: float  # by its name
    peek: Peek

    @property
    def span(self) -> Span:
        return self.peek.span or (self.start, self.start)

    @property
    def mark(self) -> bytes:
        return mark_of(self.path, self.peek.checksum)


class Folder:
    """This base class is a dry run, which changes nothing."""

    def __init__(self, path: str, is_stopped: Callable[[], bool] = lambda: False) -> None:
        self.path, self.is_stopped = path, is_stopped

    @contextmanager
    def claimed(self) -> Iterator[None]:
        yield

    def replace(self, parts: Sequence[SavedWindow], start: float, total: bytes) -> str:
        """Put the sum in the place of its parts, and return its path."""
        return self._path_for(parts, start)

    def expire(self, window: SavedWindow) -> None:
        """Delete a window that readers count."""

    def discard(self, parts: Sequence[SavedWindow]) -> None:
        """Delete windows that a sum holds. Readers pass over them, so they need not be waited for."""

    def _path_for(self, parts: Sequence[SavedWindow], start: float) -> str:
        own = {part.path for part in parts}
        paths = (os.path.join(self.path, name) for name in names_for(start))
        return next(path for path in paths if path in own or not os.path.lexists(path))


class WritableFolder(Folder):
    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other rollups out."""
        path = os.path.join(self.path, _LOCK)
        may_write = os.access(path, os.W_OK) or not os.path.exists(path)  # another user may have left it
        with _descriptor(
            path, (os.O_RDWR if may_write else os.O_RDONLY) | os.O_CREAT | os.O_NOFOLLOW
        ) as held:
            # A rollup that has just ended deletes the file, and a lock on that one would exclude nobody.
            if not lock(held, exclusive=True) or not _is_named(held, path):
                raise PostponedError(f"another rollup is at work in {self.path}, so this one did nothing")
            try:
                _delete(os.path.join(self.path, _DRAFT))
                yield
            finally:
                _delete(path)

    def replace(self, parts: Sequence[SavedWindow], start: float, total: bytes) -> str:
        draft = os.path.join(self.path, _DRAFT)
        try:
            _write(
                draft, with_first_field(total, "replaces", b"".join(part.mark for part in parts)), parts[0]
            )
            _require_unchanged(parts)
            with self._without_readers():
                path = self._path_for(parts, start)
                (os.replace if any(part.path == path for part in parts) else place_as_new)(draft, path)
        finally:
            _delete(draft)
        self.discard([part for part in parts if part.path != path])
        return path

    def expire(self, window: SavedWindow) -> None:
        with self._without_readers():
            _require_unchanged([window])
            os.unlink(window.path)

    def discard(self, parts: Sequence[SavedWindow]) -> None:
        # After a power cut, the parts must not be gone without their sum, nor come back after it has gone.
        with _descriptor(self.path, os.O_RDONLY) as folder:
            os.fsync(folder)
            for part in parts:
                _require_unchanged([part])
                os.unlink(part.path)
            os.fsync(folder)

    @contextmanager
    def _without_readers(self) -> Iterator[None]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        with _descriptor(self.path, os.O_RDONLY) as folder:
            while not lock(folder, exclusive=True, patience=0.1):
                if self.is_stopped() or time.monotonic() > deadline:
                    raise PostponedError(f"{self.path} is being read, so the rest is left to the next rollup")
            yield


@contextmanager
def _descriptor(path: str, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _is_named(descriptor: int, path: str) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    return False


def _delete(path: str) -> None:
    with suppress(FileNotFoundError):
        os.unlink(path)


def _write(path: str, data: bytes, model: SavedWindow) -> None:
    """The sum gets a part's owner and permissions, so that a rollup by root changes nobody's access."""
    status = os.stat(model.path)
    with open(path, "xb") as file:
        with suppress(OSError):
            os.fchmod(file.fileno(), stat.S_IMODE(status.st_mode))
            os.fchown(file.fileno(), status.st_uid, status.st_gid)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _require_unchanged(windows: Sequence[SavedWindow]) -> None:
    for window in windows:
        if peek(window.path) != window.peek:
            raise SketchError(f"another program changed {window.path} during the rollup: run it again")
