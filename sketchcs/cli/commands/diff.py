"""`sketchcs diff`: what changed between two counts."""

from __future__ import annotations

from collections.abc import Sequence

import click

from sketchcs.adapters.batch import Options
from sketchcs.cli.commands import flags
from sketchcs.cli.commands.reading import count_inputs, named_or_piped
from sketchcs.cli.output.delivery import check_destination, present, saved_first
from sketchcs.cli.output.plot import check_plot
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.terminal import compile_notice, warn
from sketchcs.counting.answer import Facts, View
from sketchcs.counting.candidates import read_candidates
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.count import adding_to, may_grow, subtracting
from sketchcs.counting.inputs import list_files, survey
from sketchcs.counting.settings import Settings


@click.command(short_help="List the keys that changed most between two inputs.")
@click.argument("before", type=flags.INPUT)
@click.argument("after", type=flags.INPUT)
@flags.view_options
@flags.input_options
@flags.sketch_options
@flags.candidates_option
@click.option("-w", "--write", metavar="OUT.skcs", help="Save the difference.")
@flags.plot_option
def diff(
    before: str,
    after: str,
    view: View,
    options: Options,
    settings: Settings,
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
        sides = [survey(list_files([side], warn, leave_out=outputs), options) for side in (before, after)]
        blank = blank_for([*sides[0], *sides[1]], settings, view.by, warn)
        more_keys = read_candidates(blank, candidates)
        if write is None and may_grow([*sides[0], *sides[1]], settings):
            change = blank - blank  # both sides go into one sketch, which holds each key once
            with adding_to(change, grows=True) as add:
                count_inputs(change, sides[0], add=subtracting(add))
            whole = -Facts.of(change).total(view.by)
            with adding_to(change, grows=True) as add:
                count_inputs(change, sides[1], add=add)
        else:
            earlier, later = blank, blank.empty_like()
            count_inputs(earlier, sides[0])
            count_inputs(later, sides[1])
            change, whole = later - earlier, Facts.of(earlier).total(view.by)
        with saved_first(change, write, no_names=False):
            present(change, view, more_keys, plot, Printer(view.output), whole)
