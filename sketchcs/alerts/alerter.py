"""From windows to events: measure each key against the level, explain what fires, and notify."""

from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from sketchcs.adapters.filters import network_in
from sketchcs.alerts.levels import CLEAR, OTHERS, Change, Levels, Measured
from sketchcs.alerts.notifiers import Notifier
from sketchcs.alerts.options import Event
from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.observer import Silent, observed_by, observer
from sketchcs.base.options import one_or_many, option
from sketchcs.base.spans import timestamp
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.pipeline import count_windows
from sketchcs.counting.question import Question
from sketchcs.counting.ranking import facts_of, ranked
from sketchcs.counting.view import Threshold, View
from sketchcs.counting.window import Window
from sketchcs.keys.schema import KeySchema
from sketchcs.patterns.api import USUAL_PATTERNS, explained

SLICE_SECONDS = 1.0  # a live count is cut into such slices, and a rate is that of the last two
_LEAST_HOLD_SECONDS = 10.0
_LEAST_FOR_A_SHARE = 100  # counts; in less, any key has a large share by chance
_MOST_MEASURED = 20_000  # keys
_BASELINE_SECONDS = 5  # the baseline is at least so old, so that it holds none of a flood's start


class _Slice(NamedTuple):
    whole: float  # what the amounts are divided by: seconds for a rate, or the total for a share
    total: int
    amounts: dict[str, tuple[float, float, float]]


class Alerter:
    def __init__(self, level: str | int, options: Mapping[str, Any], every: float) -> None:
        self._given, self._level = str(level), Threshold.of(level)
        view, self._key = View.of(options), options.get("alert_key")
        is_of_peers = view.peers and not (self._level.by or self._level.is_share)
        if view.peers and self._key:
            raise UsageError(f"give {option('alert_key')} or {option('distinct')}, not both")
        if view.peers and not is_of_peers:
            self._key = view.peers.key_in_pair
        self._view = View(
            _MOST_MEASURED, self._level.by or view.by, peers=view.peers if is_of_peers else None
        )
        self.is_of_slices = self._level.is_rate or self._level.is_share  # other levels hold for a window
        self._slices = deque[_Slice](maxlen=1)
        self._levels = Levels(float(self._level.amount), max(_LEAST_HOLD_SECONDS, 2 * every))
        self._calm: deque[Window] = deque(maxlen=2)
        self._notifiers = list(map(Notifier, one_or_many(options.get("notify"))))

    def take_slices(self) -> None:
        """From now on it is given short slices of a live count, if `is_of_slices`."""
        if self.is_of_slices:
            self._slices = deque(maxlen=2)
            self._levels = Levels(float(self._level.amount), _LEAST_HOLD_SECONDS)

    def warm_up(self, spare: Window) -> None:
        """Compile what a check needs. Raises `SketchError` if the level does not suit the count."""
        ranked(self._by_own_key(spare), self._view, is_live=True)
        self._patterns(spare)

    def check(self, window: Window, known_seconds: float | None = None) -> None:
        """`known_seconds` is the span of the whole input so far. By default it is the window's own."""
        assert window.slot
        if window.slot.late:
            return
        start, end = window.slot.start, (window.reading.span or window.slot)[1]
        keys = self._measured(window, known_seconds)
        changes = list(self._levels.changes(start, end, keys))
        patterns = self._patterns(window) if any(change.is_firing for change in changes) else []
        for change in changes:
            own = [each for each in patterns if change.is_firing and self._concerns(change, window, each)]
            event = self._event(change, window, own)
            observer().alert(event["summary"], has_recipient=bool(self._notifiers))
            for notifier in self._notifiers:
                notifier.send(event)
        is_due = not self._calm or start >= (self._calm[-1].slot or window.slot).start + _BASELINE_SECONDS
        if (
            self._levels.is_calm
            and is_due
            and all(each.value < CLEAR * self._level.amount for each in keys.values())
        ):
            self._calm.append(window)

    def close(self) -> None:
        """Wait for the events that are on their way, unless a recipient fails."""
        for notifier in self._notifiers:
            notifier.close()

    def _measured(self, window: Window, known_seconds: float | None) -> dict[str, Measured]:
        """The keys that may be near the level, over the last slices."""
        assert window.slot
        facts, level, seconds = facts_of(window), self._level, window.slot.end - window.slot.start
        if self._slices.maxlen == 1:  # an input that is shorter than a window is not measured over all of it
            known = (facts.seconds or 0) if known_seconds is None else min(known_seconds, seconds)
            seconds = max(known, min(seconds, _LEAST_HOLD_SECONDS))
        total = facts.total(self._view.by)
        whole = seconds if level.is_rate else total if level.is_share else 1
        least, amounts = max(Fraction(CLEAR / 2 * float(level.amount) * whole), Fraction(1)), {}
        if total >= least:  # or else nothing need be decoded
            answer = ranked(
                self._by_own_key(window), replace(self._view, threshold=Threshold(least)), is_live=True
            )
            amounts = {line.key: line.measure(answer.ranked_by) for line in answer.rows}
        self._slices.append(_Slice(whole, facts.count, amounts))
        if level.is_share and sum(each.total for each in self._slices) < _LEAST_FOR_A_SHARE:
            return {}
        divisor = sum(each.whole for each in self._slices)
        if level.is_rate:  # the first slice is not taken for a whole span
            divisor *= (self._slices.maxlen or 1) / len(self._slices)
        sums: dict[str, list[float]] = {}
        for each in self._slices:
            for key, numbers in each.amounts.items():
                sums[key] = [a + b for a, b in zip(sums.get(key, (0, 0, 0)), numbers, strict=True)]
        return {key: Measured(*(number / divisor for number in numbers)) for key, numbers in sums.items()}

    def _by_own_key(self, window: Window) -> Window:
        if self._key is None:
            return window
        with observed_by(Silent()):
            try:
                return count_windows([window.sketch], [Question.of({"key": self._key})], grows=False)[0]
            except SketchError:
                raise UsageError(
                    f"{option('alert_key', self._key)} cannot be told from a count by "
                    f"{schema_of(window.sketch).label}: give a {option('key')} that has it, such as flow"
                ) from None

    def _patterns(self, window: Window) -> list[dict[str, Any]]:
        """Those of the rise over the last calm traffic. A key of one field has none."""
        if len(schema_of(window.sketch).parts) < 2:
            return []
        is_sliced = self._slices.maxlen != 1
        baseline = [self._calm[0 if is_sliced else -1]] if self._calm else []
        with suppress(SketchError), observed_by(Silent()):
            sides = [window, *(each for each in baseline if each.sketch.total)]
            found = explained(sides, View(USUAL_PATTERNS, self._view.by))
            return list(map(found.fields_of, (*found.patterns, *found.transfers)))
        return []

    def _concerns(self, change: Change, window: Window, pattern: dict[str, Any]) -> bool:
        """A rise may be spread round the key. With no baseline, a wider pattern is other keys' traffic."""
        has_baseline, schema = pattern["baseline_share"] is not None, KeySchema.parse(self._by(window))
        if change.key is None or schema is None or len(schema.parts) > 1:
            return has_baseline or change.key is not None
        part = schema.parts[0]
        names = ("srcip", "dstip") if schema.is_either_end else (part.name,)
        if not (values := [pattern["match"][name] for name in names if name in pattern["match"]]):
            return has_baseline
        if not part.is_address:
            return change.key in values
        ours, *networks = (network_in(text) for text in (change.key, *values))
        return any(
            ours and each and each.overlaps(ours) and (has_baseline or each.prefixlen >= ours.prefixlen)
            for each in networks
        )

    def _by(self, window: Window) -> str:
        return self._view.peers.key if self._view.peers else self._key or schema_of(window.sketch).label

    def _event(self, change: Change, window: Window, patterns: list[dict[str, Any]]) -> Event:
        unit, factor = self._unit(window)
        value, low, high = (float(f"{factor * number:.6g}") for number in change.measured or (0, 0, 0))
        key, level = OTHERS if change.key is None else change.key, float(factor * self._level.amount)
        state = "firing" if change.is_firing else "resolved"
        subject = f"{change.others:,} more keys, the heaviest" if change.others else key
        words = f"{subject} at {value:,.10g} {unit}, over" if change.is_firing else f"{key} is clear of"
        return {
            "state": state,
            "key": key,
            "by": self._by(window),
            "time": timestamp(change.time),
            "since": timestamp(change.since),
            "level": level,
            "rate": value if change.measured else None,
            "low": low if change.measured else None,
            "high": high if change.measured else None,
            "unit": unit,
            "others": change.others,
            "summary": f"{timestamp(change.time)} {state}: {words} {self._given}",
            "patterns": patterns,
        }

    def _unit(self, window: Window) -> tuple[str, int]:
        """With the factor from the level's own unit."""
        unit = "bytes" if self._view.by == "bytes" else window.reading.unit
        if self._level.is_rate:
            return ("bit/s", 8) if unit == "bytes" else (f"{unit}/s", 1)
        if self._level.is_share:
            return f"percent of {unit}", 100
        return f"distinct {self._view.peers.field}" if self._view.peers else unit, 1
