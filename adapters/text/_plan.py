"""From a layout and the options to a plan: which fields to read, and as what."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from sketchcs._errors import SketchError
from sketchcs.adapters._batch import Options
from sketchcs.adapters._labels import is_network_key, key_parts
from sketchcs.adapters._records import COLUMN_NAMES, Selector
from sketchcs.adapters.text import _guess, _names
from sketchcs.adapters.text._formats import TSHARK, Log, Table
from sketchcs.adapters.text._layout import Field, Layout

KEY_TYPES = ("ip", "int", "text")
MOST_FIELDS = 8  # in a key or a weight
OPPOSITE = {"src": "dst", "dst": "src", "sport": "dport", "dport": "sport", "proto": "proto"}
PORT_HOLDERS = {"sport": "src", "dport": "dst"}
_ADDRESS_LABELS = {"src": "srcip", "dst": "dstip"}
# Log fields that are a piece of another.
_PIECES = {
    "path": (("url", (("?", 0),)), ("request", ((" ", 1), ("?", 0)))),
    "url": (("request", ((" ", 1),)),),
    "method": (("request", ((" ", 0),)),),
}


@dataclass(frozen=True)
class Plan:
    layout: Layout
    selector: Selector
    keys: str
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
    if layout.doubt:
        raise SketchError(layout.doubt)
    return _Planner(layout, options).plan(live)


def _is_packets(field: Field) -> bool:
    return bool(re.search("pkt|packet", field.name.lower()))


class _Planner:
    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options = layout, options
        self.notes = list(layout.notes)

    def plan(self, live: bool) -> Plan:
        options = self.options
        spelling = options.key or self.default_key()
        selector = Selector(replace(options, key=spelling))
        parts = key_parts(spelling) if is_network_key(spelling) else ()
        found = [self.network_field(part.column) for part in parts]
        if parts and all(found) and options.key_type != "text":
            key: tuple[Field, ...] = ()
            keys, label = selector.keys, selector.label
        else:
            if parts and (
                any(part.prefix for part in parts) or spelling.lower() in ("pair", "pairs", "flow")
            ):
                key = self.network_as_text(spelling, found)
            else:
                key = self.key_fields(spelling)
            keys, label = self.kind_and_label(key)
            selector = Selector(replace(options, key="column"))
        counts = self.counts(key)
        reply = self.reply(counts) if not key else None
        network = self.network(selector.needs, both_ends=reply is not None)
        required = tuple(part.column for part in parts if part.is_address and not key)
        sizes, time = self.sizes(counts), self.time(live)
        holders = [self.address(role) for role in ("src", "dst") if network.keys() - {"src", "dst"}]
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

    def candidates(self, role: str) -> list[Field]:
        layout = self.layout
        groups = _names.candidates(role, layout.columns, layout.nested)
        return [Field(layout.columns[group[0]], group) for group in groups]

    def by_role(self, role: str) -> Field | None:
        return next(iter(self.candidates(role)), None)

    def holds_addresses(self, field: Field) -> bool:
        """Whether its first cells hold any, or are all empty and so leave the name to decide."""
        cells = self.layout.sample(field)
        return not cells or any(map(_guess.is_address, cells))

    def address(self, role: str) -> Field | None:
        fields = self.candidates(role) + (self.candidates("client") if role == "src" else [])
        filled = [field for field in fields if self.layout.sample(field) and self.holds_addresses(field)]
        return next(iter(filled or fields), None)

    def network_field(self, role: str) -> Field | None:
        described = self.layout.format
        if role in _ADDRESS_LABELS:
            return self.address(role)
        if role == "proto":
            if isinstance(described, Table) and role in described.ignored_roles:
                return None
            if isinstance(described, Log) and described.dotted_ports:
                return Field(
                    "summary", tuple(map(self.layout.columns.index, ("summary", "detail"))), joined=True
                )
            for field in self.candidates(role):
                cells = self.layout.sample(field)
                if not cells or _guess.mostly(lambda cell: _guess.protocol_of(cell) >= 0, cells):
                    return field
            return None
        if field := self.by_role(role):
            return field
        holder = self.address(PORT_HOLDERS[role])
        if isinstance(described, Log) and (described.dotted_ports or described.appended_ports):
            return holder
        return holder if holder and any(map(_guess.has_port, self.layout.sample(holder))) else None

    def network(self, needs: set[str], both_ends: bool) -> dict[str, Field]:
        roles = needs | {OPPOSITE[role] for role in needs if both_ends}
        if roles & PORT_HOLDERS.keys():  # flow logs keep ICMP types in the port columns
            roles |= {"proto"}
        fields = {role: field for role in sorted(roles) if (field := self.network_field(role))}
        for role in sorted(needs - fields.keys()):
            if role == "proto" or OPPOSITE[role] not in needs & fields.keys():
                raise self.lacks(f"no {COLUMN_NAMES[role]} to filter by")
        return fields

    def lacks(self, what: str, fix: str = "") -> SketchError:
        layout = self.layout
        noun = "fields" if layout.nested or isinstance(layout.format, Log) else "columns"
        return SketchError(
            f"it has {what}. Read as {layout.name}, its {noun} are {layout.listing()}. {fix}".strip()
        )

    def default_key(self) -> str:
        layout = self.layout
        if layout.default_key:
            return layout.default_key
        if not layout.nested and (key := self.by_role("key")) and len(layout.columns) <= 3:
            return key.name
        source, destination = self.address("src"), self.address("dst")
        if source and source in self.candidates("client") and (not destination or self.is_web_log()):
            destination = None
        field = destination or source
        cells = layout.sample(field) if field else []
        if field and _names.plain(field.name) in ("ip", "ipaddress") and any("," in cell for cell in cells):
            raise SketchError(
                f"its column {field.name!r} holds several addresses a row, such as {max(cells, key=len)[:80]!r}. "
                f"Choose one with --key '{field.name}[1]' or --key '{field.name}[2]'"
            )
        if field and not destination and cells and not _guess.mostly(_guess.is_address, cells):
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
        if key := self.by_role("key"):
            return key.name
        raise self.lacks(
            "no column that is clearly the key", "Choose with --key, and --weight if rows carry counts"
        )

    def is_web_log(self) -> bool:
        described = self.layout.format
        return described.unit in ("requests", "connections") or bool(
            self.by_role("status")
            and (self.by_role("method") or self.by_role("request") or self.by_role("url"))
        )

    def named(self, name: str) -> Field | None:
        at = _names.position(name, self.layout.columns)
        return None if at is None else Field(self.layout.columns[at], (at,))

    def find(self, spelling: str) -> Field | None:
        """A field by name, number, role or piece."""
        columns = self.layout.columns
        if spelling in columns:
            return self.named(spelling)
        if re.fullmatch("[0-9]{1,6}", spelling) and not self.layout.nested:
            at = int(spelling) - 1
            return Field(columns[at] or spelling, (at,)) if 0 <= at < len(columns) else None
        if nth := re.fullmatch(r"(.+)\[([1-9][0-9]?)\]", spelling):
            whole = self.find(nth[1])
            return whole and replace(whole, name=spelling, cuts=(*whole.cuts, (",", int(nth[2]) - 1)))
        if field := self.named(spelling):
            return field
        role = spelling.lower()
        if is_network_key(role) and len(key_parts(role)) == 1:
            field = self.network_field(key_parts(role)[0].column)
            return None if field in (self.address("src"), self.address("dst")) and "port" in role else field
        if role == "client":
            return self.address("src")
        if role in _names.SPELLINGS and (field := self.by_role(role)):
            return replace(field, name=role)
        for whole_role, cuts in _PIECES.get(role, ()):
            if whole := self.by_role(whole_role):
                return Field(role, whole.columns, cuts)
        return None

    def fields(self, spelling: str, joiner: str, flag: str) -> tuple[Field, ...]:
        if field := self.find(spelling.strip()):
            return (field,)
        fields = []
        for name in (name.strip() for name in spelling.split(joiner)):
            field = self.find(name)
            if not field and is_network_key(name):
                roles = [part.column for part in key_parts(name) if not self.network_field(part.column)]
                what = f"no {COLUMN_NAMES[roles[0]]}" if roles else f"no column for {name!r}"
                raise self.lacks(what, f"Choose one with {flag}")
            if not field and self.layout.nested and name:
                self.layout = self.layout.with_column(name)
                field = self.named(name)
            if not field:
                raise self.lacks(f"no {name!r}", f"{flag} takes a name or a number from 1")
            fields.append(field)
        if len(fields) > MOST_FIELDS:
            raise SketchError(f"{flag} takes at most {MOST_FIELDS} fields")
        return tuple(fields)

    def key_fields(self, spelling: str) -> tuple[Field, ...]:
        return self.fields(spelling, ",", "--key")

    def network_as_text(self, spelling: str, found: list[Field | None]) -> tuple[Field, ...]:
        parts = key_parts(spelling)
        for part, field in zip(parts, found, strict=True):
            if not field:
                raise self.lacks(f"no {COLUMN_NAMES[part.column]}", "Choose another --key")
        if any(part.prefix for part in parts):
            raise SketchError("a prefix needs addresses: leave out --key-type text")
        return tuple(dict.fromkeys(field for field in found if field))

    def kind_and_label(self, key: tuple[Field, ...]) -> tuple[str, str]:
        """Numbers are text unless asked otherwise: only the whole file could show that none is "007"."""
        kind, label = self.options.key_type, ",".join(field.name for field in key)
        if len(key) > 1 and kind not in (None, "text"):
            raise SketchError(f"a key of several columns is text, not {kind}")
        field = key[0]
        roles = [role for role in _ADDRESS_LABELS if len(key) == 1 and self.plays(field, role)]
        if kind is None:
            cells = self.layout.sample(field) if len(key) == 1 else []
            is_list = (
                not roles
                and self.layout.name not in ("list", "tshark")
                and any("," in cell for cell in cells)
            )
            by_name = bool(roles) and self.layout.format.unit == "packets"
            kind = "ip" if by_name or (_guess.mostly(_guess.is_address, cells) and not is_list) else "text"
        if kind == "ip" and roles:
            return kind, _ADDRESS_LABELS[roles[0]]
        return kind, f"{label} column" if is_network_key(label) else label

    def plays(self, field: Field, role: str) -> bool:
        found = self.address(role)
        return bool(found and not field.cuts and set(field.columns) <= set(found.columns))

    def counts(self, key: tuple[Field, ...]) -> tuple[Field, ...]:
        weight = self.options.weight
        if weight == "rows" and weight not in self.layout.columns:
            return ()
        if weight:
            return self.fields(weight, "+", "--weight")
        for field in self.candidates("count"):
            # In JSON, "count" may be any application's detail of a few records.
            is_detail = self.is_web_log() or ("." in field.name and not _is_packets(field))
            if self.layout.nested and (is_detail or not self.is_in_most_rows(field)):
                continue
            if all(field.columns != part.columns for part in key):
                return (field,)
        return ()

    def is_in_most_rows(self, field: Field) -> bool:
        rows = min(self.layout.body.text().count(b"\n"), 1000)
        return 2 * len(self.layout.sample(field)) > rows

    def sizes(self, counts: tuple[Field, ...]) -> tuple[Field, ...]:
        paired = [self.named(_names.SIZES.get(_names.plain(field.name), "")) for field in counts]
        if paired and all(paired):
            return tuple(field for field in paired if field)
        for field in self.candidates("bytes"):
            cells = self.layout.sample(field)
            if not cells or _guess.mostly(_guess.is_whole, cells) or self.layout.format is TSHARK:
                return (field,)
        return ()

    def reply(self, counts: tuple[Field, ...]) -> tuple[Field, Field | None] | None:
        if self.options.weight or not counts or not (self.address("src") and self.address("dst")):
            return None
        packets, size = _names.REPLIES.get(_names.plain(counts[0].name), ("", ""))
        reply = self.named(packets)
        return reply and (reply, self.named(size))

    def time(self, live: bool) -> Field | None:
        if not self.options.times:
            return None
        date, time = self.named("date"), self.named("time")
        if date and time and not self.layout.nested and time.columns[0] == date.columns[0] + 1:
            return Field("date and time", date.columns + time.columns, joined=True)
        field = self.by_role("time") or (None if live else self.named("whole line"))
        if not field and not live:
            raise self.lacks("no time to cut windows by", "Name a column 'time', or leave out --every")
        return field

    def unit(self, counts: tuple[Field, ...]) -> str:
        if counts:
            return "packets" if all(map(_is_packets, counts)) else "count"
        return (
            "requests"
            if self.layout.format.unit == "count" and self.is_web_log()
            else self.layout.format.unit
        )
