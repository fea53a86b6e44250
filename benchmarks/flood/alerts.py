"""How soon `collect` raises an alert, when the flood is one of new keys. All datagrams go to loopback."""

import json
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import report

_RECORD = np.dtype(
    {
        "names": ["src", "dst", "packets", "bytes", "sport", "dport", "flags", "proto"],
        "formats": [">u4", ">u4", ">u4", ">u4", ">u2", ">u2", "u1", "u1"],
        "offsets": [0, 4, 16, 20, 32, 34, 37, 38],
        "itemsize": 48,
    }
)
_PER_DATAGRAM, _STEPS_A_SECOND = 30, 100
_VICTIM, _LEVEL, _PATIENCE = 0x0A000001, 20_000, 20
_CASES = {
    "`--key dstip`": ["--alert", f"{_LEVEL}pps"],
    "`--key flow,tcpflags --alert-key dstip`, with patterns": [
        *("--key", "flow,tcpflags", "--alert-key", "dstip", "--alert", f"{_LEVEL}pps")
    ],
    "`--key dstip --distinct srcip`": ["--distinct", "srcip", "--alert", str(_LEVEL)],
}


def _datagrams(rng: np.random.Generator, flows: int, to_victim: int) -> list[bytes]:
    """Flows of one packet, each from a new source. Those that are not to the victim go to a new host too."""
    records = np.zeros(-(-flows // _PER_DATAGRAM) * _PER_DATAGRAM, _RECORD)
    records["src"], records["dst"] = rng.integers(2**24, 2**32, (2, len(records)))
    records["sport"], records["dport"] = rng.integers(1024, 65536, (2, len(records)))
    records["packets"], records["bytes"], records["proto"], records["flags"] = 1, 46, 6, 0x10
    records["dst"][:to_victim], records["dport"][:to_victim], records["flags"][:to_victim] = _VICTIM, 443, 2
    header = struct.pack(">HH20x", 5, _PER_DATAGRAM)
    return [header + some.tobytes() for some in records.reshape(-1, _PER_DATAGRAM)]


def _delay(flags: list[str], rate: int, start: float) -> float:
    """From when the victim starts to get one and a half times the level, until a program has the event."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, socket.socket(type=socket.SOCK_DGRAM) as sender:
        events = Path(folder, "events")
        command = [
            sys.executable,
            "-m",
            "sketchcs",
            "collect",
            "--listen",
            "0",
            "--every",
            "1h",
            "--no-write",
        ]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen([*command, *flags, "--notify", f"tee -a {events}"], **pipes) as collector:
            while not (port := re.search(rb"Listening on .*:(\d+)", collector.stderr.readline())):
                if collector.poll() is not None:
                    raise SystemExit("collect did not start")
            began, step = time.monotonic(), 0
            while not events.exists() and step < _PATIENCE * _STEPS_A_SECOND:
                to_victim = 3 * _LEVEL // 2 // _STEPS_A_SECOND * (step >= start * _STEPS_A_SECOND)
                for datagram in _datagrams(rng, rate // _STEPS_A_SECOND, to_victim):
                    sender.sendto(datagram, ("127.0.0.1", int(port[1])))
                step += 1
                time.sleep(max(began + step / _STEPS_A_SECOND - time.monotonic(), 0))
            delay = time.monotonic() - began - start
            collector.terminate()
            collector.communicate()
        if not events.exists() or json.loads(events.read_text().splitlines()[0])["key"] != "10.0.0.1":
            raise SystemExit(f"no alert for the victim with {flags}")
    return delay


def alerts(quick: bool) -> Iterator[str]:
    rates, starts = ((60_000,), (1.0,)) if quick else ((60_000, 600_000), (3.0, 3.35, 3.7))
    yield (
        f"`collect --every 1h` gets NetFlow v5 in which all flows are new. After a few seconds one host "
        f"gets 1.5 times the level of {_LEVEL:,}. The times run from then until the notifier starts, for "
        f"{len(starts)} starts. The sender shares the two cores."
    )
    rows = []
    for name, flags in _CASES.items():
        for rate in rates:
            delays = [_delay(flags, rate, start) for start in starts]
            rows.append([name, f"{rate:,}", f"{min(delays):.1f}", f"{max(delays):.1f}"])
    yield report.table(["Count", "New flows a second", "Soonest, seconds", "Latest"], rows)
