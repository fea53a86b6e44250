"""Sketch many files on the workers of a Dask cluster, and add the sketches in a tree."""

import os
from collections.abc import Iterable
from typing import Any, Unpack

from sketchcs.base.threads import takes_threads
from sketchcs.counting.question import CountOptions, Question
from sketchcs.counting.workers import count_on_workers
from sketchcs.sketches.keyed import KeyedSketch

__all__ = ["sketch_files"]


@takes_threads
def sketch_files(
    cluster: Any,
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    **options: Unpack[CountOptions],
) -> KeyedSketch:
    """The sketch of all the files, with the same counters as one process would give.

    `cluster` is a `distributed.Client` or a scheduler's address. `paths` are captures, logs, saved
    sketches or folders of them, which every worker must be able to open. The other options are those
    of `sketchcs.count`. Bad rows and cut-off files are reported through `warnings`.

    Raises `SketchError` as `sketchcs.count` does, and if the cluster cannot be reached or cannot finish.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    return count_on_workers(cluster, listed, Question.of(options)).sketch
