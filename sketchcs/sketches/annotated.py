"""A KeyedSketch with two things that only a count of records adds. They are saved and summed with it."""

from typing import Any, Self

from sketchcs.base.sizes import parse_memory
from sketchcs.decoder.result import Result, allow_for
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.unattributed import Unattributed, summed
from sketchcs.storage.envelope import CheckSize


class AnnotatedSketch(KeyedSketch):
    sent: KeyedSketch | None = None  # where records count under both ends: their sources alone
    unattributed: Unattributed | None = None  # if it was regrouped from an estimate

    @classmethod
    def of(cls, sketch: KeyedSketch, sent: KeyedSketch | None = None) -> Self:
        """It shares its counters with `sketch`."""
        return cls._from_state({"sent": sent} | vars(sketch))

    @property
    def nbytes(self) -> int:
        return super().nbytes + (self.sent.nbytes if self.sent else 0)

    def empty_like(self) -> Self:
        empty = super().empty_like()
        empty.sent = self.sent and self.sent.empty_like()
        return empty

    def resized(
        self, capacity: int | None = None, *, memory: int | str | None = None, **changes: Any
    ) -> Self:
        share = parse_memory(memory) // 2 if memory is not None and self.sent else memory
        resized = super().resized(capacity, memory=share, **changes)
        resized.sent = self.sent and self.sent._resized_into(resized.empty_like())
        return resized

    def decode(self, candidates: Any = None, *, search: bool = False) -> Result:
        result = super().decode(candidates, search=search)
        if lacking := self.unattributed:
            allow_for(result, lacking.missing, self.is_difference, lacking.reason())
            result.total, result.total_bytes = self.total, self.total_bytes
            result.capacity_needed = max(result.capacity_needed, lacking.needed)
        return result

    def _total(self, measure: int) -> int:
        return super()._total(measure) + (self.unattributed.unnamed[measure] if self.unattributed else 0)

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"number of ends": 2 if self.sent else 1}

    def _as_own_class(self, other: Any) -> Any:
        return self.of(other) if isinstance(other, KeyedSketch) else other

    def _combined_whole(self, other: Self, sign: int) -> Self:
        result = super()._combined_whole(other, sign)
        result.sent = self.sent and other.sent and self.sent._with(other.sent, sign)
        result.unattributed = summed(self.unattributed, other.unattributed, sign)
        return result

    def _fields(self, names: bool) -> dict[str, Any]:
        fields = super()._fields(names) | ({"sent": self.sent._fields(names)} if self.sent else {})
        return fields | (self.unattributed._asdict() if self.unattributed else {})

    @classmethod
    def _from_own_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        sent = fields.get("sent")
        sketch = super()._from_own_fields(fields, (lambda size: check_size(2 * size)) if sent else check_size)
        if sent:
            alone = sent | {"version": fields["version"]}
            sketch.sent = KeyedSketch._from_fields(alone, lambda size: check_size(sketch.nbytes + size))
        sketch.unattributed = Unattributed.saved_in(fields, sketch._layout.measures)
        return sketch


def sent_part(sketch: object) -> KeyedSketch | None:
    return sketch.sent if isinstance(sketch, AnnotatedSketch) else None
