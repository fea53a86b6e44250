"""Ways to run the command in tests, and the true answers of the synthetic samples."""

import json
import os
import queue
import subprocess
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from ipaddress import IPv4Address
from pathlib import Path

from click.testing import CliRunner

from sketchcs.adapters import synthetic
from sketchcs.cli import main

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "sketchcs"]
SMALL = ("--capacity", "2000")
PATIENCE = 180  # seconds; a child may have to compile


def run(*arguments, status=0, stdin=None):
    """Run the command in this process."""
    result = CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def answer(*arguments, **options):
    return json.loads(run(*arguments, "-o", "json", **options).stdout)


def answers(*arguments):
    return [json.loads(line) for line in run(*arguments, "-o", "json").stdout.splitlines()]


def refusal(*arguments, status=1):
    result = run(*arguments, status=status)
    assert result.stdout == ""
    return result.stderr


def counts(found, field="count"):
    return {row["key"]: row[field] for row in found["top"]}


class Sample:
    """A synthetic file, with what it holds counted the slow and obvious way."""

    def __init__(self, path, records=3000, keys=300, seed=0):
        self.path = Path(path)
        run("sample", path, "--records", records, "--keys", keys, "--seed", seed)
        self.events = [
            (microseconds / 1e6, str(IPv4Address(address)), length)
            for part in synthetic.traffic(records, keys, seed=seed)
            for microseconds, address, length in zip(
                part.microseconds.tolist(), part.address.tolist(), part.length.tolist(), strict=True
            )
        ]
        self.counts, self.bytes = Counter(key for _, key, _ in self.events), Counter()
        for _, key, length in self.events:
            self.bytes[key] += length

    def __str__(self):
        return str(self.path)


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@contextmanager
def running(*arguments, **options):
    """A child process, and a function that waits for its next line of JSON."""
    command = [*COMMAND, *map(str, arguments), "-o", "json"]
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
    lines = queue.Queue()
    pump = threading.Thread(target=lambda: [*map(lines.put, child.stdout), lines.put(b"null")], daemon=True)
    pump.start()
    with child:
        try:
            yield child, lambda: json.loads(lines.get(timeout=PATIENCE))
        finally:
            child.kill()
            pump.join()


def shell_environment():
    """An environment in which `sketchcs` and `python` are the ones under test."""
    return {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
