"""Opening a saved sketch of either kind."""

import os
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.sketches.annotated import AnnotatedSketch
from sketchcs.sketches.deferred import encoded
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.striped import StripedSketch
from sketchcs.storage.envelope import CheckSize, unseal

_KINDS: dict[str, type[KeyedSketch | StripedSketch]] = {"keyed": KeyedSketch, "striped": StripedSketch}


def load(
    source: str | os.PathLike[str] | bytes, max_memory: int | str | None = "2GiB"
) -> KeyedSketch | StripedSketch:
    """The sketch in a file that `save` wrote, or in the bytes that `to_bytes` gave.

    Raises `SketchError` if they are no sketch, damaged or from a later release, or if the sketch would take
    more than `max_memory`, which is checked before any is allocated. Raises `OSError` as `open` does.
    """
    return unseal(source, max_memory, lambda fields, check_size: encoded(_rebuild(fields, check_size)))


def load_deferred(source: str | bytes, max_memory: int | None) -> KeyedSketch | StripedSketch:
    """As `load`, but verified counts are encoded only when the counters are first needed."""
    return unseal(source, max_memory, _rebuild)


def _rebuild(fields: dict[str, Any], check_size: CheckSize) -> KeyedSketch | StripedSketch:
    if fields["kind"] not in _KINDS:
        raise SketchError(f"unknown kind {fields['kind']!r}")
    is_annotated = fields["kind"] == "keyed" and (fields.get("sent") or "missing" in fields)
    return (AnnotatedSketch if is_annotated else _KINDS[fields["kind"]])._from_fields(fields, check_size)
