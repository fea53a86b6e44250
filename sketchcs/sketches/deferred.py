"""A file's verified counts, not yet encoded. Adding them costs by their number, and not by the capacity."""

from typing import Any, TypeVar

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.spans import covering
from sketchcs.keys.kinds import KINDS, Packed
from sketchcs.sketches.keyed_state import KeyedState, Unadded
from sketchcs.sketches.stores.layout import MemoryLayout

AnySketch = TypeVar("AnySketch")


class DeferredState(KeyedState):
    """It makes its counters and its key store when one of them is first used."""

    def __init__(self, layout: MemoryLayout, keys: Packed, counts: Array, signed: bool) -> None:
        if len(counts) != layout.measures:
            raise SketchError("its counts do not fit its settings")
        self.layout, self.kind = layout, KINDS[layout.keys](layout.seed)
        self.waiting: tuple[Packed, Array, bool] | None = keys, counts, signed

    def __getattr__(self, name: str) -> Any:
        if name not in ("counters", "store", "key_sums"):
            raise AttributeError(name)
        return getattr(self.encoded(), name)

    def encoded(self) -> KeyedState:
        """A plain state, which shares everything with this one."""
        assert self.waiting
        (keys, counts, signed), state = self.waiting, KeyedState(self.layout)
        if not state.store.insert(keys):  # type: ignore[union-attr]
            raise SketchError("its keys do not fit its settings")
        state.add(keys, *state.amounts(counts), widen=True)
        state.counters.signed |= signed
        vars(self).update(vars(state), waiting=None)
        return state


def encoded(sketch: AnySketch) -> AnySketch:
    for part in filter(_waiting, _parts(sketch)):
        part._state = part._state.encoded()
    return sketch


def counts_to_add(total: Any, other: Any) -> list[Unadded] | None:
    """What to add to `total`, and to any sketch of what it sent, for the counters of `total + other`.

    None for anything unusual. That is left to `+`, which knows what to refuse and how to say so.
    """
    ours, theirs = _parts(total), _parts(other)
    if len(ours) != len(theirs) or not all(map(_is_plain_and_alike, ours, theirs)):
        return None
    return [(_waiting(part)[0], *part._state.amounts(_waiting(part)[1])) for part in theirs]


def add_in_place(total: Any, other: Any) -> None:
    """As `total += other`, with the same counters. If it fails, nothing changes."""
    batches = counts_to_add(total, other)
    if batches is None or not all(map(_has_room, _parts(total), _parts(other))):
        total += other
        return
    for part, batch in zip(_parts(total), batches, strict=True):
        if len(batch[0]):
            part._add_packed(*batch, widen=True)
    total.meta = {name: total.meta.get(name, 0) + other.meta.get(name, 0) for name in total.meta | other.meta}
    total.span = covering(total.span, other.span)


def _parts(sketch: Any) -> list[Any]:
    return [sketch, sent] if (sent := getattr(sketch, "sent", None)) else [sketch]


def _waiting(sketch: Any) -> Any:
    return getattr(getattr(sketch, "_state", None), "waiting", None)


def _is_plain_and_alike(total: Any, other: Any) -> bool:
    if not _waiting(other) or getattr(total, "_layout", None) != other._layout:
        return False
    is_signed = _waiting(other)[2] or other.is_difference
    return not is_signed and not getattr(other, "unattributed", None) and other.label in (total.label, "")


def _has_room(total: Any, other: Any) -> bool:
    amount = 2 * int(np.abs(_waiting(other)[1].astype(float)).sum())  # doubled, since floats round
    return total._state.counters.has_room(amount * total._state.matrix.largest_entry)
