"""Sorts a chunk's rows into records, bad rows and lines that are neither."""

import re
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import EXAMPLES_KEPT, Report
from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Log, Table
from sketchcs.adapters.text.detect import directive_columns
from sketchcs.adapters.text.jsonl import MAX_DEPTH
from sketchcs.adapters.text.layout import BOM, SEARCHED_BYTES, Field, split_line
from sketchcs.adapters.text.plan import Plan
from sketchcs.adapters.text.scan import (
    BLANK,
    BROKEN,
    LOWER_CASE,
    ONLY_SEPARATORS,
    Cells,
    cleaned,
    rows_starting_with,
)
from sketchcs.adapters.text.stream import MAX_LINE_BYTES, Chunk, decode
from sketchcs.base.arrays import Array
from sketchcs.base.options import option

BAD_ROW, NO_MATCH = "bad row", "no match"
_NOT_RECORD = -100  # a further shape, for comments and headers
_STRIDE = 64
_FREE_TEXT = {"info", "wscolinfo", "message", "msg"}


class Rows:
    """The rows of one chunk, and which of them still count.

    The rows stop early at an unfinished record, an overlong line or a header that changes the columns.
    """

    def __init__(self, plan: Plan, chunk: Chunk) -> None:
        chunk, self.lines = cleaned(chunk)
        self.plan, self.layout, self.chunk, self.wanted = plan, plan.layout, chunk, plan.wanted
        self.cells: Cells = self.layout.splitter.split(chunk, self.lines, self.wanted)
        self.kept = self.cells.shapes == self.layout.width
        self.report = Report()
        self.rates: Counter[str] = Counter()  # as rates.py counts them
        self.bad: list[tuple[int, str]] = []  # where each row starts, and what is wrong with it
        self.losses: list[
            tuple[Array, Field | None]
        ] = []  # rows that lack a usable field, and the cell of their key
        self.new_columns: tuple[str, ...] | None = None
        self.too_long = False
        self._not_records = 0
        self._sort_out()
        self.end = int(self.cells.rows[-1])
        self.report.records = len(self.kept) - self._not_records

    def skip(self, which: Array, reason: str, key: Field | None = None) -> None:
        """Rows that should have been counted come with the field of their `key`, and are weighed."""
        if count := np.count_nonzero(which & self.kept):
            self.losses += [(which & self.kept, key)] if key else []
            self.report.skipped[reason] += int(count)
            self.kept &= ~which

    def reject(self, which: Array, explain: Callable[[int], str], key: Field) -> None:
        if which.any():
            for row in np.flatnonzero(which & self.kept)[:EXAMPLES_KEPT]:
                self.bad.append((int(self.cells.rows[row]), explain(row)))
            self.skip(which, BAD_ROW, key)

    def _raw_line(self, row: int) -> bytes:
        return self.chunk.text(self.cells.rows[row], self.cells.rows[row + 1])

    def _line(self, row: int) -> str:
        return decode(self._raw_line(row)).rstrip("\r\n")

    def _stop_before(self, row: int) -> None:
        self.cells, self.kept = self.cells.first(row), self.kept[:row]

    def _sort_out(self) -> None:
        starts = self.cells.rows
        may_be_long = np.diff(starts[::_STRIDE], append=starts[-1]).max() > MAX_LINE_BYTES
        if may_be_long and (is_long := np.diff(starts) > MAX_LINE_BYTES).any():
            self._stop_before(int(np.argmax(is_long)))
            self.too_long = True
        suspects = self._possible_headers()
        if not len(suspects) and self.kept.all():
            return
        for row in suspects.tolist():
            if self._is_not_record(row):
                self.kept[row], self.cells.shapes[row] = False, _NOT_RECORD
            if self.new_columns:
                self._stop_before(row + 1)
                self.too_long = False
                break
        shapes = self.cells.shapes
        blank = (shapes == BLANK) | (shapes == ONLY_SEPARATORS)
        if self.layout.blank_is_record:
            self.kept |= shapes == (BLANK if self.layout.width == 1 else ONLY_SEPARATORS)
        ignored = (blank & ~self.kept) | (shapes == _NOT_RECORD)
        self._not_records = int(np.count_nonzero(ignored))
        misfits = np.flatnonzero(~self.kept & ~ignored)
        if self.layout.name == "regex" and len(misfits):  # most lines may not match, and none is a bad row
            self.report.skipped[NO_MATCH] += len(misfits)
            return
        for row in misfits.tolist():
            self._judge_misfit(row, int(shapes[row]))

    def _possible_headers(self) -> Array:
        """The rows that start as a comment or a header might."""
        layout = self.layout
        if not isinstance(layout.splitter, Delimited):
            return np.empty(0, np.int32)
        ending = layout.splitter.separator.strip("\n")
        names = [name + ending for name in layout.columns if name and layout.headed and not layout.directive]
        if names and not layout.columns[0]:
            names.append(ending + names[0])
        # Elsewhere, a row of the right width that starts with "#" is data: "#tag", "#N/A".
        comments = ["#"] if layout.directive or (layout.width == 1 and self.plan.keys != "text") else []
        prefixes, initials = _prefixes((BOM, *comments, *names))
        found = np.empty_like(self.cells.rows)
        return found[: rows_starting_with(self.chunk.data, self.cells.rows, prefixes, initials, found)]

    def _is_not_record(self, row: int) -> bool:
        layout, line = self.layout, self._line(row)
        assert isinstance(layout.splitter, Delimited)
        directive = layout.directive
        if line.startswith(BOM):  # where two files were joined
            line = line[1:]
            starts = self.cells.spans[:, 0, row]
            is_first = (starts == self.cells.rows[row]) & (starts < self.cells.spans[:, 1, row])
            starts[is_first] += len(BOM.encode())
        if directive and line.startswith(directive):
            columns = directive_columns(line, directive)
        elif layout.headed and not directive and self._is_header(cells := split_line(line, layout.splitter)):
            missing = layout.columns[len(cells) :]
            columns = tuple(cells) if any(missing) else (*cells, *missing)
        else:
            return line.startswith("#")
        if list(map(column_names.plain, columns)) != list(map(column_names.plain, layout.columns)):
            self.new_columns = columns
        return True

    def _is_header(self, cells: list[str]) -> bool:
        names, old = set(map(column_names.plain, cells)), set(map(column_names.plain, self.layout.columns))
        if names - {""} == old - {""}:
            return True
        keys = {column_names.plain(self.layout.columns[field.columns[0]]) for field in self.plan.key_fields}
        return keys <= names and len(names & old - {""}) > 1 and not any(map(guess.is_value, cells))

    def _judge_misfit(self, row: int, shape: int) -> None:
        line, described = self._line(row), self.layout.format
        if not line.strip(" \t\0\x1a" + BOM) or self._is_comment_or_footer(line):
            self._not_records += 1
            return
        if described.notation.drop_notice and (notice := re.fullmatch(described.notation.drop_notice, line)):
            self.report.caveats[caveats.CAPTURE_DROPS] += int(notice[1])
        if reason := self._other_kind_of_line(line):
            self.report.skipped[reason] += 1
            return
        if isinstance(described, Log):
            fault: str | None = f"does not fit the {described.name} format"
        elif self.layout.nested:
            fault = self._fault_of_json(row)
        elif shape == BROKEN:
            fault = "has a quote that is never closed"
        else:
            fault = self._fault_of_width(row, shape, line)
        if fault is None:
            self.kept[row] = True
            return
        self.report.skipped[BAD_ROW] += 1
        if len(self.bad) < EXAMPLES_KEPT:
            self.bad.append((int(self.cells.rows[row]), f"{line[:80]!r} {fault}"))

    def _other_kind_of_line(self, line: str) -> str | None:
        """Give the reason to skip a line that is not a bad row, such as another program's in a syslog."""
        described, is_shared = self.layout.format, bool(self.layout.envelopes)
        if isinstance(described, Log):
            reason = described.other_lines or ("not a request" if is_shared else None)
            return reason if reason and not re.search(described.signature, line[:SEARCHED_BYTES]) else None
        if self.layout.is_pairs:
            return "no key=value pairs"
        return "not JSON" if is_shared and self.layout.nested and not line.startswith("{") else None

    def _fault_of_json(self, row: int) -> str:
        raw = self._raw_line(row)
        if decode(raw).encode() != raw:
            return f"is not one JSON object in UTF-8; {option('encoding')} names another encoding"
        depths = np.cumsum([1 if mark in b"[{" else -1 for mark in re.findall(rb"[][{}]", raw)])
        if depths.max(initial=0) > MAX_DEPTH:
            return f"is nested deeper than the limit of {MAX_DEPTH} levels"
        return "is not one JSON object"

    def _is_comment_or_footer(self, line: str) -> bool:
        described, splitter = self.layout.format, self.layout.splitter
        if isinstance(described, Log):
            return bool(re.fullmatch(described.headings, line))
        if not isinstance(splitter, Delimited):
            return False
        if line.startswith("#"):
            return True
        if not described.footer:
            return False
        return bool(re.fullmatch(described.footer, ",".join(split_line(line, splitter)).rstrip(",")))

    def _fault_of_width(self, row: int, count: int, line: str) -> str | None:
        """Describe a row with the wrong number of cells, or return None if its wanted cells are usable."""
        layout, width = self.layout, self.layout.width
        assert isinstance(layout.splitter, Delimited)
        fault = f"has {count} cell(s), not {width}"
        if count < width:
            # The row may have been cut off, and its last cell with it.
            keys = max(column for field in self.plan.key_fields for column in field.columns)
            allows_short_rows = isinstance(layout.format, Table) and layout.format.allows_short_rows
            if keys >= count - 1 or not allows_short_rows or layout.splitter.separator == " ":
                return fault
            if self.wanted[-1] >= count - 1:
                warning = "some rows are shorter than the header: their missing sizes count as 0"
                self.report.warnings[:] = [warning]
            return None
        if layout.notation.has_layers and layout.splitter.separator == ",":
            from sketchcs.adapters.text.multivalued import first_values

            spans = first_values(self._raw_line(row), layout.columns, self.wanted)
            if spans is None:
                return f"{fault}; export with -E occurrence=f or -E quote=d"
            self.cells.spans[: len(spans), :, row] = np.array(spans) + int(self.cells.rows[row])
            return None
        if column_names.plain(layout.columns[-1]) in _FREE_TEXT and self.wanted[-1] < width - 1:
            return None
        return fault if any(split_line(line, layout.splitter)[width:]) else None


@lru_cache(maxsize=16)
def _prefixes(names: tuple[str, ...]) -> tuple[Array, Array]:
    encoded = [name.replace("\n", " ").encode() for name in names]
    initials = np.zeros(256, np.uint8)
    for name in encoded:
        initials[[name[0], name[0] ^ LOWER_CASE] if name[:1].isalpha() else [name[0]]] = True
    return np.array(list(b"\n".join(encoded) + b"\n"), np.uint8), initials
