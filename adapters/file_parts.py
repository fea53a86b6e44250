"""Parts of one file, for several workers to read at once.

A cut is only a guess at where a record starts. The part before it proves the guess by ending just there.
"""

import io
from dataclasses import dataclass
from typing import IO, Any


class BadCutError(Exception):
    """The parts would not give what the whole file does, so it must be read whole."""


@dataclass(frozen=True)
class FilePart:
    """It reads as the file's first `head` bytes, which say how to read it, and then its own."""

    path: str
    head: int
    start: int
    end: int
    is_last: bool

    def __fspath__(self) -> str:
        return self.path

    @property
    def size(self) -> int:
        return self.end - self.start + (self.head if self.start else 0)


class PartFile(io.RawIOBase):
    def __init__(self, file: IO[bytes], part: FilePart) -> None:
        self._file, self._spans = file, [(0, part.head if part.start else 0), (part.start, part.end)]

    def readinto(self, buffer: Any) -> int:
        view, filled = memoryview(buffer), 0
        for place, (start, end) in enumerate(self._spans):
            self._file.seek(start)
            got = self._file.readinto(view[filled : filled + end - start])  # type: ignore[attr-defined]
            self._spans[place], filled = (start + got, end), filled + got
        return filled

    def close(self) -> None:
        self._file.close()
        super().close()
