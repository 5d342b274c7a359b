"""Tests that a MIDAS term has no effect, under which its shape is not identified.

The fit has then taken the largest statistic over the shapes. Davies (1987) bounds the tail of that
by the plain tail, plus the expected number of times that the statistic rises through its level.
That number grows with the *length* of the arc which the standardised score of the coefficient
traces as the shape varies. The arc is short, so the bound is close.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import special, stats

from copulamodels.common.aliases import Array
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.variances import inverse_outer

# The shapes at which the arc is measured.
_GRID = 8


def shapes_searched(fitted: FittedModel, coefficients: Iterable[int]) -> dict[int, int]:
    """For those of these parameters that have an estimated shape, its place in ``params``."""
    shapes, names = fitted.structure.midas_shapes, fitted.names
    found = {i: names.get_loc(shapes[names[i]]) for i in coefficients if names[i] in shapes}
    return {i: w for i, w in found.items() if fitted.free[i] and fitted.free[w]}


def _arc_length(fitted: FittedModel, coefficient: int, shape: int) -> float:
    """The length for the coefficient and the shape at these places in ``params``."""
    coefficient, shape = fitted.source_places[[coefficient, shape]].tolist()
    fitted = fitted.before_appending
    if (key := f"arc of {coefficient}") not in fitted.memo:
        likelihood, x = fitted.estimating, fitted.x.copy()
        d, w = (np.cumsum(fitted.free) - 1)[[coefficient, shape]]
        part = likelihood.parameters[d].part
        where, is_margin = likelihood.slices[part], part < len(likelihood.margins)
        objective = likelihood.margins[part] if is_margin else likelihood.given_margins(x)
        others, x[d], units = ~likelihood.region.on_bounds(x), 0.0, []
        others[[d, w]] = False
        for value in np.linspace(likelihood.region.lower[w], likelihood.region.upper[w], _GRID):
            x[w] = value
            with np.errstate(all="ignore"):
                scores = np.nan_to_num(objective.scores(x[where]))
            own, rest = scores[d - where.start], scores[others[where]]
            net = own - own @ rest.T @ inverse_outer(rest) @ rest
            units.append(net / (np.linalg.norm(net) or 1.0))
        chords = np.linalg.norm(np.diff(units, axis=0), axis=1)
        fitted.memo[key] = float(2.0 * np.arcsin(np.minimum(chords / 2.0, 1.0)).sum())
    return fitted.memo[key]


def davies_excess(fitted: FittedModel, shapes: dict[int, int], statistic: float, df: int) -> float:
    """What the search over these ``shapes`` adds to the p-value of a chi-square statistic."""
    length = sum(_arc_length(fitted, *both) for both in shapes.items())
    # The mean size of one entry of a random unit vector, which is the entry that the shape moves.
    share = np.exp(special.gammaln(df / 2) - special.gammaln((df + 1) / 2)) / np.sqrt(np.pi)
    return float(stats.chi.pdf(np.sqrt(statistic), df) * length * share / np.sqrt(2.0 * np.pi))


def cov_given_shapes(fitted: FittedModel) -> Array:
    """The covariance of all the parameters, if the MIDAS shapes were known."""
    if (source := fitted.fit.source) is not None:
        return cov_given_shapes(source.fitted)[np.ix_(source.places, source.places)]
    fitted = fitted.before_appending
    if (key := "covariance given the shapes") not in fitted.memo:
        fit, whole = fitted.fit, fitted.estimating
        values = fitted.values
        held = {name: values[name] for name in whole.structure.midas_shapes.values()}
        likelihood = Likelihood(whole.structure, whole.fixed | held)
        estimator = fitted.estimator()
        if fit.match is not None:  # whose margins are fitted as usual
            estimator = replace(estimator, method="msmle")
        fitted.memo[key] = estimator.covariance(likelihood, likelihood.coordinates(fit.params))[0]
    return fitted.memo[key]


def searched_pvalues(fitted: FittedModel, which: Iterable[int]) -> dict[int, float]:
    """The p-value at zero of each of these parameters that is a MIDAS term's coefficient."""
    out = {}
    for i, w in shapes_searched(fitted, which).items():
        if (variance := cov_given_shapes(fitted)[i, i]) > 0:
            statistic = fitted.fit.params[i] ** 2 / variance
            excess = davies_excess(fitted, {i: w}, statistic, 1)
            out[int(i)] = min(float(stats.chi2.sf(statistic, 1)) + excess, 1.0)
    return out
