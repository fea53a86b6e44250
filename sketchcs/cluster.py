"""Sketch many files on the workers of a Dask cluster, and add the sketches in a tree."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from sketchcs.adapters.batch import Options, ReadOptions
from sketchcs.counting.settings import Settings
from sketchcs.counting.workers import count_on_workers
from sketchcs.keys.packed import Measure

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch

__all__ = ["sketch_files"]


def sketch_files(
    cluster: Any,
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    capacity: int | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    invertible: bool = False,
    compact: bool = False,
    rank_by: Measure = "count",
    **options: Unpack[ReadOptions],
) -> KeyedSketch:
    """The sketch of all the files, with the same counters as one process would give.

    `cluster` is a `distributed.Client` or a scheduler's address. `paths` are captures, logs, saved
    sketches or folders of them, which every worker must be able to open. The other options are those
    of `sketchcs.adapters.read`. Bad rows and cut-off files are reported through `warnings`.

    Raises `SketchError` as `sketchcs.count` does, and if the cluster cannot be reached or cannot finish.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    said: list[str] = []
    settings = Settings(capacity, memory, seed, invertible, compact)
    sketch, _ = count_on_workers(
        cluster, [os.fspath(path) for path in listed], Options.of(options), settings, rank_by, said.append
    )
    for message in said:
        warnings.warn(message, stacklevel=2)
    return sketch
