"""How to make the sketch for a count."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.sizes import parse_memory
from sketchcs.keys.packed import KeyKind, Measure

if TYPE_CHECKING:
    from sketchcs.sketches.keyed import KeyedSketch

_DEFAULT_KEY_BYTES = 32


@dataclass(frozen=True)
class Settings:
    """None leaves the choice to the default, to the inputs, or to a saved sketch among them."""

    capacity: int | None = None
    memory: int | str | None = None
    seed: int | None = None
    invertible: bool = False
    compact: bool = False
    keys: KeyKind | None = None
    with_bytes: bool | None = None
    key_bytes: int | None = None
    label: str | None = None

    @property
    def is_unsized(self) -> bool:
        return self.capacity is None and self.memory is None

    def build(
        self, keys: KeyKind, label: str, with_bytes: bool, rank_by: Measure = "count", has_sent: bool = False
    ) -> KeyedSketch:
        """The arguments say what the inputs offer."""
        from sketchcs.sketches.keyed import KeyedSketch, with_sent_part

        if rank_by == "bytes" and not with_bytes:
            raise no_bytes_to_rank_by("the input")
        sketch = KeyedSketch(
            keys=self.keys or keys,
            capacity=self.capacity,
            memory=parse_memory(self.memory) // 2 if has_sent and self.memory else self.memory,
            seed=self.seed or 0,
            with_bytes=with_bytes and self.with_bytes is not False,
            rank_by=rank_by,
            invertible=self.invertible,
            compact=self.compact,
            key_bytes=_DEFAULT_KEY_BYTES if self.key_bytes is None else self.key_bytes,
            label=label if self.label is None else self.label,
        )
        return with_sent_part(sketch, sketch.empty_like()) if has_sent else sketch


def no_bytes_to_rank_by(name: str) -> SketchError:
    return SketchError(
        f"cannot rank by bytes: {name} has no byte counts. Leave out {option('rank_by', 'bytes')}"
    )
