"""Finds the columns that hold a record's counts and sizes."""

import re
from dataclasses import dataclass, replace

from sketchcs.adapters.batch import Options
from sketchcs.adapters.filters import cell_test
from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.descriptions import Log, Rule, TwoWay
from sketchcs.adapters.text.fields import Fields
from sketchcs.adapters.text.formats import TSHARK, TWO_WAY
from sketchcs.adapters.text.layout import SAMPLE_ROWS, Field, Layout
from sketchcs.base.options import option

_TOTALS = ("packets", "pkts", "tot_pkts", "total_packets")


@dataclass(frozen=True)
class AmountFields:
    counts: tuple[Field, ...] = ()  # added up
    sizes: tuple[Field, ...] = ()
    reply: tuple[Field, Field | None] | None = None  # packets and bytes in the other direction
    two_way: TwoWay | None = None  # if these are its columns, and nobody chose them

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(filter(None, (*self.counts, *self.sizes, *(self.reply or ()))))


def is_packets(field: Field) -> bool:
    return bool(re.search("pkt|packet", field.name.lower()))


class AmountFinder(Fields):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout)
        self.options, self.notes = options, list(layout.notes)
        ways = (way for way in TWO_WAY if self.named(way.packets) and self.named(way.reply_packets))
        found = next(ways, None)
        self.two_way = found if found and self._is_counted(found) else None

    def _is_counted(self, two_way: TwoWay) -> bool:
        if set(self._all(*_TOTALS)) - set(self._all(two_way.packets)):
            return False  # the table has added the two directions up itself
        if two_way.column_keys != "rows" or self.options.weight:
            return True
        # A log of many kinds of event may have none that counts packets, or be asked for the others.
        rule = two_way.rules[0]
        kinds = set(self.layout.sample(field)) if (field := self.named(rule.column)) else set()
        for clause in self.options.filter.clauses:
            name = clause[0].field
            if name.partition(".")[0] in kinds - set(rule.values) or (
                field and self.named(name) == field and not any(map(cell_test(clause), rule.values))
            ):
                return False
        if self.options.format or kinds & set(rule.values):
            return True
        if not self.options.key and not self._count_column(()):
            self.notes.append(
                f"none of its first lines is a {rule.values[0]} event, so each line counts once; "
                f"{option('format', self.layout.name)} counts the packets of later ones"
            )
        return False

    def responder(self) -> Field | None:
        """Under which a connection log counts both directions."""
        name = self.two_way and self.two_way.responder
        return (self.address("dst") if name == "dstip" else self.named(name)) if name else None

    def counters(self, key: tuple[Field, ...], by_responder: bool = False) -> AmountFields:
        """`key` is empty for a network key."""
        two_way, weight = self.two_way, self.options.weight
        if weight == "rows" and weight not in self.layout.columns:
            counts: tuple[Field, ...] = ()
        elif weight:
            counts = self.fields(weight, "+", option("weight"))
        elif two_way and (found := self._two_way_counters(two_way, key, by_responder)):
            return replace(found, two_way=two_way)
        else:
            counts = self._count_column(key)
        return AmountFields(counts, self._sizes(counts))

    def _two_way_counters(
        self, two_way: TwoWay, key: tuple[Field, ...], by_responder: bool
    ) -> AmountFields | None:
        sent, reply = self._all(two_way.packets, two_way.reply_packets)
        if not by_responder and (sent in key or (key and two_way.column_keys == "rows")):
            return None
        is_end = any(self.plays(field, end) for field in key for end in ("src", "dst"))
        if by_responder or (key and not is_end and two_way.column_keys == "both"):
            if len(sums := self._all(*two_way.sums)) == 2:
                return AmountFields(sums[:1], sums[1:])
            return AmountFields((sent, reply), self._sizes((sent, reply)))
        has_ends = not key and self.address("src") and self.address("dst")
        replies = (reply, self.named(two_way.reply_bytes)) if has_ends else None
        return AmountFields((sent,), self._sizes((sent,)), replies)

    def _all(self, *names: str) -> tuple[Field, ...]:
        return tuple(filter(None, map(self.named, names)))

    def _count_column(self, key: tuple[Field, ...]) -> tuple[Field, ...]:
        for field in self.candidates("count"):
            # In JSON, "count" may be any application's detail of a few records.
            is_detail = self.is_web_log() or ("." in field.name and not is_packets(field))
            if self.layout.nested and (is_detail or not self._is_in_most_rows(field)):
                continue
            if all(field.columns != part.columns for part in key):
                return (field,)
        return ()

    def _is_in_most_rows(self, field: Field) -> bool:
        rows = min(self.layout.body.text().count(b"\n"), SAMPLE_ROWS)
        return 2 * len(self.layout.sample(field)) > rows

    def _sizes(self, counts: tuple[Field, ...]) -> tuple[Field, ...]:
        paired = self._all(*(_PAIRED_SIZES.get(column_names.plain(field.name), "") for field in counts))
        if paired and len(paired) == len(counts):
            return paired
        fields = self.candidates("bytes")
        if self.layout.nested and counts and (parent := counts[0].name.rpartition(".")[0]):
            fields = [*self._all(f"{parent}.bytes"), *fields]
        elif self.layout.name == "suricata":
            return ()
        names = {column_names.plain(field.name): field for field in fields}
        # "Bytes Sent" is a part of these.
        if names.keys() & {"bytes", "totalbytes"} and not self.is_web_log():
            fields = [field for name, field in names.items() if name not in ("bytessent", "sentbytes")]
        for field in fields:
            cells, described = self.layout.sample(field), self.layout.format
            if (
                not cells
                and isinstance(described, Log)
                and re.search(described.unsized.encode(), self.layout.body.text())
            ):
                return ()
            if not cells or guess.mostly(guess.is_whole, cells) or self._has_own_numbers():
                self._note_other_sizes(field, counts)
                return (field,)
        if unread := next((field for field in fields if "byte" in field.name.lower()), None):
            self.notes.append(f"bytes are left out, since {unread.name[:40]!r} does not hold whole numbers")
        return ()

    def _has_own_numbers(self) -> bool:
        return self.layout.format is TSHARK or self.layout.ports == "nfdump"

    def _note_other_sizes(self, size: Field, counts: tuple[Field, ...]) -> None:
        replies = (self.named(way.reply_bytes) for way in TWO_WAY if self.named(way.bytes) == size)
        if not counts and not self.options.weight and (reply := next(filter(None, replies), None)):
            self.notes.append(f"took {size.name[:60]!r} for the bytes, not {reply.name[:60]!r}")
        parent, _, last = size.name.rpartition(".")
        if not self.layout.nested or not parent or column_names.plain(size.name) in column_names.KNOWN:
            return
        if not any(field.name.startswith(parent + ".") for field in counts):
            others = [name for name in self.layout.columns if name.endswith("." + last) and name != size.name]
            self.notes += [f"took {size.name[:60]!r} for the bytes, not {name[:60]!r}" for name in others[:1]]

    def rules(self, counters: AmountFields) -> tuple[tuple[Field, Rule], ...]:
        """The format's, and those of a two-way record whose packets are counted."""
        rules, two_way = self.layout.format.rules, self.two_way
        if two_way and set(counters.counts) & {
            *self._all(two_way.packets, two_way.reply_packets, *two_way.sums)
        }:
            rules += two_way.rules
        for rule in rules:
            if self.layout.nested and not self.named(rule.column):
                self.layout = self.layout.with_column(rule.column)
        return tuple((field, rule) for rule in rules if (field := self.named(rule.column)))


_PAIRED_SIZES = {
    column_names.plain(packets): size
    for two_way in TWO_WAY
    for packets, size in ((two_way.packets, two_way.bytes), (two_way.reply_packets, two_way.reply_bytes))
    if packets not in _TOTALS
}
