"""Processor time for live packets, on the loopbacks of private network namespaces."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.watch.isolation import own_network
from sketchcs.base.arrays import Array

TCPDUMP = ["tcpdump", "-i", "lo", "-s", "128", "-B", "262144", "-w", "-", "inbound"]
WARM_UP = 20_000
_SKETCHCS = [sys.executable, "-m", "sketchcs"]
_PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
_BATCH, _TURN, _PAYLOAD_BYTES = 1024, 16_384, 22
_MOST_WAIT_SECONDS = 120

# The processes that count, and a function that ends the count and gives the packets counted.
Counting = tuple[list[subprocess.Popen], Callable[[], int]]


class Sender:
    """Its sockets stay in the network namespace in which they were made."""

    def __init__(self, closing: ExitStack) -> None:
        sink, self._socket = (closing.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        sink.bind(("0.0.0.0", 0))  # never read; without it each datagram would draw an ICMP error
        self._port = sink.getsockname()[1]

    def send(self, hosts: Array) -> float:
        """Send a datagram to each of these hosts of 127.0.0.0/8. Returns the processor time, in seconds.

        Loopback delivers within the call, so this includes all that the kernel does with the packets.
        """
        places = np.zeros(len(hosts), [("family", "u2"), ("port", ">u2"), ("host", ">u4"), ("rest", "u8")])
        places["family"], places["port"] = socket.AF_INET, self._port
        places["host"] = 127 << 24 | np.clip(hosts & 0xFFFFFF, 1, 0xFFFFFE)
        payload = np.zeros(_PAYLOAD_BYTES, np.uint8)
        vector = np.array([payload.ctypes.data, len(payload)], np.uint64)
        messages = np.zeros((len(hosts), 8), np.uint64)  # struct mmsghdr
        messages[:, 0] = places.ctypes.data + places.itemsize * np.arange(len(hosts))
        messages[:, 1:4] = places.itemsize, vector.ctypes.data, 1
        send_many, before = ctypes.CDLL(None).sendmmsg, time.thread_time()
        for start in range(0, len(hosts), _BATCH):
            batch = messages[start : start + _BATCH]
            if send_many(self._socket.fileno(), ctypes.c_void_p(batch.ctypes.data), len(batch), 0) != len(
                batch
            ):
                raise OSError("sendmmsg sent too few datagrams")
        return time.thread_time() - before


@contextmanager
def nothing() -> Iterator[Counting]:
    yield [], lambda: 0


@contextmanager
def watching() -> Iterator[Counting]:
    command = [*_SKETCHCS, "watch", "lo", "--every", "1d", "--no-write", "-o", "json"]
    with _running(command, b"Watching") as watch:
        yield [watch], lambda: _end(watch, watch)


@contextmanager
def piping() -> Iterator[Counting]:
    with (
        _running(TCPDUMP, b"listening") as tcpdump,
        _running([*_SKETCHCS, "top", "-", "-o", "json"], stdin=tcpdump.stdout) as top,
    ):
        yield [tcpdump, top], lambda: _end(tcpdump, top)


def costs(ways: Sequence[Callable[[], AbstractContextManager[Counting]]], hosts: Array) -> Array:
    """For each way: seconds in the sender, seconds in its processes up to their answer, and packets counted.

    Each has a namespace of its own. They take short turns, since the machine's speed drifts by more than
    what is measured.
    """
    found = np.zeros((len(ways), 3))
    with ExitStack() as closing:
        senders, counters = [], []
        for way in ways:
            closing.enter_context(own_network())
            senders.append(Sender(closing))
            counters.append(closing.enter_context(way()))
            senders[-1].send(hosts[:WARM_UP])
        started = [_when_idle(processes) for processes, _ in counters]
        chance = np.random.default_rng(0)
        for start in range(0, len(hosts), _TURN):
            for way in chance.permutation(len(ways)):
                found[way, 0] += senders[way].send(hosts[start : start + _TURN])
        for way, (processes, end) in enumerate(counters):
            _when_idle(processes)
            before = started[way] + _time_of_ended_children()
            found[way, 2] = end() - WARM_UP
            found[way, 1] = _time_of_ended_children() - before
    return found


@contextmanager
def _running(command: list[str], ready: bytes = b"", **options: object) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, **_PIPES, **options) as process:
        try:
            if ready and not any(ready in line for line in process.stderr):
                raise OSError(f"{' '.join(command)} did not start")
            yield process
        finally:
            process.kill()


def _end(source: subprocess.Popen, printer: subprocess.Popen) -> int:
    source.send_signal(signal.SIGTERM)
    counted = sum(json.loads(line)["count"] for line in printer.stdout)
    source.wait(), printer.wait()
    return counted


def _time_of_ended_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _when_idle(processes: list[subprocess.Popen]) -> float:
    """Their processor time, once it stops growing. tcpdump may hold its last packets for a second."""
    used, deadline = -1.0, time.monotonic() + _MOST_WAIT_SECONDS
    while processes and time.monotonic() < deadline:
        fields = [Path(f"/proc/{each.pid}/stat").read_text().rpartition(")")[2].split() for each in processes]
        earlier, used = used, sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")
        if used - earlier < 0.02:
            break
        time.sleep(1.1)
    return max(used, 0)
