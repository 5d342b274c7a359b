"""From innovations to series: all the margins step together, date by date.

Each margin gives its equations as arrays, and one compiled loop runs them. A term of a mean may
read any series' values before the date. Forecasts, simulations and bootstraps all come here.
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
    """``what`` a ``series`` had, so many of its own dates ago. Only a premium may have lag zero."""

    series: str
    what: int
    lag: int


@dataclass(frozen=True)
class Equations:
    """How the series ``name`` follows from ``innovations``, of shape ``(dates, paths)``.

    Its conditional mean is the ``level`` plus each of the ``lags`` times its coefficient, which has
    a value for each regime. A ``variance`` that depends on the innovations alone may be given as
    numbers. ``past`` has the values, residuals and variances before the first date.
    """

    name: str
    innovations: Array
    level: Real = 0.0
    lags: Mapping[Lag, Array] = field(default_factory=dict)
    regimes: Array | int = 0
    premium_power: float = np.nan
    variance: VarianceEquation | Real = 1.0
    past: Sequence[Array] = ()


@compiled_with(next_variance)
def _step(
    seen: Array,
    innovations: Array,
    state: Array,
    means: tuple[Array, ...],
    variances: tuple[Array, Array, Array],
    location: Array,
    variance: Array,
) -> None:
    """``seen[t, j]`` counts the dates of series ``j`` before date ``t``.

    The other arrays run over the series, and then over each series' own dates. ``state`` has room
    for one path after the past.
    """
    levels, regimes, counts, lags, coefficients, powers = means
    forms, tables, backcasts = variances
    k, most, paths = innovations.shape
    first, residuals, of_variance = state.shape[2] - most, state[RESIDUAL], state[VARIANCE]
    for path in range(paths):
        for t in range(len(seen) - 1):
            for j in range(k):
                own = seen[t, j]
                if seen[t + 1, j] == own:
                    continue
                at = first + own
                if forms[j, 0] != _GIVEN:
                    form = forms[j, 0], forms[j, 1], forms[j, 2], forms[j, 3]
                    variance[j, own, path] = next_variance(
                        form,
                        tables,
                        j * most + own,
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
                mean = levels[j, own]
                for i in range(counts[j]):
                    series, what, lag = lags[j, i, 0], lags[j, i, 1], lags[j, i, 2]
                    past = state[what, series, first + seen[t, series] - lag]
                    mean += coefficients[j, i, regimes[j, own]] * past
                residuals[j, at] = np.sqrt(now) * innovations[j, own, path]
                location[j, own, path], state[VALUE, j, at] = mean, mean + residuals[j, at]


def _packed_means(margins: Sequence[Equations], most: int) -> tuple[Array, ...]:
    k, numbers = len(margins), {margin.name: j for j, margin in enumerate(margins)}
    counts = np.array([len(margin.lags) for margin in margins])
    n_regimes = max((len(values) for m in margins for values in m.lags.values()), default=1)
    levels, regimes = np.zeros((k, most)), np.zeros((k, most), dtype=int)
    lags, coefficients = np.zeros((k, counts.max(), 3), int), np.zeros((k, counts.max(), n_regimes))
    for j, margin in enumerate(margins):
        own = slice(len(margin.innovations))
        levels[j, own], regimes[j, own] = margin.level, margin.regimes
        for i, ((series, what, lag), values) in enumerate(margin.lags.items()):
            lags[j, i], coefficients[j, i, : len(values)] = (numbers[series], what, lag), values
    return levels, regimes, counts, lags, coefficients, np.array([m.premium_power for m in margins])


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


def step_together(
    margins: Sequence[Equations], dates: Sequence[Array] | None = None
) -> list[tuple[Array, Array]]:
    """Each margin's conditional mean and standard deviation, in the shape of its innovations.

    ``dates`` has the numbers of each margin's dates. By default all the margins end together.
    """
    sizes = [len(margin.innovations) for margin in margins]
    k, most, paths = len(margins), max(sizes), margins[0].innovations.shape[1]
    dates = [np.arange(most - size, most) for size in sizes] if dates is None else dates
    calendar = np.arange(min(own[0] for own in dates), max(own[-1] for own in dates) + 2)
    seen = np.column_stack([np.searchsorted(own, calendar) for own in dates])
    innovations, location, variance = np.empty((3, k, most, paths))
    means, variances = _packed_means(margins, most), _packed_variances(margins, variance)
    first = max(means[3][..., 2].max(initial=0), variances[0][:, 1:4].max())  # the longest lag
    state = np.zeros((4, k, first + most))
    for j, margin in enumerate(margins):
        innovations[j, : sizes[j]] = margin.innovations
        for row, past in zip(state[:, j], margin.past, strict=False):
            kept = min(first, past.size)
            row[first - kept : first] = past[past.size - kept :]
    _step(seen, innovations, state, means, variances, location, variance)
    return [(location[j, :n], np.sqrt(variance[j, :n])) for j, n in enumerate(sizes)]


def series_of(margins: Sequence[Equations], dates: Sequence[Array] | None = None) -> list[Array]:
    """The values of each margin along its one path."""
    out = []
    with np.errstate(all="ignore"):
        for margin, (location, scale) in zip(margins, step_together(margins, dates), strict=True):
            if not np.isfinite(scale).all():
                raise EstimationError(f"The simulated variance of {margin.name!r} is not finite.")
            out.append((location + scale * margin.innovations)[:, 0])
    return out
