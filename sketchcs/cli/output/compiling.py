"""What a command says while numba compiles."""

from collections.abc import Iterator
from contextlib import contextmanager

from sketchcs.cli.output.terminal import inform, warn

ONCE = "This happens on first use only; `sketchcs compile` does it all ahead."
EVERY_RUN = "This happens on every run, unless NUMBA_CACHE_DIR names a folder that you can write to."


class _Notice:
    def __init__(self, is_silent: bool) -> None:
        self._is_silent = is_silent

    def compiling(self, can_cache: bool) -> None:
        if not self._is_silent:
            self._is_silent = True
            inform(f"Compiling for this machine. {ONCE if can_cache else EVERY_RUN}")

    def warn(self, message: str) -> None:
        warn(message)


@contextmanager
def compile_notice(is_silent: bool = False) -> Iterator[None]:
    """Say once that kernels are being compiled, and show the compiler's warning like any other."""
    from sketchcs.base.jit import listeners

    listeners.append(notice := _Notice(is_silent))
    try:
        yield
    finally:
        listeners.remove(notice)
