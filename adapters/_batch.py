"""What every adapter is asked, and what it gives back."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sketchcs._jit import Array
    from sketchcs._packed import TextKeys

EXAMPLES_KEPT = 5


@dataclass(frozen=True)
class Options:
    """What to read from an input. None leaves the choice to the format."""

    format: str | None = None
    key: str | None = None  # dstip, srcip/24, "srcip,dstport", flow, a log field, a column
    key_type: str | None = None  # ip, int or text: how to read the key of a table or log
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

    def __post_init__(self) -> None:
        for name in ("nets", "ports", "protocols"):  # each may be given as one value or as any iterable
            values = getattr(self, name)
            values = [values] if isinstance(values, str | int) else values or ()
            object.__setattr__(self, name, tuple(map(str, values)))


@dataclass(frozen=True)
class Batch:
    """Events for `sketch.update(batch.keys, batch.counts, batch.bytes)`. The arrays are the caller's."""

    keys: Array | TextKeys
    counts: Array | None = None  # int64; None counts each event once
    bytes: Array | None = None  # int64; None where the input has no sizes
    times: Array | None = None  # float64 seconds since the epoch, when asked for


@dataclass
class Report:
    """What a reader has seen so far."""

    records: int = 0
    keyed: int = 0
    skipped: Counter[str] = field(default_factory=Counter)  # by reason; sums to records - keyed
    warnings: list[str] = field(default_factory=list)
    bad_rows: list[str] = field(default_factory=list)  # the first EXAMPLES_KEPT, with line numbers


@dataclass
class Reader:
    """An open input: iterate it once for its batches. A live input yields empty batches while idle."""

    format: str
    keys: str  # the kind of KeyedSketch that takes these batches
    label: str  # what the key is, in canonical spelling: "dstip", "srcip/24/48", "path"
    has_bytes: bool
    batches: Iterator[Batch]
    report: Report
    unit: str = "count"  # what one count is, as a column heading: "packets", "requests"

    def __iter__(self) -> Iterator[Batch]:
        return self.batches
