"""What a command says, and leaves undone, while numba compiles."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sketchcs.cli.output.terminal import inform

ONCE = "This happens on first use only; `sketchcs compile` does it all ahead."
EVERY_RUN = "This happens on every run, unless NUMBA_CACHE_DIR names a folder that you can write to."
_BLAS = "scipy.linalg.cython_blas"


@contextmanager
def compile_notice(is_silent: bool = False) -> Iterator[None]:
    """Say once that numba is compiling. Its event does not fire for code loaded from the cache."""
    from numba.core import event

    class Notice(event.Listener):
        said, depth, collects = is_silent, 0, gc.isenabled()

        def on_start(self, started: Any) -> None:
            if not self.said:
                self.said = True
                is_cached = started.data["dispatcher"].stats.cache_path is not None
                inform(f"Compiling for this machine. {ONCE if is_cached else EVERY_RUN}")
            self.depth += 1
            gc.disable()  # the compiler makes millions of objects
            sys.modules.setdefault(_BLAS, None)  # type: ignore[arg-type]  # no kernel needs the slow import

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth and self.collects:
                gc.enable()
            if not self.depth and sys.modules[_BLAS] is None:
                del sys.modules[_BLAS]

    with event.install_listener("numba:compile", Notice()):
        yield
