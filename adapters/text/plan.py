"""From a layout and the options to a plan: which fields to read, and as what."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import KEY_TYPES, Options, ReadAs
from sketchcs.adapters.filters import COLUMNS, AnyOf, Clause, Filter, cell_test
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.text import ambiguity, column_names, guess, passed_over
from sketchcs.adapters.text.amounts import AmountFields, AmountFinder, Sum, is_packets
from sketchcs.adapters.text.clock import Clock, clock_of, line_clock
from sketchcs.adapters.text.descriptions import Log, Rule, Table
from sketchcs.adapters.text.detect import unknown_log
from sketchcs.adapters.text.fields import ADDRESS_LABELS, PORT_HOLDERS, flow_parts
from sketchcs.adapters.text.formats import REMARKS
from sketchcs.adapters.text.layout import Field, Layout
from sketchcs.adapters.text.span import SpanFields
from sketchcs.adapters.text.stream import decode
from sketchcs.base.errors import SketchError
from sketchcs.base.options import either, option
from sketchcs.keys.fields import ADDRESSES, COLUMN_NAMES, FIELDS, FLOW_FIELDS, PACKET_FIELDS, NetworkField
from sketchcs.keys.packed import KeyKind
from sketchcs.keys.schema import BOTH_ENDS, SHORTHANDS, KeySchema, Part

_FEWEST_NAMES = 0.02  # the share of host names from which they are keys, not strays
RESPONDER = "responder"
OPPOSITE = {"src": "dst", "dst": "src", "sport": "dport", "dport": "sport"}
# A condition on one of these is about the record's network fields, in whichever columns they are.
_HEADER_NAMES = {*FLOW_FIELDS, *PACKET_FIELDS, "ip", "port"}
_MEASURES = {"packets": "count", "bytes": "bytes"}

_CellTests = tuple[tuple[Field, AnyOf], ...]


@dataclass(frozen=True)
class Plan:
    layout: Layout
    selector: Selector
    keys: KeyKind
    label: str
    unit: str
    key: tuple[Field, ...]  # empty for a network key, which the selector builds
    network: dict[str, Field]  # by column of Records; a port may share its address's field
    counters: AmountFields
    rate: Field | int | None  # which multiplies the counters
    rules: tuple[tuple[Field, Rule], ...]
    summary: Field | None  # the words after the addresses, which tell whether a name ends in a port
    time: Clock | None  # if each row's is needed
    conditions: _CellTests
    sum_conditions: tuple[tuple[Sum, AnyOf], ...]  # on the packets or bytes of several fields
    envelope_conditions: tuple[tuple[str, AnyOf], ...]
    span: SpanFields
    required: tuple[str, ...]  # the addresses that the key is made of
    port_holders: tuple[Field, ...]  # the address fields, which a port may be written in
    spelling: str  # of the key
    notes: tuple[str, ...]
    caveats: tuple[str, ...]

    @property
    def key_fields(self) -> tuple[Field, ...]:
        return self.key or tuple(self.network[name] for name in self.required or self.network)

    @property
    def read_as(self) -> ReadAs:
        layout, start = self.layout, self.span.start

        def spelled(fields: Iterable[Field], joiner: str) -> str:
            names = (
                "|".join(layout.columns[at] for at in field.columns) if not field.joined else field.name
                for field in fields
            )
            return joiner.join(dict.fromkeys(names))

        columns = self.selector.key_columns
        key = self.key or [self.network[name] for name in columns if name in self.network]
        time = start.name if start else None
        if any(envelope.timed for envelope in layout.envelopes):
            time = f"{time}|envelope" if time else "envelope"
        counts, sizes = (spelled(self.counters.of(measure), "+") or None for measure in ("count", "bytes"))
        return ReadAs(layout.shown_name, spelled(key, ","), counts, sizes, time)

    @cached_property
    def wanted(self) -> tuple[int, ...]:
        tested = (field for field, _ in (*self.rules, *self.conditions))
        others = self.rate if isinstance(self.rate, Field) else None, self.summary
        fields = (
            *self.key,
            *self.network.values(),
            *self.port_holders,
            *self.counters.fields,
            *tested,
            *(self.time.parts if self.time else ()),
            *others,
        )
        return tuple(sorted({column for field in fields if field for column in field.columns}))


def make_plan(layout: Layout, options: Options, live: bool) -> Plan:
    if options.key_type not in (None, *KEY_TYPES):
        raise SketchError(f"unknown key type {options.key_type!r}: use {', '.join(KEY_TYPES)}")
    if options.inner:
        raise SketchError(f"it is a table or a log, and {option('inner', True)} applies to captures only")
    if layout.ambiguity:
        raise SketchError(layout.ambiguity)
    return _Planner(layout, options).plan(live)


def _needed_parts(schema: KeySchema) -> tuple[Part, ...]:
    """The fields that an input must have for this key."""
    if schema.is_either_end:
        return flow_parts("pairs")
    return flow_parts("flow") if schema.is_whole_flow else schema.parts


class _Planner(AmountFinder):
    def plan(self, live: bool) -> Plan:
        spelling = self.options.key or self.default_key()
        if spelling == RESPONDER and (responder := self.responder()):
            plan = self.plan_for(responder.name, live, by_responder=True)
            return replace(plan, label=RESPONDER, spelling=RESPONDER)
        return self.plan_for(spelling, live)

    def plan_for(self, spelling: str, live: bool, by_responder: bool = False) -> Plan:
        on_envelopes, clauses = self.envelope_conditions()
        conditions, on_amounts, on_headers = self.conditions(clauses)
        options, schema = self.options, self.network_key(spelling)
        parts = _needed_parts(schema) if schema else ()
        found = [self.network_field(part.column) for part in parts]
        if sum(part.is_address for part in parts) == 2 and self.lone_address():
            raise self.lacks("only one column of addresses", f"Or choose another {option('key')}", "src")
        if schema and all(found) and options.key_type != "text":
            key: tuple[Field, ...] = ()
            selector, keys, label = Selector(schema, on_headers, options.times), schema.kind, schema.label
            absent = [name for name in selector.key_columns if not self.network_field(name)]
            self.notes += [f"it has no {COLUMN_NAMES[name]}, so its keys have none" for name in absent]
            needs = selector.needs - (set(absent) - selector.filter_columns)
        else:
            if any(part.is_prefix for part in parts) or (parts and spelling.lower() in SHORTHANDS):
                key = self.network_as_text(parts, found)
            else:
                known, key = self.layout, self.fields(spelling, ",", option("key"))
                self.notes += self.unseen_notes(known) if len(key) > 1 else ()  # alone, it gives no key
            keys, label = self.kind_and_label(key)
            selector = Selector(KeySchema.required("dstip"), on_headers, options.times)
            needs = selector.filter_columns
        counters = self.counters(key, by_responder)
        counts, sizes = counters.counts, counters.sizes
        if not (counts or options.key or options.weight or self.chosen):
            ambiguity.refuse_unexplained_numbers(self.layout, self.find(spelling))
        network = self.network(needs, both_ends=counters.has_reply)
        required = tuple(part.column for part in parts if part.is_address and not key)
        on_cells, on_sums = self.amount_conditions(on_amounts, counters)
        conditions += on_cells
        tested = tuple(field for field, _ in conditions)
        span, rules = self.span_fields(live), self.rules(counters, tested)
        time = self.time(span.start, live)
        rate, unscaled = self.rate(counts)
        is_by_client = "src" in required or (len(key) == 1 and self.plays(key[0], "src"))
        applying = {caveats.RATE_COLUMN: unscaled, caveats.PROXIES: is_by_client and self.has_proxies()}
        self.notes += self.remarks({**network, **dict(zip(("bytes",), sizes, strict=False))})
        read = (*key, *network.values(), *tested)
        doubts = list(passed_over.doubts(self, counters, read, (*tested, *(field for field, _ in rules))))
        self.notes += [doubt.note for doubt in doubts]
        applying |= {doubt.caveat: True for doubt in doubts}
        if keys == "text":
            self.notes += passed_over.cut_value_notes(self.layout, key)
        if not (counts or options.weight or doubts or "count" in self.chosen or self.is_web_log()):
            self.notes += ambiguity.count_notes(self.layout, (*key, *counters.fields, *network.values()))
        if span.start and (time or options.rates):
            self.notes += self.time_notes(span.start, span)
        self.settle_decimal_mark((*counts, *sizes))
        holders = [self.network_field(role) for role in ("src", "dst") if network.keys() - {"src", "dst"}]
        return Plan(
            layout=self.layout,
            selector=selector,
            keys=keys,
            label=label,
            unit=self.unit(counts),
            key=key,
            network=network,
            counters=counters,
            rate=rate,
            rules=rules,
            summary=self.network_field("proto")
            if self.layout.notation.has_summary and keys == "text"
            else None,
            time=time,
            conditions=conditions,
            sum_conditions=on_sums,
            envelope_conditions=on_envelopes,
            span=span,
            required=required,
            port_holders=tuple(filter(None, holders)),
            spelling=spelling,
            notes=tuple(dict.fromkeys(self.notes)),
            caveats=tuple(text for text, applies in applying.items() if applies),
        )

    def remarks(self, fields: Mapping[str, Field]) -> Iterator[str]:
        for remark in (*REMARKS, *self.layout.format.remarks):
            field = next(
                (
                    fields[role]
                    for role in remark.roles
                    if role in fields and fields[role].name == remark.column
                ),
                None,
            )
            if not field or (remark.beside and not any(map(self.named, remark.beside))):
                continue
            if not remark.holding or any(remark.holding in cell for cell in self.layout.sample(field)):
                yield remark.text

    def has_column(self, name: str) -> bool:
        return name.lower() in map(str.lower, self.layout.columns)

    def network_key(self, spelling: str) -> KeySchema | None:
        """None if the key names columns. A table's own column called "ip" or "length" is such a key."""
        names = [name.strip().lower() for name in spelling.split(",")]
        shadowed = (*PACKET_FIELDS, *SHORTHANDS) if len(names) > 1 else PACKET_FIELDS
        if any(name in shadowed and self.has_column(name) for name in names):
            return None
        schema = KeySchema.parse(spelling)
        if schema is None or schema.kind == "text":
            return None
        if not schema.is_either_end:
            return schema
        if self.named(spelling) or self.options.key_type == "text":
            return None
        for role in ADDRESSES:
            if not self.address(role) and self.layout.nested and spelling == BOTH_ENDS:
                return None  # later lines may have such a field
            if not self.address(role):
                fix = f"Or choose another key, since {option('key', spelling)} needs both ends"
                raise self.lacks(f"no {COLUMN_NAMES[role]}", fix, role)
        return schema

    def envelope_conditions(self) -> tuple[tuple[tuple[str, AnyOf], ...], list[Clause]]:
        """The tests of fields that only an envelope has, and the other clauses."""
        details = [name for envelope in self.layout.envelopes for name in envelope.details]
        on_envelopes, others = [], []
        for clause in self.options.filter.clauses:
            at = column_names.position(clause[0].field, details) if clause[0].is_where else None
            if at is None or self.find(clause[0].field):
                others.append(clause)
            else:
                on_envelopes.append((details[at], cell_test(clause)))
        return tuple(on_envelopes), others

    def conditions(self, clauses: list[Clause]) -> tuple[_CellTests, list[Clause], Filter]:
        """The tests of cells, the clauses on packets or bytes, and the filter on network fields."""
        on_cells, on_amounts, on_headers = [], [], []
        for clause in clauses:
            if self.is_on_headers(clause):
                on_headers.append(clause)
            elif clause[0].field.lower() in _MEASURES:
                on_amounts.append(clause)
            else:
                on_cells.append(self.cell_condition(clause))
        return tuple(on_cells), on_amounts, Filter(tuple(on_headers), self.options.period)

    def cell_condition(self, clause: Clause) -> tuple[Field, AnyOf]:
        name, known = clause[0].field, self.layout
        field = self.fields(name, "\n", option("where"))[0]
        self.notes += [f"{note} of {option('where')}" for note in self.unseen_notes(known)]
        return field, cell_test(clause, self.number_in(field))

    def amount_conditions(
        self, clauses: list[Clause], counters: AmountFields
    ) -> tuple[_CellTests, tuple[tuple[Sum, AnyOf], ...]]:
        """A condition on `packets` or `bytes` tests all that a row adds of them, in both directions."""
        on_cells, on_sums = [], []
        for clause in clauses:
            name = clause[0].field
            counted = counters.of(measure := _MEASURES[name.lower()])
            is_weight = measure == "count" and self.options.weight
            if len(counted) > 1 and (not is_weight or all(map(is_packets, counted))):
                on_sums.append((counted, cell_test(clause)))
                continue
            own = None if measure in self.chosen else self.named(name)
            field = own or (counted[0] if counted and not is_weight else self.by_role(measure))
            if not field and not self.layout.nested:
                raise self.lacks(f"no {name!r} to filter by", role=measure)
            on_cells.append((field, cell_test(clause)) if field else self.cell_condition(clause))
        return tuple(on_cells), tuple(on_sums)

    def is_on_headers(self, clause: Clause) -> bool:
        name = clause[0].field.lower()
        if not clause[0].is_where:
            return True
        if name not in _HEADER_NAMES or any(condition.is_pattern for condition in clause):
            return False
        is_own = self.has_column(name) if name in PACKET_FIELDS else name not in FIELDS and self.named(name)
        return not is_own and all(map(self.network_field, COLUMNS[name]))

    def number_in(self, field: Field) -> NetworkField | None:
        """The port, protocol or flags that a column holds under a name of its own, such as "dst_port"."""
        for name in ("srcport", "dstport", "proto", "tcpflags"):
            if any(set(field.columns) <= set(some.columns) for some in self.candidates(FIELDS[name].column)):
                return FIELDS[name]
        return None

    def network(self, needs: set[str], both_ends: bool) -> dict[str, Field]:
        roles = needs | {OPPOSITE.get(role, role) for role in needs if both_ends}
        if roles & {*PORT_HOLDERS, "flags"}:  # flow logs keep ICMP types in the ports, and give UDP flags
            roles |= {"proto"}
        fields = {role: field for role in sorted(roles) if (field := self.network_field(role))}
        for role in sorted(needs - fields.keys()):
            if OPPOSITE.get(role) not in needs & fields.keys():
                raise self.lacks(f"no {COLUMN_NAMES[role]} to filter by", role=role)
        return fields

    def default_key(self) -> str:
        layout = self.layout
        if layout.default_key and not self.chosen.keys() & ADDRESS_LABELS.keys():
            return layout.default_key
        if self.responder():
            return RESPONDER
        source, destination = self.address("src"), self.address("dst")
        is_client = source in self.candidates("client")
        if (
            destination
            and is_client
            and "dst" not in self.chosen
            and (self.is_web_log() or not self.holds_addresses(destination))
        ):
            destination = None
        field = destination or source
        cells = layout.sample(field) if field else []
        if (
            field
            and column_names.plain(field.name) in ("ip", "ipaddress")
            and any("," in cell for cell in cells)
        ):
            raise SketchError(
                f"its column {field.name!r} holds several addresses, such as {max(cells, key=len)[:80]!r}. "
                f"Choose one with {option('key', field.name + '[1]')} or {option('key', field.name + '[2]')}"
            )
        is_log = isinstance(layout.format, Log) or self.is_web_log()
        if (
            field
            and not self.two_way
            and (is_log or self.is_mostly_addresses(field))
            and self.has_names(field)
        ):
            self.options = replace(self.options, key_type=self.options.key_type or "text")
            return field.name
        if field and not destination and cells and not guess.mostly(guess.is_address, cells):
            if self.is_web_log():
                self.notes.append(f"most clients are names, such as {cells[0][:60]!r}: counted them as text")
                return field.name
        elif field and (
            self.holds_addresses(field) or isinstance(layout.format, Log) or layout.name != "csv"
        ):
            return "dstip" if destination else "srcip"
        taken = {column for field in self.counters(()).fields for column in field.columns}
        others = [at for at, name in enumerate(layout.columns) if at not in taken and name]
        if len(others) == 1:
            return layout.columns[others[0]]
        if key := self.by_role("key"):
            return key.name
        if key := self.lone_address():
            self.notes.append(
                f"counted by {key.name[:60]!r}, its only column of addresses; see {option('key')}"
            )
            return key.name
        lines = [decode(line) for line in layout.body.text().splitlines()[:50] if line.strip()]
        if not (layout.headed or layout.nested or self.chosen) and guess.mostly(guess.is_log_line, lines):
            raise SketchError(
                f"{unknown_log(lines[0])}. If it is a table, {option('key')} takes a column's number"
            )
        fix = f"Or choose with {option('key')}, and {option('weight')} if rows carry counts"
        raise self.lacks(
            "no column that is clearly the key",
            fix if layout.headed or layout.nested else f"{fix}; or use {option('format', 'list')}",
            "dst",
        )

    def is_mostly_addresses(self, field: Field) -> bool:
        """Whether it holds addresses, and some other values. In a list of packets, those are not IP."""
        cells = self.layout.sample(field)
        has_others = self.layout.format.unit != "packets" and not all(cell[0].isdigit() for cell in cells)
        return has_others and guess.mostly(guess.is_address, cells)

    def has_names(self, field: Field) -> bool:
        """Whether enough of its hosts are names to count them all as text. If so, it says that it will."""
        cells = self.layout.sample(field)
        names = [cell for cell in cells if guess.is_host_name(cell)]
        if not names or len(names) < _FEWEST_NAMES * len(cells) or self.options.key_type:
            return bool(names) and self.options.key_type == "text"
        self.notes.append(
            f"some hosts are names, such as {names[0][:60]!r}: counted all as text; "
            f"{option('key_type', 'ip')} counts addresses only"
        )
        return True

    def has_proxies(self) -> bool:
        """Whether most requests were forwarded for addresses that are no client."""
        client, forwarded = self.address("src"), self.by_role("forwarded")
        if not client or not forwarded or not (lists := self.layout.sample(forwarded)):
            return False
        clients = self.layout.sample(client)
        known = {cell.partition(",")[0] for cell in clients}
        firsts = (cell.partition(",")[0] for cell in lists)
        # An address with a port, in that place, is the server that the request was passed to.
        bare = (cell for cell in firsts if guess.is_address(cell) and not guess.has_port(cell))
        others = [cell for cell in bare if cell not in known]
        return 2 * len(others) > len(clients)

    def rate(self, counts: tuple[Field, ...]) -> tuple[Field | int | None, bool]:
        """What multiplies the counts, and whether a column of sampling rates is left unused."""
        options, field = self.options, self.by_role("rate")
        if options.sampling_rate or not (options.scale and counts and field):
            return options.sampling_rate, False
        if isinstance(self.layout.format, Table) and self.layout.format.sampled:
            return field, False
        # An unknown table may hold counts that have been scaled already.
        return None, is_packets(counts[0]) and bool(set(self.layout.sample(field)) - {"0", "1"})

    def network_as_text(self, parts: tuple[Part, ...], found: list[Field | None]) -> tuple[Field, ...]:
        for part, field in zip(parts, found, strict=True):
            if not field:
                raise self.lacks(
                    f"no {COLUMN_NAMES[part.column]}", f"Or choose another {option('key')}", part.column
                )
        if any(part.is_prefix for part in parts):
            raise SketchError(f"a prefix needs addresses: leave out {option('key_type', 'text')}")
        return tuple(dict.fromkeys(field for field in found if field))

    def kind_and_label(self, key: tuple[Field, ...]) -> tuple[KeyKind, str]:
        """Numbers are text unless asked otherwise: only the whole file could show that none is "007"."""
        kind, label = self.options.key_type, ",".join(field.name for field in key)
        if len(key) > 1 and kind not in (None, "text"):
            raise SketchError(f"a key of several columns is text, not {kind}")
        field = key[0]
        roles = [role for role in ADDRESS_LABELS if len(key) == 1 and self.plays(field, role)]
        if kind is None:
            cells = self.layout.sample(field) if len(key) == 1 else []
            may_be_list = not roles and self.layout.name != "list" and not self.layout.notation.has_layers
            is_list = may_be_list and any("," in cell for cell in cells)
            by_name = bool(roles) and self.layout.format.unit == "packets"
            kind = "ip" if by_name or (guess.mostly(guess.is_address, cells) and not is_list) else "text"
            if kind == "ip" and self.is_mostly_addresses(field) and self.has_names(field):
                kind = "text"
        if kind == "ip" and roles:
            return kind, ADDRESS_LABELS[roles[0]]
        if kind == "ip" and self.layout.name == "list" and not self.layout.headed:
            return kind, ""  # the list does not say which end, so it may be merged with either
        return kind, f"{label} column" if flow_parts(label) else label

    def settle_decimal_mark(self, numbers: tuple[Field, ...]) -> None:
        """With no fraction to go by, a dot is a decimal mark, unless semicolons or the numbers deny it."""
        layout = self.layout
        if layout.decimal_mark or getattr(layout.splitter, "separator", "") == ";":
            return
        if not any(guess.has_thousands_dots(layout.sample(field)) for field in numbers):
            self.layout = replace(layout, decimal_mark=".")

    def time(self, start: Clock | None, live: bool) -> Clock | None:
        is_filter = self.options.period.is_limited
        if not (self.options.times or is_filter):
            return None
        if live and not is_filter:
            return clock_of(self)
        if not start and not any(envelope.timed for envelope in self.layout.envelopes):
            use, flag = "cut windows by", either("every= or times=True", "--every")
            if is_filter:
                use, flag = "filter by", f"{option('since')} and {option('until')}"
            raise self.lacks(f"no time to {use}", f"Or leave out {flag}", "time")
        return start

    def span_fields(self, live: bool) -> SpanFields:
        start, end = clock_of(self) or line_clock(self), clock_of(self, "end")
        if self.options.rates and not (start or live or any(layer.timed for layer in self.layout.envelopes)):
            raise self.lacks("no time to take rates over", f"Or leave out {option('rates', True)}", "time")
        has_duration = "duration" in self.chosen or (self.layout.format.has_duration and not end)
        return SpanFields(
            start, end, clock_of(self, "duration") if has_duration else None, clock_of(self, "begin")
        )

    def time_notes(self, start: Clock, span: SpanFields) -> Iterator[str]:
        yield from start.notes
        yield from ambiguity.time_notes(start.sample(self.layout))
        if self.options.rates and (unread := start.first_unreadable(self.layout)):
            yield f"its span leaves out the times that cannot be read, such as {unread[:60]!r}"
        is_start = any(word in start.name.lower() for word in ("start", "first", "begin", "stime"))
        unused = (
            self.options.rates and is_start and not (span.end or span.duration) and self.by_role("duration")
        )
        if unused:
            yield (
                f"its span ends where its last record starts; if {unused.name[:60]!r} is in seconds, "
                f"{option('fields', f'duration={unused.name[:60]}')} adds it"
            )

    def unit(self, counts: tuple[Field, ...]) -> str:
        if counts:
            return (
                "packets" if all(map(is_packets, counts)) or counts == self.chosen.get("count") else "count"
            )
        unit = self.layout.format.unit
        return "requests" if unit == "count" and self.is_web_log() else unit
