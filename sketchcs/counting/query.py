"""The counts of given keys, and the sums of given networks."""

from __future__ import annotations

import ipaddress
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.adapters.filters import ADDRESSES, Test, header_filters
from sketchcs.adapters.records import COLUMN_NAMES
from sketchcs.base.arrays import Array
from sketchcs.counting.answer import Answer, Facts, Line, answer_of, line_of, with_ends
from sketchcs.counting.candidates import read_candidates, typed_key
from sketchcs.counting.saved_fields import Listed, SavedFields, is_too_coarse, lengths_of
from sketchcs.counting.text_fields import TextFields, network_in
from sketchcs.decoder.result import Result, Row
from sketchcs.keys.labels import GROUPED, JOINER, parts_of_label


def query_answer(sketch: Any, typed: Sequence[str], candidates: Sequence[str]) -> Answer:
    asked = [_network_test(sketch, text) or typed_key(sketch, text) for text in typed]
    more_keys = read_candidates(sketch, candidates)
    if more_keys is not None or hasattr(sketch, "keys"):  # the sketch may not have kept their names
        more_keys = [*(more_keys or ()), *(key for key in asked if not isinstance(key, Test))]

    def rows_of(part: Any, result: Result) -> list[Row]:
        listed = cache(lambda: Listed.of(part, result))

        def row_of(key: Any) -> Row:
            if isinstance(key, Test):
                return _sum(listed(), _inside(sketch, listed(), key))
            if _is_address_among_groups(sketch, key) and not result[key]:
                raise TextFields(sketch.label).refusal("addresses", "give a group's name")
            if (matches := _field_test(sketch, key)) and not (result.exact and result[key]):
                cells = TextFields(sketch.label).split(listed().keys)
                return _sum(listed(), np.array(list(map(matches, cells)), bool))
            return result.row(key)

        return list(map(row_of, asked))

    facts, result = Facts.of(sketch), sketch.decode(more_keys)
    lines = [
        Line(text.strip(), *row[1:]) if row.key is None else line_of(facts, row)
        for text, row in zip(typed, rows_of(sketch, result), strict=True)
    ]
    return with_ends(
        replace(answer_of(facts, result, lines, "count"), ranked=False), sketch, more_keys, rows_of
    )


def _network_test(sketch: Any, text: str) -> Test | None:
    """None unless the text is a network that holds more than one of the sketch's keys."""
    kind, written = getattr(sketch, "keys", ""), text.strip().lower()
    bare = written.removeprefix("src:").removeprefix("dst:")
    try:
        network = ipaddress.ip_network(bare, strict=False)
    except ValueError:
        return None
    if kind not in ("ip", "ipv4", "flow"):
        return None
    if kind != "flow" and bare == written:
        prefix = next((part.prefix for part in parts_of_label(sketch.label)), None)
        if network.prefixlen >= prefix[network.version == 6] if prefix else "/" not in bare:
            return None
    (test,) = header_filters(Options(nets=(written,)))[0]
    SavedFields(sketch).require_for(test)
    return test


def _is_address_among_groups(sketch: Any, key: Any) -> bool:
    return getattr(sketch, "label", "").endswith(GROUPED) and bool(network_in(str(key)))


def _field_test(sketch: Any, key: Any) -> Callable[[list[str]], bool] | None:
    """For a network among text keys, or one field of keys that have several."""
    if getattr(sketch, "keys", "") != "text":
        return None
    fields, (end, _, rest) = TextFields(sketch.label), key.partition(":")
    end, bare = (end, rest) if end in ADDRESSES and network_in(rest) else ("", key)
    network = network_in(bare)
    if JOINER in key or (len(fields.names) == 1 and not (network and (end or "/" in key))):
        return None
    if network is None:
        return lambda cells: key in cells
    place = fields.place_of_role(end) if end else None
    if end and place is None:
        raise fields.refusal(COLUMN_NAMES[end], "give the network alone")
    places = range(len(fields.names)) if place is None else [place]
    if any(is_too_coarse(fields.prefix(at), lengths_of(network)) for at in places):
        raise fields.refusal("addresses of that length", "give a shorter prefix")

    @cache
    def is_inside(cell: str) -> bool:
        found = network_in(cell)
        return bool(found and found.network_address in network and found.prefixlen >= network.prefixlen)

    return lambda cells: any(is_inside(cells[at]) for at in places)


def _inside(sketch: Any, listed: Listed, test: Test) -> Array:
    fields = SavedFields(sketch)
    records = fields.records(listed.keys)
    return reduce(
        np.logical_or, (test.matches(records.column(end)) for end in test.columns if end in fields.parts)
    )


def _sum(listed: Listed, inside: Array) -> Row:
    counts, low = listed.counts[inside].sum(axis=0), listed.sure[inside].sum(axis=0)
    high = np.maximum(low + (listed.missing or 0), counts)
    return Row(None, *np.stack([counts, low, high], axis=1).ravel().tolist())
