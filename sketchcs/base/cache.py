"""Compiled kernels on disk. A stale, damaged or unwritable cache costs a compilation, and nothing else.

Each signature of a kernel has its own file, so there is no index for two processes to race over. The file
starts with a checksum. This covers its content, the kernel's module and all that the module imports, because
helpers and constants from other files are compiled into the kernel.
"""

import hashlib
import os
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_CHECKSUM_BYTES = 16
_STARTED = time.time()
# Only unindented imports matter: a kernel sees nothing but its module's globals.
_IMPORT = re.compile(rb"\n(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))")


class CacheFile:
    """One compiled kernel. It is read from any of several folders, and written to the first writable one."""

    def __init__(self, function: Callable[..., Any], variant: object) -> None:
        source = Path(function.__code__.co_filename)
        layouts = object.__basicsize__, np.__version__.partition(".")[0]  # kernels read array objects
        settings = repr((function.__qualname__, variant, layouts, os.environ.get("NUMBA_BOUNDSCHECK")))
        # The name leaves the source out, so that an edit replaces the file rather than adding one.
        self._name = f"{source.stem}.{function.__name__}-{_digest(settings.encode()).hex()[:16]}.kernel"
        if source.is_file() and not function.__closure__:
            self._folders = _folders(source.parent)
            self._source = _source_digest(function.__module__) + _compiler_digest()
        else:
            self._folders, self._source = [], os.urandom(_CHECKSUM_BYTES)
        self.symbol = f"sketchcs_{_digest(self._source, self._name.encode()).hex()}"

    def read(self) -> bytes | None:
        for folder in self._folders:
            with suppress(OSError):
                stored = (folder / self._name).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _digest(self.symbol.encode(), content):
                    return content
        return None

    def write(self, content: bytes) -> None:
        if (folder := self.writable_folder()) is None:
            return
        draft = folder / f"{os.urandom(8).hex()}.tmp"
        try:
            draft.write_bytes(_digest(self.symbol.encode(), content) + content)
            draft.replace(folder / self._name)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def writable_folder(self) -> Path | None:
        for folder in self._folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        return None


def _folders(package: Path) -> list[Path]:
    """List where to cache a package's kernels. In a shared place, each install gets a folder of its own."""
    own = f"{package.name}-{_digest(os.fsencode(package)).hex()[:16]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(chosen, own) if chosen else package / "__pycache__"]
    return [*folders, Path(users, "sketchcs", own)] if os.path.isabs(users) and not chosen else folders


@cache
def _compiler_digest() -> bytes:
    """Digest compiler.py from its file, because a warm run does not import it."""
    return _digest(Path(__file__).with_name("compiler.py").read_bytes())


def _digest(*parts: bytes) -> bytes:
    return hashlib.blake2b(b"".join(parts), digest_size=_CHECKSUM_BYTES).digest()


@cache
def _source_digest(module: str) -> bytes:
    """Digest a loaded module and all that it imports, at any depth, from its own package or sketchcs."""
    packages = {"sketchcs", module.partition(".")[0]}
    digests: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests and name.partition(".")[0] in packages and name in sys.modules:
            digests[name], imported = _read_module(name)
            waiting += imported
    return _digest(*(digests[name] for name in sorted(digests)))


@cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    """Return a module's digest, and the names of what it imports."""
    path = getattr(sys.modules[name], "__file__", None)
    if path is None:
        return b"", []
    source = Path(path).read_bytes()
    if _STARTED < os.stat(path).st_mtime <= time.time():
        # The file changed after this process started, so its kernels may be stale. No other may use them.
        source += os.urandom(8)
    imported = []
    for parent, members, plain in _IMPORT.findall(b"\n" + source):
        imported += [parent or plain, *(parent + b"." + member for member in re.findall(rb"\w+", members))]
    return _digest(source), [found.decode() for found in imported]
