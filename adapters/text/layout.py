"""What recognition found out about an input: how to split it, and what its columns are called."""

import csv
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Envelope, Log, Notation, Table
from sketchcs.adapters.text.formats import CSV
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.scan import Cells, Splitter, count_lines
from sketchcs.adapters.text.stream import Chunk, decode
from sketchcs.adapters.text.text_keys import drop_origins, equal_to, keep_hosts, pieces
from sketchcs.base.arrays import Array

SAMPLE_ROWS = 1000
SEARCHED_BYTES = 4096  # how much of each line is searched for a signature
BOM = "\ufeff"


@dataclass(frozen=True)
class Field:
    """Where a value is in a row."""

    name: str
    columns: tuple[int, ...]  # each row uses the first that it fills
    cuts: tuple[tuple[str, int], ...] = ()  # then cell.split(separator)[piece], for each in turn
    joined: bool = False  # take everything from the first column to the last, and not the first filled
    is_path: bool = False  # a URL, whose scheme and host are left out
    is_host: bool = False  # a URL, of which only the host is kept
    zero_filled: bool = False  # the unused one of an IPv4 and an IPv6 column may hold the zero address

    def spans(self, data: Array, cells: Cells, wanted: tuple[int, ...]) -> tuple[Array, Array]:
        (starts, ends), *others = (cells.spans[wanted.index(column)] for column in self.columns)
        for other_starts, other_ends in others:
            if self.joined:
                starts, ends = np.where(starts < ends, starts, other_starts), np.maximum(ends, other_ends)
            else:
                filled = starts < ends
                if self.zero_filled:
                    is_zero = equal_to(data, starts, ends, ("0.0.0.0",))
                    filled &= ~is_zero | equal_to(data, other_starts, other_ends, ("", "::"))
                starts, ends = np.where(filled, starts, other_starts), np.where(filled, ends, other_ends)
        if self.cuts:
            starts, ends = pieces(
                data, starts, ends, [(ord(separator), piece) for separator, piece in self.cuts]
            )
        if self.is_path:
            starts = starts.copy()
            drop_origins(data, starts, ends)
        if self.is_host:
            starts, ends = starts.copy(), ends.copy()
            keep_hosts(data, starts, ends)
        return starts, ends


@dataclass(frozen=True)
class Layout:
    name: str
    splitter: Splitter
    columns: tuple[str, ...]
    body: Chunk  # the first rows
    format: Log | Table = CSV
    preamble: int = 0  # bytes before the first row
    headed: bool = False  # the columns were named by a line of the file, which may come again
    directive: str | None = None  # how the header line starts, if it is a comment
    guessed: bool = False  # more lines might have led to another reading
    decimal_mark: str = "."  # "" if the cells do not tell
    blank_is_record: bool = False  # tshark prints an empty row for a packet without the fields
    default_key: str | None = None
    ambiguity: str | None = None  # an error, unless the weight option settles it
    notes: tuple[str, ...] = ()  # warnings about what was assumed
    envelopes: tuple[Envelope, ...] = ()  # outermost first; `body` is already out of them
    title: str = ""  # what messages call it, if it is not text at all
    arrays: tuple[tuple[str, int], ...] = ()  # in JSON, the path of each array and its greatest length
    repeated: tuple[str, ...] = ()  # in JSON, the paths that come twice in a line
    batch: str = ""  # in JSON, the path of an array whose every element is a row
    _samples: dict[Field, list[str]] = field(default_factory=dict, init=False, compare=False)

    @property
    def width(self) -> int:
        """The shape of a good row: its number of cells, or 1 if the format is not delimited."""
        return len(self.columns) if isinstance(self.splitter, Delimited) else 1

    @property
    def notation(self) -> Notation:
        return self.format.notation

    @property
    def shown_name(self) -> str:
        return self.title or self.name

    @property
    def nested(self) -> bool:
        """Whether each line names its own fields."""
        return hasattr(self.splitter, "paths")

    @property
    def is_pairs(self) -> bool:
        return self.nested and not isinstance(self.splitter, JsonLines)

    def sample(self, wanted: Field) -> list[str]:
        """Return the field's first non-empty values."""
        if wanted not in self._samples:
            self._samples[wanted] = self._values(wanted, SAMPLE_ROWS)
        return self._samples[wanted]

    def first(self, wanted: Field) -> str:
        """Return the field's first non-empty value, or an empty one."""
        return next(iter(self._values(wanted, 4) or self.sample(wanted)), "")

    def cells(self, wanted: Field) -> list[str]:
        """Return the field's value in each of the first rows, so that two fields can be compared."""
        return self._values(wanted, SAMPLE_ROWS, with_empty=True)

    def _values(self, wanted: Field, most: int, with_empty: bool = False) -> list[str]:
        body = self.body
        cells = self.splitter.split(body, count_lines(body.data, body.size), wanted.columns)
        starts, ends = wanted.spans(body.data, cells, wanted.columns)
        text, usable = body.text(), (cells.shapes > 0) & ((starts < ends) | with_empty)
        if self.directive:  # leave out comments, and whatever another header names
            usable &= body.data[cells.rows[:-1]] != ord("#")
            usable &= cells.rows[:-1] < (text + self.directive.encode()).find(self.directive.encode())
        rows = np.flatnonzero(usable)[:most]
        spans = zip(starts[rows].tolist(), ends[rows].tolist(), strict=True)
        values = (decode(text[start:end]).strip() for start, end in spans)
        return [value for value in values if with_empty or value not in ("", "-")]

    def with_column(self, path: str) -> "Layout":
        """Add a JSON or key=value field that the first lines did not have."""
        splitter: Any = self.splitter
        columns = (*self.columns, path)
        return replace(self, columns=columns, splitter=replace(splitter, paths=columns))

    def listing(self) -> str:
        shown = ", ".join(repr(name[:40]) for name in self.columns[:60])
        return shown + (", ..." if len(self.columns) > 60 else "")


def split_line(line: str, splitter: Delimited) -> list[str]:
    """The cells of one line, for recognition."""
    line = line.removeprefix(BOM).strip("\r\n")
    if splitter.separator == " " and splitter.padded:
        line = re.sub(" +", " ", line.strip(" "))
    if splitter.separator == "\n":
        return [line.strip().strip('"') if splitter.quoted else line.strip()]
    cells = line.split(splitter.separator)
    if splitter.quoted and '"' in line and len(line) < csv.field_size_limit():
        flat = re.sub("[\r\n]", " ", line)
        cells = next(csv.reader([flat], delimiter=splitter.separator, skipinitialspace=splitter.padded))
    return [cell.strip() for cell in cells]
