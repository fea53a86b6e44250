"""Which keys are over a level. A key fires once, and resolves only when it has stayed well below."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

MOST_FIRING = 50  # keys by name; the others share one alert
_LATE_KEYS = 10  # that are named past that limit, each time that the bar for them doubles
OTHERS = "(others)"
CLEAR = 0.8  # of the level


class Measured(NamedTuple):
    """In the level's own unit."""

    value: float
    low: float
    high: float


class Change(NamedTuple):
    is_firing: bool
    key: str | None  # None stands for the keys past the limit
    since: float
    time: float
    measured: Measured | None = None
    others: int = 0


class Levels:
    """`hold` is for how many seconds a key must be clear."""

    def __init__(self, level: float, hold: float) -> None:
        self._level, self._hold = level, hold
        self._firing: dict[str | None, tuple[float, float]] = {}  # since when, and when it was last not clear
        self._doublings = 1

    @property
    def is_calm(self) -> bool:
        return not self._firing

    def changes(self, start: float, end: float, keys: Mapping[str, Measured]) -> Iterator[Change]:
        """`keys` holds every key that is not clear in this span. They fire heaviest first."""
        yield from self._resolved(start, {})  # there may have been a silence
        near = [key for key, measured in keys.items() if measured.value >= CLEAR * self._level]
        for key in near:
            name = key if key in self._firing else None
            if name in self._firing:
                self._firing[name] = self._firing[name][0], end
        yield from self._resolved(end, keys)
        over = [key for key in near if keys[key].low >= self._level and key not in self._firing]
        over.sort(key=lambda key: (-keys[key].value, key))
        room = self._room_for(over, keys)
        for key in over[:room]:
            self._firing[key] = end, end
            yield Change(True, key, end, end, keys[key])
        if over[room:] and None not in self._firing:
            self._firing[None] = end, end
            yield Change(True, None, end, end, keys[over[room]], others=len(over) - room)

    def _room_for(self, over: list[str], keys: Mapping[str, Measured]) -> int:
        """How many of these get a name. Light keys that came first must not hide a far heavier one."""
        named = [key for key in self._firing if key is not None]
        if len(named) < MOST_FIRING:
            self._doublings = 1
            return MOST_FIRING - len(named)
        lightest = min(keys[key].value if key in keys else 0 for key in named)
        bar = max(lightest, self._level) * 2**self._doublings
        room = sum(keys[key].value >= bar for key in over[:_LATE_KEYS])
        self._doublings += room > 0
        return room

    def _resolved(self, now: float, keys: Mapping[str, Measured]) -> Iterator[Change]:
        for key, (since, last) in list(self._firing.items()):
            if now - last >= self._hold - 0.001:
                del self._firing[key]
                yield Change(False, key, since, last + self._hold, keys.get(key or ""))
