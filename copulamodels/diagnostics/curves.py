"""The numbers behind the figures: densities on a grid, quantile dependence and rolling measures."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.messages import listed, warn
from copulamodels.common.options import count, probability
from copulamodels.common.parallel import seeded_map
from copulamodels.core.points import Points
from copulamodels.diagnostics.fitted_copula import FittedCopula
from copulamodels.estimation.local import local_estimate
from copulamodels.exceptions import DataWarning
from copulamodels.families.measures import MEASURES
from copulamodels.moments.ragged import pair_moments, tie_groups
from copulamodels.moments.sample import PairMoments, distinct_ranks
from copulamodels.moments.spec import Moments
from copulamodels.numerics import ranks, student
from copulamodels.numerics.correlation import pairs

# A copula that differs by date is averaged over this many dates.
_DATES = 40
# The most windows that a rolling estimate has.
_WINDOWS = 400
_BY_RANKS = {"kendall_tau": ranks.kendall_tau, "spearman_rho": ranks.spearman_rho}


def normal_density(pair: FittedCopula) -> tuple[Array, Array]:
    """A grid, and on it ``[y, x]`` the pair's density with standard normal margins."""
    grid = np.linspace(-4.5, 4.5, 151)
    quantiles = np.array([side.ravel() for side in np.meshgrid(grid, grid)])
    points, (rows, shares) = Points(student.logit_cdf(quantiles, 0.0)), pair.typical(_DATES)
    density = shares @ np.exp([pair.kernel.logpdf(points, row) for row in rows])
    return grid, (density * stats.norm.pdf(quantiles).prod(axis=0)).reshape(grid.size, -1)


def _quantile_moments(copula: FittedCopula, levels: Array) -> PairMoments:
    spec = Moments((), levels.tolist())
    return pair_moments(spec, copula.names, copula.points.terms, copula.kernel.exchangeable)


def quantile_dependence(
    copula: FittedCopula,
    quantiles: Any,
    alpha: float,
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> pd.DataFrame:
    """The sample's mean over the pairs with a percentile band, beside the copula's."""
    alpha, reps = probability("alpha", alpha), count("reps", reps, 2)
    levels = np.arange(1, 40) / 40 if quantiles is None else np.sort(np.ravel(quantiles))
    moments, groups = _quantile_moments(copula, levels), tie_groups(copula.points)
    rng = np.random.default_rng(rng)
    draws = seeded_map(partial(moments.resampled, groups), reps, rng, n_jobs, progress, "bootstrap")
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    sample = moments.of_sample(groups, np.arange(copula.points.n))
    table = {"sample": sample, "lower": lower, "upper": upper}
    most = copula.points.terms.pair_counts[pairs(copula.points.k)].max()
    if (rare := most * np.minimum(levels, 1.0 - levels) < 2 - 1e-9).any():
        table = {name: np.where(rare, np.nan, values) for name, values in table.items()}
        warn(
            f"Quantile dependence at level q needs two expected dates in the tail. With {most} "
            f"shared dates the sample's is NaN at {listed([f'{q:g}' for q in levels[rare]])}.",
            DataWarning,
        )
    table["fitted"] = model_quantile_dependence(copula, levels, rng)
    return pd.DataFrame(table, pd.Index(levels, name="quantile"))


def model_quantile_dependence(
    fitted: FittedCopula, levels: Array, rng: np.random.Generator
) -> Array:
    """The copula's mean over the pairs, by simulation if it has no formula for them."""
    moments, kernel = _quantile_moments(fitted, levels), fitted.kernel
    rows, shares = fitted.typical(_DATES)
    if kernel.has_pairs:
        return shares @ [moments.exact(kernel, row) for row in rows]
    simulate = kernel.simulator(100_000, rng)
    return shares @ [moments(distinct_ranks(simulate(row))) for row in rows]


def _sample_measure(values: Array, measure: str, dates: slice) -> float:
    if measure in _BY_RANKS:
        return _BY_RANKS[measure](*map(ranks.Ordering, values[:, dates]))[0]
    return float(np.corrcoef(values[:, dates])[0, 1])


def _rolling(estimate: Callable[[slice], float], n: int, window: int) -> Array:
    """``estimate`` on the ``window`` dates up to each of some evenly spaced ones; NaN between."""
    if window > n:
        raise ValueError(
            f"window must not exceed the {n} dates that the pair shares; got {window}."
        )
    out = np.full(n, np.nan)
    for end in np.unique(np.linspace(window, n, _WINDOWS).astype(int)):
        out[end - 1] = estimate(slice(end - window, end))
    return out


def _fitted_measure(pair: FittedCopula, measure: str, dates: slice) -> float:
    kernel, last = pair.kernel, pair.theta if pair.theta.ndim == 1 else pair.theta[dates.stop - 1]
    theta = local_estimate(kernel, last, Points(pair.points.logits[:, dates]))
    if theta is None:
        return np.nan
    if measure in MEASURES:
        return float(MEASURES[measure](kernel, theta))
    return float(kernel.values(theta)[[p.symbol for p in kernel.parameters].index(measure)])


def rolling_estimate(
    pair: FittedCopula, values: Array, measure: str, window: int
) -> pd.Series | None:
    """A measure on a moving window of the pair's dates, named for a legend; None if it has none.

    A correlation is the sample's, of ``values``. Any other is that of a constant copula.
    """
    if measure in ("rho", "correlation", *_BY_RANKS):
        found = _rolling(partial(_sample_measure, values, measure), pair.points.n, window)
        return pd.Series(found, name=f"Rolling estimate, last {window} dates")
    movable = [pair.kernel.parameters[i].symbol for i in pair.kernel.movable]
    if not movable or measure not in (*MEASURES, *movable):
        return None
    found = _rolling(partial(_fitted_measure, pair, measure), pair.points.n, window)
    return pd.Series(found, name=f"Constant copula, last {window} dates")
