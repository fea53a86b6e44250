"""Which fields the inputs have in common. They are counted by all of those."""

import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from sketchcs.adapters.source import open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import Observer, observed_by
from sketchcs.base.options import option
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.folders import list_files
from sketchcs.counting.opening import open_input
from sketchcs.counting.question import Question
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.snapshot import Snapshot
from sketchcs.keys.fields import FLOW_FIELDS, PACKET_FIELDS
from sketchcs.keys.schema import KeySchema, Part
from sketchcs.storage.envelope import MAGIC

_NETWORK_FIELDS = ("srcip", "dstip", "proto", "srcport", "dstport", *PACKET_FIELDS)
_LOG_FIELDS = ("client", "method", "path", "status", "agent")
_HEAD_BYTES = 1 << 18
_MOST_TRIED = 8  # of each side's inputs


class _Quiet(Observer):
    def warn(self, message: str) -> None:
        """Counting the input will say it."""


def common_key(sides: Sequence[list[Any]], question: Question) -> str:
    """A stream can be read only once, so its place in `sides` is given to one that still has its head."""
    found: list[dict[str, Part]] = []
    with observed_by(_Quiet()), Snapshot() as snapshot:
        for inputs in sides:
            for place, given in enumerate(inputs[:_MOST_TRIED]):
                inputs[place], sample = _with_sample(given, snapshot)
                found += filter(None, [_fields_of(sample, question.with_options(since=None, until=None))])
    if not found:  # counting says what is wrong with the inputs
        return ",".join(FLOW_FIELDS)
    names = [name for name in found[0] if all(name in parts for parts in found)]
    if not names:
        raise SketchError(
            f"the inputs have no field in common ({' and '.join(dict.fromkeys(map(','.join, found)))}): "
            f"give inputs of one kind, or name their fields with {option('key')}"
        )
    return ",".join(
        str(min((parts[name] for parts in found), key=lambda part: part.prefix)) for name in names
    )


def _with_sample(given: Any, snapshot: Snapshot) -> tuple[Any, Callable[[], Any]]:
    """The input, and a way to open its start again and again."""
    (first, *_) = list_files([given], (), snapshot)
    if not isinstance(first, str) and not hasattr(first, "readinto"):
        return given, lambda: first
    source = open_source(first)
    if isinstance(first, str) and not source.live and first != "-":
        source.close()
        return given, lambda: first
    head = source.peek(_HEAD_BYTES, at_least=_HEAD_BYTES)
    if head.startswith(MAGIC):
        sketch = SavedSource(first, [Question()], source).sketch()
        return sketch, lambda: sketch
    return source, lambda: io.BytesIO(head)


def _fields_of(sample: Callable[[], Any], question: Question) -> dict[str, Part]:
    def schema_by(names: Sequence[str]) -> KeySchema | None:
        with suppress(SketchError):
            source = open_input(sample(), [question.with_options(key=",".join(names) or None)])
            saved = schema_of(source.sketch()) if isinstance(source, SavedSource) and not names else None
            source.close()
            shape = source.shapes[0] if names else None
            return saved or (shape and KeySchema.of(shape.keys, shape.label))
        return None

    def most_of(names: Sequence[str], may_be_text: bool) -> list[str]:
        def suits(some: Sequence[str]) -> bool:
            return bool((schema := schema_by(some)) and (may_be_text or schema.kind != "text"))

        if suits(names):
            return list(names)
        kept: list[str] = []
        for name in names:
            if suits([*kept, name]):
                kept.append(name)
        return kept

    if saved := schema_by(()):
        if saved.is_either_end or saved.is_grouped or not saved.parts:
            raise SketchError(
                f"a sketch by {saved.label or saved.kind} has no fields to make patterns of: "
                f"save by {option('key', 'flow,tcpflags,length,fragment')}"
            )
        return {part.name: part for part in saved.parts}
    names = most_of(_NETWORK_FIELDS, may_be_text=False)
    if not {"srcip", "dstip"} <= set(names) and len(of_log := most_of(_LOG_FIELDS, may_be_text=True)) > 1:
        names = of_log
    return {name: Part(name) for name in names}
