"""From innovations to series: all the margins step together, date by date.

Each margin gives its equations as arrays, and one compiled loop runs them. A made regressor
may read any series' values before the date. Forecasts, simulations and bootstraps all come here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.exceptions import EstimationError
from copulamodels.margins.arch.variance_recursion import VarianceEquation, next_variance
from copulamodels.numerics.compiled import compiled_with

# What is known of a series on each date. The premium is a power, or the log, of the volatility.
VALUE, RESIDUAL, VARIANCE, PREMIUM = range(4)
# The kind of a variance that is given for every date and path, and has no equation.
_GIVEN = -1


class Lag(NamedTuple):
    """``what`` a series had, so many of its own dates ago. Only a premium may have lag zero."""

    what: int
    lag: int


@dataclass(frozen=True)
class Equations:
    """How the series ``name`` follows from ``innovations``, of shape ``(dates, paths)``.

    Its conditional mean is the ``level`` plus each of the ``lags`` times its coefficient, which has
    a value for each regime. ``made`` has a row for each regime too, with the coefficients of the
    made regressors, which add to the mean or to the variance's intercept. A ``variance`` that
    depends on the innovations alone may be given as numbers. ``past`` has the values, residuals and
    variances before the first date.
    """

    name: str
    innovations: Array
    level: Real = 0.0
    lags: Mapping[Lag, Array] = field(default_factory=dict)
    regimes: Array | int = 0
    premium_power: float = np.nan
    variance: VarianceEquation | Real = 1.0
    past: Sequence[Array] = ()
    made: Array = field(default_factory=lambda: np.empty((1, 0)))


class Schedule(NamedTuple):
    """All that the paths of some margins share, whatever their parameters.

    Attributes
    ----------
    seen
        ``seen[t, j]`` counts the dates of series ``j`` before date ``t``.
    terms
        By series and made regressor: its source's number, whether it is squared, and whether it is
        in the variance.
    known, spans
        By series, own date and made regressor: the part of the regressor that is not simulated, and
        the two dates between which it sums its simulated source.
    entries, sources, weights
        The value of series ``j`` on date ``t`` adds ``weights[t, e]`` times itself to the source
        ``sources[e]``, for each ``e`` from ``entries[j]`` up to ``entries[j + 1]``.
    """

    seen: Array
    terms: Array
    known: Array
    spans: Array
    entries: Array
    sources: Array
    weights: Array


@compiled_with(next_variance)
def _step(
    schedule: tuple[Array, ...],
    innovations: Array,
    state: Array,
    totals: Array,
    means: tuple[Array, ...],
    variances: tuple[Array, Array, Array],
    location: Array,
    variance: Array,
) -> None:
    """The arrays run over the series, and then over each series' own dates.

    ``state`` has room for one path after the past, and ``totals`` for the sum of each simulated
    source before each date.
    """
    seen, terms, known, spans, entries, sources, weights = schedule
    levels, regimes, counts, lags, coefficients, made, powers = means
    forms, tables, backcasts = variances
    k, most, paths = innovations.shape
    first, residuals, of_variance = state.shape[2] - most, state[RESIDUAL], state[VARIANCE]
    for path in range(paths):
        for t in range(len(seen) - 1):
            for source in range(totals.shape[1]):
                totals[t + 1, source] = totals[t, source]
            for j in range(k):
                own = seen[t, j]
                if seen[t + 1, j] == own:
                    continue
                at, regime, mean, shift = first + own, regimes[j, own], levels[j, own], 0.0
                for i in range(counts[j, 1]):
                    source, start, stop = terms[j, i, 0], spans[j, own, i, 0], spans[j, own, i, 1]
                    x = known[j, own, i] + (totals[stop, source] - totals[start, source])
                    effect = made[j, regime, i] * (x * x if terms[j, i, 1] else x)
                    if terms[j, i, 2]:
                        shift += effect
                    else:
                        mean += effect
                if forms[j, 0] != _GIVEN:
                    form = forms[j, 0], forms[j, 1], forms[j, 2], forms[j, 3]
                    variance[j, own, path] = next_variance(
                        form,
                        tables,
                        j * most + own,
                        shift,
                        residuals,
                        of_variance,
                        j,
                        at,
                        forms[j, 4] + own,
                        backcasts[j],
                    )
                of_variance[j, at] = now = variance[j, own, path]
                if not np.isnan(powers[j]):
                    state[PREMIUM, j, at] = now ** (powers[j] / 2) if powers[j] else np.log(now)
                for i in range(counts[j, 0]):
                    mean += coefficients[j, regime, i] * state[lags[j, i, 0], j, at - lags[j, i, 1]]
                residuals[j, at] = np.sqrt(now) * innovations[j, own, path]
                location[j, own, path] = mean
                state[VALUE, j, at] = value = mean + residuals[j, at]
                for entry in range(entries[j], entries[j + 1]):
                    totals[t + 1, sources[entry]] += weights[t, entry] * value


def _packed_means(margins: Sequence[Equations], most: int) -> tuple[Array, ...]:
    counts = np.array([(len(margin.lags), margin.made.shape[1]) for margin in margins])
    k, n_regimes = len(margins), max(len(margin.made) for margin in margins)
    levels, regimes = np.zeros((k, most)), np.zeros((k, most), dtype=int)
    coefficients, made = (np.zeros((k, n_regimes, width)) for width in counts.max(axis=0))
    lags = np.zeros((k, coefficients.shape[2], 2), dtype=int)
    for j, margin in enumerate(margins):
        own, in_force = slice(len(margin.innovations)), slice(len(margin.made))
        levels[j, own], regimes[j, own] = margin.level, margin.regimes
        made[j, in_force, : counts[j, 1]] = margin.made
        for i, (lag, values) in enumerate(margin.lags.items()):
            lags[j, i], coefficients[j, in_force, i] = lag, values
    powers = np.array([margin.premium_power for margin in margins])
    return levels, regimes, counts, lags, coefficients, made, powers


def _packed_variances(margins: Sequence[Equations], variance: Array) -> tuple[Array, Array, Array]:
    """The variances' equations. A variance that is given goes into ``variance``."""
    (k, most), equations = variance.shape[:2], {}
    for j, margin in enumerate(margins):
        if isinstance(margin.variance, VarianceEquation):
            equations[j] = margin.variance
        else:
            variance[j, : len(margin.innovations)] = margin.variance
    width = max((equation.table.shape[1] for equation in equations.values()), default=0)
    forms, tables, backcasts = np.full((k, 5), _GIVEN), np.zeros((k, most, width)), np.zeros(k)
    for j, (form, table, backcast) in equations.items():
        forms[j], backcasts[j] = (*form, margins[j].past[VARIANCE].size), backcast
        tables[j, : len(table), : table.shape[1]] = table
    return forms, tables.reshape(k * most, width), backcasts


def step_together(margins: Sequence[Equations], schedule: Schedule) -> list[tuple[Array, Array]]:
    """Each margin's conditional mean and standard deviation, in the shape of its innovations."""
    sizes = [len(margin.innovations) for margin in margins]
    k, most, paths = len(margins), max(sizes), margins[0].innovations.shape[1]
    innovations, location, variance = np.empty((3, k, most, paths))
    means, variances = _packed_means(margins, most), _packed_variances(margins, variance)
    first = max(means[3][..., 1].max(initial=0), variances[0][:, 1:4].max())  # the longest lag
    state = np.zeros((4, k, first + most))
    for j, margin in enumerate(margins):
        innovations[j, : sizes[j]] = margin.innovations
        for row, past in zip(state[:, j], margin.past, strict=False):
            kept = min(first, past.size)
            row[first - kept : first] = past[past.size - kept :]
    totals = np.zeros((len(schedule.seen), schedule.terms[..., 0].max(initial=-1) + 1))
    _step(tuple(schedule), innovations, state, totals, means, variances, location, variance)
    return [(location[j, :n], np.sqrt(variance[j, :n])) for j, n in enumerate(sizes)]


def series_of(margins: Sequence[Equations], schedule: Schedule) -> list[Array]:
    """The values of each margin along its one path."""
    out = []
    with np.errstate(all="ignore"):
        for margin, (mean, scale) in zip(margins, step_together(margins, schedule), strict=True):
            out.append((mean + scale * margin.innovations)[:, 0])
            if not np.isfinite(out[-1]).all():
                raise EstimationError(
                    f"The simulated values of {margin.name!r} are not finite: its mean or its "
                    "variance is explosive."
                )
    return out
