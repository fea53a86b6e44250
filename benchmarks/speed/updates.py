"""Updates from memory: a batch of indices, a batch of addresses, and one call at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec
from ipaddress import IPv4Address
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.speed import peers
from benchmarks.speed.timing import Job, Timed, absent, cores, entry, timed, timed_in_turn
from benchmarks.speed.workload import TOP, Workload, require
from sketchcs import KeyedSketch, StripedSketch
from sketchcs.adapters.synthetic import addresses_of
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel

OURS = ("sketchcs", "numba", "numpy")
_TURNS = 5
TOLERANCE = 0.05  # sketches past their capacity estimate; a miss beyond this is a fault in the benchmark


@kernel
def add_to_rows(counters: Array, rows: Array, values: Array) -> None:
    for write in range(len(rows)):
        counters[rows[write]] += values[write]


@kernel
def count_densely(counts: Array, indices: Array) -> None:
    for index in indices:
        counts[np.uint64(index)] += 1


def dense_array(n: int, indices: Array) -> Job:
    # np.full touches every page, so that page faults stay off the clock.
    return lambda: np.full(n, 0), lambda counts: count_densely(counts, indices)


def _top_error(name: str, estimate: Callable[[int], float], truth: Array) -> str:
    error = max(abs(estimate(int(index)) / truth[index] - 1) for index in np.argsort(truth)[-TOP:])
    require(error <= TOLERANCE, f"{name} is off by {error:.1%} on one of the ten largest counts")
    return f"top ten within {error:.3%}"


def _race(
    jobs: list[Job], rivals: Sequence[peers.Peer], indices: Array, work: Workload
) -> tuple[list[Timed], list[dict[str, Any]]]:
    """Time the jobs and the peers in turn, on one core. Return the jobs' outcomes and the peers' entries."""
    present, truth = [peer for peer in rivals if peer.installed], np.bincount(indices)
    keys = {takes: list(map(takes, indices.tolist())) for takes in {peer.takes for peer in present}}
    theirs = [
        (partial(peer.make, work.sizes.counters), partial(peer.feed, keys=keys[peer.takes]))
        for peer in present
    ]
    with cores(1):
        outcomes = timed_in_turn([*jobs, *theirs], work.sizes.repeats)

    def entry_of(peer: peers.Peer) -> dict[str, Any]:
        sketch, seconds = outcomes[len(jobs) + present.index(peer)]
        note = _top_error(peer.name, lambda index: peer.estimate(sketch, peer.takes(index)), truth)
        return entry(peer.name, "peer", len(indices), seconds, note)

    return outcomes[: len(jobs)], [entry_of(peer) if peer.installed else absent(peer.name) for peer in rivals]


def striped(work: Workload) -> dict[str, Any]:
    sizes, indices = work.sizes, work.indices
    truth, make = (
        np.bincount(indices, minlength=sizes.keys),
        partial(StripedSketch, n=sizes.keys, m=sizes.counters),
    )
    writes = make().matrix.to_scipy().tocsc().astype(np.int8)[:, indices]
    rows, values = writes.indices.astype(np.uint32), writes.data
    jobs = [
        (make, lambda new: new.update(indices)),
        (partial(np.full, writes.shape[0], 0), lambda new: add_to_rows(new, rows, values)),
        dense_array(sizes.keys, indices),
    ]
    outcomes, rivals = _race(jobs, peers.SKETCHES, indices, work)
    (sketch, seconds), (counters, bare_seconds), (dense, dense_seconds) = outcomes
    require(np.array_equal(counters, sketch.y), "the bare loop's counters are not the sketch's")
    require(np.array_equal(dense, truth), "the dense array is wrong")
    bare = f"bare loop, {len(rows) / len(indices):.3g} precomputed writes an event"
    note = _top_error("StripedSketch", sketch.decode().__getitem__, truth)
    return {
        "work": f"{sizes.events:,} events over {sizes.keys:,} keys, {sketch.m:,} counters, one core",
        "versions": report.versions(*OURS, *peers.PACKAGES),
        "entries": [
            entry("sketchcs `StripedSketch.update`", "ours", sizes.events, seconds, note),
            *rivals,
            entry(bare, "bare", sizes.events, bare_seconds, "the same counters"),
            entry("exact dense array, compiled", "reference", sizes.events, dense_seconds, "exact"),
        ],
    }


def scalar(work: Workload) -> dict[str, Any]:
    sizes, indices = work.sizes, work.indices[: work.sizes.calls]
    keys = indices.tolist()

    def make() -> StripedSketch:
        return StripedSketch(n=sizes.keys, m=sizes.counters)

    def feed(sketch: StripedSketch) -> object:
        peers.one_by_one(sketch, keys)
        return sketch.y  # reading the counters applies any updates that were held back

    ((sketch, seconds),), (rival,) = _race([(make, feed)], [peers.DATASKETCHES], indices, work)
    batched = make()
    batched.update(indices)
    require(np.array_equal(sketch.y, batched.y), "single updates and a batch give different counters")
    return {
        "work": f"{sizes.calls:,} calls from a Python loop, {sketch.m:,} counters, one core",
        "versions": report.versions(*OURS, "datasketches"),
        "entries": [
            entry("sketchcs `update(i)`", "ours", sizes.calls, seconds, "the batch's counters"),
            rival,
        ],
    }


def keyed_scalar(work: Workload) -> dict[str, Any]:
    """Both are given addresses as text."""
    sizes, ranks = work.sizes, work.ranks[: work.sizes.calls]
    keys = [str(IPv4Address(address)) for address in addresses_of(ranks).tolist()]
    truth, peer = Counter(keys), peers.FREQUENT_ITEMS

    def feed(sketch: KeyedSketch) -> object:
        peers.one_by_one(sketch, keys)
        return sketch.total  # reading it applies any updates that were held back

    kinds, entries = ("ip", "ipv4", "text"), []
    jobs: list[Job] = [(partial(KeyedSketch, kind), feed) for kind in kinds]
    jobs += [(partial(peer.make, KeyedSketch().capacity), partial(peer.feed, keys=keys))] * peer.installed
    with cores(1):
        outcomes = timed_in_turn(jobs, sizes.repeats)
    for kind, (sketch, seconds) in zip(kinds, outcomes, strict=False):
        require(sketch.decode().to_dict() == truth, f"single updates of {kind} keys are miscounted")
        entries.append(
            entry(f'sketchcs `KeyedSketch("{kind}")`', "ours", len(keys), seconds, "every key exact")
        )
    if peer.installed:
        theirs, seconds = outcomes[-1]
        error = max(abs(peer.estimate(theirs, key) / count - 1) for key, count in truth.most_common(TOP))
        require(error <= TOLERANCE, f"{peer.name} is off by {error:.1%}")
        entries.append(entry(peer.name, "peer", len(keys), seconds, f"top ten within {error:.3%}"))
    return {
        "work": f"{len(keys):,} calls from a Python loop, {len(truth):,} addresses, one core",
        "versions": report.versions(*OURS, "datasketches"),
        "entries": entries if peer.installed else [*entries, absent(peer.name)],
    }


def keyed(overload: int, work: Workload) -> dict[str, Any]:
    sizes, addresses, capacity = work.sizes, addresses_of(work.ranks), work.sizes.keys // overload
    present, counts = np.unique(addresses, return_counts=True)
    truth = dict(zip(present.tolist(), counts.tolist(), strict=True))
    seconds: list[float] = []
    theirs: list[float] = []
    with cores(2), _duckdb(addresses, truth) if find_spec("duckdb") else nullcontext() as query:
        for _ in range(_TURNS):  # so that a machine whose speed drifts favours neither
            sketch, some = timed(
                lambda: KeyedSketch("ipv4", capacity), lambda new: new.update(addresses), sizes.repeats
            )
            seconds += some
            theirs += timed(list, query, sizes.repeats)[1] if query else []
    name = "DuckDB `GROUP BY` on its own table"
    rival = entry(name, "peer", len(addresses), theirs, "top ten exact") if theirs else absent("DuckDB")
    result = sketch.decode()
    named = {str(IPv4Address(address)): count for address, count in truth.items()}
    if overload == 1:
        require(result.exact and result.to_dict() == named, f"KeyedSketch is not exact: {result.reason}")
        note = "every key exact"
    else:
        note = _top_error("KeyedSketch", lambda at: result[present[at]], counts)
    return {
        "work": f"{sizes.events:,} events, {len(truth):,} addresses seen, capacity {capacity:,}, two cores",
        "versions": report.versions(*OURS, "duckdb"),
        "entries": [
            entry("sketchcs `KeyedSketch.update`", "ours", sizes.events, seconds, note),
            rival,
        ],
    }


@contextmanager
def _duckdb(addresses: Array, truth: dict[int, int]) -> Iterator[Callable[[object], Any]]:
    import duckdb

    with duckdb.connect(config={"threads": 2}) as database:
        database.register("events", {"address": addresses})
        database.execute("CREATE TABLE stored AS SELECT * FROM events")
        query = f"SELECT address, count(*) AS n FROM stored GROUP BY address ORDER BY n DESC LIMIT {TOP}"
        rows, largest = database.execute(query).fetchall(), sorted(truth.values(), reverse=True)[:TOP]
        require(
            [truth[address] for address, _ in rows] == [n for _, n in rows] == largest,
            "DuckDB's top ten is wrong",
        )
        yield lambda _: database.execute(query).fetchall()
