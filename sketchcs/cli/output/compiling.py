"""What a command says, and leaves undone, while numba compiles."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sketchcs.cli.output.terminal import inform

ONCE = "This happens on first use only; `sketchcs compile` does it all ahead."
EVERY_RUN = "This happens on every run, unless NUMBA_CACHE_DIR names a folder that you can write to."
_BLAS = "scipy.linalg.cython_blas"


@contextmanager
def compile_notice(is_silent: bool = False) -> Iterator[None]:
    """Say once that kernels are being compiled."""
    from sketchcs.base.jit import compile_hooks

    @contextmanager
    def notice(is_cached: bool) -> Iterator[None]:
        nonlocal is_silent
        if not is_silent:
            is_silent = True
            inform(f"Compiling for this machine. {ONCE if is_cached else EVERY_RUN}")
        with _without_detours():
            yield

    compile_hooks.append(notice)
    try:
        yield
    finally:
        compile_hooks.remove(notice)


@contextmanager
def _without_detours() -> Iterator[None]:
    """The compiler makes millions of objects, and looks for a BLAS that is slow to import and never used."""
    collects = gc.isenabled()
    gc.disable()
    sys.modules.setdefault(_BLAS, None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        if sys.modules[_BLAS] is None:
            del sys.modules[_BLAS]
        if collects:
            gc.enable()
