"""The terms in which formats.py describes a format."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Rule(NamedTuple):
    """Picks the rows whose `column` holds one of the `values`, or with `unless` none of them."""

    column: str
    values: tuple[str, ...]
    unless: bool = False
    skip: str = ""  # why those rows are not counted
    caveat: str = ""  # what the answer must say if there are any


class Log(NamedTuple):
    """Lines that follow a template, in the notation of template.py."""

    name: str
    signature: str  # a regular expression that finds one of its lines
    templates: tuple[str, ...]  # the first that fits is used
    unit: str
    other_lines: str | None = None  # why lines without the signature are skipped; None makes them bad rows
    shortcuts: tuple[str, ...] = ()  # of fewer steps; the first that has all the wanted fields is tried first
    folded: bool = False  # a record may go on over several lines, as tcpdump's do
    # How a port follows its address: 10.0.0.1.443; always ":443", after bare IPv6 too; or either, by family.
    ports: Literal["", "dotted", "appended", "nfdump"] = ""
    headings: str = "(?!)"  # a regular expression for whole lines that are not records
    unsized: str = "(?!)"  # ...and for lines of a setting in which it logs no sizes
    is_minor: bool = False  # its lines are in many a syslog, so any other format there comes first
    note: str = ""  # what is assumed, where the signature is not proof
    roles: tuple[tuple[str, str], ...] = ()  # as a table's
    has_duration: bool = False
    has_whole_urls: bool = False  # so they name the host
    rules: tuple[Rule, ...] = ()


class Table(NamedTuple):
    """Named columns: delimited, in JSON lines, or as key=value pairs."""

    name: str
    marker: str = ""  # a regular expression that finds it in the comma-joined, lower-case column names
    unit: str = "count"
    directive: str | None = None  # the comment line that names the columns
    columns: str | None = None  # the columns of a file with no header...
    signature: str | None = None  # ...which this regular expression recognises
    footer: str | None = None  # lines that are not records
    roles: tuple[tuple[str, str], ...] = ()  # a role, and its columns in place of the usual spellings
    rules: tuple[Rule, ...] = ()
    fields: tuple[str, ...] = ()  # which its first lines need not have
    sampled: bool = False  # its counts are still to be multiplied by their sampling rates
    has_duration: bool = False  # a record lasts from its time for as many seconds as its `duration` says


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


class Envelope(NamedTuple):
    """What a log collector puts round each line. Its fields are `message`, and at need these.

    time     when the line was logged; in a template, all that comes before the message
    repeats  how often; with no message, how often the line before from its `hostname` came again
    part     "P" if the message goes on in the next line of its `stream`
    """

    signature: str  # a regular expression for the start of most lines; of the first, for CSV
    syntax: Literal["template", "json", "csv"] = "template"
    templates: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()  # in JSON, the names of the message, the time and the stream
    timed: bool = True
    keeps_line_ends: bool = False  # so a message without one goes on in the next line
    inner: Envelope | None = None  # one that any of its messages may be in
    others: tuple[str, ...] = ()  # in JSON, all the fields of an input's first lines

    @property
    def details(self) -> tuple[str, ...]:
        """The fields that a condition may test."""
        named = (name for name in ("stream", "hostname") if f"{{{name}}}" in "".join(self.templates))
        return (*named, *self.others)
