"""The numbers behind the figures: densities on a grid, curves of the tails and rolling measures."""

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
from copulamodels.diagnostics.exceedance import Exceedances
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


class QuantileDependence:
    """The curve of a ``copula``'s sample at the rising ``levels``: the mean over its pairs."""

    name, needs = "Quantile dependence", "two expected dates in the tail"
    formulas = (r"$P(U \leq q \mid V \leq q)$", r"$P(U > q \mid V > q)$")

    def __init__(self, copula: FittedCopula, levels: Array) -> None:
        self._spec, groups = Moments((), levels.tolist()), tie_groups(copula.points)
        moments = self._moments(copula)
        most = copula.points.terms.pair_counts[pairs(copula.points.k)].max()
        is_rare = most * np.minimum(levels, 1.0 - levels) < 2 - 1e-9
        self.sample = np.where(
            is_rare, np.nan, moments.of_sample(groups, np.arange(copula.points.n))
        )
        self.resampled = partial(moments.resampled, groups)

    def _moments(self, copula: FittedCopula) -> PairMoments:
        return pair_moments(
            self._spec, copula.names, copula.points.terms, copula.kernel.exchangeable
        )

    def of_model(self, copula: FittedCopula, rng: np.random.Generator) -> Array:
        """The copula's mean over the pairs, by simulation if it has no formula for them."""
        moments = self._moments(copula)
        kernel = copula.kernel
        rows, shares = copula.typical(_DATES)
        if kernel.has_pairs:
            return shares @ [moments.exact(kernel, row) for row in rows]
        simulate = kernel.simulator(100_000, rng)
        return shares @ [moments(distinct_ranks(simulate(row))) for row in rows]


class TailCurve:
    """A curve of this ``kind``, with the :attr:`table` of the sample, its band and the copula."""

    def __init__(
        self,
        kind: type[QuantileDependence | Exceedances],
        copula: FittedCopula,
        quantiles: Any,
        alpha: float,
        reps: int,
        rng: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> None:
        self.alpha, reps = probability("alpha", alpha), count("reps", reps, 2)
        levels = np.arange(1, 40) / 40 if quantiles is None else np.sort(np.ravel(quantiles))
        levels = np.array(Moments((), levels.tolist()).quantiles)
        self.copula, self.curve, self.rng = copula, kind(copula, levels), np.random.default_rng(rng)
        draws = seeded_map(self.curve.resampled, reps, self.rng, n_jobs, progress, "bootstrap")
        rare, band = np.isnan(self.curve.sample), np.full((2, levels.size), np.nan)
        band[:, ~rare] = np.nanquantile(
            np.array(draws)[:, ~rare], [alpha / 2, 1 - alpha / 2], axis=0
        )
        if rare.any():
            most = copula.points.terms.pair_counts[pairs(copula.points.k)].max()
            warn(
                f"{kind.name} at level q needs {kind.needs}. With {most} shared dates the sample's "
                f"is NaN at {listed([f'{q:g}' for q in levels[rare]])}.",
                DataWarning,
            )
        table = {"sample": self.curve.sample, "lower": band[0], "upper": band[1]}
        table["fitted"] = self.curve.of_model(copula, self.rng)
        self.table = pd.DataFrame(table, pd.Index(levels, name="quantile"))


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
