"""From a chunk's rows to a batch: every wanted field is converted, and every loss accounted for."""

from __future__ import annotations

import re
from functools import reduce

import numpy as np

from sketchcs.adapters.batch import Batch, Report
from sketchcs.adapters.records import COLUMN_NAMES, Records, widen
from sketchcs.adapters.text import guess, text_keys
from sketchcs.adapters.text.addresses import read_addresses, without_last_colon
from sketchcs.adapters.text.fields import PORT_HOLDERS
from sketchcs.adapters.text.formats import TSHARK, Log
from sketchcs.adapters.text.layout import Field
from sketchcs.adapters.text.numbers import read_numbers
from sketchcs.adapters.text.plan import OPPOSITE
from sketchcs.adapters.text.rows import Rows
from sketchcs.adapters.text.scan import DASH, EMPTY, GOOD, MALFORMED, ODD, ZERO
from sketchcs.adapters.text.stream import decode
from sketchcs.adapters.text.times import read_times
from sketchcs.base.arrays import Array
from sketchcs.base.options import option
from sketchcs.keys.labels import MAX_PORT
from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.keys.protocols import ICMP, ICMP6, PROTOCOLS_WITH_PORTS, TCP, UDP

# Saved sketches hold this reason, so it is spelled the same for every caller.
NOT_AN_ADDRESS = "not an IP address (--key-type text counts these)"
FILTERED = "filtered out"
_CUT_OFF = -2


class Converter:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.plan, self.data = rows, rows.plan, rows.chunk.data
        described = self.plan.layout.format
        self._log = described if isinstance(described, Log) else None
        self._endpoints: dict[Field, tuple[Array, Array, Array]] = {}

    def batch(self) -> Batch:
        plan, rows = self.plan, self.rows
        keys = self._key() if plan.key else None
        for role in plan.required:
            self._address(plan.network[role], COLUMN_NAMES[role])
        network = self._network()
        counts, sizes = self._total(plan.counts, required=True), self._total(plan.sizes, required=False)
        records = Records(**network, counts=counts, bytes=sizes, times=self._times())
        if plan.reply:
            return self._both_directions(records, *plan.reply)
        if keys is None:
            return plan.selector.select(records if rows.kept.all() else records[rows.kept], rows.report)
        if (passed := plan.selector.keep(records)) is not None:
            rows.skip(~passed, FILTERED)
        if not rows.kept.all():
            keys, records = keys[rows.kept], records[rows.kept]
        rows.report.keyed += len(keys)
        return Batch(keys, records.counts, records.bytes, records.times)

    def _spans(self, field: Field) -> tuple[Array, Array]:
        return field.spans(self.data, self.rows.cells, self.rows.wanted)

    def _reject(self, which: Array, field: Field, fault: str) -> None:
        def explain(row: int) -> str:
            starts, ends = self._spans(field)
            cell = decode(self.data[starts[row] : ends[row]][:60].tobytes())
            return f"{field.name[:40]!r} is {cell!r}, {fault}"

        self.rows.reject(which, explain)

    def _key(self) -> Array | TextKeys:
        field = self.plan.key[0]
        if self.plan.keys == "ip":
            return self._address(field, "address")
        if self.plan.keys == "int":
            return self._integer_key(field)
        keys = text_keys.join([self._text(field) for field in self.plan.key])
        lengths = keys.ends - keys.starts
        self.rows.skip(lengths == len(text_keys.JOINER) * (len(self.plan.key) - 1), "no key")
        self._reject(lengths > MAX_TEXT_BYTES, field, f"longer than the limit of {MAX_TEXT_BYTES} bytes")
        return keys

    def _text(self, field: Field) -> TextKeys:
        starts, ends = self._spans(field)
        if self._log and field.name in ("client", "target", "src", "dst"):  # a host, without its port
            if self._log.appended_ports:
                ends, _ = without_last_colon(self.data, starts, ends)
            elif self._log.dotted_ports:
                ends = np.minimum(ends, starts + text_keys.read_words(self.data, starts, ends, _without_port))
        texts = text_keys.read_texts(self.rows.chunk, starts, ends, self.plan.layout.splitter)
        if texts.broken:
            self._reject(np.isin(np.arange(len(starts)), texts.broken), field, "which has an invalid escape")
        if self.rows.kept[texts.legacy].any():
            self.rows.report.warnings.append(
                "some keys are not UTF-8 and were read as Windows-1252; "
                f"{option('encoding')} names another code page"
            )
        return texts.keys

    def _integer_key(self, field: Field) -> Array:
        starts, ends = self._spans(field)
        values, status = read_numbers(self.data, starts, ends, self.plan.layout.decimal_mark)
        self.rows.skip(status == EMPTY, "no key")
        digits = starts + (self.data[starts] == DASH)
        padded = (self.data[digits] == ZERO) & (ends - digits > 1)
        wrong = (status == MALFORMED) | padded | (digits == ends)
        self._reject(wrong, field, f"not a plain 64-bit integer; {option('key_type', 'text')} counts it")
        return values

    def _endpoint(self, field: Field) -> tuple[Array, Array, Array]:
        if field not in self._endpoints:
            (starts, ends), appended = self._spans(field), None
            if self._log and self._log.appended_ports:
                ends, appended = without_last_colon(self.data, starts, ends)
            dotted = bool(self._log and self._log.dotted_ports)
            addresses, ports, status = read_addresses(self.data, starts, ends, dotted)
            self._endpoints[field] = addresses, ports if appended is None else appended, status
        return self._endpoints[field]

    def _address(self, field: Field, what: str) -> Array:
        addresses, _, status = self._endpoint(field)
        if status.any():
            self.rows.skip(status == EMPTY, f"no {what}")
            self.rows.skip(status == ODD, NOT_AN_ADDRESS)
            self._reject(status == MALFORMED, field, "not a valid IP address")
        return addresses

    def _network(self) -> dict[str, Array]:
        fields = self.plan.network
        columns: dict[str, Array] = {
            role: self._endpoint(fields[role])[0] for role in ("src", "dst") if role in fields
        }
        ports = {role: self._port(fields[role]) for role in PORT_HOLDERS if role in fields}
        if "proto" in fields:
            columns["proto"] = protocols = self._protocols(fields["proto"])
            for values in ports.values():  # flow logs write 0, or an ICMP type, where there is no port
                values[
                    np.isin(protocols, (ICMP, ICMP6))
                    | ((values == 0) & ~np.isin(protocols, (-1, *PROTOCOLS_WITH_PORTS)))
                ] = -1
        return columns | ports

    def _port(self, field: Field) -> Array:
        if field in self.plan.port_holders:
            return self._endpoint(field)[1].copy()
        values, status = read_numbers(self.data, *(spans := self._spans(field)), self._number_style(field))
        known = (status == GOOD) & (values >= 0) & (values <= MAX_PORT) & (self.data[spans[0]] != DASH)
        return np.where(known, values, -1).astype(np.int32)

    def _protocols(self, field: Field) -> Array:
        if not (self._log and self._log.dotted_ports):
            return text_keys.read_words(self.data, *self._spans(field), guess.protocol_of)
        protocols = text_keys.read_words(self.data, *self._spans(field), _protocol_of_summary)
        # tcpdump names the application in place of UDP.
        has_port = self._endpoint(self.plan.port_holders[-1])[1] >= 0
        protocols[has_port & ~np.isin(protocols, (*PROTOCOLS_WITH_PORTS, _CUT_OFF))] = UDP
        return np.maximum(protocols, -1)

    def _number_style(self, field: Field) -> str:
        layout = self.plan.layout
        repeats = layout.format is TSHARK and re.match(r"(?!frame|_ws)\w+\.", field.name.lower())
        return "list" if repeats else layout.decimal_mark

    def _total(self, fields: tuple[Field, ...], required: bool) -> Array | None:
        columns = []
        warnings = None if self.plan.layout.nested else self.rows.report.warnings  # JSON leaves no doubt
        for field in fields:
            values, status = read_numbers(self.data, *self._spans(field), self._number_style(field), warnings)
            if status.any():
                self._reject(status >= (EMPTY if required else MALFORMED), field, "not a whole number")
            if len(fields) > 1:
                self._reject(np.abs(values >> 59) > 1, field, "too large to add up")
            columns.append(values)
        return reduce(np.add, columns) if columns else None

    def _times(self) -> Array | None:
        if not (field := self.plan.time):
            return None
        times = read_times(self.data, *self._spans(field))
        self._reject(~np.isfinite(times), field, "not a time like 2024-01-31 12:00:00 or 1706702400")
        return times

    def _both_directions(self, sent: Records, packets: Field, size: Field | None) -> Batch:
        """Each row is two records: what the source sent, and the reply."""
        columns = {OPPOSITE.get(name, name): values for name, values in vars(sent).items()}
        columns["counts"] = self._total((packets,), required=False)
        if sent.bytes is not None:
            columns["bytes"] = self._total((size,), required=False) if size else np.zeros_like(sent.bytes)
        for role in self.plan.required:
            self._address(self.plan.network[OPPOSITE[role]], COLUMN_NAMES[OPPOSITE[role]])
        kept, selector = self.rows.kept, self.plan.selector
        pairs = {name: (getattr(sent, name), back) for name, back in columns.items()}
        both = Records(
            **{
                name: _interleaved(forth[kept], back[kept])
                for name, (forth, back) in pairs.items()
                if forth is not None and back is not None
            }
        )
        assert both.counts is not None
        is_real = both.counts != 0
        # The report counts rows, so one direction stands for each: the one that passes the filters.
        delegates = np.arange(0, len(is_real), 2)
        if (passed := selector.keep(both)) is not None:
            delegates += passed[1::2] & is_real[1::2]
        selector.select(both[delegates], self.rows.report)
        return selector.select(both[is_real], Report())


def _protocol_of_summary(summary: str) -> int:
    """From the first two words that tcpdump prints after the addresses."""
    word = summary.removeprefix("HBH ").partition(" ")[0]
    if word == "Flags":
        return TCP
    if not word or word.startswith("[|"):
        return _CUT_OFF
    return -1 if word.isdigit() else guess.protocol_of(word.partition("(")[0])


def _without_port(cell: str) -> int:
    """How long tcpdump's "host.port" is without its port."""
    host = re.fullmatch(r"(.*)\.\d+", cell)
    return len((host[1] if host and not re.fullmatch(r"(.*:)?\d+(\.\d+){3}", cell) else cell).encode())


def _interleaved(first: Array, second: Array) -> Array:
    if first.ndim != second.ndim:
        first, second = widen(first), widen(second)
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])
