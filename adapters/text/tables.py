"""Recognises delimited tables and plain lists: the separator, the header, or what stands in for one."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sketchcs.adapters.batch import Options
from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Table
from sketchcs.adapters.text.formats import CSV, TABLES, TSHARK
from sketchcs.adapters.text.layout import Field, Layout, split_line
from sketchcs.adapters.text.stream import Chunk
from sketchcs.base.options import option

MOST_TITLE_LINES = 50
SEPARATORS = "\t;|, "  # of equally good ones, the first wins
_JUDGED_RECORDS = 200
_FRAME_SIZES = range(14, 262145)
_NO_TABLE, _LIKELY, _KNOWN_NAMES = range(3)  # the evidence for a separator
_LIST_HEADERS = {"key", "index", "id"}


def table_for(columns: Sequence[str], chosen: str | None, syntax: str = "delimited") -> Table | None:
    joined = ",".join(name.lower() for name in columns)

    def is_marked(table: Table) -> bool:
        if table.marker:
            return bool(re.search(table.marker, joined))
        has_all = (name.lower() in joined and column_names.ending_in(name, columns) for name in table.needs)
        return bool(table.needs) and all(has_all)

    possible = [table for table in TABLES if syntax in table.syntaxes]
    named = next((table for table in possible if table.name == chosen), None)
    return named or next(filter(is_marked, possible), None)


def _has_layers(columns: Sequence[str]) -> bool:
    return (table_for(columns, None) or CSV).notation.has_layers


def table_layout(raw_lines: list[bytes], lines: list[str], options: Options) -> Layout | None:
    """Recognise a delimited table. Return None if the lines have no common separator."""
    separators = "\t" if options.format == "tsv" else SEPARATORS
    start = 0
    if declared := re.fullmatch(r'"?sep=([\t -~])"?[,;\t ]*', lines[0], re.IGNORECASE):
        separators, start = declared[1], 1
    records = _records(lines, start)
    if not records or _names_address(records[0][2], options):
        return None
    asked = asked_names(options)
    readings = [
        _Reading(Delimited(separator), records, asked, bool(options.fields)) for separator in separators
    ]
    best = max(readings, key=lambda reading: reading.merit)
    if best.merit.evidence == _NO_TABLE:
        return None
    first = records[best.first_row][0] if best.header is None else records[best.header][1]
    body = Chunk.of(b"".join(raw_lines[first:]))
    cells = [cell for row in best.rows[best.first_row :] for cell in row]
    mark = guess.decimal_mark(cells)
    titles = records[: best.first_row if best.header is None else best.header]
    layout = Layout(
        "csv",
        best.splitter,
        tuple(str(number + 1) for number in range(best.width)),
        body,
        preamble=sum(map(len, raw_lines[:first])),
        guessed=best.merit.evidence == _LIKELY,
        decimal_mark=mark,
        notes=_title_notes([text for _, _, text in titles]),
    )
    if best.header is None:
        if not any(map(guess.is_value, best.rows[best.first_row])):
            note = (
                "found no header, and counted the first row too; "
                f"naming a column with {option('key')} reads it as a header"
            )
            layout = replace(layout, notes=(*layout.notes, note))
        return _name_by_content(layout, options)
    columns = best.rows[best.header]
    has_trailing_separators = not any(any(row[len(columns) :]) for row in best.rows[best.header :])
    if has_trailing_separators and not _has_layers(columns):
        columns = columns + [""] * (best.width - len(columns))
    return as_known_table(replace(layout, columns=tuple(columns), headed=True), options.format)


def as_known_table(layout: Layout, chosen: str | None) -> Layout:
    table = table_for(layout.columns, chosen) or CSV
    layout = replace(layout, name=table.name, format=table)
    if not table.notation.has_layers:
        return layout
    assert isinstance(layout.splitter, Delimited)
    return replace(
        layout,
        splitter=replace(layout.splitter, padded=layout.splitter.separator != " "),
        blank_is_record=not any(
            name.lower().startswith(table.notation.frame_columns) for name in layout.columns
        ),
    )


def _title_notes(titles: list[str]) -> tuple[str, ...]:
    if not (titles := [title for title in titles if not title.startswith("#")]):
        return ()
    return (f"left out {len(titles)} line(s) above the first row, starting with {titles[0][:60]!r}",)


def asked_names(options: Options) -> set[str]:
    spellings = [options.key or "", options.weight or "", *options.roles.values()]
    spellings += re.split(r"[,+|]|\[\d+\]", ",".join(spellings))
    return {column_names.plain(name) for name in spellings if not name.strip().isdigit()} - {""}


def _names_address(line: str, options: Options) -> bool:
    """Whether the line is the header of a single column of addresses, whose cells may hold commas."""
    if options.format in ("csv", "tsv") or re.search("[,;|\t]", line):
        return False
    return bool(re.fullmatch(r'"?ip(v6)?\.(src|dst)"?', line.strip()))


def _records(lines: list[str], start: int) -> list[tuple[int, int, str]]:
    """The first line, the line after the last, and the text of each record that is not blank."""
    records: list[tuple[int, int, str]] = []
    while start < len(lines) and len(records) < _JUDGED_RECORDS:
        stop = start + 1
        if lines[start].count('"') % 2 and re.search(r'(^|[,;|\t ])"([^"]|"")*$', lines[start][-4096:]):
            closing = (at for at in range(stop, len(lines)) if lines[at].count('"') % 2)
            last = next(closing, start)
            if re.match(r'([^"]|"")*"($|[,;|\t ])', lines[last][:4096]):
                stop = last + 1
        text = " ".join(lines[start:stop])
        if text.strip(',;|\t "'):
            records.append((start, stop, text))
        start = stop
    return records


def _is_indexed(row: list[str]) -> bool:
    """Whether the row is pandas' header for one column of addresses, after unnamed row numbers."""
    roles = ("dst", "src", "client")
    return len(row) == 2 and not row[0] and any(column_names.candidates(role, row) for role in roles)


class _Merit(NamedTuple):
    evidence: int
    tie_break: float


class _Reading:
    """The records as one separator splits them."""

    def __init__(
        self, splitter: Delimited, records: list[tuple[int, int, str]], asked: set[str], has_roles: bool
    ) -> None:
        self.splitter, self._asked = splitter, asked
        self._has_roles = has_roles  # whoever names columns knows that it is a table
        self.rows = rows = [split_line(text, splitter) for _, _, text in records]
        comments = next((at for at, row in enumerate(rows) if not row[0].startswith("#")), 0)
        widths = Counter(len(row) for row in rows[comments:] if len(row) > 1)
        self.width = max(widths, key=lambda width: (widths[width], width), default=1)
        top = rows[: MOST_TITLE_LINES + 1]
        data = next((at for at, row in enumerate(top) if self._is_data(row)), None)
        self.header = self._find_header(top[:data], has_data=data is not None)
        if self.header is not None:
            self.first_row = self.header + 1
        else:
            self.first_row = next((at for at, row in enumerate(top) if len(row) > 1 and at >= comments), 0)
        self.merit = self._merit()

    def _known(self, row: list[str]) -> int:
        names = {column_names.plain(cell) for cell in row if len(cell) < 100}
        return len(names & column_names.KNOWN) + 2 * len(names & self._asked) + bool(table_for(row, None))

    def _is_data(self, row: list[str]) -> bool:
        values = sum(map(guess.is_value, row))
        is_full = len(row) >= self.width or sum(map(guess.is_address, row)) > 1
        if len(row) > 2 and not any(row[2:]) and not any(map(guess.is_address, row)):
            return False  # "Exported,2024-01-31,,,," is a title that a spreadsheet has padded
        return is_full and values > 0 and not (len(row) > 2 and self._known(row) > values + 1)

    def _find_header(self, above_data: list[list[str]], has_data: bool) -> int | None:
        named = [at for at, row in enumerate(above_data) if sum(map(bool, row)) > 1 or _is_indexed(row)]
        if not has_data:  # all text: only the first full row can be a header
            named = [at for at in named if len(above_data[at]) >= self.width][:1]
        best = max(named, key=lambda at: (self._known(above_data[at]), at), default=None)
        if best is None:
            return None
        is_full = len(above_data[best]) == self.width and not above_data[best][0].startswith("#")
        names_needed = 1 if is_full else 2
        return best if self._known(above_data[best]) >= names_needed or (has_data and is_full) else None

    def _merit(self) -> _Merit:
        rows = self.rows[self.first_row :]
        header = [] if self.header is None else self.rows[self.header]
        split_share = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        regular_share = sum(len(row) == (len(header) or self.width) for row in rows) / max(len(rows), 1)
        # Sentences have spaces too, so a space needs more evidence than another separator.
        is_spaced = self.splitter.separator == " "
        names_needed, fitting_share = (2, regular_share) if is_spaced else (1, split_share)
        if self._known(header) >= names_needed and (not rows or fitting_share > 0.5):
            return _Merit(_KNOWN_NAMES, self._known(header) + regular_share)
        if is_spaced:
            is_likely = regular_share == 1 and (self._has_roles or self._is_small_table_of_values(rows))
            return _Merit(_LIKELY if is_likely else _NO_TABLE, 0.0)
        splits_most_lines = split_share >= 0.8 and 2 * len(rows) >= self.first_row and self.width > 1
        has_values = guess.mostly(lambda row: any(map(guess.is_value, row)), rows)
        is_likely = splits_most_lines and (regular_share >= 0.9 or has_values)
        return _Merit(_LIKELY if is_likely else _NO_TABLE, regular_share)

    def _is_small_table_of_values(self, rows: list[list[str]]) -> bool:
        has_values = all(guess.is_whole(row[-1]) or all(map(guess.is_value, row)) for row in rows)
        has_addresses = all(any(map(guess.is_address, row)) for row in rows)
        is_small = self.width == 2 or (2 < self.width <= 6 and has_addresses)
        return has_values and is_small and self.first_row <= 1


def _name_by_content(layout: Layout, options: Options) -> Layout:
    """Name the columns of a table without a header, where their content leaves one likely reading."""
    if options.roles.keys() & {"src", "dst", "count", "bytes"}:
        return layout
    width = len(layout.columns)
    samples = [layout.sample(Field("", (column,))) for column in range(min(width, 64))]
    addresses = [at for at, cells in enumerate(samples) if guess.mostly(guess.is_address, cells)]
    if len(addresses) > 1:
        return _name_as_tshark(layout, samples, addresses, options)
    if width != 2 or not guess.mostly(guess.is_whole, samples[1]):
        return layout
    keys, counts = samples
    if options.key not in (None, "1", "key"):
        return layout
    layout = replace(layout, columns=("key", "count"))
    if options.weight:
        return layout
    if addresses and len(set(keys)) < len(keys) and _are_frame_sizes(counts):
        ambiguity = (
            "it has no header, and the number after each address may be a count, a size or a port. "
            f"Add the numbers up with {option('weight', '2')}, "
            f"or count the rows with {option('weight', 'rows')}"
        )
        return replace(layout, ambiguity=ambiguity)
    note = (
        "no header: read each line as a key and its count; "
        f"see {option('weight', 'rows')} and {option('format', 'list')}"
    )
    return replace(layout, notes=(*layout.notes, note))


def _are_frame_sizes(cells: list[str]) -> bool:
    sizes = [re.sub(r"\D", "", cell) for cell in cells if guess.is_whole(cell) and cell[0] != "-"]
    are_plausible = all(len(size) < 7 and int(size) in _FRAME_SIZES for size in sizes)
    return are_plausible and 10 * len(sizes) > 9 * len(cells)


def _name_as_tshark(
    layout: Layout, samples: list[list[str]], addresses: list[int], options: Options
) -> Layout:
    families = [
        "ipv6" if all(":" in cell and "." not in cell for cell in samples[at]) else "ip" for at in addresses
    ]
    if len(addresses) == 2:
        if families[0] != families[1] and not _share_rows(layout, addresses):
            return layout
        families = ["ip", "ip"]
    elif sorted(families) != ["ip", "ip", "ipv6", "ipv6"]:
        return layout
    names = list(layout.columns)
    for order, (at, family) in enumerate(zip(addresses, families, strict=True)):
        names[at] = f"{family}.{'dst' if family in families[:order] else 'src'}"
    numbers = [at for at in range(addresses[0], len(samples)) if guess.mostly(guess.is_whole, samples[at])]
    if len(numbers) == 1 and _are_frame_sizes(samples[numbers[0]]):
        names[numbers[0]] = "frame.len"
    looks_like_time = re.compile(r"\d[.:]\d").search
    if times := [at for at in range(addresses[0]) if guess.mostly(looks_like_time, samples[at])]:
        names[times[0]] = "time"
    reading = ", ".join(f"{at + 1} as {name}" for at, name in enumerate(names) if not name.isdigit())
    note = f"no header: read column {reading}; {option('key')} and {option('weight')} take column numbers"
    notes = layout.notes if options.key else (*layout.notes, note)
    return as_known_table(replace(layout, columns=tuple(names), notes=notes), TSHARK.name)


def _share_rows(layout: Layout, columns: list[int]) -> bool:
    """Whether two columns are filled together, as ip.dst and ipv6.dst are not."""
    either = layout.sample(Field("", tuple(columns)))
    return either == layout.sample(Field("", (columns[0],)))


def list_layout(raw_lines: list[bytes], lines: list[str], options: Options) -> Layout:
    """Read one key a line. The first line is a header only if it cannot be a key like the others."""
    filled = [(number, line.strip()) for number, line in enumerate(lines) if line.strip()]
    quoted = guess.mostly(re.compile(r'".*"').fullmatch, [line for _, line in filled[-_JUDGED_RECORDS:]])
    cells = [line.strip('"') if quoted else line for _, line in filled]
    of_addresses = guess.mostly(guess.is_address, cells[1:] or cells)
    name = column_names.plain(cells[0]) if cells else ""
    headed = bool(name) and (
        name in asked_names(options) - {"key"}
        or (of_addresses and name in column_names.KNOWN | {"address", "addr"})
        or (name in _LIST_HEADERS and len(cells) > 1 and all(map(guess.is_whole, cells[1:])))
        or _names_address(cells[0], options)
    )
    first = filled[0][0] + 1 if headed else 0
    layout = Layout(
        "list",
        Delimited("\n", quoted),
        (cells[0] if headed else "key",),
        Chunk.of(b"".join(raw_lines[first:])),
        preamble=sum(map(len, raw_lines[:first])),
        headed=headed and of_addresses,
        guessed=True,
        blank_is_record=of_addresses,
        default_key="1",
    )
    table = table_for(layout.columns, None)
    return replace(layout, name=table.name, format=table) if table and table.notation.has_layers else layout
