"""The two halves of a Gaussian belief-propagation step, shared by every sparse decoder here.

Symbols follow the paper: a and v are a message's mean and variance, A and B the evidence of one row.
"""

import math

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper


@helper
def row_evidence(entry: float, unexplained: float, others_variance: float) -> tuple[float, float]:
    """(A, B) that a row sends to one of its unknowns.

    `unexplained` is y less the means of the row's other unknowns, `others_variance` their summed variance.
    """
    gain = entry / others_variance
    return entry * gain, unexplained * gain


@helper
def mixture_posterior(
    seen: float, noise: float, log_weights: Array, means: Array, variances: Array, shares: Array
) -> tuple[float, float]:
    """(f_a, f_c): mean and variance of x, given seen = x + N(0, noise) and a Gaussian-mixture prior.

    A component of variance 0 is a point mass. `shares` receives each component's posterior probability.
    """
    likeliest = 0
    for c in range(len(means)):
        spread = variances[c] + noise
        # The square stays unexpanded: expanded, it cancels catastrophically on large counts.
        shares[c] = log_weights[c] - 0.5 * ((seen - means[c]) ** 2 / spread + math.log(spread))
        if shares[c] > shares[likeliest]:
            likeliest = c
    peak = shares[likeliest]
    # Moments are taken about the likeliest component's mean, which keeps a tiny variance accurate.
    centre = seen + (means[likeliest] - seen) * (noise / (variances[likeliest] + noise))
    if variances[likeliest] == 0.0:
        centre = means[likeliest]
    total = first = second = 0.0
    for c in range(len(means)):
        share = math.exp(shares[c] - peak) if shares[c] > peak - 700.0 else 0.0
        trust = variances[c] / (variances[c] + noise)
        offset = 0.0 if c == likeliest else means[c] - centre + trust * (seen - means[c])
        shares[c] = share
        total += share
        first += share * offset
        second += share * (offset * offset + trust * noise)
    for c in range(len(means)):
        shares[c] /= total
    first /= total
    return centre + first, max(second / total - first * first, 0.0)
