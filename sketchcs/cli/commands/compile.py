"""`sketchcs compile`: every kernel ahead of its first use."""

import sys

import click

from sketchcs.base.errors import SketchError
from sketchcs.base.observer import Observer, observed_by
from sketchcs.cli.commands.base import CountingCommand
from sketchcs.cli.output.console import Console


@click.command(cls=CountingCommand, short_help="Compile everything now, so that no later run has to.")
@click.option("--commonest", is_flag=True, hidden=True, expose_value=False)  # Old scripts may still pass it.
def compile(console: Console) -> None:
    """Compile every kernel for this processor and cache it, for packages and container images.

    The cache is beside the package, or under NUMBA_CACHE_DIR, and may be read-only afterwards.
    For an image that runs on other processors, set NUMBA_CPU_NAME (such as x86-64-v3) here and when it runs.
    """
    from sketchcs.base import jit
    from sketchcs.counting.precompile import cache_folder, jobs

    if (folder := cache_folder()) is None:
        raise SketchError("there is no folder for the cache: set NUMBA_CACHE_DIR to one you can write to")
    waiting = [*jobs(), _solve_the_papers_problem, _prepare_watch]
    with console.working():
        for done, job in enumerate(waiting):
            console.progress("compiling", done, len(waiting))
            with observed_by(_Quiet()):
                job()
            if jit.has_fallen_back:
                raise SketchError("this numba cannot compile kernels ahead: pip install --upgrade sketchcs")
    console.inform(f"Compiled, under {folder}.")


class _Quiet(Observer):
    def warn(self, message: str) -> None:
        """The jobs count made-up inputs, so their warnings mean nothing."""


def _prepare_watch() -> None:
    if sys.platform == "linux":
        from sketchcs.live.bpf.program import compile_ahead

        compile_ahead()


def _solve_the_papers_problem() -> None:
    from sketchcs import ensembles, paper

    matrix = ensembles.homogeneous(40, 20, K=4)
    paper.embp(matrix, matrix.sum(axis=1), max_sweeps=1)
    paper.evolve_homogeneous(0.1, population=10, max_sweeps=1)
