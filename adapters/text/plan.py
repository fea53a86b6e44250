"""From a layout and the options to a plan: which fields to read, and as what."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from sketchcs.adapters.batch import Options
from sketchcs.adapters.records import COLUMN_NAMES, Selector
from sketchcs.adapters.text import ambiguity, column_names, guess
from sketchcs.adapters.text.fields import ADDRESS_LABELS, PORT_HOLDERS, Fields
from sketchcs.adapters.text.formats import TSHARK, Log
from sketchcs.adapters.text.layout import Field, Layout
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.labels import is_network_key, key_parts
from sketchcs.keys.packed import KeyKind

KEY_TYPES = ("ip", "int", "text")
RESPONDER = "responder"
OPPOSITE = {"src": "dst", "dst": "src", "sport": "dport", "dport": "sport", "proto": "proto"}


@dataclass(frozen=True)
class Plan:
    layout: Layout
    selector: Selector
    keys: KeyKind
    label: str
    unit: str
    key: tuple[Field, ...]  # empty for a network key, which the selector builds
    network: dict[str, Field]  # by column of Records; a port may share its address's field
    counts: tuple[Field, ...]  # added up
    sizes: tuple[Field, ...]
    reply: tuple[Field, Field | None] | None  # packets and bytes in the other direction
    time: Field | None
    required: tuple[str, ...]  # the addresses that the key is made of
    port_holders: tuple[Field, ...]  # the address fields, which a port may be written in
    spelling: str  # of the key
    notes: tuple[str, ...]

    @property
    def key_fields(self) -> tuple[Field, ...]:
        return self.key or tuple(self.network[name] for name in self.required or self.network)

    @property
    def wanted(self) -> tuple[int, ...]:
        fields = (
            *self.key,
            *self.network.values(),
            *self.counts,
            *self.sizes,
            *(self.reply or ()),
            self.time,
        )
        fields += self.port_holders
        return tuple(sorted({column for field in fields if field for column in field.columns}))


def make_plan(layout: Layout, options: Options, live: bool) -> Plan:
    if options.key_type not in (None, *KEY_TYPES):
        raise SketchError(f"unknown key type {options.key_type!r}: use {', '.join(KEY_TYPES)}")
    if layout.ambiguity:
        raise SketchError(layout.ambiguity)
    return _Planner(layout, options).plan(live)


def _is_packets(field: Field) -> bool:
    return bool(re.search("pkt|packet", field.name.lower()))


class _Planner(Fields):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout)
        self.options = options
        self.notes = list(layout.notes)

    def plan(self, live: bool) -> Plan:
        options = self.options
        spelling = options.key or self.default_key()
        if spelling == RESPONDER and self.is_conn_log():
            return self.by_responder(live)
        selector = Selector(replace(options, key=spelling))
        parts = key_parts(spelling) if is_network_key(spelling) else ()
        found = [self.network_field(part.column) for part in parts]
        if sum(part.is_address for part in parts) == 2 and self.lone_address():
            raise self.lacks("only one column of addresses", f"Choose another {option('key')}")
        if parts and all(found) and options.key_type != "text":
            key: tuple[Field, ...] = ()
            keys, label = selector.keys, selector.label
        else:
            if parts and (
                any(part.prefix for part in parts) or spelling.lower() in ("pair", "pairs", "flow")
            ):
                key = self.network_as_text(spelling, found)
            else:
                key = self.fields(spelling, ",", option("key"))
            keys, label = self.kind_and_label(key)
            selector = Selector(replace(options, key="column"))
        counts = self.counts(key)
        if not (counts or options.key or options.weight):
            ambiguity.refuse_unexplained_numbers(self.layout, self.find(spelling))
        reply = self.reply(counts) if not key else None
        network = self.network(selector.needs, both_ends=reply is not None)
        required = tuple(part.column for part in parts if part.is_address and not key)
        sizes, time = self.sizes(counts), self.time(live)
        if not (counts or options.weight):
            self.notes += () if self.is_web_log() else ambiguity.count_notes(self.layout, (*key, *sizes))
        if [field.name for field in sizes] == ["ip.len"] and (
            self.named("ipv6.dst") or self.named("ipv6.src")
        ):
            self.notes.append("IPv6 packets have no ip.len, so their bytes count as 0: export frame.len")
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
            counts=counts,
            sizes=sizes,
            reply=reply,
            time=time,
            required=required,
            port_holders=tuple(filter(None, holders)),
            spelling=spelling,
            notes=tuple(self.notes),
        )

    def is_conn_log(self) -> bool:
        return self.layout.name == "zeek" and all(map(self.named, ("id.resp_h", "orig_pkts", "resp_pkts")))

    def by_responder(self, live: bool) -> Plan:
        """Each connection's traffic, in both directions, under the address that answered it."""
        responder = self.named("id.resp_h")
        assert responder
        options = replace(
            self.options, key=responder.name, weight=self.options.weight or "orig_pkts+resp_pkts"
        )
        return replace(_Planner(self.layout, options).plan(live), label=RESPONDER, spelling=RESPONDER)

    def network(self, needs: set[str], both_ends: bool) -> dict[str, Field]:
        roles = needs | {OPPOSITE[role] for role in needs if both_ends}
        if roles & PORT_HOLDERS.keys():  # flow logs keep ICMP types in the port columns
            roles |= {"proto"}
        fields = {role: field for role in sorted(roles) if (field := self.network_field(role))}
        for role in sorted(needs - fields.keys()):
            if role == "proto" or OPPOSITE[role] not in needs & fields.keys():
                raise self.lacks(f"no {COLUMN_NAMES[role]} to filter by")
        return fields

    def default_key(self) -> str:
        layout = self.layout
        if layout.default_key:
            return layout.default_key
        if self.is_conn_log():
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
        if field and not destination and cells and not guess.mostly(guess.is_address, cells):
            if self.is_web_log():
                self.notes.append(f"most clients are names, such as {cells[0][:60]!r}: counted them as text")
                return field.name
        elif field and (
            self.holds_addresses(field) or isinstance(layout.format, Log) or layout.name != "csv"
        ):
            return "dstip" if destination else "srcip"
        counted = self.counts(())
        taken = {column for field in (*counted, *self.sizes(counted)) for column in field.columns}
        others = [at for at, name in enumerate(layout.columns) if at not in taken and name]
        if len(others) == 1:
            return layout.columns[others[0]]
        if key := self.by_role("key") or self.lone_address():
            return key.name
        fix = f"Choose with {option('key')}, and {option('weight')} if rows carry counts"
        raise self.lacks(
            "no column that is clearly the key",
            fix if layout.headed or layout.nested else f"{fix}; or use {option('format', 'list')}",
        )

    def network_as_text(self, spelling: str, found: list[Field | None]) -> tuple[Field, ...]:
        parts = key_parts(spelling)
        for part, field in zip(parts, found, strict=True):
            if not field:
                raise self.lacks(f"no {COLUMN_NAMES[part.column]}", f"Choose another {option('key')}")
        if any(part.prefix for part in parts):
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
            is_list = (
                not roles
                and self.layout.name not in ("list", "tshark")
                and any("," in cell for cell in cells)
            )
            by_name = bool(roles) and self.layout.format.unit == "packets"
            kind = "ip" if by_name or (guess.mostly(guess.is_address, cells) and not is_list) else "text"
        if kind == "ip" and roles:
            return kind, ADDRESS_LABELS[roles[0]]
        if kind == "ip" and self.layout.name == "list" and not self.layout.headed:
            return kind, ""  # the list does not say which end, so it may be merged with either
        return kind, f"{label} column" if is_network_key(label) else label

    def counts(self, key: tuple[Field, ...]) -> tuple[Field, ...]:
        weight = self.options.weight
        if weight == "rows" and weight not in self.layout.columns:
            return ()
        if weight:
            return self.fields(weight, "+", option("weight"))
        for field in self.candidates("count"):
            # In JSON, "count" may be any application's detail of a few records.
            is_detail = self.is_web_log() or ("." in field.name and not _is_packets(field))
            if self.layout.nested and (is_detail or not self.is_in_most_rows(field)):
                continue
            if all(field.columns != part.columns for part in key):
                return (field,)
        return ()

    def settle_decimal_mark(self, numbers: tuple[Field, ...]) -> None:
        """With no fraction to go by, a dot is a decimal mark, unless semicolons or the numbers deny it."""
        layout = self.layout
        if layout.decimal_mark or getattr(layout.splitter, "separator", "") == ";":
            return
        if not any(guess.has_thousands_dots(layout.sample(field)) for field in numbers):
            self.layout = replace(layout, decimal_mark=".")

    def is_in_most_rows(self, field: Field) -> bool:
        rows = min(self.layout.body.text().count(b"\n"), 1000)
        return 2 * len(self.layout.sample(field)) > rows

    def sizes(self, counts: tuple[Field, ...]) -> tuple[Field, ...]:
        paired = [self.named(column_names.SIZES.get(column_names.plain(field.name), "")) for field in counts]
        if paired and all(paired):
            return tuple(field for field in paired if field)
        fields = self.candidates("bytes")
        names = {column_names.plain(field.name): field for field in fields}
        if (
            names.keys() & {"bytes", "totalbytes"} and not self.is_web_log()
        ):  # "Bytes Sent" is a part of those
            fields = [field for name, field in names.items() if name not in ("bytessent", "sentbytes")]
        for field in fields:
            cells = self.layout.sample(field)
            if not cells or guess.mostly(guess.is_whole, cells) or self.layout.format is TSHARK:
                return (field,)
        if unread := next((field for field in fields if "byte" in field.name.lower()), None):
            self.notes.append(f"bytes are left out, since {unread.name[:40]!r} does not hold whole numbers")
        return ()

    def reply(self, counts: tuple[Field, ...]) -> tuple[Field, Field | None] | None:
        if self.options.weight or not counts or not (self.address("src") and self.address("dst")):
            return None
        packets, size = column_names.REPLIES.get(column_names.plain(counts[0].name), ("", ""))
        reply = self.named(packets)
        return (reply, self.named(size)) if reply else None

    def time(self, live: bool) -> Field | None:
        if not self.options.times:
            return None
        date, time = self.named("date"), self.named("time")
        if date and time and not self.layout.nested and time.columns[0] == date.columns[0] + 1:
            return Field("date and time", date.columns + time.columns, joined=True)
        field = self.by_role("time") or (None if live else self.named("whole line"))
        if not field and not live:
            raise self.lacks(
                "no time to cut windows by", f"Name a column 'time', or leave out {option('times', True)}"
            )
        return field

    def unit(self, counts: tuple[Field, ...]) -> str:
        if counts:
            return "packets" if all(map(_is_packets, counts)) else "count"
        return (
            "requests"
            if self.layout.format.unit == "count" and self.is_web_log()
            else self.layout.format.unit
        )
