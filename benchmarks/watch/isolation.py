"""Ways to run kernel programs that touch none of the machine's interfaces. The tests use them too."""

from __future__ import annotations

import ctypes
import os
import struct
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sketchcs.live.bpf.primitives import GSO_SEGMENTS, GSO_SIZE
from sketchcs.live.bpf.system import bpf

_NEW_NETWORK = 0x40000000
_CAPABILITIES_VERSION_3, _CAP_NET_RAW, _CAP_BPF = 0x20080522, 13, 39
_TEST_RUN = 10
_CONTEXT_BYTES = GSO_SIZE + 4
_EXPERIMENTAL = 0x88B5  # an EtherType for which the kernel checks nothing


@contextmanager
def own_network() -> Iterator[None]:
    """Move this thread, and all that it starts, to a new network namespace with only a loopback."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as before:
        if libc.unshare(_NEW_NETWORK):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        try:
            # A further interface would otherwise send router solicitations of its own accord.
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
            yield
        finally:
            libc.setns(before.fileno(), _NEW_NETWORK)


@contextmanager
def least_privilege() -> Iterator[None]:
    """This thread has only CAP_BPF and CAP_NET_RAW in effect."""
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(_CAPABILITIES_VERSION_3, 0)
    held = (ctypes.c_uint32 * 6)()  # effective, permitted and inheritable, for each half of the bits
    libc.capget(header, held)
    fewer = type(held)(*held)
    fewer[0], fewer[3] = 1 << _CAP_NET_RAW, 1 << _CAP_BPF - 32
    if libc.capset(header, fewer):
        raise OSError("cannot drop capabilities")
    try:
        yield
    finally:
        libc.capset(header, held)


def dry_run(
    program: int,
    frame: bytes,
    repeat: int = 1,
    segments: int = 0,
    segment_size: int = 0,
    protocol: int = _EXPERIMENTAL,
) -> None:
    """Run a program on a frame through the kernel's test-run call, which sends nothing."""
    stripped = bytes(12) + protocol.to_bytes(2)  # the kernel takes this header off before a socket filter
    data, context = (
        ctypes.create_string_buffer(stripped + frame),
        ctypes.create_string_buffer(_CONTEXT_BYTES),
    )
    struct.pack_into("=I", context, GSO_SEGMENTS, segments)
    struct.pack_into("=I", context, GSO_SIZE, segment_size)
    given = len(data) - 1, ctypes.addressof(data), repeat, len(context), ctypes.addressof(context)
    bpf(_TEST_RUN, struct.pack("=I4xI4xQ8xI4xI4xQ8x", program, *given))
