"""Finds the columns that hold a record's counts and sizes."""

import re
from dataclasses import dataclass, replace

from sketchcs.adapters.batch import Options
from sketchcs.adapters.filters import cell_test
from sketchcs.adapters.text import column_names, guess
from sketchcs.adapters.text.descriptions import Log, Rule, Table, TwoWay
from sketchcs.adapters.text.fields import Fields
from sketchcs.adapters.text.formats import TWO_WAY
from sketchcs.adapters.text.layout import SAMPLE_ROWS, Field, Layout
from sketchcs.base.options import option

_TOTALS = {
    "count": (
        "packets",
        "pkts",
        "tot_pkts",
        "total_packets",
        "packetDeltaCount",
        "packet_count",
        "pkt_count",
    ),
    "bytes": ("bytes", "octets", "tot_bytes", "total_bytes", "octetDeltaCount", "byte_count"),
}
REPLY_ROLES = {"count": "reply_packets", "bytes": "reply_bytes"}

Sum = tuple[Field, ...]  # fields that are added up
_Pair = tuple[Sum, Sum]  # forward, and in reverse


@dataclass(frozen=True)
class AmountFields:
    counts: Sum = ()
    sizes: Sum = ()
    reply_counts: Sum = ()  # these go to the source address
    reply_sizes: Sum = ()
    two_way: TwoWay | None = None  # if these are its columns, and no weight replaces them

    @property
    def has_reply(self) -> bool:
        return bool(self.reply_counts or self.reply_sizes)

    @property
    def fields(self) -> Sum:
        return (*self.counts, *self.sizes, *self.reply_counts, *self.reply_sizes)

    def of(self, measure: str) -> Sum:
        """The fields of the "count" or the "bytes", in both directions."""
        return self.counts + self.reply_counts if measure == "count" else self.sizes + self.reply_sizes


def is_packets(field: Field) -> bool:
    return bool(re.search("pkt|packet", field.name.lower()))


class AmountFinder(Fields):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options.roles)
        self.options, self.notes = options, [*layout.notes, *self.unseen_notes(layout)]
        found = self._directions()
        self.directions = found if found.two_way and self._is_counted(found.two_way) else AmountFields()
        self.two_way = self.directions.two_way

    def _directions(self) -> AmountFields:
        """The fields for each direction: those that were chosen, else described, else told by their names."""
        own = self.layout.format.two_way if isinstance(self.layout.format, Table) else None
        ways = (own, *TWO_WAY) if own else TWO_WAY
        by_packets = next((way for way in ways if len(self._all(way.packets, way.reply_packets)) == 2), None)
        described = by_packets or next((way for way in ways if self._has_sizes_of(way)), None)
        packets: _Pair = self._pair_by_names("count")
        sizes: _Pair = (), ()
        if by_packets:
            packets = self._all(by_packets.packets), self._all(by_packets.reply_packets)
        if described:
            sizes = self._all(described.bytes), self._all(described.reply_bytes)
        if not any(sizes):
            sizes = self._pair_by_names("bytes")
        if self._has_total("count", packets) if any(packets) else self._has_total("bytes", sizes):
            packets = sizes = (), ()  # the table has added the two directions up itself
        packets, sizes = self._as_chosen("count", packets), self._as_chosen("bytes", sizes)
        if not (packets[1] or sizes[1]):
            return AmountFields()
        # A flow whose only direction is called the reverse is no connection, and has no responder.
        is_flow = packets[0] and packets[0][0] in self.candidates("count") and not self.chosen
        way = described or TwoWay("", "", "", "", None if is_flow else "dstip")
        return AmountFields(packets[0], sizes[0], packets[1], sizes[1], way)

    def _is_connection_log(self) -> bool:
        """A web log's bytes are those of the response, whatever it says of the request."""
        return bool(self.address("src") and self.address("dst")) and not self.is_access_log()

    def _has_sizes_of(self, way: TwoWay) -> bool:
        fields = self._all(way.bytes, way.reply_bytes)
        return len(fields) == 2 and self._is_connection_log() and all(map(self._holds_numbers, fields))

    def _holds_numbers(self, field: Field) -> bool:
        return not (cells := self.layout.sample(field)) or guess.mostly(guess.is_whole, cells)

    def _pair_by_names(self, measure: str) -> _Pair:
        names = [name for name in self.layout.columns if column_names.mentions_traffic(name)]
        is_plain = len(names) < 2 or all(column_names.plain(name) in column_names.KNOWN for name in names)
        if is_plain or isinstance(self.layout.format, Log) or self.layout.format.explained == ".*":
            return (), ()
        from sketchcs.adapters.text.traffic_names import pair_in

        pair = self._all(*pair_in(names, measure) or ())
        is_sound = pair and self._is_connection_log() and all(map(self._holds_numbers, pair))
        return (pair[:1], pair[1:]) if is_sound else ((), ())

    def _has_total(self, measure: str, pair: _Pair) -> bool:
        return bool(set(self._all(*_TOTALS[measure])) - set(pair[0]))

    def _as_chosen(self, measure: str, found: _Pair) -> _Pair:
        """Whoever names a forward field must name its reply too, since that field may hold both."""
        forward, reply = self.chosen.get(measure), self.chosen.get(REPLY_ROLES[measure])
        if forward is not None:
            return forward, reply or ()
        if reply is None:
            return found
        return tuple(field for field in found[0] if field not in reply), reply

    def _is_counted(self, two_way: TwoWay) -> bool:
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
        if not (name := self.two_way and self.two_way.responder):
            return None
        return (name != "dstip" and "dst" not in self.chosen and self.named(name)) or self.address("dst")

    def counters(self, key: Sum, by_responder: bool = False) -> AmountFields:
        """`key` is empty for a network key."""
        two_way, weight = self.two_way, self.options.weight
        if weight == "rows" and weight not in self.layout.columns:
            counts: Sum = ()
        elif weight:
            counts = self.fields(weight, "+", option("weight"))
        elif two_way and (found := self._two_way_counters(two_way, key, by_responder)):
            return found
        else:
            counts = self._count_column(key)
        return AmountFields(counts, self._sizes(counts))

    def _two_way_counters(self, two_way: TwoWay, key: Sum, by_responder: bool) -> AmountFields | None:
        both = self.directions
        if not by_responder and (set(both.counts) & set(key) or (key and two_way.column_keys == "rows")):
            return None
        counts = both.counts or self._count_column(key)
        sizes = both.sizes or self._sizes(counts)
        both = replace(both, counts=counts, sizes=sizes, reply_sizes=both.reply_sizes if sizes else ())
        if not counts and both.reply_counts:
            raise self.lacks("no packets to go with the replies", role="count")
        is_end = any(self.plays(field, end) for field in key for end in ("src", "dst"))
        if by_responder or (key and not is_end and two_way.column_keys == "both"):
            if len(sums := self._all(*two_way.sums)) == 2 and not self.chosen.keys() & {
                *REPLY_ROLES.values(),
                *REPLY_ROLES,
            }:
                return AmountFields(sums[:1], sums[1:], two_way=two_way)
            return AmountFields(both.of("count"), both.of("bytes"), two_way=two_way)
        has_ends = not key and self.address("src") and self.address("dst")
        return both if has_ends else replace(both, reply_counts=(), reply_sizes=())

    def _all(self, *names: str) -> Sum:
        return tuple(filter(None, map(self.named, names)))

    def _count_column(self, key: Sum) -> Sum:
        if "count" in self.chosen:
            return self.chosen["count"]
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

    def _sizes(self, counts: Sum) -> Sum:
        if "bytes" in self.chosen:
            return self.chosen["bytes"]
        both, described = self.directions, self.layout.format
        partners = dict(zip(both.of("count"), both.of("bytes"), strict=False)) if both.sizes else {}
        paired = [
            partners.get(field) or self.named(_PAIRED_SIZES.get(column_names.plain(field.name), ""))
            for field in counts
        ]
        if paired and all(paired):
            return tuple(filter(None, paired))
        fields = self.candidates("bytes")
        if self.layout.nested and counts and (parent := counts[0].name.rpartition(".")[0]):
            fields = [*self._all(f"{parent}.bytes"), *fields]
        elif isinstance(described, Table) and described.sizes_need_counts:
            return ()
        names = {column_names.plain(field.name): field for field in fields}
        # "Bytes Sent" is a part of these.
        if names.keys() & {"bytes", "totalbytes"} and not self.is_web_log():
            fields = [field for name, field in names.items() if name not in ("bytessent", "sentbytes")]
        notation = self.layout.notation
        for field in fields:
            unsized = (
                described.unsized if isinstance(described, Log) and not self.layout.sample(field) else ""
            )
            if unsized and re.search(unsized.encode(), self.layout.body.text()):
                return ()
            if notation.has_layers or notation.has_multiples or self._holds_numbers(field):
                return (field,)
        if unread := next((field for field in fields if "byte" in field.name.lower()), None):
            self.notes.append(f"bytes are left out, since {unread.name[:40]!r} does not hold whole numbers")
        return ()

    def rules(self, counters: AmountFields, tested: Sum) -> tuple[tuple[Field, Rule], ...]:
        """The format's, and those of a two-way record whose packets are counted."""
        rules, two_way = self.layout.format.rules, self.two_way
        if two_way and set(counters.counts) & {*self.directions.of("count"), *self._all(*two_way.sums)}:
            rules += two_way.rules
        found = []
        for rule in rules:
            if self.layout.nested and not self.described(rule.column, rule.is_choice):
                self.layout = self.layout.with_column(rule.column)
            if not (field := self.described(rule.column, rule.is_choice)) or (
                rule.is_choice and field in tested
            ):
                continue
            if rule.is_choice and rule.skip and set(self.layout.sample(field)) == set(rule.values):
                self.notes.append(
                    f"all of its first rows have {field.name}={rule.values[0]}, so such rows are counted"
                )
            else:
                found.append((field, rule))
        return tuple(found)


_PAIRED_SIZES = {
    column_names.plain(packets): size
    for two_way in TWO_WAY
    for packets, size in ((two_way.packets, two_way.bytes), (two_way.reply_packets, two_way.reply_bytes))
    if packets.lower() not in _TOTALS["count"]
}
