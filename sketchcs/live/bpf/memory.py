"""How much memory the kernel's maps may take. Since Linux 5.11 they are charged to the process's cgroup."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PROC = Path("/proc")

# For each version of cgroups: the files with the limit and the use, and the statistic of reclaimable cache.
_VERSIONS = {
    "cgroup2": ("memory.max", "memory.current", "inactive_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_bytes() -> int:
    """The least that is left in the machine, in this process's cgroup, or in any cgroup above it."""
    room = [1024 * int(re.findall(r"MemAvailable:\s*(\d+)", (PROC / "meminfo").read_text())[0])]
    for folder, version in _cgroups():
        limit, usage, cache = _VERSIONS[version]
        with suppress(OSError, ValueError):  # it has no memory controller, or its limit is "max"
            left = int((folder / limit).read_text()) - int((folder / usage).read_text())
            cached = re.findall(rf"^{cache} (\d+)", (folder / "memory.stat").read_text(), re.MULTILINE)
            room.append(max(left + sum(map(int, cached)), 0))
    return min(room)


def _cgroups() -> Iterator[tuple[Path, str]]:
    """A container may have only its own part of the hierarchy mounted."""
    try:
        memberships, mounts = ((PROC / "self" / name).read_text() for name in ("cgroup", "mountinfo"))
    except OSError:  # the kernel has no cgroups
        return
    own = {
        "cgroup2": re.findall(r"^0::(.*)", memberships, re.MULTILINE),
        "cgroup": re.findall(r"^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)", memberships, re.MULTILINE),
    }
    for root, mounted_at, version in re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) ", mounts, re.MULTILINE
    ):
        for path in map(Path, own[version]):
            inside = path.relative_to(root) if path.is_relative_to(root) else Path()
            yield from ((mounted_at / part, version) for part in (inside, *inside.parents))
