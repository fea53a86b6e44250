"""Kernels that never allocate, and so can do without numba's reference counts.

In branchy parsers numba cannot prune the counting around inlined helpers, which then costs the most.
"""

from collections.abc import Callable
from typing import Any

from sketchcs import _jit


def kernel(function: Callable[..., Any]) -> Any:
    compiled = _jit.kernel(function)
    getattr(compiled, "targetoptions", {}).update(_nrt=False)  # a plain function under NUMBA_DISABLE_JIT
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Only kernels can call it, which saves compiling an entry for Python."""
    compiled = _jit.helper(function)
    getattr(compiled, "targetoptions", {}).update(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return compiled
