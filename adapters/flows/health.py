"""What a flow decoder counts besides flows, and how it is told."""

from collections import Counter
from collections.abc import Mapping

from sketchcs.adapters import caveats, rates

DATAGRAMS = "datagrams"
FOREIGN = "foreign_datagrams"
MALFORMED = "malformed_datagrams"
CUT = "cut_datagrams"
DROPPED = "dropped_datagrams"
NO_TEMPLATE = "sets_without_template"
EVICTED = "evicted_templates"
GAPS = "sequence_gaps"
MISSED_RECORDS = "missed_records"
MISSED_DATAGRAMS = "missed_datagrams"
SCALED = rates.SCALED
UNKNOWN_RATE = "records_without_rate"
SWAPPED_RATE = "records_with_swapped_rate"
NO_PACKET_COUNT = "records_without_packets"
RUNNING_TOTALS = "records_with_running_totals"
BOTH_DIRECTIONS = "records_seen_on_ingress_too"
COPIES = "copied_datagrams"
IDENTICAL = "identical_datagrams"
SECOND_COLLECTOR = "datagrams_to_a_second_collector"
NO_BYTE_COUNT = "records_without_bytes"
UNUSED_COUNTERS = "records_with_unused_counters"
UNREAD_FIELDS = "records_with_unread_fields"
OUT_AS_REPLIES = "records_with_inferred_replies"
OUT_LEFT_OUT = "records_with_possible_replies"
FORGOTTEN_UPDATES = "forgotten_updates"
AGENT_DROPS = "samples_dropped_by_agents"

LOSSES = (MALFORMED, CUT, NO_TEMPLATE)  # data that arrived and could not be counted

MEANINGS = {
    DATAGRAMS: "export datagrams read",
    FOREIGN: "UDP datagrams that are not NetFlow v1, v5, v7 or v9, IPFIX or sFlow v5",
    MALFORMED: "malformed export datagrams",
    CUT: "export datagrams skipped because the snap length cut them, or a fragment was missing",
    DROPPED: "datagrams dropped because counting fell behind reception",
    NO_TEMPLATE: "data sets skipped because their template had not arrived",
    EVICTED: "templates forgotten to stay within the limit",
    GAPS: "gaps in the exporters' sequence numbers",
    MISSED_RECORDS: "NetFlow v5 or IPFIX records missing in gaps of the sequence numbers",
    MISSED_DATAGRAMS: "NetFlow v9 or sFlow datagrams missing in gaps of the sequence numbers",
    SCALED: rates.MEANING,
    UNKNOWN_RATE: caveats.UNSCALED,
    SWAPPED_RATE: caveats.SWAPPED_RATE,
    NO_PACKET_COUNT: caveats.NO_PACKET_COUNT,
    RUNNING_TOTALS: "records with running totals, which count a flow again each time it is exported",
    BOTH_DIRECTIONS: "egress records from an interface that is metered on ingress too, which may count twice",
    AGENT_DROPS: "samples that sFlow agents dropped",
    COPIES: "duplicate export datagrams, from another interface or to another collector, not counted again",
    IDENTICAL: "export datagrams that duplicate one just before them, and may count twice",
    SECOND_COLLECTOR: "datagrams that an exporter sent to a second collector, whose flows may count twice",
    NO_BYTE_COUNT: "records with no byte count, each counted as 0 bytes",
    UNUSED_COUNTERS: "records with a further counter of packets or bytes, left out so as not to count twice",
    UNREAD_FIELDS: "records in which an address, port, counter or rate is repeated, or of a wrong length",
    OUT_AS_REPLIES: "records whose fields 23 and 24 were counted as replies, since some exceed 1 and 2",
    OUT_LEFT_OUT: "records whose fields 23 and 24 were taken for egress counters, but may be replies",
    FORGOTTEN_UPDATES: "firewall connections forgotten to stay within the limit, which may count twice",
}
_HARMLESS = (DATAGRAMS, FOREIGN, EVICTED, GAPS, SCALED, COPIES)  # to the count, or told by another entry


class MalformedError(Exception):
    """A datagram breaks the rules of its format."""


def caveats_of(health: Mapping[str, int]) -> Counter[str]:
    """The entries that put the count in doubt, by their meanings."""
    return +Counter({text: health.get(name, 0) for name, text in MEANINGS.items() if name not in _HARMLESS})


def notes_of(health: Counter[str]) -> list[str]:
    """One line for each of the other things that a user should know."""
    told = (FOREIGN, EVICTED, GAPS, COPIES)
    notes = [f"{MEANINGS[name]}: {health[name]:,}" for name in told if health[name]]
    return notes + rates.describe_rates(health)


def describe(health: Counter[str]) -> list[str]:
    return notes_of(health) + caveats.describe(caveats_of(health))
