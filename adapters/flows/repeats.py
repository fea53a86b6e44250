"""Finds records that may count traffic twice. Certain repeats are skipped, and possible ones are reported."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import islice

import numpy as np

from sketchcs.adapters.flows import health
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.exporters import Exporters
from sketchcs.adapters.flows.table import has
from sketchcs.base.arrays import Array

EGRESS = 1  # a flowDirection
CREATED, DELETED, UPDATED = 1, 2, 5  # firewallEvent
NEW_FLOW, TEARDOWN = "notice of a new flow", "teardown that repeats its updates"
MAX_UPDATED = 1 << 18

_ACTIVE_TIMEOUT = 2  # a flowEndReason
_FLOW = [*range(field.SRC4, field.PROTO + 1), field.FLOW_ID]
_MIXER = 0x2545F4914F6CDD1D
_COUNTERS = (field.PACKETS, field.BYTES, field.POST_PACKETS, field.POST_BYTES, field.CONNECTION_COUNTERS)


def creations(table: Array, columns: Array) -> Array:
    """Mark a firewall's notices of new flows. They have no counters: later records give the traffic."""
    return (table[field.EVENT] == CREATED) & ~has(columns, *_COUNTERS)


def _digests(table: Array, rows: Array, owners: Array) -> Array:
    """One word for the flow of each row, and for whoever exported it."""
    digests = owners * _MIXER
    for column in _FLOW:
        digests = (digests ^ digests >> 32 ^ table[column, rows]) * _MIXER
    return digests


class Updates:
    """The open connections of which a Cisco ASA has sent an update."""

    def __init__(self, counts: Counter[str]) -> None:
        self._health = counts
        self._open: dict[int, bool] = {}  # the least recently updated comes first

    def teardowns(self, table: Array, among: Array, owners: Array) -> Array:
        """Mark the teardowns, `among` the marked records, of flows that have had an update."""
        events, repeated = table[field.EVENT], np.zeros(len(among), bool)
        is_update = events == UPDATED
        rows = np.flatnonzero((is_update | (events == DELETED)) & among)
        flows, updated, were_open = _digests(table, rows, owners[rows]).tolist(), self._open, []
        for flow, stays_open in zip(flows, is_update[rows].tolist(), strict=True):
            were_open.append(updated.pop(flow, False))
            if stays_open:
                updated[flow] = True
        if len(updated) > MAX_UPDATED:
            forgotten = len(updated) - MAX_UPDATED * 7 // 8
            self._open = dict(islice(updated.items(), forgotten, None))
            self._health[health.FORGOTTEN_UPDATES] += forgotten
        repeated[rows] = were_open
        return repeated & ~is_update


def note_running_totals(table: Array, columns: Array, counts: Counter[str]) -> None:
    if (totals := has(columns, field.RUNNING_TOTALS)).any():
        has_ended = ~np.isin(table[field.END_REASON], (0, _ACTIVE_TIMEOUT)) | (table[field.EVENT] == DELETED)
        counts[health.RUNNING_TOTALS] += int(np.count_nonzero(totals & ~has_ended))


def seen_on_ingress_too(
    table: Array, columns: Array, owner_of: Array, owners: Sequence[Hashable], exporters: Exporters
) -> int:
    """Count the egress records whose input interface also sends ingress records.

    A record that names no interface counts if this batch has an ingress record of the same flow.
    """
    rows = np.flatnonzero(has(columns, field.DIRECTION))
    is_egress, interfaces = table[field.DIRECTION, rows] == EGRESS, table[field.INTERFACE, rows] & 0xFFFFFFFF
    twice, is_named = 0, interfaces != 0
    if is_egress.any() and len(unnamed := rows[~is_named]):
        flows, leaves = _digests(table, unnamed, owner_of[unnamed]), is_egress[~is_named]
        twice = int(np.isin(flows[leaves], flows[~leaves]).sum())
    places, is_egress = (owner_of[rows] << 32 | interfaces)[is_named], is_egress[is_named]
    return twice + came_in_by_metered_ports(
        np.unique(places[~is_egress]), places[is_egress], owners, exporters
    )


def came_in_by_metered_ports(
    ingress: Array, egress: Array, owners: Sequence[Hashable], exporters: Exporters
) -> int:
    """Note the ports that are metered on ingress, and count the egress records that came in by one.

    Both arrays hold `owner << 32 | input interface`.
    """
    for place in ingress.tolist():
        exporters.see(owners[place >> 32], ("ingress", place & 0xFFFFFFFF))
    distinct, counts = np.unique(egress, return_counts=True)
    return sum(
        count
        for place, count in zip(distinct.tolist(), counts.tolist(), strict=True)
        if exporters.last_seen(owners[place >> 32], ("ingress", place & 0xFFFFFFFF)) is not None
    )
