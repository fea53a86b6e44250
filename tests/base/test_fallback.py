"""What happens when numba's private parts change, or its compiler is switched off."""

import json
import os
import subprocess
import sys

import pytest

from support.commands import SMALL, Sample, counts, refusal

COMMAND = "import sys; from sketchcs.cli import main; main(sys.argv[1:])"
KERNELS = """
import sys
import numpy as np
from sketchcs.base import hashing
from sketchcs.base.jit import kernel
from sketchcs.base.vectors import bit_count

def bits(words):
    return bit_count(np.int64(hashing.mix(words[0]))), 1 / (words[0] - words[0])

for _ in range(2):
    print(kernel(bits)(np.ones(1, np.uint64)) == (hashing.mix_int(1).bit_count(), np.inf))
"""
BPF_PROGRAM = """
from collections import namedtuple
from sketchcs.adapters.capture.bytes import be16
from sketchcs.live.bpf.compiler import compile_filter
from sketchcs.live.bpf.primitives import tail_call

def hand_on_ipv4(packet, target):
    if be16(packet, 12) == 0x800:
        tail_call(packet, target.programs)

print(compile_filter(hand_on_ipv4, namedtuple("Target", "programs")(3)).hex())
"""
# numba itself keeps working after each of these, because its own code already holds what they remove.
BREAKAGES = {
    "import": "import sys, numba; del numba._dynfunc; sys.modules['numba._dynfunc'] = None",
    "compilation": "import types, numba; numba._dynfunc = types.ModuleType('empty')",
    "loading": "from llvmlite import binding; del binding.ObjectFileRef.from_data",
    "no address": "from sketchcs.base import machine; machine._engine().add_object_file = lambda _: None",
}
RENAMED_CLASS = "from numba.core import codegen; del codegen.JITCodeLibrary"


def child(tmp_path, script, *arguments, **variables):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **variables}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("stage", BREAKAGES)
def test_a_failure_at_any_stage_gives_the_same_answer_and_one_warning(tmp_path, stage):
    done = child(tmp_path, f"{BREAKAGES[stage]}\n{KERNELS}", PYTHONWARNINGS="always")
    assert done.stdout == "True\nTrue\n", done.stderr
    assert done.stderr.count("slower to start") == 1 and "pip install" in done.stderr


def test_a_command_counts_and_decodes_with_plain_numba(tmp_path):
    capture = Sample(tmp_path / "a.pcap")
    done = child(tmp_path, f"{RENAMED_CLASS}\n{COMMAND}", "top", capture, *SMALL, "-n", 0, "-o", "json")
    found = json.loads(done.stdout)
    assert found["exact"] and counts(found) == capture.counts and counts(found, "bytes") == capture.bytes
    _notice, warning = done.stderr.splitlines()
    assert "slower to start" in warning and "JITCodeLibrary" in warning


def test_compile_does_not_claim_to_have_cached_anything(monkeypatch):
    monkeypatch.setattr("sketchcs.base.jit.has_fallen_back", True)
    monkeypatch.setattr("sketchcs.counting.precompile.jobs", lambda: [lambda: None])
    assert "cannot compile kernels ahead" in refusal("compile", "--commonest")


@pytest.mark.parametrize(("breakage", "disabled"), [(RENAMED_CLASS, "0"), ("", "1")], ids=["broken", "off"])
def test_a_bpf_program_still_compiles_to_the_same_instructions(tmp_path, breakage, disabled):
    expected = child(tmp_path, BPF_PROGRAM).stdout
    done = child(tmp_path, f"{breakage}\n{BPF_PROGRAM}", NUMBA_DISABLE_JIT=disabled)
    assert expected and done.stdout == expected, done.stderr
    assert done.stderr.count("slower to start") == bool(breakage)


def test_kernels_compile_though_the_users_own_numba_code_does_not(tmp_path):
    script = f"{KERNELS}\nimport numba; print(numba.njit(bits) is bits)"
    done = child(tmp_path, script, NUMBA_DISABLE_JIT="1")
    assert (done.stdout, done.stderr) == ("True\nTrue\nTrue\n", "")


def test_a_command_ignores_numba_disable_jit(tmp_path):
    capture = Sample(tmp_path / "a.pcap")
    done = child(tmp_path, COMMAND, "top", capture, *SMALL, "-n", 0, "-o", "json", NUMBA_DISABLE_JIT="1")
    found = json.loads(done.stdout)
    assert found["exact"] and counts(found) == capture.counts
    assert done.stderr.startswith("Compiling") and len(done.stderr.splitlines()) == 1
