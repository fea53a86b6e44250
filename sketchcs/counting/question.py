"""What to count, and in what sketch. A question knows nothing of the inputs that it is put to."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from sketchcs.adapters.batch import Options, ReadOptions
from sketchcs.base.errors import SketchError, UnknownOptionError, UsageError
from sketchcs.base.observer import observer
from sketchcs.base.options import either, one_or_many, option
from sketchcs.base.quantities import parse_count
from sketchcs.counting.peers import Peers
from sketchcs.keys.packed import KeyKind, Measure

_ELSEWHERE = {"alert": "windows, collect or watch", "every": "windows", "keep": "rollup"}


class SketchOptions(TypedDict, total=False):
    """The arguments of `KeyedSketch`. None leaves the choice to the default, the inputs or a saved sketch."""

    capacity: int | str | None
    memory: int | str | None
    seed: int | None
    invertible: bool
    compact: bool
    rank_by: Measure
    keys: KeyKind | None
    with_bytes: bool | None
    key_bytes: int | None
    label: str | None


class CountOptions(ReadOptions, SketchOptions, total=False):
    candidates: str | os.PathLike[str] | Iterable[object]
    distinct: str | Iterable[str] | None
    threads: int | None


@dataclass(frozen=True)
class Question:
    options: Options = field(default_factory=Options)  # the key, the filter and the groups
    settings: Mapping[str, Any] = field(default_factory=dict)  # the `SketchOptions` that were given
    rank_by: Measure = "count"
    candidates: tuple[str, ...] = ()  # more keys to decode over, and files of them
    counts_peers: bool = False  # the key is a pair, so the order of its fields does not matter
    only_saved: bool = False  # any input but a saved sketch is refused
    own_file: str | None = None  # where the sketch will be saved, which is left out of folders
    threads: int | None = None  # at most

    @classmethod
    def of(cls, keywords: Mapping[str, Any], others: Iterable[str] = ()) -> Question:
        """From `CountOptions`. `others` are the further keywords that the caller takes."""
        if misplaced := (keywords.keys() & _ELSEWHERE.keys()) - set(others):
            name = min(misplaced)
            raise UnknownOptionError(f"there is no option {name}= here: give it to {_ELSEWHERE[name]}")
        if peers := Peers.of(keywords):
            keywords = {**keywords, "key": peers.pair_key}
        options = Options.of(keywords, [*CountOptions.__annotations__, *others])
        given = (name for name in SketchOptions.__annotations__ if _is_given(name, keywords))
        settings = {name: keywords[name] for name in given}
        if "capacity" in settings and "memory" in settings:
            raise UsageError(f"give {option('capacity')} or {option('memory')}, not both")
        if isinstance(settings.get("capacity"), str):
            settings["capacity"] = parse_count(settings["capacity"])
        candidates = tuple(map(str, one_or_many(keywords.get("candidates"))))
        rank_by, threads = settings.pop("rank_by", "count"), keywords.get("threads")
        return cls(options, settings, rank_by, candidates, peers is not None, threads=threads)

    @property
    def may_grow(self) -> bool:
        return self.settings.keys().isdisjoint({"capacity", "memory", "invertible"})

    @property
    def left_out(self) -> list[str]:
        """The files that this count or its caller will write."""
        return list(filter(None, [self.own_file, *observer().own_files]))

    def with_options(self, **changes: Any) -> Question:
        return replace(self, options=replace(self.options, **changes))


def _is_given(name: str, keywords: Mapping[str, Any]) -> bool:
    """A switch that is off asks for nothing, except for `with_bytes`, which the inputs would turn on."""
    return keywords.get(name) is not None and (keywords[name] is not False or name == "with_bytes")


def no_bytes_to_rank_by(name: str, advice: str = "") -> SketchError:
    flag = either('by="bytes" or rank_by="bytes"', "--by bytes")
    fix = f"{advice}. Or leave out" if advice else "Leave out"
    return SketchError(f"cannot rank by bytes: {name} has no byte counts. {fix} {flag}")
