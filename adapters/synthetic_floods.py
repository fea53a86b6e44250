"""Synthetic floods and scans, to lay over the synthetic traffic. They are only ever written to files."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from sketchcs.adapters.synthetic import (
    ACK,
    CHUNK,
    LONGEST_FRAME,
    ORDINARY_REQUESTS,
    PUSH,
    SYN,
    Traffic,
    addresses_of,
)
from sketchcs.base.arrays import Array
from sketchcs.keys.protocols import UDP

FIRST_SECOND, LAST_SECOND = 120, 240  # of the sample's five minutes
VICTIM = int(addresses_of(np.array([2]))[0])  # the third busiest host
VICTIM_NETWORK = VICTIM >> 11 << 11  # its /21
SCANNERS = np.array([0xCB007142, 0xCB00714D, 0xCB007158])  # in 203.0.113.0/24, reserved for documentation
_MORE_FRAGMENTS, _FRAGMENT_UNITS = 0x2000, (LONGEST_FRAME - 34) // 8

# Given a source of random numbers below a limit, and each record's number: the columns of `Traffic`.
Random = Callable[[int], Array]
Columns = dict[str, Any]


def public_addresses(numbers: Array) -> Array:
    """A different address for each number up to 2^24, scattered over 32.0.0.0 to 95.255.255.255."""
    mixed = (numbers + 1) * 0x2545F491 % 2**30
    return 0x20000000 + (mixed ^ mixed >> 14) * 0x1B873593 % 2**30


def _client_ports(random: Random) -> Array:
    return 1024 + random(64512)


def _syn(random: Random, index: Array) -> Columns:
    """From forged sources, to the port on which the victim serves."""
    ports = {"source_port": _client_ports(random), "port": 443}
    return {"source": 0x20000000 + random(2**30), "address": VICTIM, "flags": SYN, "length": 60, **ports}


def _reflection(random: Random, index: Array) -> Columns:
    """The answers of 8,000 NTP servers, spread over the victim's network."""
    ends = {"source": public_addresses(random(8000)), "address": VICTIM_NETWORK + random(2048)}
    return {"protocol": UDP, "source_port": 123, "port": _client_ports(random), "length": 482, **ends}


def _syn_ack(random: Random, index: Array) -> Columns:
    """The answers of 30,000 web servers to forged SYNs, which look like wanted replies."""
    ends = {"source": public_addresses(10_000 + random(30_000)), "address": VICTIM}
    ports = {"source_port": np.where(random(4), 443, 80), "port": _client_ports(random)}
    return {"flags": SYN | ACK, "length": 60 + 6 * random(3), **ends, **ports}


def _fragments(random: Random, index: Array) -> Columns:
    """The large answers of 3,000 DNS servers, each in three fragments."""
    answer, piece = np.divmod(index, 3)
    return {
        "source": public_addresses(50_000 + answer * 7919 % 3000),
        "address": VICTIM,
        "protocol": UDP,
        "source_port": np.where(piece, 0, 53),
        "port": np.where(piece, 0, _client_ports(random)),
        "fragment": piece * _FRAGMENT_UNITS + (piece < 2) * _MORE_FRAGMENTS,
        "length": np.where(piece < 2, LONGEST_FRAME, 700 + random(600)),
    }


def _http(random: Random, index: Array) -> Columns:
    """5,000 bots try passwords. This one is for logs, where the address is the client's."""
    request = {"request": ORDINARY_REQUESTS, "status": np.where(random(10), 401, 503), "agent": 1}
    unlogged = {"source": 0, "source_port": 0, "port": 443, "flags": PUSH | ACK}
    return {"address": public_addresses(60_000 + random(5000)), "length": 180, **request, **unlogged}


def _scan(random: Random, index: Array) -> Columns:
    """Three scanners try one port each, on a new host with every packet, in the ratio 15 : 5 : 2."""
    which = np.searchsorted([15, 20], index % 22, side="right")
    ports = {"source_port": _client_ports(random), "port": np.array([23, 445, 3389])[which]}
    return {
        "source": SCANNERS[which],
        "address": addresses_of(2**23 + index),
        "flags": SYN,
        "length": 60,
        **ports,
    }


FLOODS: dict[str, Callable[[Random, Array], Columns]] = {
    "syn": _syn,
    "reflection": _reflection,
    "synack": _syn_ack,
    "fragments": _fragments,
    "scan": _scan,
    "http": _http,
}


def flood(kind: str, records: int, seed: int = 0) -> Iterator[Traffic]:
    bits = np.random.PCG64(seed).jumped(2 + list(FLOODS).index(kind))

    def chunk(first: int) -> Traffic:
        index = np.arange(first, min(first + CHUNK, records))

        def random(limit: int) -> Array:
            return (bits.random_raw(len(index)) % np.uint64(limit)).astype(np.int64)

        seconds = FIRST_SECOND + index * ((LAST_SECOND - FIRST_SECOND) / records)
        return Traffic.of((seconds * 1e6).astype(np.int64), **FLOODS[kind](random, index))

    return map(chunk, range(0, records, CHUNK))


def interleaved(streams: Iterable[Iterator[Traffic]]) -> Iterator[Traffic]:
    """The records of all the streams in order of time. It holds one chunk of each."""
    waiting = {stream: part for stream in streams if (part := next(stream, None))}
    while waiting:
        until, due = min(part.microseconds[-1] for part in waiting.values()), []
        for stream, part in list(waiting.items()):
            end = int(np.searchsorted(part.microseconds, until, side="right"))
            due.append(part[:end])
            if rest := part[end:] if end < len(part.microseconds) else next(stream, None):
                waiting[stream] = rest
            else:
                del waiting[stream]
        yield Traffic.joined(due)
