"""From a window of pairs to the keys that have the most distinct peers."""

from dataclasses import replace

import numpy as np

from sketchcs.adapters.batch import Options, Report
from sketchcs.adapters.projection import projection
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.counting.answer import PEERS, Answer, Facts, Line
from sketchcs.counting.candidates import schema_of
from sketchcs.counting.peers import Peers
from sketchcs.counting.view import View
from sketchcs.counting.window import Window
from sketchcs.decoder.result import Result, Shortfall
from sketchcs.decoder.solve import Solution
from sketchcs.keys.kinds import KINDS, Kind, Packed, distinct_keys
from sketchcs.sketches.decoded_keys import DecodedKeys
from sketchcs.sketches.keyed import KeyedSketch
from sketchcs.sketches.stores.sampled import Sampled


def decoded_pairs(window: Window) -> DecodedKeys:
    """They can be ranked either way round."""
    return DecodedKeys.of(window.sketch, KeyedSketch.decode(window.sketch, window.candidates))


def ranked_by_peers(window: Window, pairs: DecodedKeys, facts: Facts, view: View, peers: Peers) -> Answer:
    _require_a_fair_sample(window, pairs.kind, peers)
    pairs = _with_pairs_counted(pairs)
    project = projection(schema_of(window.sketch), Options(key=peers.key_in_pair))
    batch, unsplit = project(pairs.all_keys(), Report())
    if unsplit is not None and unsplit.any():
        pairs = pairs._replace(rest=pairs.rest_without(np.flatnonzero(unsplit)))
    kind = KINDS[project.schema.kind]()
    keys, (rows,) = distinct_keys(kind, [kind.pack_batch(batch.keys)])
    numbers = pairs.sums(np.asarray(batch.counts), rows, len(keys))
    least = view.threshold.least(int(numbers[:, -1, 0].sum()), None) if view.threshold else 0
    most_peers = _result(kind, keys, numbers[:, -1:]).top(view.rows, at_least=least)
    amounts = _result(kind, keys, numbers[:, :-1])
    lines = [
        Line(project.schema.show(row.key), *amounts.row(row.key)[1:], known_as=row.key) for row in most_peers
    ]
    facts, found = replace(facts, label=project.schema.label), len(keys)
    answer = Answer(facts, lines, "count", True, "", found, None, window=window.slot, peers=peers.field)
    if rest := pairs.rest:
        is_named = np.asarray(batch.counts) < len(pairs.keys)
        named = np.bincount(rows[is_named], minlength=len(keys)) > 0
        more = rest.new_rows(np.bincount(rows, minlength=len(keys))[~named])
        found, *bounds = (int(named.sum()) + each for each in more)
        reason = f"not all pairs kept their names, so {rest.causes()}"
        changes = {"distinct": found, "distinct_bounds": tuple(bounds), "capacity_needed": rest.needed}
        answer = replace(answer, exact=False, reason=reason, **changes)  # type: ignore[arg-type]
    return answer.with_details(PEERS, [row[1:4] for row in most_peers])


def _require_a_fair_sample(window: Window, kind: Kind, peers: Peers) -> None:
    """A sample of finer keys is more likely to hold a peer that has many of them, such as many flows."""
    flag = option("distinct", peers.field)
    if window.sketch.is_difference:
        raise SketchError(f"{flag} cannot count the peers of a difference: ask each of its sides")
    if (carried := getattr(window.sketch, "unattributed", None)) is None:
        return
    sample = carried.sample
    own = Sampled.of(kind, sample.keys, sample.amounts, sample.threshold)
    if any(sample.unsampled) or not np.array_equal(own.draws, sample.draws):
        raise SketchError(
            f"a saved sketch is past its capacity, and has no fair sample for {flag}. "
            f"Count the traffic itself, or save it by {option('key', peers.pair_key)}"
        )


def _with_pairs_counted(pairs: DecodedKeys) -> DecodedKeys:
    """Add a last measure, in which each pair counts once."""
    amounts = np.column_stack([pairs.amounts, pairs.amounts.any(axis=1)])
    if (rest := pairs.rest) is None:
        return pairs._replace(amounts=amounts)
    named = pairs.named_amounts(rest.sample.keys)
    is_new = (named + rest.sample.amounts).any(axis=1).astype(np.int64) - named.any(axis=1)
    sample = rest.sample._replace(
        amounts=np.column_stack([rest.sample.amounts, is_new]),
        unsampled=(*rest.sample.unsampled, rest.sample.unsampled[0]),
    )
    missing, typical = (*rest.missing, max(rest.missing)), (*rest.typical, 1)
    rest = rest._replace(sample=sample, missing=missing, unnamed=None, typical=typical)
    return pairs._replace(amounts=amounts, rest=rest)


def _result(kind: Kind, keys: Packed, numbers: Array) -> Result:
    counts, low, high = np.moveaxis(numbers, 2, 0)
    solution = Solution(np.arange(len(keys)), counts, low, high, exact=False)
    return Result(kind, keys, solution, [0] * counts.shape[1], Shortfall("", len(keys), 1))
