"""What makes one pattern better than another. A score of zero rules a pattern out."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.patterns.dimensions import HOST_BITS, SOURCES, TARGETS
from sketchcs.patterns.lattice import Patterns

NEARLY = 0.8  # the sample may understate a pattern that just reaches the threshold
_SIGMAS = 5.5  # of a rise, above the noise of its flows, since thousands of patterns are tried
_COST_OF_HARM, _LAST_COST_OF_HARM = 15, 1  # a wanted packet, in unwanted ones
_ORDINARY_GROWTH = 2
_COST_OF_OVERLAP = 0.002  # a packet that an earlier pattern has, likewise
_TOLERATED = 0.02  # a pattern that this share of ordinary traffic resembles is worth a quarter
_LEFT_UNMATCHED = 0.15  # of a flood, at most, rather than widen a pattern to take in ordinary traffic
_WORTH_OF_A_BIT = 0.0005  # a pattern may lose this share of its traffic to fix one more bit
_TARGET_BITS_TO_DOUBLE = 6  # so two hosts get a pattern each, but a flooded network is not cut in halves
_TELLING_FIELDS = ("srcport", "dstport", "tcpflags", "fragment")


def of_shares(patterns: Patterns, least: float, is_last: bool) -> Array:
    """With no baseline, the best pattern says much about much of the traffic."""
    amount, taken = patterns.sums
    worth = (amount - taken / 2).clip(0) * patterns.bits ** (1 if is_last else 2)
    return np.where(amount >= NEARLY * least, worth * _plausibility(patterns), 0)


def of_rises(patterns: Patterns, least: float, is_last: bool) -> Array:
    """The best pattern takes much of the rise and little else. The last may be wide, to take what is left."""
    new, old, variance, harm, taken = patterns.sums
    rise, resembling = (new - old).clip(1e-9), _resembling(patterns, harm)
    # Ordinary traffic may have grown too. A pattern must have grown clearly more than all the rest.
    growth, plain_growth = _growth_of_the_rest(patterns, new, old)
    beyond = (new - growth * old).clip(0)
    is_real = (rise >= NEARLY * least) & (beyond > growth * old)
    is_real &= beyond**2 >= _SIGMAS**2 * plain_growth * variance
    is_real &= rise >= taken * np.minimum(2 * resembling, _LEFT_UNMATCHED)
    cost = (_LAST_COST_OF_HARM if is_last else _COST_OF_HARM) * harm + _COST_OF_OVERLAP * taken
    worth = (
        rise * (rise / (rise + cost)) ** 2 * (1 + _WORTH_OF_A_BIT * patterns.bits) * _plausibility(patterns)
    )
    if is_last:
        return np.where(is_real, worth / (1 + resembling), 0)
    target_bits = sum(patterns.fixes.get(name, 0) for name in TARGETS)
    worth *= np.exp2(target_bits / _TARGET_BITS_TO_DOUBLE) / (1 + resembling / _TOLERATED) ** 2
    return np.where(is_real, worth, 0)


def _growth_of_the_rest(patterns: Patterns, new: Array, old: Array) -> tuple[Array, Array]:
    """Two estimates, each at least 1. They differ where a pattern leaves little of the baseline to judge by.

    The first then tends to the pattern's own growth, so that a busier link is no pattern. If the pattern is
    of one host, it tends only to what ordinary traffic may do. The second tends to no growth.
    """
    ratio, prior = new / old.clip(1e-9), 0.05 * old.flat[0] + 1e-9
    is_one_host = np.greater_equal(patterns.fixes.get("dstip", 0), HOST_BITS)
    expected = np.where(is_one_host, np.minimum(ratio, _ORDINARY_GROWTH), ratio)
    rest, rest_before = new.flat[0] - new, old.flat[0] - old + prior
    return ((rest + prior * expected) / rest_before).clip(1), ((rest + prior) / rest_before).clip(1)


def _resembling(patterns: Patterns, harm: Array) -> Array:
    """The share of ordinary traffic that a pattern would match if all of it went to the pattern's target.

    The baseline may hold little of the victim's own traffic, so this stands in for the harm to it. A source
    prefix may hold no client of the baseline by accident, so it is taken to hold its fair share.
    """
    fair_share: Array | float = 0.0
    for axis, name in enumerate(patterns.fixes):
        if name in TARGETS:
            harm = harm.take([0], axis)
    of_any_source = harm
    for axis, (name, bits) in enumerate(patterns.fixes.items()):
        if name in SOURCES:
            of_any_source, fair_share = harm.take([0], axis), np.exp2(-bits.clip(0) * 32 / HOST_BITS)
    return np.maximum(harm, of_any_source * fair_share) / max(harm.flat[0], 1e-9)


def _plausibility(patterns: Patterns) -> Array:
    """A pattern must fix something, and ports and flags mean nothing without their protocol.

    A length alone is often an accident, since much wanted traffic is of full size too. So is a source prefix
    shorter than /8.
    """

    def fixes(*names: str) -> Array:
        return np.greater(sum(np.maximum(patterns.fixes.get(name, 0), 0) for name in names), 0)

    is_sound = patterns.bits > 0
    if "proto" in patterns.fixes:
        is_sound = is_sound & (fixes("proto") | ~fixes("srcport", "dstport", "tcpflags"))
    has_wide_source = np.less(sum(patterns.fixes.get(name, 0) for name in SOURCES), 0)
    is_by_length = fixes("length") & ~fixes(*_TELLING_FIELDS)
    return is_sound * np.where(is_by_length, 0.5, 1) * np.where(has_wide_source, 0.25, 1)
