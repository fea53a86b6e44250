"""The public functions that count inputs. Each command of the same name is one call of them."""

import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

from sketchcs.adapters import caveats
from sketchcs.adapters.period import Period
from sketchcs.adapters.source import Readable
from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.observer import observer, warn
from sketchcs.base.options import either, option, path_in
from sketchcs.base.quantities import Duration, counted, parse_duration
from sketchcs.base.threads import takes_threads
from sketchcs.counting.answer import Answer
from sketchcs.counting.pipeline import Pass, count_windows, counter_for, opened, settle_complaints
from sketchcs.counting.question import CountOptions, Question
from sketchcs.counting.ranking import ranked
from sketchcs.counting.reading import Reading
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.saving import check_destination, save
from sketchcs.counting.sources import Source
from sketchcs.counting.view import REFRESH_SECONDS, View, ViewOptions
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.sketch import Sketch

Input = Readable | Sketch
Keep = Callable[[Window, float | None], None]  # is also given the seconds that the input spans so far


class ListOptions(CountOptions, ViewOptions, total=False):
    write: str | os.PathLike[str] | None
    no_names: bool


@takes_threads
def count(*paths: Input, **options: Unpack[CountOptions]) -> KeyedSketch:
    """The sketch of captures, tables, logs, sketches, folders of these and binary streams.

    The options are the arguments of `KeyedSketch`, and those of `sketchcs.adapters.read`. With no size, the
    sketch grows to stay exact, and may then be compact. By "ip", its total counts each record twice.

    Raises `SketchError` if an input cannot be read, or if the inputs do not go together. Bad rows, cut-off
    files and doubtful readings are reported through `warnings`.
    """
    (window,) = count_windows(paths, [finite(Question.of(options))])
    if not isinstance(window.sketch, KeyedSketch):
        raise SketchError("a saved StripedSketch counts indices, not keys: open it with load()")
    return window.sketch


@takes_threads
def top(*inputs: Input, scheduler: Any = None, **options: Unpack[ListOptions]) -> Answer:
    """The heaviest keys of all the inputs together, as `sketchcs top` prints them.

    It takes the inputs and options of `count`, and fails likewise. `n` (0 or None for all), `by`, `threshold`
    and `rates` choose what to list. `distinct` ranks each key by how many values of that field it was seen
    with. `write` saves the sketch. `scheduler` reads the files on a Dask cluster.
    """
    job = _Job.of(options)
    if scheduler is None:
        (window,) = count_windows(inputs, [finite(job.question)], grows=job.write is None)
    else:
        from sketchcs.counting.workers import count_on_workers

        window = count_on_workers(scheduler, inputs, job.question)
    return job.answer(window)


@takes_threads
def diff(before: Input, after: Input, **options: Unpack[ListOptions]) -> Answer:
    """The keys that changed most, as `sketchcs diff` prints them. It takes the options of `top`."""
    from sketchcs.counting.difference import subtracted, with_sides

    job = _Job.of(options)
    if job.view.peers:
        raise UsageError(f"diff cannot take {option('distinct')}: ask top for each side")
    if job.view.threshold and job.view.threshold.is_rate:
        raise UsageError(f"diff ranks by amounts, not by rates: give {option('threshold')} another value")
    change, sides = subtracted(before, after, finite(job.question), grows=job.write is None)
    whole = sides.bytes if job.view.by == "bytes" else sides.count
    answer = job._replace(view=replace(job.view, rates=False)).answer(change, whole)
    return with_sides(answer, sides, job.view.rates)


@takes_threads
def query(source: Input, *asked: object, **options: Unpack[CountOptions]) -> Answer:
    """The count of each key, and the sum of each network, as `sketchcs query` prints them.

    Keys are written as `top` gives them or as `KeyedSketch.update` takes them, singly or in lists. It takes
    one input and the options of `count`, and fails likewise.
    """
    from sketchcs.counting.lookup import looked_up

    if options.get("distinct"):
        raise UsageError(f"query cannot take {option('distinct')}: give it to top, with a filter for the key")
    (window,) = count_windows([source], [finite(Question.of(options))])
    with observer().working():
        return looked_up(window, asked)


def answers_by_window(
    inputs: Sequence[Input], every: Duration | None, options: Mapping[str, Any], keep: Keep | None = None
) -> Generator[Answer, None, None]:
    """`sketchcs.windows`, without alerts. `keep` is given each window before it is decoded."""
    job, seconds = _Job.of(options)._replace(keep=keep), None if every is None else parse_duration(every)
    follows = job.question.options.follow
    if seconds is None and not follows:
        raise UsageError('give the length of a window, as in every="60s", or give follow=True')
    if follows and len(inputs) > 1:
        raise UsageError(f"{option('follow', True)} takes one file")
    question = job.question if seconds is None else job.question.with_options(times=True, rates=False)

    def answers() -> Generator[Answer, None, None]:
        with opened(inputs, [question]) as sources:
            saved = next((source for source in sources if isinstance(source, SavedSource)), None)
            if saved and follows:
                fix = f"leave out {option('follow', True)}"
                raise SketchError(f"{saved.name} is a saved sketch, which does not grow: {fix}")
            if seconds is None:
                yield from _running(job, sources, counter_for(sources))
            elif saved:
                yield from _by_span(job, sources, seconds)
            else:
                yield from _by_time(job, sources, counter_for(sources), seconds)

    return answers()


class _Job(NamedTuple):
    """The keywords of `top`, parsed."""

    question: Question
    view: View
    write: str | None
    names: bool
    keep: Keep | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "_Job":
        view, write = View.of(options), options.get("write")
        keywords = {"rank_by": view.by, **options, "rates": view.rates}
        question = Question.of(keywords, ListOptions.__annotations__)
        if options.get("no_names") and write is None:
            flag = either("write=", "-w")
            raise UsageError(f"{option('no_names', True)} changes what {flag} saves, so it needs {flag}")
        if write is not None:
            check_destination(write := path_in("write", write))
        return cls(replace(question, own_file=write), view, write, not options.get("no_names"))

    def save(self, window: Window) -> None:
        if self.write is not None:
            save(window, self.write, self.names)

    def answer(self, window: Window, whole: int | None = None) -> Answer:
        """Save before decoding, so that nothing can lose the sketch."""
        self.save(window)
        with observer().working():
            answer = ranked(window, self.view, whole)
        if not answer.exact and (kept_by := getattr(window.sketch, "rank_by", answer.by)) != answer.by:
            warn(f"the sketch ranks by {kept_by}, so keys that are heavy by {answer.by} may be missing")
        if (lost := answer.facts.left_out) and caveats.SKIPPED_TRAFFIC in window.reading.caveats:
            warn(f"the skipped rows hold {lost.describe(answer.facts.count, answer.facts.bytes)}")
        return answer


def finite(question: Question) -> Question:
    if question.options.follow:
        raise UsageError("follow=True would never return: iterate over windows(path, follow=True)")
    return question


def _running(job: _Job, sources: Sequence[Source], counter: WindowCounter) -> Iterator[Answer]:
    """The list so far whenever it has changed, and once more at the end."""
    one_pass, due, shown = Pass(sources, [counter]), time.monotonic() + REFRESH_SECONDS / 4, None
    for _ in one_pass.steps():
        started, reading = time.monotonic(), sources[0].readings[0]
        if started < due or observer().wants_to_stop or not one_pass.open:
            continue
        if reading.records == shown:
            observer().idle()
        else:
            yield ranked(counter.window(None, reading), job.view, is_live=True)
        shown = reading.records
        due = started + max(REFRESH_SECONDS, 4 * (time.monotonic() - started))  # most time goes to reading
    settle_complaints(one_pass.complaints)
    yield job.answer(counter.window())


def _by_span(job: _Job, sources: Sequence[Source], seconds: float) -> Iterator[Answer]:
    from sketchcs.counting.saved_windows import windows_of_saved

    if all(getattr(source, "is_outside", False) for source in sources):
        warn(f"no saved window lies within {option('since')} and {option('until')}")
    whole = counter_for(sources) if job.write else None
    for window in windows_of_saved(sources, seconds, grows=whole is None):
        if whole:
            whole.add(window.sketch)
            whole.note(window.reading)
        if job.keep:
            job.keep(window, None)
        yield ranked(window, job.view)
    if whole:
        job.save(whole.window())


def _by_time(job: _Job, sources: Sequence[Source], whole: WindowCounter, seconds: float) -> Iterator[Answer]:
    from sketchcs.counting.time_windows import TimeWindows

    cutter = TimeWindows(
        whole, seconds, job.question.options.period, job.write is not None, job.keep is not None
    )
    one_pass, is_live = Pass(sources, [cutter], in_time_order=True), any(source.live for source in sources)
    units = {shape.unit: 1 for source in sources if (shape := source.shapes[0])}

    def due(everything: bool) -> Iterator[Answer]:
        """A caveat has no time, so each window gets all those that have been found so far."""
        so_far = sum((source.readings[0] for source in one_pass.open), whole.reading)
        known = Reading(units=units, caveats=so_far.caveats, read_as=so_far.read_as)
        for window in cutter.due(known, is_live, everything):
            if job.keep:  # the input may cover only part of its first and its last window
                span = Period(*so_far.span).clipped(window.reading.span) if so_far.span else None
                job.keep(
                    replace(window, reading=replace(window.reading, span=span or window.reading.span)),
                    so_far.span and so_far.span[1] - so_far.span[0],
                )
            yield ranked(window, job.view, is_live=is_live)

    for _ in one_pass.steps():
        yield from due(everything=False)
    settle_complaints(one_pass.complaints)
    job.save(whole.window())
    yield from due(everything=True)
    for reason, skipped in whole.reading.skipped.items():
        warn(f"skipped {skipped:,} of {whole.reading.records:,} records: {reason}")
    if cutter.untimed and cutter.untimed >= (whole.reading.keyed or 0):
        fix = either("call top()", "leave out --every")
        raise SketchError(f"no record has a time that can be read: {fix}")
    if cutter.untimed:
        warn(f"{counted(cutter.untimed, 'record')} had no time that could be read, and so no window")
    if cutter.late:
        warn(f"{counted(cutter.late, 'record')} came too far out of order, and went into windows marked late")
