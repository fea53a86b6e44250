"""Recognises lines that name their own fields: JSON objects, and key=value pairs."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from sketchcs.adapters.batch import Options
from sketchcs.adapters.text import column_names, tables
from sketchcs.adapters.text.formats import JSONL, KEY_VALUE, TABLES
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.layout import SEARCHED_BYTES, Layout
from sketchcs.adapters.text.stream import Chunk, decode
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

_JUDGED_LINES = 200
_MOST_PATHS = 2000
_FEWEST_PAIRS = 3
_JUDGED_ELEMENTS = 8


def json_layout(head: bytes, lines: list[str], options: Options) -> Layout | None:
    if (chosen := options.format) in ("csv", "tsv"):
        return None
    filled, objects = [line.strip() for line in lines if line.strip()][:3], json_objects(lines)
    if chosen != "jsonl" and not objects:
        if not re.match(r'\[\s*\{\s*"|\{\s*"', "".join(filled)):
            return None
        if filled[0].endswith("}") and decode(head).encode() != head:
            raise SketchError(
                f"it looks like JSON, but is not UTF-8: name its encoding with {option('encoding')}"
            )
        member = re.match(r'\{\s*"(\w+)"\s*:\s*\[', "".join(filled))
        filters = f"'.{member[1]}[]'" if member else "'.[]' or jq -c ."
        raise SketchError(f"it is JSON, but not one object a line. Convert it with jq -c {filters}")
    if filled and filled[0] == "[":
        raise SketchError("it is a JSON array, not one object a line. Convert it with jq -c '.[]'")
    return objects_layout(head, objects or json_objects(lines, share=0), options)


def json_objects(lines: list[str], share: float = 0.25) -> list[Any]:
    """The first lines that are JSON objects, if enough are."""
    filled = [line.strip() for line in lines if line.strip()][:_JUDGED_LINES]
    objects = [parsed for line in filled if line.startswith("{") and (parsed := parse_object(line))]
    return objects if len(objects) >= share * len(filled) else []


def objects_layout(head: bytes, objects: list[Any], options: Options) -> Layout:
    survey = Survey(objects)
    columns = tuple(sorted(survey.paths, key=lambda path: path.count("."))[:_MOST_PATHS])
    table = tables.table_for(columns, options.format, "json") or JSONL
    marks = [columns[at] for name in table.needs[:1] for at in column_names.ending_in(name, columns)]
    parent = marks[0][: -len(table.needs[0])] if marks else ""  # the record may be inside another object
    columns = tuple(dict.fromkeys((*columns, *(parent + name for name in table.fields))))
    layout = Layout(table.name, JsonLines(columns), columns, Chunk.of(head), table)
    for path, (name, depth) in survey.batches.items():
        if _is_batch(path, columns, options):
            from sketchcs.adapters.text.json_arrays import JsonBatches

            layout = replace(
                layout, splitter=JsonBatches(columns, path=path, name=name, depth=depth), batch=path
            )
            del survey.arrays[path]
            break
    return replace(layout, arrays=tuple(survey.arrays.items()), repeated=tuple(survey.repeated))


def _is_batch(path: str, columns: Sequence[str], options: Options) -> bool:
    """Whether an array holds the records, and is not a detail of the record that holds it."""
    inside = [name for name in columns if name.startswith(path + ".")]
    outside = [name for name in columns if not name.startswith(path + ".")]
    is_asked = tables.asked_names(options) & set(map(column_names.plain, inside))
    return _ends_in(inside) > _ends_in(outside) or bool(is_asked and not _ends_in(outside))


def _ends_in(columns: Sequence[str]) -> int:
    source, destination, client = (
        bool(column_names.candidates(role, columns, nested=True)) for role in ("src", "dst", "client")
    )
    return (source or client) + destination


def pairs_layout(head: bytes, lines: list[str], options: Options) -> Layout | None:
    """Recognise lines of key=value pairs, if one pair names an address or a field that was asked for."""
    chosen, of_pairs = options.format, [table for table in (KEY_VALUE, *TABLES) if "pairs" in table.syntaxes]
    named_table = next((table for table in of_pairs if table.name == chosen), None)
    lines = [line[:SEARCHED_BYTES] for line in lines[:_JUDGED_LINES] if line.strip()]
    text = "\n".join(line for line in lines if "=" in line)
    if (chosen and not named_table) or not (text or chosen):
        return None
    from sketchcs.adapters.text.pairs import UNSPACED, Pairs, names_in, separator_of

    is_chosen = named_table is not None
    hinted = (table for table in of_pairs if table.hint and 2 * text.count(table.hint) > text.count("\n"))
    table = named_table if named_table and named_table.hint else next(hinted, None)
    separator = separator_of(text, has_header=bool(table))
    spaced = bool(table) or separator not in UNSPACED
    named = [names_in(line, separator, spaced) for line in text.split("\n")]
    named = [names for names in named if len(names) >= (1 if is_chosen else _FEWEST_PAIRS)]
    columns = tuple(dict.fromkeys(name for names in named for name in names))[:_MOST_PATHS]
    is_asked = tables.asked_names(options) & set(map(column_names.plain, columns))
    has_key = is_asked or _ends_in(columns) or (table and columns)
    if not is_chosen and (4 * len(named) < len(lines) or not has_key):
        return None
    table = table or tables.table_for(columns, chosen, "pairs") or KEY_VALUE
    columns = tuple(dict.fromkeys((*columns, *table.fields)))
    return Layout(table.name, Pairs(columns, separator, spaced), columns, Chunk.of(head), table)


class _Repeating(dict[str, Any]):
    """A JSON object in which some names come more than once."""

    repeated: list[str]


def _object_of(members: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(members)) == len(members):
        return found
    marked = _Repeating(found)
    marked.repeated = [name for name, times in Counter(name for name, _ in members).items() if times > 1]
    return marked


_DECODER = json.JSONDecoder(object_pairs_hook=_object_of, strict=False)


def parse_object(line: str) -> Any:
    try:
        return _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None


class Survey:
    """The paths in some JSON objects, and where they hold more than one value."""

    def __init__(self, objects: Iterable[Any]) -> None:
        self.paths: dict[str, None] = {}
        self.repeated: dict[str, None] = {}
        self.arrays: dict[str, int] = {}  # the greatest length of each
        self.batches: dict[str, tuple[str, int]] = {}  # the name and depth of each outermost array of objects
        for parsed in objects:
            self._visit(parsed, "", "", 0, is_in_array=False)

    def _visit(self, value: Any, path: str, name: str, depth: int, is_in_array: bool) -> None:
        if depth > 32:
            return
        if isinstance(value, dict):
            parent = path + "." if depth else ""
            for member, inner in value.items():
                self._visit(inner, parent + member, member, depth + 1, is_in_array)
            if isinstance(value, _Repeating):
                self.repeated |= dict.fromkeys(parent + member for member in value.repeated)
        elif isinstance(value, list) and value:
            self.arrays[path] = max(self.arrays.get(path, 0), len(value))
            is_outermost = isinstance(value[0], dict) and not is_in_array
            if is_outermost:
                self.batches[path] = name, depth
            for element in value[: _JUDGED_ELEMENTS if is_outermost else 1]:
                self._visit(element, path, name, depth + 1, is_in_array=True)
        else:
            self.paths[path] = None
