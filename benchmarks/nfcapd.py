"""`sketchcs top` on nfcapd files, beside `nfdump -s dstip`. It needs nfdump, which also compresses them."""

from __future__ import annotations

import argparse
import json
import shutil
import struct
import subprocess
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import report
from benchmarks.speed.timing import SKETCHCS, run
from benchmarks.speed.workload import require
from sketchcs.adapters.synthetic import Zipf, addresses_of

KEYS, BLOCK_FLOWS, FILES = 200_000, 9000, 12
COMPRESSIONS = {"none": [], "LZO": ["-z"], "LZ4": ["-y"], "bzip2": ["-j"], "zstd": ["-z=zstd"]}
SLOW = "bzip2"  # it gets one file

# A record as nfcapd stores NetFlow v5: counters, addresses, interfaces, AS numbers and the exporter.
RECORD = struct.pack(
    "<3H2xHBB2H48x2H8x2H16x2H8x2HI", 11, 116, 5, 1, 0, 5, 1, 52, 2, 12, 4, 20, 7, 12, 12, 8, 1
)
FIELDS = {"first": 16, "last": 24, "received": 32, "packets": 40, "bytes": 48}
SHORT_FIELDS = {"ports": 56, "proto": 60, "src": 68, "dst": 72, "input": 80, "srcas": 100}
FLOW = np.dtype(
    {
        "names": [*FIELDS, *SHORT_FIELDS],
        "formats": ["<u8"] * len(FIELDS) + ["<u4"] * len(SHORT_FIELDS),
        "offsets": [*FIELDS.values(), *SHORT_FIELDS.values()],
        "itemsize": len(RECORD),
    }
)


def write_flows(path: Path, blocks: int, seed: int) -> int:
    """Write an uncompressed file of synthetic flows. Returns their packets."""
    rng, zipf, total = np.random.default_rng(seed), Zipf(KEYS, 1.1, seed), 0
    content = bytearray(RECORD * BLOCK_FLOWS)
    flows = np.frombuffer(content, FLOW)
    with path.open("wb") as file:
        file.write(struct.pack("<2HI28xI", 0xA50C, 2, 0x1070100, blocks))
        for number in range(blocks):
            flows["received"] = now = 1_767_225_600_000 + 300_000 * seed + 100 * number
            flows["first"], flows["last"] = (
                now - rng.integers(*ago, BLOCK_FLOWS) for ago in ((999, 60_000), (0, 999))
            )
            flows["packets"] = rng.geometric(0.1, BLOCK_FLOWS)
            flows["bytes"] = flows["packets"] * rng.integers(40, 1500, BLOCK_FLOWS)
            flows["ports"], flows["proto"] = 443 << 16 | rng.integers(1024, 65536, BLOCK_FLOWS), 0x1B06
            flows["src"], flows["dst"] = (addresses_of(zipf.draw(BLOCK_FLOWS)) for _ in range(2))
            flows["input"], flows["srcas"] = flows["src"] % 8, flows["src"] >> 20
            file.write(struct.pack("<2I2H", BLOCK_FLOWS, len(content), 3, 0) + content)
            total += int(flows["packets"].sum())
    return total


def measure(name: str, plain: dict[Path, int], folder: Path, repeats: int) -> list[str]:
    """One row of the table. `plain` has each file's packets."""
    folder.mkdir()
    for path in plain:
        command = ["nfdump", "-r", str(path), *COMPRESSIONS[name], "-w", str(folder / path.name)]
        if subprocess.run(command, capture_output=True).returncode or not (folder / path.name).exists():
            return [name, "this nfdump lacks it", *[""] * 6]
    ours, theirs = [], []
    for _ in range(repeats + 1):  # the first run compiles, and warms the caches
        ours.append(run([*SKETCHCS, "top", folder, "-o", "json"]))
        theirs.append(run(["nfdump", "-R", folder, "-s", "dstip/packets", "-N"]))
    answer = json.loads(ours[0].output)
    require(answer["exact"] and answer["count"] == sum(plain.values()), f"the answer for {name}")
    require(all(row["key"] in theirs[0].output for row in answer["top"][:5]), f"nfdump's keys for {name}")
    seconds = [median(each.seconds for each in runs[1:]) for runs in (ours, theirs)]
    size = sum(path.stat().st_size for path in folder.iterdir())
    shutil.rmtree(folder)
    figures = *(f"{each:.2f}" for each in seconds), f"{seconds[1] / seconds[0]:.2f}"
    memory = (f"{runs[-1].megabytes:,.0f}" for runs in (ours, theirs))
    return [name, f"{answer['records']:,}", f"{size / 1e6:,.0f}", *figures, *memory]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nfcapd", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes; leaves docs/ alone")
    quick = parser.parse_args().quick
    if not shutil.which("nfdump"):
        raise SystemExit("nfdump is not installed")
    blocks, repeats = (1, 1) if quick else (100, 5)
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"nfcapd.2026010100{5 * number:02}") for number in range(FILES)]
        plain = [(path, write_flows(path, blocks, seed)) for seed, path in enumerate(paths)]
        rows = [
            measure(name, dict(plain[:1] if name == SLOW else plain), Path(scratch, name), repeats)
            for name in COMPRESSIONS
        ]
    header = [
        "Compression",
        "Flows",
        "MB",
        "sketchcs, s",
        "nfdump, s",
        "Times as fast",
        "sketchcs, MB",
        "nfdump, MB",
    ]
    version = subprocess.run(["nfdump", "-V"], capture_output=True, text=True).stdout.split()[2]
    page = [
        f"A folder of {FILES} files of synthetic flows to {KEYS:,} IPv4 destinations (Zipf 1.1), or one file "
        f"for {SLOW}. `sketchcs top FOLDER` and `nfdump -R FOLDER -s dstip/packets` take turns, on all "
        f"cores. Times are medians of {repeats} whole runs, start-up included, with the files cached. Memory "
        "is the peak.",
        report.table(header, rows),
        f"Versions: nfdump {version}, {report.versions('sketchcs', 'numba', 'numpy')}.",
    ]
    report.write_page("nfcapd.md", "Reading nfcapd files", "python -m benchmarks.nfcapd", page, quick)


if __name__ == "__main__":
    main()
