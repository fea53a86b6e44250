"""Counting inputs into a sketch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from sketchcs.adapters.batch import Batch, Options, ReadOptions
from sketchcs.adapters.source import Readable
from sketchcs.base.errors import SketchError
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.folders import Warn, list_files
from sketchcs.counting.inputs import Input
from sketchcs.counting.settings import Settings
from sketchcs.counting.survey import survey
from sketchcs.keys.packed import KeyKind, Measure

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch

Add = Callable[[Batch], None]


def count(
    *paths: Readable,
    capacity: int | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    invertible: bool = False,
    compact: bool = False,
    rank_by: Measure = "count",
    keys: KeyKind | None = None,
    with_bytes: bool | None = None,
    key_bytes: int | None = None,
    label: str | None = None,
    **options: Unpack[ReadOptions],
) -> KeyedSketch:
    """The sketch of captures, tables, logs, saved sketches, folders of these and binary streams.

    The named arguments are those of `KeyedSketch`, and None leaves the choice to the inputs. With no size,
    it grows to stay exact, as for `sketchcs top`, and may then be compact. The other options are those of
    `sketchcs.adapters.read`.

    Raises `SketchError` if an input cannot be read, or if the inputs do not go together. Bad rows, cut-off
    files and doubtful readings are reported through `warnings`.
    """
    from sketchcs.sketches.keyed import KeyedSketch

    if not paths:
        raise SketchError("no files were given: name one or more, as in count(*paths)")
    if options.get("follow"):
        raise SketchError("follow=True would never return: add the batches of adapters.read() yourself")
    settings = Settings(capacity, memory, seed, invertible, compact, keys, with_bytes, key_bytes, label)
    said: list[str] = []
    inputs = survey(list_files(paths, said.append), Options.of(options))
    try:
        sketch = blank_for(inputs, settings, rank_by, said.append)
        if not isinstance(sketch, KeyedSketch):
            raise SketchError("a saved StripedSketch counts indices, not keys: open it with load()")
        with adding_to(sketch, inputs, may_grow(inputs, settings)) as add:
            parts = (part for item in inputs for part in item.parts())
            settle_complaints(
                [count_input(sketch, part, said.append, add=add) for part in parts], said.append
            )
    finally:
        for item in inputs:
            item.close()
    for message in said:
        warnings.warn(message, stacklevel=2)
    return sketch


def may_grow(inputs: Sequence[Input], settings: Settings) -> bool:
    """Given sizes, saved sketches and live inputs stay fixed."""
    return (
        settings.is_unsized
        and not settings.invertible
        and not any(item.is_saved or item.live for item in inputs)
    )


def add_batch(sketch: KeyedSketch, batch: Batch) -> None:
    from sketchcs.sketches.keyed import sent_part, update_widening

    if len(batch.keys):
        update_widening(sketch, batch.keys, batch.counts, batch.bytes if sketch.with_bytes else None)
        if (sent := sent_part(sketch)) and batch.sent is not None:
            add_batch(sent, batch[batch.sent])


@contextmanager
def adding_to(sketch: KeyedSketch, inputs: Sequence[Input], grows: bool = False) -> Iterator[Add]:
    """A function that adds a batch of these inputs. The sketch is sure to hold them only after the block."""
    if any(item.is_saved or item.live for item in inputs):
        yield partial(add_batch, sketch)
        return
    from sketchcs.sketches.gatherer import Gatherer
    from sketchcs.sketches.growth import Growth
    from sketchcs.sketches.keyed import sent_part

    parts, with_bytes = list(filter(None, [sketch, sent_part(sketch)])), sketch.with_bytes
    gatherers = [Gatherer(part, Growth(part, share=1 / len(parts)) if grows else None) for part in parts]

    def add(batch: Batch) -> None:
        for gatherer in gatherers if len(batch.keys) else ():
            some = batch if gatherer is gatherers[0] or batch.sent is None else batch[batch.sent]
            gatherer.update(some.keys, some.counts, some.bytes if with_bytes else None)

    with ExitStack() as stack:
        for gatherer in gatherers:
            stack.enter_context(gatherer)
        yield add


def count_input(
    sketch: Any,
    item: Input,
    warn: Warn,
    after_batch: Callable[[], bool] = lambda: False,
    add: Add | None = None,
) -> str | None:
    """Add one input, stopping early if `after_batch` says True. Returns a complaint if it was empty."""
    if item.is_empty:
        return item.pass_over(sketch)
    if item.is_outside:
        item.close()
        return None
    if item.is_saved:
        with item.blamed():
            sketch += item.sketch()
        item.tell_of_saved(sketch, warn)
        item.close()
        return None
    add = add or partial(add_batch, sketch)
    for batch in item.batches():
        with item.blamed():
            add(batch)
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
