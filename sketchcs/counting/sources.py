"""A source is one input, recognised but not yet counted. It gives a counter batches or sketches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

from sketchcs.adapters import Reader, caveats, open_readers
from sketchcs.adapters.batch import Sessions
from sketchcs.adapters.file_parts import FilePart
from sketchcs.adapters.source import ByteSource, open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn
from sketchcs.base.options import option
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.window import Piece
from sketchcs.keys.packed import KeyKind

_HEADERLESS_FORMATS = ("pcap", "pcapng", "flows", "nfcapd")

Step = tuple[Piece | None, ...]  # a piece for each question, or none


class Shape(NamedTuple):
    """What a source gives for one question, and so what its sketch must be like."""

    keys: KeyKind
    label: str
    has_bytes: bool = True
    has_sent: bool = False
    unit: str = "packets"
    advice: str = ""  # how to name its bytes, if it is to be ranked by them and has none

    @classmethod
    def of(cls, reader: Reader, question: Question) -> Shape:
        advice = reader.advice("bytes") if question.rank_by == "bytes" and not reader.has_bytes else ""
        return cls(reader.keys, reader.label, reader.has_bytes, reader.has_sent, reader.unit, advice)


class Source:
    """The base class is an input with nothing to count. Once closed, a source can be pickled."""

    live = False  # it is a pipe or a followed file
    complaint: str | None = None  # why it had nothing to count

    def __init__(self, path: Any, questions: Sequence[Question], opened: ByteSource | None = None) -> None:
        self.path, self.questions, self._bytes = path, questions, opened
        self.name, self.size = (opened.name, opened.size) if opened else (str(path), 0)
        # A file can be opened again; a pipe or a stream cannot.
        self.is_file = isinstance(path, str) and path != "-" and not (opened and opened.live)
        self.shapes: list[Shape | None] = [None] * len(questions)  # None where it gives no batches
        self.readings = [Reading()] * len(questions)  # of what it has given so far

    @property
    def position(self) -> int:
        return self._bytes.position if self._bytes else 0

    def parts(self) -> Iterator[Source]:
        """What to count in its place."""
        yield self

    def steps(self) -> Iterator[Step]:
        return iter(())

    def finish(self) -> None:
        """Complete the readings and the warnings, also if the steps were not taken to the end."""
        self.close()

    def close(self) -> None:
        if self._bytes:
            self._bytes.close()
        self._bytes = None

    def named(self, message: str) -> str:
        return message if self.name in message else f"{self.name}: {message}"

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make errors name this input."""
        try:
            yield
        except SketchError as error:
            raise SketchError(self.named(str(error))) from error

    def _opened(self) -> ByteSource:
        self._bytes = self._bytes or open_source(self.path)
        return self._bytes


class RecordSource(Source):
    """A capture, a table or a log."""

    def __init__(
        self,
        path: Any,
        questions: Sequence[Question],
        opened: ByteSource,
        among_others: bool,
        sessions: Sessions | None,
    ) -> None:
        super().__init__(path, questions, opened)
        self.live, self._among_others, self._sessions = opened.live, among_others, sessions
        self.starts_at: float | None = None  # known only of a capture of flow exports among others
        self._readers: list[Reader] = []
        self._warned: set[str] = set()
        self.shapes, self.format = list(map(Shape.of, self.readers(), questions)), self.readers()[0].format
        if questions[0].options.fields and not self.readers()[0].origins:
            raise SketchError(
                f"{self.name} is {self.format}, whose fields are fixed: leave out {option('fields')}"
            )

    def readers(self) -> list[Reader]:
        if not self._readers:
            with self.blamed():
                asked = [question.options for question in self.questions]
                self._readers = open_readers(self._opened(), asked, self._sessions)
        return self._readers

    def steps(self) -> Iterator[Step]:
        """The readers parse ahead on threads of their own, so reading overlaps counting."""
        readers, options = self.readers(), self.questions[0].options
        try:
            with self.blamed():
                for step in zip_longest(*readers):
                    self._take_stock()
                    yield step
        except SketchError as error:
            is_read = self.position == self.size or self.format == "parquet"  # which is read out of order
            is_only_a_header = self.format not in _HEADERLESS_FORMATS and is_read
            if readers[0].report.records or options.strict or not is_only_a_header:
                if not options.skip_damaged:
                    raise with_advice(error, self._among_others) from error.__cause__
                for reader in readers:
                    reader.report.caveats[caveats.DAMAGED] = 1
            self.complaint = str(error)  # a log of a quiet hour should not spoil its folder

    def finish(self) -> None:
        for reader in self.readers():
            reader.report.warn_of_caveats()
        self._take_stock()
        self._warn_once([row for reader in self._readers for row in reader.report.bad_rows])
        self.close()

    def close(self) -> None:
        while self._readers:
            self._readers.pop().close()
        super().close()

    def _take_stock(self) -> None:
        for place, reader in enumerate(self._readers):
            # A warning that the first question does not get may be true of its own count only.
            scope = "over time" if self.questions[place].options.times else f"by {reader.label}"
            self._warn_once(reader.report.warnings, f" (in the count {scope})" if place else "")
        self.readings = [Reading.of_report(each.report, each.unit, each.read_as) for each in self._readers]
        if isinstance(self.path, FilePart) and self.path.start:  # a file is one input, however it is cut
            self.readings = [replace(reading, units={}) for reading in self.readings]

    def _warn_once(self, warnings: list[str], scope: str = "") -> None:
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                warn(self.named(warning) + scope)


def with_advice(error: SketchError, among_others: bool) -> SketchError:
    advice = f". {option('skip_damaged', True)} counts the other files"
    return SketchError(f"{error}{advice}") if among_others else error
