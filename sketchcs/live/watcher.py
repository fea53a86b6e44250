"""Count an interface's packets in the kernel, into one sketch for each window of the clock."""

import time
import weakref
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Unpack, get_args

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.alerts.setup import alerters_for
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import observer, warn
from sketchcs.base.options import option
from sketchcs.base.quantities import Duration
from sketchcs.base.spans import Slot, Span
from sketchcs.base.threads import takes_threads
from sketchcs.counting.compatibility import new_sketch
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.regroup import Regrouping
from sketchcs.counting.sources import Shape
from sketchcs.counting.window import Window, WindowCounter
from sketchcs.keys.schema import KeySchema
from sketchcs.live import requirements
from sketchcs.live.bpf.counters import KernelCounters, cores_present
from sketchcs.live.bpf.program import load_program
from sketchcs.live.bpf.selection import KernelSelector
from sketchcs.live.clock import CLOCK_SLACK_SECONDS, LiveCount, LiveOptions, Metric, window_seconds
from sketchcs.live.interface import Direction, Interface, State, require_interface
from sketchcs.live.slices import sliced
from sketchcs.sketches.annotated import AnnotatedSketch, sent_part
from sketchcs.sketches.from_counters import assemble, hashing_of
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.stores.sampled import EVERY_KEY

_POLL_SECONDS = 0.1  # how soon a stop, or a change in the interface, is noticed
_NEARLY_FULL = 0.75


@takes_threads
def watch(
    interface: str, *, every: Duration = 60.0, direction: Direction = "both", **options: Unpack[LiveOptions]
) -> "Watcher":
    """Start counting an interface's packets and bytes in the Linux kernel, in windows of `every` seconds.

    The key, the filters and the sketch's arguments are those of `count`. `alert`, `alert_key` and `notify`
    are those of `windows`.

    Raises `SketchError` for a bad argument, or without the privilege or the kernel that it needs.
    An interface that goes down is reported through `warnings`.
    """
    alerters, others = alerters_for(options, seconds := window_seconds(every))
    watcher = sliced(
        lambda length: Watcher(interface, direction, length, Question.of(others)), seconds, alerters
    )
    watcher.start()
    return watcher


class Watcher(LiveCount):
    """The kernel counts on while the loop's body runs. If that outlasts a window, the window is longer."""

    def __init__(self, interface: str, direction: Direction, every: Duration, question: Question) -> None:
        super().__init__("watch", every, question)
        if direction not in get_args(Direction):
            raise SketchError(f'{option("direction")} must be "both", "in" or "out", not {direction!r}')
        if "invertible" in question.settings:
            raise SketchError(f"the kernel keeps no key sums: leave out {option('invertible', True)}")
        # For both ends, one program counts the sources and another the destinations.
        options, schema = question.options, KeySchema.parse(question.options.key or "dstip")
        is_both = bool(schema and schema.is_either_end)
        keys = [f"src{schema.label}", f"dst{schema.label}"] if schema and is_both else [options.key]
        selectors = [KernelSelector(replace(options, key=key)) for key in keys]
        assert schema
        blank = new_sketch(question, Shape(schema.kind, schema.label, has_sent=is_both))
        self._blank, self._grouped_blank = sent_part(blank) or blank, None
        self._grouping = Options(group=options.group)
        if options.group is not None:
            regrouping = Regrouping(blank, self._grouping, KeyedSketch.decode)
            self._grouped_blank = AnnotatedSketch.of(new_sketch(question, regrouping.shape))
            for note in regrouping.report.warnings:
                warn(note)
        requirements.require_linux(interface)
        require_interface(interface)
        self._taps: list[tuple[Interface, int]] = []  # each with its program
        self._counters: list[KernelCounters] = []
        self._so_far: list[Window] = []  # what has been taken out of each during this window
        with ExitStack() as closing, requirements.explained(interface):
            for selector in selectors:
                self._interface = tap = Interface(closing, interface, direction)
                self._counters.append(KernelCounters(closing, self._blank))
                wanted = selector.settings(closing, tap.has_ethernet, tap.outgoing_only)
                self._taps.append((tap, load_program(closing, wanted, self._counters[-1].tables)))
            self._closing = closing.pop_all()
        weakref.finalize(self, self._closing.close)
        self.nbytes, self.cores = sum(counters.nbytes for counters in self._counters), self._counters[0].cores
        self.subject, self._records, self._is_up, self._stopping = interface, 0, True, False
        size = self.nbytes / 2**20
        observer().inform(f"Kernel memory: {size / self.cores:.1f} MiB per core, {size:.1f} MiB in all")

    def warm_up(self) -> Window:
        spare = self._blank.empty_like()
        names = [np.ones((1, hashing_of(spare).key_words), np.uint64)]
        spare.update(names[0][:, 0] if spare.keys == "int" else names[0], bytes=1)
        sampled = names[0], np.ones((1, 2), np.int64), EVERY_KEY
        overloaded = assemble(spare, np.zeros((spare.m, 2), np.int64), [0, 0], [0, 0], names, False, *sampled)
        overloaded += spare
        return self._window_of([Window(spare, Reading())] * len(self._taps))

    def metrics(self) -> Iterator[Metric]:
        yield Metric("records", "packets seen in finished windows", self._records)
        yield Metric("interface_up", "1 while the interface is up", int(self._is_up), is_total=False)
        yield Metric("kernel_bytes", "memory held in the kernel", self.nbytes, is_total=False)

    def start(self) -> None:
        with ExitStack() as on_failure, requirements.explained(self.subject):
            on_failure.callback(self.close)
            self._since = time.time()
            self._number = int(self._since // self._seconds)
            for tap, program in self._taps:
                tap.attach(program)
            on_failure.pop_all()
        self.windows = self._each_window()
        observer().inform(f"Watching {self.subject}")

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        self._stopping, self._counters = True, []
        self._closing.close()

    def _each_window(self) -> Iterator[Window]:
        is_rest = False  # of a window that was handed over early
        while self._counters:
            first, state = self._number, self._wait()
            is_last = self._stopping or state == "gone"
            self._number = self._number_now()
            start, end = first * self._seconds, max(self._number, first + 1) * self._seconds
            span = max(start, self._since), max(min(end, time.time()), start, self._since)
            self._since = span[1] if self._number == first else 0
            window = self._window_of(self._taken(), Slot(start, end), span)
            self._so_far = []
            if is_last:
                self.close()
            self._records += window.reading.records or 0
            if window.reading.records or not is_rest:
                yield window
            is_rest = self._number == first
            if state == "gone":
                raise SketchError(f"{self.subject} went away; its last window was counted")
            if (cores := cores_present()) > self.cores:
                warn(f"packets on the {cores - self.cores} new cores are not counted: start again")

    def _taken(self) -> list[Window]:
        """What each program has counted in this window."""
        taken = [counters.take() for counters in self._counters]
        for place, earlier in enumerate(self._so_far):
            sketch, reading = earlier.sketch + taken[place].sketch, earlier.reading + taken[place].reading
            taken[place] = Window(sketch, reading)
        return taken

    def _window_of(self, taken: list[Window], slot: Slot | None = None, span: Span | None = None) -> Window:
        """One window from what each program has counted."""
        sketch, reading = taken[0].sketch, taken[0].reading + Reading(span=span)
        if len(taken) == 2:
            sketch = AnnotatedSketch.of(sketch + taken[1].sketch, sent=sketch)
        if self._grouped_blank is None:
            return WindowCounter(sketch).window(slot, reading)
        regrouping = Regrouping(sketch, self._grouping, KeyedSketch.decode)
        counter = WindowCounter(self._grouped_blank.empty_like())
        for piece in regrouping.pieces():
            counter.add(piece)
        return counter.window(slot, regrouping.reading(reading))

    def _wait(self) -> State:
        """Until the window ends, the interface goes down or away, or the caller stops."""
        name = self.subject
        while True:
            state = self._interface.state()
            was_up, self._is_up = self._is_up, state == "up"
            if self._is_up and not was_up:
                warn(f"{name} is up again")
            went_down = was_up and state == "down"
            if went_down:
                warn(f"{name} is down; counting goes on when it is up")
            if went_down or state == "gone" or self._stopping or self._number_now() != self._number:
                return state
            # Counts that are taken out before the names run out decode exactly, and so get good tallies.
            if any(counters.fullness > _NEARLY_FULL for counters in self._counters):
                self._so_far = self._taken()
            time.sleep(max(min((self._number + 1) * self._seconds - time.time(), _POLL_SECONDS), 0))

    def _number_now(self) -> int:
        now = time.time()
        stepped_back = now < self._number * self._seconds - CLOCK_SLACK_SECONDS
        number = int(now // self._seconds)
        return number if stepped_back else max(number, self._number)
