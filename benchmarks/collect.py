"""How many flows a second `sketchcs collect` holds without loss, and whether its memory stays flat.

python -m benchmarks.collect [--quick]        (Linux: memory is read from /proc)
"""

from __future__ import annotations

import argparse
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

from benchmarks import report
from sketchcs import load
from sketchcs.adapters.synthetic import Zipf, addresses_of
from sketchcs.base.arrays import Array

LOOPBACK = "127.0.0.1"
KEYS = 200_000
STEADY_RATE = 500_000
RATES = (STEADY_RATE, 1_000_000, 2_000_000)
WINDOW_SECONDS = 2
LONGEST_BACKLOG = 0.3  # seconds; a longer one means that the queue was filling, and loss would follow
SLOWEST_SENDER = 0.97

FIELDS = ((8, 4), (12, 4), (15, 4), (10, 2), (14, 2), (2, 4), (1, 4), (22, 4), (21, 4), (7, 2), (11, 2))
FIELDS += ((210, 1), (6, 1), (4, 1), (5, 1), (16, 2), (17, 2), (9, 1), (13, 1), (210, 2))  # v5's record
FLOW = struct.pack(">I12xII8xHH2xB9x", 0xC0000201, 1, 1000, 50000, 443, 6)
FRAME = bytes(12) + struct.pack(">HBxH5xB2xI4xHH", 0x0800, 0x45, 986, 6, 0xC0000201, 50000, 443) + bytes(90)
SAMPLE = struct.pack(">II8xI16xI6I", 1, 184, 1, 1, 1, 144, 1, 1000, 4, len(FRAME)) + FRAME


def _template(set_number: int) -> bytes:
    body = struct.pack(f">{2 + 2 * len(FIELDS)}H", 256, len(FIELDS), *(n for field in FIELDS for n in field))
    return struct.pack(">HH", set_number, 4 + len(body)) + body


@dataclass(frozen=True)
class Protocol:
    name: str
    head: bytes
    record: bytes
    records: int  # in a datagram
    destination_at: int  # in a record
    sequence_at: int
    sequence_step: int
    greeting: bytes = b""


DATA_SET = struct.pack(">HH", 256, 4 + 29 * len(FLOW))
V9_TEMPLATE = struct.pack(">HH8xi4x", 9, 1, -1) + _template(0)
IPFIX_TEMPLATE = struct.pack(">HH12x", 10, 16 + len(_template(2))) + _template(2)
IPFIX_HEAD = struct.pack(">HH12x", 10, 20 + 29 * len(FLOW)) + DATA_SET
PROTOCOLS = (
    Protocol("NetFlow v5", struct.pack(">HH20x", 5, 30), FLOW, 30, 4, 16, 30),
    Protocol("NetFlow v9", struct.pack(">HH16x", 9, 29) + DATA_SET, FLOW, 29, 4, 12, 1, V9_TEMPLATE),
    Protocol("IPFIX", IPFIX_HEAD, FLOW, 29, 4, 8, 29, IPFIX_TEMPLATE),
    Protocol("sFlow v5", struct.pack(">II16xI", 5, 1, 7), SAMPLE, 7, 94, 16, 1),
)


class Exporter:
    """Sends synthetic flows of one packet each, at a steady rate."""

    def __init__(self, protocol: Protocol, destinations: Array, channel: socket.socket) -> None:
        count = len(destinations) // protocol.records
        rows = np.tile(
            np.frombuffer(protocol.head + protocol.record * protocol.records, np.uint8), (count, 1)
        )
        octets = destinations[: count * protocol.records].astype(">u4").view(np.uint8).reshape(count, -1, 4)
        for place in range(protocol.records):
            at = len(protocol.head) + place * len(protocol.record) + protocol.destination_at
            rows[:, at : at + 4] = octets[:, place]
        self._datagrams = [row.data for row in rows]
        self._protocol, self._channel, self._sent = protocol, channel, 0
        if protocol.greeting:
            channel.send(protocol.greeting)

    @property
    def flows(self) -> int:
        return self._sent * self._protocol.records

    def send(self, rate: int, seconds: float) -> float:
        """Returns the flows a second that it really sent."""
        protocol, stamp = self._protocol, struct.Struct(">I").pack_into
        first, start = self._sent, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds:
            due = min(first + int(elapsed * rate / protocol.records), self._sent + 1000)
            for number in range(self._sent, due):
                datagram = self._datagrams[number % len(self._datagrams)]
                stamp(datagram, protocol.sequence_at, number * protocol.sequence_step % 2**32)
                self._channel.send(datagram)
            self._sent = due
            time.sleep(0.0005)
        return (self._sent - first) * protocol.records / elapsed


@dataclass(frozen=True)
class Collector:
    pid: int
    metrics_port: int
    channel: socket.socket

    def metric(self, name: str) -> int:
        with closing(HTTPConnection(LOOPBACK, self.metrics_port)) as connection:
            connection.request("GET", "/metrics")
            lines = connection.getresponse().read().decode().splitlines()
        return int(
            next(float(line.split()[1]) for line in lines if line.startswith(f"sketchcs_{name}_total "))
        )

    def settle(self, expected: int) -> tuple[int, float]:
        """Wait until counting ends. Returns the flows counted, and how long that took."""
        start = progressed = time.perf_counter()
        counted = self.metric("records")
        while counted < expected and time.perf_counter() - progressed < 1:
            time.sleep(0.02)
            if (now := self.metric("records")) > counted:
                counted, progressed = now, time.perf_counter()
        return counted, progressed - start

    def resident_bytes(self) -> int:
        """Of the collector and its receiver."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        statuses = (Path(f"/proc/{pid}/status").read_text() for pid in (self.pid, *children))
        return sum(1024 * int(status.partition("VmRSS:")[2].split()[0]) for status in statuses)


@contextmanager
def collecting() -> Iterator[Collector]:
    """A collector of the default size. At the end, its files must hold every flow that it counted."""
    with tempfile.TemporaryDirectory() as scratch, socket.socket(type=socket.SOCK_DGRAM) as channel:
        log, folder = Path(scratch, "log"), Path(scratch, "windows")
        flags = ["--listen", "0", "--metrics", "0", "--every", f"{WINDOW_SECONDS}s", "-w", str(folder)]
        with log.open("w") as errors:
            command = [sys.executable, "-m", "sketchcs", "collect", *flags]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        try:
            while not (
                ports := re.search(r":(\d+)/metrics.*Listening on \S+:(\d+)\n", log.read_text(), re.S)
            ):
                if process.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.05)
            channel.connect((LOOPBACK, int(ports[2])))
            collector = Collector(process.pid, int(ports[1]), channel)
            yield collector
            counted = collector.metric("records")
        finally:
            process.terminate()
            process.wait()
        saved = sum(load(path).total for path in folder.iterdir())
        if process.returncode or saved != counted:
            sys.exit(f"{counted:,} flows were counted and {saved:,} saved\n{log.read_text()}")


def climb(
    protocol: Protocol, destinations: Array, rates: tuple[int, ...], seconds: float
) -> Iterator[list[str]]:
    """Raise the rate until the collector, or the sender, no longer holds it."""
    with collecting() as collector:
        exporter = Exporter(protocol, destinations, collector.channel)
        for rate in rates:
            sent = exporter.send(rate, seconds)
            counted, backlog = collector.settle(exporter.flows)
            lost = exporter.flows - counted
            verdict = "no" if lost or backlog > LONGEST_BACKLOG else "yes"
            if verdict == "yes" and sent < SLOWEST_SENDER * rate:
                verdict = "yes, at the sender's limit"
            yield [protocol.name, f"{round(sent, -3):,.0f}", f"{lost:,}", f"{backlog:.2f}", verdict]
            if verdict != "yes":
                return


def soak(destinations: Array, rate: int, seconds: float, parts: int = 4) -> Iterator[list[str]]:
    with collecting() as collector:
        exporter = Exporter(PROTOCOLS[2], destinations, collector.channel)
        for part in range(1, parts + 1):
            resident = []
            for _ in range(20):
                exporter.send(rate, seconds / parts / 20)
                resident.append(collector.resident_bytes() / 2**20)
            lost = exporter.flows - collector.settle(exporter.flows)[0]
            windows = [collector.metric(f"windows_{state}") for state in ("saved", "undecoded")]
            counts = (f"{count:,}" for count in (exporter.flows, lost, *windows))
            yield [
                f"{seconds * part / parts:g}",
                *counts,
                f"{np.median(resident):.0f}",
                f"{max(resident):.0f}",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short, slow run that only checks the setup")
    quick = parser.parse_args().quick
    rates, seconds, soak_seconds = ((50_000,), 0.5, 2) if quick else (RATES, 2.5, 20)
    destinations = addresses_of(Zipf(KEYS).draw(50_000 if quick else 1_000_000))
    ladder = [row for protocol in PROTOCOLS for row in climb(protocol, destinations, rates, seconds)]
    memory = list(soak(destinations, rates[0], soak_seconds))
    buffer_limit = int(Path("/proc/sys/net/core/rmem_max").read_text())
    blocks = [
        f"One synthetic exporter sends Zipf traffic for {KEYS:,} destinations over loopback, and shares the "
        f"cores with the collector. The sketch has the default size, and a window is saved and decoded every "
        f"{WINDOW_SECONDS} s. `net.core.rmem_max` is {buffer_limit:,}. {report.versions('numba', 'numpy')}.",
        "## Rate",
        f"Each rate runs for {seconds} s. It is held if no flow is lost and the last one is counted within "
        f"{LONGEST_BACKLOG} s, so that the queue cannot hide a large shortfall. "
        "An sFlow flow is a sampled header.",
        report.table(["Protocol", "Flows a second", "Lost", "Backlog, s", "Held"], ladder),
        "## Memory",
        f"IPFIX at {rates[0]:,} flows a second. Memory is that of both processes, since the row above.",
        report.table(
            ["Seconds", "Flows", "Lost", "Windows", "Not decoded", "Median MiB", "Peak MiB"], memory, 0
        ),
    ]
    report.write_page(
        "collect.md", "Collector rate and memory", "python -m benchmarks.collect", blocks, quick
    )


if __name__ == "__main__":
    main()
