"""What is remembered of each exporter, within fixed bounds: templates, sequence numbers, interfaces."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

from sketchcs.adapters.flows.health import EVICTED, GAPS
from sketchcs.adapters.flows.templates import Template

Value = TypeVar("Value")

MAX_DOMAINS = 8192
MAX_TEMPLATES = 16384
MAX_SEEN = 65536

_LONGEST_GAP = 1 << 24  # a sequence that jumps further has restarted
_LATEST_ARRIVAL = 1 << 12  # a sequence that falls back further has restarted too


class DomainKey(NamedTuple):
    exporter: tuple[Hashable, Hashable]  # the UDP session, and the protocol
    number: Hashable


class Domain:
    """One exporter's observation domain (v9: source ID; v5: engine; sFlow: sub-agent)."""

    __slots__ = ("_expected", "_last", "key", "unscaled")

    def __init__(self, key: DomainKey) -> None:
        self.key = key
        self.unscaled = 0  # records counted while nothing suggested that the domain is sampled
        self._expected: int | None = None
        self._last = 0

    def missed_before(self, sequence: int, count: int | None) -> int:
        """Take a message that advances the sequence by `count` (None if unknown). Return the gap before."""
        expected, last = self._expected, self._last
        self._last = sequence
        self._expected = None if count is None else sequence + count
        if expected is None:
            return 0
        ahead = (sequence - expected + 2**31) % 2**32 - 2**31
        if count is not None and -_LATEST_ARRIVAL < ahead + count < 0:  # late or repeated
            self._expected = expected
        # Some exporters, softflowd among them, number a message after adding its own records.
        counts_itself = (sequence - last) % 2**32 == count
        return ahead if 0 < ahead < _LONGEST_GAP and not counts_itself else 0


class Exporters:
    """Each table forgets its least recently used entry when it is full."""

    def __init__(self, health: Counter[str], on_domain: Callable[[DomainKey], None] | None = None) -> None:
        """`on_domain` is told of each new domain."""
        self._health, self._on_domain = health, on_domain
        self._domains: OrderedDict[Hashable, Domain] = OrderedDict()
        self._templates: OrderedDict[Hashable, Template] = OrderedDict()
        self._seen: OrderedDict[Hashable, int] = OrderedDict()

    def domain(self, sender: Hashable, protocol: Hashable, number: Hashable) -> Domain:
        key = (sender, protocol), number
        if domain := self._domains.get(key):  # as `recall` does, without a call for each datagram
            self._domains.move_to_end(key)
        else:
            domain = Domain(DomainKey(*key))
            remember(self._domains, key, domain, MAX_DOMAINS)
            if self._on_domain:
                self._on_domain(domain.key)
        return domain

    def follow_sequence(self, domain: Domain, sequence: int, count: int | None, unit: str) -> None:
        if missed := domain.missed_before(sequence, count):
            self._health[GAPS] += 1
            self._health[unit] += missed

    def template(self, domain: Domain, number: int) -> Template | None:
        return recall(self._templates, (domain.key, number))

    def define(self, domain: Domain, number: int, template: Template) -> None:
        self._health[EVICTED] += remember(self._templates, (domain.key, number), template, MAX_TEMPLATES)

    def undefine(self, domain: Domain, number: int) -> None:
        self._templates.pop((domain.key, number), None)

    def last_seen(self, owner: Hashable, subject: Hashable) -> int | None:
        """Return the value that `see` last stored for an interface, a template or a source of samples."""
        return recall(self._seen, (owner, subject))

    def see(self, owner: Hashable, subject: Hashable, value: int = 0) -> None:
        remember(self._seen, (owner, subject), value, MAX_SEEN)

    def known_domains(self, key: DomainKey, whole_exporter: bool) -> list[Domain]:
        """Return the domain with this key or, with `whole_exporter`, all domains of its exporter."""
        if whole_exporter:
            return [domain for domain in self._domains.values() if domain.key.exporter == key.exporter]
        return [self._domains[key]] if key in self._domains else []

    def senders(self) -> set[Hashable]:
        return {domain.key.exporter[0] for domain in self._domains.values()}

    def sizes(self) -> dict[str, int]:
        return {"domains": len(self._domains), "templates": len(self._templates)}


def recall(table: OrderedDict[Hashable, Value], key: Hashable) -> Value | None:
    value = table.get(key)
    if value is not None:
        table.move_to_end(key)
    return value


def remember(table: OrderedDict[Hashable, Value], key: Hashable, value: Value, limit: int) -> bool:
    """Store a value in a least-recently-used table. Return whether another entry was evicted."""
    table[key] = value
    table.move_to_end(key)
    if len(table) <= limit:
        return False
    table.popitem(last=False)
    return True
