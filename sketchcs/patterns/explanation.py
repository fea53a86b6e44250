"""What `explain` gives: patterns with their counts, in words, as JSON and as rules."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sketchcs.base.notebook import html_table
from sketchcs.counting.answer import Facts, rates_of
from sketchcs.patterns.rules import rules_of, tcpdump_filter

Syntax = Literal["pcap", "nftables", "flowspec", "nfdump"]
_WORDS = {"tcpflags": "flags {}", "client": "from {}"}
_FRAGMENT_WORDS = {"none": "not fragmented", "first": "first fragments", "later": "later fragments"}


@dataclass(frozen=True)
class Pattern:
    """Its counts leave out what the other patterns whose matches are in `besides` have."""

    match: dict[str, str]  # from field to value, spelled as keys are
    count: int
    low: int
    high: int
    bytes: int | None
    bytes_low: int | None
    bytes_high: int | None
    share: float
    baseline_share: float | None
    sources: int | None
    is_transfer: bool = False  # nearly all of it is one flow
    besides: tuple[dict[str, str], ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return describe(self.match)


@dataclass(frozen=True, repr=False)
class Explanation:
    """patterns: each with `match`, `count`, `low`, `high`, `bytes`, `share`, `baseline_share` and `sources`.
    transfers: single flows that are large and new. They are no flood, and get no rule.
    exact: every count was verified. If not, `reason` says why.
    """

    patterns: list[Pattern]
    transfers: list[Pattern]
    exact: bool
    reason: str
    facts: Facts
    baseline: Facts | None
    by: str
    is_of_packets: bool  # its records are known to be single packets, and not flows
    is_filtered: bool = False

    def rules(self, syntax: Syntax) -> str:
        """The patterns as a tcpdump filter, an nftables table, BIRD's FlowSpec routes or an nfdump filter.

        It only gives text, and applies nothing. Raises `SketchError` for another syntax.
        """
        matches = [pattern.match for pattern in self.patterns]
        return rules_of(matches, syntax, self.is_of_packets, self.baseline is not None, self.is_filtered)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `-o json`."""
        facts = self.facts
        return {
            "key": facts.label,
            "unit": facts.unit,
            "by": self.by,
            **_totals(facts),
            "baseline": self.baseline and _totals(self.baseline),
            "skipped": dict(facts.skipped),
            "read_as": [dict(vars(each)) for each in facts.read_as],
            "exact": self.exact,
            "reason": self.reason,
            "warnings": list(facts.warnings),
            "patterns": list(map(self.fields_of, self.patterns)),
            "transfers": list(map(self.fields_of, self.transfers)),
        }

    def __repr__(self) -> str:
        rows = ["  ".join(row) for row in self._cells()]
        return "\n".join(row if row.isprintable() else ascii(row) for row in [*rows, self._caption()])

    def _repr_html_(self) -> str:
        return html_table(self._caption(), ["share", "pattern"], self._cells())

    def _cells(self) -> list[list[str]]:
        found = [*self.patterns, *self.transfers]
        return [
            [f"{each.share:6.1%}", f"one transfer: {each}" if each.is_transfer else str(each)]
            for each in found
        ]

    def _caption(self) -> str:
        verdict = "exact" if self.exact else f"ESTIMATED: {self.reason}"
        return f"patterns: {len(self.patterns)}, total {self.facts.count:,}; {verdict}"

    # What follows is for the package, and is no part of the API.

    def numbers_of(self, matches: Iterable[dict[str, str]]) -> list[int]:
        listed = [pattern.match for pattern in self.patterns]
        return sorted(listed.index(match) + 1 for match in matches)

    def fields_of(self, pattern: Pattern) -> dict[str, Any]:
        fields = {
            name: value for name, value in vars(pattern).items() if name not in ("besides", "is_transfer")
        }
        fields |= dict(
            zip(("pps", "bps"), rates_of(pattern.count, pattern.bytes, self.facts.seconds), strict=True)
        )
        rounded = {name: float(f"{n:.6g}") if isinstance(n, float) else n for name, n in fields.items()}
        more: dict[str, Any] = {"transfer": pattern.is_transfer, "besides": self.numbers_of(pattern.besides)}
        more["filter"] = tcpdump_filter(pattern.match, pattern.besides)
        return {"pattern": str(pattern), **rounded, **more}


def _totals(facts: Facts) -> dict[str, Any]:
    return {"records": facts.records, "count": facts.count, "bytes": facts.bytes, **facts.span_fields()}


def describe(match: Mapping[str, str]) -> str:
    """As in "udp from port 123 to 198.51.96.0/21, length 468"."""
    rest = dict(match)
    words = [rest.pop(name) for name in ("proto", "method", "path") if name in rest]
    words[:1] = [f"protocol {word}" if word.isdigit() else word for word in words[:1]]
    for way, end in (("from", "src"), ("to", "dst")):
        address, port = rest.pop(f"{end}ip", None), rest.pop(f"{end}port", None)
        words += filter(None, [way, address, port and f"port {port}"] if address or port else [])
    details = [
        _FRAGMENT_WORDS.get(value, value)
        if name == "fragment"
        else _WORDS.get(name, "{1} {0}").format(value, name)
        for name, value in rest.items()
    ]
    return ", ".join(filter(None, [" ".join(words), *details]))
