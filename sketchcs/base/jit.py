"""How kernels are compiled: lazily, without the GIL, and cached on disk where a folder is writable."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from sketchcs.base.cache import KernelCache
from sketchcs.base.compiler import FOR_HELPERS, FOR_KERNELS


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a loop that Python calls."""
    compiled = _compile(function, **options)
    with suppress(OSError):  # without its source, it is compiled on every run
        compiled._cache = KernelCache(function)
    return compiled


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a small function that LLVM inlines into the kernels that call it."""
    return _compile(function, forceinline=True, **options)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that never allocates, and so can drop the reference counts that slow branchy loops."""
    return kernel(function, _nrt=False, pipeline_class=FOR_KERNELS)


def float_kernel(function: Callable[..., Any]) -> Any:
    """A lean kernel that meets no NaN, so min and max are single instructions. Its helpers inherit that."""
    return kernel(function, _nrt=False, pipeline_class=FOR_KERNELS, fastmath={"nnan", "nsz", "contract"})


def lean_helper(function: Callable[..., Any]) -> Any:
    """A helper that never allocates. Only kernels may call it, which saves compiling an entry for Python."""
    return helper(function, _nrt=False, no_cpython_wrapper=True, pipeline_class=FOR_HELPERS)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    return numba.njit(**settings)(function)
