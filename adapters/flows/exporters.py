"""What is remembered of each exporter, within fixed bounds: templates, sampling rates, sequence numbers."""

from __future__ import annotations

from collections import Counter, OrderedDict
from collections.abc import Hashable
from typing import TypeVar

from sketchcs.adapters.flows.health import EVICTED, GAPS
from sketchcs.adapters.flows.templates import SAMPLER, TEMPLATE, Template

Value = TypeVar("Value")

MAX_DOMAINS = 8192
MAX_TEMPLATES = 16384
MAX_RATES = 65536

_WHOLE_DOMAIN, _ANY_SAMPLER = (-1, 0), (-2, 0)
_LONGEST_GAP = 1 << 24  # a sequence that jumps further has restarted
_LATEST_ARRIVAL = 1 << 12  # and so has one that falls back further


class Domain:
    """One exporter's observation domain (v9: source ID; v5: engine; sFlow: sub-agent)."""

    __slots__ = ("_expected", "_last", "key")

    def __init__(self, key: Hashable) -> None:
        self.key = key
        self._expected: int | None = None
        self._last = 0

    def missed_before(self, sequence: int, count: int | None) -> int:
        """Take a message that advances the sequence by `count` (None: unknown); how much went missing."""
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

    def __init__(self, health: Counter[str]) -> None:
        self._health = health
        self._domains: OrderedDict[Hashable, Domain] = OrderedDict()
        self._templates: OrderedDict[Hashable, Template] = OrderedDict()
        self._rates: OrderedDict[Hashable, float] = OrderedDict()

    def domain(self, key: Hashable) -> Domain:
        if (domain := _recall(self._domains, key)) is None:
            domain = Domain(key)
            _remember(self._domains, key, domain, MAX_DOMAINS)
        return domain

    def follow_sequence(self, domain: Domain, sequence: int, count: int | None, unit: str) -> None:
        if missed := domain.missed_before(sequence, count):
            self._health[GAPS] += 1
            self._health[unit] += missed

    def template(self, domain: Domain, number: int) -> Template | None:
        return _recall(self._templates, (domain.key, number))

    def define(self, domain: Domain, number: int, template: Template) -> None:
        self._health[EVICTED] += _remember(self._templates, (domain.key, number), template, MAX_TEMPLATES)

    def undefine(self, domain: Domain, number: int) -> None:
        self._templates.pop((domain.key, number), None)

    def announce(self, domain: Domain, scope: tuple[int, int] | None, rate: float) -> None:
        """`scope` is (SAMPLER, INTERFACE or TEMPLATE, its number), or None for the whole domain."""
        _remember(self._rates, (domain.key, scope or _WHOLE_DOMAIN), rate, MAX_RATES)
        if scope is None or scope[0] != TEMPLATE:
            _remember(self._rates, (domain.key, _ANY_SAMPLER), rate, MAX_RATES)

    def rate(self, domain: Domain, template: int, column: int, value: int) -> float:
        """The announced rate for a record whose SAMPLER or INTERFACE is `value`; 0 if there is none."""
        # A record that names no sampler was sampled by the one last announced.
        fallback = _WHOLE_DOMAIN if column == SAMPLER else _ANY_SAMPLER
        for scope in ((column, value), (TEMPLATE, template), fallback):
            if rate := _recall(self._rates, (domain.key, scope)):
                return rate
        return 0.0

    @property
    def knows_rates(self) -> bool:
        return bool(self._rates)

    def sizes(self) -> dict[str, int]:
        return {"domains": len(self._domains), "templates": len(self._templates)}


def _recall(table: OrderedDict[Hashable, Value], key: Hashable) -> Value | None:
    value = table.get(key)
    if value is not None:
        table.move_to_end(key)
    return value


def _remember(table: OrderedDict[Hashable, Value], key: Hashable, value: Value, limit: int) -> bool:
    """Returns whether another entry had to go."""
    table[key] = value
    table.move_to_end(key)
    if len(table) <= limit:
        return False
    table.popitem(last=False)
    return True
