"""`sketchcs top`: the heaviest keys of files, once, window by window, or as they grow."""

from __future__ import annotations

import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import click

from sketchcs.adapters.batch import Options
from sketchcs.base.errors import SketchError
from sketchcs.cli.commands import flags, values
from sketchcs.cli.commands.help import Sectioned
from sketchcs.cli.commands.reading import candidates_for, count_inputs, named_or_piped, stop_requests
from sketchcs.cli.output.compiling import compile_notice
from sketchcs.cli.output.delivery import (
    check_destination,
    final_answer,
    present,
    saved_first,
    warn_of_skipped,
)
from sketchcs.cli.output.footer import counted
from sketchcs.cli.output.plot import check_plot, draw_series
from sketchcs.cli.output.render import Printer
from sketchcs.cli.output.screen import REFRESH_SECONDS, Screen, can_redraw
from sketchcs.cli.output.terminal import ProgressBar, warn
from sketchcs.cli.program import INTERRUPTED
from sketchcs.counting.answer import Answer, Facts, View, Window, top_answer
from sketchcs.counting.candidates import read_candidates
from sketchcs.counting.compatibility import blank_for
from sketchcs.counting.count import adding_to, count_input, may_grow, settle_complaints
from sketchcs.counting.folders import list_files
from sketchcs.counting.inputs import Input
from sketchcs.counting.meta import note_report
from sketchcs.counting.settings import Settings
from sketchcs.counting.survey import survey

PLOTTED_WINDOWS = 3000
PLOTTED_KEYS_PER_WINDOW = 100


@dataclass(frozen=True)
class Job:
    """What to do with a count."""

    view: View
    printer: Printer
    candidates: Sequence[str]
    write: str | None
    no_names: bool
    plot: str | None
    screen: Screen | None

    def showing(self, stop: threading.Event) -> AbstractContextManager[None]:
        return self.screen.shown(stop.set) if self.screen else nullcontext()

    def deliver(self, sketch: Any, candidates: Any) -> None:
        with saved_first(sketch, self.write, self.no_names):
            present(sketch, final_answer(sketch, self.view, candidates), self.view, self.plot, self.printer)


@click.command(cls=Sectioned, short_help="List the heaviest keys of captures, logs and saved sketches.")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=values.INPUT)
@flags.view_options
@flags.input_options
@click.option("--every", type=values.DURATION, help="Print a list for each window of time, such as 60s.")
@click.option("-f", "--follow", is_flag=True, help="Keep reading a growing file or pipe until Ctrl-C.")
@flags.plain_option
@flags.sketch_options
@flags.candidates_option
@click.option("-w", "--write", metavar="OUT.skcs", help="Save the sketch.")
@flags.no_names_option
@flags.plot_option
@click.option("--scheduler", metavar="ADDRESS", help="Read the files on the workers of this Dask scheduler.")
def top(
    files: Sequence[str],
    view: View,
    options: Options,
    every: float | None,
    plain: bool,
    settings: Settings,
    candidates: Sequence[str],
    write: str | None,
    no_names: bool,
    plot: str | None,
    scheduler: str | None,
) -> None:
    """List the heaviest keys of all the FILEs together.

    A FILE is a capture, a table, a log, a saved sketch, a folder of these, or - for standard input.
    Formats and compression are recognised by content.

    \b
      sketchcs top traffic.pcap --key srcip/24 --by bytes
      sketchcs top /var/log/nginx/access.log --key path --threshold 1%
      tcpdump -U -w - | sketchcs top - --every 10s
    """
    files = named_or_piped(files)
    if no_names and write is None:
        raise click.UsageError("--no-names changes what -w saves, so it needs -w")
    if options.follow and len(files) > 1:
        raise click.UsageError("--follow takes one file")
    if scheduler is not None and (every or options.follow):
        raise click.UsageError("--scheduler counts whole files, so it cannot go with --every or --follow")
    check_plot(plot)
    options = replace(options, rates=view.rates and every is None)
    screen = Screen(f"sketchcs top {files[0]}", view) if options.follow and can_redraw(view, plain) else None
    job = Job(view, Printer(view.output), candidates, write, no_names, plot, screen)
    outputs = [path for path in (write, plot) if path is not None]
    stop = threading.Event()
    with compile_notice():
        check_destination(write, plot)
        if scheduler is not None:
            return _on_cluster(scheduler, files, options, settings, outputs, job)
        paths = files if options.follow else list_files(files, warn, leave_out=outputs)
        inputs = survey(paths, replace(options, times=every is not None), candidates)
        saved = next((item for item in inputs if item.is_saved or item.is_regrouped), None)
        if saved is not None and (every or options.follow):
            raise SketchError(
                f"{saved.name} is a saved sketch, which has no records' times: leave out --every and --follow"
            )
        sketch = blank_for(inputs, settings, view.by, warn)
        if every is not None:
            _by_window(sketch, inputs, every, stop, job)
        elif options.follow:
            _following(sketch, inputs[0], stop, job)
        else:
            _once(sketch, inputs, stop, job, grows=write is None and may_grow(inputs, settings))
    if stop.is_set() and not options.follow:
        warn("interrupted: the answer covers what had arrived")
        raise click.exceptions.Exit(INTERRUPTED)
    return None


def _once(sketch: Any, inputs: Sequence[Input], stop: threading.Event, job: Job, grows: bool) -> None:
    candidates = candidates_for(sketch, inputs, job.candidates)
    with adding_to(sketch, inputs, grows) as add:
        count_inputs(sketch, inputs, stop, add)
    job.deliver(sketch, candidates)


def _on_cluster(
    scheduler: str, files: Sequence[str], options: Options, settings: Settings, outputs: list[str], job: Job
) -> None:
    from sketchcs.counting.workers import count_on_workers

    with ProgressBar() as progress:

        def show(done: int, total: int) -> None:
            progress.show("reading on the workers", done, total)

        sketch, is_regrouped = count_on_workers(
            scheduler, files, options, settings, job.view.by, warn, show, outputs, job.candidates
        )
    job.deliver(sketch, None if is_regrouped else read_candidates(sketch, job.candidates))


def _following(sketch: Any, item: Input, stop: threading.Event, job: Job) -> None:
    """Print the running list whenever it has changed, and once more at the end."""
    candidates, reader = read_candidates(sketch, job.candidates), item.reader()
    due, shown, screen = time.monotonic() + REFRESH_SECONDS / 4, 0, job.screen
    answer: Answer | None = None

    def refresh() -> None:
        nonlocal due, shown, answer
        started, has_changed = time.monotonic(), reader.report.records != shown
        if started < due or stop.is_set() or not (has_changed or screen):  # on a screen, time goes on
            return
        if has_changed or answer is None:
            note_report(sketch, reader.report, reader.unit)
            answer = top_answer(sketch, screen.view if screen else job.view, candidates, is_running=True)
            sketch.meta.clear()
        try:
            (screen or job.printer).print(answer)
        except BrokenPipeError:
            stop.set()  # but still save
        shown = reader.report.records
        due = started + max(REFRESH_SECONDS, 4 * (time.monotonic() - started))  # mostly read, not decode

    def after_batch() -> bool:
        refresh()
        return stop.is_set()

    with stop_requests(stop), job.showing(stop):
        settle_complaints([count_input(sketch, item, warn, after_batch)], warn)
    job.deliver(sketch, candidates)


def _by_window(whole: Any, inputs: Sequence[Input], seconds: float, stop: threading.Event, job: Job) -> None:
    from sketchcs.counting.time_windows import WindowedCount

    candidates = read_candidates(whole, job.candidates)
    counting = WindowedCount(whole, inputs, seconds, summed=job.write is not None)
    plotted: deque[Answer] = deque(maxlen=PLOTTED_WINDOWS if job.plot else 0)
    screen = job.screen
    printing, view = True, screen.view if screen else job.view
    if job.plot and view.rows:  # a key's line should go on where it drops out of the printed list
        view = replace(view, rows=max(view.rows, PLOTTED_KEYS_PER_WINDOW))

    def print_windows(due: Iterable[tuple[Window, Any]], screen: Screen | None = None) -> None:
        nonlocal printing
        for window, sketch in due:
            answer = top_answer(sketch, view, candidates, window, may_search=not counting.live)
            plotted.append(replace(answer, lines=answer.lines[:PLOTTED_KEYS_PER_WINDOW]))
            try:
                if screen:
                    screen.print(answer)
                elif printing:
                    job.printer.print(replace(answer, lines=answer.lines[: job.view.rows]))
            except BrokenPipeError:
                if not job.write and not job.plot:
                    raise
                printing = False  # the files that were asked for are still due

    # A bar would be drawn over the windows, so it shows only when they go to a file.
    with (
        stop_requests(stop) if counting.live else nullcontext(),
        ProgressBar(not sys.stdout.isatty()) as progress,
        job.showing(stop),
    ):

        def after_batch(item: Input) -> bool:
            progress.show(f"reading {item.name}", item.position, item.size)
            return stop.is_set()

        print_windows(counting.read(warn, after_batch), screen)
    if screen:
        screen.print_last()
    with saved_first(whole, job.write, job.no_names):
        print_windows(counting.due(everything=True))
        _report_left_out(Facts.of(whole), counting.windows.untimed, counting.windows.late)
        if job.plot is not None:
            if len(plotted) == PLOTTED_WINDOWS:
                warn(f"the plot shows the last {PLOTTED_WINDOWS:,} windows; a longer --every would show more")
            draw_series(plotted, seconds, job.plot)


def _report_left_out(facts: Facts, untimed: int, late: int) -> None:
    warn_of_skipped(facts)
    if untimed and untimed >= (facts.keyed or 0):
        raise SketchError("no record has a time that can be read: leave out --every")
    if untimed:
        warn(f"{counted(untimed, 'record')} had no time that could be read, and so no window")
    if late:
        warn(f"{counted(late, 'record')} came too far out of order, and went into windows marked late")
