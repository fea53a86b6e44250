"""What `sketchcs watch` costs, beside a BPF LRU hash map and beside tcpdump.

python -m benchmarks.watch [--quick]        (Linux, as root, with tcpdump and ip)
"""

from __future__ import annotations

import argparse
import os
import platform
import time
from collections.abc import Iterator
from contextlib import ExitStack
from ipaddress import IPv4Address

import numpy as np

from benchmarks import report
from benchmarks.watch import loopback
from benchmarks.watch.isolation import least_privilege
from benchmarks.watch.programs import LRU_KINDS, Lru, Parser, Sketch
from sketchcs.adapters.synthetic import Zipf, addresses_of
from sketchcs.base.arrays import Array
from sketchcs.base.sizes import DEFAULT_CAPACITY
from sketchcs.live.bpf.counters import cores_present

KEYS, TOP = 200_000, 100
OURS, CONFINED, PEER = "sketchcs", "sketchcs, least privilege", "LRU, shared"
Counters = dict[str, Sketch | Lru]


def new_keys(packets: int) -> Array:
    return (np.arange(packets, dtype=np.uint32) + np.uint32(1)) * np.uint32(0x9E3779B1)


def speed(parser: Parser, counters: Counters, streams: dict[str, Array], rounds: int) -> str:
    spent: dict[str, dict[str, list[float]]] = {}
    for _ in range(rounds):  # in turn, so that a slow spell of the machine falls on all alike
        for work, stream in streams.items():
            times = spent.setdefault(work, {name: [] for name in ("", *counters)})
            times[""].append(parser.run(parser.program, stream))
            for name, counter in counters.items():
                times[name].append(parser.run(counter.program, stream))
                counter.take()
    columns = [{name: np.median(each) for name, each in times.items()} for times in spent.values()]
    rows = [[name or "Parsing alone", *(f"{ns[name]:.0f}" for ns in columns)] for name in ("", *counters)]
    best = [min(ns[name] for name in counters if name.startswith("LRU")) for ns in columns]
    for ours in (OURS, CONFINED):
        rows.append(
            [
                f"Best map / {ours}",
                *(f"{map_ns / ns[ours]:.2f}" for map_ns, ns in zip(best, columns, strict=True)),
            ]
        )
    return report.table(["ns a packet", *streams], rows)


def flood(parser: Parser, counters: Counters, usual: Array, spoofed: Array) -> Iterator[list[str]]:
    mixed = np.random.default_rng(0).permutation(np.concatenate([usual, spoofed]))
    keys, counts = np.unique(mixed, return_counts=True)
    heaviest = np.argsort(-counts, kind="stable")[:TOP]
    truth = dict(zip(keys[heaviest].tolist(), counts[heaviest].tolist(), strict=True))
    orders = {
        "Throughout": mixed,
        "First": np.concatenate([spoofed, usual]),
        "Last": np.concatenate([usual, spoofed]),
    }
    for order, stream in orders.items():
        for name, counter in counters.items():
            parser.run(counter.program, stream)
            before = time.process_time()
            window = counter.take()
            if isinstance(window, tuple):
                top = np.argsort(-window[1])[:TOP]
                listed, total = (
                    dict(zip(window[0][top].tolist(), window[1][top], strict=True)),
                    window[1].sum(),
                )
            else:
                listed = {int(IPv4Address(row.key)): row.count for row in window.decode().top(TOP)}
                total = window.total
            seconds = time.process_time() - before
            error = np.mean([abs(listed.get(key, 0) - count) / count for key, count in truth.items()])
            found = len(listed.keys() & truth.keys())
            yield [order, name, str(found), f"{error:.2%}", f"{total / len(stream):.0%}", f"{seconds:.2f}"]


def live(hosts: Array) -> str:
    ways = {"Nothing": loopback.nothing, "`watch`": loopback.watching, "The pipe": loopback.piping}
    found = loopback.costs(list(ways.values()), hosts).T / len(hosts)
    sending, counting, counted = found[0] * 1e9, found[1] * 1e9, found[2]
    added = sending + counting - sending[0]
    rows = [
        [
            name,
            f"{sending[i]:,.0f}",
            f"{counting[i]:,.0f}",
            f"{added[i]:,.0f}",
            f"{counted[i]:.1%}" if i else "",
        ]
        for i, name in enumerate(ways)
    ]
    rows.append(["The pipe / `watch`", "", "", f"{added[2] / added[1]:.1f}", ""])
    return report.table(["ns a packet", "Sender and kernel", "Counting processes", "Added", "Counted"], rows)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--quick", action="store_true", help="a short run that only checks the setup")
    quick = arguments.parse_args().quick
    capacity, packets, rounds = (10_000, 100_000, 1) if quick else (DEFAULT_CAPACITY, 3_000_000, 5)
    zipf = addresses_of(Zipf(KEYS).draw(packets))
    streams = {
        "Every key new": new_keys(packets),
        "The same, within capacity": new_keys(capacity),
        f"Zipf over {KEYS:,} keys": zipf,
    }
    usual, cores = zipf[: packets // 3], os.sched_getaffinity(0)
    with ExitStack() as closing:
        parser = Parser(closing)
        counters: Counters = {OURS: Sketch(closing, parser, capacity)}
        with least_privilege():
            counters[CONFINED] = Sketch(closing, parser, capacity)
        counters |= {f"LRU, {kind}": Lru(closing, parser, capacity, kind) for kind in LRU_KINDS}
        os.sched_setaffinity(0, {max(cores)})
        closing.callback(os.sched_setaffinity, 0, cores)
        speeds = speed(parser, counters, streams, rounds)
        parser.run(counters[OURS].program, new_keys(2 * capacity))
        counters[OURS].take().decode()  # loads the decoder
        errors = list(
            flood(parser, {name: counters[name] for name in (OURS, PEER)}, usual, new_keys(packets))
        )
        memory = [
            [name, f"{each.nbytes / 2**20:.1f}", f"{each.nbytes / 2**20 / cores_present():.1f}"]
            for name, each in counters.items()
        ]
    blocks = [
        f"Linux {platform.release().split('-')[0]}, as root; {report.versions('numba', 'llvmlite')}. "
        "All traffic is synthetic, and counted by `dstip` in packets and bytes, with a capacity of "
        f"{capacity:,} keys.",
        "## Time for each packet",
        f"The kernel's test-run call runs each program on one core, for a window of {packets:,} packets that "
        "starts empty. All have the same parser, and the times include it, the call's own loop and the "
        "noting of names. The maps have 4-byte keys, where sketchcs takes IPv6 too. A map with a list per "
        f"core has the whole capacity on each core. Each time is the median of {rounds}. "
        "Least privilege is `CAP_BPF` and `CAP_NET_RAW` alone, for which the kernel adds barriers against "
        "speculation; the maps run as root.",
        speeds,
        "## Processor time added to each live packet",
        f"{packets:,} datagrams of the Zipf stream cross the loopback of a private network namespace. "
        f"The pipe is `{' '.join(loopback.TCPDUMP)} | sketchcs top -`. Start-up is left out, and the final "
        "decoding is included. On loopback the pipe also pays for a second look at each packet as it is "
        "sent.",
        live(zipf),
        "## Memory",
        "The size of the maps in the kernel. sketchcs holds two windows, so that no packet is lost between "
        "them; each map holds one.",
        report.table(["MiB", "In all", "Per core"], memory),
        "## A flood",
        f"{len(usual):,} packets of the Zipf stream, and a flood of {packets:,} with a new key each. "
        f"The error is the mean relative error of the true top {TOP}, where a key that is not listed counts "
        "as 100%. The last column is the processor time to read the window and list those keys.",
        report.table(
            ["The flood comes", "Counter", f"Of the top {TOP}", "Error", "Packets kept", "Seconds"], errors, 2
        ),
    ]
    report.write_page("watch.md", "Counting in the kernel", "python -m benchmarks.watch", blocks, quick)


if __name__ == "__main__":
    main()
