"""Recognises a text format from the head of its input."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sketchcs.adapters.batch import Options
from sketchcs.adapters.text import column_names, guess, tables
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.formats import JSONL, LOGS, TABLES, Log, Table
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.layout import SAMPLE_ROWS, Layout, split_line
from sketchcs.adapters.text.stream import Chunk, decode
from sketchcs.adapters.text.template import Regex, Templates
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

_JSON_LINES = 200
_FIRST_LINES = 50  # searched for a signature; the whole head is searched before giving up
_SEARCHED_BYTES = 4096  # of each line
_MOST_PATHS = 2000
_BINARY = {
    b"PK\x03\x04": "a zip archive or a spreadsheet: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel file: save it as CSV",
    b"PAR1": "a Parquet file: convert it to CSV, or pass its columns to KeyedSketch.update",
    b"\x0c\xa5\x01\x00": "an nfcapd file: convert it with nfdump -r FILE -o csv",
}
_CONTROL_BYTES = bytes([*range(8), *range(14, 27), *range(28, 32)])
_LOG_LIKE = re.compile(r"\d\d:\d\d:\d\d|(^|[\s=\[(])\d{1,3}(\.\d{1,3}){3}(?![\d.])")


def refuse_binary(head: bytes) -> None:
    for magic, advice in _BINARY.items():
        if head.startswith(magic) and b"\0" in head:
            raise SketchError(f"it is {advice}")
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise SketchError("it is a tar archive: unpack it, and name the folder")
    if len(head) - len(head.translate(None, _CONTROL_BYTES)) > max(2, len(head) // 20):
        raise SketchError(f"it is neither a capture nor text; if it is text, name its {option('encoding')}")


def detect(head: bytes, options: Options) -> Layout:
    """`head` is whole lines."""
    if options.regex is not None:
        return _regex_layout(head, options.regex)
    if not head.strip():
        raise SketchError("it is empty")
    raw_lines = head.splitlines(keepends=True)
    lines = [decode(line).rstrip("\r\n") for line in raw_lines[:SAMPLE_ROWS]]
    chosen = options.format
    logs = [log for log in LOGS if chosen in (None, log.name)]
    if chosen and logs:
        return _log_layout(head, _find_log(raw_lines, logs) or logs[-1])
    if chosen == "list":
        return tables.list_layout(raw_lines, lines, options)
    layout = (
        _directive_layout(raw_lines, lines, chosen)
        or _json_layout(head, lines, chosen)
        or _fixed_layout(head, lines, chosen)
    )
    if layout:
        return layout
    table = tables.table_layout(raw_lines, lines, options)
    if table and table.headed and not table.guessed:  # though its cells may quote log lines
        return table
    if log := _find_log(raw_lines[:_FIRST_LINES], logs) or (not table and _find_log(raw_lines, logs)):
        return _log_layout(head, log)
    filled = [line.strip() for line in lines if line.strip()]
    if not table and not chosen and guess.mostly(_is_log_like, filled):
        raise SketchError(
            f"its lines, such as {filled[0][:100]!r}, are in no known format. Take a key from each with "
            f"{option('regex')}, or count whole lines with {option('format', 'list')}"
        )
    return table or tables.list_layout(raw_lines, lines, options)


def _is_log_like(line: str) -> bool:
    return len(line.split()) > 1 and not guess.is_address(line) and bool(_LOG_LIKE.search(line))


def _regex_layout(head: bytes, pattern: str) -> Layout:
    splitter = Regex(pattern)
    log = Log("regex", signature="(?!)", templates=(), unit="count", other_lines="no match")
    key = "key" if "key" in splitter.columns else splitter.columns[0]
    if key != "key" and column_names.candidates("dst", splitter.columns):
        key = "dstip"
    return Layout(log.name, splitter, splitter.columns, Chunk.of(head), log, default_key=key)


def _find_log(raw_lines: list[bytes], logs: list[Log]) -> Log | None:
    """The format that most lines follow; of equals, the first."""
    text = "".join(decode(line[:_SEARCHED_BYTES]).rstrip("\r\n") + "\n" for line in raw_lines)
    hits = [len(re.findall(log.signature, text, re.MULTILINE)) for log in logs]
    return logs[hits.index(max(hits))] if any(hits) else None


def _log_layout(head: bytes, log: Log) -> Layout:
    splitter = Templates(log.templates, log.folded, log.shortcut)
    return Layout(log.name, splitter, splitter.columns, Chunk.of(head), log)


def _tables_called(chosen: str | None) -> Iterator[Table]:
    return (table for table in TABLES if chosen in (None, table.name))


def _directive_layout(raw_lines: list[bytes], lines: list[str], chosen: str | None) -> Layout | None:
    """Zeek and W3C logs name their columns in a comment."""
    for table in _tables_called(chosen):
        for number, line in enumerate(lines[: tables.MOST_TITLE_LINES]):
            if not table.directive or not line.startswith(table.directive):
                continue
            columns = directive_columns(line, table.directive)
            rows = [row for row in lines[number:] if row.strip() and not row.startswith("#")]
            separator = line[len(table.directive) :][:1]
            if separator not in ("\t", ",", ";", "|"):
                separator = "\t" if guess.mostly(lambda row: "\t" in row, rows) else " "
            splitter = Delimited(separator, quoted=False)
            if (rows and not any(len(split_line(row, splitter)) == len(columns) for row in rows[:20])) or (
                separator == " " and any(re.search(r' "[^"]* [^"]*"( |$)', row) for row in rows)
            ):
                splitter = Delimited(separator)
            preamble = sum(map(len, raw_lines[: number + 1]))
            body = Chunk.of(b"".join(raw_lines[number + 1 :]))
            return Layout(
                table.name,
                splitter,
                columns,
                body,
                table,
                preamble,
                headed=True,
                directive=table.directive,
                guessed=not rows,
            )
    return None


def directive_columns(line: str, directive: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;|]+", line.removeprefix(directive)))


def _fixed_layout(head: bytes, lines: list[str], chosen: str | None) -> Layout | None:
    """A table without a header whose columns are standard."""
    first = [line for line in lines if line.strip()][:2]
    for table in _tables_called(chosen):
        if table.columns and table.signature and first and re.match(table.signature, first[0]):
            splitter = Delimited(" ", quoted=False)
            return Layout(
                table.name, splitter, tuple(table.columns.split()), Chunk.of(head), table, headed=True
            )
    return None


def _json_layout(head: bytes, lines: list[str], chosen: str | None) -> Layout | None:
    if chosen in ("csv", "tsv"):
        return None
    filled = [line.strip() for line in lines if line.strip()][:_JSON_LINES]
    objects = [parsed for line in filled if line.startswith("{") and (parsed := _parse_object(line))]
    if chosen != "jsonl" and (not objects or 4 * len(objects) < len(filled)):
        if re.match(r'\[\s*\{\s*"|\{\s*"', "".join(filled[:3])):
            raise SketchError("it is JSON, but not one object a line. Convert it with jq -c '.[]' or jq -c .")
        return None
    if filled and filled[0] == "[":
        raise SketchError("it is a JSON array, not one object a line. Convert it with jq -c '.[]'")
    paths = dict.fromkeys(path for parsed in objects for path in _paths(parsed, ""))
    columns = tuple(sorted(paths, key=lambda path: path.count("."))[:_MOST_PATHS])
    table = tables.table_for(columns, chosen) or JSONL
    layout = Layout(table.name, JsonLines(columns), columns, Chunk.of(head), table)
    return replace(layout, name="jsonl", format=JSONL) if table.name == "tshark" else layout


def _parse_object(line: str) -> Any:
    try:
        return json.loads(line, strict=False)
    except (ValueError, RecursionError):
        return None


def _paths(value: Any, path: str, depth: int = 0) -> Iterator[str]:
    if depth > 32:
        return
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _paths(inner, f"{path}.{name}" if depth else name, depth + 1)
    elif isinstance(value, list) and value:
        yield from _paths(value[0], path, depth + 1)
    else:
        yield path
