"""An nfcapd file as batches. Two threads decompress and read its blocks while the caller counts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from sketchcs.adapters.batch import Options, Reader, Report, Sessions
from sketchcs.adapters.capture.reader import network_readers, network_selectors
from sketchcs.adapters.flows import health as flow_health
from sketchcs.adapters.nfcapd import plain
from sketchcs.adapters.nfcapd.blocks import (
    Block,
    Blocks,
    DamageError,
    damaged,
    decompressed,
    is_native,
    last_flow_time,
)
from sketchcs.adapters.nfcapd.plain import PlainFlows
from sketchcs.adapters.nfcapd.records import FIRST, RECEIVED, Flows, read_flows
from sketchcs.adapters.nfcapd.traffic import ALREADY_SCALED, UNDATED, Traffic
from sketchcs.adapters.records import Records
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.signatures import is_nfcapd
from sketchcs.adapters.source import ByteSource
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.parallel import ordered_map
from sketchcs.base.spans import covering


def open_nfcapd(source: ByteSource, asked: Sequence[Options], sessions: Sessions | None) -> list[Reader]:
    if not is_nfcapd(source):
        raise SketchError(f"{source.name} is not an nfcapd file: leave out {option('format')}")
    if asked[0].follow:
        raise SketchError(
            f"{source.name} is an nfcapd file, which cannot be followed: leave out {option('follow', True)}, "
            "or send the exports to `sketchcs collect`"
        )
    selectors, seen = network_selectors(source, asked, "an nfcapd file"), Report()
    needs = set().union(*(selector.needs for selector in selectors))
    if any(each.times or each.period.is_limited for each in asked):
        needs.add("times")
    if is_native(source):
        is_plain = needs <= plain.COLUMNS and asked[0].scale and not asked[0].sampling_rate
        flows = _read_natively(source, needs if is_plain else None)
    else:
        from sketchcs.adapters.nfcapd.program import find_nfdump, read_through

        flows = read_through(find_nfdump(source), source, seen)
        if asked[0].sampling_rate or not asked[0].scale:
            seen.warn("nfcapd may have scaled its counters already, which nfdump does not show")
    sessions = sessions or Sessions()
    sessions.nfcapd = sessions.nfcapd or Traffic()
    records = _records(flows, sessions.nfcapd, selectors, needs, asked[0], seen)
    return network_readers("nfcapd", selectors, records, seen)


def first_arrival(source: ByteSource) -> float | None:
    """About when its flows began to arrive. Unlike their starts, this puts a collector's files in order."""
    if not is_native(source):
        return last_flow_time(source)
    with suppress(DamageError):
        for block in Blocks(source):
            if (table := read_flows(block, decompressed(block)).table).size:
                return float(table[RECEIVED, 0] or table[FIRST, 0]) / 1000
    return 0.0


def _read_natively(source: ByteSource, plain_needs: set[str] | None) -> Iterator[Flows | PlainFlows]:
    def read(block: Block) -> Flows | PlainFlows:
        try:
            data = decompressed(block)
            return (plain_needs and plain.read_plain(data, block.records, plain_needs)) or read_flows(
                block, data
            )
        except DamageError as damage:
            raise damaged(source, block.offset, damage) from damage

    return ordered_map(read, Blocks(source))


def _records(
    stream: Iterator[Flows | PlainFlows],
    traffic: Traffic,
    selectors: list[Selector],
    needs: set[str],
    options: Options,
    report: Report,
) -> Iterator[Records]:
    health = Counter[str]()
    for flows in stream:
        if isinstance(flows, PlainFlows):
            report.records += len(flows.records.column("counts"))
            report.span = covering(report.span, flows.span)
            yield flows.records
            continue
        if not len(flows.columns):
            continue
        records = traffic.records(flows, needs, options, report)
        health.update(traffic.health)
        traffic.health.clear()
        report.caveats |= flow_health.caveats_of(health)
        for selector in selectors:
            selector.note_fields(records)
        yield records
    if health[ALREADY_SCALED]:
        flag = option("sampling_rate") if options.scale else option("scale", False)
        report.warn(
            f"records that nfcapd had scaled, to which {flag} does not apply: {health[ALREADY_SCALED]:,}"
        )
    if health[UNDATED]:
        report.warn(f"records with an uptime or no time, placed at their arrival: {health[UNDATED]:,}")
    lacks = (lack for selector in selectors for lack in selector.lacks())
    report.warn(*flow_health.notes_of(health), *(lacks if report.records else ()))
