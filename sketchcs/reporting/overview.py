"""What `report` gives: the sections of an overview, and why any were left out."""

from dataclasses import dataclass
from typing import Any

from sketchcs.counting.answer import Answer, Facts
from sketchcs.patterns.explanation import Explanation
from sketchcs.reporting.timeline import Traffic

# By the names of the lists in JSON, in the order in which they are shown.
TITLES = {
    "srcip": "Top sources",
    "dstip": "Top destinations",
    "client": "Top clients",
    "path": "Top paths",
    "srcip_networks": "Source networks",
    "dstip_networks": "Destination networks",
    "client_networks": "Client networks",
    "dstport": "Destination ports",
    "srcport": "Source ports",
    "proto": "Protocols",
    "status": "Statuses",
    "method": "Methods",
    "agent": "User agents",
    "srcip_peers": "Sources with the most destinations",
    "dstip_peers": "Destinations with the most sources",
    "client_peers": "Clients with the most paths",
    "path_peers": "Paths with the most clients",
}


@dataclass(frozen=True, repr=False)
class Overview:
    """What `report` gives. Read it with `to_dict` or `to_html`."""

    inputs: tuple[str, ...]
    facts: Facts
    by: str
    traffic: Traffic | None
    lists: dict[str, Answer]
    patterns: Explanation | None
    omitted: dict[str, str]  # the reason for each section that is left out

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `-o json`."""
        facts = self.facts
        return {
            "inputs": list(self.inputs),
            "unit": facts.unit,
            "by": self.by,
            "records": facts.records,
            "count": facts.count,
            "bytes": facts.bytes,
            **dict(zip(("low", "high", "bytes_low", "bytes_high"), facts.bounds, strict=True)),
            **facts.span_fields(),
            "skipped": dict(facts.skipped),
            "read_as": [dict(vars(each)) for each in facts.read_as],
            "warnings": list(facts.warnings),
            "exact": self.exact,
            "traffic": self.traffic and self.traffic.to_dict(),
            "lists": {name: answer.to_dict() for name, answer in self.lists.items()},
            "patterns": self.patterns and self.patterns.to_dict(),
            "omitted": dict(self.omitted),
        }

    def to_html(self) -> str:
        """One web page that fetches nothing."""
        from sketchcs.reporting.page import page_of

        return page_of(self)

    def __repr__(self) -> str:
        return f"<overview of {self.facts.count:,} {self.facts.unit}: call to_dict() or to_html()>"

    # What follows is for the package, and is no part of the API.

    @property
    def exact(self) -> bool:
        return all(each.exact for each in self.lists.values()) and (not self.patterns or self.patterns.exact)

    def title_of(self, name: str) -> str:
        if name in self.lists:
            return TITLES.get(name) or f"Top by {self.lists[name].facts.label or 'key'}"
        return TITLES.get(name) or {"traffic": "Traffic over time"}.get(name) or name.capitalize()
