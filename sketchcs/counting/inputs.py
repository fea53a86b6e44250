"""Files, folders and saved sketches as inputs of one count: what each holds."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sketchcs.adapters import Batch, Reader, caveats, open_reader
from sketchcs.adapters.batch import Options
from sketchcs.adapters.source import Readable, Source, open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.meta import note_caveats, note_report
from sketchcs.keys.packed import KeyKind
from sketchcs.storage.envelope import MAGIC

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch

Warn = Callable[[str], None]

PACKET_FORMATS = ("pcap", "pcapng", "flows")
LARGEST_STREAMED_SKETCH = 4 << 30  # as much as the format allows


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


class Input:
    """One file, recognised but not yet counted. Unless it is held open, it can be pickled."""

    def __init__(
        self,
        path: Readable,
        options: Options,
        hold: bool = False,
        records_too: bool = True,
        among_others: bool = False,
    ) -> None:
        self.path, self.options, self._among_others = path, options, among_others
        self.keys: KeyKind = "ip"
        self.label, self.unit, self.has_bytes = "", "count", False
        self.name, self.live, self.is_saved, self.is_empty = str(path), False, False, False
        self.size: int | None = 0
        self.damage: str | None = None  # why it is passed over; it then counts as empty
        self._source: Source | None = None
        self._file: str | None = None
        self._reader: Reader | None = None
        self._sketch: Any = None
        self._complaint: str | None = None
        self._warned = 0
        try:
            self._recognise(records_too)
        except BaseException as error:
            self.close()
            if not isinstance(error, SketchError):
                raise
            if not options.skip_damaged:
                raise self._with_advice(error) from error.__cause__
            self.damage, self.is_saved, self.is_empty = self._named(str(error)), False, True
        if not hold and self._file:
            self.close()

    def _recognise(self, records_too: bool) -> None:
        path = self.path
        self._source = source = open_source(path, self.options.follow)
        self.name, self.size, self.live = source.name, source.size, source.live
        # A file can be opened again; a pipe or a stream cannot.
        self._file = path if isinstance(path, str) and path != "-" and not self.live else None
        head = source.peek(len(MAGIC))
        if MAGIC.startswith(head):  # a pipe may have sent only part of it so far
            head = source.peek(len(MAGIC), at_least=len(MAGIC))
        self.is_saved, self.is_empty = head == MAGIC, not head
        if self.is_saved and self.options.skip_damaged:
            self.sketch()
        elif records_too and not self.is_saved and not self.is_empty:
            reader = self.reader()
            self.keys, self.label = reader.keys, reader.label
            self.unit, self.has_bytes = reader.unit, reader.has_bytes

    def _with_advice(self, error: SketchError) -> SketchError:
        if not self._among_others:
            return error
        return SketchError(f"{error}. {option('skip_damaged', True)} counts the other files")

    def close(self) -> None:
        if self._source is not None:
            self._source.close()
        self._source = self._reader = self._sketch = None
        self._warned = 0

    def rewind(self) -> bool:
        """Go back to the start, if this input can."""
        if not self._file:
            return False
        self.close()
        return True

    @property
    def position(self) -> int:
        return 0 if self._source is None else self._source.position

    def _open(self) -> Source:
        if self._source is None:
            self._source = open_source(self.path)
        return self._source

    def reader(self) -> Reader:
        if self._reader is None:
            with self.blamed():
                self._reader = open_reader(self._open(), self.options)
        return self._reader

    def sketch(self) -> Any:
        """The saved sketch that this input is."""
        from sketchcs.sketches.loading import load

        if self._sketch is None:
            with self.blamed():
                plain = self._file if self._file and starts_with(self._file, MAGIC) else None
                self._sketch = load(plain or _read_all(self._open()), _machine_memory())
        return self._sketch

    def batches(self) -> Iterator[Batch]:
        """The readers parse ahead on threads of their own, so reading overlaps counting."""
        reader = self.reader()
        try:
            with self.blamed():
                yield from reader
        except SketchError as error:
            is_read = self.position == self.size or reader.format == "parquet"  # which is read out of order
            only_a_header = reader.format not in PACKET_FORMATS and is_read
            if reader.report.records or self.options.strict or not only_a_header:
                if not self.options.skip_damaged:
                    raise self._with_advice(error) from error.__cause__
                reader.report.caveats[caveats.DAMAGED] = 1
            self._complaint = str(error)  # a log of a quiet hour should not spoil its folder

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make errors name this input."""
        try:
            yield
        except SketchError as error:
            raise SketchError(self._named(str(error))) from error

    def _named(self, message: str) -> str:
        return message if self.name in message else f"{self.name}: {message}"

    def pass_on_warnings(self, warn: Warn) -> None:
        warnings = self.reader().report.warnings[self._warned :]
        self._warned += len(warnings)
        for warning in warnings:
            warn(self._named(warning))

    def pass_over(self, sketch: KeyedSketch) -> str:
        """In place of counting an empty or damaged input. Returns the complaint."""
        self.close()
        note_caveats(sketch, {caveats.DAMAGED: self.damage is not None})
        return self.damage or f"{self.name} is empty"

    def finish(self, sketch: KeyedSketch, warn: Warn) -> str | None:
        """Note what was read in the sketch, and close. Returns a complaint if there were no rows."""
        reader = self.reader()
        report = reader.report
        report.warn_of_caveats()  # the reading may have been stopped early
        self.pass_on_warnings(warn)
        for row in report.bad_rows:
            warn(self._named(row))
        note_report(sketch, report, reader.unit)
        self.close()
        return self._complaint


def starts_with(path: str, prefix: bytes) -> bool:
    with open(path, "rb") as stream:
        return stream.read(len(prefix)) == prefix


def _machine_memory() -> int | None:
    """A command reads any sketch that this machine could have made."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else None


def _read_all(source: Source) -> bytes:
    content, piece = bytearray(), bytearray(1 << 20)
    while (got := source.readinto(piece)) != 0:
        content += piece[: got or 0]
        if len(content) > LARGEST_STREAMED_SKETCH:
            raise SketchError("it goes on past 4 GiB, which no saved sketch does")
    return bytes(content)


def survey(paths: Sequence[Readable], options: Options) -> list[Input]:
    """Recognise every file before counting any, so that a bad one fails at once. Only one stays open."""
    several = len(paths) > 1
    return [Input(path, options, hold=index == 0, among_others=several) for index, path in enumerate(paths)]
