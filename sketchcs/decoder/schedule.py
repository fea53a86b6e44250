"""Decides which tiles to sweep. A tile is a run of neighbouring columns.

The solution travels along the stripe, so at any time most tiles are solved or waiting for it.
"""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import float_kernel, helper
from sketchcs.decoder.denoiser import Denoiser
from sketchcs.decoder.sweep import Block, Messages, sweep

TILE = np.dtype(
    [
        ("start", "i8"),  # its columns, in the window
        ("stop", "i8"),
        ("first_row", "i8"),
        ("last_row", "i8"),
        ("patience", "i8"),  # sweeps without progress nearby before it rests
        ("wait", "i8"),  # rounds between sweeps
        ("due", "i8"),  # rounds until the next
        ("least_noise", "f8"),  # the extremes of the noise that `sweep` has returned for it
        ("most_noise", "f8"),
    ]
)
_PROGRESS = 0.05  # the fall in noise, in bits of variance, that keeps a tile awake
_LONGEST_WAIT = 8


def wake(tiles: Array, patience: int) -> None:
    tiles["patience"], tiles["wait"], tiles["due"] = patience, 1, 0
    tiles["least_noise"], tiles["most_noise"] = np.inf, 0


@float_kernel
def sweep_due(
    state: Messages, denoiser: Denoiser, block: Block, tiles: Array, tails: float, patience: int
) -> int:
    """Sweep each tile that is due in this round, and return the number of columns swept."""
    swept = 0
    for tile in tiles:
        tile.due -= 1
        if tile.patience > 0 and tile.due <= 0:
            _record(tiles, tile, sweep(state, denoiser, block, tails, tile.start, tile.stop), patience)
            swept += tile.stop - tile.start
    return swept


@helper
def _record(tiles: Array, tile: np.record, noise: float, patience: int) -> None:
    """Schedule a tile's next sweep: at once if it made progress, or else after twice the last wait."""
    # The first guess can be far too sure of itself, so progress counts from where the noise peaks.
    still_rising = noise > tile.most_noise + 4 * _PROGRESS
    if still_rising or noise < tile.least_noise - _PROGRESS:
        tile.most_noise, tile.least_noise, tile.wait = max(tile.most_noise, noise), noise, 1
        for other in tiles:
            if other.last_row >= tile.first_row and other.first_row <= tile.last_row:
                other.patience = patience
    else:
        tile.wait = min(2 * tile.wait, _LONGEST_WAIT)
        tile.patience -= 1
    tile.due = tile.wait
