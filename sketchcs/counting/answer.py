"""An answer: the ranked rows and the totals of a window, as the commands print them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from sketchcs.adapters.batch import LeftOut, ReadAs
from sketchcs.base.notebook import html_table
from sketchcs.base.spans import Slot, Span, length_of, timestamp
from sketchcs.counting.question import no_bytes_to_rank_by

Rates = tuple[float | None, float | None]
RATES = ("pps", "bps")
PEERS = ("distinct", "distinct_low", "distinct_high")
_NUMBERS = ("count", "low", "high", "bytes", "bytes_low", "bytes_high")
_ROWS_SHOWN = 50  # by `repr`, and in a notebook


@dataclass(frozen=True)
class Line:
    """One key of an answer, spelled as people read it."""

    key: str
    count: int
    low: int
    high: int
    bytes: int | None
    bytes_low: int | None
    bytes_high: int | None
    known_as: Any = field(default=None, repr=False)  # the key as the sketch takes it
    details: dict[str, float | None] = field(default_factory=dict)  # further columns, by their names in JSON

    def measure(self, by: str) -> tuple[Any, Any, Any]:
        """The count, the bytes or the distinct peers, with the ends of its interval."""
        if by == "distinct":
            return self.details[PEERS[0]], self.details[PEERS[1]], self.details[PEERS[2]]
        if by == "bytes":
            return self.bytes, self.bytes_low, self.bytes_high
        return self.count, self.low, self.high


@dataclass(frozen=True)
class Facts:
    """What is known of a window without decoding it."""

    label: str
    unit: str
    records: int | None
    keyed: int | None
    skipped: dict[str, int]
    is_difference: bool
    count: int
    bytes: int | None
    capacity: int
    counters: int
    memory: int
    warnings: tuple[str, ...] = ()
    span: Span | None = None
    bounds: tuple[int | None, ...] = (None,) * 4  # low and high of the count, and of the bytes
    read_as: tuple[ReadAs, ...] = ()
    left_out: LeftOut | None = None

    @property
    def seconds(self) -> float | None:
        return length_of(self.span)

    def total(self, by: str) -> int:
        if by != "bytes":
            return self.count
        if self.bytes is None:
            raise no_bytes_to_rank_by("the sketch")
        return self.bytes

    def span_fields(self) -> dict[str, Any]:
        first, last = map(timestamp, self.span) if self.span else (None, None)
        return {"seconds": self.seconds, "first": first, "last": last}


@dataclass(frozen=True, repr=False)
class Answer:
    """What `top`, `diff`, `query` and `windows` give.

    rows: the keys, each with `key`, `count`, `low`, `high`, `bytes`, `bytes_low` and `bytes_high`.
    exact: every count was verified. If not, `reason` says why.
    """

    facts: Facts
    rows: list[Line]
    by: str
    exact: bool
    reason: str
    distinct: int
    capacity_needed: int | None
    ranked: bool = True
    window: Slot | None = None
    details: tuple[str, ...] = ()  # the names of each row's further columns
    rates: Rates | None = None  # of the totals, if they were asked for
    distinct_bounds: tuple[int | None, int | None] | None = None  # None if `distinct` is exact
    peers: str | None = None  # the field whose distinct values rank the rows

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `-o json`."""
        facts = self.facts
        return {
            **self.window_fields(),
            "key": facts.label,
            "unit": facts.unit,
            "records": facts.records,
            "keyed": facts.keyed,
            "skipped": dict(facts.skipped),
            "left_out": facts.left_out and facts.left_out.to_dict(facts.count, facts.bytes),
            "read_as": [dict(vars(each)) for each in facts.read_as],
            "distinct": self.distinct,
            **dict(zip(PEERS[1:], self.distinct_bounds or (self.distinct,) * 2, strict=True)),
            **({"distinct_field": self.peers} if self.peers else {}),
            "count": facts.count,
            "bytes": facts.bytes,
            **dict(zip(("low", "high", "bytes_low", "bytes_high"), facts.bounds, strict=True)),
            **facts.span_fields(),
            **(_rounded(dict(zip(RATES, self.rates, strict=True))) if self.rates else {}),
            "exact": self.exact,
            "reason": self.reason,
            "warnings": list(facts.warnings),
            "capacity_needed": self.capacity_needed,
            "sketch": {"capacity": facts.capacity, "counters": facts.counters, "memory": facts.memory},
            "top": self.row_fields(),
        }

    def columns(self) -> dict[str, list[Any]]:
        """A list for each field of the rows in `to_dict`. Give it to `pandas.DataFrame` or Polars."""
        rows = self.row_fields()
        return {name: [row[name] for row in rows] for name in ("key", *_NUMBERS, "share", *self.details)}

    def __repr__(self) -> str:
        cells = [[cell if cell.isprintable() else ascii(cell) for cell in row] for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join([key.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for key, *rest in cells)
        return "\n".join([*lines, self._caption()])

    def _repr_html_(self) -> str:
        heading, *rows = self._cells()
        return html_table(self._caption(), heading, rows)

    def _cells(self) -> list[list[str]]:
        """A heading and the first rows, without the columns that say nothing."""
        columns = self.first(_ROWS_SHOWN).columns()
        names = [name for name in list(columns)[1:] if any(value is not None for value in columns[name])]
        names = [name for name in names if not (self.exact and name.endswith(("low", "high")))]
        numbers = [["" if n is None else f"{n:,}" for n in columns[name]] for name in names]
        return [[self.facts.label or "key", *names], *map(list, zip(columns["key"], *numbers, strict=True))]

    def _caption(self) -> str:
        when = f"{timestamp(self.window.start)} to {timestamp(self.window.end)}: " if self.window else ""
        size = f"{min(len(self.rows), _ROWS_SHOWN):,} of {self.distinct:,} keys, total {self.facts.count:,}"
        verdict = "exact" if self.exact else f"ESTIMATED: {self.reason}"
        return "; ".join([when + size, verdict, *(f"warning: {text}" for text in self.facts.warnings)])

    # What follows is for the package, and is no part of the API.

    def first(self, rows: int | None) -> Answer:
        return replace(self, rows=self.rows[:rows])

    def with_details(self, names: tuple[str, ...], values: Iterable[Iterable[float | None]]) -> Answer:
        rows = [
            replace(row, details=row.details | dict(zip(names, some, strict=True)))
            for row, some in zip(self.rows, values, strict=True)
        ]
        return replace(self, rows=rows, details=tuple(dict.fromkeys(self.details + names)))

    def with_rates(self) -> Answer:
        seconds = None if self.facts.is_difference else self.facts.seconds
        answer = self.with_details(RATES, [rates_of(row.count, row.bytes, seconds) for row in self.rows])
        return replace(answer, rates=rates_of(self.facts.count, self.facts.bytes, seconds))

    @property
    def ranked_by(self) -> str:
        return "distinct" if self.peers else self.by

    @property
    def has_shares(self) -> bool:
        """Shares mean nothing among signed changes."""
        if self.facts.is_difference or self.facts.total(self.by) <= 0:
            return False
        return all(row.measure(self.by)[0] >= 0 for row in self.rows)

    def shares(self) -> list[float | None]:
        total, known = self.facts.total(self.by), self.has_shares
        return [row.measure(self.by)[0] / total if known else None for row in self.rows]

    def row_fields(self) -> list[dict[str, Any]]:
        return [
            {name: getattr(row, name) for name in ("key", *_NUMBERS)}
            | {"share": share and float(f"{share:.6g}"), **_rounded(row.details)}
            for row, share in zip(self.rows, self.shares(), strict=True)
        ]

    def window_fields(self) -> dict[str, Any]:
        if self.window is None:
            return {}
        start, end, late = self.window
        return {"start": timestamp(start), "end": timestamp(end), "late": late}


def rates_of(count: float | None, size: float | None, seconds: float | None) -> Rates:
    """Counts and bits a second."""
    if not seconds or count is None:
        return None, None
    return count / seconds, None if size is None else 8 * size / seconds


def _rounded(numbers: dict[str, float | None]) -> dict[str, float | None]:
    return {name: float(f"{n:.12g}") if isinstance(n, float) else n for name, n in numbers.items()}
