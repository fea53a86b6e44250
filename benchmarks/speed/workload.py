"""The traffic that every tool is given, and the true answer to check it against."""

from __future__ import annotations

import gzip
import json
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import numpy as np

from sketchcs.adapters import synthetic
from sketchcs.base.arrays import Array

SKEW, FLAT_SKEW = 1.1, 0.9
TOP = 10


@dataclass(frozen=True)
class Sizes:
    events: int
    keys: int
    calls: int
    counters: int
    repeats: int
    packets: int
    lines: int
    file_keys: int
    many_keys: int
    flood_scale: int
    path_lines: int
    windows: int
    small_files: int
    tshark_packets: int
    process_repeats: int
    largest_array: int


FULL = Sizes(
    events=10_000_000,
    keys=1_000_000,
    calls=1_000_000,
    counters=131_072,
    repeats=5,
    packets=20_000_000,
    lines=10_000_000,
    file_keys=200_000,
    many_keys=8_000_000,
    flood_scale=1,
    path_lines=4_000_000,
    windows=3_000,
    small_files=5_000,
    tshark_packets=300_000,
    process_repeats=7,
    largest_array=10**8,
)
QUICK = Sizes(
    events=200_000,
    keys=20_000,
    calls=20_000,
    counters=16_384,
    repeats=2,
    packets=200_000,
    lines=100_000,
    file_keys=2_000,
    many_keys=80_000,
    flood_scale=50,
    path_lines=50_000,
    windows=100,
    small_files=50,
    tshark_packets=20_000,
    process_repeats=1,
    largest_array=10**6,
)


@dataclass(frozen=True)
class Sample:
    """A generated file. `top` has rows of [address, count, bytes], by count and then address."""

    path: Path
    records: int
    distinct: int
    top: list[list[Any]]


@dataclass
class Workload:
    sizes: Sizes
    folder: Path

    @cached_property
    def ranks(self) -> Array:
        return synthetic.Zipf(self.sizes.keys, SKEW).draw(self.sizes.events)

    @cached_property
    def indices(self) -> Array:
        return self.scattered(self.ranks, self.sizes.keys)

    def scattered(self, ranks: Array, n: int) -> Array:
        """Each rank as its own index below n. Popular indices must not share cache lines."""
        return np.random.default_rng(0).choice(n, self.sizes.keys, replace=False)[ranks]

    def sample(self, kind: str, records: int, keys: int | None = None, skew: float = SKEW) -> Sample:
        """A file from `sketchcs sample`'s generator, made once and reused."""
        keys = keys or self.sizes.file_keys
        path = self.folder / f"{records}-{keys}-{skew}.{kind}"
        answer = Path(f"{path}.json")  # written last, so it also says that the file is whole
        if not (answer.exists() and path.exists()):
            self.folder.mkdir(parents=True, exist_ok=True)
            answer.write_text(json.dumps(_generate(path, kind, records, keys, skew)))
        return Sample(path, records, **json.loads(answer.read_text()))


def _generate(path: Path, kind: str, records: int, keys: int, skew: float) -> dict[str, Any]:
    counts, sizes = np.zeros((2, synthetic.MAX_KEYS), np.int64)

    def tallied(part: synthetic.Traffic) -> synthetic.Traffic:
        hosts = part.address % synthetic.MAX_KEYS
        np.add.at(counts, hosts, 1)
        np.add.at(sizes, hosts, part.length)
        return part

    with gzip.open(path, "wb", compresslevel=6) if kind.endswith(".gz") else path.open("wb") as stream:
        stream.writelines(
            synthetic.WRITERS[kind.removesuffix(".gz")](map(tallied, synthetic.traffic(records, keys, skew)))
        )
    hosts = np.flatnonzero(counts)
    heavy = hosts[np.argsort(counts[hosts])[-10 * TOP :]].tolist()
    rows = [[str(IPv4Address(10 << 24 | host)), int(counts[host]), int(sizes[host])] for host in heavy]
    return {"distinct": len(hosts), "top": best(rows)}


def best(rows: list[list[Any]]) -> list[list[Any]]:
    return sorted(rows, key=lambda row: (-row[1], row[0]))[:TOP]


def require(agrees: bool, message: str) -> None:
    """A fast wrong answer is no result."""
    if not agrees:
        raise SystemExit(f"the answers disagree: {message}")
