"""Try or test sketchcs from a fresh clone. Needs only Python 3.11+: the rest is installed into .venv.

python3 run.py          count a small synthetic capture
python3 run.py test     run the tests on every core; further arguments go to pytest
"""

import hashlib
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def python(*arguments: str, folder: Path | str = ROOT) -> None:
    status = subprocess.run([PYTHON, *arguments], cwd=folder).returncode
    if status:
        sys.exit(status)


def install(extras: str) -> None:
    """Install once for each set of extras, and again when the project's requirements change."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{wanted[:16]}"
    if not stamp.exists():
        print(f"Installing sketchcs{extras} into {ENVIRONMENT}", file=sys.stderr, flush=True)
        if not (PYTHON.exists() and any(PYTHON.parent.glob("pip*"))):  # It may be the reader's own.
            venv.create(ENVIRONMENT, with_pip=True)
        flags = ["--quiet", "--disable-pip-version-check"]
        if extras:  # Most modules of the tests' dependencies are never imported.
            flags.append("--no-compile")
        python("-m", "pip", "install", *flags, "--editable", f".{extras}")
        stamp.touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  (this script is what an older Python would run)
        sys.exit("sketchcs needs Python 3.11 or later")
    if arguments[:1] == ["test"]:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Each child process would parse every module again.
        install("[test]")
        python("-m", "pytest", "--numprocesses", "auto", "--dist", "worksteal", *arguments[1:])
    elif arguments:
        sys.exit(__doc__)
    else:
        install("")
        with tempfile.TemporaryDirectory() as folder:
            python("-m", "sketchcs", "sample", "demo.pcap", folder=folder)
            python("-m", "sketchcs", "top", "demo.pcap", "-n", "5", folder=folder)


if __name__ == "__main__":
    main(sys.argv[1:])
