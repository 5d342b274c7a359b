"""The dependence measures of a fitted copula, and their standard errors by the delta method."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from copulamodels._typing import Array
from copulamodels.families._kernel import Kernel
from copulamodels.families._measures import MEASURES, all_measures, measure_slopes
from copulamodels.numerics.correlation import pairs


def pair_labels(columns: Sequence[str]) -> list[str]:
    """Each pair's name, as in ``rho[BAC,BK]``."""
    return [f"{columns[i]},{columns[j]}" for i, j in zip(*pairs(len(columns)), strict=True)]


def measure_index(kernel: Kernel, columns: Sequence[str]) -> pd.Index:
    """The measures' names, under each pair's where the pairs differ."""
    if kernel.exchangeable:
        return pd.Index(list(MEASURES))
    return pd.MultiIndex.from_product(
        [pair_labels(columns), list(MEASURES)], names=["pair", "measure"]
    )


def measures(kernel: Kernel, theta: Array) -> Array:
    """The measures in the order of :func:`measure_index`."""
    return all_measures(*kernel.by_pair(theta)).ravel()


def jacobian(kernel: Kernel, theta: Array, relative_step: float = 1e-5) -> Array:
    """The derivatives of :func:`measures` in ``theta``."""
    pair, thetas = kernel.by_pair(theta)
    sources = kernel.by_pair(np.arange(theta.size, dtype=float))[1].astype(int)
    out = np.zeros((len(thetas), len(MEASURES), theta.size))
    slopes = measure_slopes(pair, thetas, relative_step)
    for slope, source in zip(np.moveaxis(slopes, -1, 0), sources.T, strict=True):
        out[np.arange(len(thetas)), :, source] += slope  # a pair may use one parameter twice
    return out.reshape(len(thetas) * len(MEASURES), theta.size)


def standard_errors(kernel: Kernel, theta: Array, free: Array, cov: Array) -> Array:
    """``cov`` covers the ``free`` coordinates. A measure that moves with one whose variance is
    NaN has none either."""
    unknown = np.isnan(cov.diagonal())
    slopes = jacobian(kernel, theta)[:, free][:, ~unknown]
    variances = ((slopes @ cov[np.ix_(~unknown, ~unknown)]) * slopes).sum(axis=1)
    if unknown.any():  # a wide step, because tail dependence is flat at the Gaussian limit
        wide = jacobian(kernel, theta, relative_step=1.0)[:, free][:, unknown]
        variances[(np.abs(wide) > 1e-12).any(axis=1)] = np.nan
    return np.sqrt(np.maximum(variances, 0.0))


def table(estimate: Array, error: Array, interval: Array, index: pd.Index) -> pd.DataFrame:
    """The columns that every ``dependence()`` has."""
    values = np.column_stack([estimate, error, interval])
    return pd.DataFrame(values, index=index, columns=["estimate", "std_err", "lower", "upper"])
