"""Which fields the inputs have in common. They are counted by all of those."""

import io
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from sketchcs.adapters.batch import Batch
from sketchcs.adapters.source import open_source
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import Silent, observed_by
from sketchcs.base.options import option
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.folders import list_files
from sketchcs.counting.opening import open_input
from sketchcs.counting.question import Question
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.snapshot import Snapshot
from sketchcs.counting.sources import Source
from sketchcs.keys.fields import PACKET_FIELDS
from sketchcs.keys.schema import Part
from sketchcs.storage.envelope import MAGIC

_NETWORK_FIELDS = ("dstip", "srcip", "proto", "srcport", "dstport", *PACKET_FIELDS)
_LOG_FIELDS = ("client", "method", "path", "status", "agent")
_HEAD_BYTES = 1 << 18
_MOST_TRIED = 8  # of each side's inputs


def common_key(sides: Sequence[list[Any]], question: Question) -> str | None:
    """A stream can be read only once, so its place in `sides` is given to one that still has its head."""
    found: list[dict[str, Part]] = []
    with observed_by(Silent()), Snapshot() as snapshot:  # counting the inputs will give their warnings
        for inputs in sides:
            for place, given in enumerate(inputs[:_MOST_TRIED]):
                inputs[place], sample = with_sample(given, list_files([given], (), snapshot)[0])
                found += filter(None, [_fields_of(sample, question)])
    if not found:  # the usual key is counted, or counting says what is wrong
        return None
    names = [name for name in found[0] if all(name in parts for parts in found)]
    if not names:
        raise SketchError(
            f"the inputs have no field in common ({' and '.join(dict.fromkeys(map(','.join, found)))}): "
            f"give inputs of one kind, or name their fields with {option('key')}"
        )
    return ",".join(
        str(min((parts[name] for parts in found), key=lambda part: part.prefix)) for name in names
    )


def with_sample(given: Any, first: Any = None) -> tuple[Any, Callable[[], Any]]:
    """The input, and a way to open its start again and again. That of a folder is its `first` file."""
    first = given if first is None else first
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
    def kind_by(*names: str) -> str | None:
        """The kind of the key, if the input has it. Any field may turn up in JSON, so one must be seen."""
        with suppress(SketchError), closing(_opened(sample(), question, ",".join(names))) as source:
            is_seen = len(names) > 1 or _has_a_key(source)
            return source.shapes[0].keys if source.shapes[0] and is_seen else None
        return None

    def most_of(names: Sequence[str], refused: tuple[str | None, ...]) -> list[str]:
        kept: list[str] = []
        for name in names:
            if kind_by(name) not in refused and (not kept or kind_by(*kept, name) not in refused):
                kept.append(name)
        return kept

    with suppress(SketchError), closing(_opened(sample(), question, None)) as source:
        if isinstance(source, SavedSource):
            return {part.name: part for part in schema_of(source.sketch()).parts}
        if getattr(source, "format", None) in ("pcap", "pcapng"):
            return {name: Part(name) for name in _NETWORK_FIELDS}
    names = most_of(_LOG_FIELDS, (None,)) if kind_by("path") or kind_by("status") else []
    if "client" not in names or len(names) < 3:
        names = max(most_of(_NETWORK_FIELDS, (None, "text")), names, key=len)
    return {name: Part(name) for name in names}


def _opened(given: Any, question: Question, key: str | None) -> Source:
    """Filters are left out, since they might leave nothing to judge by."""
    unfiltered = dict.fromkeys(("nets", "ports", "protocols", "tcp_flags", "where", "since", "until"))
    return open_input(given, [question.with_options(key=key, **unfiltered)])


def _has_a_key(source: Source) -> bool:
    if getattr(source, "format", None) not in ("jsonl", "keyvalue", "zeek"):
        return True
    return any(isinstance(batch, Batch) and len(batch.keys) for (batch,) in islice(source.steps(), 1))
