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
