"""The record types with which formats.py describes a format."""

from __future__ import annotations

from typing import Literal, NamedTuple

LEAD = "leading words"  # a field that a table of pairs may have: all that comes before the first "="


class Rule(NamedTuple):
    """Picks the rows whose `column` holds one of the `values`, or with `unless` none of them."""

    column: str
    values: tuple[str, ...]
    unless: bool = False
    skip: str = ""  # why those rows are not counted
    caveat: str = ""  # what the answer must say if there are any
    is_choice: bool = False  # a condition on its column replaces it


class Remark(NamedTuple):
    """A warning for when `column` is read as one of the `roles`."""

    column: str
    roles: tuple[str, ...]
    text: str
    beside: tuple[str, ...] = ()  # it applies only if the table has one of these columns
    holding: str = ""  # it applies only if one of the first cells holds this


class Notation(NamedTuple):
    """How a format writes its values."""

    # How a port follows its address. "dotted" is 10.0.0.1.443, "appended" is ":443" even after a bare IPv6
    # address, and "by_family" is a colon for IPv4 and a dot for IPv6.
    ports: Literal["", "dotted", "appended", "by_family"] = ""
    has_multiples: bool = False  # "1.2 M" is a number
    has_layers: bool = False  # each column is a field of a protocol, with a value for each such header
    frame_columns: tuple[str, ...] = ()  # with layers: how the names start that have one value in every row
    has_summary: bool = False  # the protocol and the flags must be told from words that describe the packet
    flag_base: int = 10  # of TCP flags that are written as a bare number
    drop_notice: str = ""  # a regular expression for a line whose first group is a number of dropped packets


class TwoWay(NamedTuple):
    """The columns of a record that counts both directions, in whatever format they are found."""

    packets: str
    bytes: str
    reply_packets: str
    reply_bytes: str
    responder: str | None = None  # the column under which both count by default; "dstip" is the usual one
    sums: tuple[str, ...] = ()  # the packets and bytes of both directions, where the record has those
    column_keys: Literal["sent", "both", "rows"] = "both"  # what a key other than a network key counts
    rules: tuple[Rule, ...] = ()  # these hold whenever its packets are counted
    may_be_egress: bool = False  # the "reply" may be the same packets, on their way out of the router
    explained: str = ""  # as in Table


class Log(NamedTuple):
    """Lines that follow a template, in the notation of template.py."""

    name: str
    signature: str  # a regular expression that finds one of its lines
    templates: tuple[str, ...]  # the first that fits is used
    unit: str
    other_lines: str | None = None  # why lines without the signature are skipped; None makes them bad rows
    shortcuts: tuple[str, ...] = ()  # faster templates; the first with all wanted fields is tried first
    folded: bool = False  # a record may go on over several lines, as tcpdump's do
    notation: Notation = Notation()
    headings: str = "(?!)"  # a regular expression for whole lines that are not records
    unsized: str = "(?!)"  # a regular expression for lines that have no size because of a setting
    is_minor: bool = False  # its lines turn up in many syslogs, so any other format found there wins
    note: str = ""  # what is assumed, where the signature is not proof
    roles: tuple[tuple[str, str], ...] = ()  # as in Table
    has_duration: bool = False
    has_whole_urls: bool = False  # its URLs include the host
    rules: tuple[Rule, ...] = ()
    remarks: tuple[Remark, ...] = ()
    hint: str = ""  # text without which the signature is not even compiled
    has_time_in_prefix: bool = False  # its field `time` is all that comes before the message
    may_be_wrapped: bool = True  # it can be recognised inside an envelope


class Table(NamedTuple):
    """Named columns: delimited, in JSON lines, or as key=value pairs."""

    name: str
    marker: str = ""  # a regular expression that finds it in the comma-joined, lower-case column names
    unit: str = "count"
    directive: str | None = None  # the comment line that names the columns
    columns: str | None = None  # the columns of a file with no header
    signature: str | None = None  # a regular expression that recognises a file with no header
    footer: str | None = None  # lines that are not records
    # A role, and its columns in place of the usual spellings. Of "a|b", each row uses the first filled.
    roles: tuple[tuple[str, str], ...] = ()
    rules: tuple[Rule, ...] = ()
    fields: tuple[str, ...] = ()  # fields that it has even if its first lines lack them
    sampled: bool = False  # its counts are still to be multiplied by their sampling rates
    has_duration: bool = False  # a record lasts from its time for as many seconds as its `duration` says
    needs: tuple[str, ...] = ()  # in place of a marker: columns that it has, also as the ends of dotted paths
    hint: str = ""  # text that its lines hold; with no `columns`, it marks pairs whose values hold spaces
    syntaxes: tuple[Literal["delimited", "json", "pairs"], ...] = ("delimited", "json")
    notation: Notation = Notation()
    remarks: tuple[Remark, ...] = ()
    two_way: TwoWay | None = None  # where the names would mean something else in another format
    explained: str = ""  # a regular expression for the columns that look like more traffic, and are not
    allows_short_rows: bool = False
    sizes_need_counts: bool = False  # its sizes are those of the packets that it counts, and of no other line


class Envelope(NamedTuple):
    """What a log collector puts round each line. It has the field `message`, and may have these:

    time     when the line was logged; in a template, all that comes before the message
    repeats  how often the message came; with no message, how often its `hostname`'s last line came again
    part     "P" if the message goes on in the next line of its `stream`
    """

    signature: str  # a regular expression for the start of most lines, or for CSV of the header
    syntax: Literal["template", "json", "csv"] = "template"
    templates: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()  # in JSON, the names of the message, the time and the stream
    timed: bool = True
    keeps_line_ends: bool = False  # messages end in a newline, so one that does not goes on in the next line
    inner: Envelope | None = None  # a second envelope that any of its messages may be in
    others: tuple[str, ...] = ()  # in JSON, all the fields of an input's first lines

    @property
    def details(self) -> tuple[str, ...]:
        """The fields that a condition may test."""
        named = (name for name in ("stream", "hostname") if f"{{{name}}}" in "".join(self.templates))
        return (*named, *self.others)
