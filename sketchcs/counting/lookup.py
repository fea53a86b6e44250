"""The counts of given keys, and the sums of given networks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from sketchcs.adapters.batch import Options, Report
from sketchcs.adapters.filters import Test, network_in
from sketchcs.adapters.projection import names_are_no_addresses, projection, split_keys
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import one_or_many
from sketchcs.counting.answer import Answer
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.ranking import answer_of
from sketchcs.counting.window import Window
from sketchcs.decoder.result import Result, Row
from sketchcs.keys.kinds import KINDS
from sketchcs.keys.schema import JOINER, KeySchema
from sketchcs.sketches.decoded_keys import DecodedKeys
from sketchcs.sketches.keyed import KeyedSketch

_Choice = Callable[[Any], Array]  # it gives the places of the decoded keys that are to be summed


def looked_up(window: Window, asked: Sequence[object]) -> Answer:
    schema = schema_of(window.sketch)
    typed = list(_as_text(schema, list(asked)))
    choices = [(_among_text if schema.kind == "text" else _among_networks)(schema, text) for text in typed]
    pairs = zip(typed, choices, strict=True)
    keys = [None if choice and schema.kind != "text" else schema.parse_key(text) for text, choice in pairs]
    # A sketch may have lost the names of these keys, so they are decoded as candidates.
    if window.candidates is not None or isinstance(window.sketch, KeyedSketch):
        named = [key for key in keys if key is not None]
        window = replace(window, candidates=[*(window.candidates or ()), *named])

    def rows_of(sketch: Any, result: Result) -> list[Row]:
        @cache
        def decoded() -> DecodedKeys:
            has_sample = getattr(sketch, "unattributed", None)
            return DecodedKeys.of(
                sketch, KeyedSketch.decode(sketch, window.candidates) if has_sample else result
            )

        def row_of(key: Any, choice: _Choice | None) -> Row:
            if schema.is_grouped and network_in(key) and not result[key]:
                raise names_are_no_addresses(schema)
            if choice and (key is None or not (result.exact and result[key])):
                return Row(None, *decoded().sum(choice(decoded().all_keys())).ravel().tolist())
            return result.row(key)

        return list(map(row_of, keys, choices))

    result = window.decode()
    answer = answer_of(window, result, rows_of(window.sketch, result), "count", rows_of)
    rows = [
        row if row.known_as is not None else replace(row, key=text.strip())
        for row, text in zip(answer.rows, typed, strict=True)
    ]
    return replace(answer, rows=rows, ranked=False)


def _as_text(schema: KeySchema, key: Any) -> Iterator[str]:
    is_flow = schema.kind == "flow" and isinstance(key, tuple) and len(key) == 5
    if (is_flow and isinstance(key[2], Integral)) or (schema.is_address and isinstance(key, Integral)):
        kind = KINDS[schema.kind]()
        yield from map(schema.show, kind.show(kind.pack(key)))
    elif key is None or ((many := one_or_many(key)) and many[0] is key):
        yield key.decode("utf-8", "surrogateescape") if isinstance(key, bytes) else str(key)
    else:
        yield from (text for each in many for text in _as_text(schema, each))


def _filtered(schema: KeySchema, network: str) -> _Choice:
    """The keys that the filter `nets` would keep."""
    project = projection(schema, Options(nets=(network,)))
    return lambda keys: np.asarray(project(keys, Report()).batch.counts)


def _among_networks(schema: KeySchema, text: str) -> _Choice | None:
    """None unless the text is a network that holds more than one of the sketch's keys."""
    written = text.strip().lower()
    bare = written.removeprefix("src:").removeprefix("dst:")
    if (network := network_in(bare)) is None or schema.kind == "int":
        return None
    if schema.is_address and bare == written:
        part = schema.parts[0]
        if network.prefixlen >= part.prefix[network.version == 6] if part.is_prefix else "/" not in bare:
            return None
    return _filtered(schema, written)


def _among_text(schema: KeySchema, text: str) -> _Choice | None:
    """For a network among text keys, or for one field of keys that have several."""
    if text.startswith(("src:", "dst:")) and network_in(text[4:]):
        return _filtered(schema, text)
    network = network_in(text)
    if JOINER in text or (len(schema.parts) == 1 and not (network and "/" in text)):
        return None
    lengths = (0, 0) if network is None else Test((), network).prefix
    if not all(part.has_bits(lengths) for part in schema.parts):
        raise SketchError(f"it is a saved sketch by {schema.label}, so give a shorter prefix")

    @cache
    def matches(cell: str) -> bool:
        if network is None or (found := network_in(cell)) is None:
            return cell == text
        first = getattr(found.network_address, "ipv4_mapped", None) or found.network_address
        return first in network and found.num_addresses <= network.num_addresses

    return lambda keys: np.flatnonzero([any(map(matches, cells)) for cells in split_keys(schema, keys)])
