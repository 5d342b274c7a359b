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
VALUE, RESIDUAL, _VARIANCE, PREMIUM = range(4)
# The kind of a variance that is given for every date and path, and has no equation.
_GIVEN = -1
# The paths that step side by side, so that a made regressor is one vector operation on them.
_BLOCK = 64


class Lag(NamedTuple):
    """``what`` a series had, so many of its own dates ago. Only a premium may have lag zero."""

    what: int
    lag: int


@dataclass(frozen=True)
class Equations:
    """How the series ``name`` follows from ``innovations``, of shape ``(dates, paths)``.

    Its conditional mean is the ``level`` plus each of the ``lags`` times its coefficient, which has
    a value for each segment. ``made`` has a row for each segment too, with the coefficients of the
    made regressors, which add to the mean or to the variance's intercept. A ``variance`` that
    depends on the innovations alone may be given as numbers. ``past`` has the values, residuals and
    variances before the first date.
    """

    name: str
    innovations: Array
    level: Real = 0.0
    lags: Mapping[Lag, Array] = field(default_factory=dict)
    segments: Array | int = 0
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
    means: tuple[Array, ...],
    variances: tuple[Array, Array, Array],
    by_path: Array,
    state: Array,
    totals: Array,
    added: Array,
    begin: int,
    end: int,
) -> None:
    """``by_path`` has the innovations, means and variances by series, own date and path.

    The paths step in blocks from the date ``begin`` up to ``end``. The three arrays before those
    have room for a block: for each series' past, for each source's sum before each date, and for
    what the made regressors add.
    """
    seen, terms, known, spans, entries, sources, weights = schedule
    levels, segments, counts, lags, coefficients, made, powers = means
    forms, tables, backcasts = variances
    (_, k, most, paths), block = by_path.shape, added.shape[1]
    first, residuals, of_variance = state.shape[2] - most, state[RESIDUAL], state[_VARIANCE]
    for done in range(0, paths, block):
        for t in range(begin, end):
            for source in range(totals.shape[1]):
                for path in range(block):
                    totals[t + 1, source, path] = totals[t, source, path]
            for j in range(k):
                own = seen[t, j]
                if seen[t + 1, j] == own:
                    continue
                at, segment = first + own, segments[j, own]
                form = forms[j, 0], forms[j, 1], forms[j, 2], forms[j, 3]
                for path in range(block):
                    added[0, path], added[1, path] = levels[j, own], 0.0
                for i in range(counts[j, 1]):
                    source, is_squared, part = terms[j, i, 0], terms[j, i, 1], terms[j, i, 2]
                    start, stop = spans[j, own, i, 0], spans[j, own, i, 1]
                    offset, coefficient = known[j, own, i], made[j, segment, i]
                    for path in range(block):
                        x = offset + (totals[stop, source, path] - totals[start, source, path])
                        added[part, path] += coefficient * (x * x if is_squared else x)
                for path in range(min(block, paths - done)):
                    row, mean, place = j * block + path, added[0, path], done + path
                    if form[0] != _GIVEN:
                        by_path[2, j, own, place] = next_variance(
                            form,
                            tables,
                            j * most + own,
                            added[1, path],
                            residuals,
                            of_variance,
                            row,
                            at,
                            forms[j, 4] + own,
                            backcasts[j],
                        )
                    of_variance[row, at] = now = by_path[2, j, own, place]
                    if not np.isnan(powers[j]):
                        premium = now ** (powers[j] / 2) if powers[j] else np.log(now)
                        state[PREMIUM, row, at] = premium
                    for i in range(counts[j, 0]):
                        past = state[lags[j, i, 0], row, at - lags[j, i, 1]]
                        mean += coefficients[j, segment, i] * past
                    residuals[row, at] = np.sqrt(now) * by_path[0, j, own, place]
                    by_path[1, j, own, place] = mean
                    state[VALUE, row, at] = value = mean + residuals[row, at]
                    for entry in range(entries[j], entries[j + 1]):
                        totals[t + 1, sources[entry], path] += weights[t, entry] * value


def _packed_means(margins: Sequence[Equations], most: int) -> tuple[Array, ...]:
    counts = np.array([(len(margin.lags), margin.made.shape[1]) for margin in margins])
    k, n_segments = len(margins), max(len(margin.made) for margin in margins)
    levels, segments = np.zeros((k, most)), np.zeros((k, most), dtype=int)
    coefficients, made = (np.zeros((k, n_segments, width)) for width in counts.max(axis=0))
    lags = np.zeros((k, coefficients.shape[2], 2), dtype=int)
    for j, margin in enumerate(margins):
        own, in_force = slice(len(margin.innovations)), slice(len(margin.made))
        levels[j, own], segments[j, own] = margin.level, margin.segments
        made[j, in_force, : counts[j, 1]] = margin.made
        for i, (lag, values) in enumerate(margin.lags.items()):
            lags[j, i], coefficients[j, in_force, i] = lag, values
    powers = np.array([margin.premium_power for margin in margins])
    return levels, segments, counts, lags, coefficients, made, powers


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
        forms[j], backcasts[j] = (*form, margins[j].past[_VARIANCE].size), backcast
        tables[j, : len(table), : table.shape[1]] = table
    return forms, tables.reshape(k * most, width), backcasts


class Stepper:
    """The margins on their way through a ``schedule``.

    :attr:`innovations`, :attr:`location` and :attr:`variance` are by series, own date and path. If
    one ``block`` has all the paths, they can go a few dates at a time.
    """

    def __init__(self, margins: Sequence[Equations], schedule: Schedule, block: int) -> None:
        self.schedule, sizes = schedule, [len(margin.innovations) for margin in margins]
        k, most, paths = len(margins), max(sizes), margins[0].innovations.shape[1]
        self.innovations, self.location, self.variance = by_path = np.empty((3, k, most, paths))
        means, variances = _packed_means(margins, most), _packed_variances(margins, self.variance)
        first = max(means[3][..., 1].max(initial=0), variances[0][:, 1:4].max())  # the longest lag
        state = np.zeros((4, k, block, first + most))
        for j, margin in enumerate(margins):
            self.innovations[j, : sizes[j]] = margin.innovations
            for rows, past in zip(state[:, j], margin.past, strict=False):
                kept = min(first, past.size)
                rows[:, first - kept : first] = past[past.size - kept :]
        totals = np.zeros((len(schedule.seen), schedule.terms[..., 0].max(initial=-1) + 1, block))
        room = state.reshape(4, k * block, -1), totals, np.empty((2, block))
        self._arguments = tuple(schedule), means, variances, by_path, *room

    def step(self, begin: int, end: int) -> None:
        """Go through the schedule's dates from ``begin`` up to ``end``."""
        _step(*self._arguments, begin, end)


def step_together(margins: Sequence[Equations], schedule: Schedule) -> list[tuple[Array, Array]]:
    """Each margin's conditional mean and standard deviation, in the shape of its innovations."""
    stepper = Stepper(margins, schedule, min(margins[0].innovations.shape[1], _BLOCK))
    stepper.step(0, len(schedule.seen) - 1)
    each = enumerate(len(margin.innovations) for margin in margins)
    return [(stepper.location[j, :n], np.sqrt(stepper.variance[j, :n])) for j, n in each]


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
