"""The examples run, and so does every `console` and `python` block of the docs.

A page's blocks run in order in one empty folder. In a `console` block the lines that start with "$ " are
commands; the others are their standard output, which must match. A command shown without output may
print anything. Blocks in other languages, such as `sh`, do not run.
"""

import importlib
import re
import runpy
import shutil
import subprocess
import sys

import pytest

import sketchcs
from sketchcs import adapters, cluster
from support.commands import ROOT, Sample, shell_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
SEPARATOR = "=== end of command ==="
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


def narrowed(code):
    """A search of all IPv4 is slow with bounds checks, so only the decoder's own tests make one."""
    return code.replace("2**32", "2**26")


def runnable_blocks(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, text) for language, text in blocks if language in ("console", "python")]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable_blocks(page)], ids=lambda page: page.name
)
def test_every_example_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, text in runnable_blocks(page):
        if language == "python":
            exec(compile(narrowed(text), page.name, "exec"), namespace)
            continue
        commands = COMMAND.findall(text)
        assert commands, f"a console block has no command:\n{text}"
        script = [
            "bash",
            "-e",
            "-o",
            "pipefail",
            "-c",
            "".join(f"{line}\necho {SEPARATOR}\n" for line, _ in commands),
        ]
        done = subprocess.run(
            script, env=shell_environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{text}\n{done.stderr}"
        for (line, shown), printed in zip(commands, done.stdout.split(SEPARATOR + "\n"), strict=False):
            assert not shown or printed == shown, line


def test_the_library_page_passes_strict_type_checks_and_a_wrong_option_does_not(tmp_path):
    pytest.importorskip("mypy")
    # mypy cannot follow adapters/ to sketchcs.adapters in the checkout.
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "sketchcs", tmp_path / "sketchcs", ignore=ignored)
    shutil.copytree(ROOT / "adapters", tmp_path / "sketchcs" / "adapters", ignore=ignored)
    blocks = [
        text for language, text in runnable_blocks(ROOT / "docs" / "library.md") if language == "python"
    ]
    (tmp_path / "right.py").write_text("\n".join(blocks))
    wrong = [
        "KeyedSketch('ipv5', 1)",
        "count('a', key_type='txt')",
        "load('a').decode().top(by='size')",
        "cuont",
    ]
    (tmp_path / "wrong.py").write_text("import sketchcs\n" + "".join(f"sketchcs.{line}\n" for line in wrong))
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--follow-imports=silent",
        "--disable-error-code=import-untyped",
        "right.py",
        "wrong.py",
    ]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert re.findall(r"^(\S+): error", said, re.MULTILINE) == [
        f"wrong.py:{line}" for line in (2, 3, 4, 5)
    ], said


def test_every_public_operation_is_in_the_reference_and_has_a_docstring():
    reference = (ROOT / "docs" / "api.md").read_text()
    public = {
        name: getattr(module, name) for module in (sketchcs, adapters, cluster) for name in module.__all__
    }
    matrix = type(sketchcs.StripedSketch(9, 1).matrix)
    for owner in (sketchcs.KeyedSketch, sketchcs.StripedSketch, sketchcs.Result, matrix):
        public |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in dir(owner) if name[0] != "_"}
    assert [name for name in public if not re.search(rf"`{name.split('.')[-1]}\b", reference)] == []
    assert [name for name, value in public.items() if value is not None and not value.__doc__] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []


def test_router_example(capsys):
    exec(narrowed((ROOT / "examples" / "router_counting.py").read_text()), {})
    said = capsys.readouterr().out
    assert said.startswith("3,000,000 packets") and re.findall(r"number (\d): True", said) == ["1", "2", "3"]
    assert re.search(r"\n([1-9]\d+) packets lost of \1 dropped, exact: True", said)


def test_log_example(tmp_path, monkeypatch, capsys):
    sample = Sample(tmp_path / "access.log")
    monkeypatch.setattr(sys, "argv", ["log_heavy_hitters.py", str(sample)])
    runpy.run_path(str(ROOT / "examples" / "log_heavy_hitters.py"))
    lines = capsys.readouterr().out.splitlines()
    client, requests = sample.counts.most_common(1)[0]
    assert lines[1].split() == [repr(client), str(requests)] and lines[6] == "By path: exact"


@pytest.mark.parametrize(
    "name", ["decoder", "flood", "speed", "paper", "collect", "watch", "fleet", "nfcapd", "screenshot"]
)
def test_each_benchmark_still_imports(name):
    module = f"benchmarks.{name}.__main__" if (ROOT / "benchmarks" / name).is_dir() else f"benchmarks.{name}"
    assert callable(importlib.import_module(module).main)
