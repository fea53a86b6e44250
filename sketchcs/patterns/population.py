"""The traffic and its baseline as one table of weighted records, from the decoded keys of their sketches."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sketchcs.adapters.addresses import widen
from sketchcs.adapters.key_columns import unpack
from sketchcs.adapters.projection import split_keys
from sketchcs.base.arrays import Array
from sketchcs.keys.fields import FLOW_FIELDS
from sketchcs.keys.kinds import Packed
from sketchcs.keys.schema import KeySchema
from sketchcs.patterns.dimensions import SOURCES, TARGETS, Addresses, Dimension, Paths, Term, coded
from sketchcs.sketches.decoded_keys import DecodedKeys

Match = dict[str, Term]  # by the names of the fields


class Population:
    """The records of the traffic come first. `weights` are in the measure that is to be explained."""

    def __init__(self, schema: KeySchema, sides: Sequence[DecodedKeys], measure: int) -> None:
        self.sides = sides
        keys = [side.all_keys() for side in sides]
        self.size = len(keys[0])
        self.dimensions = {each.name: each for each in _dimensions(schema, sides[0].kind.join(keys))}
        self.weights = np.concatenate([_weights(side, measure) for side in sides])
        self.is_baseline = np.arange(len(self.weights)) >= self.size
        self.source, self.target = (
            next((self.dimensions[name] for name in names if name in self.dimensions), None)
            for names in (SOURCES, TARGETS)
        )

    @cached_property
    def flow_fields(self) -> list[str]:
        """In a log, a client's requests are one flow."""
        return [name for name in self.dimensions if name in (*FLOW_FIELDS, *SOURCES)]

    @cached_property
    def flows(self) -> Array:
        """The number of each record's flow."""
        return self.numbered(self.flow_fields)

    def numbered(self, names: Sequence[str]) -> Array:
        """For each record a number from zero, which is the same where these fields are."""
        words = np.zeros(len(self.weights), np.uint64)
        for name in names:
            words = (words ^ words >> np.uint64(29)) * np.uint64(0xD6E8FEB86659FD93)
            words += self.dimensions[name].identities()
        return np.unique(words, return_inverse=True)[1]

    def matches(self, match: Match) -> Array:
        found = np.ones(len(self.weights), bool)
        for name, term in match.items():
            found &= self.dimensions[name].matches(term)
        return found

    def holds(self, outer: Match, inner: Match) -> bool:
        """Whether all that matches `inner` matches `outer`."""
        return all(
            name in inner and self.dimensions[name].holds(term, inner[name]) for name, term in outer.items()
        )

    def weight_of(self, chosen: Array) -> float:
        """Of those of these records that are the traffic's."""
        return float(self.weights[: self.size] @ chosen[: self.size])

    def sources(self, chosen: Array) -> int | None:
        """How many different sources these records of the traffic stand for."""
        if self.source is None:
            return None
        decoded, places = self.sides[0], np.flatnonzero(chosen[: self.size])
        distinct, which = np.unique(self.source.identities()[places], return_inverse=True)
        if decoded.rest is None:
            return len(distinct)
        is_named = np.bincount(which, places < len(decoded.keys), len(distinct)) > 0
        return int(is_named.sum()) + decoded.rest.new_rows(np.bincount(which)[~is_named])[0]


def _weights(side: DecodedKeys, measure: int) -> Array:
    weights = side.amounts[:, measure].astype(np.float64)
    if side.rest:
        sample = side.rest.sample
        weights = np.append(weights, sample.amounts[:, measure] / max(sample.chance, 2.0**-62))
    return weights.clip(0)


def _dimensions(schema: KeySchema, keys: Packed) -> list[Dimension]:
    if schema.kind != "text":
        records = unpack(schema, keys)
        columns = ((part, records.column(part.column)) for part in schema.parts)
        return [
            Addresses(part.name, np.ascontiguousarray(widen(values)), part.prefix)
            if part.is_address
            else Dimension(part.name, values, part.show)
            for part, values in columns
        ]
    # A field that holds the joiner gives too many cells. The last field takes them all.
    last = len(schema.parts) - 1
    rows = [[*cells[:last], " | ".join(cells[last:])] for cells in split_keys(schema, keys)]
    found: list[Dimension] = []
    for at, part in enumerate(schema.parts):
        cells = [row[at] if at < len(row) else "" for row in rows]
        if part.name in (*SOURCES, "dstip", "forwarded"):
            found.append(Addresses.of_text(part.name, cells, part.prefix))
        elif part.name in ("path", "url"):
            found.append(Paths(part.name, cells))
        else:
            names, codes = coded(cells)
            found.append(Dimension(part.name, codes, names.__getitem__))
    return found
