"""Finds export datagrams that arrive more than once: on several interfaces, or at several collectors."""

from collections import OrderedDict
from collections.abc import Hashable
from itertools import compress, count, islice
from operator import is_not, itemgetter
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.capture.bytes import u8
from sketchcs.adapters.flows.exporters import MAX_DOMAINS, DomainKey, remember
from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import eight_bytes_at

Datagram = tuple[Hashable, int, int, float]  # UDP session, start, end, time of arrival
Ends = tuple[Hashable, Hashable, Hashable]  # the exporter's address, and the collector's address and port

REMEMBERED = 1 << 13  # datagrams, at the least
_SAME_SESSION_SECONDS, _OTHER_SESSION_SECONDS = 0.5, 30
_MULTIPLIER = np.uint64(0x2545F4914F6CDD1D)


class Sighting(NamedTuple):
    """An earlier datagram with the same bytes. Unless this one is surely its copy, both are counted."""

    earlier: Datagram
    is_copy: bool


@helper
def _stirred(digest: np.uint64, word: int) -> np.uint64:
    return (digest ^ digest >> np.uint64(32)) * _MULTIPLIER + np.uint64(word)


@kernel
def digest_spans(data: Array, starts: Array, ends: Array, digests: Array) -> None:
    for number in range(len(digests)):
        at, end = starts[number], ends[number]
        first, second = np.uint64(end - at), np.uint64(0)
        while at + 16 <= end:  # two chains, which the processor runs side by side
            first = _stirred(first, eight_bytes_at(data, at))
            second = _stirred(second, eight_bytes_at(data, at + 8))
            at += 16
        for place in range(at, end):
            first = _stirred(first, u8(data, place))
        digests[number] = first + mix(second)


class Copies:
    """A header has a sequence number and a time, so an exporter has no cause to send the same bytes twice."""

    def __init__(self, is_capture: bool) -> None:
        self._is_capture = is_capture
        self._recent: dict[int, Datagram] = {}
        self._collectors: OrderedDict[Hashable, Ends] = OrderedDict()  # the first, for each domain
        self._seconds: OrderedDict[Hashable, bool] = OrderedDict()  # sessions with a domain's other collector

    def find(self, data: Array, datagrams: list[Datagram]) -> dict[int, Sighting]:
        """The datagrams that were seen shortly before, by their places in the list."""
        if not datagrams:
            return {}
        if len(self._recent) >= 8 * REMEMBERED:
            self._recent = dict(islice(self._recent.items(), len(self._recent) - REMEMBERED, None))
        starts, ends = (np.fromiter(map(itemgetter(part), datagrams), np.int64) for part in (1, 2))
        digest_spans(data, starts, ends, words := np.empty(len(datagrams), np.uint64))
        digests, recent, found = words.tolist(), self._recent, {}
        is_known = list(map(is_not, map(recent.setdefault, digests, datagrams), datagrams))
        for place in compress(count(), is_known):
            if sighting := self._judged(recent[digests[place]], datagrams[place]):
                found[place] = sighting
            else:
                recent[digests[place]] = datagrams[place]
        return found

    def _judged(self, earlier: Datagram, later: Datagram) -> Sighting | None:
        session, delay = earlier[0], abs(later[3] - earlier[3])
        (exporter, collector, _), sender = self._ends(session), self._ends(later[0])[0]
        if sender == exporter and session != later[0]:
            return Sighting(earlier, True) if delay <= _OTHER_SESSION_SECONDS else None
        # A capture sees a datagram on each interface, and again as a relay sends it on. A socket does not.
        is_copy = self._is_capture and sender in (exporter, collector)
        return Sighting(earlier, is_copy) if delay <= _SAME_SESSION_SECONDS else None

    def _ends(self, session: Any) -> Ends:
        if self._is_capture:  # both addresses, then both ports
            size = len(session) // 2 - 2
            return session[:size], session[size : 2 * size], session[-2:]
        words = tuple(session.split())  # the sender's address and port, and the socket that it reached
        return words[:1], None, words[2:]

    def note_domain(self, key: DomainKey) -> None:
        """An exporter may number its datagrams for each collector apart, so that they are no copies."""
        (session, protocol), number = key
        ends = self._ends(session)
        first = self._collectors.get((ends[0], protocol, number), ends)
        remember(self._collectors, (ends[0], protocol, number), first, MAX_DOMAINS)
        if first != ends and session not in self._seconds:
            remember(self._seconds, session, True, MAX_DOMAINS)

    def note_copy(self, session: Hashable, other: Hashable) -> None:
        """Sessions that carry the same records in the same bytes leave no doubt."""
        if session != other:
            self._seconds.update(dict.fromkeys(self._seconds.keys() & {session, other}, False))

    def to_second_collectors(self, datagrams: list[Datagram], seen_before: dict[int, Sighting]) -> int:
        if not self._seconds:
            return 0
        sessions = (datagram[0] for place, datagram in enumerate(datagrams) if place not in seen_before)
        return sum(self._seconds.get(session, False) for session in sessions)
