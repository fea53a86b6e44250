"""The fields that a sketch's keys are made of, by which a saved one can be filtered and counted again."""

from __future__ import annotations

from ipaddress import IPv4Network, IPv6Network
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.filters import Between, Flags, Test
from sketchcs.adapters.records import COLUMN_NAMES, Records
from sketchcs.adapters.selector import fields_of_flows
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.decoder.result import Result, entries_of
from sketchcs.keys.kinds import Flows
from sketchcs.keys.labels import Part, either_end, is_network_key, key_parts
from sketchcs.keys.protocols import PROTOCOLS_WITH_PORTS
from sketchcs.sketches.keyed import KeyedSketch, remainder_of


class Listed(NamedTuple):
    """A decoded sketch. The amounts have a column for each measure."""

    keys: Any
    counts: Array
    sure: Array  # the lower bounds
    missing: tuple[int, ...] | None  # what those leave of the totals; None if the result is exact

    @classmethod
    def of(cls, sketch: KeyedSketch, result: Result) -> Listed:
        keys, counts, sure = entries_of(result)
        if result.exact:
            return cls(keys, counts, counts, None)
        if sketch.is_difference or (sure < 0).any():
            raise SketchError(
                f"a difference can be filtered or regrouped only if it decodes exactly, and {result.reason}. "
                "Give the key and the filters to diff, with its two sides"
            )
        totals = np.array([result.total, result.total_bytes][: sure.shape[1]], np.int64)
        earlier, unnamed = (remainder_of(sketch) or (0, 0))[:2]
        missing = np.maximum(totals - unnamed - sure.sum(axis=0), 0) + earlier
        return cls(keys, counts, sure, tuple(missing.tolist()))


class SavedFields:
    """Raises `SketchError` unless the sketch's keys are network fields."""

    def __init__(self, sketch: KeyedSketch, side: str = "dstip") -> None:
        """`side` is the field that addresses stand for where the label does not say."""
        self.label = label = sketch.label or f"{sketch.keys} keys"
        parts = key_parts(label) if is_network_key(label) else ()
        if sketch.keys == "flow":
            parts = parts if len(parts) > 1 else key_parts("flow")
        elif sketch.keys in ("ip", "ipv4") and not (len(parts) == 1 and parts[0].is_address):
            end = either_end(label)
            parts = (Part(side, end.prefix if end else None),)
        elif sketch.keys not in ("ip", "ipv4") and (
            sketch.keys == "text" or len(parts) != 1 or parts[0].is_address
        ):
            raise SketchError(f"it is counted by {label}, which are no addresses or ports")
        self.parts = {part.column: part for part in parts}

    def require(self, column: str, prefix: tuple[int, int] | None) -> None:
        if column not in self.parts:
            raise self._refusal(f"has no {COLUMN_NAMES.get(column, 'sizes of single records')}", column)
        kept = self.parts[column].prefix
        if kept and is_too_coarse(kept, prefix):
            raise self._refusal(
                f"has only the first {kept[0]} bits of IPv4 addresses and {kept[1]} of IPv6", column
            )

    def require_for(self, test: Test) -> None:
        for column in [name for name in test.columns if name in self.parts] or test.columns:
            self.require(column, prefix_needed(test))

    def records(self, keys: Array) -> Records:
        if len(self.parts) == 1:
            (part,) = self.parts.values()
            values = keys if keys.shape[1] == 2 else keys[:, 0]
            return Records(**{part.column: values if part.is_address else values.astype(np.int64)})
        fields = fields_of_flows(Flows().full(keys))
        if len(self.parts) == len(fields):  # a whole flow has ports 0 where its packets had none
            has_none = (fields["sport"] | fields["dport"] == 0) | ~np.isin(
                fields["proto"], PROTOCOLS_WITH_PORTS
            )
            fields["sport"][has_none] = fields["dport"][has_none] = -1
        return Records(**{column: fields[column] for column in self.parts})

    def _refusal(self, lack: str, column: str) -> SketchError:
        in_flows = any(part.column == column for part in key_parts("flow"))
        fix = "Count the traffic itself" + (", or save by flow" if in_flows else "")
        return SketchError(f"it is a saved sketch by {self.label}, so it {lack}. {fix}")


def prefix_needed(test: Test) -> tuple[int, int] | None:
    return None if isinstance(test.wanted, Between | Flags) else lengths_of(test.wanted)


def lengths_of(network: IPv4Network | IPv6Network) -> tuple[int, int]:
    return (network.prefixlen, 0) if network.version == 4 else (0, network.prefixlen)


def is_too_coarse(kept: tuple[int, int] | None, needed: tuple[int, int] | None) -> bool:
    """Both are lengths for IPv4 and IPv6; None is whole addresses."""
    return kept is not None and (needed is None or needed[0] > kept[0] or needed[1] > kept[1])
