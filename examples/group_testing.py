"""Group testing: find the defective items among many, from pooled tests that count their defectives."""

import numpy as np

from sketchcs import embp, ensembles

ITEMS, DEFECTIVE, TESTS, POOL_SIZE = 10_000, 200, 1_500, 40


def main() -> None:
    # An item is in a pool or it is not, so the matrix loses its signs.
    pools = abs(ensembles.homogeneous(ITEMS, TESTS, K=POOL_SIZE, seed=0))
    status = np.zeros(ITEMS, np.int64)
    status[np.random.default_rng(1).choice(ITEMS, DEFECTIVE, replace=False)] = 1
    readings = pools @ status

    # EM-BP is told neither how many items are defective nor that the signal is 0 or 1.
    recovery = embp(pools, readings)
    found = recovery.x > 0.5

    print(f"{TESTS:,} tests of {POOL_SIZE} items each, for {ITEMS:,} items")
    print(f"converged: {recovery.converged}, after {recovery.sweeps} sweeps")
    print(f"learned: {recovery.prior.rho:.1%} are defective, and each reads {recovery.prior.mean:.2f}")
    hits, false_alarms = found[status == 1].sum(), found[status == 0].sum()
    print(f"found {hits} of {DEFECTIVE}, with {false_alarms} false alarms")


if __name__ == "__main__":
    main()
