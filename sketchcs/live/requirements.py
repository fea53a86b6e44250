"""What counting in the kernel needs, and what to say where it is missing."""

import errno
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn
from sketchcs.live.bpf.system import SYSCALL_NUMBERS
from sketchcs.live.interface import tcpdump_pipe

OLDEST_KERNEL = (6, 1)  # the oldest whose verifier has been tried
_LINUX = "Linux {}.{} or later".format(*OLDEST_KERNEL)
_CHARGES_LOCKED_MEMORY_BEFORE = (5, 11)
_PREEMPTS_FILTERS_FROM = (6, 18)  # where PREEMPT_RT stopped locking each core's software interrupts


def require_linux(interface: str) -> None:
    if sys.platform != "linux" or platform.machine() not in SYSCALL_NUMBERS or sys.maxsize < 2**32:
        found = f"{platform.system()} on {platform.machine()}"
        raise _needs(
            f"{_LINUX} and a 64-bit Python on {', '.join(SYSCALL_NUMBERS)}; this is {found}", interface
        )
    if "PREEMPT_RT" in platform.version() and _kernel_version() >= _PREEMPTS_FILTERS_FROM:
        warn(
            "this real-time kernel may run two filters at once on a core, unless it was built with "
            "PREEMPT_RT_NEEDS_BH_LOCK. That can lose counts, and leave a window unverified. "
            f"To count through tcpdump instead: {tcpdump_pipe(interface)}"
        )


def _kernel_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", platform.release())[:2]))


@contextmanager
def explained(interface: str) -> Iterator[None]:
    """Say why the kernel refused. Its version is consulted only then, since an older one may well work."""
    version = _kernel_version()
    if version < _CHARGES_LOCKED_MEMORY_BEFORE:
        import resource

        most = resource.getrlimit(resource.RLIMIT_MEMLOCK)[1]
        try:
            resource.setrlimit(resource.RLIMIT_MEMLOCK, (resource.RLIM_INFINITY,) * 2)
        except (OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_MEMLOCK, (most, most))
    try:
        yield
    except OSError as error:
        if error.errno == errno.EPERM:
            needed = "root, or the capabilities CAP_BPF and CAP_NET_RAW outside any user namespace: use sudo"
            if version < _CHARGES_LOCKED_MEMORY_BEFORE:
                needed += ", and on this kernel `ulimit -l unlimited`"
        elif error.errno == errno.ENOMEM:
            raise MemoryError from error
        elif error.errno == errno.ENODEV:
            raise SketchError(f"{interface} went away before counting began") from error
        elif error.errno == errno.E2BIG and version >= OLDEST_KERNEL:
            needed = "CAP_PERFMON, a simpler key or filter, or a newer kernel: this one's verifier gave up"
        elif version < OLDEST_KERNEL:
            needed = f"{_LINUX}; this is {platform.release()}"
        else:
            needed = f"a kernel that allows eBPF and packet sockets; this one says: {error.strerror}"
        raise _needs(needed, interface) from error


def _needs(needed: str, interface: str) -> SketchError:
    return SketchError(f"watch needs {needed}.\nTo count through tcpdump instead: {tcpdump_pipe(interface)}")
