"""The control groups that limit this process, on Linux."""

import re
from collections.abc import Iterator
from pathlib import Path

PROC = Path("/proc")


def cgroups(controller: str) -> Iterator[tuple[Path, str]]:
    """The folder of its own cgroup and of each above it, with the version: "cgroup2", or "cgroup" for 1.

    A container may have only its own part of the hierarchy mounted.
    """
    try:
        memberships, mounts = ((PROC / "self" / name).read_text() for name in ("cgroup", "mountinfo"))
    except (OSError, ValueError):  # the system has no cgroups
        return
    own = {
        "cgroup2": re.findall(r"^0::(.*)", memberships, re.MULTILINE),
        "cgroup": re.findall(rf"^\d+:(?:[^:]*,)?{controller}(?:,[^:]*)?:(.*)", memberships, re.MULTILINE),
    }
    for mount in (line for line in mounts.splitlines() if " - cgroup" in line):
        (root, mounted_at), version = mount.split()[3:5], mount.partition(" - ")[2].split()[0]
        for path in map(Path, own.get(version, ())):
            inside = path.relative_to(root) if path.is_relative_to(root) else Path()
            yield from ((mounted_at / part, version) for part in (inside, *inside.parents))
