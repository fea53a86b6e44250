"""Decodes flow export datagrams into records. Python tracks the templates, and kernels read the records."""

from collections import Counter, OrderedDict
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.batch import Report
from sketchcs.adapters.capture.framing import FRAME
from sketchcs.adapters.capture.packets import Packets
from sketchcs.adapters.flows import counters, health, netflow, repeats, sampling, sflow
from sketchcs.adapters.flows import table as column
from sketchcs.adapters.flows.columns import (
    flow_records,
    joined,
    report_skipped,
    routing_columns,
    scaled,
    with_physical_interfaces,
)
from sketchcs.adapters.flows.copies import REMEMBERED, Copies, Datagram, Sighting
from sketchcs.adapters.flows.exporters import Domain, Exporters, remember
from sketchcs.adapters.flows.health import MalformedError
from sketchcs.adapters.flows.netflow import FIRST_DATA_SET, FIXED_RECORDS, IPFIX, V1, V5, V7, V9
from sketchcs.adapters.flows.sampling import AnnouncedRates, Announcement
from sketchcs.adapters.flows.sections import frames_of
from sketchcs.adapters.flows.sflow_sources import note_sources
from sketchcs.adapters.flows.table import ADDRESSES, RATES, ROUTING, UNUSUAL, has, mask_of
from sketchcs.adapters.flows.templates import Template, read_records
from sketchcs.adapters.rates import note_rates
from sketchcs.adapters.records import Records
from sketchcs.base.arrays import Array

_COUNTABLE = ADDRESSES | mask_of(column.SECTION)


class _RecordRun(NamedTuple):
    """Consecutive records of one layout."""

    template: Template
    start: int
    end: int
    time: float
    rate: float = 0  # from the message itself
    domain: Domain | None = None  # where options may announce a rate
    number: int = 0
    sample: np.void | None = None  # the sFlow sample that holds it


@dataclass
class _Pending:
    """What has been found in a batch of datagrams, and is waiting to be read by the kernels."""

    runs: list[_RecordRun] = field(default_factory=list)
    # IPFIX sequence numbers count records, so they are checked after the kernel has counted those. Each item
    # is a domain, a sequence number, the message's runs, and its number of options records (None if unknown).
    sequences: list[tuple[Domain, int, slice, int | None]] = field(default_factory=list)
    sflow_bodies: list[tuple[int, int, int, int]] = field(default_factory=list)
    sflow_times: list[float] = field(default_factory=list)
    sflow_agents: list[Domain] = field(default_factory=list)
    announcements: list[tuple[int, Announcement]] = field(default_factory=list)  # with the first run after it


class FlowDecoder:
    """Decodes the datagrams of any number of exporters. Nothing in a datagram can make it raise."""

    def __init__(
        self, needs: Collection[str], scale: bool, sampling_rate: int | None = None, is_capture: bool = False
    ) -> None:
        """`needs` names the `Records` columns to fill besides counts, bytes and times."""
        self.health: Counter[str] = Counter()
        self._copies, self._updates = Copies(is_capture), repeats.Updates(self.health)
        self.exporters = Exporters(self.health, self._copies.note_domain)
        self._unread: OrderedDict[Hashable, bool] = OrderedDict()  # datagrams that lacked their templates
        self._announced = AnnouncedRates(self.exporters, self.health)
        self._needs, self._fixed_rate = needs, sampling_rate if scale else 1

    def decode(self, data: Array, datagrams: Iterable[Datagram], report: Report) -> Records:
        """Adds to `report.records` and `report.skipped`. The result shares no memory with `data`."""
        datagrams, pending, done = list(datagrams), _Pending(), 0
        seen_before = self._copies.find(data, datagrams)
        for place, sighting in seen_before.items():
            self._take(data, datagrams[done:place], pending)
            self._take_again(data, datagrams[place], sighting, pending)
            done = place + 1
        self._take(data, datagrams[done:], pending)
        self.health[health.SECOND_COLLECTOR] += self._copies.to_second_collectors(datagrams, seen_before)
        sampled = [self._sampled_packets(data, pending, report)] if pending.sflow_bodies else []
        return joined([*sampled, *self._flows(data, pending, report)])

    def _take(self, data: Array, datagrams: list[Datagram], pending: _Pending) -> None:
        view, read = data.data, 0
        for datagram in datagrams:
            _, start, end, _ = datagram
            version = view[start + 1] if start + 4 <= end and view[start] == 0 else None
            try:
                if version == V5:
                    self._take_v5(view, datagram, pending)
                elif version in (V9, IPFIX):
                    self._take_sets(data, version, datagram, pending)
                elif version == 0 and view[start : start + 4] == sflow.MAGIC:
                    self._take_sflow(view, datagram, pending)
                elif not (version in (V1, V7) and self._take_old(view, version, datagram, pending)):
                    self.health[health.FOREIGN] += 1
                    continue
                read += 1
            except MalformedError:
                self.health[health.MALFORMED] += 1
        self.health[health.DATAGRAMS] += read

    def _take_again(self, data: Array, datagram: Datagram, sighting: Sighting, pending: _Pending) -> None:
        """A copy's records are not counted, but its session still needs its templates, rates and sequence."""
        (earlier, is_copy), session = sighting, datagram[0]
        if self._unread.pop(earlier, False):  # this session may have the template that the other lacked
            self._take(data, [datagram], pending)
            return
        taken = _Pending() if is_copy else pending
        before = len(taken.runs) + len(taken.sflow_bodies)
        self._take(data, [datagram], taken)
        if len(taken.runs) + len(taken.sflow_bodies) > before:
            self.health[health.COPIES if is_copy else health.IDENTICAL] += 1
            self._copies.note_copy(session, earlier[0])
        if is_copy and earlier[0] != session:
            pending.announcements += [(len(pending.runs), each) for _, each in taken.announcements]
            pending.sequences += [(domain, number, slice(0), None) for domain, number, *_ in taken.sequences]

    def _take_old(self, view: memoryview, version: int, datagram: Datagram, pending: _Pending) -> bool:
        sender, start, end, time = datagram
        if not (header := netflow.read_old(view, start, end, version)):
            return False
        sequence, first, count = header
        domain = self.exporters.domain(sender, version, 0)
        if version != V1:  # which has no sequence numbers
            self.exporters.follow_sequence(domain, sequence, count, health.MISSED_RECORDS)
        pending.runs.append(_RecordRun(FIXED_RECORDS[version], first, end, time))
        return True

    def _take_v5(self, view: memoryview, datagram: Datagram, pending: _Pending) -> None:
        sender, start, end, time = datagram
        engine, sequence, rate, first, count = netflow.read_v5(view, start, end)
        domain = self.exporters.domain(sender, V5, engine)
        self.exporters.follow_sequence(domain, sequence, count, health.MISSED_RECORDS)
        pending.runs.append(_RecordRun(FIXED_RECORDS[V5], first, end, time, rate))

    def _take_sflow(self, view: memoryview, datagram: Datagram, pending: _Pending) -> None:
        sender, start, end, time = datagram
        agent, sequence, first, count = sflow.read_header(view, start, end)
        domain = self.exporters.domain(sender, "sflow", agent)
        self.exporters.follow_sequence(domain, sequence, 1, health.MISSED_DATAGRAMS)
        pending.sflow_bodies.append((len(pending.sflow_times), first, end, count))
        pending.sflow_times.append(time)
        pending.sflow_agents.append(domain)

    def _take_sets(self, data: Array, version: int, datagram: Datagram, pending: _Pending) -> None:
        sender, start, end, time = datagram
        domain_number, sequence, sets = netflow.read_sets(data.data, start, end, version)
        domain = self.exporters.domain(sender, version, domain_number)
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
                pending.runs.append(_RecordRun(template, body, set_end, time, 0, domain, number))
        if not is_countable and len(pending.runs) == first_run:
            remember(self._unread, datagram, True, REMEMBERED)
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
        if self._fixed_rate is None:
            for announcement in sampling.announcements(table, span[0].columns, domain.key):
                pending.announcements.append((len(pending.runs), announcement))
        return int(counts[0])

    def _sampled_packets(self, data: Array, pending: _Pending, report: Report) -> Records:
        """Read sFlow's sampled packet headers. Samples with only an IP summary join the pending runs."""
        samples, malformed = sflow.read_samples(data, pending.sflow_bodies)
        self.health[health.MALFORMED] += malformed
        self.health[health.DATAGRAMS] -= malformed
        note_sources(samples, pending.sflow_agents, self.exporters, self.health)
        summaries = samples[samples["link"] < sflow.NO_PACKET]
        fields = summaries[["message", "rate", "link", "start", "end"]].tolist()
        for sample, (message, rate, link, start, end) in zip(summaries, fields, strict=True):
            time = pending.sflow_times[message]
            pending.runs.append(_RecordRun(sflow.SUMMARIES[link], start, end, time, rate, sample=sample))
        report_skipped(
            report, "no packet in the sample", np.count_nonzero(samples["link"] == sflow.NO_PACKET)
        )
        if not (has_header := samples["link"] >= 0).all():
            samples = samples[has_header]
        frames = np.zeros(len(samples), FRAME)
        for name in ("start", "end", "link", "wire"):
            frames[name] = samples[name]
        frames["time"] = np.array(pending.sflow_times)[samples["message"]]
        routing = {name: samples[name] for name in ROUTING if name in self._needs}
        return self._frame_records(data, frames, samples["rate"].astype(float), routing, report)

    def _frame_records(
        self, data: Array, frames: Array, rates: Array, routing: dict[str, Array], report: Report
    ) -> Records:
        """Parse sampled frames, each as one packet, and scale them by their sampling rates."""
        packets = Packets(len(frames), {*self._needs, "times"} - routing.keys())
        packets.add(data, frames)
        report.records += len(frames)
        report.skipped.update(packets.skipped)
        kept = packets.details["frame"]
        more = {name: values[kept] for name, values in routing.items()}
        records = packets.records().replaced(counts=np.ones(packets.filled, np.int64), **more)
        return scaled(records, self._applied(rates[kept]), report)

    def _flows(self, data: Array, pending: _Pending, report: Report) -> list[Records]:
        runs = pending.runs
        table, columns, run_of = self._read_runs(data, pending, report)
        present = int(np.bitwise_or.reduce(columns, initial=0))
        if present & UNUSUAL:
            columns = with_physical_interfaces(table, columns)
        if present & mask_of(column.EVENT, column.DIRECTION, column.RUNNING_TOTALS):
            table, columns, run_of = self._without_repeats(table, columns, run_of, runs, report)
        if present & UNUSUAL:
            columns = counters.settled(table, self._with_replies(table, columns, run_of, runs), self.health)
        if present & mask_of(column.UNREAD_FIELD):
            self.health[health.UNREAD_FIELDS] += int(np.count_nonzero(has(columns, column.UNREAD_FIELD)))
        if not ROUTING.keys().isdisjoint(self._needs):
            _add_routing_of_samples(table, columns, [runs[run].sample for run in run_of.tolist()])
        rates = self._rates(table, columns, run_of, pending)
        times = np.array([run.time for run in runs], float)[run_of]
        parts = []
        if present & mask_of(column.SECTION) and (is_frame := columns & ADDRESSES == 0).any():
            frames = frames_of(data, table[:, is_frame], columns[is_frame], times[is_frame])
            routing = routing_columns(table[:, is_frame], columns[is_frame], self._needs)
            parts.append(self._frame_records(data, frames, rates[is_frame], routing, report))
            table = table[:, ~is_frame]
            columns, run_of, rates, times = (part[~is_frame] for part in (columns, run_of, rates, times))
        if pending.sflow_bodies:  # an IP summary is one packet
            table[column.PACKETS, np.array([run.sample is not None for run in runs], bool)[run_of]] = 1
        counters.fill_missing(table, columns, self.health)
        report.records += len(columns)
        return [*parts, flow_records(table, columns, self._applied(rates), times, self._needs, report)]

    def _read_runs(self, data: Array, pending: _Pending, report: Report) -> tuple[Array, Array, Array]:
        """Read the runs into a table. Also return each record's mask of columns, and its run."""
        runs = pending.runs
        table, counts, overran = read_records(data, runs, _COUNTABLE)
        self.health[health.MALFORMED] += int(overran.sum())
        per_run = counts.tolist()
        for domain, sequence, its_runs, options in pending.sequences:
            count = None if options is None else options + sum(per_run[its_runs])
            self.exporters.follow_sequence(domain, sequence, count, health.MISSED_RECORDS)
        run_columns = np.array([run.template.columns for run in runs], np.int64)
        is_countable = run_columns & _COUNTABLE != 0
        report_skipped(report, "no address", counts[~is_countable].sum())
        run_of = np.repeat(np.arange(len(runs)), counts * is_countable)
        return table, run_columns[run_of], run_of

    def _without_repeats(
        self, table: Array, columns: Array, run_of: Array, runs: list[_RecordRun], report: Report
    ) -> tuple[Array, Array, Array]:
        numbers = {domain: number for number, domain in enumerate(dict.fromkeys(run.domain for run in runs))}
        owners = [domain and domain.key for domain in numbers]
        owner_of = np.array([numbers[run.domain] for run in runs], np.int64)[run_of]
        if has(columns, column.EVENT).any():
            created = repeats.creations(table, columns)
            is_asa = has(columns, column.CONNECTION_COUNTERS)
            repeated = self._updates.teardowns(table, is_asa, np.array(list(map(hash, owners)))[owner_of])
            report_skipped(report, repeats.NEW_FLOW, np.count_nonzero(created))
            report_skipped(report, repeats.TEARDOWN, np.count_nonzero(repeated))
            kept = ~created & ~repeated
            table, columns, run_of, owner_of = table[:, kept], columns[kept], run_of[kept], owner_of[kept]
        repeats.note_running_totals(table, columns, self.health)
        twice = repeats.seen_on_ingress_too(table, columns, owner_of, owners, self.exporters)
        self.health[health.BOTH_DIRECTIONS] += twice
        return table, columns, run_of

    def _with_replies(self, table: Array, columns: Array, run_of: Array, runs: list[_RecordRun]) -> Array:
        """Mark the records of each template whose fields 23 and 24 have been seen to hold replies."""
        if not (in_doubt := counters.may_be_replies(columns) & ~has(columns, column.OUT_IS_REPLY)).any():
            return columns
        subjects = [(run.domain and run.domain.key, ("replies", run.number)) for run in runs]
        for run in np.unique(run_of[in_doubt & counters.out_exceeds_in(table)]).tolist():
            self.exporters.see(*subjects[run])
        known = {subject: self.exporters.last_seen(*subject) is not None for subject in set(subjects)}
        is_reply = in_doubt & np.array([known[subject] for subject in subjects])[run_of]
        self.health[health.OUT_AS_REPLIES] += int(np.count_nonzero(is_reply & counters.has_out(table)))
        return columns | is_reply * mask_of(column.OUT_IS_REPLY)

    def _rates(self, table: Array, columns: Array, run_of: Array, pending: _Pending) -> Array:
        """Find each record's sampling rate: its own, or else its message's, or else an announced one."""
        rates = np.array([run.rate for run in pending.runs], float)[run_of]
        if self._fixed_rate is not None:
            return rates
        if (columns & RATES).any():
            stated, is_swapped = sampling.stated_rates(table, columns)
            self.health[health.SWAPPED_RATE] += int(np.count_nonzero(is_swapped))
            rates = np.where(stated > 0, stated, rates)
        selectors = table[column.SAMPLER]
        if not (pending.announcements or self._announced or selectors.any()):  # nothing suggests sampling
            unscaled = np.bincount(run_of[rates == 0], minlength=len(pending.runs))
            for run, count in zip(pending.runs, unscaled.tolist(), strict=True):
                if run.domain:
                    run.domain.unscaled += count
            return rates
        if pending.announcements or self._announced:
            is_egress = (table[column.DIRECTION] == repeats.EGRESS) & has(columns, column.EGRESS_INTERFACE)
            interfaces = np.where(is_egress, table[column.EGRESS_INTERFACE], table[column.INTERFACE])
            selectors = np.where(has(columns, column.SAMPLER), selectors, interfaces)
        unknown = np.flatnonzero(rates == 0)
        run_and_selector = (run_of << 32 | selectors & 0xFFFFFFFF)[unknown]
        cases, case_of, counts = np.unique(run_and_selector, return_inverse=True, return_counts=True)
        rates[unknown] = np.array(self._announced_rates(cases.tolist(), counts.tolist(), pending))[case_of]
        return rates

    def _announced_rates(self, cases: list[int], counts: list[int], pending: _Pending) -> list[float]:
        """The rate for each `run << 32 | sampler or interface`, as it stood when that run arrived."""
        waiting, rates, announced = pending.announcements[::-1], [], self._announced
        for case, count in zip(cases, counts, strict=True):
            while waiting and waiting[-1][0] <= case >> 32:
                announced.announce(waiting.pop()[1])
            run, selector, rate = pending.runs[case >> 32], case & 0xFFFFFFFF, sampling.NO_RATE
            if run.domain and announced:
                rate = announced.find(run.domain, run.number, run.template.columns, selector)
            if rate.is_swapped:
                self.health[health.SWAPPED_RATE] += count
            if run.domain and not rate.packets_per_sample:
                names_sampler = bool(selector and run.template.columns & mask_of(column.SAMPLER))
                announced.note_unscaled(run.domain, count, names_sampler)
            rates.append(rate.packets_per_sample)
        while waiting:
            announced.announce(waiting.pop()[1])
        return rates

    def _applied(self, rates: Array) -> Array | None:
        if (rates.max(initial=1) if self._fixed_rate is None else self._fixed_rate) == 1:
            return None
        rates = np.maximum(rates, 1) if self._fixed_rate is None else np.full_like(rates, self._fixed_rate)
        note_rates(self.health, rates)
        return rates


def _add_routing_of_samples(table: Array, columns: Array, samples: list[np.void | None]) -> None:
    """Copy interfaces and AS numbers from each sFlow sample into the record of its IP summary."""
    for row, sample in enumerate(samples):
        if sample is not None:
            table[list(ROUTING.values()), row] = [sample[name] for name in ROUTING]
            columns[row] |= mask_of(*ROUTING.values())
