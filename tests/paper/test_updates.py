"""Each update rule against the paper's formula, written the slow and obvious way."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from sketchcs import ensembles
from sketchcs.decoder.gaussian import mixture_posterior
from sketchcs.paper import Prior
from sketchcs.paper.evolution import add_draws
from sketchcs.paper.prior import bounded_exp, kernel_form, learn, posterior, posteriors
from sketchcs.paper.sparse_embp import EdgeMessages

priors = st.builds(Prior, st.floats(0.01, 0.99), st.floats(-2, 2), st.floats(0.1, 4))


@given(st.floats(-120, 120))
def test_bounded_exp_is_exp(x):
    assert bounded_exp(x) == pytest.approx(math.exp(x), rel=1e-8, abs=0)


@given(st.floats(0, 30), st.floats(-6, 6), priors)
def test_f_a_and_f_c_match_numerical_integration(U, V, prior):
    def slab(x, power):
        exponent = V * x - U * x * x / 2 - (x - prior.mean) ** 2 / (2 * prior.variance)
        return prior.rho * x**power * math.exp(exponent) / math.sqrt(2 * math.pi * prior.variance)

    mass, first, second = (
        sum(
            quad(slab, *half, args=(power,), points=np.arange(*half)[1:], limit=200)[0]
            for half in ((-50, 0), (0, 50))
        )
        for power in range(3)
    )
    total = 1 - prior.rho + mass
    expected = (first / total, second / total - (first / total) ** 2, mass / total)
    assert posterior(U, V, *kernel_form(prior)) == pytest.approx(expected, rel=1e-6, abs=1e-8)


@given(st.floats(-5, 5), st.floats(-14, 3), priors)
def test_the_closed_form_is_the_traffic_decoders_mixture(seen, log_noise, prior):
    noise, shares = 10.0**log_noise, np.empty(2)
    components = np.log([1 - prior.rho, prior.rho]), np.array([0, prior.mean]), np.array([0, prior.variance])
    expected = (*mixture_posterior(seen, noise, *components, shares), shares[1])
    assert posterior(1 / noise, seen / noise, *kernel_form(prior)) == pytest.approx(
        expected, rel=1e-7, abs=1e-15
    )


def test_em_stops_at_a_fixed_point_of_the_papers_three_rules():
    rng = np.random.default_rng(0)
    signal = rng.normal(1, 2, 5000) * (rng.random(5000) < 0.3)
    U = np.full(5000, 9.0)
    V = U * (signal + rng.normal(0, 1 / 3, 5000))
    prior = Prior(0.1, 0.0, 1.0)
    for _ in range(200):
        a, v, nonzero = posteriors(U, V, prior)
        prior = learn(a, v, nonzero)

    rho, mean, variance = prior
    precision, field = 1 / variance + U, V + mean / variance
    ratio = np.exp(field**2 / (2 * precision) - mean**2 / (2 * variance)) / np.sqrt(variance * precision)
    assert rho == pytest.approx(np.sum(precision / field * a) / np.sum(1 / (1 - rho + rho * ratio)))
    assert mean == pytest.approx(a.sum() / (rho * 5000))
    assert variance == pytest.approx(np.sum(v + a**2) / (rho * 5000) - mean**2)
    assert prior == pytest.approx(
        (np.mean(signal != 0), signal[signal != 0].mean(), signal[signal != 0].var()), rel=0.05
    )


def naive_sweep(F, y, a, v, prior, damping, batch_columns):
    """The paper's equation 4 on full m x n tables of messages."""
    for first in range(0, F.shape[1], batch_columns):
        old_a, old_v = a.copy(), v.copy()
        for i in range(first, min(first + batch_columns, F.shape[1])):
            rows, others = np.flatnonzero(F[:, i]), np.arange(F.shape[1]) != i
            spread = (F**2 * old_v)[rows][:, others].sum(axis=1)
            A = F[rows, i] ** 2 / spread
            B = F[rows, i] * (y[rows] - (F * old_a)[rows][:, others].sum(axis=1)) / spread
            for row in rows:
                mean, variance, _ = posterior(A[rows != row].sum(), B[rows != row].sum(), *kernel_form(prior))
                a[row, i] = damping * a[row, i] + (1 - damping) * mean
                v[row, i] = damping * v[row, i] + (1 - damping) * variance


@pytest.mark.parametrize(("damping", "batch_columns"), [(0.0, 1), (0.3, 7)])
def test_sweeps_follow_the_papers_message_updates(damping, batch_columns, monkeypatch):
    monkeypatch.setattr("sketchcs.paper.sparse_embp.LEAST_BATCHES", 120 // batch_columns)
    matrix = ensembles.striped(120, 60, L=12, K=6).astype(float)
    rng, prior = np.random.default_rng(0), Prior(0.3, 0.2, 1.5)
    y = matrix @ (rng.standard_normal(120) * (rng.random(120) < 0.3))
    messages = EdgeMessages(matrix, y, np.zeros(120), np.ones(120))
    F, a, v = matrix.toarray(), np.zeros((60, 120)), np.ones((60, 120))
    for _ in range(3):
        messages.wake()
        messages.update(prior, damping, 1e-20, 0.0)
        naive_sweep(F, y, a, v, prior, damping, batch_columns)
    np.testing.assert_allclose(messages.edges[2:], [a.T[F.T != 0], v.T[F.T != 0]], rtol=1e-6, atol=1e-10)


def test_population_draws_are_uniform_and_independent():
    totals = np.full(40_000, 100j)
    add_draws(np.arange(10) + 1j, 6, 7, totals)
    assert set(totals.imag) == {106}
    assert (totals.real.mean(), totals.real.var()) == pytest.approx((6 * 4.5, 6 * 8.25), rel=0.02)
