"""The compilation cache, in child processes that run a small package of kernels."""

import os
import subprocess
import sys

import pytest

HELPERS = """
from sketchcs.base.jit import helper
from little.constants import STEP

@helper
def step():
    return STEP
"""
KERNELS = """
from sketchcs.base.jit import kernel
from little import (
    helpers,
)

@kernel
def advance(x):
    return x + helpers.step()
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "little").mkdir()
    for name, text in {
        "__init__": "",
        "constants": "STEP = 1",
        "helpers": HELPERS,
        "kernels": KERNELS,
    }.items():
        (tmp_path / "little" / f"{name}.py").write_text(text)
    return tmp_path


def run(package, before="pass", between="pass"):
    """The kernel's answer, and whether it came from the cache."""
    script = (
        f"{before}\nfrom little.kernels import advance\n{between}\n"
        "import sys; print(advance(10), int('numba' not in sys.modules))"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(package / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=package, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    answer, hits = map(int, done.stdout.split())
    return answer, bool(hits)


def stored(package):
    (path,) = (path for path in (package / "cache").rglob("*") if path.is_file())
    return path


def test_an_edit_two_imports_away_is_noticed_and_replaces_the_file(package):
    assert [run(package), run(package)] == [(11, False), (11, True)]
    path = stored(package)
    (package / "little" / "constants.py").write_text("STEP = 2")
    assert [run(package), run(package)] == [(12, False), (12, True)]
    assert stored(package) == path


def test_a_process_that_outlives_an_edit_leaves_no_stale_kernel(package):
    edit = (
        "import little.constants, sketchcs.base.jit, time; time.sleep(0.05); "
        "open('little/constants.py', 'w').write('STEP = 2')"
    )
    assert [run(package, before=edit), run(package)] == [(11, False), (12, False)]


def test_a_damaged_file_is_replaced(package):
    run(package)
    whole = stored(package).read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        stored(package).write_bytes(damaged)
        assert run(package) == (11, False)
    assert run(package) == (11, True)


def test_a_failed_write_costs_only_the_cache(package):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(package, between=full_disk) == (11, False)
    assert not any(path.is_file() for path in (package / "cache").rglob("*"))


def test_a_cache_is_read_where_nothing_can_be_written(package):
    run(package)
    read_only = "import os; os.access = lambda *_: False"
    assert run(package, before=read_only) == (11, True)
    stored(package).unlink()
    assert [run(package, before=read_only), run(package)] == [(11, False), (11, False)]
