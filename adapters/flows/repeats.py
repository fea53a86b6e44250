"""Finds records that may count traffic twice. Certain repeats are skipped, and possible ones are reported."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sketchcs.adapters.flows import health
from sketchcs.adapters.flows import templates as field
from sketchcs.adapters.flows.exporters import Domain, Exporters
from sketchcs.adapters.flows.templates import has
from sketchcs.base.arrays import Array

EGRESS = 1  # a flowDirection
_CREATED, _DELETED, _UPDATED = 1, 2, 5  # firewallEvent
_ACTIVE_TIMEOUT = 2  # a flowEndReason
_FLOW = [*range(field.SRC4, field.PROTO + 1), field.FLOW_ID]
_MIXER = 0x2545F4914F6CDD1D
_COUNTERS = (field.PACKETS, field.BYTES, field.POST_PACKETS, field.POST_BYTES)


def creations(table: Array, columns: Array) -> Array:
    """Mark a firewall's notices of new flows. They have no counters: later records give the traffic."""
    return (table[field.EVENT] == _CREATED) & ~has(columns, *_COUNTERS)


def repeated_teardowns(
    table: Array, columns: Array, run_of: Array, domains: Sequence[Domain | None], exporters: Exporters
) -> Array:
    """Mark Cisco ASA teardowns that repeat a flow's updates. A flow with no update keeps its teardown."""
    repeated, events = np.zeros(len(columns), bool), table[field.EVENT]
    rows = np.flatnonzero(has(columns, field.CONNECTION_COUNTERS))
    rows = rows[np.isin(events[rows], (_DELETED, _UPDATED))]
    for row, flow in zip(rows.tolist(), table[:, rows][_FLOW].T, strict=True):
        if domain := domains[run_of[row]]:
            subject = flow.tobytes()
            was_updated = exporters.last_seen(domain, subject) == _UPDATED
            repeated[row] = was_updated and events[row] == _DELETED
            exporters.see(domain, subject, int(events[row]))
    return repeated


def note_running_totals(table: Array, columns: Array, counts: Counter[str]) -> None:
    if (totals := has(columns, field.RUNNING_TOTALS)).any():
        has_ended = ~np.isin(table[field.END_REASON], (0, _ACTIVE_TIMEOUT)) | (table[field.EVENT] == _DELETED)
        counts[health.RUNNING_TOTALS] += int(np.count_nonzero(totals & ~has_ended))


def seen_on_ingress_too(
    table: Array, columns: Array, run_of: Array, domains: Sequence[Domain | None], exporters: Exporters
) -> int:
    """Count the egress records whose input interface also sends ingress records.

    A record that names no interface counts if this batch has an ingress record of the same flow.
    """
    rows = np.flatnonzero(has(columns, field.DIRECTION))
    if not len(rows):
        return 0
    numbers = {domain: number for number, domain in enumerate(dict.fromkeys(domains))}
    listed, domain_of = list(numbers), np.array([numbers[domain] for domain in domains])[run_of[rows]]
    is_egress = table[field.DIRECTION, rows] == EGRESS
    places = (domain_of * 2 + is_egress) << 32 | table[field.INTERFACE, rows] & 0xFFFFFFFF
    twice = 0
    if (unnamed := places & 0xFFFFFFFF == 0).any() and is_egress.any():
        flows = domain_of[unnamed]
        for values in table[:, rows[unnamed]][_FLOW]:
            flows = flows * _MIXER + values
        twice = int(np.isin(flows[is_egress[unnamed]], flows[~is_egress[unnamed]]).sum())
    distinct, counts = np.unique(places[~unnamed], return_counts=True)
    for place, count in zip(distinct.tolist(), counts.tolist(), strict=True):
        if domain := listed[place >> 33]:
            subject = "ingress", place & 0xFFFFFFFF
            if place >> 32 & 1:
                twice += count * (exporters.last_seen(domain, subject) is not None)
            else:
                exporters.see(domain, subject)
    return twice
