"""Reads the words with which a line describes its packet, as tcpdump prints them after the addresses."""

import re

import numpy as np

from sketchcs.adapters.text import guess
from sketchcs.adapters.text.text_keys import read_words
from sketchcs.base.arrays import Array
from sketchcs.keys.protocols import PROTOCOLS_WITH_PORTS, TCP, UDP

_CUT_OFF = -2
_WITHOUT_PORTS = re.compile(
    r"(HBH )?(ICMP|igmp|GRE|ESP|AH|OSPF|VRRP|CARP|PIM|EIGRP|RSVP|IP6? |ip-proto|frag)"
)


def protocols_of(data: Array, summaries: tuple[Array, Array], has_port: Array) -> Array:
    protocols = read_words(data, *summaries, _protocol_of_summary)
    # The application is named in place of UDP.
    protocols[has_port & ~np.isin(protocols, (*PROTOCOLS_WITH_PORTS, _CUT_OFF))] = UDP
    return np.maximum(protocols, -1)


def without_named_ports(data: Array, summaries: tuple[Array, Array], starts: Array, ends: Array) -> Array:
    """Where the host ends in each "host.port". Only the summary tells whether a name ends in a port."""
    has_port = read_words(data, *summaries, lambda summary: not _WITHOUT_PORTS.match(summary)) > 0
    lengths = read_words(data, starts, ends, _without_port)
    return np.where(has_port, np.minimum(ends, starts + lengths), ends)


def _protocol_of_summary(summary: str) -> int:
    """From the first two words after the addresses."""
    word = summary.removeprefix("HBH ").partition(" ")[0]
    if word == "Flags":
        return TCP
    if not word or word.startswith("[|"):
        return _CUT_OFF
    return -1 if word.isdigit() else guess.protocol_of(word.partition("(")[0])


def _without_port(cell: str) -> int:
    """How long "host.port" is without its port."""
    host = re.fullmatch(r"(.*)\.[\w-]+", cell)
    return len((host[1] if host and not re.fullmatch(r"(.*:)?\d+(\.\d+){3}", cell) else cell).encode())
