"""A quicker way into numba's cache, for commands whose whole run may be shorter than a second."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def cache_without_compiler() -> Iterator[None]:
    """Load cached kernels without first importing numba's whole compiler, and scipy behind it.

    That import is a third of a small job. A cached kernel needs only numba's runtime, and on a cache miss
    the compiler loads what it needs by itself. A numba that is built differently is left alone.
    """
    from numba.core import caching, runtime

    cache: Any = getattr(caching, "Cache", None)
    if not all(hasattr(cache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")):
        yield
        return

    def load_overload(self: Any, signature: Any, context: Any) -> Any:
        runtime.rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    original, cache.load_overload = cache.load_overload, load_overload
    try:
        yield
    finally:
        cache.load_overload = original
