"""`sketchcs compile`: every kernel ahead of its first use."""

import click

from sketchcs.base.errors import SketchError
from sketchcs.cli.output.compiling import compile_notice
from sketchcs.cli.output.terminal import ProgressBar, inform


@click.command(short_help="Compile everything now, so that no later run has to.")
@click.option("--commonest", is_flag=True, hidden=True, expose_value=False)  # Old scripts may still pass it.
def compile() -> None:
    """Compile every kernel for this processor and cache it, for packages and container images.

    The cache is beside the package, or under NUMBA_CACHE_DIR, and may be read-only afterwards.
    For an image that runs on other processors, set NUMBA_CPU_NAME (such as x86-64-v3) here and when it runs.
    """
    from sketchcs.base import jit
    from sketchcs.counting.precompile import cache_folder, jobs

    if (folder := cache_folder()) is None:
        raise SketchError(
            "there is no folder for the cache: set NUMBA_CACHE_DIR to one that you can write to"
        )
    waiting = [*jobs(), _solve_the_papers_problem]
    with compile_notice(is_silent=True), ProgressBar() as progress:
        for done, job in enumerate(waiting):
            progress.show("compiling", done, len(waiting))
            job()
            if jit.has_fallen_back:
                raise SketchError(
                    "kernels cannot be compiled ahead with this numba, so each run compiles them"
                )
    inform(f"Compiled, under {folder}.")


def _solve_the_papers_problem() -> None:
    from sketchcs import ensembles, paper

    matrix = ensembles.homogeneous(40, 20, K=4)
    paper.embp(matrix, matrix.sum(axis=1), max_sweeps=1)
    paper.evolve_homogeneous(0.1, population=10, max_sweeps=1)
