"""Draws that move smoothly with a copula's parameters, from random numbers that never change."""

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.region import Region
from copulamodels.numerics import correlation
from copulamodels.numerics.compiled import compiled

# Beyond this logit a quantile function sees a probability of one.
REACH = 34.0
# The points on either side of zero in a table of quantiles. The error is about 1e-5.
_TABLE_POINTS = 2048
# The lattice of parameters is even in arcsinh(distance from independence / _UNIT), with this
# spacing times the number of parameters. Risk bends most near independence.
_UNIT, _SPACING = 0.2, 0.15

# Takes logits of shape (k, n), and a key for the margins in force, to the margins' quantiles.
MarginQuantiles = Callable[[Array, int], Array]
# Takes theta and such a key to draws of those quantiles. It may overwrite its earlier draws.
Draws = Callable[[Array, int], Array]


@compiled
def _look_up(latent: Array, tables: Array, density: float) -> None:
    """Overwrite each row with its table's value, which is linear in the signed root."""
    for j in range(len(latent)):
        row, table = latent[j], tables[j]
        for i in range(row.size):  # a loop of its own, so that it is vectorised
            place = _TABLE_POINTS + density * np.copysign(np.sqrt(abs(row[i])), row[i])
            row[i] = min(max(place, 0.0), 2.0 * _TABLE_POINTS - 1e-9)
        for i in range(row.size):  # an unsigned index needs no test of its sign
            below = np.uint32(row[i])
            row[i] = table[below] + (row[i] - below) * (table[below + np.uint32(1)] - table[below])


def from_spherical(
    split: Callable[[Array], tuple[Any, ...]],
    mixing: Callable[..., tuple[Real, Real]],
    logit_cdf: Callable[..., Array],
    k: int,
    quantiles: MarginQuantiles,
    n: int,
    seed: int,
) -> Draws:
    """Each theta correlates the same spherical draws, and a table turns them into quantiles.

    ``split`` takes theta to the correlations and then the shapes. The other two functions take the
    shapes last: ``mixing`` draws each point's shift and scale, and ``logit_cdf`` is a margin's.
    """
    latent = np.empty((k, n))

    @cache
    def prepared(key: int, *shapes: float) -> tuple[Array, Real, Array, float]:
        rng = np.random.default_rng(seed)
        spherical, (shift, scale) = rng.standard_normal((k, n)), mixing(rng, *shapes)
        spherical *= scale
        reach = (np.linalg.norm(spherical, axis=0) + np.abs(shift)).max() ** 0.5
        roots = np.linspace(-reach, reach, 2 * _TABLE_POINTS + 1)
        logits = np.clip(logit_cdf(roots * np.abs(roots), *shapes), -REACH, REACH)
        return spherical, shift, quantiles(np.tile(logits, (k, 1)), key), _TABLE_POINTS / reach

    def draws(theta: Array, key: int) -> Array:
        rho, *shapes = split(theta)
        spherical, shift, tables, density = prepared(key, *map(float, shapes))
        np.matmul(np.linalg.cholesky(correlation.to_matrix(rho)), spherical, out=latent)
        if np.ndim(shift):
            np.add(latent, shift, out=latent)
        _look_up(latent, tables, density)
        return latent

    return draws


def on_a_lattice(
    simulate: Callable[[Array], Array], region: Region, quantiles: MarginQuantiles, n: int
) -> Draws:
    """Draws are made on a fixed lattice of parameters, and each theta mixes its corners' draws.

    The mixture has exact margins. A mean of the corners' draws would have thinner tails.
    """
    origin, spacing = np.maximum(region.lower, 0.0), _SPACING * region.size

    @cache
    def at_corner(theta: tuple[float, ...], key: int) -> Array:
        return quantiles(simulate(np.array(theta)), key)

    def draws(theta: Array, key: int) -> Array:
        cell = np.floor(np.arcsinh((theta - origin) / _UNIT) / spacing) + np.array([[0.0], [1.0]])
        low, high = np.clip(origin + _UNIT * np.sinh(spacing * cell), region.lower, region.upper)
        shares = (theta - low) / np.where(high > low, high - low, 1.0)
        corners = np.array(list(itertools.product((False, True), repeat=theta.size)))
        weights = np.where(corners, shares, 1.0 - shares).prod(axis=1)
        ends = np.rint(n * weights.cumsum()).astype(int)
        each = zip(np.where(corners, high, low), [0, *ends], ends, strict=False)
        return np.hstack([at_corner(tuple(at), key)[:, a:b] for at, a, b in each if a < b])

    return draws
