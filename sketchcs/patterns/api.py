"""`explain`: count the traffic and its baseline by all their fields, find the patterns, and measure them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, Unpack

from sketchcs.base.errors import SketchError, UsageError
from sketchcs.base.observer import observer, warn
from sketchcs.base.options import option
from sketchcs.base.threads import takes_threads
from sketchcs.counting.answer import Facts
from sketchcs.counting.api import Input, finite
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.pipeline import count_windows
from sketchcs.counting.question import CountOptions, Question
from sketchcs.counting.ranking import facts_of
from sketchcs.counting.view import View, ViewOptions
from sketchcs.counting.window import Window
from sketchcs.patterns.explanation import Explanation
from sketchcs.patterns.fields import common_key
from sketchcs.patterns.measure import Measurer
from sketchcs.patterns.population import Population
from sketchcs.patterns.search import Search
from sketchcs.sketches.decoded_keys import DecodedKeys
from sketchcs.sketches.keyed import KeyedSketch

USUAL_PATTERNS, MOST_PATTERNS = 6, 100
_USUAL_SHARE, _LEAST_SHARE = 0.01, 0.001
_MOST_FIELDS = 12


class ExplainOptions(CountOptions, ViewOptions, total=False):
    pass


@takes_threads
def explain(
    *inputs: Input, baseline: Input | Sequence[Input] | None = None, **options: Unpack[ExplainOptions]
) -> Explanation:
    """The few patterns that account for the traffic, or for its rise over a baseline, as the command prints.

    It takes the inputs and options of `count`, and fails likewise. `key` chooses the fields, which are
    otherwise all that the inputs have. `n`, `by` and `threshold` are as for `top`. `since` and `until` do not
    apply to the baseline.
    """
    for refused in ("group", "distinct"):
        if options.get(refused):
            raise UsageError(f"explain finds its own networks and sources: leave out {option(refused)}")
    view = View.of({"n": USUAL_PATTERNS, **options})
    keywords = {"rank_by": view.by, **options, "rates": view.rates}
    question = finite(Question.of(keywords, ViewOptions.__annotations__))
    earlier = list(baseline) if isinstance(baseline, list | tuple) else [] if baseline is None else [baseline]
    sides: list[list[Any]] = [list(inputs), earlier]
    question = question.with_options(key=question.options.key or common_key(sides, question))
    windows = count_windows(sides[0], [question], grows=False)
    if earlier:
        windows += count_windows(earlier, [question.with_options(since=None, until=None)], grows=False)
    with observer().working():
        return replace(explained(windows, view), is_filtered=bool(question.options.filter.clauses))


def explained(windows: Sequence[Window], view: View) -> Explanation:
    """Of the first window. A second one is its baseline."""
    facts, *others = map(facts_of, windows)
    baseline, total = next(iter(others), None), facts.total(view.by)
    schema = schema_of(windows[0].sketch)
    _require_comparable(windows, baseline)
    results = [KeyedSketch.decode(window.sketch, window.candidates) for window in windows]
    sides = [DecodedKeys.of(window.sketch, result) for window, result in zip(windows, results, strict=True)]
    population = Population(schema, sides, measure := int(view.by == "bytes"))
    least = view.threshold.least(total, facts.seconds) if view.threshold else _USUAL_SHARE * total
    if least < _LEAST_SHARE * total:
        raise UsageError(
            f"a pattern needs at least {_LEAST_SHARE:.1%} of the traffic: raise {option('threshold')}"
        )
    scale = _scale(facts, baseline) if baseline else 0
    if baseline and population.source is None:
        warn(f"its key, {schema.label}, has no sources, so one large transfer may be taken for a flood")
    search = Search(population, least, min(view.rows or MOST_PATTERNS, MOST_PATTERNS))
    measurer = Measurer(population, measure, [side.total(view.by) for side in (facts, *others)])
    has_traffic = total > 0 and population.weights[: population.size].any() and population.dimensions
    if has_traffic and baseline:
        search.find_rises(scale)
    elif has_traffic:
        search.find_shares()
    patterns = measurer.patterns(search.found, least)
    transfers = list(islice(measurer.transfers(least, scale), view.rows)) if has_traffic and baseline else []
    rests = [side.rest for side in sides if side.rest]
    reason = f"not all keys kept their names, so {rests[0].causes()}" if rests else ""
    if baseline and search.is_cut_short:
        warn(f"more of the rise may have a pattern, for which the list has no room: raise {option('n')}")
    if baseline and not patterns and (growth := total / max(scale * baseline.total(view.by), 1)) >= 2:
        warn(f"the traffic's rate is {growth:,.1f} times the baseline's, though no pattern stands out")
    if sides[0].rest and sides[0].rest.sample.unsampled[measure] >= least:
        warn("much of the traffic has neither a name nor a sample, so patterns may be missed")
    lengths = population.dimensions.get("length")
    is_of_packets = lengths is not None and bool((lengths.values >= 0).all())
    facts = replace(
        facts, warnings=tuple(dict.fromkeys(facts.warnings + (baseline.warnings if baseline else ())))
    )
    return Explanation(patterns, transfers, not rests, reason, facts, baseline, view.by, is_of_packets)


def _require_comparable(windows: Sequence[Window], baseline: Facts | None) -> None:
    if any(window.sketch.is_difference for window in windows):
        raise SketchError(f"explain cannot read a difference: give its earlier side as {option('baseline')}")
    first, *others = (schema_of(window.sketch) for window in windows)
    if not first.parts or first.is_either_end or first.is_grouped:
        raise SketchError(
            f"a count by {first.label or first.kind} has no fields to make patterns of: "
            f"count or save by {option('key', 'flow,tcpflags,length,fragment')}"
        )
    if len(first.parts) > _MOST_FIELDS:
        raise SketchError(f"patterns have at most {_MOST_FIELDS} fields: give fewer to {option('key')}")
    if any((other.kind, other.parts) != (first.kind, first.parts) for other in others):
        raise SketchError(
            f"the input is counted by {first.label} as {first.kind}, the baseline by {others[0].label} as "
            f"{others[0].kind}: give a {option('key')} that both have"
        )
    if baseline and baseline.count <= 0:
        warn("the baseline has no traffic, so all the traffic is new")


def _scale(facts: Facts, baseline: Facts) -> float:
    """By which the baseline's counts are multiplied, so that rates are compared."""
    if facts.seconds and baseline.seconds:
        return facts.seconds / baseline.seconds
    warn("the span of an input is not known, so the baseline is taken to be just as long")
    return 1
