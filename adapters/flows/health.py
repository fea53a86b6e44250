"""What a flow decoder counts besides flows, and how it is told."""

from collections import Counter

from sketchcs.base.options import option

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
SCALED = "scaled_records"
UNKNOWN_RATE = "records_without_rate"

LOSSES = (MALFORMED, CUT, NO_TEMPLATE)  # data that arrived and could not be counted

MEANINGS = {
    DATAGRAMS: "export datagrams read",
    FOREIGN: "UDP datagrams that are not NetFlow v5 or v9, IPFIX or sFlow v5",
    MALFORMED: "malformed export datagrams",
    CUT: "UDP datagrams skipped because the snap length or fragmentation cut them",
    DROPPED: "datagrams dropped because counting fell behind reception",
    NO_TEMPLATE: "data sets skipped because their template had not arrived",
    EVICTED: "templates forgotten to stay within the limit",
    GAPS: "gaps in the exporters' sequence numbers",
    MISSED_RECORDS: "NetFlow v5 or IPFIX records missing in those gaps",
    MISSED_DATAGRAMS: "NetFlow v9 or sFlow datagrams missing in those gaps",
    SCALED: "records multiplied by their sampling rates",
    UNKNOWN_RATE: "sampled records left unscaled because their rate had not been announced",
}


class MalformedError(Exception):
    """A datagram breaks the rules of its format."""


def describe(health: Counter[str]) -> list[str]:
    """One line for each thing that a user should know."""
    advice = {SCALED: f" ({option('scale', False)} counts the samples themselves)"}
    return [
        f"{text}{advice.get(name, '')}: {health[name]:,}"
        for name, text in MEANINGS.items()
        if health[name] and name != DATAGRAMS
    ]
