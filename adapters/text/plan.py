"""From a layout and the options to a plan: which fields to read, and as what."""

from dataclasses import dataclass, replace

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import KEY_TYPES, Options
from sketchcs.adapters.filters import COLUMNS, CellTest, Clause, Filter, cell_test
from sketchcs.adapters.selector import Selector
from sketchcs.adapters.text import ambiguity, column_names, guess
from sketchcs.adapters.text.amounts import AmountFields, AmountFinder, is_packets
from sketchcs.adapters.text.descriptions import Log, Rule, Table
from sketchcs.adapters.text.detect import unknown_log
from sketchcs.adapters.text.fields import ADDRESS_LABELS, PORT_HOLDERS, flow_parts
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
    summary: Field | None  # tcpdump's words after the addresses, which tell whether a name ends in a port
    time: Field | None  # if each row's is needed
    conditions: tuple[tuple[Field, CellTest], ...]
    envelope_conditions: tuple[tuple[str, CellTest], ...]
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
    def wanted(self) -> tuple[int, ...]:
        tested = (field for field, _ in (*self.rules, *self.conditions))
        others = self.rate if isinstance(self.rate, Field) else None, self.summary, self.time
        fields = (
            *self.key,
            *self.network.values(),
            *self.port_holders,
            *self.counters.fields,
            *tested,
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
        conditions, on_headers = self.conditions(clauses)
        options, schema = self.options, self.network_key(spelling)
        parts = _needed_parts(schema) if schema else ()
        found = [self.network_field(part.column) for part in parts]
        if sum(part.is_address for part in parts) == 2 and self.lone_address():
            raise self.lacks("only one column of addresses", f"Choose another {option('key')}")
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
                known, key = self.layout.columns, self.fields(spelling, ",", option("key"))
                unseen = self.layout.columns[len(known) :] if len(key) > 1 else ()  # alone, it gives no key
                self.notes += [f"none of its first lines has the field {name[:60]!r}" for name in unseen]
            keys, label = self.kind_and_label(key)
            selector = Selector(KeySchema.required("dstip"), on_headers, options.times)
            needs = selector.filter_columns
        counters = self.counters(key, by_responder)
        counts, sizes = counters.counts, counters.sizes
        if not (counts or options.key or options.weight):
            ambiguity.refuse_unexplained_numbers(self.layout, self.find(spelling))
        network = self.network(needs, both_ends=counters.reply is not None)
        required = tuple(part.column for part in parts if part.is_address and not key)
        time, rules = self.time(live), self.rules(counters)
        rate, unscaled = self.rate(counts)
        is_by_client = "src" in required or (len(key) == 1 and self.plays(key[0], "src"))
        applying = {caveats.RATE_COLUMN: unscaled, caveats.PROXIES: is_by_client and self.has_proxies()}
        style = self.layout.ports
        if style == "nfdump" and any(
            ".." in cell for role in network.keys() - {"flags"} for cell in self.layout.sample(network[role])
        ):
            self.notes.append("nfdump has shortened some IPv6 addresses, which are skipped: run it with -6")
        if not (counts or options.weight):
            self.notes += () if self.is_web_log() else ambiguity.count_notes(self.layout, (*key, *sizes))
        has_ipv6 = self.named("ipv6.dst") or self.named("ipv6.src")
        if has_ipv6 and [field.name for field in sizes] == ["ip.len"]:
            self.notes.append("IPv6 packets have no ip.len, so their bytes count as 0: export frame.len")
        if has_ipv6 and "length" in network:
            self.notes.append("IPv6 packets have no ip.len, so they have no length here")
        if time:
            self.notes += ambiguity.time_notes(self.layout.sample(time))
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
            summary=self.network_field("proto") if style == "dotted" and keys == "text" else None,
            time=time,
            conditions=conditions,
            envelope_conditions=on_envelopes,
            span=self.span_fields(live),
            required=required,
            port_holders=tuple(filter(None, holders)),
            spelling=spelling,
            notes=tuple(dict.fromkeys(self.notes)),
            caveats=tuple(text for text, applies in applying.items() if applies),
        )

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
                fix = f"{option('key', spelling)} needs both ends: choose another"
                raise self.lacks(f"no {COLUMN_NAMES[role]}", fix)
        return schema

    def envelope_conditions(self) -> tuple[tuple[tuple[str, CellTest], ...], list[Clause]]:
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

    def conditions(self, clauses: list[Clause]) -> tuple[tuple[tuple[Field, CellTest], ...], Filter]:
        """The tests of cells, and the filter on network fields."""
        on_cells, on_headers = [], []
        for clause in clauses:
            if self.is_on_headers(clause):
                on_headers.append(clause)
                continue
            name, known = clause[0].field, len(self.layout.columns)
            counts = self.by_role("count") if name.lower() == "packets" and not self.find(name) else None
            field = counts or self.fields(name, "\n", option("where"))[0]
            on_cells.append((field, cell_test(clause, self.number_in(field))))
            if len(self.layout.columns) > known:
                self.notes.append(f"none of its first lines has the field {name[:60]!r} of {option('where')}")
        return tuple(on_cells), Filter(tuple(on_headers), self.options.period)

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
                raise self.lacks(f"no {COLUMN_NAMES[role]} to filter by")
        return fields

    def default_key(self) -> str:
        layout = self.layout
        if layout.default_key:
            return layout.default_key
        if self.responder():
            return RESPONDER
        source, destination = self.address("src"), self.address("dst")
        is_client = source in self.candidates("client")
        if destination and is_client and (self.is_web_log() or not self.holds_addresses(destination)):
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
        if (
            field
            and (isinstance(layout.format, Log) or self.is_web_log())
            and (name := self.host_name(cells))
        ):
            self.notes.append(
                f"some hosts are names, such as {name[:60]!r}: counted all as text; "
                f"{option('key', 'dstip' if destination else 'srcip')} counts addresses only"
            )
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
        if not layout.headed and not layout.nested and guess.mostly(guess.is_log_line, lines):
            raise SketchError(
                f"{unknown_log(lines[0])}. If it is a table, {option('key')} takes a column's number"
            )
        fix = f"Choose with {option('key')}, and {option('weight')} if rows carry counts"
        raise self.lacks(
            "no column that is clearly the key",
            fix if layout.headed or layout.nested else f"{fix}; or use {option('format', 'list')}",
        )

    def host_name(self, cells: list[str]) -> str | None:
        names = [cell for cell in cells if guess.is_host_name(cell)]
        return names[0] if names and len(names) >= _FEWEST_NAMES * len(cells) else None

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
                raise self.lacks(f"no {COLUMN_NAMES[part.column]}", f"Choose another {option('key')}")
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
            may_be_list = not roles and self.layout.name not in ("list", "tshark")
            is_list = may_be_list and any("," in cell for cell in cells)
            by_name = bool(roles) and self.layout.format.unit == "packets"
            kind = "ip" if by_name or (guess.mostly(guess.is_address, cells) and not is_list) else "text"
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

    def time(self, live: bool) -> Field | None:
        is_filter = self.options.period.is_limited
        if not (self.options.times or is_filter):
            return None
        may_lack = live and not is_filter
        field = self.time_field() or (None if may_lack else self.named("whole line"))
        if not field and not may_lack and not any(envelope.timed for envelope in self.layout.envelopes):
            use, flag = "cut windows by", either("every= or times=True", "--every")
            if is_filter:
                use, flag = "filter by", f"{option('since')} and {option('until')}"
            raise self.lacks(f"no time to {use}", f"Name a column 'time', or leave out {flag}")
        return field

    def span_fields(self, live: bool) -> SpanFields:
        start, end = self.time_field() or self.named("whole line"), self.by_role("end")
        if self.options.rates and not (start or live or any(layer.timed for layer in self.layout.envelopes)):
            raise self.lacks(
                "no time to take rates over", f"Name a column 'time', or leave out {option('rates', True)}"
            )
        duration = self.named("duration") if self.layout.format.has_duration and not end else None
        return SpanFields(start, end, duration, self.by_role("begin"))

    def unit(self, counts: tuple[Field, ...]) -> str:
        if counts:
            return "packets" if all(map(is_packets, counts)) else "count"
        unit = self.layout.format.unit
        return "requests" if unit == "count" and self.is_web_log() else unit
