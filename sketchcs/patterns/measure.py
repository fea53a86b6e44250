"""Counting patterns over all the decoded keys. Each record goes to the first pattern that matches it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.patterns.explanation import Pattern
from sketchcs.patterns.population import Match, Population

_ONE_FLOW = 0.9  # of a pattern, which is then called a transfer


class Measurer:
    """`totals` are those of the traffic and of any baseline, in the measure that is explained."""

    def __init__(self, population: Population, measure: int, totals: Sequence[int]) -> None:
        self._population, self._measure, self._totals = population, measure, totals
        self._is_left = np.ones(len(population.weights), bool)

    def patterns(self, matches: list[Match], least: float) -> list[Pattern]:
        """Those that reach the threshold, largest first."""
        kept: list[tuple[Pattern, Array]] = []
        for match in matches:
            matched = self._population.matches(match)
            pattern = self._measured(match, chosen := matched & self._is_left)
            if pattern.share * self._totals[0] >= least:
                besides = tuple(earlier.match for earlier, theirs in kept if (theirs & matched).any())
                kept.append((replace(pattern, besides=besides), chosen))
                self._is_left &= ~chosen
        return sorted((pattern for pattern, _ in kept), key=lambda pattern: -pattern.share)

    def transfers(self, least: float, scale: float) -> Iterator[Pattern]:
        """The flows that no pattern matches, and that have risen by the threshold alone, largest first."""
        population = self._population
        if population.source is None:
            return
        flows, fields = population.flows, [population.dimensions[name] for name in population.flow_fields]
        new = np.bincount(flows, population.weights * self._is_left * ~population.is_baseline)
        old = scale * np.bincount(flows, population.weights * population.is_baseline)
        risen = np.flatnonzero((new - old >= least) & (new > 2 * old))
        for flow in risen[np.argsort(-new[risen], kind="stable")]:
            record = int((flows == flow).argmax())
            match = {
                each.name: each.term(record, depth) for each in fields if (depth := each.full_depth(record))
            }
            yield self._measured(match, (flows == flow) & self._is_left)

    def _sources(self, match: Match, chosen: Array) -> int | None:
        """An estimate may not pass the size of the pattern's own network."""
        sources, source = self._population.sources(chosen), self._population.source
        return (
            min(sources, match[source.name].value.num_addresses)
            if sources and source and source.name in match
            else sources
        )

    def _measured(self, match: Match, chosen: Array) -> Pattern:
        population = self._population
        places = [np.flatnonzero(some) for some in np.split(chosen, [population.size])]
        sums = [side.sum(some) for side, some in zip(population.sides, places, strict=False)]
        amounts = (each[self._measure, 0] for each in sums)
        shares = [
            min(float(amount / max(total, 1)), 1.0)
            for amount, total in zip(amounts, self._totals, strict=True)
        ]
        of_flows = np.bincount(population.flows[places[0]], population.weights[places[0]])
        count, size = sums[0][0].tolist(), sums[0][1].tolist() if len(sums[0]) > 1 else [None] * 3
        return Pattern(
            {name: term.text for name, term in match.items()},
            *(count[0], count[1], count[2], size[0], size[1], size[2]),
            share=shares[0],
            baseline_share=shares[1] if len(shares) > 1 else None,
            sources=self._sources(match, chosen),
            is_transfer=bool(population.source and of_flows.max(initial=0) >= _ONE_FLOW * of_flows.sum()),
        )
