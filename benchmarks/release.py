"""Running a measurement in a fresh process, on this checkout or on the first release."""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

FIRST_RELEASE = "9c3ab28"
_ROOT = Path(__file__).resolve().parent.parent


@cache
def first_release() -> Path | None:
    """A folder from which its package can be imported; None outside a clone with that history."""
    folder = Path(tempfile.gettempdir()) / f"sketchcs-{FIRST_RELEASE}-{os.getuid()}"
    if not (folder / "sketchcs" / "adapters").is_dir():
        command = ["git", "archive", FIRST_RELEASE, "sketchcs", "adapters"]
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True)
        if archive.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        (folder / "adapters").rename(folder / "sketchcs" / "adapters")
        compileall.compile_dir(folder, quiet=2)
    return folder


def run_script(script: Path, *arguments: object, package: Path | None = None) -> Any:
    """What the script prints, as JSON."""
    environment = {**os.environ, "PYTHONPATH": str(package or "")}
    command = [sys.executable, "-P", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
