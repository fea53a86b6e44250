"""Counting inputs into a sketch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from sketchcs.adapters.batch import Batch, Options, ReadOptions
from sketchcs.adapters.source import Readable
from sketchcs.base.errors import SketchError
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.inputs import Input, Warn, list_files, survey
from sketchcs.counting.meta import warnings_of
from sketchcs.counting.settings import Settings
from sketchcs.keys.packed import KeyKind, Measure

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch


def count(
    *paths: Readable,
    capacity: int | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    invertible: bool = False,
    rank_by: Measure = "count",
    keys: KeyKind | None = None,
    with_bytes: bool | None = None,
    key_bytes: int | None = None,
    label: str | None = None,
    **options: Unpack[ReadOptions],
) -> KeyedSketch:
    """The sketch of captures, tables, logs, saved sketches, folders of these and binary streams.

    It is the one that `sketchcs top -w` saves. The named arguments are those of `KeyedSketch`, and None
    leaves the choice to the inputs. The other options are those of `sketchcs.adapters.read`.

    Raises `SketchError` if an input cannot be read, or if the inputs do not go together. Bad rows, cut-off
    files and doubtful readings are reported through `warnings`.
    """
    from sketchcs.sketches.keyed import KeyedSketch

    if not paths:
        raise SketchError("no files were given: name one or more, as in count(*paths)")
    if options.get("follow"):
        raise SketchError("follow=True would never return: add the batches of adapters.read() yourself")
    settings = Settings(capacity, memory, seed, invertible, keys, with_bytes, key_bytes, label)
    said: list[str] = []
    inputs = survey(list_files(paths, said.append), Options.of(options))
    try:
        sketch = blank_for(inputs, settings, rank_by, said.append)
        if not isinstance(sketch, KeyedSketch):
            raise SketchError("a saved StripedSketch counts indices, not keys: open it with load()")
        settle_complaints([count_input(sketch, item, said.append) for item in inputs], said.append)
    finally:
        for item in inputs:
            item.close()
    for message in said:
        warnings.warn(message, stacklevel=2)
    return sketch


def add_batch(sketch: KeyedSketch, batch: Batch) -> None:
    if len(batch.keys):
        sketch.update(batch.keys, batch.counts, batch.bytes if sketch.with_bytes else None)


def count_input(
    sketch: Any, item: Input, warn: Warn, after_batch: Callable[[], bool] = lambda: False
) -> str | None:
    """Add one input, stopping early if `after_batch` says True. Returns a complaint if it was empty."""
    if item.is_empty:
        return item.pass_over(sketch)
    if item.is_saved:
        with item.blamed():
            sketch += item.sketch()
        for warning in warnings_of(item.sketch().meta):
            warn(f"{item.name}: {warning}")
        item.close()
        return None
    for batch in item.batches():
        with item.blamed():
            add_batch(sketch, batch)
        item.pass_on_warnings(warn)
        if after_batch():
            break
    return item.finish(sketch, warn)


def settle_complaints(complaints: Sequence[str | None], warn: Warn) -> None:
    """An input with nothing to count is a warning beside others, and an error alone."""
    found = [complaint for complaint in complaints if complaint]
    if found and len(found) == len(complaints):
        others = f" (nor could anything be read from the other {len(found) - 1:,})" if len(found) > 1 else ""
        raise SketchError(found[0] + others)
    for complaint in found:
        warn(complaint)
