"""`report`: put many questions to the inputs in one pass, and gather the answers."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any, Literal, NamedTuple, Unpack, cast

from sketchcs.adapters import Batch
from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.observer import Observer, Silent, observed_by, observer, warn
from sketchcs.base.options import option
from sketchcs.base.parallel import Worker, ordered_map
from sketchcs.base.threads import takes_threads
from sketchcs.counting.answer import Answer
from sketchcs.counting.api import Input, finite
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.compatibility import new_sketch
from sketchcs.counting.folders import list_files
from sketchcs.counting.peer_ranking import decoded_pairs, ranked_by_peers
from sketchcs.counting.peers import Peers
from sketchcs.counting.pipeline import Pass, counter_for, opened
from sketchcs.counting.question import CountOptions, Question
from sketchcs.counting.ranking import facts_of, ranked
from sketchcs.counting.reading import Reading
from sketchcs.counting.regroup import Regrouping
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.snapshot import Snapshot
from sketchcs.counting.view import View
from sketchcs.counting.window import Piece, Window, WindowCounter
from sketchcs.patterns.api import USUAL_PATTERNS, explained
from sketchcs.reporting.overview import TITLES, Overview
from sketchcs.reporting.questions import CHOSEN, Questions, questions_for
from sketchcs.reporting.timeline import Timeline
from sketchcs.sketches.annotated import AnnotatedSketch, sent_part
from sketchcs.sketches.keyed import KeyedSketch

_NETWORK = (24, 48)
_MOST_WARNINGS = 50
_GROWTH_SHARE = 1 / 4  # of the memory that `top` may grow to, for each sketch


class ReportOptions(CountOptions, total=False):
    n: int | None
    by: Literal["count", "packets", "bytes"] | None


@takes_threads
def report(*inputs: Input, **options: Unpack[ReportOptions]) -> Overview:
    """An overview from one reading of the inputs, as `sketchcs report` prints it.

    It takes the inputs and options of `count`, and fails likewise, except that an input may be empty. `n` and
    `by` are as for `top`. `key` adds a list by that key, and `group` names the networks.
    """
    if options.get("distinct"):
        raise UsageError(f"report finds the distinct peers itself: leave out {option('distinct')}")
    view = View.of(options)
    asked = finite(Question.of({"rank_by": view.by, **options}, ["n", "by"]))
    group, asked = asked.options.group, asked.with_options(group=None)
    listener = _Listener(observer())
    with observed_by(cast(Observer, listener)), Snapshot() as snapshot:
        files = list_files(inputs, asked.left_out, snapshot)
        with observed_by(Silent()):  # the reading gives every warning once
            questions = questions_for(files, asked)
        names, timeline, windows = _counted(files, questions)
    with observer().working(), observed_by(Silent()):
        overview = _answered(questions, windows, timeline, view, group)
    unsaid = (text for text in overview.facts.warnings if not any(text in said for said in listener.warnings))
    return replace(
        overview, inputs=names, facts=replace(overview.facts, warnings=(*unsaid, *listener.warnings))
    )


class _Listener:
    """Stands for an observer, and keeps the first warnings, so that a page can carry them."""

    def __init__(self, outer: Observer) -> None:
        self._outer = outer
        self.warnings: list[str] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._outer, name)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self._outer.warn(message)
            if len(self.warnings) <= _MOST_WARNINGS:
                self.warnings.append(message if len(self.warnings) < _MOST_WARNINGS else "and more warnings")


class _Threaded(NamedTuple):
    """A sink that counts on a thread of its own, while the next batch is prepared."""

    counter: WindowCounter
    worker: Worker

    def add(self, piece: Piece) -> None:
        self.worker.start(partial(self.counter.add, piece))
        if not isinstance(piece, Batch):  # a saved sketch may be refused, and the error should name its file
            self.worker.wait()

    def note(self, reading: Reading) -> None:
        self.worker.wait()
        self.counter.note(reading)


def _counted(files: Sequence[Any], questions: Questions) -> tuple[tuple[str, ...], Timeline, list[Window]]:
    """The names of the inputs, their traffic over time, and a window for each question."""
    with opened(files, [*questions.sketched, questions.times]) as sources, ExitStack() as workers:
        # A damaged input has caveats, and `counter_for` refuses it unless another can be read.
        if any(
            each.shapes[0] or isinstance(each, SavedSource) or each.readings[0].caveats for each in sources
        ):
            places = enumerate(questions.sketched)
            counters = [
                counter_for(sources, at, grows=each in questions.lists.values()) for at, each in places
            ]
        else:
            counters = [WindowCounter(KeyedSketch(capacity=1)) for _ in questions.sketched]
        for counter in counters:  # buffers for so many would cost much memory
            counter.share, counter.buffered = _GROWTH_SHARE, False
        timeline = Timeline(ends=2 if sent_part(counters[0].sketch) else 1)
        sinks = [_Threaded(counter, workers.enter_context(Worker())) for counter in counters]
        one_pass = Pass(sources, [*sinks, timeline])
        for _ in one_pass.steps():
            pass
    for complaint in filter(None, one_pass.complaints):
        warn(complaint)
    # Only the timeline has read every record's time.
    windows = [counter.window(unnoted=Reading(span=timeline.span)) for counter in counters]
    return tuple(source.name for source in sources), timeline, windows


def _answered(
    questions: Questions, windows: list[Window], timeline: Timeline, view: View, group: str | None
) -> Overview:
    facts, omitted = facts_of(windows[0]), {}
    if not (facts.is_difference or facts.bytes or any(facts_of(window).count for window in windows)):
        omitted = dict.fromkeys(("traffic", "lists", "patterns"), "no traffic was counted")
        return Overview((), facts, view.by, None, {}, None, omitted)
    traffic = None if facts.is_difference else timeline.traffic(facts)
    if traffic is None:
        omitted["traffic"] = (
            "only the input's whole span is known" if facts.span else "the input has no times"
        )
    outcomes, found = _outcomes(_jobs(questions, windows, view, group)), {}
    for name in sorted(outcomes, key=lambda name: [CHOSEN, *TITLES, name].index(name)):
        if not isinstance(outcome := outcomes[name], SketchError):
            found[name] = outcome
        elif group and name.endswith("_networks"):  # a bad table of prefixes is the caller's to mend
            raise outcome
        else:
            omitted[name] = str(outcome)
    patterns = found.pop("patterns", None)
    lists = {name: answer for name, answer in found.items() if answer.rows}
    for name in (name for name in found if name not in lists):
        omitted[name] = "no record has that field" if found[name].exact else found[name].reason
    if patterns and not lists and not patterns.exact:
        patterns, omitted["patterns"] = None, "no key has a name"
    is_of_requests = "client" in outcomes or "path" in outcomes
    usual = ("client", "path") if is_of_requests else ("srcip", "dstip", "dstport", "srcport", "proto")
    omitted |= {name: f"the input has no {name}" for name in usual if name not in outcomes}
    if not questions.pairs:
        omitted["peers"] = f"they need both {usual[0]} and {usual[1]}"
    if not questions.patterns:
        omitted["patterns"] = "the input has no fields to make them of"
    return Overview((), facts, view.by, traffic, lists, patterns, omitted)


def _outcomes(jobs: dict[str, Callable[[], Any]]) -> dict[str, Any]:
    """Each section's answer, or its error. The sections of one sketch share a thread."""
    of_sketches: dict[str, list[str]] = {"peers": [], "patterns": []}  # the slowest start first
    for name in jobs:
        sketch = "peers" if name.endswith("_peers") else name.removesuffix("_networks")
        of_sketches.setdefault(sketch, []).append(name)

    def attempt(name: str) -> Any:
        try:
            return jobs[name]()
        except SketchError as error:
            return error

    done = ordered_map(lambda names: [(name, attempt(name)) for name in names], of_sketches.values())
    return dict(chain.from_iterable(done))


def _jobs(
    questions: Questions, windows: list[Window], view: View, group: str | None
) -> dict[str, Callable[[], Any]]:
    """How to work out each section. The windows are in the order of `questions.sketched`."""
    jobs: dict[str, Callable[[], Any]] = {}
    for name, window in zip(questions.lists, windows, strict=False):
        jobs[name] = partial(ranked, window, view, is_live=True)
        if name in ("srcip", "dstip", "client"):
            prefix = schema_of(window.sketch).parts[0].prefix
            if group or prefix[0] > _NETWORK[0]:
                end = "dstip" if name == "dstip" else "srcip"
                key = None if group else f"{end}/{_NETWORK[0]}/{min(prefix[1], _NETWORK[1])}"
                question = Question(rank_by=view.by).with_options(key=key, group=group)
                jobs[f"{name}_networks"] = partial(_regrouped, window, question, view)
    if questions.pairs:
        pair, window = questions.pairs.options.key or "", windows[len(questions.lists)]
        decoded = cache(partial(decoded_pairs, window))

        def by_peers(peers: Peers) -> Answer:
            return ranked_by_peers(window, decoded(), facts_of(window), View(view.rows, peers=peers), peers)

        for key, field in (pair.split(","), pair.split(",")[::-1]):
            jobs[f"{key.partition('/')[0]}_peers"] = partial(by_peers, Peers(key, field, pair))
    if questions.patterns:
        jobs["patterns"] = partial(explained, windows[-1:], replace(view, rows=USUAL_PATTERNS))
    return jobs


def _regrouped(window: Window, question: Question, view: View) -> Answer:
    """Unlike a saved sketch that is asked again, this never waits for a search of IPv4."""
    regrouping = Regrouping(window.sketch, question.options, KeyedSketch.decode)
    counter = WindowCounter(AnnotatedSketch.of(new_sketch(question, regrouping.shape)), grows=True)
    counter.share = _GROWTH_SHARE
    for piece in regrouping.pieces():
        counter.add(piece)
    counter.note(window.reading)
    return ranked(counter.window(), view, is_live=True)
