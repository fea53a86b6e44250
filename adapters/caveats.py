"""Reasons why a count that is exact for the records read may not be the count of the traffic.

Their words name no option, so that they are the same in Python and in a command. Advice is added when shown.
"""

from collections.abc import Mapping

from sketchcs.base.options import option

CAPTURE_DROPS = "packets dropped while capturing"
SENSOR_DROPS = "stats events in which Suricata reports that it has dropped packets"
SKIPDATA = "SKIPDATA rows, each of which stands for records that AWS did not log"
NO_EVENTS = "files read by an nfdump built without NSEL, in which a firewall's traffic may count twice"
CUT_OFF = "inputs that are cut off, and were counted up to there"
DAMAGED = "files left out, wholly or from where they could not be read"
NO_PACKET_COUNT = "records with no packet count, each counted as 1 packet"
ZERO_PACKETS = "records that state 0 packets, and so add nothing"
ROUNDED = "records whose packets or bytes nfdump had rounded, as it does without -N"
UNSCALED = "sampled records left unscaled because their rate had not been announced"
RATE_COLUMN = "tables of no known format whose records were left unscaled, though they have a sampling rate"
SWAPPED_RATE = "records whose sampling rate was implausible, and was read byte-swapped as MikroTik sends it"
TUNNELLED = "tunnelled connections, whose packets may be counted again in their tunnel's row"
EGRESS_OR_REPLY = "flows whose opkt was counted as replies, but may be the same packets on egress"
PARTLY_IN_PERIOD = "saved sketches that lie only partly within the times given, and were counted whole"
FILTERED_ESTIMATE = (
    "saved sketches that are not exact and were filtered, so that totals leave out nameless keys"
)
PROXIES = "logs whose clients seem to be proxies, since a forwarded field holds other addresses"
BYTES_ONLY = "records that state bytes but 0 packets, whose bytes alone were counted"
BOTH_REPORTERS = "flows reported by their destination, which count twice if their source reports them too"
MORE_TRAFFIC = "inputs with a field that looks like more packets or bytes, and was not counted"
REPEATED_NAME = "inputs that repeat the name of a field, of which only one was read"
FURTHER_ELEMENTS = "inputs with an array of which only the first element was read"
STARTS_AND_ENDS = "inputs with rows for both the start and the end of a session, which may count it twice"
SERIAL_COUNT = "inputs whose count rises from row to row, as a serial number does"
SKIPPED_TRAFFIC = "skipped rows that have a name for an address, or that state packets or bytes"

# A saved sketch holds each under its name, such as "capture_drops". Never rename one.
BY_NAME = {name.lower(): text for name, text in dict(globals()).items() if name.isupper()}


def told_in_detail() -> tuple[str, ...]:
    """Those for which the reader gives a warning of its own, which names the file or the field."""
    fields = MORE_TRAFFIC, REPEATED_NAME, FURTHER_ELEMENTS, STARTS_AND_ENDS, SERIAL_COUNT
    return CUT_OFF, DAMAGED, SKIPPED_TRAFFIC, *fields


def describe(caveats: Mapping[str, int]) -> list[str]:
    """One line for each, with what the user can do about it."""
    advice = {
        NO_PACKET_COUNT: f"{option('rank_by', 'bytes')} ranks by what they do state",
        ZERO_PACKETS: f"{option('weight', 'rows')} counts records",
        UNSCALED: f"{option('sampling_rate')} gives it",
        RATE_COLUMN: f"{option('sampling_rate')} applies one",
        SWAPPED_RATE: f"{option('sampling_rate')} overrides it",
        EGRESS_OR_REPLY: f"{option('weight')} with one of the two packet columns counts that alone",
        BYTES_ONLY: f"{option('rank_by', 'bytes')} ranks by what they do state",
        BOTH_REPORTERS: f"{option('where', 'reporter=SRC')} counts one report",
        PROXIES: f"{option('key', 'forwarded[1]')} counts those",
    }
    advised = {text: f"{text} ({fix})" for text, fix in advice.items()}
    return [f"{advised.get(text, text)}: {count:,}" for text, count in caveats.items() if count]
