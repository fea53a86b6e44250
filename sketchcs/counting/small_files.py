"""Many small files of one format are recognised once, and read end to end."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sketchcs.adapters import caveats
from sketchcs.adapters.compression import MAGICS
from sketchcs.adapters.source import open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import FIRST_DATED
from sketchcs.counting.opening import open_input
from sketchcs.counting.sources import RecordSource, Source

if TYPE_CHECKING:
    from sketchcs.adapters.text.joining import Likeness

_SMALL_BYTES = 1 << 19
_JOINED_BYTES = 7 * _SMALL_BYTES  # with one more file, the span is still taken from every row
_HEAD_BYTES = 1 << 13
_PIECES = 6
_LACKS = ("no ", "not an IP address")  # how the reasons for skipping a row with no key start

_File = tuple[str, bytes]  # its path, and its text


class SmallFiles(Source):
    """Files that start as `model` does. Those that have anything to report are still read one by one."""

    def __init__(self, model: RecordSource, likeness: Likeness) -> None:
        super().__init__(model.path, model.questions)
        self.shapes, self.likeness, self._model = model.shapes, likeness, model
        self.files: list[str] = []

    @classmethod
    def like(cls, model: RecordSource) -> SmallFiles | None:
        from sketchcs.adapters.text.joining import likeness_of

        likeness = likeness_of(_read(model.path, _SMALL_BYTES), model.questions[0].options)
        return cls(model, likeness) if likeness else None

    def take(self, path: str, size: int) -> None:
        self.files.append(path)
        self.name, self.size = _name_of(self.files[0], len(self.files)), (self.size or 0) + size

    def parts(self) -> Iterator[Source]:
        waiting: list[_File] = []
        held = 0
        for path in self.files:
            text = _read(path, _SMALL_BYTES + 1)
            rows = self.likeness.joinable(text) if len(text) <= _SMALL_BYTES else None
            if rows is None:
                yield self._alone(path)
                continue
            waiting.append((path, rows))
            if (held := held + len(rows)) > _JOINED_BYTES - _HEAD_BYTES:
                yield from self._together(waiting)
                waiting, held = [], 0
        yield from self._together(waiting)

    def _together(self, files: list[_File]) -> Iterator[Source]:
        if len(files) <= _PIECES:
            yield from (self._alone(path) for path, _ in files)
        elif joined := self._joined(files):
            yield joined
        else:
            step = -(-len(files) // _PIECES)
            for start in range(0, len(files), step):
                yield from self._together(files[start : start + step])

    def _joined(self, files: list[_File]) -> Source | None:
        """The files as one source, already parsed. None if a message would have to name one of them."""
        text = io.BytesIO(b"".join(rows for _, rows in files))
        text.name = _name_of(files[0][0], len(files))
        try:
            joined = open_input(text, self.questions)
            if not isinstance(joined, RecordSource) or not self._is_like_model(joined):
                return None
            (reader,) = joined.readers()
            report = reader.report
            expected = {f"{text.name}: {note}" for note in self.likeness.notes}
            expected.update(caveats.describe(report.caveats))
            reader.batches, reader.closed = iter(list(reader)), False
        except SketchError:
            return None
        is_undated = report.span is not None and report.span[0] < FIRST_DATED  # each file has its own clock
        lacks_keys = any(why.startswith(_LACKS) for why in report.skipped)  # alone, a file may have them
        has_news = report.bad_rows or not expected.issuperset(report.warnings)
        return None if is_undated or lacks_keys or has_news else joined

    def _alone(self, path: str) -> Source:
        source = open_input(path, self.questions, among_others=True)
        if not source.complaint and not self._is_like_model(source):
            source.close()
            raise SketchError(
                f"{path} starts as {self._model.name} does, but its keys or its sizes are of another kind: "
                f"give a {option('key')} and a {option('key_type')} that suit both, or count them apart"
            )
        return source

    def _is_like_model(self, source: Source) -> bool:
        """The unit may differ."""
        own, model = source.shapes[0], self.shapes[0]
        return bool(own and model and own._replace(unit=model.unit) == model)


def head_if_small(path: Any) -> tuple[bytes, int]:
    """How a small file starts, and its size. The head is empty for a large file, a pipe or a stream."""
    with suppress(OSError):
        if isinstance(path, str) and path != "-" and 0 < (size := os.stat(path).st_size) <= _SMALL_BYTES:
            return _read(path, _HEAD_BYTES), size
    return b"", 0


def _name_of(first: str, files: int) -> str:
    return first if files == 1 else f"{first} and {files - 1:,} more like it"


def _read(path: str, most: int) -> bytes:
    """The start of a file, decompressed. It is empty if anything is wrong, which opening it will tell."""
    try:
        with open(path, "rb", buffering=0) as file:
            text = file.read(most)
        if not text.startswith(tuple(MAGICS)):
            return text
        with open_source(path) as source:
            text = source.peek(most)
            return b"" if source.warnings else text
    except (OSError, SketchError):
        return b""
