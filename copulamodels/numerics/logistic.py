"""The likelihood ratio of a logistic regression against its offset alone.

Here the likelihood only ever rises, so the ratio reaches its supremum whether or not an estimate
exists. statsmodels' GLM agrees, also under separation, while the offsets are alike. It takes whole
Newton steps, though, and diverges where the offsets vary widely, as a moving copula's do in the far
corners. tests/numerics/test_logistic.py shows both.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array


class Ratio(NamedTuple):
    """``separated`` flags the observations that the regression fits with certainty."""

    statistic: float
    df: int
    separated: Array


def logistic_ratio(y: Array, design: Array, offset: Array) -> Ratio:
    """The test that the coefficients are zero. Collinear columns add no degree of freedom."""
    sizes = np.linalg.norm(design, axis=0)
    basis, values, _ = np.linalg.svd(design / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    basis, signs = basis[:, values > 1e-9], np.where(y, 1.0, -1.0)

    def loglike(index: Array) -> float:
        return float(special.log_expit(signs * index).sum())

    index, null = offset, loglike(offset)
    best, change = null, np.zeros(y.size)
    for _ in range(200):
        wrong = special.expit(-signs * index)
        curvature = (basis.T * (wrong * special.expit(signs * index))) @ basis
        change = basis @ np.linalg.lstsq(curvature, basis.T @ (signs * wrong), rcond=1e-15)[0]
        size = min(1.0, 20.0 / max(np.abs(change).max(), 1e-300))
        while (value := loglike(index + size * change)) < best and size > 1e-12:
            size /= 2.0
        if value - best < 1e-11:
            break
        index, best = index + size * change, value
    # Along a separating direction Newton's steps keep their length; at a maximum they vanish.
    return Ratio(2.0 * (best - null), basis.shape[1], signs * change > 0.01)
