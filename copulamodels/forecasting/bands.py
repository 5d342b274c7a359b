"""The band of a measure on each date, from the errors of the margins' estimates and the copula's.

The error in the parameters is carried by the delta method. An empirical margin also errs in its
quantiles, which a bootstrap of its dates measures. The error of such a margin's mean in a tail is
far from symmetric, so that band comes from ``plausible_quantiles``.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, warn
from copulamodels.covariance.inverse import invert_margins
from copulamodels.diagnostics.dependence_path import Path
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError, InferenceWarning, StandardErrorWarning
from copulamodels.forecasting.by_date import PairMeasure, Quantiles, RiskMeasure
from copulamodels.forecasting.plausible import plausible_quantiles
from copulamodels.inference.intervals import normal_quantile, wald_limits
from copulamodels.likelihood.stack import margin_equations
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.margins.pareto import SIDES, Tail
from copulamodels.numerics.differences import forward_slope, gradient_steps, jacobian, with_entry

_RESAMPLES, _PLAUSIBLE = 200, 600
# The share of each tail that is extrapolated, if the margin has no Pareto tails of its own.
_TAIL_SHARE = 0.1
# The values that an empirical margin needs beyond a quantile, and in the mean of a tail.
_FEWEST_FOR_QUANTILE, _FEWEST_FOR_MEAN = 5, 40
# The logits between which an empirical quantile function is made straight, so that it has a slope.
_KNOTS = np.arange(-12.0, 12.1, 0.75)

# Takes an empirical margin as fitted and at moved parameters, and gives the moved quantiles.
_MovedQuantiles = Callable[[FittedMargin, FittedMargin], Quantiles]


def _in_margin(fitted: FittedModel, measure: RiskMeasure, held: _MovedQuantiles) -> Array:
    """The measure's derivatives in its margin's coordinates.

    ``held`` gives an empirical margin's quantiles at other parameters.
    """
    stage, _, x = fitted.likelihood.each_margin(fitted.x)[measure.column]
    own = stage.at(x)

    def values(moved: Array) -> Array:
        margin = stage.at(moved)
        return measure.values(margin, held(own, margin) if own.marginal.is_empirical else None)

    return jacobian(values, x, 5.0 * gradient_steps(x), stage.region)


def _same_sample(own: FittedMargin, moved: FittedMargin) -> Quantiles:
    return moved.with_sample(own.sample).draws


def _same_shape(own: FittedMargin, moved: FittedMargin) -> Quantiles:
    """The fitted quantiles, with the mean and the spread of the moved filter's innovations."""
    ratio = moved.sample.std() / own.sample.std()
    shift = moved.sample.mean() - ratio * own.sample.mean()
    return lambda logits, row: shift + ratio * own.draws(logits, row)


def _with_slope(margin: FittedMargin) -> Quantiles | None:
    if not margin.marginal.is_empirical:
        return None
    return lambda logits, row: np.interp(logits, _KNOTS, margin.quantiles(_KNOTS))


def _in_thetas(pair: PairMeasure, measure: RiskMeasure) -> Array:
    """The measure's derivatives in the pair's parameters on the same date."""
    thetas, region, quantiles = pair.thetas, pair.region, _with_slope(pair.margin)
    centre, out = measure.values(pair.margin, quantiles), np.empty(thetas.shape)

    def moved(i: int, values: Array) -> Array:
        return pair.at(with_entry(thetas, i, values)).values(pair.margin, quantiles)

    for i, values in enumerate(thetas.T):
        step = 1e-4 * np.maximum(np.abs(values), 0.3)
        # The step is inwards, which keeps a mixture's weights below one in sum as well.
        middle = np.clip(0.0, region.lower[i] + 2.0 * step, region.upper[i] - 2.0 * step)
        step = np.where(values > middle, -step, step)
        out[:, i] = forward_slope(partial(moved, i), values, step, centre)
    return out


def _of_sample(fitted: FittedModel, measure: RiskMeasure, gradient: Array) -> Array:
    """What the error in an empirical margin's quantiles adds to each date's variance.

    ``gradient`` is that of :func:`_in_margin`. Each resample moves the filter's estimates by their
    influence terms, and takes its sample from that filter's innovations.
    """
    stage, where, x = fitted.likelihood.each_margin(fitted.x)[measure.column]
    margin, first = stage.at(x), fitted.before_appending
    n, rng = margin.sample.size, np.random.default_rng(0)
    influence = np.zeros((x.size, n))
    if x.size:
        stack = margin_equations(first.likelihood, first.x)
        column = first.structure.columns.index(stage.marginal.column.name)
        own, where, _ = first.likelihood.each_margin(first.x)[column]
        inverse = invert_margins(stack, first.likelihood, first.x).matrix[where, where]
        influence = inverse @ stack.rows[where, own.positions]
    centre, by_parameters, in_all = measure.values(margin), [], []
    slopes = jacobian(lambda at: stage.at(at).sample, x, gradient_steps(x), stage.region)
    for dates in rng.integers(n, size=(_RESAMPLES, n)):
        move = influence @ (np.bincount(dates, minlength=n) - 1.0)
        resampled = margin.with_sample((margin.sample + move @ slopes)[dates])
        by_parameters.append(move @ gradient)
        in_all.append(by_parameters[-1] + measure.values(margin, resampled.draws) - centre)
    return np.var(in_all, axis=0) - np.var(by_parameters, axis=0)


def _warn_if_thin(fitted: FittedModel, measure: RiskMeasure) -> None:
    """Warn if a measure rests on too few of an empirical margin's values for a normal band."""
    marginal = fitted.structure.marginals[measure.column]
    logits, weights = measure.rule.logits, measure.rule.weights
    is_mean, tails = measure.rule.is_mean, special.expit(-np.abs(logits))
    share = np.median((tails * (weights > 0)).max(axis=1))
    count = share * marginal.sample_size
    if count < (_FEWEST_FOR_MEAN if is_mean else _FEWEST_FOR_QUANTILE):
        warn(
            f"This measure rests on about {count:.0f} of the values of {marginal.column.name!r}, "
            "so its band is too narrow.",
            InferenceWarning,
        )


class _DeltaMethod:
    """The variance that the estimates give a measure. An estimate on a bound counts as known."""

    def __init__(self, fitted: FittedModel, measure: RiskMeasure, pair: PairMeasure | None) -> None:
        self._fitted = fitted
        self._path = None if pair is None else Path(fitted, np.sort([pair.at_risk, pair.given]))
        self.coordinates = np.arange(fitted.x.size)[fitted.likelihood.slices[measure.column]]
        self._in_others, self._of_target = np.empty((0, measure.rows.size)), None
        if pair is not None and self._path is not None:
            others, self._in_others, self._of_target = self._path.carried(
                _in_thetas(pair, measure), pair.positions
            )
            self.coordinates = np.append(self.coordinates, others)

    def variance(self, in_margin: Array, of_sample: Array | float = 0.0) -> Array:
        """From the derivatives ``in_margin``, and the variance from an empirical sample."""
        gradient = np.vstack([in_margin, self._in_others])
        cov = self._fitted.coordinates_cov[np.ix_(self.coordinates, self.coordinates)]
        out = np.einsum("pn,pn->n", np.nan_to_num(cov) @ gradient, gradient) + of_sample
        if self._path is not None and self._of_target is not None:
            out = self._path.joined(out, self._of_target)
        return np.maximum(out, 0.0)


def _skewed_limits(
    fitted: FittedModel, measure: RiskMeasure, delta: _DeltaMethod, alpha: float
) -> Array | None:
    """The band of an empirical margin's mean; None if a tail has too few values to extrapolate.

    On each side, the distance that the sample leaves open and that of the other estimates are
    added in squares, as in Zou and Donner's recovery of variance estimates.
    """
    margin = fitted.likelihood.fitted_margins(fitted.x)[measure.column]
    share, name = margin.marginal.tail_share or _TAIL_SHARE, margin.marginal.column.name
    try:
        tails = [Tail(margin.sample, share, side, name) for side in SIDES]
    except DataError:
        return None
    functions = plausible_quantiles(margin.sample, tails, _PLAUSIBLE, np.random.default_rng(0))
    draws = [measure.values(margin, quantiles) for quantiles in functions]
    ends = np.quantile(
        draws, [alpha / 2.0, 1.0 - alpha / 2.0], axis=0, method="closest_observation"
    )
    estimate, signs = measure.values(margin)[:, None], np.array([-1.0, 1.0])
    of_others = np.sqrt(delta.variance(_in_margin(fitted, measure, _same_shape)))[:, None]
    distances = np.maximum(signs * (ends.T - estimate), 0.0)
    return estimate + signs * np.hypot(distances, normal_quantile(alpha) * of_others)


def band(
    fitted: FittedModel, measure: RiskMeasure, pair: PairMeasure | None, alpha: float
) -> Array:
    """By date, the standard error and the limits of a measure of one series, or of a ``pair``."""
    unknown = np.full((measure.rows.size, 3), np.nan)
    if fitted.fit.method is None:
        return unknown
    if pair is not None and not pair.has_formulas:
        text = "This pair's copula can only be simulated, so its measures have no band."
        warn(text, StandardErrorWarning)
        return unknown
    delta = _DeltaMethod(fitted, measure, pair)
    if names := fitted.without_errors(delta.coordinates):
        text = f"This measure has no band, since {listed(names)} has no standard error."
        warn(text, StandardErrorWarning)
        return unknown
    margin = fitted.likelihood.fitted_margins(fitted.x)[measure.column]
    in_margin, limits = _in_margin(fitted, measure, _same_sample), None
    if margin.marginal.is_empirical:
        errors = np.sqrt(delta.variance(in_margin, _of_sample(fitted, measure, in_margin)))
        if measure.rule.is_mean:
            limits = _skewed_limits(fitted, measure, delta, alpha)
        if limits is None:
            _warn_if_thin(fitted, measure)
    else:
        errors = np.sqrt(delta.variance(in_margin))
    if limits is None:
        limits = wald_limits(measure.values(margin), errors, alpha)
    return np.column_stack([errors, limits])
