"""Whether a filter, run on with held parameters, has left every plausible range.

A recursion that is stable on the dates of its fit can be thrown off by later data, and then gives
finite nonsense. Each check here uses only the dates before the one that it judges.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.families._measures import MEASURES, by_pair
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.fitted import FittedMargin

# The recent residuals, which show how calm a series has become: about a month's.
_RECENT = 22
# Given parameters need not suit the data. Their variances in the sample count as plausible up to
# this many times beyond the squared residuals.
_GIVEN_REACH = 1e3
# The loss of log-likelihood, at most one a date, by which the data reject a copula's path.
_EVIDENCE = 25.0

ADVICE = "Estimate the model again on all the data, as append(refit=True) does, or simplify it."


@dataclass(frozen=True)
class Breakdown:
    """The first ``row`` of the panel on which a filter is implausible, and a clause on ``why``."""

    row: int
    why: str

    def sentence(self, index: pd.Index) -> str:
        """What happened and when, given the labels of the rows."""
        return f"A filter breaks down on {show(index[self.row])}: {self.why}."


def _variance_range(residuals: Array, fitted: Array, is_estimated: bool) -> tuple[Array, Array]:
    """The least and the greatest plausible variance on the date after each residual.

    The least is half the least ``fitted`` variance, or a fifth of the recent mean square if that is
    lower. The greatest is four times the largest squared residual so far.
    """
    squares, last_fitted = residuals**2, fitted.size - 1
    recent = np.convolve(squares, np.full(_RECENT, 1.0 / _RECENT))[: squares.size]
    calmest = max(fitted.min(), squares[: fitted.size].mean() / _GIVEN_REACH)
    largest = np.maximum.accumulate(squares)
    if not is_estimated:
        largest = np.maximum(largest, min(fitted.max(), largest[last_fitted] * _GIVEN_REACH))
    return np.minimum(calmest / 2.0, recent / 5.0), 4.0 * largest


def of_margin(
    margin: FittedMargin, is_estimated: bool, next_variance: float | None = None
) -> tuple[int, str] | None:
    """The position of the first implausible variance after the fitted dates, and a clause on it.

    ``next_variance`` is the variance on the date after the last.
    """
    marginal = margin.marginal
    n_fitted = marginal.n_fitted or marginal.rows.size
    if not marginal.filter.is_dynamic or (n_fitted == marginal.rows.size and next_variance is None):
        return None
    with np.errstate(all="ignore"):
        location, scale = margin.location_scale()
        variance = np.append(scale**2, [] if next_variance is None else next_variance)
        low, high = _variance_range(marginal.values - location, variance[:n_fitted], is_estimated)
    later, before = variance[n_fitted:], slice(n_fitted - 1, variance.size - 1)
    plausible = (later > low[before]) & (later < high[before])
    if plausible.all():
        return None
    position, fitted = n_fitted + int(plausible.argmin()), scale[:n_fitted]
    return position, (
        f"the volatility of {marginal.column.name!r} is {np.sqrt(variance[position]):.3g}, which "
        f"the returns before do not explain (the fit had {fitted.min():.3g} to {fitted.max():.3g})"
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
    it stays outside its fitted range against the data. DCC only averages past matrices, so it
    cannot run off.
    """
    recursion = likelihood.copula.part.recursion
    if recursion is None or (n_fitted == likelihood.overlap.size and next_theta is None):
        return None
    with np.errstate(all="ignore"):
        path = likelihood.copula_path(x)
        fitted, later = path[:n_fitted], path[n_fitted:]
        if not np.isfinite(path).all():  # a solve of the whole path may spoil earlier dates too
            first = int(np.isfinite(path).all(axis=1).argmin())
            return first if first >= n_fitted else len(
                path
            ) - 1, "the copula's recursion is not finite"
        later = later if next_theta is None else np.vstack([later, next_theta])
        outside = ((later < fitted.min(axis=0)) | (later > fitted.max(axis=0))).any(axis=1)
        if recursion.targets or not outside.any():
            return None
        ends = _taus(likelihood, fitted[[*fitted.argmin(axis=0), *fitted.argmax(axis=0)]])
        taus = np.zeros(outside.size)
        taus[outside] = _taus(likelihood, later[outside])
        broken = ~(10.0 * (1.0 - np.abs(taus)) >= 1.0 - np.abs(ends).max())
        if (observed := len(path) - n_fitted) and outside.sum() > _EVIDENCE:
            broken[:observed] |= _rejected(likelihood, x, path, outside[:observed])
    if not broken.any():
        return None
    first = int(broken.argmax())
    return n_fitted + first, (
        f"the copula's recursion takes Kendall's tau to {taus[first]:.3f}, which the data before "
        f"do not support (the fit had {ends.min():.3f} to {ends.max():.3f})"
    )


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
