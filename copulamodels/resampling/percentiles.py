"""Bootstrap intervals for the columns of a table of draws."""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array


def _order_statistics(draws: Array, lower: Array, upper: Array) -> Array:
    """Draws at or outside the levels. Nothing is interpolated, so an infinite draw is fine."""
    ordered, count = np.sort(draws, axis=0), len(draws)
    positions = np.stack(
        [np.floor((count + 1) * lower + 1e-9), np.ceil((count + 1) * upper - 1e-9)]
    )
    known = np.isfinite(positions)
    rows = np.clip(np.where(known, positions, 1), 1, count).astype(int) - 1
    return np.where(known, np.take_along_axis(ordered, rows, axis=0), np.nan).T


def percentile(draws: Array, alpha: float) -> Array:
    """The quantiles of the draws."""
    half = np.full(draws.shape[1], alpha / 2.0)
    return _order_statistics(draws, half, 1.0 - half)


def bca(draws: Array, estimate: Array, skew: Array, alpha: float) -> Array:
    """Efron's bias-corrected and accelerated interval; NaN if every draw is on one side."""
    level = np.isclose(draws, estimate, rtol=1e-12, atol=1e-14)
    bias = special.ndtri(((draws < estimate) & ~level).mean(axis=0) + 0.5 * level.mean(axis=0))
    shifted = bias + special.ndtri([[alpha / 2.0], [1.0 - alpha / 2.0]])
    with np.errstate(invalid="ignore"):
        room = 1.0 - skew / 6.0 * shifted
        levels = special.ndtr(bias + shifted / np.where(room > 0, room, np.nan))
    return _order_statistics(draws, *np.where(np.isfinite(bias), levels, np.nan))


def skewness(influence: Array, block_length: int) -> Array:
    """The skewness of each estimate from its per-date terms, summed in blocks.

    These terms are the limit of the jackknife's, without a refit for every date.
    """
    blocks = np.add.reduceat(influence, np.arange(0, influence.shape[1], block_length), axis=1)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    spread = (blocks**2).sum(axis=1) ** 1.5
    return (blocks**3).sum(axis=1) / np.where(spread > 0, spread, 1.0)
