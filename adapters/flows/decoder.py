"""Export datagrams in, network records out. Python follows the templates; kernels read the records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.batch import Report
from sketchcs.adapters.capture.framing import FRAME
from sketchcs.adapters.capture.packets import Packets
from sketchcs.adapters.flows import health, netflow, sflow
from sketchcs.adapters.flows.columns import flow_records, joined, scaled
from sketchcs.adapters.flows.exporters import Domain, Exporters
from sketchcs.adapters.flows.health import MalformedError
from sketchcs.adapters.flows.netflow import FIRST_DATA_SET, IPFIX, V5, V5_RECORD, V9
from sketchcs.adapters.flows.templates import (
    ADDRESSES,
    INTERFACE,
    RATES,
    SAMPLER,
    TEMPLATE,
    Template,
    mask_of,
    read_records,
    stated_rates,
)
from sketchcs.adapters.records import Records
from sketchcs.base.arrays import Array

Datagram = tuple[Hashable, int, int, float]  # sender, start, end, time of arrival


class _Run(NamedTuple):
    """Consecutive records of one layout."""

    template: Template
    start: int
    end: int
    time: float
    rate: float = 0  # from the message itself
    domain: Domain | None = None  # where options may announce a rate
    number: int = 0


@dataclass
class _Pending:
    """What was found in a stretch of datagrams, and waits for the kernels."""

    runs: list[_Run] = field(default_factory=list)
    # An IPFIX sequence counts records: domain, sequence number, its runs, its other records (None: unknown).
    sequences: list[tuple[Domain, int, slice, int | None]] = field(default_factory=list)
    sflow_bodies: list[tuple[int, int, int, int]] = field(default_factory=list)
    sflow_times: list[float] = field(default_factory=list)
    # (first run to which it applies, domain, scope, rate)
    announcements: list[tuple[int, Domain, tuple[int, int] | None, float]] = field(default_factory=list)


class FlowDecoder:
    """Decodes the datagrams of any number of exporters. Nothing in a datagram can make it raise."""

    def __init__(self, needs: Collection[str], scale: bool) -> None:
        """`needs` names the `Records` columns to fill besides counts, bytes and times."""
        self.health: Counter[str] = Counter()
        self.exporters = Exporters(self.health)
        self._needs, self._scale = needs, scale

    def decode(self, data: Array, datagrams: Iterable[Datagram], report: Report) -> Records:
        """Adds to `report.records` and `report.skipped`. The result shares no memory with `data`."""
        view, pending = data.data, _Pending()
        for sender, start, end, time in datagrams:
            version = view[start + 1] if start + 4 <= end and view[start] == 0 else None
            try:
                if version == V5:
                    self._take_v5(view, sender, start, end, time, pending)
                elif version in (V9, IPFIX):
                    self._take_sets(data, version, sender, start, end, time, pending)
                elif version == 0 and view[start : start + 4] == sflow.MAGIC:
                    self._take_sflow(view, sender, start, end, time, pending)
                else:
                    self.health[health.FOREIGN] += 1
                    continue
                self.health[health.DATAGRAMS] += 1
            except MalformedError:
                self.health[health.MALFORMED] += 1
        sampled = [self._sampled_packets(data, pending, report)] if pending.sflow_bodies else []
        return joined([*sampled, self._flows(data, pending, report)])

    def _take_v5(
        self, view: memoryview, sender: Hashable, start: int, end: int, time: float, pending: _Pending
    ) -> None:
        engine, sequence, rate, first, count = netflow.read_v5(view, start, end)
        domain = self.exporters.domain((sender, V5, engine))
        self.exporters.follow_sequence(domain, sequence, count, health.MISSED_RECORDS)
        pending.runs.append(_Run(V5_RECORD, first, end, time, rate))

    def _take_sflow(
        self, view: memoryview, sender: Hashable, start: int, end: int, time: float, pending: _Pending
    ) -> None:
        agent, sequence, first, count = sflow.read_header(view, start, end)
        domain = self.exporters.domain((sender, "sflow", agent))
        self.exporters.follow_sequence(domain, sequence, 1, health.MISSED_DATAGRAMS)
        pending.sflow_bodies.append((len(pending.sflow_times), first, end, count))
        pending.sflow_times.append(time)

    def _take_sets(
        self,
        data: Array,
        version: int,
        sender: Hashable,
        start: int,
        end: int,
        time: float,
        pending: _Pending,
    ) -> None:
        domain_number, sequence, sets = netflow.read_sets(data.data, start, end, version)
        domain = self.exporters.domain((sender, version, domain_number))
        first_run, options, is_countable = len(pending.runs), 0, True
        for number, body, set_end in sets:
            if number < FIRST_DATA_SET:
                self._define_templates(domain, data.data[body:set_end], version, number)
            elif (template := self.exporters.template(domain, number)) is None:
                self.health[health.NO_TEMPLATE] += 1
                is_countable = False
            elif template.is_options:
                options += self._take_options(data, (template, body, set_end), domain, pending)
            else:
                pending.runs.append(_Run(template, body, set_end, time, 0, domain, number))
        if version == V9:
            self.exporters.follow_sequence(domain, sequence, 1, health.MISSED_DATAGRAMS)
        else:
            runs = slice(first_run, len(pending.runs))
            pending.sequences.append((domain, sequence, runs, options if is_countable else None))

    def _define_templates(self, domain: Domain, body: memoryview, version: int, set_number: int) -> None:
        for number, template in netflow.read_templates(body, version, set_number):
            if template is None:
                self.exporters.undefine(domain, number)  # its old layout would misread what follows
                raise MalformedError
            self.exporters.define(domain, number, template)

    def _take_options(
        self, data: Array, span: tuple[Template, int, int], domain: Domain, pending: _Pending
    ) -> int:
        """Note the sampling rates that a set of options announces. Returns its number of records."""
        table, counts, _ = read_records(data, [span], RATES)
        columns = span[0].columns
        scope = next((column for column in (SAMPLER, TEMPLATE, INTERFACE) if columns & mask_of(column)), None)
        for row, rate in enumerate(stated_rates(table, columns).tolist()):
            if rate:
                where = None if scope is None else (scope, int(table[scope, row]) & 0xFFFFFFFF)
                pending.announcements.append((len(pending.runs), domain, where, rate))
        return int(counts[0])

    def _sampled_packets(self, data: Array, pending: _Pending, report: Report) -> Records:
        """sFlow's sampled headers. Samples that hold a summary instead join the pending runs."""
        samples, malformed = sflow.read_samples(data, pending.sflow_bodies)
        self.health[health.MALFORMED] += malformed
        self.health[health.DATAGRAMS] -= malformed
        for message, rate, link, start, end, _ in samples[samples["link"] < sflow.NO_PACKET].tolist():
            pending.runs.append(_Run(sflow.SUMMARIES[link], start, end, pending.sflow_times[message], rate))
        _skip(report, "no packet in the sample", np.count_nonzero(samples["link"] == sflow.NO_PACKET))
        samples = samples[samples["link"] >= 0]
        frames = np.zeros(len(samples), FRAME)
        for name in ("start", "end", "link", "wire"):
            frames[name] = samples[name]
        frames["time"] = np.array(pending.sflow_times)[samples["message"]]
        packets = Packets(len(frames), {*self._needs, "times"})
        packets.add(data, frames)
        report.records += len(frames)
        report.skipped.update(packets.skipped)
        records = replace(packets.records(), counts=np.ones(packets.filled, np.int64))
        return scaled(records, self._applied(samples["rate"][packets.details["frame"]].astype(float)), report)

    def _flows(self, data: Array, pending: _Pending, report: Report) -> Records:
        runs = pending.runs
        table, counts, overran = read_records(data, [run[:3] for run in runs], ADDRESSES)
        self.health[health.MALFORMED] += int(overran.sum())
        per_run = counts.tolist()
        for domain, sequence, its_runs, options in pending.sequences:
            count = None if options is None else options + sum(per_run[its_runs])
            self.exporters.follow_sequence(domain, sequence, count, health.MISSED_RECORDS)
        run_columns = np.array([run.template.columns for run in runs], np.int64)
        has_address = run_columns & ADDRESSES != 0
        _skip(report, "no address", counts[~has_address].sum())
        run_of = np.repeat(np.arange(len(runs)), counts * has_address)
        report.records += len(run_of)
        columns = run_columns[run_of]
        rates = self._applied(self._rates(table, columns, run_of, pending))
        times = np.array([run.time for run in runs], float)[run_of]
        return flow_records(table, columns, rates, times, self._needs, report)

    def _rates(self, table: Array, columns: Array, run_of: Array, pending: _Pending) -> Array:
        """A record's own word counts first, then its message's, then what its exporter announced."""
        rates = np.array([run.rate for run in pending.runs], float)[run_of]
        if not self._scale:
            return rates
        names_sampler = columns & mask_of(SAMPLER) != 0
        if pending.announcements or self.exporters.knows_rates:
            selectors = np.where(names_sampler, table[SAMPLER], table[INTERFACE]) & 0xFFFFFFFF
            cases, case_of = np.unique(run_of << 32 | selectors, return_inverse=True)
            rates += np.array(self._announced_rates(cases.tolist(), pending), float)[case_of]
        if (columns & RATES).any():
            stated = stated_rates(table, columns)
            rates = np.where(stated > 0, stated, rates)
        self.health[health.UNKNOWN_RATE] += int(np.count_nonzero((rates == 0) & (table[SAMPLER] != 0)))
        return rates

    def _announced_rates(self, cases: list[int], pending: _Pending) -> list[float]:
        """The rate for each `run << 32 | sampler or interface`, as it stood when that run arrived."""
        waiting, rates = pending.announcements[::-1], []
        for case in cases:
            while waiting and waiting[-1][0] <= case >> 32:
                self.exporters.announce(*waiting.pop()[1:])
            run = pending.runs[case >> 32]
            column = SAMPLER if run.template.columns & mask_of(SAMPLER) else INTERFACE
            rates.append(
                self.exporters.rate(run.domain, run.number, column, case & 0xFFFFFFFF) if run.domain else 0
            )
        while waiting:
            self.exporters.announce(*waiting.pop()[1:])
        return rates

    def _applied(self, rates: Array) -> Array:
        if not self._scale:
            return np.ones(len(rates))
        self.health[health.SCALED] += int(np.count_nonzero(rates > 1))
        return np.maximum(rates, 1)


def _skip(report: Report, reason: str, count: int | np.integer) -> None:
    if count:
        report.records += int(count)
        report.skipped[reason] += int(count)
