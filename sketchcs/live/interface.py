"""A network interface, and the packet socket through which the kernel shows its packets to a filter.

The socket sees what tcpdump would. A filter decides only what its own socket receives, so it cannot drop or
change a packet, and it ends with the socket, however the process ends.
"""

import errno
import os
import socket
import struct
from contextlib import ExitStack
from typing import Literal

from sketchcs.base.errors import SketchError
from sketchcs.base.options import either

Direction = Literal["both", "in", "out"]
State = Literal["up", "down", "gone"]

# From linux/if_arp.h. The others are PPP, raw IP, the IP and GRE tunnels, and tun or WireGuard.
_ETHERNET, _LOOPBACK = 1, 772
_BARE_IP = (512, 519, 768, 769, 776, 778, 823, 65534)

_ALL_PROTOCOLS = 3
_SOL_PACKET, _PACKET_IGNORE_OUTGOING, _SO_ATTACH_BPF = 263, 23, 50
_GET_FLAGS, _UP_AND_RUNNING = 0x8913, 0x41
_FLAGS_REQUEST = struct.Struct("16sH22x")
_NAMES_LISTED = 20


def tcpdump_pipe(name: str) -> str:
    return f"tcpdump -i {name} -U -s 128 -w - | sketchcs top - --every 60s"


def require_interface(name: str) -> None:
    names = [known for _, known in socket.if_nameindex()]
    try:
        socket.if_nametoindex(name)
    except (OSError, ValueError):
        listed = ", ".join(names[:_NAMES_LISTED]) + (", ..." if len(names) > _NAMES_LISTED else "")
        raise SketchError(f"there is no interface {name!r}: choose one of {listed}") from None


class Interface:
    """Nothing is seen until `attach`. Raises `OSError` if the kernel gives no packet socket."""

    def __init__(self, closing: ExitStack, name: str, direction: Direction) -> None:
        self.name = name
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as probe:
            probe.bind((name, 0))
            hardware = probe.getsockname()[3]
        if hardware not in (_ETHERNET, _LOOPBACK, *_BARE_IP):
            raise SketchError(
                f"{name} is neither an Ethernet nor a bare-IP interface (its type is {hardware}): "
                + either("read a capture of it with count()", f"use `{tcpdump_pipe(name)}`")
            )
        self.has_ethernet = hardware not in _BARE_IP
        # Loopback receives all that it sends, so it has one direction.
        self.outgoing_only = direction == "out" and hardware != _LOOPBACK
        kind = socket.SOCK_RAW if self.has_ethernet else socket.SOCK_DGRAM
        self._socket = closing.enter_context(socket.socket(socket.AF_PACKET, kind, 0))
        if direction == "in" or hardware == _LOOPBACK:
            self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)

    def attach(self, program: int) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, program)
        self._socket.bind((self.name, _ALL_PROTOCOLS))

    def state(self) -> State:
        """An interface that was down at any time since the last call is "down"."""
        from fcntl import ioctl

        went_down = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ENETDOWN
        name = self._socket.getsockname()[0]  # it may have been renamed
        if not name:
            return "gone"
        try:
            answer = ioctl(self._socket, _GET_FLAGS, _FLAGS_REQUEST.pack(os.fsencode(name), 0))
        except OSError:  # renamed or removed just now; the next call tells which
            return "down"
        is_running = _FLAGS_REQUEST.unpack(answer)[1] & _UP_AND_RUNNING == _UP_AND_RUNNING
        return "up" if is_running and not went_down else "down"
