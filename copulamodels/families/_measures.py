"""Dependence measures of a bivariate kernel, by name."""

from collections.abc import Callable

import numpy as np

from copulamodels._typing import Array
from copulamodels.families._kernel import Kernel
from copulamodels.families._rotation import rotate
from copulamodels.numerics.points import Points

Measure = Callable[[Kernel, Array], Array]

MEASURES: dict[str, Measure] = {
    "kendall_tau": lambda kernel, theta: kernel.kendall_tau(theta),
    "spearman_rho": lambda kernel, theta: kernel.spearman_rho(theta),
    "tail_lower": lambda kernel, theta: kernel.corners(theta)[..., 0, 0],
    "tail_upper": lambda kernel, theta: kernel.corners(theta)[..., 1, 1],
}


def quantile_dependence(kernel: Kernel, theta: Array, q: float) -> Array:
    """``P(U <= q | V <= q)`` up to one half, and ``P(U > q | V > q)`` above it."""
    if q > 0.5:
        kernel, q = rotate(kernel, 180), 1.0 - q
    rows = theta.reshape(int(np.prod(theta.shape[:-1])), theta.shape[-1])
    diagonal = Points.from_uniforms(np.full((len(rows), 2), q))
    return (kernel.cdf(diagonal, rows) / q).reshape(theta.shape[:-1])


def by_pair(measure: Measure, kernel: Kernel, theta: Array) -> Array:
    """``measure`` along a last axis over the pairs, which has length one if all are alike."""
    return measure(*kernel.by_pair(theta))


def all_measures(pair: Kernel, thetas: Array) -> Array:
    """Every measure at each row of ``thetas``: shape ``(n, len(MEASURES))``."""
    distinct, back = np.unique(thetas, axis=0, return_inverse=True)
    return np.stack([measure(pair, distinct) for measure in MEASURES.values()], -1)[back.ravel()]


def measure_slopes(pair: Kernel, thetas: Array, relative_step: float = 1e-5) -> Array:
    """The derivatives of :func:`all_measures`, along a new last axis over the coordinates."""
    out, region = np.zeros((len(thetas), len(MEASURES), thetas.shape[1])), pair.region
    for i, values in enumerate(thetas.T):
        step = relative_step * np.maximum(np.abs(values), 0.1)
        above, below = thetas.copy(), thetas.copy()
        above[:, i] = np.minimum(values + step, region.upper[i])
        below[:, i] = np.maximum(values - step, region.lower[i])
        outside = (above @ region.matrix.T < region.offset - 1e-9).any(axis=1)
        above[outside] = thetas[outside]
        change = all_measures(pair, above) - all_measures(pair, below)
        out[..., i] = change / np.maximum(above[:, i] - below[:, i], 1e-300)[:, None]
    return out
