"""The examples run, and so does every `console` and `python` block of the docs.

A page's blocks run in order in one empty folder. In a `console` block the lines that start with "$ " are
commands; the others are output, which is not compared. Blocks in other languages, such as `sh`, do not run.
"""

import re
import runpy
import subprocess
import sys

import pytest
from cli_support import ROOT, Sample, shell_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.MULTILINE)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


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
            exec(compile(text, page.name, "exec"), namespace)
            continue
        commands = COMMAND.findall(text)
        assert commands, f"a console block has no command:\n{text}"
        script = ["bash", "-e", "-o", "pipefail", "-c", "\n".join(commands)]
        done = subprocess.run(
            script, env=shell_environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []


def test_router_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "router_counting.py"))
    said = capsys.readouterr().out
    assert re.match(r"600,000 packets .* exact: True\n  10\.0\.0\.1 ", said)
    assert re.search(r"\n([1-9]\d+) packets lost of \1 dropped, exact: True", said)


def test_log_example(tmp_path, monkeypatch, capsys):
    sample = Sample(tmp_path / "access.log")
    monkeypatch.setattr(sys, "argv", ["log_heavy_hitters.py", str(sample)])
    runpy.run_path(str(ROOT / "examples" / "log_heavy_hitters.py"))
    lines = capsys.readouterr().out.splitlines()
    client, requests = sample.counts.most_common(1)[0]
    assert lines[1].split() == [repr(client), str(requests)] and lines[6] == "By path: exact"
