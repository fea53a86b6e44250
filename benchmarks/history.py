"""A week of one-minute windows, before and after a rollup, beside nfdump's files of the same flows."""

import argparse
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import msgpack
import numpy as np

from benchmarks import report
from sketchcs import KeyedSketch
from sketchcs.adapters.synthetic import addresses_of
from sketchcs.base.arrays import Array
from sketchcs.counting.window_files import names_for
from sketchcs.history.folder import WritableFolder
from sketchcs.history.rollup import changes
from sketchcs.history.schedule import Schedule
from sketchcs.storage.envelope import seal

LOOPBACK = "127.0.0.1"
START = 1_767_225_600  # a midnight
KEYS, HOSTS = 10_000, 200_000
SCHEDULES = ("1m:2d,1h:90d,1d:2y", "1m:1h,1h:1d,1d:2y")  # each is applied to the result of the one before
COMPRESSIONS = {"none": [], "LZO": ["-z"], "LZ4": ["-y"], "bzip2": ["-j"]}
UNTIMED = "bzip2"  # the smallest, and by far the slowest to read
FIELDS = [
    "src",
    "dst",
    "hop",
    "in",
    "out",
    "packets",
    "bytes",
    "first",
    "last",
    "srcport",
    "dstport",
    "pad",
    "flags",
    "proto",
    "rest",
]
TYPES = [">u4", ">u4", ">u4", ">u2", ">u2", ">u4", ">u4", ">u4", ">u4", ">u2", ">u2", "u1", "u1", "u1", "V9"]
FLOW = np.dtype(list(zip(FIELDS, TYPES, strict=True)))  # a record of NetFlow v5
FLOWS_IN_DATAGRAM = 30

TopTen = list[tuple[str, int]]


def minute_of_flows(minute: int) -> Array:
    """One flow to each of 10,000 hosts. Popular hosts are more often among them, and get longer flows."""
    rng, flows = np.random.default_rng(minute), np.zeros(KEYS, FLOW)
    ranks = np.argpartition(rng.exponential(size=HOSTS) * np.arange(1, HOSTS + 1), KEYS)[:KEYS]
    flows["dst"], flows["src"] = addresses_of(ranks), 0xC0000200 + rng.integers(0, 256, KEYS)
    flows["packets"] = np.minimum((1 + rng.pareto(1.5, KEYS)) * (1 + 2000 / (ranks + 1)), 10**6)
    flows["bytes"] = flows["packets"] * rng.integers(40, 1500, KEYS)
    flows["first"] = flows["last"] = 60_000 * (minute % 60)
    flows["srcport"], flows["dstport"], flows["proto"] = rng.integers(32768, 61000, KEYS), 443, 6
    return flows


def save_windows(minutes: list[Array], hours: int, folder: Path) -> None:
    """What `collect` would save. A repeated minute differs only in its span."""
    folder.mkdir()
    for first, flows in enumerate(minutes):
        sketch = KeyedSketch(with_bytes=True, label="dstip")
        sketch.update(*(flows[name].astype(np.uint32) for name in ("dst", "packets", "bytes")))
        sketch.meta = {"records": KEYS, "keyed": KEYS, "unit:packets": 1}
        fields = msgpack.unpackb(msgpack.unpackb(sketch.to_bytes())[2])
        for start in range(START + 60 * first, START + 3600 * hours, 60 * len(minutes)):
            span = float(start), start + 60.0
            (folder / next(names_for(start))).write_bytes(seal(fields | {"span": span}))


def collected(flows: Array, folder: Path) -> list[Path]:
    """The files that nfcapd writes of these flows."""
    folder.mkdir()
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    command = ["nfcapd", "-b", LOOPBACK, "-p", str(port), "-w", str(folder), "-t", "86400", "-B", "4000000"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as collector:
        try:
            _wait_until_read(port)
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                for number, first in enumerate(range(0, len(flows), FLOWS_IN_DATAGRAM)):
                    some = flows[first : first + FLOWS_IN_DATAGRAM]
                    head = np.array([5 << 16 | len(some), 3_600_000, START, 0, first, 0], ">u4")
                    sender.sendto(head.tobytes() + some.tobytes(), (LOOPBACK, port))
                    if number % 40 == 0:
                        _wait_until_read(port)
            _wait_until_read(port)
            time.sleep(0.2)
        finally:
            collector.send_signal(signal.SIGTERM)
    return sorted(folder.iterdir())


def _wait_until_read(port: int) -> None:
    """Until the port is open and its queue is empty, so that no datagram is lost."""
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        rows = (line.split() for line in Path("/proc/net/udp").read_text().splitlines())
        if any(row[1].endswith(f":{port:04X}") and row[4].endswith(":00000000") for row in rows):
            return
        time.sleep(0.0005)
    raise SystemExit("nfcapd does not read its socket")


def save_flow_files(minutes: list[Array], hours: int, root: Path) -> None:
    """A folder for each compression, with a file an hour. A repeated hour is a hard link."""
    for first in range(distinct := len(minutes) // 60):
        flows = np.concatenate(minutes[60 * first : 60 * first + 60], dtype=FLOW)
        collected(flows, received := root / f"received-{first}")
        for name, flags in COMPRESSIONS.items():
            (root / name).mkdir(exist_ok=True)
            original, *repeats = (root / name / f"nfcapd.{hour:04}" for hour in range(first, hours, distinct))
            subprocess.run(["nfdump", "-R", received, *flags, "-w", original], check=True)
            for repeat in repeats:
                os.link(original, repeat)


def timed(command: list[str | Path], runs: int) -> tuple[float, str]:
    """The best time of a whole process, and what it printed."""
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True).stdout
        times.append(time.perf_counter() - started)
    return min(times), printed


def our_top_ten(folder: Path, runs: int) -> tuple[float, TopTen]:
    seconds, printed = timed(
        [sys.executable, "-m", "sketchcs", "top", folder, "-n", "10", "-o", "json"], runs
    )
    return seconds, [(row["key"], row["count"]) for row in json.loads(printed)["top"]]


def their_top_ten(folder: Path, runs: int) -> tuple[float, TopTen]:
    seconds, printed = timed(["nfdump", "-R", folder, "-s", "dstip/packets", "-n", "10", "-o", "csv"], runs)
    header, *rows = (line.split(",") for line in printed.strip().splitlines()[:11])
    return seconds, [(row[header.index("val")], int(row[header.index("pkt")])) for row in rows]


def disk(folder: Path) -> list[str]:
    paths = list(folder.iterdir())
    return [f"{len(paths):,}", f"{sum(path.stat().st_blocks for path in paths) * 512 / 1e6:,.1f} MB"]


def measure(root: Path, hours: int, distinct_hours: int) -> Iterator[str]:
    minutes = [minute_of_flows(minute) for minute in range(60 * distinct_hours)]
    save_windows(minutes, hours, windows := root / "windows")
    save_flow_files(minutes, hours, root)
    theirs = {name: their_top_ten(root / name, 2) for name in COMPRESSIONS if name != UNTIMED}
    fastest, expected = min(theirs.values())
    rows = [
        [
            f"nfdump, compression {name}",
            *disk(root / name),
            f"{theirs[name][0]:.2f} s" if name in theirs else "",
        ]
        for name in COMPRESSIONS
    ]
    rows = [[*row, "", ""] for row in rows]
    for keep in (None, *SCHEDULES):
        started = time.perf_counter()
        if keep:
            list(changes(WritableFolder(str(windows)), Schedule.parse(keep), START + 3600 * hours))
        rolling = f"{time.perf_counter() - started:.1f} s" if keep else ""
        seconds, found = our_top_ten(windows, 3 if keep else 2)
        if found != expected:
            raise SystemExit(f"the top tens differ: {found} and {expected}")
        name = f"sketchcs, `--keep {keep}`" if keep else "sketchcs, every minute"
        rows.append([name, *disk(windows), f"{seconds:.2f} s", f"{seconds / fastest:.1%}", rolling])
    hosts = len(np.unique(np.concatenate([flows["dst"] for flows in minutes])))
    yield (
        f"{hours} hours of one-minute windows by `dstip`. A minute has a flow to each of {KEYS:,} hosts: "
        f"{hours * 60 * KEYS:,} flows in all, to {hosts:,} hosts. The first {distinct_hours * 60} minutes "
        "are synthetic, and the rest repeat them. All timed rows give the same top ten and packets."
    )
    yield report.table(["Kept as", "Files", "Disk", "Top ten", "Of nfdump's best", "Rollup"], rows)
    version = subprocess.run(["nfdump", "-V"], capture_output=True, text=True).stdout.strip()
    yield (
        "Times are of whole processes, the best of two or three, with the files cached. Each rollup "
        f"starts from the row above, at the end of the last window. nfdump (`{version}`) has a file an hour, "
        f"from nfcapd and NetFlow v5. Its {UNTIMED} files are not timed. It keeps every field of every "
        "flow, so it can answer questions that a sketch by `dstip` cannot."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes; leaves docs/ alone")
    quick = parser.parse_args().quick
    if not shutil.which("nfcapd"):
        parser.exit(1, "this benchmark needs nfdump and nfcapd: apt install nfdump\n")
    with tempfile.TemporaryDirectory() as root:
        blocks = list(measure(Path(root), *((6, 1) if quick else (168, 4))))
    report.write_page("history.md", "A week of history", "python -m benchmarks.history", blocks, quick)


if __name__ == "__main__":
    main()
