"""How much memory the kernel's maps may take. Since Linux 5.11 they are charged to the process's cgroup."""

import re
from contextlib import suppress

from sketchcs.base import cgroups

# For each version of cgroups: the files with the limit and the use, and the statistic of reclaimable cache.
_VERSIONS = {
    "cgroup2": ("memory.max", "memory.current", "inactive_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_bytes() -> int:
    """The least that is left in the machine, in this process's cgroup, or in any cgroup above it."""
    room = [1024 * int(re.findall(r"MemAvailable:\s*(\d+)", (cgroups.PROC / "meminfo").read_text())[0])]
    for folder, version in cgroups.cgroups("memory"):
        limit, usage, cache = _VERSIONS[version]
        with suppress(OSError, ValueError):  # it has no memory controller, or its limit is "max"
            left = int((folder / limit).read_text()) - int((folder / usage).read_text())
            cached = re.findall(rf"^{cache} (\d+)", (folder / "memory.stat").read_text(), re.MULTILINE)
            room.append(max(left + sum(map(int, cached)), 0))
    return min(room)
