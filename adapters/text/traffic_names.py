"""Tells from the words of a name whether a field holds packets or bytes, and in which direction."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

Direction = Literal["", "forward", "reverse", "unclear"]

_MEASURE = r"(?i)(packets?|pkts?|bytes?|byts?|octets?)"
_FORWARD = (
    "sent send snd tx orig originator fwd forward src source s client cli initiator init toserver c2s "
    "up upload uploaded uplink ul src2dst cli2srv"
)
_REPLIES = "reverse rev reply replies"
_REVERSE = (
    f"{_REPLIES} rcvd recv recvd received receive rcv rx resp responder bwd backward dst dest "
    "destination d r server srv toclient s2c down download downloaded downlink dl dst2src srv2cli"
)
_DIRECTIONS: dict[str, Direction] = {
    **dict.fromkeys(_FORWARD.split(), "forward"),
    **dict.fromkeys(_REVERSE.split(), "reverse"),
    # Whether these mean an end of the connection or a side of the device differs from vendor to vendor.
    **dict.fromkeys(("in", "out", "i", "o", "inbound", "outbound", "ingress", "egress"), "unclear"),
}
# With one of these words, a field is a statistic, an identifier or a part of the traffic.
_OTHER = (
    "per sec second rate ratio avg average mean min max std stddev variance percent pct id no number "
    "seq sequence type flag flags time timestamp first last drop drops dropped lost loss missed "
    "retrans retransmitted retransmits error errors header hdr payload app goodput "
    "limit offset interval sampling addr port"
)
_NEUTRAL = {"to", "from", "delta", "count", "cnt", "num", "of"}


class TrafficName(NamedTuple):
    measure: str  # "count" for packets, or "bytes"
    direction: Direction
    stem: frozenset[str]  # its other words, which the two directions share
    is_reply: bool  # it says that it is the reverse of another field

    @property
    def is_total(self) -> bool:
        return not self.direction and bool(self.stem & {"tot", "total"})


@lru_cache(maxsize=4096)
def understood(name: str) -> TrafficName | None:
    """None if the name is not that of an amount of traffic."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", re.sub(_MEASURE, r" \1 ", name.replace("/", " per ")))
    words = spaced.lower().split()
    measures = [word for word in words if re.fullmatch(_MEASURE, word)]
    if not measures or set(words) & set(_OTHER.split()):
        return None
    is_size = any(word[0] != "p" for word in measures) or bool(
        set(words) & {"len", "length", "size", "totlen"}
    )
    at = next((at for at, word in enumerate(words) if word in _DIRECTIONS), None)
    direction = "" if at is None else _DIRECTIONS[words[at]]
    if at and words[at - 1] == "to" and direction != "unclear":  # "to server" is what the client sent
        direction = "forward" if direction == "reverse" else "reverse"
    stem = frozenset(words) - {*measures, *_DIRECTIONS, *_NEUTRAL}
    return TrafficName(
        "bytes" if is_size else "count", direction, stem, bool(set(words) & set(_REPLIES.split()))
    )


def pair_in(columns: Iterable[str], measure: str) -> tuple[str, str] | None:
    """The two columns that hold this measure forward and in reverse, if the names leave no doubt."""
    named = {
        name: meaning for name in columns if (meaning := understood(name)) and meaning.measure == measure
    }
    for reverse, meaning in named.items():
        alike = {name: other.direction for name, other in named.items() if other.stem == meaning.stem}
        forward = [name for name, direction in alike.items() if direction == "forward"]
        if not forward and meaning.is_reply:
            forward = [name for name, direction in alike.items() if not direction]
        if meaning.direction == "reverse" and len(forward) == list(alike.values()).count("reverse") == 1:
            return forward[0], reverse
    return None
