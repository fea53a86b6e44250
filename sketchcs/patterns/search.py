"""Choosing patterns one after another, each the best for the traffic that the earlier ones leave."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.parallel import ordered_map
from sketchcs.patterns import scores
from sketchcs.patterns.dimensions import TARGETS
from sketchcs.patterns.lattice import Lattice, Patterns
from sketchcs.patterns.population import Match, Population

_SAMPLED_RECORDS = 16_000  # of each side
_SEEDS_IN_LEAST = 2  # how many seeds a pattern of the least share is expected to hold
_FEWEST_SEEDS, _MOST_SEEDS = 100, 2000
_SEEDS_OF_SHARES = 8  # for each pattern that is wanted; with no baseline, those are the largest
_SEEDS_KEPT = 4  # of those that lead to one pattern, for the next round
_FLOWS = 32  # no flow counts for more than this part of the least rise
_FEW_SOURCES = 4
_CROWDED = 4  # times the usual traffic of a target

Score = Callable[[Patterns, float, bool], Array]


class Search:
    """For at most `most` patterns, each of which has the weight `least`. They are in `found`."""

    def __init__(self, population: Population, least: float, most: int) -> None:
        self._population, self._least, self._most = population, least, most
        self._is_left = np.ones(len(population.weights), bool)
        self.found: list[Match] = []
        self.is_cut_short = False  # there was no room for a pattern that was still in the running

    def find_shares(self) -> None:
        self._find([self._population.weights], scores.of_shares, _SEEDS_OF_SHARES * max(self._most, 6))

    def find_rises(self, scale: float) -> None:
        """Over the baseline, whose weights are multiplied by `scale`.

        A flood has many flows, so each flow's weight is capped. Where a target then still gets far more than
        it did, from more than a few sources, its flows count in full.
        """
        population, is_old = self._population, self._population.is_baseline
        weights = population.weights * np.where(is_old, scale, 1)
        capped, noise = weights, weights * np.where(is_old, scale, 1)
        if population.source is not None:
            flows = 2 * population.flows + is_old
            of_flows = np.bincount(flows, weights)[flows].clip(1e-9)
            cap = max(self._least / _FLOWS, float(np.median(weights[weights > 0])))
            # A shorter baseline has fewer flows, or smaller parts of them. Either way it must not look small.
            caps = np.where(is_old, cap * max(scale, 1), cap)
            capped = weights * np.minimum(caps / of_flows, 1)
            noise = capped * np.minimum(of_flows, caps)
        # A short baseline may hold none of a pattern's flows by chance, so its noise is judged from now.
        noise = noise * np.where(is_old, 1 / max(scale, 1), max(scale, 1))
        self._find([capped * ~is_old, capped * is_old, noise, weights * is_old], scores.of_rises)
        # If the flows that are left have grown, the link is merely busier.
        left_now, left_before = (float(capped[self._is_left & side].sum()) for side in (~is_old, is_old))
        growth = max(left_now / left_before, 1) if left_before else 1
        if (is_crowded := self._crowded_targets(weights * self._is_left, scale, growth)).any():
            before, old = list(self.found), weights * is_old
            self._find([weights * is_crowded * ~is_old, old, 0 * old, old], scores.of_rises)
            self.found = [match for match in self.found if match in before or self._has_many_sources(match)]

    def _has_many_sources(self, match: Match) -> bool:
        return (self._population.sources(self._population.matches(match)) or 0) > _FEW_SOURCES

    def _crowded_targets(self, weights: Array, scale: float, growth: float) -> Array:
        """The records of each target that gets far more than before, apart from its few largest sources."""
        population, is_old = self._population, self._population.is_baseline
        if population.source is None or population.target is None:
            return np.zeros(len(weights), bool)
        targets, sources = population.numbered([population.target.name]), population.source.identities()
        before, now = np.bincount(targets, weights * is_old), np.bincount(targets, weights * ~is_old)
        factor, is_crowded = _CROWDED * growth, np.zeros(len(now), bool)
        # A smaller baseline has fewer large sources.
        few_before = round(_FEW_SOURCES / max(scale * growth, 1))

        def without_largest(records: Array, few: int) -> float:
            of_sources = np.bincount(np.unique(sources[records], return_inverse=True)[1], weights[records])
            return float(np.sort(of_sources)[::-1][few:].sum())

        for target in np.flatnonzero((now >= self._least) & (now >= factor * before / 2)):
            records = np.flatnonzero(targets == target)
            # The baseline's largest sources count half: in full, one transfer could hide a flood.
            usual = (before[target] + without_largest(records[is_old[records]], few_before)) / 2
            present = without_largest(records[~is_old[records]], _FEW_SOURCES)
            is_crowded[target] = present >= max(self._least, factor * usual)
        return is_crowded[targets]

    def _find(self, weights: list[Array], score: Score, most_seeds: int = _MOST_SEEDS) -> None:
        """The first of the weights is the traffic's. The score gets one more: what earlier patterns have."""
        records, factors = self._sample(weights)
        if not weights[0][records].any():
            return
        sampled = [*(each[records] * factors for each in weights), np.zeros(len(records))]
        lattice = Lattice(list(self._population.dimensions.values()), records, sampled)
        seeds = lattice.seeds(_SEEDS_IN_LEAST / self._least, min(_FEWEST_SEEDS, most_seeds), most_seeds)
        for _ in range(3 * self._most):
            if not seeds or len(self.found) >= self._most:
                self.is_cut_short |= bool(seeds)
                return
            is_last = len(self.found) == self._most - 1
            scored = partial(score, least=self._least, is_last=is_last)  # type: ignore[call-arg]
            best = list(
                ordered_map(partial(lattice.best, least=scores.NEARLY * self._least, score=scored), seeds)
            )
            worth, match = max(best, key=lambda each: each[0])
            if worth <= 0:
                return
            self._take(match)
            lattice.move(~self._is_left[records])
            rivals: dict[object, list[int]] = {}
            for seed, (worth, rival) in zip(seeds, best, strict=True):
                if worth > 0 and self._is_left[records[seed]]:
                    rivals.setdefault(tuple(term.text for term in rival.values()), []).append(seed)
            seeds = [seed for some in rivals.values() for seed in some[:_SEEDS_KEPT]]

    def _take(self, match: Match) -> None:
        """It replaces the earlier patterns that lie inside it, except a larger one with its own target."""
        population = self._population
        matched = population.matches(match)
        size = population.weight_of(matched & self._is_left)

        def stays(earlier: Match) -> bool:
            if not population.holds(match, earlier):
                return True
            has_own_target = any(earlier.get(name) != match.get(name) for name in TARGETS)
            return has_own_target and population.weight_of(population.matches(earlier)) > size

        self.found = [*filter(stays, self.found), match]
        self._is_left &= ~matched

    def _sample(self, weights: list[Array]) -> tuple[Array, Array]:
        """Records drawn in proportion to their weight on each side, and how many each then stands for."""
        new, *olds = (
            each * self._is_left / max(each @ self._is_left, 1e-9) for each in weights[:1] + weights[1::2]
        )
        chances = np.minimum(_SAMPLED_RECORDS * (new + sum(olds) / 2), 1)
        if len(chances) <= 2 * _SAMPLED_RECORDS:
            chances = (chances > 0).astype(float)
        records = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
        return records, 1 / chances[records]
