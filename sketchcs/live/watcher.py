"""Count an interface's packets in the kernel, into one sketch for each window of the clock."""

from __future__ import annotations

import os
import time
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Self, get_args

import numpy as np

from sketchcs.adapters.batch import Options
from sketchcs.adapters.groups import Grouper
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.count import add_batch
from sketchcs.counting.regroup import Regrouping
from sketchcs.counting.settings import Settings
from sketchcs.keys.labels import either_end
from sketchcs.keys.packed import Measure
from sketchcs.live import requirements
from sketchcs.live.bpf.counters import KernelCounters, cores_present
from sketchcs.live.bpf.program import load_program
from sketchcs.live.bpf.selection import KernelSelector
from sketchcs.live.clock import CLOCK_SLACK_SECONDS, SHORTEST_WINDOW
from sketchcs.live.interface import Direction, Interface, State, require_interface
from sketchcs.live.metrics import Reading
from sketchcs.sketches.from_counters import assemble, hashing_of
from sketchcs.sketches.keyed import KeyedSketch, sent_part, with_sent_part

_POLL_SECONDS = 0.1  # how soon a stop, or a change in the interface, is noticed


def watch(
    interface: str,
    *,
    every: float = 60.0,
    direction: Direction = "both",
    key: str = "dstip",
    nets: str | Iterable[str] = (),
    ports: str | int | Iterable[str | int] = (),
    protocols: str | int | Iterable[str | int] = (),
    tcp_flags: str | Iterable[str] = (),
    group: str | os.PathLike[str] | None = None,
    capacity: int | None = None,
    memory: int | str | None = None,
    seed: int | None = None,
    rank_by: Measure = "count",
    compact: bool = False,
) -> Watcher:
    """Start counting an interface's packets and bytes in the Linux kernel, in windows of `every` seconds.

    The key and the filters are those of `count`, and the other arguments those of `KeyedSketch`.

    Raises `SketchError` for a bad argument, or without the privilege or the kernel that it needs.
    An interface that goes down is reported through `warnings`.
    """
    filters = {"nets": nets, "ports": ports, "protocols": protocols, "tcp_flags": tcp_flags}
    options = Options.of({"key": key, "group": group, **filters})
    settings = Settings(capacity, memory, seed, compact=compact)
    watcher = Watcher(interface, direction, every, options, settings, rank_by)
    watcher.start(lambda message: warnings.warn(message, stacklevel=3))
    return watcher


class Watcher:
    """Iterate it for `(start, end, sketch)` as each window ends. The times are seconds since the epoch.

    The kernel counts on while the loop's body runs. If that outlasts a window, the window is longer.
    """

    def __init__(
        self,
        interface: str,
        direction: Direction,
        seconds: float,
        options: Options,
        settings: Settings,
        rank_by: Measure,
    ) -> None:
        if direction not in get_args(Direction):
            raise SketchError(f'{option("direction")} must be "both", "in" or "out", not {direction!r}')
        if not isinstance(seconds, int | float) or not SHORTEST_WINDOW <= seconds < float("inf"):
            raise SketchError(
                f"{option('every')} must be at least {SHORTEST_WINDOW} seconds, not {seconds!r}"
            )
        if settings.invertible:
            raise SketchError(
                f"watch keeps no key sums in the kernel: leave out {option('invertible', True)}"
            )
        # For both ends, one program counts the sources and another the destinations.
        end = either_end(options.key)
        keys = [f"src{end}", f"dst{end}"] if end else [options.key]
        selectors = [KernelSelector(replace(options, key=key, group=None)) for key in keys]
        kind, label = selectors[0].keys, str(end) if end else selectors[0].label
        blank = settings.build(kind, label, True, rank_by, has_sent=bool(end))
        self._blank = sent_part(blank) or blank
        self._group = options.group
        self._grouped_blank = None
        self._notes: list[str] = []
        if self._group is not None:
            grouper = Grouper(self._group, kind, label)
            self._notes = grouper.notes
            self._grouped_blank = settings.build("text", grouper.label, True, rank_by, has_sent=bool(end))
        requirements.require_linux(interface)
        require_interface(interface)
        self._taps: list[tuple[Interface, int]] = []  # each with its program
        self._counters: list[KernelCounters] = []
        with ExitStack() as closing, requirements.explained(interface):
            for selector in selectors:
                self._interface = tap = Interface(closing, interface, direction)
                self._counters.append(KernelCounters(closing, self._blank))
                wanted = selector.settings(closing, tap.has_ethernet, tap.outgoing_only)
                self._taps.append((tap, load_program(closing, wanted, self._counters[-1].tables)))
            self._closing = closing.pop_all()
        weakref.finalize(self, self._closing.close)
        self._seconds, self._stopping = seconds, False
        self.nbytes, self.cores = sum(counters.nbytes for counters in self._counters), self._counters[0].cores
        self._records, self._is_up = 0, True

    def warm_up(self) -> KeyedSketch:
        """A spare sketch with a key in it. Making it compiles what a flood's windows would wait for."""
        spare = self._blank.empty_like()
        names = [np.ones((1, hashing_of(spare).key_words), np.uint64)]
        spare.update(names[0][:, 0] if spare.keys == "int" else names[0], bytes=1)
        assemble(spare, np.zeros((spare.m, 2), np.int64), [0, 0], [0, 0], names, complete=False)
        return self._window_of([spare] * len(self._taps))

    def readings(self) -> Iterator[Reading]:
        yield Reading("records", "packets seen in finished windows", self._records)
        yield Reading("interface_up", "1 while the interface is up", int(self._is_up), is_total=False)
        yield Reading("kernel_bytes", "memory held in the kernel", self.nbytes, is_total=False)

    def start(self, warn: Callable[[str], None]) -> None:
        for note in self._notes:
            warn(note)
        with ExitStack() as on_failure, requirements.explained(self._interface.name):
            on_failure.callback(self.close)
            self._since = time.time()
            self._number = int(self._since // self._seconds)
            for tap, program in self._taps:
                tap.attach(program)
            on_failure.pop_all()
        self._warn, self._windows = warn, self._each_window()

    def stop(self) -> None:
        """End the loop after the unfinished window. Safe in a signal handler, and from another thread."""
        self._stopping = True

    def close(self) -> None:
        """Take the program out of the kernel, and discard the unfinished window."""
        self._stopping, self._counters = True, []
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[tuple[float, float, KeyedSketch]]:
        """Raises `SketchError`, after the last window, if the interface goes away."""
        return self._windows

    def _each_window(self) -> Iterator[tuple[float, float, KeyedSketch]]:
        is_remainder = False  # of a window that was handed over early
        while self._counters:
            first, state = self._number, self._wait()
            is_last = self._stopping or state == "gone"
            self._number = self._number_now()
            start, end = first * self._seconds, max(self._number, first + 1) * self._seconds
            span = max(start, self._since), max(min(end, time.time()), start, self._since)
            self._since = span[1] if self._number == first else 0
            sketch = self._window_of([counters.take() for counters in self._counters])
            sketch.span = span
            if is_last:
                self.close()
            self._records += sketch.meta["records"]
            if sketch.meta["records"] or not is_remainder:
                yield start, end, sketch
            is_remainder = self._number == first
            if state == "gone":
                raise SketchError(f"{self._interface.name} went away; its last window was counted")
            if (cores := cores_present()) > self.cores:
                self._warn(f"packets on the {cores - self.cores} new cores are not counted: start again")

    def _window_of(self, taken: list[KeyedSketch]) -> KeyedSketch:
        """From the sketch of each program."""
        sketch = taken[0]
        if len(taken) == 2:
            sketch = with_sent_part(taken[0] + taken[1], taken[0])
            sketch.meta = dict(taken[0].meta)
        if self._grouped_blank is None:
            return sketch
        regrouping = Regrouping(sketch, Options(group=self._group), KeyedSketch.decode)
        grouped = self._grouped_blank.empty_like()
        for batch in regrouping.reader:
            add_batch(grouped, batch)
        regrouping.note_in(grouped)
        return grouped

    def _wait(self) -> State:
        """Until the window ends, the interface goes down or away, or the caller stops."""
        name = self._interface.name
        while True:
            state = self._interface.state()
            was_up, self._is_up = self._is_up, state == "up"
            if self._is_up and not was_up:
                self._warn(f"{name} is up again")
            went_down = was_up and state == "down"
            if went_down:
                self._warn(f"{name} is down; counting goes on when it is up")
            if went_down or state == "gone" or self._stopping or self._number_now() != self._number:
                return state
            time.sleep(max(min((self._number + 1) * self._seconds - time.time(), _POLL_SECONDS), 0))

    def _number_now(self) -> int:
        now = time.time()
        stepped_back = now < self._number * self._seconds - CLOCK_SLACK_SECONDS
        number = int(now // self._seconds)
        return number if stepped_back else max(number, self._number)
