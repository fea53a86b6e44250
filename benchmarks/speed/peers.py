"""The sketches that sketchcs is raced against, each on its fastest documented path."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

DEPTH = 4  # fewer writes for each event than sketchcs makes, which favours the peers


@dataclass(frozen=True)
class Peer:
    name: str
    module: str
    takes: Callable[[int], Any]  # int or str; the keys are converted before the clock starts
    build: Callable[[Any, int], Any]  # from the module and the number of counters
    feed: Callable[[Any, list[Any]], object]
    estimate: Callable[[Any, Any], float]

    @property
    def installed(self) -> bool:
        return find_spec(self.module) is not None

    def make(self, counters: int) -> Any:
        return self.build(import_module(self.module), counters)


def one_by_one(sketch: Any, keys: list[Any]) -> None:
    update = sketch.update
    for key in keys:
        update(key)


DATASKETCHES = Peer(
    "DataSketches Count-Min, `update` (it has no batch call)",
    "datasketches",
    int,
    lambda module, counters: module.count_min_sketch(DEPTH, counters // DEPTH),
    one_by_one,
    lambda sketch, key: sketch.get_estimate(key),
)
FREQUENT_ITEMS = Peer(
    "DataSketches frequent items, `update`",
    "datasketches",
    str,
    lambda module, slots: module.frequent_strings_sketch(slots.bit_length() - 1),
    one_by_one,
    lambda sketch, key: sketch.get_estimate(key),
)
SKETCHES = (
    DATASKETCHES,
    Peer(
        "sketch-oxide Count-Min, `update_batch`",
        "sketch_oxide",
        int,
        # These error bounds give it DEPTH rows of counters / DEPTH cells.
        lambda module, counters: module.CountMinSketch(2.8 * DEPTH / counters, math.exp(0.5 - DEPTH)),
        lambda sketch, keys: sketch.update_batch(keys),
        lambda sketch, key: sketch.estimate(key),
    ),
    Peer(
        "heavykeeper, `add_bulk`",
        "heavykeeper",
        str,
        lambda module, counters: module.HeavyKeeper(100, counters // DEPTH, DEPTH, 0.9),
        lambda sketch, keys: sketch.add_bulk(keys, 1),
        lambda sketch, key: sketch.count(key),
    ),
    Peer(
        "bounter Count-Min, `update`",
        "bounter",
        str,
        lambda module, counters: module.CountMinSketch(width=counters // DEPTH, depth=DEPTH),
        lambda sketch, keys: sketch.update(keys),
        lambda sketch, key: sketch[key],
    ),
)
PACKAGES = ("datasketches", "sketch-oxide", "heavykeeper", "bounter")
