"""What is known of how a window was read. A saved sketch keeps it in `meta`; only this file knows how."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sketchcs.adapters import Report, caveats
from sketchcs.adapters.batch import LeftOut, ReadAs
from sketchcs.adapters.flows.health import caveats_of
from sketchcs.base.spans import Span, covering

Tallies = Mapping[str, int]

_PREFIXES = {"units": "unit:", "skipped": "skipped:", "caveats": "warning:", "health": "flows:"}
_READINGS_KEPT = 8
_CAVEAT_NAMES = {text: name for name, text in caveats.BY_NAME.items()}


@dataclass(frozen=True)
class Reading:
    records: int | None = None  # None where that is not known
    keyed: int | None = None  # the records that had a key and passed the filter
    span: Span | None = None
    units: Tallies = field(default_factory=dict)  # inputs, by what one count of theirs is
    skipped: Tallies = field(default_factory=dict)  # records, by reason
    caveats: Tallies = field(default_factory=dict)  # why the count may not be the traffic's
    health: Tallies = field(default_factory=dict)  # of the flow exports that the collector received
    others: Tallies = field(default_factory=dict)  # what a program put into `meta` itself
    # These two name the inputs' own fields and values, and are not saved.
    read_as: tuple[ReadAs, ...] = ()  # the first few that differ
    left_out: LeftOut = field(default_factory=LeftOut)

    @classmethod
    def of_report(cls, report: Report, unit: str, *read_as: ReadAs) -> Reading:
        known = cls(report.records, report.keyed, report.span, {unit: 1}, +report.skipped, +report.caveats)
        return replace(known, read_as=read_as, left_out=report.left_out)

    @classmethod
    def of_sketch(cls, sketch: Any) -> Reading:
        others = dict(sketch.meta)
        found: dict[str, Any] = {}
        for group, prefix in _PREFIXES.items():
            names = [name for name in others if name.startswith(prefix)]
            found[group] = {name.removeprefix(prefix): others.pop(name) for name in names}
        # Release 0.2.0 saved a caveat under its words, and not under its name.
        by_words = ({caveats.BY_NAME.get(name, name): n} for name, n in found["caveats"].items())
        found |= {"caveats": _sum(*by_words), "span": sketch.span}
        return cls(others.pop("records", None), others.pop("keyed", None), others=others, **found)

    def meta(self) -> dict[str, int]:
        entries = {"records": self.records, "keyed": self.keyed, **self.others}
        named = replace(self, caveats={_CAVEAT_NAMES.get(text, text): n for text, n in self.caveats.items()})
        for group, prefix in _PREFIXES.items():
            entries |= {prefix + name: n for name, n in getattr(named, group).items()}
        return {name: int(n) for name, n in entries.items() if n is not None}

    def __add__(self, other: Reading) -> Reading:
        records, keyed = (
            first if second is None else (first or 0) + second
            for first, second in ((self.records, other.records), (self.keyed, other.keyed))
        )
        groups: dict[str, Any] = {
            name: _sum(getattr(self, name), getattr(other, name)) for name in (*_PREFIXES, "others")
        }
        groups["read_as"] = tuple(dict.fromkeys(self.read_as + other.read_as))[:_READINGS_KEPT]
        groups["left_out"] = self.left_out.plus(other.left_out)
        return Reading(records, keyed, covering(self.span, other.span), **groups)

    @property
    def unit(self) -> str:
        return next(iter(self.units)) if len(self.units) == 1 else "count"

    @property
    def warnings(self) -> list[str]:
        """Why the counts, however exact, may not be those of the traffic."""
        if not self.caveats and not self.health:
            return []
        return caveats.describe(dict(sorted(_sum(self.caveats, caveats_of(self.health)).items())))


def _sum(*parts: Tallies) -> Tallies:
    """Unlike the sum of Counters, it keeps zeros and negative numbers."""
    total: dict[str, int] = {}
    for part in parts:
        for name, n in part.items():
            total[name] = total.get(name, 0) + n
    return total
