"""`sketchcs diff`: what changed between two counts."""

from __future__ import annotations

from collections.abc import Sequence

import click

from sketchcs._counting import SUBTRACTED, Size
from sketchcs._inputs import blank_for, list_files, survey
from sketchcs.adapters._batch import Options
from sketchcs.cli import _options
from sketchcs.cli._answer import Facts, View
from sketchcs.cli._delivery import check_destination, present, saved_first
from sketchcs.cli._keys import read_candidates
from sketchcs.cli._plot import check_plot
from sketchcs.cli._reading import count_inputs, named_or_piped
from sketchcs.cli._render import Printer
from sketchcs.cli._terminal import compile_notice, warn


@click.command(short_help="List the keys that changed most between two inputs.")
@click.argument("before", type=_options.INPUT)
@click.argument("after", type=_options.INPUT)
@_options.view_options
@_options.input_options
@_options.size_options
@_options.candidates_option
@click.option("-w", "--write", metavar="OUT.skcs", help="Save the difference.")
@_options.plot_option
def diff(
    before: str,
    after: str,
    view: View,
    options: Options,
    size: Size,
    candidates: Sequence[str],
    write: str | None,
    plot: str | None,
) -> None:
    """List AFTER minus BEFORE, by the size of the change.

    Each is a capture, a table, a log, a saved sketch, a folder of these, or - for standard input.
    A --threshold in percent is a share of BEFORE's total. With --invertible, only the keys that differ
    need to fit in the sketch, however many each side has seen.
    """
    named_or_piped([before, after])
    check_plot(plot)
    with compile_notice():
        check_destination(write)
        outputs = [path for path in (write, plot) if path is not None]
        sides = [survey(list_files([side], leave_out=outputs), options) for side in (before, after)]
        earlier = blank_for([*sides[0], *sides[1]], size, view.by, warn)
        later = earlier.empty_like()
        more_keys = read_candidates(earlier, candidates)
        count_inputs(earlier, sides[0])
        count_inputs(later, sides[1])
        change = later - earlier
        change.meta[SUBTRACTED] = 1
        with saved_first(change, write, no_names=False):
            present(change, view, more_keys, plot, Printer(view.output), Facts.of(earlier).total(view.by))
