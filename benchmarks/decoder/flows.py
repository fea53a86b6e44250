"""Real flows, packet by packet: error past capacity at equal memory, and what compactness costs an update."""

import json
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import report
from benchmarks.decoder import names
from benchmarks.decoder.counts import on_all_cores, real_flows
from benchmarks.process import run_script
from sketchcs import KeyedSketch
from sketchcs.base.arrays import Array

_SCRIPT = Path(__file__).with_name("one_stream.py")
_NAME_BYTES = 4
_METHODS = ("compact", "its tallies alone", "not compact", "DataSketches", "heavykeeper")


def _packets(flows: int, seed: int) -> tuple[Array, Array]:
    """Each flow's address, heaviest first; and for each packet, in random order, its flow's rank."""
    rng = np.random.default_rng(seed)
    counts = np.sort(real_flows(flows, rng)[0])[::-1]
    ranks = rng.permutation(np.repeat(np.arange(flows, dtype=np.uint32), counts))
    return rng.choice(2**32, flows, replace=False).astype(np.uint32), ranks


def _run(keys: Array, settings: dict[str, Any], wanted: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stream.npz")
        np.savez(path, keys=keys, sizes=(40 + keys % 1461).astype(np.int64))
        return run_script(_SCRIPT, path, json.dumps(settings), wanted)


def _errors(flows: int, memory: int, seed: int) -> list[str]:
    addresses, ranks = _packets(flows, seed)
    truth, keys = np.bincount(ranks), addresses[ranks]
    rank_of = {str(IPv4Address(address)): rank for rank, address in enumerate(addresses.tolist())}
    settings = {"keys": "ipv4", "memory": memory}
    compact = KeyedSketch("ipv4", memory=memory, compact=True)
    compact.update(keys)
    table = compact._state.store.entries()  # noqa: SLF001
    tallied = map(str, map(IPv4Address, table.keys.ravel().tolist()))
    answers = {
        "compact": compact.decode().to_dict(),
        "its tallies alone": dict(zip(tallied, table.tallies[:, 0].tolist(), strict=True)),
        "not compact": _run(keys, settings, "answer"),
    }
    found = {name: [{rank_of[key]: n for key, n in answer.items()}] for name, answer in answers.items()}
    for name, peer in names.PEERS.items():
        if find_spec(name.lower()):
            found[name] = peer(ranks, memory, _NAME_BYTES)
    cells = {name: "{:.3f} / {:.4f}".format(*names.score(truth, found[name])[2:]) for name in found}
    return [f"{memory // 1024}", f"{len(ranks):,}", *(cells.get(name, "absent") for name in _METHODS)]


def _rates(flows: int, packets: int) -> list[list[str]]:
    addresses, ranks = _packets(flows, 0)
    ranks = ranks[:packets]
    cases = {
        "`StripedSketch`": (np.argsort(addresses)[ranks], {"n": flows}),
        '`KeyedSketch("ipv4")`': (addresses[ranks], {"keys": "ipv4"}),
        '`KeyedSketch("ip", with_bytes=True)`': (addresses[ranks], {"keys": "ip", "with_bytes": True}),
    }
    rows = []
    for title, (keys, settings) in cases.items():
        sized = {**settings, "capacity": flows}
        compact, wide = _run(keys, {**sized, "compact": True}, "rate"), _run(keys, sized, "rate")
        rows.append([title, f"{flows:,}", *(f"{rate / 1e6:.0f}" for rate in (compact, wide))])
    return rows


def flows(quick: bool) -> Iterator[str]:
    k, powers = (20_000, (11,)) if quick else (200_000, (11, 12, 13, 14))
    slot = _NAME_BYTES + names.DATASKETCHES_SLOT
    yield "## Past capacity"
    yield (
        f"{k:,} real flows to random IPv4 addresses, their packets shuffled, with a new draw for each row. "
        "Every method has the same memory, names included. Peers are charged for 32-bit names, and get their "
        f"best setting ({report.versions('datasketches', 'heavykeeper')}). Cells give the recall of the top "
        "1,000, then their mean relative error; a key that is not listed counts as 0."
    )
    rows = on_all_cores(_errors, [(k, slot << power, power) for power in powers])
    yield report.table(["KiB", "Packets", *_METHODS], rows, text_columns=0)
    packets = 10**5 if quick else 10**7
    yield "## Updates"
    yield (
        f"Millions of packets a second: up to {packets:,} packets in batches of 2^20, with a capacity of one "
        "key for each flow. Medians of five runs in a fresh process."
    )
    rows = [row for size in ((k,) if quick else (100_000, 1_000_000)) for row in _rates(size, packets)]
    yield report.table(["Sketch", "Flows", "Compact", "Not compact"], rows)
