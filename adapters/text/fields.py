"""Finds a layout's fields: by name, number or dotted path, or by the role that they play."""

import re
from collections.abc import Mapping
from dataclasses import replace

from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.descriptions import Log
from sketchcs.adapters.text.layout import Field, Layout
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.keys.fields import COLUMN_NAMES, FLOW_FIELDS, PACKET_FIELDS
from sketchcs.keys.schema import SHORTHANDS, KeySchema, Part

MOST_FIELDS = 8  # in a key or a weight
PORT_HOLDERS = {"sport": "src", "dport": "dst"}
ADDRESS_LABELS = {"src": "srcip", "dst": "dstip"}
_SUMMED_ROLES = ("count", "bytes", "reply_packets", "reply_bytes", "time", "end")
_FLOW_SPELLINGS = (*FLOW_FIELDS, *SHORTHANDS)
# Log fields that are a piece of another.
_PIECES = {
    "path": (("url", (("?", 0),)), ("request", ((" ", 1), ("?", 0)))),
    "url": (("request", ((" ", 1),)),),
    "method": (("request", ((" ", 0),)),),
}


def flow_parts(key: str) -> tuple[Part, ...]:
    """The parts of a key that is made of addresses, ports and the protocol; none for any other key."""
    schema = KeySchema.parse(key) if key.lower().startswith(_FLOW_SPELLINGS) else None
    return schema.parts if schema and all(part.name in FLOW_FIELDS for part in schema.parts) else ()


class Fields:
    def __init__(self, layout: Layout, roles: Mapping[str, str]) -> None:
        """`roles` spells the fields that the user has named for some roles."""
        self.layout = layout
        self.chosen: dict[str, tuple[Field, ...]] = {}  # no choice bears on how another is found
        self.chosen = {role: self._spelled_for(role, spelling) for role, spelling in roles.items()}

    def _spelled_for(self, role: str, spelling: str) -> tuple[Field, ...]:
        if not spelling:
            return ()
        if "|" in spelling and not self.find(spelling):
            either = self.fields(spelling, "|", option("fields"))
            return (Field(spelling, tuple(column for field in either for column in field.columns)),)
        fields = self.fields(spelling, "+", option("fields"))
        if len(fields) > 1 and role not in _SUMMED_ROLES:
            raise SketchError(
                f"bad {option('fields', spelling)}: only packets, bytes and times can be joined by +"
            )
        # A role's name stands for whatever plays it, but the answer must show the column.
        return tuple(
            field if field.cuts else replace(field, name=self.layout.columns[field.columns[0]] or field.name)
            for field in fields
        )

    def unseen_notes(self, known: Layout) -> list[str]:
        """Warn of the fields that were added to the `known` layout."""
        unseen = self.layout.columns[len(known.columns) :]
        return [f"none of its first lines has the field {name[:60]!r}" for name in unseen]

    def candidates(self, role: str) -> list[Field]:
        if role in self.chosen:
            return list(self.chosen[role])
        if (own := dict(self.layout.format.roles).get(role)) is None:
            return self.usual_candidates(role)
        groups = (
            [field for name in group.split("|") if (field := self.described(name))] for group in own.split()
        )
        return [Field(some[0].name, tuple(field.columns[0] for field in some)) for some in groups if some]

    def usual_candidates(self, role: str) -> list[Field]:
        """The fields that are spelled as the role usually is, and were not named for another."""
        layout = self.layout
        groups = column_names.candidates(role, layout.columns, layout.nested)
        if self.chosen:
            taken = {at for some in self.chosen.values() for field in some for at in field.columns}
            groups = [group for group in groups if taken.isdisjoint(group)]
        if layout.batch:  # what the line says of the whole batch is not each record's
            inside = [group for group in groups if layout.columns[group[0]].startswith(layout.batch + ".")]
            groups = inside if role in ("count", "bytes") else [*inside, *groups]
        zero_filled = role in ADDRESS_LABELS and not layout.notation.has_layers
        fields = [Field(layout.columns[at[0]], at, zero_filled=zero_filled and len(at) > 1) for at in groups]
        is_end = role in (*PORT_HOLDERS, *ADDRESS_LABELS)
        return self._with_alternatives(fields) if is_end and len(fields) > 1 else fields

    def _with_alternatives(self, fields: list[Field]) -> list[Field]:
        """Join paths with the same end that no row fills together, such as tcp.dst_port and udp.dst_port."""
        first, end = fields[0], column_names.last_part(fields[0].name)
        for other in fields[1:] if self.layout.nested and "." in first.name else ():
            if column_names.last_part(other.name) == end and not set(other.columns) & set(first.columns):
                rows = zip(self.layout.cells(first), self.layout.cells(other), strict=True)
                if not any(map(all, rows)) and len(first.columns) < MOST_FIELDS:
                    first = replace(first, columns=first.columns + other.columns)
        return [first, *fields[1:]]

    def described(self, name: str, may_be_nested: bool = True) -> Field | None:
        """The field with this name, or else the only one whose dotted path ends in it."""
        if (field := self.named(name)) or not (may_be_nested and self.layout.nested):
            return field
        found = column_names.ending_in(name, self.layout.columns)
        return Field(self.layout.columns[found[0]], (found[0],)) if len(found) == 1 else None

    def by_role(self, role: str) -> Field | None:
        return next(iter(self.candidates(role)), None)

    def holds_addresses(self, field: Field) -> bool:
        """Whether its first cells hold any, or are all empty and so leave the name to decide."""
        cells = self.layout.sample(field)
        return not cells or any(map(guess.is_address, cells))

    def address(self, role: str) -> Field | None:
        if role in self.chosen:
            return self.by_role(role)
        fields = self.candidates(role) + (self.candidates("client") if role == "src" else [])
        filled = [field for field in fields if self.layout.sample(field) and self.holds_addresses(field)]
        return next(iter(filled or fields), None)

    def lone_address(self) -> Field | None:
        """The only column of addresses, where no name says which end they are."""
        layout = self.layout
        if layout.nested or self.address("src") or self.address("dst"):
            return None
        fields = (Field(name, (at,)) for at, name in enumerate(layout.columns[:64]))
        found = [field for field in fields if guess.mostly(guess.is_address, layout.sample(field))]
        return found[0] if len(found) == 1 else None

    def network_field(self, role: str) -> Field | None:
        if role in self.chosen:
            return self.by_role(role)
        if role in ADDRESS_LABELS:
            return self.address(role) or self.lone_address()
        if role in ("proto", "flags") and self.layout.notation.has_summary:
            return Field("summary", tuple(map(self.layout.columns.index, ("summary", "detail"))), joined=True)
        if role == "flags":
            return self.by_role(role) or self._flags_of_info()
        if role == "proto":
            for field in self.candidates(role):
                cells = self.layout.sample(field)
                if not cells or guess.mostly(lambda cell: guess.protocol_of(cell) >= 0, cells):
                    return field
            return None
        if (own := self.by_role(role)) or role not in PORT_HOLDERS:
            return own
        holder = self.network_field(PORT_HOLDERS[role])
        if self.layout.notation.ports:
            return holder
        return holder if holder and any(map(guess.has_port, self.layout.sample(holder))) else None

    def _flags_of_info(self) -> Field | None:
        """A summary shows them as "443 > 80 [SYN, ACK] Seq=0", but not where it shows a higher protocol."""
        info = self.by_role("info")
        return info and replace(info, cuts=(("=", 0),))

    def lacks(self, what: str, fix: str = "", role: str = "") -> SketchError:
        """A refusal that lists the fields, and the likely ones for a missing `role`."""
        layout = self.layout
        noun = "fields" if layout.nested or isinstance(layout.format, Log) else "columns"
        listing = f"{'Its' if layout.title else f'Read as {layout.name}, its'} {noun} are {layout.listing()}"
        return SketchError(". ".join(filter(None, [f"it has {what}", listing, self.advice(role), fix])))

    def advice(self, role: str) -> str:
        from sketchcs.adapters.text.suggestions import advice

        return advice(self.layout, role)

    def is_access_log(self) -> bool:
        """Whether it is a web server's log, and not a firewall's that also names URLs."""
        if not self.is_web_log():
            return False
        is_of_clients = self.address("src") in self.candidates("client") or not self.address("dst")
        return is_of_clients or self.layout.format.unit != "count"

    def is_web_log(self) -> bool:
        described = self.layout.format
        return described.unit in ("requests", "connections") or bool(
            self.by_role("status")
            and (self.by_role("method") or self.by_role("request") or self.by_role("url"))
        )

    def named(self, name: str) -> Field | None:
        at = column_names.position(name, self.layout.columns)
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
        if role in PACKET_FIELDS:
            return self.network_field(PACKET_FIELDS[role].column)
        if len(parts := flow_parts(role)) == 1:
            field = self.network_field(parts[0].column)
            return None if field in (self.address("src"), self.address("dst")) and "port" in role else field
        if role == "client":
            return self.address("src")
        if role in column_names.ROLES and (field := self.by_role(role)):
            return replace(field, name=role)
        for whole_role, cuts in _PIECES.get(role, ()):
            if whole := self.by_role(whole_role):
                return Field(role, whole.columns, cuts, is_path=role == "path")
        if role == "host" and isinstance(self.layout.format, Log) and self.layout.format.has_whole_urls:
            url = self.find("url")
            return url and replace(url, name=role, is_host=True)
        return self.described(spelling)

    def fields(self, spelling: str, joiner: str, flag: str) -> tuple[Field, ...]:
        if field := self.find(spelling.strip()):
            return (field,)
        fields = []
        for name in (name.strip() for name in spelling.split(joiner)):
            field = self.find(name)
            if not field and (parts := flow_parts(name)):
                roles = [part.column for part in parts if not self.network_field(part.column)]
                what = f"no {COLUMN_NAMES[roles[0]]}" if roles else f"no column for {name!r}"
                raise self.lacks(what, f"Or choose another with {flag}", next(iter(roles), ""))
            if not field and self.layout.nested and name:
                self.layout = self.layout.with_column(name)
                field = self.named(name)
            if not field:
                raise self.lacks(f"no {name!r}", f"{flag} takes a name or a number from 1")
            fields.append(field)
        if len(fields) > MOST_FIELDS:
            raise SketchError(f"{flag} takes at most {MOST_FIELDS} fields")
        return tuple(fields)

    def plays(self, field: Field, role: str) -> bool:
        found = self.address(role)
        return bool(found and not field.cuts and set(field.columns) <= set(found.columns))
