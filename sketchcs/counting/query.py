"""The counts of given keys, and the sums of given networks."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.adapters.filters import Test, header_filters
from sketchcs.counting.answer import Answer, Facts, Line, answer_of, line_of, with_ends
from sketchcs.counting.candidates import read_candidates, typed_key
from sketchcs.counting.saved_fields import Listed, SavedFields
from sketchcs.decoder.result import Result, Row
from sketchcs.keys.labels import parts_of_label


def query_answer(sketch: Any, typed: Sequence[str], candidates: Sequence[str]) -> Answer:
    asked = [_network_test(sketch, text) or typed_key(sketch, text) for text in typed]
    more_keys = read_candidates(sketch, candidates)
    if more_keys is not None or hasattr(sketch, "keys"):  # the sketch may not have kept their names
        more_keys = [*(more_keys or ()), *(key for key in asked if not isinstance(key, Test))]

    def rows_of(part: Any, result: Result) -> list[Row]:
        listed = cache(lambda: Listed.of(part, result))
        return [_sum(sketch, listed(), key) if isinstance(key, Test) else result.row(key) for key in asked]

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


def _sum(sketch: Any, listed: Listed, test: Test) -> Row:
    fields = SavedFields(sketch)
    records = fields.records(listed.keys)
    inside = reduce(
        np.logical_or, (test.matches(records.column(end)) for end in test.columns if end in fields.parts)
    )
    counts, low = listed.counts[inside].sum(axis=0), listed.sure[inside].sum(axis=0)
    high = np.maximum(low + (listed.missing or 0), counts)
    return Row(None, *np.stack([counts, low, high], axis=1).ravel().tolist())
