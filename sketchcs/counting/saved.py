"""A sketch as a source. It is added as it is, or regrouped if the question has another key or a filter."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import filterfalse, zip_longest
from typing import Any

from sketchcs.adapters import caveats
from sketchcs.adapters.batch import Options
from sketchcs.adapters.period import Period
from sketchcs.adapters.source import ByteSource
from sketchcs.base.errors import SketchError
from sketchcs.base.observer import warn
from sketchcs.base.options import option
from sketchcs.base.spans import Span
from sketchcs.counting.candidates import read_candidates, schema_of
from sketchcs.counting.question import Question
from sketchcs.counting.reading import Reading
from sketchcs.counting.sources import Source, Step
from sketchcs.counting.window_files import span_or_start
from sketchcs.keys.schema import GROUPED, KeySchema
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.sketch import Sketch
from sketchcs.storage.peek import peek

LARGEST_STREAMED_SKETCH = 4 << 30  # as much as the format allows
_LEAST_SEARCHED = 0.0001  # of the total


class SavedSource(Source):
    """`path` may be a sketch itself, which is then left unchanged."""

    def __init__(self, path: Any, questions: Sequence[Question], opened: ByteSource | None = None) -> None:
        super().__init__(path, questions, opened)
        self._sketch: Any = None
        self._is_plain_file = self.is_file and not (opened and opened.is_compressed)
        self._own_caveats: dict[str, int] = {}
        self.told: set[str] = set()  # sources may share it, so that a folder gives each note once
        self.is_outside = False  # of the question's period
        if isinstance(path, Sketch):
            self.name, self._sketch = "the sketch", path
        options = questions[0].options
        if options.inner or options.sampling_rate:
            flags = f"{option('inner', True)} or {option('sampling_rate')}"
            raise SketchError(f"{self.name} is a saved sketch, so it cannot take {flags}. Leave that out")
        if options.skip_damaged:  # damage must show now, while the file can still be left out
            from sketchcs.sketches.deferred import encoded

            with self.blamed():
                encoded(self.sketch())
        with self.blamed():
            self.shapes = [each and each.shape for each in self._regroupings()]
        # A file is closed until it is counted, so what is needed of a regrouped sketch is noted now.
        self.seed: int = getattr(self._sketch, "seed", 0)
        self.is_difference: bool = getattr(self._sketch, "is_difference", False)
        if options.period.is_limited:
            self._compare_with_period(options)

    def sketch(self) -> Any:
        from sketchcs.sketches.loading import load_deferred

        if self._sketch is None:
            with self.blamed():
                content = self.path if self._is_plain_file else _read_all(self._opened())
                self._sketch = load_deferred(content, machine_memory())
        return self._sketch

    def span(self) -> Span | None:
        """A file is not loaded for this, if its last bytes tell."""
        found = peek(self.path) if self._is_plain_file and self._sketch is None else None
        return span_or_start(self.name, found.span if found and found.span else self.sketch().span)

    def steps(self) -> Iterator[Step]:
        if self.is_outside:
            return
        sketch, regroupings = self.sketch(), self._regroupings()
        whole = Reading.of_sketch(sketch)
        with self.blamed():
            yield from zip_longest(*(each.pieces() if each else [sketch] for each in regroupings))
        self.readings = [each.reading(whole) if each else whole for each in regroupings]
        if self._own_caveats:
            own = Reading(caveats=self._own_caveats)
            whole, self.readings = whole + own, [reading + own for reading in self.readings]
        notes = [
            note for each in regroupings if each for note in each.report.warnings if note not in self.told
        ]
        self.told.update(notes)
        for warning in dict.fromkeys(notes + whole.warnings):
            warn(warning if self.path is sketch else f"{self.name}: {warning}")

    def close(self) -> None:
        super().close()
        if self.is_file:
            self._sketch = None

    def _regroupings(self) -> list[Any]:
        """For each question its `Regrouping`, or None if the sketch answers it as it is."""
        decode = cache(self._decode)
        found: list[Any] = []
        for question in self.questions:
            options = question.options
            if question.counts_peers and _has_the_same_fields(schema_of(self.sketch()), options):
                options = replace(options, key=None)
            is_asked_again = options.key or options.filter.clauses or options.group
            if is_asked_again and _needs_regrouping(schema_of(self.sketch()), options):
                from sketchcs.counting.regroup import Regrouping

                found.append(Regrouping(self.sketch(), options, decode))
            else:
                found.append(None)
        return found

    def _decode(self, sketch: Any) -> Any:
        """The counters alone, without any sample that the sketch carries."""
        candidates = read_candidates(sketch, self.questions[0].candidates)
        result = KeyedSketch.decode(sketch, candidates)
        unlisted = (result.unlisted, result.total), (result.unlisted_bytes or 0, result.total_bytes or 0)
        # A search takes seconds. A smaller key than this changes no row much, and the intervals allow for it.
        is_large = any(size > _LEAST_SEARCHED * abs(total) for size, total in unlisted)
        is_worth_a_search = schema_of(sketch).is_address and is_large
        return KeyedSketch.decode(sketch, candidates, search=True) if is_worth_a_search else result

    def _compare_with_period(self, options: Options) -> None:
        span, period = self.span(), options.period
        if span is None:
            flags = f"{option('since')} and {option('until')}"
            raise SketchError(f"{self.name} is a saved sketch that holds no times: leave out {flags}")
        with self.blamed():
            period.require_dates(span[1])
        self.is_outside = _is_outside(span, period)
        if self.is_outside:  # `within` was not sure of it, so its checksum must confirm that
            self.sketch()
        if span[0] < period.since or span[1] > period.until:
            self._own_caveats[caveats.PARTLY_IN_PERIOD] = 1


def within(period: Period, paths: list[Any]) -> list[Any]:
    """Leave out the saved sketches that lie outside the period, without reading them whole."""

    def is_left_out(path: Any) -> bool:
        with suppress(OSError, SketchError):  # counting the file will report it
            if isinstance(path, str) and path != "-" and (found := peek(path)) and found.span:
                period.require_dates(found.span[1])
                # The span is not verified yet, so it is not believed against a window's name.
                named = span_or_start(path, None) or found.span
                return _is_outside(found.span, period) and _is_outside(named, period)
        return False

    # An empty answer still takes its key and its unit from one sketch.
    return list(filterfalse(is_left_out, paths)) or paths[-1:] if period.is_limited else paths


def _is_outside(span: Span, period: Period) -> bool:
    return span[0] >= period.until or (span[0] < period.since and span[1] <= period.since)


def _has_the_same_fields(schema: KeySchema, options: Options) -> bool:
    return sorted(schema.label.lower().split(",")) == sorted((options.key or "").lower().split(","))


def _needs_regrouping(schema: KeySchema, options: Options) -> bool:
    wanted = KeySchema.parse(options.key)
    key, label = wanted.label if wanted else options.key, schema.label
    if options.group is not None and schema.is_grouped:  # it is taken to have been named by these groups
        options, label = replace(options, group=None), label.removesuffix(GROUPED)
    has_other_key = label not in (options.key or label, key)
    return has_other_key or bool(options.filter.clauses) or options.group is not None


def machine_memory() -> int | None:
    """A count reads any sketch that this machine could have made."""
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else None


def _read_all(source: ByteSource) -> bytes:
    content, piece = bytearray(), bytearray(1 << 20)
    while (got := source.readinto(piece)) != 0:
        content += piece[: got or 0]
        if len(content) > LARGEST_STREAMED_SKETCH:
            raise SketchError("it goes on past 4 GiB, which no saved sketch does")
    return bytes(content)
