"""Whether inputs can go into one sketch, and the empty sketch that takes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.base.options import either, option
from sketchcs.counting.folders import Warn
from sketchcs.counting.inputs import Input
from sketchcs.counting.settings import Settings, no_bytes_to_rank_by
from sketchcs.keys.labels import comparable
from sketchcs.keys.packed import Measure


def blank_for(inputs: Sequence[Input], settings: Settings, rank_by: Measure, warn: Warn) -> Any:
    """An empty sketch that can take every input. A saved sketch among them sets its shape."""
    streams = [item for item in inputs if not item.is_saved and not item.is_empty]
    if len(units := sorted({item.unit for item in streams} - {"count"})) > 1:
        warn(f"the inputs count different things, {' and '.join(units)}, which are taken as equal")
    saved = next((item for item in inputs if item.is_saved), None)
    if saved is not None:
        return _blank_like(saved, streams, settings, warn)
    if not streams and (damage := next((item.damage for item in inputs if item.damage), None)):
        raise SketchError(damage)
    if not streams:
        raise SketchError(f"{inputs[0].name} is empty" if len(inputs) == 1 else "all the files are empty")
    model = next((item for item in streams if item.label), streams[0])
    for item in streams:
        _require_same_keys(model.name, model.keys, model.label, item)
        _require_same_ends(model.name, model.has_sent, item)
        if settings.keys is not None:
            _require_same_keys("the sketch", settings.keys, "", item)
    unsized = next((item for item in streams if not item.has_bytes), None)
    if unsized is not None and rank_by == "bytes":
        raise no_bytes_to_rank_by(unsized.name)
    if unsized is not None and settings.with_bytes:
        raise SketchError(f"{unsized.name} has no byte counts: leave out with_bytes=True")
    if unsized is not None and settings.with_bytes is None and any(item.has_bytes for item in streams):
        warn(f"bytes are left out, since {unsized.name} has no byte counts")
    if settings.seed is None:
        settings = replace(settings, seed=next((item.seed for item in streams if item.is_regrouped), None))
    return settings.build(model.keys, model.label, unsized is None, rank_by, model.has_sent)


def _require_same_keys(name: str, keys: str, label: str, item: Input) -> None:
    if label and item.label and comparable(label) != comparable(item.label):
        raise SketchError(
            f"{name} is counted by {label}, but {item.name} by {item.label}: "
            f"give a {option('key')} that both have, or count them apart"
        )
    if keys != item.keys and (keys, item.keys) != ("ipv4", "ip"):  # there the first IPv6 key is refused
        raise SketchError(
            f"{name} has {keys} keys, but {item.name} has {item.keys} keys: "
            f"give a {option('key_type')} that suits both, or count them apart"
        )


def _require_same_ends(name: str, has_sent: bool, item: Input) -> None:
    if has_sent != item.has_sent:
        both, one = (name, item.name) if has_sent else (item.name, name)
        raise SketchError(
            f"{both} is counted by both ends of each record, but {one} by one: count them apart"
        )


def _blank_like(saved: Input, streams: Sequence[Input], settings: Settings, warn: Warn) -> Any:
    from sketchcs.sketches.keyed import sent_part

    model = saved.sketch()
    _require_options_to_fit(saved, settings)
    if streams and not hasattr(model, "keys"):
        raise SketchError(
            f"{saved.name} counts indices, not keys, so {streams[0].name} cannot be added to it"
        )
    for item in streams:
        _require_same_keys(saved.name, model.keys, model.label, item)
        _require_same_ends(saved.name, sent_part(model) is not None, item)
        if model.with_bytes and not item.has_bytes:
            raise SketchError(f"{saved.name} holds byte counts, but {item.name} has none: count them apart")
    if any(item.has_bytes for item in streams) and not model.with_bytes:
        warn(f"bytes are left out, since {saved.name} has no byte counts")
    blank = model.empty_like()
    if streams and not blank.label:
        blank.label = next((item.label for item in streams if item.label), "")
        for item in streams:
            _require_same_keys(streams[0].name, blank.keys, blank.label, item)
    return blank


def _require_options_to_fit(saved: Input, settings: Settings) -> None:
    """A saved sketch cannot be sized again; ignoring such an option would mislead."""
    model = saved.sketch()
    sizes = f"{option('capacity')} or {option('memory')}"
    conflicts = {
        f"this {either('seed=', '--seed or SKETCHCS_SEED')} (it has another)": settings.seed
        not in (None, model.seed),
        f"{option('invertible', True)} (it was made without)": settings.invertible
        and not getattr(model, "invertible", False),
        f"{option('compact', True)} (it was made without)": settings.compact and not model.compact,
        f"{sizes} (it has capacity {model.capacity:,})": not _has_size(model, settings),
    }
    for name in ("keys", "with_bytes", "label"):
        value = getattr(settings, name)
        conflicts[option(name, value)] = value not in (None, getattr(model, name, None))
    for named, conflict in conflicts.items():
        if conflict:
            raise SketchError(f"{saved.name} is a saved sketch, so it cannot take {named}. Leave that out")


def _has_size(model: Any, settings: Settings) -> bool:
    if settings.is_unsized or not hasattr(model, "keys"):
        return settings.is_unsized
    from sketchcs.sketches.keyed import sent_part

    settings = replace(settings, invertible=model.invertible, compact=model.compact)
    return (
        settings.build(model.keys, "", model.with_bytes, has_sent=bool(sent_part(model))).capacity
        == model.capacity
    )
