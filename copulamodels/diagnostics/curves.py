"""The numbers behind the figures: densities on a grid, quantile dependence and rolling measures."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from copulamodels._typing import Array
from copulamodels.diagnostics.fitted import FittedCopula
from copulamodels.moments.sample import (
    PairMoments,
    distinct_ranks,
    resampled_dates,
    resampled_ranks,
)
from copulamodels.moments.spec import Moments
from copulamodels.numerics import ranks, student
from copulamodels.numerics.points import Points

# A copula that differs by date is averaged over this many dates.
_DATES = 40
# The most windows that a rolling estimate has.
_WINDOWS = 400


def normal_density(pair: FittedCopula) -> tuple[Array, Array]:
    """A grid, and on it ``[y, x]`` the pair's density with standard normal margins."""
    grid = np.linspace(-4.5, 4.5, 151)
    scores = np.array([side.ravel() for side in np.meshgrid(grid, grid)])
    points, (rows, shares) = Points(student.logit_cdf(scores, 0.0)), pair.typical(_DATES)
    density = shares @ np.exp([pair.kernel.logpdf(points, row) for row in rows])
    return grid, (density * stats.norm.pdf(scores).prod(axis=0)).reshape(grid.size, -1)


def _resampled(moments: PairMoments, groups: Array, number: int, rng: np.random.Generator) -> Array:
    return moments(resampled_ranks(groups, resampled_dates(groups.shape[1], rng)))


def sample_quantile_dependence(
    fitted: FittedCopula, levels: Array, alpha: float, repeat: Callable[..., list[Array]]
) -> pd.DataFrame:
    """The mean over the pairs, with percentile bands from the bootstraps that ``repeat`` makes."""
    moments, orders = (
        PairMoments(Moments((), levels.tolist()), fitted.names),
        list(map(ranks.Ordering, fitted.points.logits)),
    )
    draws = repeat(partial(_resampled, moments, np.array([order.group for order in orders])))
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    estimate = moments(np.array([order.scaled_ranks() for order in orders]))
    return pd.DataFrame(
        {"sample": estimate, "lower": lower, "upper": upper}, pd.Index(levels, name="quantile")
    )


def model_quantile_dependence(
    fitted: FittedCopula, levels: Array, rng: np.random.Generator
) -> Array:
    """The same for the copula, by simulation if it has no formula for its pairs."""
    moments, kernel = PairMoments(Moments((), levels.tolist()), fitted.names), fitted.kernel
    rows, shares = fitted.typical(_DATES)
    if kernel.has_pairs:
        return shares @ [moments.exact(kernel, row) for row in rows]
    simulate = kernel.simulator(100_000, rng)
    return shares @ [moments(distinct_ranks(simulate(row))) for row in rows]


def _by_ranks(measure: Callable[..., tuple[float, Array]], values: Array) -> float:
    return measure(*map(ranks.Ordering, values))[0]


def correlation(values: Array) -> float:
    """The linear correlation of two rows."""
    return float(np.corrcoef(values)[0, 1])


SAMPLE_MEASURES: dict[str, Callable[[Array], float]] = {
    "rho": correlation,
    "correlation": correlation,
    "kendall_tau": partial(_by_ranks, ranks.kendall_tau),
    "spearman_rho": partial(_by_ranks, ranks.spearman_rho),
}


def rolling(estimate: Callable[[slice], float], n: int, window: int) -> Array:
    """``estimate`` on the ``window`` dates up to each of some evenly spaced ones; NaN between."""
    if window > n:
        raise ValueError(f"window must not exceed the {n} dates of the overlap; got {window}.")
    out = np.full(n, np.nan)
    for end in np.unique(np.linspace(window, n, _WINDOWS).astype(int)):
        out[end - 1] = estimate(slice(end - window, end))
    return out
