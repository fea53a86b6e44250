"""The experiment behind each figure, at alpha = 1/2. Each returns raw numbers, one per trial."""

import time
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.paper.trials import RECOVERED_ERROR, Instance, bisect, climb
from sketchcs import ensembles
from sketchcs.paper import amp, embp, evolve_block, evolve_homogeneous, sparse_embp

Numbers = dict[str, Any]

# Reaches past the bound of 1/2, so that the search cannot hide a result that breaks it.
BRACKET = (0.27, 0.51)
TIMED_DENSITY = 0.33
PLACES = 50


def instance(ensemble: Callable[..., Any], n: int, seed: int, **shape: int) -> Instance:
    return Instance(ensemble(n, n // 2, seed=seed, **shape), seed)


def recovery_probability(quick: bool) -> Numbers:
    densities = [round(d, 3) for d in np.arange(0.25, 0.3701, 0.02 if quick else 0.01)]
    sizes = {1000: 6, 4000: 3} if quick else {1000: 100, 4000: 40, 16000: 20}
    populations = {1000: 4} if quick else {1000: 40, 10000: 16}
    numbers: Numbers = {"densities": densities, "matrices": [], "evolution": []}
    for n, trials in sizes.items():
        cases = [instance(ensembles.homogeneous, n, seed) for seed in range(trials)]
        outcomes = ["".join("01"[case.recovers(d)] for d in densities) for case in cases]
        numbers["matrices"].append({"n": n, "outcomes": outcomes})
    for size, trials in populations.items():
        outcomes = [
            "".join("01"[evolve_homogeneous(d, population=size, seed=seed).recovered] for d in densities)
            for seed in range(trials)
        ]
        numbers["evolution"].append({"n": size, "outcomes": outcomes})
    n, trials = (200, 3) if quick else (1000, 8)
    cases = [instance(ensembles.homogeneous, n, seed) for seed in range(trials)]
    numbers["l1"] = {"n": n, "critical": [bisect(case.l1_recovers, 0.12, 0.28, 6) for case in cases]}
    return numbers


def stability(quick: bool) -> Numbers:
    n, trials, steps = (1000, 2, 5) if quick else (4000, 6, 7)
    cases = [instance(ensembles.homogeneous, n, seed) for seed in range(trials)]
    points = []
    for delta in (1, 0.1, 0.001) if quick else (1, 0.5, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0001):
        critical = [bisect(partial(case.recovers, delta=delta), *BRACKET, steps) for case in cases]
        points.append({"delta": delta, "critical": critical})
    return {"n": n, "points": points}


def _block_evolution_recovers(L: int, population: int, seed: int, density: float) -> bool:
    return evolve_block(density, L=L, population=population, seed=seed).recovered


def block_thresholds(quick: bool) -> Numbers:
    sizes = [(2250, 10, 40), (19000, 20, 6), (31200, 40, 3), (49000, 50, 3)]
    sizes, evolutions = (
        ([(2250, 10, 3)], [(10, 300, 2)]) if quick else (sizes, [(10, 2000, 3), (20, 2000, 2)])
    )
    numbers: Numbers = {"points": [], "evolution": []}
    for n, L, trials in sizes:
        cases = (instance(ensembles.block, n, seed, L=L) for seed in range(trials))
        critical = [bisect(case.recovers, *BRACKET, 6) for case in cases]
        numbers["points"].append({"n": n, "L": L, "k": L - 1, "critical": critical})
        print(numbers["points"][-1], flush=True)
    for L, population, trials in evolutions:
        runs = [partial(_block_evolution_recovers, L, population, seed) for seed in range(trials)]
        critical = [bisect(run, *BRACKET, 6) for run in runs]
        numbers["evolution"].append({"n": population, "L": L, "k": L - 1, "critical": critical})
    return numbers


def striped_picture(quick: bool) -> Numbers:
    """The matrix is a function of these arguments, so they are all that there is to save."""
    return {"n": 4000, "m": 2000, "L": 80, "seed": 0}


def striped_thresholds(quick: bool) -> Numbers:
    sizes = (
        {2000: 3, 3000: 2, 5000: 2}
        if quick
        else {2000: 40, 3000: 24, 5000: 16, 10000: 12, 20000: 6, 40000: 5}
    )
    numbers: Numbers = {"points": []}
    for n, trials in sizes.items():
        cases = (instance(ensembles.striped, n, seed) for seed in range(trials))
        critical = [bisect(case.recovers, *BRACKET, 4 if quick else 6) for case in cases]
        numbers["points"].append({"n": n, "critical": critical})
        print(numbers["points"][-1], flush=True)
    # The paper's own procedure, which any stray failure ends, as a check on bisection.
    climbs = [(2000, 100, 2)] if quick else [(2000, 1, 10), (10000, 50, 4)]
    numbers["climbs"] = [_climbs(*plan) for plan in climbs]
    return numbers


def _climbs(n: int, step: int, trials: int) -> Numbers:
    cases = (instance(ensembles.striped, n, seed) for seed in range(trials))
    return {"n": n, "step": step, "critical": [climb(case.recovers, n, 0.25, step) for case in cases]}


def _timed(case: Instance, solver: Callable[..., Any]) -> Numbers:
    matrix, signal = case.matrix.astype(np.float64, copy=False), case.signal(TIMED_DENSITY)
    measure = min(timeit.repeat(lambda: matrix @ signal, timer=time.process_time, number=5, repeat=3)) / 5
    y = matrix @ signal
    began = time.process_time()
    found = solver(matrix, y)
    return {
        "measure": float(f"{measure:.4g}"),
        "recover": float(f"{time.process_time() - began:.4g}"),
        "sweeps": found.sweeps,
        "recovered": bool(np.mean((found.x - signal) ** 2) < RECOVERED_ERROR),
    }


def timing(quick: bool) -> Numbers:
    kinds = {
        "sparse": (ensembles.striped, embp, (5000, 10000, 20000, 40000, 80000)),
        "dense": (partial(ensembles.dense, L=10), amp, (2000, 2500, 3200, 4000, 5000, 6400)),
    }
    numbers: Numbers = {"density": TIMED_DENSITY}
    for kind, (ensemble, solver, sizes) in kinds.items():
        _timed(instance(ensemble, 500, 0), solver)  # compiles the kernels
        numbers[kind] = [
            {"n": n, **_timed(instance(ensemble, n, seed), solver)}
            for n in (sizes[:3] if quick else sizes)
            for seed in range(1 if quick else 2)
        ]
    return numbers


def _wave(n: int, density: float, seed: int, shape: dict[str, int], options: dict[str, float]) -> Numbers:
    case = instance(ensembles.striped, n, seed, **shape)
    signal = case.signal(density)
    found = embp(case.matrix, case.matrix @ signal, **options)
    errors = ((found.x - signal) ** 2).reshape(PLACES, -1).mean(axis=1)
    run = {"n": n, "density": density, "seed": seed, "change": shape | options, "sweeps": found.sweeps}
    print(run, flush=True)
    return run | {"converged": found.converged, "errors": [float(f"{error:.2g}") for error in errors]}


def what_holds_the_wave(quick: bool) -> Numbers:
    """Each choice in turn, with the 20 digits that `embp` starts with; then with all of them."""
    n, density = (5000, 0.45) if quick else (40000, 0.46)
    shapes = [{}, {"L": n // 100}, {"L": n // 25}, {"K": 40}, {"J1": 2}, {"J1": 8}, {"J2": 0}, {"J2": 2}]
    options: list[dict[str, float]] = [{"damping": 0.0}, {"damping": 0.5}, {"patience": 1500}]
    changes = [(shape, {}) for shape in shapes] + [({}, some) for some in options]
    with mock.patch.object(sparse_embp, "KNOWN_SHARE", 2):
        held = [_wave(n, density, 0, *change) for change in changes[: 2 if quick else None]]
    longer = {"damping": 0.05, "patience": 1000, "max_sweeps": 40_000}
    far = [] if quick else [_wave(120_000, 0.47, seed, {"L": 1200}, longer) for seed in range(3)]
    return {"held": held, "driven": [_wave(n, density, 0, {}, {}), *far]}


MEASUREMENTS = {
    1: recovery_probability,
    2: stability,
    3: block_thresholds,
    4: striped_picture,
    5: striped_thresholds,
    6: timing,
    7: what_holds_the_wave,
}
