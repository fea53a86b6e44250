"""What a command says and does while numba compiles."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from sketchcs.cli.output.terminal import inform

ONCE = "This happens on first use only; `sketchcs compile` does it all ahead."
EVERY_RUN = "This happens on every run, unless NUMBA_CACHE_DIR names a folder that you can write to."
_LOWEST_PRIORITY = 19
_BLAS = "scipy.linalg.cython_blas"


@contextmanager
def compile_notice(is_silent: bool = False, may_share: bool = False) -> Iterator[None]:
    """Say once that kernels are being compiled. With `may_share`, a spare core helps until the block ends."""
    from sketchcs.base.jit import compile_hooks

    closing = ExitStack()

    @contextmanager
    def notice(is_cached: bool) -> Iterator[None]:
        nonlocal is_silent
        if not is_silent:
            is_silent = True
            inform(f"Compiling for this machine. {ONCE if is_cached else EVERY_RUN}")
            if may_share and is_cached and _has_spare_core():
                with suppress(OSError):
                    closing.enter_context(_compiling_the_commonest())
        with _without_detours():
            yield

    compile_hooks.append(notice)
    closing.callback(compile_hooks.remove, notice)
    with closing:
        yield


def _has_spare_core() -> bool:
    return hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) > 1


@contextmanager
def _compiling_the_commonest() -> Iterator[None]:
    """In a second process, since numba compiles on one core. This one finds the results in the cache."""
    import subprocess

    command = [sys.executable, "-P", "-m", "sketchcs", "compile", "--commonest"]
    environment, nowhere = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere) as other:
        try:
            os.setpriority(os.PRIO_PROCESS, other.pid, _LOWEST_PRIORITY)
            yield
        finally:
            other.kill()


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
