"""What `watch` asks of its machine: memory, the kind of kernel, and the systemd unit."""

import platform
import shutil
import subprocess
import sys
import warnings

import pytest

from sketchcs.live import requirements
from sketchcs.live.bpf import memory
from support.commands import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="watch needs Linux")
UNIT = ROOT / "systemd" / "sketchcs-watch@.service"
V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "inactive_file 1\ntotal_inactive_file"
V2 = "memory.max", "memory.current", "active_file 1\ninactive_file"


@pytest.mark.parametrize(
    ("membership", "root", "kind", "names", "limits", "expected"),
    [
        ("0::/a/b", "/", "cgroup2", V2, {"a/b": 5000, "a": "max"}, 4100),
        ("0::/a/b", "/", "cgroup2", V2, {"a/b": "max", "a": 3000}, 2100),
        ("0::/a/b", "/", "cgroup2", V2, {"a/b": "max", "c": 3000}, 10240),
        ("0::/", "/", "cgroup2", V2, {"": 500}, 0),
        ("4:cpu,memory:/a\n0::/", "/", "cgroup", V1, {"a": 5000, "": 2**63 - 4096}, 4100),
        ("4:memory:/docker/a", "/docker/a", "cgroup", V1, {"": 5000}, 4100),
    ],
)
def test_the_tightest_cgroup_limits_the_memory(
    membership, root, kind, names, limits, expected, tmp_path, monkeypatch
):
    files = {
        "meminfo": "MemAvailable: 10 kB",
        "self/cgroup": membership,
        "self/mountinfo": f"40 36 0:36 {root} {tmp_path}/groups rw shared:9 - {kind} cgroup rw",
    }
    for group, limit in limits.items():
        contents = {names[0]: limit, names[1]: 1000, "memory.stat": f"{names[2]} 100"}
        files |= {f"groups/{group}/{name}": content for name, content in contents.items()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory.cgroups, "PROC", tmp_path)
    assert memory.available_bytes() == expected


@pytest.mark.parametrize(
    ("release", "build", "is_risky"),
    [
        ("6.18.2-rt-amd64", "#1 SMP PREEMPT_RT Debian", True),
        ("6.12.0-rt-amd64", "#1 SMP PREEMPT_RT Debian", False),
        ("7.0.0", "#1 SMP PREEMPT_DYNAMIC", False),
    ],
)
def test_a_real_time_kernel_from_6_18_gets_a_warning(release, build, is_risky, monkeypatch):
    for name, value in (("release", release), ("version", build), ("machine", "x86_64")):
        monkeypatch.setattr(platform, name, lambda value=value: value)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        requirements.require_linux("eth0")
    assert ["real-time" in str(warning.message) for warning in said] == [True] * is_risky


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_unit_is_valid_and_keeps_a_dash_in_the_interfaces_name(tmp_path):
    (tmp_path / UNIT.name).write_text(UNIT.read_text().replace("/opt/sketchcs/bin/sketchcs", sys.executable))
    command = ["systemd-analyze", "verify", "--man=no", tmp_path / "sketchcs-watch@br-lan.service"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "sketchcs-watch" not in done.stderr, done.stderr
    shown = subprocess.run(["env", "SYSTEMD_LOG_LEVEL=debug", *command], capture_output=True, text=True)
    (line,) = {line for line in (shown.stdout + shown.stderr).splitlines() if " --every " in line}
    assert " watch br-lan " in line and "--metrics" not in line
