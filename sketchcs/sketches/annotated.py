"""A KeyedSketch with two things that only a count of records adds. They are saved and summed with it."""

from typing import Any, Self

from sketchcs.base.sizes import parse_memory
from sketchcs.decoder.result import Result
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.unattributed import Unattributed, summed
from sketchcs.storage.envelope import CheckSize


class AnnotatedSketch(KeyedSketch):
    sent: "AnnotatedSketch | None" = None  # where records count under both ends: their sources alone
    unattributed: Unattributed | None = None  # if it was regrouped from an estimate

    @classmethod
    def of(cls, sketch: KeyedSketch, sent: KeyedSketch | None = None) -> Self:
        """It shares its counters with `sketch`."""
        sketch._settled()
        return cls._from_state(vars(sketch) | ({"sent": AnnotatedSketch.of(sent)} if sent else {}))

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(part.nbytes for part in (self.sent, self.unattributed) if part)

    def empty_like(self) -> Self:
        empty = super().empty_like()
        empty.sent = self.sent and self.sent.empty_like()
        return empty

    def resized(
        self, capacity: int | None = None, *, memory: int | str | None = None, **changes: Any
    ) -> Self:
        share = parse_memory(memory) // 2 if memory is not None and self.sent else memory
        resized = super().resized(capacity, memory=share, **changes)
        resized.sent = self.sent and self.sent._resized_into(self.sent._empty_with(resized._layout))
        return resized

    def decode(self, candidates: Any = None, *, search: bool = False) -> Result:
        result = super().decode(candidates, search=search)
        if lacking := self.unattributed:
            lacking.add_to(result, self._state.kind)
            result.total, result.total_bytes = self.total, self.total_bytes
        return result

    def carry(self, more: Unattributed | None, sign: int = 1) -> None:
        """Add what an estimate's named keys left out. It keeps at most `capacity` of their sampled keys."""
        kind, layout = self._state.kind, self._layout
        whole = summed(kind, self.unattributed, more and more.in_measures(layout.measures), sign)
        self.unattributed = whole and whole.within(kind, layout.capacity, layout.key_bytes)

    def _total(self, measure: int) -> int:
        return super()._total(measure) + (
            int(self.unattributed.totals()[measure, 0]) if self.unattributed else 0
        )

    def _identity(self) -> dict[str, Any]:
        return super()._identity() | {"number of ends": 2 if self.sent else 1}

    def _as_own_class(self, other: Any) -> Any:
        return self.of(other) if isinstance(other, KeyedSketch) else other

    def _combined_whole(self, other: Self, sign: int) -> Self:
        result = super()._combined_whole(other, sign)
        result.sent = self.sent and other.sent and self.sent._with(other.sent, sign)
        result.unattributed = self.unattributed
        result.carry(other.unattributed, sign)
        return result

    def _fields(self, names: bool) -> dict[str, Any]:
        fields = super()._fields(names) | ({"sent": self.sent._fields(names)} if self.sent else {})
        return fields | (self.unattributed.fields(self._state.kind) if self.unattributed else {})

    @classmethod
    def _from_own_fields(cls, fields: dict[str, Any], check_size: CheckSize) -> Self:
        sent = fields.get("sent")
        sketch = super()._from_own_fields(fields, (lambda size: check_size(2 * size)) if sent else check_size)
        if sent:
            alone = sent | {"version": fields["version"]}
            alone.pop("sent", None)
            sketch.sent = cls._from_fields(alone, lambda size: check_size(sketch._layout.nbytes + size))
        kind, layout = sketch._state.kind, sketch._layout
        sketch.unattributed = Unattributed.saved_in(
            fields, kind, layout.measures, layout.capacity, check_size
        )
        return sketch


def sent_part(sketch: object) -> AnnotatedSketch | None:
    return sketch.sent if isinstance(sketch, AnnotatedSketch) else None


def total_bounds(sketch: Any) -> list[list[int]]:
    """For each measure: the total, and the ends of its interval, which differ only after a filter."""
    totals = [sketch.total, *([sketch.total_bytes] if getattr(sketch, "with_bytes", False) else [])]
    lacking = getattr(sketch, "unattributed", None)
    doubts = lacking.totals().tolist() if lacking else [[0] * 3] * len(totals)
    return [[int(total) + end - ends[0] for end in ends] for total, ends in zip(totals, doubts, strict=True)]
