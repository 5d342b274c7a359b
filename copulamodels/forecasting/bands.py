"""The standard error of a measure on each date, from the margins' estimates and the copula's.

The error in the parameters is carried by the delta method. An empirical margin also errs in its
quantiles, which a bootstrap of its dates measures.
"""

import numpy as np
from scipy import special

from copulamodels._messages import listed, warn
from copulamodels._typing import Array
from copulamodels.covariance.inverse import invert_margins
from copulamodels.estimation.fitted import FittedModel
from copulamodels.exceptions import InferenceWarning, StandardErrorWarning
from copulamodels.forecasting.by_date import Measure, PairMeasure, Quantiles
from copulamodels.likelihood.stack import margin_equations
from copulamodels.margins.empirical import RankedMargin
from copulamodels.margins.fitted import FittedMargin
from copulamodels.numerics.derivatives import gradient_steps, jacobian

_RESAMPLES = 200
# The values that an empirical margin needs beyond a quantile, and in the mean of a tail.
_FEWEST = (5, 40)
# The logits between which an empirical quantile function is made straight, so that it has a slope.
_KNOTS = np.arange(-12.0, 12.1, 0.75)


def _in_margin(fitted: FittedModel, measure: Measure) -> Array:
    """The measure's derivatives in its margin's coordinates, with any empirical sample held."""
    stage, _, x = fitted.likelihood.each_margin(fitted.x)[measure.column]
    own = stage.at(x)

    def values(moved: Array) -> Array:
        margin = stage.at(moved)
        if isinstance(margin, RankedMargin) and isinstance(own, RankedMargin):
            return measure.values(margin, margin.with_sample(own.sample).draws)
        return measure.values(margin)

    return jacobian(values, x, 5.0 * gradient_steps(x), stage.region.lower, stage.region.upper)


def _with_slope(margin: FittedMargin) -> Quantiles | None:
    if not margin.marginal.is_empirical:
        return None
    return lambda logits, row: np.interp(logits, _KNOTS, margin.quantiles(_KNOTS))


def _in_thetas(pair: PairMeasure, measure: Measure) -> Array:
    """The measure's derivatives in the pair's parameters on the same date."""
    assert pair.path is not None
    thetas, region, quantiles = pair.thetas, pair.path.pair.region, _with_slope(pair.margin)
    centre, out = measure.values(pair.margin, quantiles), np.empty(thetas.shape)
    for i, values in enumerate(thetas.T):
        moved, step = thetas.copy(), 1e-4 * np.maximum(np.abs(values), 0.3)
        # The step is inwards, which keeps a mixture's weights below one in sum as well.
        middle = np.clip(0.0, region.lower[i] + 2.0 * step, region.upper[i] - 2.0 * step)
        moved[:, i] += np.where(values > middle, -step, step)
        out[:, i] = (pair.at(moved).values(pair.margin, quantiles) - centre) / (moved - thetas)[
            :, i
        ]
    return out


def _of_sample(fitted: FittedModel, measure: Measure, gradient: Array) -> Array:
    """What the error in an empirical margin's quantiles adds to each date's variance.

    ``gradient`` is that of :func:`_in_margin`. Each resample moves the filter's estimates by their
    influence terms, and takes its sample from that filter's innovations.
    """
    stage, where, x = fitted.likelihood.each_margin(fitted.x)[measure.column]
    margin, first = stage.at(x), fitted.before_appending
    assert isinstance(margin, RankedMargin)
    n, rng = margin.sample.size, np.random.default_rng(0)
    influence = np.zeros((x.size, n))
    if x.size:
        stack = margin_equations(first.likelihood, first.x)
        inverse = invert_margins(stack, first.likelihood, first.x).matrix[where, where]
        influence = inverse @ stack.rows[where, first.likelihood.margins[measure.column].positions]
    centre, by_parameters, in_all = measure.values(margin), [], []
    slopes = jacobian(
        lambda moved: stage.at(moved).innovations[:n],
        x,
        gradient_steps(x),
        stage.region.lower,
        stage.region.upper,
    )
    for dates in rng.integers(n, size=(_RESAMPLES, n)):
        move = influence @ (np.bincount(dates, minlength=n) - 1.0)
        resampled = margin.with_sample((margin.sample + move @ slopes)[dates])
        by_parameters.append(move @ gradient)
        in_all.append(by_parameters[-1] + measure.values(margin, resampled.draws) - centre)
    return np.var(in_all, axis=0) - np.var(by_parameters, axis=0)


def _warn_if_thin(fitted: FittedModel, measure: Measure) -> None:
    """Warn if a measure rests on too few of an empirical margin's values for a normal band."""
    marginal, (logits, weights) = fitted.structure.marginals[measure.column], measure.rule
    is_mean, tails = logits.shape[1] > 2, special.expit(-np.abs(logits))
    share = np.median((tails * (weights > 0)).max(axis=1))
    if (count := share * (marginal.n_fitted or marginal.rows.size)) < _FEWEST[is_mean]:
        warn(
            f"This measure rests on about {count:.0f} of the values of {marginal.column.name!r}, "
            "so its band is too narrow. In simulations with ten values, the 95% band of a tail's "
            "mean covered about 80%. Use a larger level, or a parametric margin.",
            InferenceWarning,
        )


def standard_errors(fitted: FittedModel, measure: Measure, pair: PairMeasure | None) -> Array:
    """The errors of a measure of one series, or of a ``pair``. A bound estimate counts as known."""
    unknown = np.full(measure.rows.size, np.nan)
    if fitted.fit.method is None:
        return unknown
    if pair is not None and pair.path is None:
        text = "This copula can only be simulated, so its measures have no band. Use bootstrap()."
        warn(text, StandardErrorWarning)
        return unknown
    own = np.arange(fitted.x.size)[fitted.likelihood.slices[measure.column]]
    in_margin = _in_margin(fitted, measure)
    coordinates, gradient, of_target = own, in_margin, None
    if pair is not None and pair.path is not None:
        others, in_others, of_target = pair.path.carried(_in_thetas(pair, measure), pair.positions)
        coordinates, gradient = np.append(own, others), np.vstack([in_margin, in_others])
    if names := fitted.without_errors(coordinates):
        text = f"This measure has no band, since {listed(names)} has no standard error."
        warn(text, StandardErrorWarning)
        return unknown
    cov = np.nan_to_num(fitted.coordinates_cov[np.ix_(coordinates, coordinates)])
    variance = np.einsum("pn,pn->n", cov @ gradient, gradient)
    if fitted.structure.marginals[measure.column].is_empirical:
        variance += _of_sample(fitted, measure, in_margin)
        _warn_if_thin(fitted, measure)
    if pair is not None and pair.path is not None and of_target is not None:
        variance = pair.path.joined(variance, of_target)
    return np.sqrt(np.maximum(variance, 0.0))
