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
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, runtime, serialize

_CHECKSUM_BYTES = 16
_STARTED = time.time()
# Only unindented imports matter: a kernel sees nothing but its module's globals.
_IMPORT = re.compile(rb"\n(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))")
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class KernelCache(caching.NullCache):
    """It reads the usual folder even if that is read-only, and writes to the first that is not."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._file = function, Path(function.__code__.co_filename)
        self._source = _source_digest(function.__module__)

    @property
    def cache_path(self) -> str | None:
        """None if no folder is writable."""
        return self._writer and self._writer.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._name(signature, context.codegen())
        for folder in self._folders():
            with suppress(Exception):  # whatever went wrong, compiling puts it right
                stored = Path(folder, name).read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum != _digest(self._source, content):
                    continue
                # Importing the compiler is a third of a small job. A kernel needs numba's runtime at most.
                if b"NRT_" in content:
                    runtime.rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._writer is None or not self._writer._impl.check_cachable(compiled):
            return
        content = serialize.dumps(self._writer._impl.reduce(compiled))
        path = Path(self._writer.cache_path, self._name(signature, compiled.codegen))
        draft = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_digest(self._source, content) + content)
            draft.replace(path)
        except OSError:
            with suppress(OSError):
                draft.unlink()

    @cached_property
    def _writer(self) -> Any:
        try:
            return caching.FunctionCache(self._function)
        except (RuntimeError, OSError):
            return None

    def _folders(self) -> Iterator[Path]:
        usual = self._file.parent / "__pycache__"
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            usual = Path(chosen, caching._CacheLocator.get_suitable_cache_subpath(str(self._file)))
        yield usual
        if self.cache_path and Path(self.cache_path) != usual:
            yield Path(self.cache_path)

    def _name(self, signature: Any, codegen: Any) -> str:
        """It leaves the source out, so that an edit replaces the file rather than adding one."""
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        variant = repr((signature, codegen.magic_tuple(), versions, settings))
        return f"{self._file.stem}.{self._function.__name__}-{_digest(variant.encode()).hex()[:16]}.nbc"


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
