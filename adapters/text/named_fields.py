"""Recognises lines that name their own fields: JSON objects, and key=value pairs."""

import json
import re
from collections.abc import Iterator
from typing import Any

from sketchcs.adapters.batch import Options
from sketchcs.adapters.text import column_names, tables
from sketchcs.adapters.text.formats import JSONL, KEY_VALUE
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.layout import SEARCHED_BYTES, Layout
from sketchcs.adapters.text.pairs import Pairs, names_in
from sketchcs.adapters.text.stream import Chunk, decode
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option

_JUDGED_LINES = 200
_MOST_PATHS = 2000
_FEWEST_PAIRS = 3


def json_layout(head: bytes, lines: list[str], chosen: str | None) -> Layout | None:
    if chosen in ("csv", "tsv"):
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
    return objects_layout(head, objects or json_objects(lines, share=0), chosen)


def json_objects(lines: list[str], share: float = 0.25) -> list[Any]:
    """The first lines that are JSON objects, if enough are."""
    filled = [line.strip() for line in lines if line.strip()][:_JUDGED_LINES]
    objects = [parsed for line in filled if line.startswith("{") and (parsed := parse_object(line))]
    return objects if len(objects) >= share * len(filled) else []


def objects_layout(head: bytes, objects: list[Any], chosen: str | None) -> Layout:
    paths = dict.fromkeys(path for parsed in objects for path in paths_in(parsed))
    columns = tuple(sorted(paths, key=lambda path: path.count("."))[:_MOST_PATHS])
    table = tables.table_for(columns, chosen) or JSONL
    table = JSONL if table.name == "tshark" else table
    columns = tuple(dict.fromkeys((*columns, *table.fields)))
    return Layout(table.name, JsonLines(columns), columns, Chunk.of(head), table)


def pairs_layout(head: bytes, lines: list[str], options: Options) -> Layout | None:
    """Recognise lines of key=value pairs, if one pair names an address or a field that was asked for."""
    chosen = options.format
    is_chosen = chosen in (KEY_VALUE.name, "fortigate")
    if chosen not in (None, "goflow2") and not is_chosen:
        return None
    lines = [line[:SEARCHED_BYTES] for line in lines[:_JUDGED_LINES] if line.strip()]
    text = "\n".join(line for line in lines if "=" in line)
    separator = max(" ,", key=lambda mark: len(re.findall(rf"{mark}[\w.-]+=", text)))
    named = [names_in(line, separator) for line in text.split("\n")]
    named = [names for names in named if len(names) >= (1 if is_chosen else _FEWEST_PAIRS)]
    columns = tuple(dict.fromkeys(name for names in named for name in names))[:_MOST_PATHS]
    is_asked = tables.asked_names(options) & set(map(column_names.plain, columns))
    has_key = is_asked or any(column_names.candidates(role, columns) for role in ("src", "dst", "client"))
    if not is_chosen and (4 * len(named) < len(lines) or not has_key):
        return None
    table = tables.table_for(columns, chosen) or KEY_VALUE
    table = KEY_VALUE if table.name == "tshark" else table
    return Layout(table.name, Pairs(columns, separator), columns, Chunk.of(head), table)


def parse_object(line: str) -> Any:
    try:
        return json.loads(line, strict=False)
    except (ValueError, RecursionError):
        return None


def paths_in(value: Any, path: str = "", depth: int = 0) -> Iterator[str]:
    if depth > 32:
        return
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from paths_in(inner, f"{path}.{name}" if depth else name, depth + 1)
    elif isinstance(value, list) and value:
        yield from paths_in(value[0], path, depth + 1)
    else:
        yield path
