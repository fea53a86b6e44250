"""The command as a real process: what it loads, and how it ends."""

import os
import signal
import subprocess
import sys
from itertools import product

import pytest

from sketchcs import load
from support.commands import COMMAND, PATIENCE, SMALL, Sample, counts, run, running, write
from support.traffic import mixed_packets, write_capture


@pytest.fixture
def capture(tmp_path):
    return Sample(tmp_path / "a.pcap")


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_help_and_version_load_nothing_heavy():
    script = """
import sys
from sketchcs.cli import main
for words in (["--version"], ["--help"], *([name, "--help"] for name in main.list_commands(None))):
    main.main(words, standalone_mode=False)
print("loaded", sorted({"numpy", "numba", "rich", "scipy"} & set(sys.modules)))
"""
    said = python(script).stdout
    assert said.startswith("sketchcs 0.") and said.endswith("loaded []\n")


def test_only_a_run_that_compiles_says_so(capture):
    script = """
from sketchcs.base.jit import kernel
from sketchcs.base.observer import observed_by
from sketchcs.cli.output.console import Console
with observed_by(Console()):
    kernel(lambda: 1)(), kernel(lambda: 2)()
"""
    said = python(script).stderr
    assert said.count("Compiling") == 1 and "NUMBA_CACHE_DIR" in said  # these functions have no file
    run("top", capture, *SMALL)
    warm = subprocess.run([*COMMAND, "top", str(capture), *SMALL], capture_output=True, text=True, check=True)
    assert warm.stderr == "" and "exact" in warm.stdout


def test_a_cached_kernel_compiles_on_first_use_only(tmp_path):
    script = """
from sketchcs.base.jit import kernel
from sketchcs.base.observer import observed_by
from sketchcs.cli.output.console import Console
def one():
    return 1
with observed_by(Console()):
    kernel(one)()
"""
    (tmp_path / "cached.py").write_text(script)
    command = [sys.executable, tmp_path / "cached.py"]
    assert "first use only" in subprocess.run(command, capture_output=True, text=True, check=True).stderr


def test_a_warm_run_loads_neither_the_compiler_nor_a_drawing_library(capture):
    script = """
import sys
from sketchcs.cli import main
main.main(sys.argv[1:], standalone_mode=False)
print("loaded", sorted({"matplotlib", "numba", "rich", "scipy"} & set(sys.modules)))
"""
    run("top", capture, *SMALL)
    assert python(script, "top", capture, *SMALL).stdout.endswith("loaded []\n")


def test_a_closed_pipe_is_quiet_and_the_sketch_is_still_saved(capture, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "top", str(capture), "-w", str(tmp_path / "a.skcs"), *SMALL]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.returncode == 0 and all(line.startswith("Compiling") for line in done.stderr.splitlines())
    assert load(tmp_path / "a.skcs").total == 3000


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_an_error_without_a_traceback(capture):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*COMMAND, "top", str(capture), "-o", "csv", *SMALL], stdout=full, stderr=subprocess.PIPE
        )
    assert done.returncode == 1 and done.stderr.endswith(b"Error: No space left on device\n")


def test_ctrl_c_while_counting_files_prints_no_partial_answer(capture, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sketchcs.counting.window.WindowCounter.add", interrupt)
    result = run("top", capture, *SMALL, status=130)
    assert result.stdout == "" and "Interrupted" in result.stderr


def test_follow_prints_as_a_log_grows_survives_rotation_and_saves_on_ctrl_c(tmp_path):
    first, second = Sample(tmp_path / "access.log"), Sample(tmp_path / "next.log", seed=1)
    flags = ("--follow", "-n", 0, "-w", tmp_path / "a.skcs", *SMALL)
    with running("top", first, *flags) as (child, next_answer):
        while next_answer()["count"] < 3000:
            pass
        first.path.rename(tmp_path / "access.log.1")
        second.path.rename(first.path)
        while next_answer()["count"] < 6000:
            pass
        child.send_signal(signal.SIGINT)
        last = next_answer()
        assert child.wait(PATIENCE) == 0
    assert counts(last) == first.counts + second.counts and last["records"] == 6000
    assert load(tmp_path / "a.skcs").total == 6000


def test_windows_of_a_pipe_print_while_it_is_open_and_ctrl_c_keeps_the_last(capture):
    with running("top", "-", "--every", "200s", *SMALL, stdin=subprocess.PIPE) as (child, next_answer):
        child.stdin.write(capture.path.read_bytes())
        child.stdin.flush()
        assert next_answer()["count"] == 2000
        child.send_signal(signal.SIGINT)
        assert next_answer()["count"] == 1000
        assert child.wait(PATIENCE) == 130 and b"interrupted" in child.stderr.read()


def test_compile_reaches_every_kernel_and_no_command_compiles_after_it(tmp_path):
    script = """
import contextlib, importlib, inspect, io, os, pkgutil, sys, sketchcs, sketchcs.adapters
from sketchcs.base.arguments import spelled
from sketchcs.base.jit import Compiled
from sketchcs.cli import main
main.main(["compile"], standalone_mode=False)
kernels = {
    f"{module.name}.{name}": value
    for package in (sketchcs, sketchcs.adapters)
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + ".")
    if not module.name.endswith("__main__")
    for name, value in vars(importlib.import_module(module.name)).items()
    if isinstance(value, Compiled) and "kernel" in inspect.getsource(value.function).split()[0]
}
print(len(kernels) > 60, [name for name, kernel in kernels.items() if not kernel.loaded])
def signatures():
    return {(name, *spelled(kinds)) for name, kernel in kernels.items() for kinds in kernel.loaded}
compiled = signatures()
os.chdir(sys.argv[1])
with contextlib.redirect_stdout(io.StringIO()):
    for command in sys.argv[2:]:
        main.main(command.split(), standalone_mode=False)
print(sorted(signatures() - compiled))
"""
    write_capture(tmp_path / "a.pcap", mixed_packets())
    write(tmp_path / "groups.csv", "10.0.0.0/8,Lab\n")
    commands = [f"sample b.{suffix} --records 9000" for suffix in ("pcap", "csv", "jsonl", "log")]
    for name, size in product(("a.pcap", "b.pcap"), ("--capacity 60", "--capacity 60 --compact", "")):
        commands += [f"top {name} -k flow,tcpflags {size} -w c.skcs", "top c.skcs -k flow --proto udp"]
        commands += [f"top {name} -k flow {size} -w c.skcs", "top c.skcs -k dstip", "query c.skcs 10.0.0.0/8"]
        commands += ["top c.skcs -k ip --group groups.csv", f"diff c.skcs {name} -k srcport --by bytes"]
    commands += ["top b.csv -k ip --every 2m", "top b.jsonl -k pairs --where proto=udp --rates"]
    commands += ["top b.log -k client,path -w c.skcs", "top c.skcs -k srcip --where path=/", "info c.skcs"]
    commands += [
        "top b.log --regex GET.(.+)/ --every 1m",
        "top b.log -k path --where path~a|b",
        "report b.log",
    ]
    commands += [
        "report b.pcap",
        "explain b.pcap --baseline a.pcap",
        "explain b.log",
        "top b.pcap -k flow --every 9s",
    ]
    unused, new = python(script, tmp_path, *commands).stdout.splitlines()
    assert unused == "True ['sketchcs.decoder.denoiser._fill_cell']"  # it is inside another
    assert new == "[]"
