"""Sampling rates: those that records state, and those that options announce for a scope."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.batch import LARGEST_RATE
from sketchcs.adapters.flows import health
from sketchcs.adapters.flows import table as field
from sketchcs.adapters.flows.exporters import Domain, DomainKey, Exporters, recall, remember
from sketchcs.adapters.flows.table import INTERFACE, SAMPLER, TEMPLATE, mask_of
from sketchcs.base.arrays import Array

MAX_RATES = 65536

Scope = tuple[int, int]  # SAMPLER, INTERFACE or TEMPLATE, and which one
_EVERYTHING: Scope = (-1, 0)
_UNNAMED = -1  # in place of a sampler or an interface, for records that do not say which
_SAMPLES = "samples"  # in place of a scope: some rate above 1 was announced
_LEAST_SWAPPED = 1 << 24


class Rate(NamedTuple):
    packets_per_sample: float  # 0 if it is not known
    is_swapped: bool = False
    scope: Scope = _EVERYTHING


class Announcement(NamedTuple):
    domain: DomainKey
    rate: Rate
    whole_exporter: bool


NO_RATE = Rate(0)


def stated_rates(table: Array, columns: Array | int) -> tuple[Array, Array]:
    """The rate that each record states, or 0; and which were sent in the wrong byte order."""
    interval = table[field.INTERVAL]
    # RouterOS writes this field little-endian, so 100 arrives as 1,677,721,600.
    is_swapped = (interval >= _LEAST_SWAPPED) & (interval < LARGEST_RATE) & (interval & 0xFFFF == 0)
    interval = np.where(is_swapped, interval.astype(np.uint32).byteswap(), interval)
    has_population = (columns & mask_of(field.POPULATION)) != 0
    selected = table[field.SELECTED].astype(float)
    with np.errstate(all="ignore"):
        ways = (
            interval.astype(float),
            np.where(has_population, table[field.POPULATION], selected + table[field.PASSED_OVER]) / selected,
            _inverse_of_probability(table[field.PROBABILITY]),
        )
    return np.select([(rate >= 1) & (rate <= LARGEST_RATE) for rate in ways], ways, 0.0), is_swapped


def _inverse_of_probability(bits: Array) -> Array:
    """A probability may have four bytes (RFC 7011, 6.2). Then an inverse that is nearly whole is rounded."""
    short = 1 / bits.astype(np.uint32).view(np.float32).astype(float)
    short = np.where(abs(short - np.rint(short)) <= short * np.finfo(np.float32).eps, np.rint(short), short)
    return np.where(bits >> 32, 1 / bits.view(float), short)


def announcements(table: Array, columns: int, sent_in: DomainKey) -> Iterator[Announcement]:
    """What a table of options records says."""
    if columns & mask_of(field.PHYSICAL_INTERFACE) and not columns & mask_of(INTERFACE):
        table[INTERFACE], columns = table[field.PHYSICAL_INTERFACE], columns | mask_of(INTERFACE)
    kind = next((column for column in (SAMPLER, TEMPLATE, INTERFACE) if columns & mask_of(column)), None)
    rates, is_swapped = stated_rates(table, columns)
    whole_exporter = bool(columns & mask_of(field.WHOLE_EXPORTER)) and not columns & mask_of(field.DOMAIN)
    for row in np.flatnonzero(rates).tolist():
        scope = _EVERYTHING if kind is None else (kind, int(table[kind, row]) & 0xFFFFFFFF)
        domain = DomainKey(sent_in.exporter, int(table[field.DOMAIN, row]) or sent_in.number)
        rate = Rate(float(rates[row]), bool(is_swapped[row]), scope)
        yield Announcement(domain, rate, whole_exporter and kind != TEMPLATE)


class AnnouncedRates:
    """Rates by scope, for domains and for whole exporters. The least recently used is forgotten."""

    def __init__(self, exporters: Exporters, counts: Counter[str]) -> None:
        self._exporters, self._health = exporters, counts
        self._rates: OrderedDict[Hashable, Rate] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._rates)

    def announce(self, announcement: Announcement) -> None:
        key, rate, whole_exporter = announcement
        for owner in (key, key.exporter) if whole_exporter else (key,):
            remember(self._rates, (owner, rate.scope), rate, MAX_RATES)
            if rate.scope[0] in (SAMPLER, INTERFACE):
                self._announce_for_unnamed(owner, rate)
            if rate.packets_per_sample > 1 and recall(self._rates, (owner, _SAMPLES)) is None:
                remember(self._rates, (owner, _SAMPLES), rate, MAX_RATES)
                for domain in self._exporters.known_domains(key, whole_exporter=owner != key):
                    self._health[health.UNKNOWN_RATE] += domain.unscaled
                    domain.unscaled = 0

    def _announce_for_unnamed(self, owner: Hashable, rate: Rate) -> None:
        """A record that names no sampler, or no interface, takes the rate that all of them share."""
        entry = owner, (rate.scope[0], _UNNAMED)
        before = self._rates.get(entry, rate)
        if before.scope != rate.scope:
            is_shared = before.packets_per_sample == rate.packets_per_sample
            rate = rate._replace(scope=_EVERYTHING) if is_shared else NO_RATE
        remember(self._rates, entry, rate, MAX_RATES)

    def find(self, domain: Domain, template: int, columns: int, selector: int) -> Rate:
        """Find a record's rate. `selector` is its sampler or, if its template has none, its interface."""
        if columns & mask_of(SAMPLER):
            scopes = [(SAMPLER, selector), (TEMPLATE, template), _EVERYTHING]
        else:
            scopes = [(INTERFACE, selector), (TEMPLATE, template), _EVERYTHING, (SAMPLER, _UNNAMED)]
            if not columns & mask_of(INTERFACE, field.EGRESS_INTERFACE):  # it has a physical one, or none
                scopes.insert(1, (INTERFACE, _UNNAMED))
        for scope in scopes:
            for owner in (domain.key, domain.key.exporter):
                if (rate := recall(self._rates, (owner, scope))) and rate.packets_per_sample:
                    return rate
        return NO_RATE

    def note_unscaled(self, domain: Domain, records: int, names_sampler: bool) -> None:
        """Report records with no rate if their exporter is known to sample. Otherwise keep their count."""
        key, rates = domain.key, self._rates
        if names_sampler or (key, _SAMPLES) in rates or (key.exporter, _SAMPLES) in rates:
            self._health[health.UNKNOWN_RATE] += records
        else:
            domain.unscaled += records
