import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import sketchcs
from sketchcs import SketchError, ensembles
from sketchcs.paper import amp, embp, evolve_block, evolve_homogeneous, l1


def signal(n, density, mean=0.0, deviation=1.0):
    rng = np.random.default_rng(42)
    x = np.zeros(n)
    x[rng.choice(n, round(density * n), replace=False)] = rng.normal(mean, deviation, round(density * n))
    return x


def assert_recovered(found, x):
    assert found.converged
    np.testing.assert_allclose(found.x, x, rtol=0, atol=1e-6 * np.abs(x).max())


@pytest.fixture(scope="module")
def F():
    return ensembles.homogeneous(1000, 500)


@pytest.fixture(params=["embp", "amp"])
def solver(request, F):
    """A solver and a matrix that suits it."""
    return (embp, F) if request.param == "embp" else (amp, ensembles.dense(1000, 500))


def test_embp_is_a_top_level_name():
    assert sketchcs.embp is embp


def test_recovers_the_signal_and_learns_its_prior(solver):
    solve, F = solver
    x = signal(1000, 0.22, mean=3, deviation=2)
    found = solve(F, F @ x)
    assert_recovered(found, x)
    assert found.prior == pytest.approx((0.22, x[x != 0].mean(), x[x != 0].var()), rel=1e-4)


def test_a_failure_says_so_stops_early_and_knows_its_error(solver):
    solve, F = solver
    x = signal(1000, 0.42)
    found = solve(F, F @ x, patience=20)
    assert not found.converged
    assert found.sweeps < 200
    assert found.variances.mean() == pytest.approx(np.mean((found.x - x) ** 2), rel=0.3)


def test_a_near_start_recovers_past_the_threshold(solver):
    solve, F = solver
    x = signal(1000, 0.42)
    start = x + np.random.default_rng(1).uniform(-0.001, 0.001, 1000)
    assert_recovered(solve(F, F @ x, start=start), x)
    assert_recovered(solve(F, F @ x, start=start, start_variance=1e-6), x)
    assert not solve(F, F @ x, start=start, start_variance=100, patience=20).converged


def test_a_run_resumes_from_a_recovery(solver):
    solve, F = solver
    x = signal(1000, 0.2)
    partial = solve(F, F @ x, max_sweeps=20)
    assert (partial.sweeps, partial.converged) == (20, False)
    resumed = solve(F, F @ x, start=partial)
    assert_recovered(resumed, x)
    assert resumed.sweeps < solve(F, F @ x).sweeps


def test_zero_measurements_give_the_zero_signal(solver):
    solve, F = solver
    assert_recovered(solve(F, np.zeros(500)), np.zeros(1000))


@pytest.mark.parametrize(("matrix_unit", "signal_unit"), [(1e-60, 1e100), (1e60, 1e-100)])
def test_units_do_not_matter(solver, matrix_unit, signal_unit):
    solve, F = solver
    F, x = F * matrix_unit, signal(1000, 0.2) * signal_unit
    assert_recovered(solve(F, F @ x), x)


def test_messages_that_blow_up_are_retried_with_more_damping(monkeypatch):
    F, x = ensembles.striped(2000, 1000), signal(2000, 0.25)
    assert_recovered(embp(F, F @ x, damping=0), x)
    monkeypatch.setattr("sketchcs.paper.sparse_embp.ATTEMPTS", 1)
    assert not embp(F, F @ x, damping=0).converged


def test_noise_is_not_called_converged(F):
    x = signal(1000, 0.2)
    found = embp(F, F @ x + np.random.default_rng(1).normal(0, 1e-3, 500), patience=20)
    assert not found.converged
    assert np.abs(found.x - x).max() < 0.01


def test_a_component_that_no_row_measures_stays_uncertain(F):
    x = signal(1000, 0.2)
    found = embp(sparse.hstack([F, sparse.csc_array((500, 1))]), F @ x, patience=20)
    assert not found.converged
    assert found.variances[-1] > 0.1
    np.testing.assert_allclose(found.x[:-1], x, atol=1e-6)


def test_columns_with_a_single_entry_converge():
    assert_recovered(embp(np.eye(5), [0, 1, 2, 3, 4]), np.arange(5))


def test_amp_on_an_unsuitable_matrix_fails_with_finite_numbers():
    F = np.abs(ensembles.dense(200, 100))
    found = amp(F, F @ signal(200, 0.15))
    assert not found.converged
    assert np.isfinite([found.x, found.variances]).all()


@pytest.mark.parametrize(
    ("solve", "ensemble", "n", "options"),
    [(embp, "block", 2250, {}), (embp, "striped", 5000, {}), (amp, "dense", 1500, {"L": 10})],
)
def test_seeding_passes_the_unstructured_threshold(solve, ensemble, n, options):
    x = signal(n, 0.36)
    seeded = getattr(ensembles, ensemble)(n, n // 2, **options)
    assert_recovered(solve(seeded, seeded @ x), x)
    plain = (ensembles.dense if solve is amp else ensembles.homogeneous)(n, n // 2)
    assert not solve(plain, plain @ x, patience=30).converged


@pytest.mark.parametrize("convert", [sparse.csr_matrix, sparse.coo_array, lambda F: F.toarray().tolist()])
def test_any_matrix_format_gives_the_same_answer(F, convert):
    y = F @ signal(1000, 0.2)
    np.testing.assert_allclose(embp(convert(F), y).x, embp(F, y).x, atol=1e-12)


def test_the_callers_arrays_are_left_alone(F):
    F = F.astype(float)
    F.data[0] = 0.0
    y, start = F @ signal(1000, 0.2), np.zeros(1000)
    before = F.data.copy(), y.copy(), start.copy()
    embp(F, y, start=start)
    for now, then in zip((F.data, y, start), before, strict=True):
        np.testing.assert_array_equal(now, then)


def test_l1_recovers_a_sparse_signal_but_fails_before_embp():
    F = ensembles.homogeneous(300, 150)
    easy, hard = signal(300, 0.1) * 1e-12, signal(300, 0.26)
    np.testing.assert_allclose(l1(F, F @ easy), easy, atol=1e-18)
    wrong = l1(F, F @ hard)
    np.testing.assert_allclose(F @ wrong, F @ hard, atol=1e-6)
    assert np.abs(wrong).sum() < np.abs(hard).sum() - 0.01
    assert_recovered(embp(F, F @ hard), hard)


def test_density_evolution_brackets_the_homogeneous_threshold():
    assert evolve_homogeneous(0.29, population=4000).recovered
    stuck = evolve_homogeneous(0.34, population=4000)
    assert not stuck.recovered
    F, x = ensembles.homogeneous(8000, 4000), signal(8000, 0.34)
    error = np.mean((embp(F, F @ x, patience=20).x - x) ** 2)
    assert stuck.errors[-20:].mean() == pytest.approx(error, rel=0.3)


def test_block_evolution_is_a_wave_from_the_seed():
    wave = evolve_block(0.38, population=600)
    assert wave.recovered
    solved_at = (wave.errors < 1e-3).argmax(axis=0)
    assert solved_at[0] < solved_at[3] < solved_at[6] < solved_at[9]
    assert not evolve_block(0.49, population=600, patience=20).recovered


def test_the_group_testing_example_finds_every_defective(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "group_testing.py"), run_name="__main__")
    assert "found 200 of 200, with 0 false alarms" in capsys.readouterr().out


EYE, ONES = np.eye(3), np.ones(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: embp(EYE, np.ones(4)), "one value per row"),
        (lambda: embp(EYE, [1, np.nan, 1]), "y holds NaN"),
        (lambda: embp(sparse.csc_array(EYE) * np.inf, ONES), "F holds NaN"),
        (lambda: embp(EYE * 1j, ONES), "real numbers"),
        (lambda: embp([[1, 2], [3]], ONES), "not an array"),
        (lambda: embp(ONES, ONES), "must be a matrix"),
        (lambda: embp(0 * EYE, ONES), "all zeros"),
        (lambda: embp(EYE, ONES, damping=1), "damping"),
        (lambda: embp(EYE, ONES, tolerance=0), "tolerance"),
        (lambda: embp(EYE, ONES, max_sweeps=0), "max_sweeps"),
        (lambda: embp(EYE, ONES, patience=0.5), "patience"),
        (lambda: embp(EYE, ONES, start=[1, 2]), "one value per column"),
        (lambda: embp(EYE, ONES, start=ONES, start_variance=-1), "non-negative"),
        (lambda: embp(EYE, ONES, start_variance=1), "pass start too"),
        (lambda: amp(sparse.csc_array(EYE), ONES), "use embp"),
        (lambda: l1([[1, 1], [1, 1]], [1, 2]), "found no x"),
        (lambda: evolve_homogeneous(1.5), "rho"),
        (lambda: evolve_homogeneous(0.2, alpha=0.33), "whole number"),
        (lambda: evolve_homogeneous(0.2, seed=-1), "seed"),
        (lambda: evolve_block(0.2, L=5), "whole number"),
        (lambda: evolve_block(0.2, L=1), "L must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(SketchError, match=message):
        call()


def test_a_stalled_wave_goes_on_with_more_digits(monkeypatch):
    F, x = ensembles.striped(5000, 2500, L=200), signal(5000, 0.44)
    assert_recovered(embp(F, F @ x, patience=50), x)
    monkeypatch.setattr("sketchcs.paper.sparse_embp.KNOWN_SHARE", 2)
    assert not embp(F, F @ x, patience=50).converged
