"""The collector's sockets, and its end of the stream from the receiver."""

from __future__ import annotations

import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.options import either
from sketchcs.live import receiver
from sketchcs.live.receiver import ENTRY

LOOPBACK = "127.0.0.1"
USUAL_ADDRESS = f"{LOOPBACK}:2055"
_SOCKET_BUFFER_SIZES = (32 << 20, 4 << 20)  # Linux trims a request to its limit; other systems refuse it
_READ_BYTES = 1 << 20


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        """PORT, HOST:PORT or [IPV6]:PORT. No host means loopback."""
        match = re.fullmatch(r"(?:(?:\[([^\]]+)\]|([^:\[\]]*)):)?([0-9]{1,5})", text.strip())
        if not match or int(match[3]) > 65535:
            raise UsageError(f"expected PORT, HOST:PORT or [IPV6]:PORT, found {text!r}")
        return cls(match[1] or match[2] or LOOPBACK, int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Arrivals(NamedTuple):
    """A stretch of the stream. A heartbeat is an empty datagram from nobody, and only tells the time."""

    data: bytearray
    entries: list[tuple[bytes, int, int, float]]  # sender, start, end, time
    dropped: int


def _bind(address: Address, closing: ExitStack) -> socket.socket:
    try:
        family, kind, _, _, where = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)[0]
        listener = closing.enter_context(socket.socket(family, kind))
        if family == socket.AF_INET6:  # so that 0.0.0.0 and [::] can share a port
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        _widen(listener, socket.SO_RCVBUF)
        listener.bind(where)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        fix = either("Choose another", "Choose another with --listen")
        raise SketchError(f"cannot listen on {address}: {cause}. {fix}") from error
    return listener


def _widen(endpoint: socket.socket, buffer: int) -> None:
    for size in _SOCKET_BUFFER_SIZES:
        with suppress(OSError):
            endpoint.setsockopt(socket.SOL_SOCKET, buffer, size)
            return


class Reception:
    """Binds the addresses and starts the receiver. Iterate it until `stop` has taken effect."""

    def __init__(self, addresses: Sequence[Address]) -> None:
        if os.name != "posix":
            raise SketchError("collect runs on Linux, macOS and the BSDs; here, use `top --format flows`")
        with ExitStack() as closing:  # the receiver keeps its own copies
            listeners = [_bind(address, closing) for address in addresses]
            self.addresses = [Address(*listener.getsockname()[:2]) for listener in listeners]
            self._stream, far_end = socket.socketpair()
            _widen(closing.enter_context(far_end), socket.SO_SNDBUF)
            numbers = [endpoint.fileno() for endpoint in (far_end, *listeners)]
            self._receiver = subprocess.Popen(
                [sys.executable, "-I", "-S", receiver.__file__, *map(str, numbers)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=numbers,
                start_new_session=True,
            )
        self.stopping = False

    def stop(self) -> None:
        """Ask the receiver to hand over what it holds, and end. Safe in a signal handler."""
        self.stopping = True
        with suppress(OSError):
            self._stream.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        self._stream.close()
        self._receiver.wait()

    def __iter__(self) -> Iterator[Arrivals]:
        data = bytearray(_READ_BYTES)
        view, end = memoryview(data), 0
        while self._stream.fileno() >= 0 and (got := self._stream.recv_into(view[end:])):
            at, end = 0, end + got
            entries, dropped = [], 0
            while at + ENTRY.size <= end:
                time, name_length, length = ENTRY.unpack_from(data, at)
                start = at + ENTRY.size + name_length
                if not name_length:
                    dropped, length = dropped + length, 0
                if start + length > end:
                    break
                entries.append((bytes(view[at + ENTRY.size : start]), start, start + length, time))
                at = start + length
            yield Arrivals(data, entries, dropped)
            view[: end - at] = view[at:end]
            end -= at
