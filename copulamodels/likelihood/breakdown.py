"""Whether a filter, run on with held parameters, has left every plausible range.

A recursion that is stable on the dates of its fit can be thrown off by later data, and then gives
finite nonsense. Each check here uses only the dates before the one that it judges.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.data.dates import show
from copulamodels.families.measures import MEASURES, by_pair
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.fitted_margin import FittedMargin

# The recent residuals, which show how calm a series has become: about a month's.
_RECENT = 22
# Given parameters need not suit the data. Their volatility in the sample counts as plausible up to
# this many times beyond the residuals.
_GIVEN_REACH = 30.0
# The loss of log-likelihood, at most one a date, by which the data reject a copula's path.
_EVIDENCE = 25.0

ADVICE = "Estimate the model again on all the data, as append(refit=True) does."


@dataclass(frozen=True)
class Breakdown:
    """The first ``row`` of the panel on which a filter is implausible, and a clause on ``why``."""

    row: int
    why: str

    def sentence(self, index: pd.Index) -> str:
        """What happened and when, given the labels of the rows."""
        return f"A filter breaks down on {show(index[self.row])}: {self.why}."


def _reach(sizes: Array, of_filter: Array, is_estimated: bool) -> Array:
    """Twice the largest of ``sizes`` so far. ``of_filter`` has the filter's own in the fit."""
    largest = np.maximum.accumulate(sizes)
    if not is_estimated:
        largest = np.maximum(
            largest, min(of_filter.max(), largest[of_filter.size - 1] * _GIVEN_REACH)
        )
    return 2.0 * largest


def _least_volatility(residuals: Array, fitted: Array) -> Array:
    """On the date after each residual: the root of a quarter of the least ``fitted`` variance, or
    of a tenth of the recent mean square if that is lower."""
    recent = np.convolve(residuals**2, np.full(_RECENT, 1.0 / _RECENT))[: residuals.size]
    calmest = max(fitted.min(), residuals[: fitted.size].std() / _GIVEN_REACH)
    return np.minimum(calmest / 2.0, np.sqrt(recent / 10.0))


def of_margin(
    margin: FittedMargin, is_estimated: bool, following: tuple[float, float] | None = None
) -> tuple[int, str] | None:
    """The position of the first implausible date after the fitted ones, and a clause on it.

    ``following`` is the conditional mean and volatility on the date after the last.
    """
    marginal, name = margin.marginal, margin.marginal.column.name
    n_fitted, values = marginal.n_fitted or marginal.rows.size, marginal.values
    if not marginal.filter.is_dynamic or (n_fitted == values.size and following is None):
        return None
    with np.errstate(all="ignore"):
        paths = np.array(margin.location_scale())
        mean, scale = paths if following is None else np.column_stack([paths, following])
        # A mean that runs off takes the residuals with it, so the values themselves bound both.
        centre, residuals = values[:n_fitted].mean(), values - paths[0]
        moves = np.abs(values - centre)
        highest = _reach(np.fmin(np.abs(residuals), moves), scale[:n_fitted], is_estimated)
        farthest = _reach(moves, np.abs(mean[:n_fitted] - centre), is_estimated)
        lowest = _least_volatility(residuals, scale[:n_fitted])
    later, before = slice(n_fitted, None), slice(n_fitted - 1, scale.size - 1)
    is_high = (scale[later] > highest[before]) & (not marginal.filter.follows_regressors)
    is_wild = is_high | ~(np.isfinite(scale[later]) & (scale[later] > lowest[before]))
    is_far = (np.abs(mean[later] - centre) > farthest[before]) & (not marginal.filter.regressors)
    if not (is_wild | is_far).any():
        return None
    first = int((is_wild | is_far).argmax())
    kind, path = ("volatility", scale) if is_wild[first] else ("conditional mean", mean)
    return n_fitted + first, (
        f"the {kind} of {name!r} is {path[later][first]:.3g}, which the returns before do not "
        f"explain (the fit had {path[:n_fitted].min():.3g} to {path[:n_fitted].max():.3g})"
    )


def _taus(likelihood: Likelihood, thetas: Array) -> Array:
    return by_pair(MEASURES["kendall_tau"], likelihood.copula.kernel, thetas)[..., 0]


def _rejected(likelihood: Likelihood, x: Array, path: Array, outside: Array) -> Array:
    """Flags the later dates by which the data have rejected a path that stays ``outside`` its
    fitted range, in favour of its fitted median."""
    points, first = likelihood.points(x), len(path) - outside.size
    later, kernel = points.between(first, points.n), likelihood.copula.kernel
    held, moving = (
        kernel.on_terms(later, theta, np.zeros(path.shape[1], dtype=bool)).logpdf
        for theta in (np.median(path[:first], axis=0), path[first:])
    )
    losses, total, flags = np.clip(held - moving, -1.0, 1.0), 0.0, np.zeros(outside.size, bool)
    for t, loss in enumerate(np.nan_to_num(losses, nan=1.0)):
        flags[t] = outside[t] and total > _EVIDENCE
        total = max(total + loss, 0.0) if outside[t] else 0.0
    return flags


def of_copula(
    likelihood: Likelihood, x: Array, n_fitted: int, next_theta: Array | None = None
) -> tuple[int, str] | None:
    """As :func:`of_margin`, for the copula's recursion, with positions in the overlap.

    Dependence is implausible if it is ten times nearer to perfect than on any fitted date, or if
    it stays outside its fitted range against the data. A recursion that only averages, as DCC and
    Hamilton's filter do, cannot run off.
    """
    recursion = likelihood.copula.part.recursion
    if recursion is None or recursion.only_averages:
        return None
    if n_fitted == likelihood.overlap.size and next_theta is None:
        return None
    with np.errstate(all="ignore"):
        path = likelihood.copula_path(x)
        fitted, later = path[:n_fitted], path[n_fitted:]
        if not np.isfinite(path).all():  # a solve of the whole path may spoil earlier dates too
            first = int(np.isfinite(path).all(axis=1).argmin())
            first = first if first >= n_fitted else len(path) - 1
            return first, "the copula's recursion is not finite"
        later = later if next_theta is None else np.vstack([later, next_theta])
        outside = ((later < fitted.min(axis=0)) | (later > fitted.max(axis=0))).any(axis=1)
        if not outside.any():
            return None
        ends = _taus(likelihood, fitted[[*fitted.argmin(axis=0), *fitted.argmax(axis=0)]])
        rejected = np.zeros(outside.size, dtype=bool)
        if (observed := len(path) - n_fitted) and outside.sum() > _EVIDENCE:
            rejected[:observed] = _rejected(likelihood, x, path, outside[:observed])
        # Tau can be a slow integral, so the dates are taken in growing blocks.
        for dates in filter(len, np.split(np.flatnonzero(outside), 4 ** np.arange(1, 6))):
            taus = _taus(likelihood, later[dates])
            broken = rejected[dates] | ~(10.0 * (1.0 - np.abs(taus)) >= 1.0 - np.abs(ends).max())
            if broken.any():
                return n_fitted + int(dates[broken][0]), (
                    f"the copula's recursion takes Kendall's tau to {taus[broken][0]:.3f}, which "
                    f"the data before do not support (the fit had {ends.min():.3f} to "
                    f"{ends.max():.3f})"
                )
    return None


def first_breakdown(likelihood: Likelihood, x: Array, sample_end: int) -> Breakdown | None:
    """The first breakdown of any filter on the rows from ``sample_end`` on."""
    found = [
        Breakdown(int(stage.marginal.rows[broken[0]]), broken[1])
        for stage, _, margin_x in likelihood.each_margin(x)
        if (broken := of_margin(stage.at(margin_x), margin_x.size > 0))
    ]
    overlap = likelihood.structure.overlap
    if broken := of_copula(likelihood, x, int((overlap < sample_end).sum())):
        found.append(Breakdown(int(overlap[broken[0]]), broken[1]))
    return min(found, key=lambda breakdown: breakdown.row, default=None)
