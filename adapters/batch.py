"""What every adapter is asked, and what it gives back."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypedDict, get_args

from sketchcs.adapters import caveats
from sketchcs.adapters.filters import Filter, clauses_of
from sketchcs.adapters.period import Moment, Period
from sketchcs.adapters.regex.compiled import compiled, written_out
from sketchcs.base.errors import SketchError, UnknownOptionError
from sketchcs.base.options import one_or_many, option, path_in
from sketchcs.base.spans import Span
from sketchcs.keys.packed import KeyKind
from sketchcs.keys.schema import KeySchema

if TYPE_CHECKING:
    from sketchcs.base.arrays import Array
    from sketchcs.keys.packed import TextKeys

EXAMPLES_KEPT = 5
LARGEST_RATE = 1 << 32
_NAMES_KEPT = 64
# The roles that the option `fields` can give to a field, and what the text reader calls them.
ROLES = {"srcip": "src", "dstip": "dst", "srcport": "sport", "dstport": "dport", "tcpflags": "flags"}
ROLES |= {"proto": "proto", "packets": "count"}
ROLES |= {role: role for role in ("bytes", "reply_packets", "reply_bytes", "time", "end", "duration")}

KeyType = Literal["ip", "int", "text"]
KEY_TYPES = get_args(KeyType)
Format = Literal[
    "pcap", "pcapng", "flows", "nfcapd",
    "parquet", "csv", "tsv", "jsonl", "list", "keyvalue", "zeek", "w3c", "nfdump",
    "vpc", "wireshark", "suricata", "goflow2", "silk", "fortigate", "cef", "leef", "conntrack",
    "sonicwall", "paloalto", "gcp", "hubble", "argus", "tshark", "s3", "apache", "elb", "haproxy", "envoy",
    "npm", "squid", "iptables", "pfsense", "mikrotik", "asa", "juniper", "sshd", "tcpdump", "uniq",
]  # fmt: skip


class ReadOptions(TypedDict, total=False):
    """The fields of `Options`, as a caller may give them."""

    format: Format | None
    key: str | Iterable[str] | None
    key_type: KeyType | None
    weight: str | int | None
    regex: str | None
    encoding: str | None
    nets: str | Iterable[str]
    ports: str | int | Iterable[str | int]
    protocols: str | int | Iterable[str | int]
    times: bool
    scale: bool
    strict: bool
    follow: bool
    inner: bool
    log_format: str | None
    sampling_rate: int | None
    skip_damaged: bool
    tcp_flags: str | Iterable[str]
    where: str | Iterable[str]
    since: Moment | None
    until: Moment | None
    group: str | os.PathLike[str] | None
    rates: bool
    fields: Mapping[str, str | int] | str | Iterable[str]


@dataclass(frozen=True)
class Options:
    """What to read from an input. None leaves the choice to the format."""

    format: str | None = None
    key: str | None = None  # dstip, srcip/24, "srcip,dstport", flow, a log field, a column
    key_type: KeyKind | None = None  # how to read the key of a table or log
    weight: str | None = None  # the column that holds each row's count
    regex: str | None = None
    encoding: str | None = None
    nets: tuple[str, ...] = ()  # CIDRs; either end matches, unless written src:CIDR or dst:CIDR
    ports: tuple[str, ...] = ()  # 443, 8000-8080, src:53, dst:53
    protocols: tuple[str, ...] = ()  # tcp, udp, 47
    times: bool = False
    scale: bool = True  # multiply by announced sampling rates
    strict: bool = False
    follow: bool = False
    inner: bool = False  # count the packets inside tunnels and mirror feeds
    log_format: str | None = None  # nginx's log_format or Apache's LogFormat
    sampling_rate: int | None = None  # in place of whatever rates the input states
    skip_damaged: bool = False  # a file that cannot be read is a warning
    tcp_flags: tuple[str, ...] = ()  # "S,!A"
    where: tuple[str, ...] = ()  # "status=404"
    since: Moment | None = None
    until: Moment | None = None
    group: str | None = None  # the file that names prefixes
    rates: bool = False  # take the span from every record's time, and not from a sample
    fields: tuple[str, ...] = ()  # "srcip=peer": the field of a table or log that plays a role

    @cached_property
    def roles(self) -> dict[str, str]:
        """The spelling of the field that was named for each role. It is empty to name none."""
        roles: dict[str, str] = {}
        for given in self.fields:
            role, equals, name = given.partition("=")
            if not equals or (role := role.strip().lower().replace("-", "_")) not in ROLES:
                raise SketchError(
                    f"bad {option('fields', given)}: write ROLE=FIELD. The roles are {', '.join(ROLES)}"
                )
            if roles.setdefault(ROLES[role], name.strip()) != name.strip():
                raise SketchError(
                    f"{option('fields')} names two fields for {role}: give one, or a sum as in a+b"
                )
        return roles

    @property
    def period(self) -> Period:
        return Period.of(self.since, self.until)

    @cached_property
    def filter(self) -> Filter:
        clauses = clauses_of(self.nets, self.ports, self.protocols, self.tcp_flags, self.where)
        return Filter(clauses, self.period)

    @classmethod
    def of(cls, given: Mapping[str, Any], others: Iterable[str] = ()) -> Options:
        """`others` are the further keywords that the caller takes, and that `given` may hold."""
        own = [known.name for known in fields(cls)]
        if unknown := given.keys() - (names := [*own, *others]):
            from difflib import get_close_matches

            listed = ", ".join(get_close_matches(min(unknown), set(names), 1) or dict.fromkeys(names))
            raise UnknownOptionError(f"there is no option {min(unknown)}=: use {listed}")
        return cls(**{name: given[name] for name in own if name in given})

    def __post_init__(self) -> None:
        if isinstance(self.fields, Mapping):
            object.__setattr__(self, "fields", [f"{role}={name or ''}" for role, name in self.fields.items()])
        for name in ("nets", "ports", "protocols", "tcp_flags", "where", "fields"):
            object.__setattr__(self, name, tuple(map(str, one_or_many(getattr(self, name)))))
        _ = self.roles  # a bad one fails now, before any file is blamed
        for name in ("key", "weight"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, ",".join(map(str, one_or_many(getattr(self, name)))))
        period = self.period
        for name, seconds in (("since", period.since), ("until", period.until)):
            if getattr(self, name) is not None and not period.is_daily:
                object.__setattr__(self, name, seconds)  # "1h ago" is one moment for all files
        if self.group is not None:
            object.__setattr__(self, "group", path_in("group", self.group))
        rate = self.sampling_rate
        if rate is not None and not (isinstance(rate, Integral) and 1 <= rate <= LARGEST_RATE):
            raise SketchError(f"{option('sampling_rate')} takes a whole number from 1 to 2**32, not {rate!r}")
        if rate is not None and not self.scale:
            raise SketchError(f"give {option('sampling_rate')} or {option('scale', False)}, not both")
        if isinstance(self.regex, re.Pattern):
            object.__setattr__(self, "regex", written_out(self.regex))
        try:
            _ = self.regex and compiled(self.regex)
        except ValueError as error:
            raise SketchError(f"bad {option('regex', self.regex)}: {error}") from None
        others = [name for name in ("regex", "format") if getattr(self, name) is not None]
        if self.log_format is not None and others:
            raise SketchError(f"give {option('log_format')} or {option(others[0])}, not both")


@dataclass(frozen=True)
class Batch:
    """Events for `sketch.update(batch.keys, batch.counts, batch.bytes)`. The arrays are the caller's."""

    keys: Array | TextKeys
    counts: Array | None = None  # int64; None counts each event once
    bytes: Array | None = None  # int64; None where the input has no sizes
    times: Array | None = None  # float64 seconds since the epoch, when asked for
    sent: Array | None = None  # bool, with the key "ip": whether the key is its record's source

    def negated(self) -> Batch:
        import numpy as np  # the command's help imports this file

        counts = np.full(len(self.keys), -1) if self.counts is None else -self.counts
        return replace(self, counts=counts, bytes=None if self.bytes is None else -self.bytes)

    def __getitem__(self, which: Array | slice) -> Batch:
        return Batch(**{name: values[which] for name, values in vars(self).items() if values is not None})


@dataclass
class Sessions:
    """Shared by the captures of one count, since an exporter's templates and rates outlive a rotation."""

    decoder: Any = None
    nfcapd: Any = None


@dataclass(frozen=True)
class ReadAs:
    """The format of an input, and the fields that gave each part of its records."""

    format: str
    key: str
    count: str | None  # None counts each record once
    bytes: str | None
    time: str | None


class LeftOut(NamedTuple):
    """What skipped rows would have added. Rows that a filter or a format's rule drops are not among them."""

    events: int = 0
    bytes: int = 0
    names: tuple[tuple[str, int], ...] = ()  # the heaviest of their keys, with their counts

    @property
    def heaviest(self) -> str | None:
        return self.names[0][0] if self.names else None

    def plus(self, other: LeftOut) -> LeftOut:
        if not (other.events or other.bytes or other.names):
            return self
        names = Counter(dict(self.names))
        names.update(dict(other.names))
        kept = tuple(sorted(names.items(), key=lambda item: (-item[1], item[0]))[:_NAMES_KEPT])
        return LeftOut(self.events + other.events, self.bytes + other.bytes, kept)

    def shares(self, count: int, size: int | None) -> tuple[float | None, float | None]:
        """Its share of the count and of the bytes, given those that were counted."""
        first, second = (
            lost / (lost + kept) if kept is not None and kept >= 0 and lost + kept else None
            for lost, kept in ((self.events, count), (self.bytes, size))
        )
        return first, second

    def to_dict(self, count: int, size: int | None) -> dict[str, Any]:
        count_share, bytes_share = (share and float(f"{share:.6g}") for share in self.shares(count, size))
        amounts = {"count": self.events, "bytes": None if size is None else self.bytes}
        return amounts | {"count_share": count_share, "bytes_share": bytes_share, "heaviest": self.heaviest}

    def describe(self, count: int, size: int | None) -> str:
        shares = zip(self.shares(count, size), ("the count", "the bytes"), strict=True)
        return " and ".join(f"{100 * share:.3g}% of {what}" for share, what in shares if share is not None)


@dataclass
class Report:
    """What a reader has seen so far."""

    records: int = 0
    keyed: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # by reason; sums to records - keyed
    warnings: list[str] = field(default_factory=list)
    bad_rows: list[str] = field(default_factory=list)  # the first EXAMPLES_KEPT, with line numbers
    caveats: Counter[str] = field(default_factory=Counter)  # why the count may not be the traffic's
    span: Span | None = None  # of all the records, within `since` and `until`
    left_out: LeftOut = field(default_factory=LeftOut)

    def warn(self, *warnings: str) -> None:
        self.warnings.extend(warning for warning in warnings if warning not in self.warnings)

    def warn_of_caveats(self) -> None:
        """For when the reading ends."""
        told = caveats.told_in_detail()
        self.warn(*caveats.describe({text: n for text, n in self.caveats.items() if text not in told}))


@dataclass
class Reader:
    """An open input: iterate it once for its batches. A live input yields empty batches while idle."""

    format: str
    keys: KeyKind  # the kind of KeyedSketch that takes these batches
    label: str  # what the key is, in canonical spelling: "dstip", "srcip/24/48", "path"
    has_bytes: bool
    batches: Iterator[Batch]
    report: Report
    unit: str = "count"  # what one count is, as a column heading: "packets", "requests"
    on_close: Callable[[], None] = field(default=lambda: None, repr=False)
    closed: bool = False
    has_sent: bool = False  # whether its batches have `sent`
    can_be_cut: bool = False  # whether its file may be read as several of `FilePart`
    origins: ReadAs | None = None  # None where the format fixes them
    advice: Callable[[str], str] = field(default=lambda role: "", repr=False)  # how to name a role's field
    examples: Callable[[], dict[str, str]] = field(default=dict, repr=False)  # a value of each field

    @property
    def read_as(self) -> ReadAs:
        if self.origins:
            return self.origins
        if self.format.startswith("pcap"):
            return ReadAs(self.format, self.label, None, "frame length", "timestamp")
        return ReadAs(self.format, self.label, "packets", "bytes" if self.has_bytes else None, "timestamp")

    @property
    def schema(self) -> KeySchema:
        return KeySchema.of(self.keys, self.label)

    def __iter__(self) -> Iterator[Batch]:
        """The batches not yet taken. Raises `SketchError` on bad input, or once the reader is closed."""
        if self.closed:
            raise SketchError("this reader was closed, or already read to its end: call read() again")
        return self.batches

    def close(self) -> None:
        """Stop reading, and close the file if `read` opened it. Closing again does nothing."""
        self.closed = True
        self.on_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
