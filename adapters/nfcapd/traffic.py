"""From nfcapd's records to traffic: replies, a firewall's events, sampling and times."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from sketchcs.adapters.batch import Options, Report
from sketchcs.adapters.flows import counters, health, repeats
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.columns import flow_records, report_skipped, with_physical_interfaces
from sketchcs.adapters.flows.exporters import Exporters
from sketchcs.adapters.flows.table import has, mask_of
from sketchcs.adapters.nfcapd.records import (
    END_OF_TIME,
    EVENT_REASON,
    EVENT_TIME,
    EXPORTER,
    FIRST,
    IS_SCALED,
    LAST,
    LONGEST_UPTIME,
    RECEIVED,
    VERSION,
    Flows,
)
from sketchcs.adapters.rates import note_rates
from sketchcs.adapters.records import Records
from sketchcs.base.arrays import Array
from sketchcs.base.spans import covering

ALREADY_SCALED, UNDATED = "already scaled", "undated"  # counted beside the entries of `health`

_FROM_PACKETS = 0x40  # versions from here up mark nfpcapd and sfcapd, whose times are those of packets


class Traffic:
    """What one file tells of an exporter or a connection holds in the next."""

    def __init__(self) -> None:
        self.health: Counter[str] = Counter()
        self._exporters, self._updates = Exporters(self.health), repeats.Updates(self.health)

    def records(self, flows: Flows, needs: Collection[str], options: Options, report: Report) -> Records:
        """Adds to `report.records`, `report.skipped` and `report.span`."""
        table, columns = self._without_repeats(*flows, report)
        present = int(np.bitwise_or.reduce(columns, initial=0))
        if present & mask_of(field.PHYSICAL_INTERFACE):
            columns = with_physical_interfaces(table, columns)
        if present & mask_of(field.POST_BYTES):
            columns = counters.settled(table, self._with_replies(table, columns), self.health)
        counters.fill_missing(table, columns, self.health)
        self._note_egress(table, columns)
        rates = None
        if options.sampling_rate or not options.scale:
            self.health[ALREADY_SCALED] += int(np.count_nonzero(table[IS_SCALED]))
            rates = np.where(table[IS_SCALED], 1.0, options.sampling_rate or 1)
            note_rates(self.health, rates)
        starts = self._starts(table, report)
        report.records += len(columns)
        return flow_records(table, columns, rates, starts / 1000 if "times" in needs else None, needs, report)

    def _without_repeats(self, table: Array, columns: Array, report: Report) -> tuple[Array, Array]:
        """Also leaves out records with no traffic, such as the notices of denied or translated flows."""
        if table[field.PACKETS].all() and not table[field.EVENT].any():
            return table, columns
        is_left_out = (table[field.PACKETS] | table[field.BYTES] == 0) & ~counters.has_out(table)
        created = np.count_nonzero(table[field.EVENT, is_left_out] == repeats.CREATED)
        report_skipped(report, repeats.NEW_FLOW, created)
        report_skipped(report, "no packets or bytes", np.count_nonzero(is_left_out) - created)
        if table[field.EVENT].any():
            # The file does not say which fields gave the counters. Firewalls whose teardowns add to their
            # updates, unlike an ASA's, send neither a responder's counters nor a reason.
            is_asa = has(columns, field.POST_BYTES) | (table[EVENT_REASON] != 0)
            repeated = self._updates.teardowns(table, table[field.EVENT] != 0, table[EXPORTER])
            repeated &= is_asa & ~is_left_out
            report_skipped(report, repeats.TEARDOWN, np.count_nonzero(repeated))
            is_left_out |= repeated
        if not is_left_out.any():
            return table, columns
        kept = np.flatnonzero(~is_left_out)
        return table.take(kept, axis=1), columns[kept]

    def _with_replies(self, table: Array, columns: Array) -> Array:
        """The out counters are replies, unless all so far from their exporter equal or replace the others."""
        is_reply = has(columns, field.EVENT)
        if (in_doubt := counters.has_out(table) & ~is_reply).any():
            for exporter in np.unique(table[EXPORTER, counters.out_differs(table)]).tolist():
                self._exporters.see(exporter, "replies")
            present = np.unique(table[EXPORTER, in_doubt]).tolist()
            two_way = [each for each in present if self._exporters.last_seen(each, "replies") is not None]
            is_reply |= np.isin(table[EXPORTER], two_way)
            self.health[health.OUT_LEFT_OUT] += int(np.count_nonzero(in_doubt & ~is_reply))
        return columns | is_reply * mask_of(field.OUT_COUNTERS, field.OUT_IS_REPLY)

    def _note_egress(self, table: Array, columns: Array) -> None:
        """A record that states no direction is stored as ingress, so look only where there is egress."""
        if table[field.DIRECTION].any():
            owners, owner_of = np.unique(table[EXPORTER], return_inverse=True)
            twice = repeats.seen_on_ingress_too(table, columns, owner_of, owners.tolist(), self._exporters)
            self.health[health.BOTH_DIRECTIONS] += twice

    def _starts(self, table: Array, report: Report) -> Array:
        """When each flow began. With no such time, or only an uptime, take its event's or its arrival's."""
        starts, ends = table[FIRST], np.maximum(table[LAST], table[EVENT_TIME])
        if (is_undated := starts < LONGEST_UPTIME).any():
            has_event = is_undated & (table[EVENT_TIME] >= LONGEST_UPTIME)
            has_arrival = is_undated & ~has_event & (table[RECEIVED] >= LONGEST_UPTIME)
            has_arrival &= table[VERSION] < _FROM_PACKETS
            self.health[UNDATED] += int(np.count_nonzero(has_arrival))
            starts = np.select([has_event, has_arrival], [table[EVENT_TIME], table[RECEIVED]], starts)
        first, last = (
            int(starts.min(initial=END_OF_TIME)),
            int(max(starts.max(initial=0), ends.max(initial=0))),
        )
        if first <= 0 or last >= END_OF_TIME:
            times = np.concatenate([starts, ends[starts > 0]])
            times = times[(times > 0) & (times < END_OF_TIME)]
            first, last = int(times.min(initial=END_OF_TIME)), int(times.max(initial=0))
        if first <= last:
            report.span = covering(report.span, (first / 1000, last / 1000))
        return starts
