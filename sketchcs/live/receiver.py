"""A process that does nothing but move datagrams from UDP sockets into a stream.

A socket's buffer lasts milliseconds at full rate, and a thread would wait longer than that for the GIL.
It runs as a script, on the standard library alone, and ends when the other side shuts down or dies.
"""

import select
import signal
import socket
import struct
import sys
import time
from collections import deque
from contextlib import suppress

# Each entry is (time, length of the sender's name, length of the datagram), then the name and the datagram.
# An entry with no name is a heartbeat, whose last field counts the datagrams dropped since the one before.
ENTRY = struct.Struct("=dBI")
QUEUE_BYTES = 64 << 20
LONGEST_DATAGRAM = 65535

_CHUNK_BYTES = 1 << 19
_HEARTBEAT_SECONDS = 0.05
_PAUSE_SECONDS = 0.0005  # lets a few datagrams gather, so that each does not cost a wake-up
_READS_PER_TURN = 256
_LAST_DRAIN_SECONDS = 0.5


class Relay:
    def __init__(
        self, stream: socket.socket, listeners: list[socket.socket], limit: int = QUEUE_BYTES
    ) -> None:
        self._stream, self._listeners, self._limit = stream, listeners, limit
        self._chunk = bytearray()
        self._queue: deque[memoryview] = deque()
        self._queued = self._dropped = 0
        for each in (stream, *listeners):
            each.setblocking(False)

    def run(self) -> None:
        due = 0.0
        while True:
            waiting = [self._stream] if self._queue else []
            ready, writable, _ = select.select(
                [self._stream, *self._listeners], waiting, [], _HEARTBEAT_SECONDS
            )
            if self._stream in ready:
                break
            emptied = [self._receive(listener) for listener in ready]
            now = time.monotonic()
            if len(self._chunk) >= _CHUNK_BYTES or (now >= due and not self._queue):
                self._seal()
                due = now + _HEARTBEAT_SECONDS
            if writable:
                self._send()
            elif emptied and all(emptied):
                time.sleep(_PAUSE_SECONDS)
        self._finish()

    def _receive(self, listener: socket.socket) -> bool:
        """Returns whether the socket was emptied."""
        for _ in range(_READS_PER_TURN):
            try:
                datagram, address = listener.recvfrom(LONGEST_DATAGRAM)
            except BlockingIOError:
                return True
            if self._queued >= self._limit:
                self._dropped += 1
                continue
            sender = f"{address[0]} {address[1]} {listener.fileno()}".encode()  # the UDP session
            self._chunk += ENTRY.pack(time.time(), len(sender), len(datagram)) + sender + datagram
        return False

    def _seal(self) -> None:
        dropped = min(self._dropped, 2**32 - 1)
        self._chunk += ENTRY.pack(time.time(), 0, dropped)
        self._queue.append(memoryview(self._chunk))
        self._queued += len(self._chunk)
        self._chunk, self._dropped = bytearray(), self._dropped - dropped

    def _send(self) -> None:
        with suppress(BlockingIOError):
            sent = self._stream.send(self._queue[0])
            self._queued -= sent
            self._queue[0] = self._queue[0][sent:]
            if not self._queue[0]:
                self._queue.popleft()

    def _finish(self) -> None:
        deadline = time.monotonic() + _LAST_DRAIN_SECONDS
        for listener in self._listeners:
            while not self._receive(listener) and time.monotonic() < deadline:
                pass
            listener.close()
        self._seal()
        self._stream.setblocking(True)
        while self._queue:
            self._send()


if __name__ == "__main__":
    # A service manager signals every process; this one must outlive the collector's last read.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    to_collector, *udp_sockets = (socket.socket(fileno=int(number)) for number in sys.argv[1:])
    with suppress(ConnectionError):
        Relay(to_collector, udp_sockets).run()
