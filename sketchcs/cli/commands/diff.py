"""`sketchcs diff`: what changed between two counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click

from sketchcs.adapters.batch import Options
from sketchcs.base.spans import covering, length_of
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.help import Sectioned
from sketchcs.cli.commands.reading import candidates_for, count_inputs, named_or_piped
from sketchcs.cli.output.compiling import compile_notice
from sketchcs.cli.output.delivery import check_destination, final_answer, present, saved_first
from sketchcs.cli.output.plot import check_plot
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.terminal import warn
from sketchcs.counting.answer import Facts, View
from sketchcs.counting.change import Earlier, with_sides
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.count import adding_to, may_grow
from sketchcs.counting.folders import list_files
from sketchcs.counting.inputs import Input
from sketchcs.counting.settings import Settings
from sketchcs.counting.survey import survey


@click.command(cls=Sectioned, short_help="List the keys that changed most between two inputs.")
@click.argument("before", type=values.INPUT)
@click.argument("after", type=values.INPUT)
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
    if view.threshold and view.threshold.is_rate:
        raise click.UsageError("diff ranks by amounts, not by rates: give --threshold a share or an amount")
    check_plot(plot)
    with compile_notice():
        check_destination(write, plot)
        outputs = [path for path in (write, plot) if path is not None]
        options = replace(options, rates=view.rates)
        sides = [survey(list_files([side], warn, outputs), options, candidates) for side in (before, after)]
        inputs = [*sides[0], *sides[1]]
        blank = blank_for(inputs, settings, view.by, warn)
        more_keys = candidates_for(blank, inputs, candidates)
        subtract = _in_one_sketch if write is None and may_grow(inputs, settings) else _in_two_sketches
        change, earlier, later_seconds = subtract(blank, sides, more_keys)
        with saved_first(change, write, no_names=False):
            whole = earlier.bytes if view.by == "bytes" else earlier.count
            answer = final_answer(change, replace(view, rates=False), more_keys, whole)
            answer = with_sides(answer, earlier, later_seconds, view.rates)
            present(change, answer, view, plot, Printer(view.output))


def _in_one_sketch(
    blank: Any, sides: list[list[Input]], candidates: Any
) -> tuple[Any, Earlier, float | None]:
    """It holds each key once, and grows. The earlier side is decoded before the later one is added to it."""
    from sketchcs.sketches.keyed import note_negated

    change = blank - blank
    with adding_to(change, sides[0], grows=True) as add:
        count_inputs(change, sides[0], add=lambda batch: add(batch.negated()))
    note_negated(change)
    facts, result = Facts.of(change), change.decode(candidates)
    change.span = None
    with adding_to(change, sides[1], grows=True) as add:
        count_inputs(change, sides[1], add=add)
    later_seconds, change.span = length_of(change.span), covering(change.span, facts.span)
    return change, Earlier.of(facts, lambda: result, sign=-1), later_seconds


def _in_two_sketches(
    blank: Any, sides: list[list[Input]], candidates: Any
) -> tuple[Any, Earlier, float | None]:
    earlier, later = blank, blank.empty_like()
    for sketch, side in zip((earlier, later), sides, strict=True):
        with adding_to(sketch, side) as add:
            count_inputs(sketch, side, add=add)
    return (
        later - earlier,
        Earlier.of(Facts.of(earlier), lambda: earlier.decode(candidates)),
        length_of(later.span),
    )
