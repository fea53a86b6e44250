"""Six other keys, asked of one overloaded `flow` sketch."""

import io
import tempfile
from collections.abc import Callable, Iterator
from functools import reduce
from ipaddress import IPv4Address
from operator import add
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sketchcs
from benchmarks import report
from benchmarks.flood import rivals
from benchmarks.flood.minute import FLOWS, background, flooded, flow_keys, laid_over
from sketchcs import KeyedSketch
from sketchcs.adapters import synthetic
from sketchcs.adapters.synthetic import Traffic
from sketchcs.base.arrays import Array
from sketchcs.keys.protocols import UDP

MIB = 2**20
_BATCH = 2**16
_LARGE, _SMALL = 0.01, 0.001
# Each key, as the numbers that stand for it.
KEYS: dict[str, Callable[[Traffic], Array]] = {
    "dstip": lambda t: t.address,
    "dstip/24": lambda t: t.address >> 8 << 8,
    "srcip/8": lambda t: t.source >> 24 << 24,
    "srcport": lambda t: t.source_port,
    "dstport": lambda t: t.port,
    "proto": lambda t: t.protocol,
}


class Score(NamedTuple):
    errors: list[float]  # of the large rows
    half_widths: list[float]
    covered: list[bool]  # of the small rows too

    def cells(self) -> list[str]:
        intervals = ["none"] * 2
        if self.covered:
            intervals = [
                f"{np.mean(self.half_widths):.2%}",
                f"{np.mean(self.covered):.1%} of {len(self.covered):,}",
            ]
        return [f"{np.mean(self.errors):.2%}", f"{np.max(self.errors):.2%}", *intervals]

    def note(self, truth: Array, whole: float, found: Array) -> None:
        """`found` has the estimates, and the ends of any intervals."""
        is_large = np.abs(truth) >= _LARGE * whole
        self.errors.extend(np.abs(found[:, 0] / truth - 1)[is_large])
        if found.shape[1] > 1:
            self.half_widths.extend(((found[:, 2] - found[:, 1]) / 2 / np.abs(truth))[is_large])
            self.covered.extend((found[:, 1] <= truth) & (truth <= found[:, 2]))


def _rows(keys: Array, amounts: Array) -> tuple[Array, Array]:
    """The keys with a thousandth of the traffic or more, and their true amounts."""
    least = keys.min()
    step = np.bitwise_or.reduce(keys - least)
    step = max(step & -step, 1)  # prefixes are multiples of it
    truth = np.bincount((keys - least) // step, amounts)
    listed = np.flatnonzero(np.abs(truth) >= _SMALL * np.abs(amounts).sum())
    return least + listed * step, truth[listed]


def sketch_of(traffic: Traffic, seed: int, keys: Array | None = None, **settings: Any) -> KeyedSketch:
    keys = flow_keys(traffic) if keys is None else keys
    sketch = KeyedSketch("flow", seed=seed, with_bytes=True, **{"label": "flow", **settings})
    for start in range(0, len(keys), _BATCH):
        sketch.update(keys[start : start + _BATCH], bytes=traffic.length[start : start + _BATCH])
    return sketch


def ask(
    scores: dict[str, Score], sketch: Any, traffic: Traffic, signs: Array | int = 1, **options: Any
) -> None:
    """Add to the scores "packets" and "bytes", where they are given."""
    amounts = {"packets": np.ones(len(traffic.length)) * signs, "bytes": traffic.length * signs}
    for key, numbers in KEYS.items():
        result = sketchcs.count(sketch, key=key, **options).decode()
        for measure, score in scores.items():
            keys, truth = _rows(numbers(traffic), amounts[measure])
            first = 1 if measure == "packets" else 4
            found = np.array([result.row(each)[first : first + 3] for each in keys.tolist()], float)
            score.note(truth, np.abs(amounts[measure]).sum(), found)


def _ask_groups(score: Score, sketch: KeyedSketch, traffic: Traffic) -> None:
    """Customers who each have a /14 of the network."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "customers.csv")
        path.write_text("".join(f"{IPv4Address(10 << 24 | n << 18)}/14,c{n}\n" for n in range(64)))
        result = sketchcs.count(sketch, key="dstip", group=path).decode()
    keys, truth = _rows(traffic.address >> 18 & 63, np.ones(len(traffic.length)))
    score.note(truth, len(traffic.length), np.array([result.row(f"c{n}")[1:4] for n in keys], float))


def _ask_rival(score: Score, traffic: Traffic, packets: Array, counts: Array) -> None:
    for numbers in KEYS.values():
        keys, truth = _rows(numbers(traffic), np.ones(len(traffic.length)))
        held = numbers(traffic)[packets]
        is_listed = np.isin(held, keys)
        found = np.bincount(np.searchsorted(keys, held[is_listed]), counts[is_listed], len(keys))
        score.note(truth, len(traffic.length), found[:, None])


def _as_text(traffic: Traffic, seed: int, memory: int) -> KeyedSketch:
    table = io.BytesIO(b"".join(synthetic.flow_csv([traffic])))
    key = "src_ip,dst_ip,proto,src_port,dst_port"
    return sketchcs.count(table, key=key, key_type="text", memory=memory, seed=seed)


def _as_exported(traffic: Traffic, flows: Array, seed: int, **size: int) -> KeyedSketch:
    """One record for each flow when it ends, as `collect` gets them."""
    lasts = np.zeros(flows.max() + 1, np.int64)
    lasts[flows] = np.arange(len(flows))
    order, sketch = np.argsort(lasts), KeyedSketch("flow", seed=seed, with_bytes=True, label="flow", **size)
    keys, packets = flow_keys(traffic[lasts]), np.bincount(flows)
    sizes = np.bincount(flows, traffic.length).astype(np.int64)
    for some in np.array_split(order, len(order) // 4096 + 1):
        sketch.update(keys[some], packets[some], sizes[some])
    return sketch


def _ask_dual_stack(scores: dict[str, Score], traffic: Traffic, seed: int, **size: int) -> None:
    """A tenth of all flows are moved to IPv6, which takes the longer names. The questions are about IPv4."""
    keys, is_ipv6 = flow_keys(traffic), traffic.source % 10 == 0
    keys[is_ipv6, 0] = keys[is_ipv6, 2] = 0x20010DB8 << 32
    ask(scores, sketch_of(traffic, seed, keys, **size), traffic[~is_ipv6], nets="0.0.0.0/0")


def _one_minute(scores: dict[str, Score], seed: int, scale: int) -> None:
    def score(name: str) -> Score:
        return scores.setdefault(name, Score([], [], []))

    def both(name: str) -> dict[str, Score]:
        return {"packets": score(name), "bytes": score(f"{name}, by bytes")}

    traffic, size = flooded(seed, scale), {"capacity": 2**18 // scale}
    words = np.ascontiguousarray(flow_keys(traffic)[:, [1, 3, 4]])
    flows = np.unique(words.view("V24")[:, 0], return_inverse=True)[1]
    for memory in (17, 2):
        sketch = sketch_of(traffic, seed, memory=memory * MIB // scale)
        ask(both(f"sketchcs, {memory} MiB"), sketch, traffic)
        for name, rival in (("CocoSketch", rivals.cocosketch), ("Packet sample", rivals.packet_sample)):
            _ask_rival(score(f"{name}, {memory} MiB"), traffic, *rival(flows, memory * MIB // scale, seed))
    sketch = sketchcs.load(sketch_of(traffic, seed, **size).to_bytes())
    ask({"packets": score("After `--proto udp`")}, sketch, traffic[traffic.protocol == UDP], protocols="udp")
    _ask_groups(score("With `--group`"), sketch, traffic)
    ask(both("Text keys of five fields"), _as_text(traffic, seed, 17 * MIB // scale), traffic)
    _ask_dual_stack(both("IPv4 and IPv6"), traffic, seed, **size)
    ask(both("Compact"), sketch_of(traffic, seed, memory=17 * MIB // scale, compact=True), traffic)
    ask(both("One record a flow, as in `collect`"), _as_exported(traffic, flows, seed, **size), traffic)
    for parts in (4, 60):
        ends = np.linspace(0, len(flows), parts + 1).astype(int)
        pieces = (sketch_of(traffic[ends[at] : ends[at + 1]], seed, **size) for at in range(parts))
        ask(both(f"The sum of {parts} sketches"), reduce(add, pieces), traffic)
    earlier = Traffic.joined(
        [background(FLOWS // scale, seed + 100), *laid_over({"synack": 10**6 // scale}, seed)]
    )
    change = sketch - sketch_of(earlier, seed, capacity=size["capacity"])
    sides = [
        np.concatenate(pair) for pair in zip(vars(traffic).values(), vars(earlier).values(), strict=True)
    ]
    signs = np.repeat([1, -1], [len(flows), len(earlier.length)])
    ask({"packets": score("Less that of a minute with another flood")}, change, Traffic(*sides), signs)


def questions(quick: bool) -> Iterator[str]:
    scale, seeds = (20, 1) if quick else (1, 3)
    scores: dict[str, Score] = {}
    for seed in range(seeds):
        _one_minute(scores, seed, scale)
    minute = flooded(0, scale)
    flows = len(np.unique(np.ascontiguousarray(flow_keys(minute)).view("V40")))
    yield (
        f"A synthetic minute of about {len(minute.length):,} packets in {flows:,} flows, "
        f"drawn {seeds} times. "
        f"[The method](../floods.md#measurements) describes it. The sketch is asked for {', '.join(KEYS)}. "
        "Errors and widths are of the rows with 1% of the traffic or more, and coverage of those with 0.1%."
    )
    header = ["", "Mean error", "Worst", "Half the interval", "Coverage"]
    rows = {name: [name, *score.cells()] for name, score in scores.items()}
    yield "## Beside other summaries"
    yield report.table(header, [row for name, row in rows.items() if "MiB" in name])
    yield "## Other sketches of 17 MiB"
    yield report.table(header, [row for name, row in rows.items() if "MiB" not in name])
