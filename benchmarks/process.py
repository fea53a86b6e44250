"""Running a measurement in a fresh process."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any


def run_script(script: Path, *arguments: object) -> Any:
    """What the script prints, as JSON."""
    command = [sys.executable, "-P", script, *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
