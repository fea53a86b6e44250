"""Compiled kernels on disk. A stale, damaged or unwritable cache costs a compilation, and nothing else.

numba's own cache watches only the file that defines a kernel, though helpers and constants from other files
are compiled into it, and it trusts whatever it reads. Here each signature has one file, with no index for two
processes to race over. The file starts with a checksum of its content and of all the source behind it.
"""

import hashlib
import os
import pickle
import re
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, runtime, serialize

_CHECKSUM_BYTES = 16
_STARTED = time.time()
# Only unindented imports matter: a kernel sees nothing but its module's globals.
_IMPORT = re.compile(rb"\n(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))")
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class KernelCache(caching.FunctionCache):
    """numba picks the folder, and raises RuntimeError if none is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._source = _source_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum != _digest(self._source, content):
                return None
            # Importing the compiler is a third of a small job. A cached kernel needs numba's runtime at most.
            if b"NRT_" in content:
                runtime.rtsys.initialize(context)
            return self._impl.rebuild(context, pickle.loads(content))
        except Exception:  # whatever went wrong, compiling puts it right
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        content = serialize.dumps(self._impl.reduce(compiled))
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_digest(self._source, content) + content)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The name leaves the source out, so that an edit replaces the file rather than adding one."""
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        variant = repr((signature, codegen.magic_tuple(), versions, settings))
        return Path(self.cache_path, f"{self._stem}-{_digest(variant.encode()).hex()[:16]}.nbc")


def _digest(*parts: bytes) -> bytes:
    return hashlib.blake2b(b"".join(parts), digest_size=_CHECKSUM_BYTES).digest()


@cache
def _source_digest(module: str) -> bytes:
    """Of a loaded module, and of the modules of its package and of sketchcs that it imports, at any depth."""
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
    """A module's digest, and the names of what it imports."""
    path = getattr(sys.modules[name], "__file__", None)
    if path is None:
        return b"", []
    source = Path(path).read_bytes()
    if _STARTED < os.stat(path).st_mtime <= time.time():
        source += os.urandom(8)  # edited under this process, whose kernels no other may then take
    imported = []
    for parent, members, plain in _IMPORT.findall(b"\n" + source):
        imported += [parent or plain, *(parent + b"." + member for member in re.findall(rb"\w+", members))]
    return _digest(source), [found.decode() for found in imported]
