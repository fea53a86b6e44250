"""Recognises a text format from the head of its input."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sketchcs.adapters.batch import Options
from sketchcs.adapters.text import column_names, guess, tables
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Envelope, Log, Table
from sketchcs.adapters.text.formats import ENVELOPES, LOGS, OTHER_LAYOUTS, TABLES
from sketchcs.adapters.text.layout import SAMPLE_ROWS, SEARCHED_BYTES, Field, Layout, split_line
from sketchcs.adapters.text.named_fields import (
    Survey,
    json_layout,
    json_objects,
    objects_layout,
    pairs_layout,
)
from sketchcs.adapters.text.stream import Chunk, decode
from sketchcs.adapters.text.template import Templates
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

_FIRST_LINES = 50  # searched for a signature; the whole head is searched before giving up
_MOST_ENVELOPES = 4
_CONTROL_BYTES = bytes([*range(8), *range(14, 27), *range(28, 32)])
_HEADER = r"[^=\d{ ][^=\d]*[,;|\t][^=\d]*"  # every log's line has a number
# Common first lines that are in no envelope. Matching them saves compiling the envelopes' signatures.
_BARE_START = re.compile(r"\d{1,3}(\.\d{1,3}){3}[ ,]|[\w.]+(,[\w.]+)+$")
_LOG_START = re.compile(r'\d\d:\d\d:\d\d.* \S*[\[\]:="]')  # a time and then log text, unlike a table's cell


class _Head:
    def __init__(self, text: bytes) -> None:
        self.text, self.raw_lines = text, text.splitlines(keepends=True)
        self.lines = [decode(line).rstrip("\r\n") for line in self.raw_lines[:SAMPLE_ROWS]]
        self.filled = [line[:SEARCHED_BYTES] for line in self.lines if line.strip()][:_FIRST_LINES]


def refuse_binary(head: bytes) -> None:
    if len(head) - len(head.translate(None, _CONTROL_BYTES)) > max(2, len(head) // 20):
        raise SketchError(f"it is neither a capture nor text; if it is text, name its {option('encoding')}")


def unknown_log(line: str) -> str:
    return (
        f"its lines, such as {line[:200]!r}, are in no known format. Give the server's format string with "
        f"{option('log_format')}, take a key from each line with {option('regex')}, "
        f"or count whole lines with {option('format', 'list')}"
    )


def detect(text: bytes, options: Options) -> Layout:
    """`text` is whole lines. Known formats come first, and a table is guessed only if none fits."""
    if options.regex is not None:
        return _regex_layout(text, options.regex)
    if not text.strip():
        raise SketchError("it is empty")
    head, chosen = _Head(text), options.format
    if chosen == "list":
        return tables.list_layout(head.raw_lines, head.lines, options)
    if options.log_format is not None:
        from sketchcs.adapters.text.log_format import describe_log

        return _custom_layout(head, describe_log(options.log_format), options)
    logs = [log for log in LOGS if chosen in (None, log.name)]
    if layout := _directive_layout(head, chosen) or _unwrapped_layout(head, logs, options):
        return layout
    if chosen and logs and not any(_tables_called(chosen)):
        return _log_layout(head, _find_log(head.raw_lines, logs) or logs[-1])
    layout = json_layout(text, head.lines, options) or _fixed_layout(head, chosen)
    return layout or _log_or_table(head, logs, options)


def _log_or_table(head: _Head, logs: list[Log], options: Options) -> Layout:
    first = head.filled[0] if head.filled else ""
    is_header = re.fullmatch(_HEADER, first)
    table = tables.table_layout(head.raw_lines, head.lines, options) if is_header else None
    if table and table.headed and not table.guessed:
        return table
    log = _early_log(head, logs)
    if log and (re.search(log.signature, first) or re.fullmatch(log.headings, first)):
        return _log_layout(head, log)
    lines = "\n".join(head.filled)
    for hint, start, what in () if options.key or options.fields else OTHER_LAYOUTS:
        found = re.search(start, lines, re.MULTILINE) if hint in lines else None
        if found and not any(re.fullmatch(known.headings, found[0]) for known in logs):
            raise SketchError(f"it is {what}")
    pairs = None if log else pairs_layout(head.text, head.lines, options)
    if pairs and "=" in first:
        return pairs
    table = table or tables.table_layout(head.raw_lines, head.lines, options)
    if table and table.headed and not table.guessed:  # even if its cells quote log lines
        return table
    may_guess = not (options.format or options.key or options.fields)
    if table and may_guess and guess.mostly(_LOG_START.search, table.sample(Field("", (0,)))[:_FIRST_LINES]):
        table = None
    if log := log or (None if table or pairs else _find_log(head.raw_lines, logs)):
        return _log_layout(head, log)
    if not (table or pairs or options.format) and guess.mostly(guess.is_log_line, head.filled):
        raise SketchError(unknown_log(head.filled[0].strip()))
    return pairs or table or tables.list_layout(head.raw_lines, head.lines, options)


def _custom_layout(head: _Head, log: Log, options: Options) -> Layout:
    if _find_log(head.raw_lines[:_FIRST_LINES], [log]):
        return _log_layout(head, log)
    return _unwrapped_layout(head, [log], options) or _log_layout(head, log)


def _unwrapped_layout(head: _Head, logs: list[Log], options: Options, depth: int = 0) -> Layout | None:
    """Take off envelopes, and return the innermost known format. With None, lines are read whole."""
    if options.format in ("csv", "tsv") or depth == _MOST_ENVELOPES:
        return None
    for envelope in ENVELOPES:
        if not _is_in(envelope, head, depth):
            continue
        own = _own_fields(envelope, head.filled)
        if tables.asked_names(options) & set(map(column_names.plain, own)):
            continue  # whoever counts by one of these means to read the envelope as a table
        from sketchcs.adapters.text.envelopes import Unwrapper

        outer = envelope._replace(others=own) if envelope.syntax == "json" else envelope
        layers = (outer, envelope.inner) if envelope.inner else (outer,)
        inside = _Head(Unwrapper(layers).unwrap(Chunk.of(head.text)).text())
        deeper = _unwrapped_layout(inside, logs, options, depth + 1)
        if layout := deeper or _wrappable_layout(inside, logs, options):
            return replace(layout, envelopes=(*layers, *layout.envelopes))
        is_guided = options.format or options.key or options.log_format
        if envelope.keeps_line_ends and inside.filled and not is_guided:
            raise SketchError(unknown_log(inside.filled[0]))
    return None


def _is_in(envelope: Envelope, head: _Head, depth: int) -> bool:
    if envelope.syntax == "csv":
        return not depth and guess.mostly(re.compile(envelope.signature).match, head.filled[:1])
    if head.filled and _BARE_START.match(head.filled[0]):
        return False
    return guess.mostly(re.compile(envelope.signature).match, head.filled)


def _own_fields(envelope: Envelope, lines: list[str]) -> tuple[str, ...]:
    if envelope.syntax == "csv":
        return tuple(split_line(lines[0], Delimited(",")))
    if envelope.syntax == "template":
        return ()
    return tuple(Survey(json_objects(lines, share=0)).paths)


def _wrappable_layout(head: _Head, logs: list[Log], options: Options) -> Layout | None:
    """Recognise a format that can be inside an envelope, which is one whose lines each stand alone."""
    logs = [log for log in logs if log.may_be_wrapped]
    if log := _early_log(head, logs):
        return _log_layout(head, log)
    if options.log_format is None:
        chosen = options.format
        is_json = chosen is None or chosen == "jsonl" or any(_tables_called(chosen))
        objects = json_objects(head.lines) if is_json else []
        layout = (
            (objects_layout(head.text, objects, options) if objects else None)
            or _fixed_layout(head, chosen)
            or pairs_layout(head.text, head.lines, options)
        )
        if layout and layout.columns:
            return layout
    log = _find_log(head.raw_lines, logs)
    return _log_layout(head, log) if log else None


def _regex_layout(head: bytes, pattern: str) -> Layout:
    from sketchcs.adapters.text.regex_lines import Regex

    splitter = Regex(pattern)
    log = Log("regex", signature="(?!)", templates=(), unit="count")
    key = "key" if "key" in splitter.columns else splitter.columns[0]
    if key != "key" and column_names.candidates("dst", splitter.columns):
        key = "dstip"
    return Layout(log.name, splitter, splitter.columns, Chunk.of(head), log, default_key=key)


def _early_log(head: _Head, logs: list[Log]) -> Log | None:
    log = _find_log(head.raw_lines[:_FIRST_LINES], logs)
    return _find_log(head.raw_lines, logs) if log and log.is_minor else log


def _find_log(raw_lines: list[bytes], logs: list[Log]) -> Log | None:
    """Return the format that most lines follow. In a tie, the first wins."""
    if not re.search(b"[ ,]", b"".join(raw_lines)):  # spares a plain list the search
        return None
    text = "".join(decode(line[:SEARCHED_BYTES]).rstrip("\r\n") + "\n" for line in raw_lines)
    hits: dict[Log, int] = {}
    for log in logs:
        if count := len(re.findall(log.signature, text, re.MULTILINE)) if log.hint in text else 0:
            hits[log] = count
        if count >= len(raw_lines) and not log.is_minor:
            break
    return max(hits, key=lambda log: (not log.is_minor, hits[log]), default=None)


def _log_layout(head: _Head, log: Log) -> Layout:
    splitter = Templates(log.templates, log.folded, log.shortcuts)
    notes = (log.note,) if log.note else ()
    return Layout(log.name, splitter, splitter.columns, Chunk.of(head.text), log, notes=notes)


def _tables_called(chosen: str | None) -> Iterator[Table]:
    return (table for table in TABLES if chosen in (None, table.name))


def _directive_layout(head: _Head, chosen: str | None) -> Layout | None:
    """Recognise a log that names its columns in a comment, as Zeek and W3C logs do."""
    for table in _tables_called(chosen):
        for number, line in enumerate(head.lines[: tables.MOST_TITLE_LINES]):
            if not table.directive or not line.startswith(table.directive):
                continue
            columns = directive_columns(line, table.directive)
            rows = [row for row in head.lines[number:] if row.strip() and not row.startswith("#")]
            separator = line[len(table.directive) :][:1]
            if separator not in ("\t", ",", ";", "|"):
                separator = "\t" if guess.mostly(lambda row: "\t" in row, rows) else " "
            unquoted = Delimited(separator, quoted=False)
            fits = not rows or any(len(split_line(row, unquoted)) == len(columns) for row in rows[:20])
            has_quotes = separator == " " and any(re.search(r' "[^"]* [^"]*"( |$)', row) for row in rows)
            splitter = unquoted if fits and not has_quotes else Delimited(separator)
            preamble = sum(map(len, head.raw_lines[: number + 1]))
            body = Chunk.of(head.text[preamble:])
            layout = Layout(table.name, splitter, columns, body, table, preamble, headed=True)
            return replace(layout, directive=table.directive, guessed=not rows)
    return None


def directive_columns(line: str, directive: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,;|]+", line.removeprefix(directive)))


def _fixed_layout(head: _Head, chosen: str | None) -> Layout | None:
    """Recognise a table that has no header, but a standard set of columns."""
    first = next((line for line in head.lines if line.strip()), "")
    for table in _tables_called(chosen):
        if table.columns and table.signature and table.hint in first and re.match(table.signature, first):
            splitter, names = Delimited(" ", quoted=False), table.columns.split()
            columns = (*names, *map(str, range(len(names) + 1, len(first.split()) + 1)))
            return Layout(table.name, splitter, columns, Chunk.of(head.text), table, headed=True)
    return None
