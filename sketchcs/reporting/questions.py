"""Which questions the inputs can answer, judged from the start of a few of them."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from sketchcs.base.errors import SketchError
from sketchcs.counting.opening import open_input
from sketchcs.counting.question import Question
from sketchcs.counting.saved import SavedSource
from sketchcs.counting.sources import RecordSource
from sketchcs.keys.fields import PACKET_FIELDS
from sketchcs.patterns.fields import common_key, with_sample

CHOSEN = "key"  # the name of the list by the caller's key, or by the input's usual one
_ORDER = (CHOSEN, "srcip", "client", "dstip", "path", "dstport", "srcport", "proto", "status", "method")
_PAIRS = (("srcip", "dstip"), ("client", "path"))
_FURTHER_COLUMNS = ("host", "user", "action", "service", "query")
_PATTERN_KEYS = 1 << 15  # the search takes longer the more keys it has
_REQUEST_BYTES = 256  # on average, for a client, a path and a user agent
_MOST_OPENED, _MOST_JUDGED = 64, 4

Sample = Callable[[], Any]  # opens the start of an input


@dataclass(frozen=True)
class Questions:
    lists: dict[str, Question]  # by the name of their field; the first gives the totals
    pairs: Question | None
    patterns: Question | None
    times: Question  # it stands apart, since it skips the rows whose times cannot be read

    @property
    def sketched(self) -> list[Question]:
        return [*self.lists.values(), *filter(None, [self.pairs, self.patterns])]


def questions_for(inputs: list[Any], asked: Question) -> Questions:
    """A stream can be read only once, so its place in `inputs` is given to one that still has its head."""
    samples, of_records, columns = _samples(inputs, asked)
    plain = asked.with_options(key=None, key_type=None) if asked.options.key else asked
    try:
        key = common_key([[sample() for sample in samples]], plain)
    except SketchError:  # the inputs may still have their usual key in common
        key = None
    fields = key.split(",") if key else []
    keys = {field.partition("/")[0]: field for field in fields}
    names = [name for name in keys if name not in PACKET_FIELDS] or list(keys)
    names += [name for name in _FURTHER_COLUMNS if name in columns and name not in keys]
    wanted = {name: plain.with_options(key=keys.get(name, name)) for name in names}
    for pair in (pair for pair in _PAIRS if set(pair) <= keys.keys()):
        by_pair = plain.with_options(key=",".join(keys[name] for name in pair))
        wanted["pairs"] = replace(by_pair, rank_by="count", counts_peers=True)
    if fields:
        wanted["patterns"] = plain.with_options(key=",".join(fields))
        if len(of_records) == len(samples) and asked.may_grow:  # a saved sketch has its own size
            size = {"capacity": _PATTERN_KEYS} | ({"key_bytes": _REQUEST_BYTES} if "path" in keys else {})
            wanted["patterns"] = replace(wanted["patterns"], settings={**asked.settings, **size})
    if not _suit(samples, list(wanted.values())):
        wanted = {name: question for name, question in wanted.items() if _suit(samples, [question])}
    pairs, patterns = wanted.pop("pairs", None), wanted.pop("patterns", None)
    if not wanted or asked.options.key not in (None, *(each.options.key for each in wanted.values())):
        wanted[CHOSEN] = asked
    places = {name: place for place, name in enumerate(_ORDER)}
    lists = dict(sorted(wanted.items(), key=lambda item: places.get(item[0], len(places))))
    first = next(iter(lists.values()))
    with_times = first.with_options(times=True, rates=True)
    return Questions(lists, pairs, patterns, with_times if _suit(of_records, [with_times]) else first)


def _samples(inputs: list[Any], asked: Question) -> tuple[list[Sample], list[Sample], set[str]]:
    """The first inputs that are not empty and the last, those that have records, and the columns of these."""
    samples: list[Sample] = []
    of_records: list[Sample] = []
    columns: list[set[str]] = []
    last = len(inputs) - 1  # the key of a history may have changed since its start
    for place in (*range(min(last, _MOST_OPENED)), last) if inputs else ():
        if len(samples) == _MOST_JUDGED and place != last:
            continue
        given, sample = inputs[place], None
        try:
            inputs[place], sample = with_sample(given)
            with closing(open_input(sample(), [_at_any_time(asked)])) as source:
                if isinstance(source, SavedSource):
                    samples.append(_always(source.sketch()))
                elif isinstance(source, RecordSource):
                    samples.append(sample)
                    of_records.append(sample)
                    examples = source.readers()[0].examples()
                    columns.append({name for name, value in examples.items() if value not in ("", "-")})
        except SketchError:  # counting will say what is wrong, unless a stream's start was lost here
            if sample is None and not (isinstance(given, str) and asked.options.skip_damaged):
                raise
    return samples, of_records, set.intersection(*columns) if columns else set()


def _always(sketch: Any) -> Sample:
    return lambda: sketch


def _at_any_time(question: Question) -> Question:
    return question.with_options(since=None, until=None, skip_damaged=False)


def _suit(samples: Sequence[Sample], questions: Sequence[Question]) -> bool:
    try:
        for sample in samples if questions else ():
            open_input(sample(), list(map(_at_any_time, questions))).close()
    except SketchError:
        return False
    return bool(samples)
