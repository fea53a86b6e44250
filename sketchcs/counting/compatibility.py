"""Whether sources can go into one sketch, and the empty sketch that takes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn
from sketchcs.base.options import either, option
from sketchcs.base.sizes import parse_memory
from sketchcs.counting.question import Question, no_bytes_to_rank_by
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.sources import Shape, Source
from sketchcs.keys.schema import KeySchema
from sketchcs.sketches.annotated import AnnotatedSketch, sent_part
from sketchcs.sketches.keyed import KeyedSketch

_Named = list[tuple[str, Shape]]  # the sources that give batches


def new_sketch(question: Question, shape: Shape) -> KeyedSketch:
    settings = {"keys": shape.keys, "label": shape.label, "with_bytes": shape.has_bytes, **question.settings}
    if shape.has_sent and "memory" in settings:
        settings["memory"] = parse_memory(settings["memory"]) // 2
    sketch = KeyedSketch(**settings, rank_by=question.rank_by)
    return AnnotatedSketch.of(sketch, sketch.empty_like()) if shape.has_sent else sketch


def blank_for(sources: Sequence[Source], place: int) -> Any:
    """An empty sketch for the question at this place. A saved sketch that is added whole sets its size."""
    question = sources[0].questions[place]
    shapes = [(source.name, shape) for source in sources if (shape := source.shapes[place])]
    saved = [source for source in sources if isinstance(source, SavedSource)]
    regrouped = [source for source in saved if source.shapes[place]]
    if len(units := sorted({shape.unit for _, shape in shapes} - {"count"})) > 1:
        warn(f"the inputs count different things, {' and '.join(units)}, which are taken as equal")
    if model := next((source for source in saved if not source.shapes[place]), None):
        blank = _blank_like(model, question, shapes)
    elif not shapes:
        damage = next((source.complaint for source in sources if source.readings[place].caveats), None)
        emptiness = sources[0].complaint if len(sources) == 1 else "all the files are empty"
        raise SketchError(damage or emptiness)
    else:
        seed = {"seed": regrouped[0].seed} if regrouped else {}
        seeded = replace(question, settings={**seed, **question.settings})
        blank = new_sketch(seeded, _common_shape(question, shapes))
    if any(each.is_difference for each in regrouped):
        blank -= blank
    return AnnotatedSketch.of(blank) if regrouped else blank


def _common_shape(question: Question, shapes: _Named) -> Shape:
    model_name, model = next(((name, shape) for name, shape in shapes if shape.label), shapes[0])
    _require_same_keys(model_name, model, shapes)
    if "keys" in question.settings:
        _require_same_keys("the sketch", model._replace(keys=question.settings["keys"]), shapes)
    unsized = next((name for name, shape in shapes if not shape.has_bytes), None)
    if unsized is not None and question.rank_by == "bytes":
        raise no_bytes_to_rank_by(unsized, dict(shapes)[unsized].advice)
    if unsized is not None and question.settings.get("with_bytes"):
        raise SketchError(f"{unsized} has no byte counts: leave out with_bytes=True")
    if unsized is not None and "with_bytes" not in question.settings and any(s.has_bytes for _, s in shapes):
        warn(f"bytes are left out, since {unsized} has no byte counts")
    return model._replace(has_bytes=unsized is None)


def _require_same_keys(model_name: str, model: Shape, shapes: _Named) -> None:
    for name, shape in shapes:
        identities = {KeySchema.of(each.keys, each.label).identity for each in (model, shape) if each.label}
        if len(identities) > 1:
            raise SketchError(
                f"{model_name} is counted by {model.label}, but {name} by {shape.label}: "
                f"give a {option('key')} that both have, or count them apart"
            )
        # A sketch of "ipv4" takes "ip" keys, and refuses the first one that is IPv6.
        if model.keys != shape.keys and (model.keys, shape.keys) != ("ipv4", "ip"):
            raise SketchError(
                f"{model_name} has {model.keys} keys, but {name} has {shape.keys} keys: "
                f"give a {option('key_type')} that suits both, or count them apart"
            )
        if model.has_sent != shape.has_sent:
            both, one = (model_name, name) if model.has_sent else (name, model_name)
            raise SketchError(
                f"{both} is counted by both ends of each record, but {one} by one: count them apart"
            )


def _blank_like(saved: SavedSource, question: Question, shapes: _Named) -> Any:
    model = saved.sketch()
    _require_settings_to_fit(saved.name, model, question)
    blank = model.empty_like()
    if not shapes:
        return blank
    if not isinstance(model, KeyedSketch):
        raise SketchError(f"{saved.name} counts indices, not keys, so {shapes[0][0]} cannot be added to it")
    _require_same_keys(saved.name, _shape_of(model), shapes)
    if model.with_bytes and (unsized := next((name for name, shape in shapes if not shape.has_bytes), None)):
        raise SketchError(f"{saved.name} holds byte counts, but {unsized} has none: count them apart")
    if any(shape.has_bytes for _, shape in shapes) and not model.with_bytes:
        warn(f"bytes are left out, since {saved.name} has no byte counts")
    blank.label = blank.label or next((shape.label for _, shape in shapes if shape.label), "")
    _require_same_keys(shapes[0][0], _shape_of(blank), shapes)
    return blank


def _shape_of(sketch: KeyedSketch) -> Shape:
    return Shape(sketch.keys, sketch.label, sketch.with_bytes, sent_part(sketch) is not None)


def _require_settings_to_fit(name: str, model: Any, question: Question) -> None:
    """A saved sketch cannot be sized again, and to ignore such an option would mislead."""
    for setting, value in question.settings.items():
        if setting in ("capacity", "memory"):
            own = {name: getattr(model, name, False) for name in ("invertible", "compact")} | {setting: value}
            asked = isinstance(model, KeyedSketch) and new_sketch(Question(settings=own), _shape_of(model))
            fits = asked and asked.capacity == model.capacity
            what = f"{option('capacity')} or {option('memory')} (it has capacity {model.capacity:,})"
        else:
            fits = setting == "key_bytes" or value == getattr(model, setting, None)
            what = option(setting, value) + " (it was made without)" * (value is True)
        if setting == "seed":  # a seed may be a secret, so it is not shown
            what = f"this {either('seed=', '--seed or SKETCHCS_SEED')} (it has another)"
        if not fits:
            raise SketchError(f"{name} is a saved sketch, so it cannot take {what}. Leave that out")
