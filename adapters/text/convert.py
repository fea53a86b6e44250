"""From a chunk's rows to a batch: every wanted field is converted, and every loss accounted for."""

from functools import partial, reduce

import numpy as np

from sketchcs.adapters import caveats
from sketchcs.adapters.addresses import widen
from sketchcs.adapters.batch import Batch, Report
from sketchcs.adapters.rates import note_rates
from sketchcs.adapters.records import FILTERED, Records
from sketchcs.adapters.selector import lack_of
from sketchcs.adapters.text import guess, text_keys
from sketchcs.adapters.text.addresses import read_addresses, without_ports
from sketchcs.adapters.text.amounts import Sum, is_packets
from sketchcs.adapters.text.descriptions import Log
from sketchcs.adapters.text.fields import PORT_HOLDERS
from sketchcs.adapters.text.layout import Field
from sketchcs.adapters.text.numbers import read_known, read_numbers
from sketchcs.adapters.text.plan import OPPOSITE
from sketchcs.adapters.text.rows import Rows
from sketchcs.adapters.text.scan import COMMA, DASH, EMPTY, GOOD, MALFORMED, NINE, ODD, ZERO
from sketchcs.adapters.text.stream import decode
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.base.options import option
from sketchcs.keys.fields import ADDRESSES, COLUMN_NAMES
from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.keys.protocols import ICMP, ICMP6, PROTOCOLS_WITH_PORTS, TCP
from sketchcs.keys.schema import JOINER
from sketchcs.keys.services import MAX_PORT
from sketchcs.keys.tcp_flags import flags_in

# Saved sketches hold this reason, so it is spelled the same for every caller.
NOT_AN_ADDRESS = "not an IP address (--key-type text counts these)"
_ALWAYS_PORTS = ("appended", "by_family")
_LONGEST_PACKET = 2**31 - 1
_LARGEST_PRODUCT = 2.0**62


class Converter:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.plan, self.data = rows, rows.plan, rows.chunk.data
        self._notation = self.plan.layout.notation
        self._is_log, self._ports = isinstance(self.plan.layout.format, Log), self._notation.ports
        self._factors: Array | None = None  # by how much each row's counters are multiplied
        self._texts: dict[Field, text_keys.Texts] = {}
        self._endpoints: dict[Field, tuple[Array, Array, Array]] = {}

    def batch(self) -> Batch:
        plan, rows = self.plan, self.rows
        repeats = rows.chunk.wrapped("repeats", rows.cells.rows[:-1])
        if repeats is not None:
            rows.skip(repeats == 0, FILTERED)
        self._apply_rules()
        for field, test in plan.conditions:
            rows.skip(~text_keys.passing(self._cells(field).keys, test), FILTERED)
        for fields, test in plan.sum_conditions:
            sums, which = np.unique(self._stated(fields), return_inverse=True)
            rows.skip(~np.array([test(str(each)) for each in sums.tolist()], bool)[which], FILTERED)
        if plan.layout.arrays:
            self._note_further_elements()
        keys = self._key() if plan.key else None
        for role in plan.required:
            self._address(plan.network[role], COLUMN_NAMES[role])
        network = self._network()
        self._factors = self._with_rates(repeats)
        counts, sizes = self._counts(), self._total(plan.counters.sizes, required=False)
        records = Records(**network, counts=counts, bytes=sizes, times=self._times())
        reply = self._reply(records) if plan.counters.has_reply else None
        if plan.counters.two_way and sizes is not None and counts is not None:
            amounts = (records, reply) if reply else (records,)
            has_none = reduce(np.logical_and, (each.column("counts") == 0 for each in amounts))
            if has_none.any():
                self._note(
                    has_none & (sum(each.column("bytes") for each in amounts) != 0), caveats.BYTES_ONLY
                )
        batch = self._both_directions(records, reply) if reply else self._one_direction(records, keys)
        for name in () if plan.key else plan.selector.required:
            if lack_of(name) in rows.report.skipped and name in network:
                rows.losses.append((is_lost := rows.kept & (network[name] < 0), None))
                rows.kept = rows.kept & ~is_lost
        if rows.losses:
            self._weigh_losses(records, reply)
        return batch

    def _one_direction(self, records: Records, keys: Array | TextKeys | None) -> Batch:
        rows, selector = self.rows, self.plan.selector
        if keys is None:
            return selector.select(records if rows.kept.all() else records[rows.kept], rows.report)
        if (passed := selector.keep(records)) is not None:
            rows.skip(~passed, FILTERED)
        if not rows.kept.all():
            kept = np.flatnonzero(rows.kept)  # a mask is slow to apply if its rows are mixed
            keys, records = keys[kept], records[kept]
        rows.report.keyed += len(keys)
        # A copy of the keys lets the chunk go, and its memory is used again while it is still in the cache.
        return Batch(keys.alone() if isinstance(keys, TextKeys) else keys, *selector.amounts(records))

    def _weigh_losses(self, records: Records, reply: Records | None) -> None:
        from sketchcs.adapters.text.losses import weighed

        losses = self.rows.losses
        rows = np.flatnonzero(reduce(np.logical_or, (lost for lost, _ in losses)))
        if (wanted := self.plan.selector.keep(some := records[rows])) is not None:
            times = some.get("times")
            rows = rows[wanted if times is None else wanted | np.isnan(times)]  # it may lie in the period
        keys = [(lost[rows], *(ends[rows] for ends in self._spans(key))) for lost, key in losses if key]
        directions = [each[rows] for each in (records, reply) if each]
        self.rows.report.left_out = weighed(self.data, len(rows), keys, directions)

    def _spans(self, field: Field) -> tuple[Array, Array]:
        return field.spans(self.data, self.rows.cells, self.rows.wanted)

    def _reject(self, which: Array, field: Field, fault: str, *others: Field) -> None:
        """`others` are further fields that make one value with `field`."""

        def explain(row: int) -> str:
            spans = map(self._spans, (field, *others))
            cell = " ".join(
                decode(self.data[starts[row] : ends[row]][:60].tobytes()) for starts, ends in spans
            )
            return f"{field.name[:40]!r} is {cell!r}, {fault}"

        self.rows.reject(which, explain, field if field in (keys := self.plan.key_fields) else keys[0])

    def _note(self, which: Array, caveat: str) -> None:
        if count := np.count_nonzero(which & self.rows.kept):
            self.rows.report.caveats[caveat] += int(count)

    def _apply_rules(self) -> None:
        for field, rule in self.plan.rules:
            picked = text_keys.equal_to(self.data, *self._spans(field), rule.values) != rule.unless
            if rule.skip:
                self.rows.skip(picked, rule.skip)
            else:
                self._note(picked, rule.caveat)

    def _listed(self, field: Field) -> tuple[Array, Array] | None:
        """Where a field is a JSON array of plain values, the spans of the whole arrays."""
        layout = self.plan.layout
        if not layout.arrays or not any(layout.columns[at] in dict(layout.arrays) for at in field.columns):
            return None
        from sketchcs.adapters.text.json_arrays import whole_lists

        starts, ends = self._spans(Field(field.name, field.columns))
        return starts, whole_lists(self.data, starts, ends)

    def _note_further_elements(self) -> None:
        plan = self.plan
        network = (field for role, field in plan.network.items() if role != "flags")
        for field in dict.fromkeys(
            (*plan.key, *network, *plan.counters.fields, *(field for field, _ in plan.conditions))
        ):
            spans = self._listed(field)
            if spans and (spans[1] != self._spans(Field("", field.columns))[1]).any():
                self.rows.report.caveats[caveats.FURTHER_ELEMENTS] = 1
                self.rows.report.warn(f"read only the first element of the array {field.name[:60]!r}")

    def _key(self) -> Array | TextKeys:
        field = self.plan.key[0]
        if self.plan.keys == "ip":
            return self._address(field, "address")
        if self.plan.keys == "int":
            return self._integer_key(field)
        keys = text_keys.join([self._text(field) for field in self.plan.key])
        lengths = keys.ends - keys.starts
        self.rows.skip(lengths == len(JOINER) * (len(self.plan.key) - 1), "no key", field)
        self._reject(lengths > MAX_TEXT_BYTES, field, f"longer than the limit of {MAX_TEXT_BYTES} bytes")
        return keys

    def _cells(self, field: Field) -> text_keys.Texts:
        if field not in self._texts:
            starts, ends = self._spans(field)
            if self._is_log and field.name in ("client", "target", "src", "dst"):
                starts, ends = self._host(starts, ends)
            self._texts[field] = text_keys.read_texts(
                self.rows.chunk, starts, ends, self.plan.layout.splitter
            )
        return self._texts[field]

    def _text(self, field: Field) -> TextKeys:
        texts = self._cells(field)
        if texts.broken:
            is_broken = np.isin(np.arange(len(texts.keys)), texts.broken)
            self._reject(is_broken, field, "which has an invalid escape")
        if self.rows.kept[texts.legacy].any():
            self.rows.report.warnings.append(
                "some keys are not UTF-8 and were read as Windows-1252; "
                f"{option('encoding')} names another code page"
            )
        return texts.keys

    def _host(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """Without its port, and without the proxies that may be listed after it."""
        if self._ports in _ALWAYS_PORTS:
            return starts, without_ports(self.data, starts, ends, self._ports)[0]
        if self.plan.summary:
            from sketchcs.adapters.text.summaries import without_named_ports

            return starts, without_named_ports(self.data, self._spans(self.plan.summary), starts, ends)
        return text_keys.pieces(self.data, starts, ends, [(COMMA, 0)])

    def _integer_key(self, field: Field) -> Array:
        starts, ends = self._spans(field)
        values, status = read_numbers(self.data, starts, ends, self.plan.layout.decimal_mark)
        self.rows.skip(status == EMPTY, "no key", field)
        digits = starts + (self.data[starts] == DASH)
        padded = (self.data[digits] == ZERO) & (ends - digits > 1)
        wrong = (status == MALFORMED) | padded | (digits == ends)
        self._reject(wrong, field, f"not a plain 64-bit integer; {option('key_type', 'text')} counts it")
        return values

    def _endpoint(self, field: Field) -> tuple[Array, Array, Array]:
        if field not in self._endpoints:
            (starts, ends), appended = self._spans(field), None
            if self._ports in _ALWAYS_PORTS:
                ends, appended = without_ports(self.data, starts, ends, self._ports)
            dotted = self._ports == "dotted"
            addresses, ports, status = read_addresses(self.data, starts, ends, dotted)
            self._endpoints[field] = addresses, ports if appended is None else appended, status
        return self._endpoints[field]

    def _address(self, field: Field, what: str) -> Array:
        addresses, _, status = self._endpoint(field)
        if status.any():
            self.rows.skip(status == EMPTY, f"no {what}", field)
            self.rows.skip(status == ODD, NOT_AN_ADDRESS, field)
            self._reject(status == MALFORMED, field, "not a valid IP address")
        return addresses

    def _network(self) -> dict[str, Array]:
        fields = self.plan.network
        columns = {role: self._endpoint(fields[role])[0] for role in ADDRESSES if role in fields}
        ports = {role: self._port(fields[role]) for role in PORT_HOLDERS if role in fields}
        if "proto" in fields:
            columns["proto"] = protocols = self._protocols(fields["proto"])
            for values in ports.values():
                _clear_false_ports(values, protocols)
        if "flags" in fields:
            listed = self._listed(fields["flags"])
            meaning = partial(_flags_of_list if listed else flags_in, base=self._notation.flag_base)
            flags = text_keys.read_words(self.data, *listed or self._spans(fields["flags"]), meaning)
            columns["flags"] = np.where(np.isin(columns.get("proto", TCP), (TCP, -1)), flags, -1)
        if "length" in fields:
            columns["length"] = self._number(fields["length"], _LONGEST_PACKET)
        columns |= ports
        absent = () if self.plan.key else set(self.plan.selector.key_columns) - columns.keys()
        return columns | {name: np.full(len(self.rows.kept), -1) for name in absent}

    def _port(self, field: Field) -> Array:
        if field in self.plan.port_holders:
            return self._endpoint(field)[1].copy()
        return self._number(field, MAX_PORT)

    def _number(self, field: Field, largest: int) -> Array:
        return read_known(self.data, *self._spans(field), self._number_style(field), largest)

    def _protocols(self, field: Field) -> Array:
        if not self._notation.has_summary:
            return text_keys.read_words(self.data, *self._spans(field), guess.protocol_of)
        from sketchcs.adapters.text.summaries import protocols_of

        return protocols_of(self.data, self._spans(field), self._endpoint(self.plan.port_holders[-1])[1] >= 0)

    def _number_style(self, field: Field) -> str:
        name = field.name.lower()
        if self._notation.has_layers and "." in name and not name.startswith(self._notation.frame_columns):
            return "list"
        return "scaled" if self._notation.has_multiples else self.plan.layout.decimal_mark

    def _with_rates(self, repeats: Array | None) -> Array | None:
        if (rate := self.plan.rate) is None:
            return repeats
        stated = self._total((rate,), required=False) if isinstance(rate, Field) else None
        rates = np.full(len(self.rows.kept), rate) if stated is None else np.maximum(stated, 1)
        note_rates(self.rows.rates, rates[self.rows.kept])
        return rates if repeats is None else rates * repeats

    def _counts(self) -> Array | None:
        counters = self.plan.counters
        if not counters.counts:
            return self._factors
        counts = self._total(counters.counts, required=not counters.two_way)
        assert counts is not None
        if counters.two_way:  # a record may leave out a direction that had no traffic
            fields = counters.of("count")
            is_missing = reduce(np.logical_and, (np.equal(*self._spans(field)) for field in fields))
            self._note(is_missing, caveats.NO_PACKET_COUNT)
            counts = np.where(is_missing, 1 if self._factors is None else self._factors, counts)
        if self._notation.has_multiples:
            lasts = [self.data[self._spans(field)[1] - 1] for field in counters.fields]
            self._note(np.max(lasts, axis=0) > NINE, caveats.ROUNDED)
        return counts

    def _stated(self, fields: Sum) -> Array:
        """The sum of the fields as they are written, before any sampling rate."""
        read = (read_numbers(self.data, *self._spans(field), self._number_style(field)) for field in fields)
        return reduce(np.add, (values for values, _ in read))

    def _total(self, fields: tuple[Field, ...], required: bool) -> Array | None:
        columns = []
        warnings = None if self.plan.layout.nested else self.rows.report.warnings  # JSON leaves no doubt
        for field in fields:
            values, status = read_numbers(self.data, *self._spans(field), self._number_style(field), warnings)
            if status.any():
                if required and len(fields) == 1 and is_packets(field):
                    self._count_sized_rows_once(values, status)
                self._reject(status >= (EMPTY if required else MALFORMED), field, "not a whole number")
            if len(fields) > 1:
                self._reject(np.abs(values >> 59) > 1, field, "too large to add up")
            if self._factors is not None:
                products = np.abs(values * self._factors.astype(float))
                self._reject(products > _LARGEST_PRODUCT, field, "too large")
                values = values * self._factors
            columns.append(values)
        return reduce(np.add, columns) if columns else None

    def _count_sized_rows_once(self, packets: Array, status: Array) -> None:
        """A firewall may state a session's bytes and leave its packets empty."""
        if sizes := self.plan.counters.sizes:
            is_sized = (status == EMPTY) & (self._stated(sizes) > 0)
            packets[is_sized], status[is_sized] = 1, GOOD
            self._note(is_sized, caveats.NO_PACKET_COUNT)

    def _times(self) -> Array | None:
        chunk, rows = self.rows.chunk, self.rows.cells.rows[:-1]
        if not (clock := self.plan.time):
            times = chunk.wrapped("times", rows)
            if times is not None and self.plan.selector.period.is_limited:
                self.rows.reject(np.isnan(times), lambda row: "it has no time", self.plan.key_fields[0])
            return times
        times = chunk.dated(rows, clock.read(self.data, self.rows.cells, self.rows.wanted))
        fault = "not a time like 2024-01-31 12:00:00 or 1706702400"
        self._reject(~np.isfinite(times), clock.parts[0], fault, *clock.parts[1:])
        return times

    def _reply(self, sent: Records) -> Records:
        """What the destination sent back. With no field for its packets, the row counts only once."""
        counters, none = self.plan.counters, np.zeros(len(self.rows.kept), np.int64)
        columns: dict[str, Array | None] = {OPPOSITE.get(name, name): sent.get(name) for name in sent.columns}
        columns["counts"] = (
            self._total(counters.reply_counts, required=False) if counters.reply_counts else none
        )
        if counters.sizes:
            columns["bytes"] = (
                self._total(counters.reply_sizes, required=False) if counters.reply_sizes else none
            )
        for role in self.plan.required:
            self._address(self.plan.network[OPPOSITE[role]], COLUMN_NAMES[OPPOSITE[role]])
        return Records(**columns)

    def _both_directions(self, sent: Records, reply: Records) -> Batch:
        """Each row is two records: what the source sent, and the reply."""
        sent = sent.replaced(counts=sent.column("counts"))
        if (two_way := self.plan.counters.two_way) and two_way.may_be_egress:
            # A router's count on egress equals that on ingress, or stands in for it.
            counts, replies = sent.column("counts"), reply.column("counts")
            is_same = np.equal(replies, counts) & (reply.get("bytes") == sent.get("bytes"))
            self._note((replies != 0) & (is_same | (counts == 0)), caveats.EGRESS_OR_REPLY)
        kept, selector = self.rows.kept, self.plan.selector
        sent, reply = sent[kept], reply[kept]
        names = sent.columns.keys() & reply.columns.keys()
        both = Records(**{name: _interleaved(sent.column(name), reply.column(name)) for name in names})
        is_real = both.column("counts") != 0
        if (sizes := both.get("bytes")) is not None:
            is_real |= sizes != 0
        # The report counts rows, so one direction stands for each: the one that passes the filters.
        delegates = np.arange(0, len(is_real), 2)
        if (passed := selector.keep(both)) is not None:
            delegates += passed[1::2] & is_real[1::2]
        selector.select(both[delegates], self.rows.report)
        return selector.select(both[is_real], Report())


@kernel
def _clear_false_ports(ports: Array, protocols: Array) -> None:
    """Flow logs write 0, or an ICMP type, where there is no port."""
    for row in range(len(ports)):
        protocol = protocols[row]
        if protocol in (ICMP, ICMP6) or (
            ports[row] == 0 and protocol != -1 and protocol not in PROTOCOLS_WITH_PORTS
        ):
            ports[row] = -1


def _flags_of_list(cell: str, base: int) -> int:
    """From the inside of a JSON array of names, letters or numbers."""
    flags = [flags_in(word.strip(' "').upper().replace("0X", "0x"), base) for word in cell.split(",")]
    return flags[0] if cell[:1].isdigit() else reduce(int.__or__, flags)  # numbers are of a tunnel's headers


def _interleaved(first: Array, second: Array) -> Array:
    if first.ndim != second.ndim:
        first, second = widen(first), widen(second)
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:])
