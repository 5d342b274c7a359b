"""The tables of Patton's and the score-driven recursion, and where the hills of each tend to lie.

A guess is made from a *level*, at which the link's argument ``f`` would rest, and a *persistence*,
the share of a disturbance to ``f`` that lasts one date.
"""

from collections.abc import Callable

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.dynamics.link import Link
from copulamodels.dynamics.scalar.survey import Landscape
from copulamodels.dynamics.scalar.tabulated import Axis, Tables
from copulamodels.optimize.crowd import Crowd, Terrain
from copulamodels.optimize.objective import KNIFE_EDGE, NARROW, UNSTABLE

# The cells of a table of Patton's link, whose error an unstable recursion multiplies.
_LINK_CELLS = 2048


def _axis(link: Link, first: float) -> Axis:
    """An axis around ``first``, or further in if that is next to the lower end of the range."""
    centre = max(first, -2.0) if np.isfinite(link.lower) else first
    is_logarithmic = link.is_logistic or (link.end[1] and not link.gentle)
    return Axis(centre, 1.6 if is_logarithmic else max(1.6, abs(centre) / 2))


def _levels(tables: Tables, rng: np.random.Generator, count: int) -> Array:
    """Random levels around the first value and the axis' centre."""
    centre, spread = tables.axis
    return rng.uniform(tables.first, centre, count) + rng.normal(0.0, spread / 4, count)


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


class PattonLandscape(Landscape):
    """``logpdf(f)`` has one row. ``is_alone`` says that no other parameter of the family moves."""

    most_amplification = 3.0 * KNIFE_EDGE  # from there on, only an exact search keeps to a ridge

    def __init__(
        self,
        link: Link,
        first: float,
        logpdf: Callable[[Real], Array],
        averages: Array,
        is_alone: bool,
    ) -> None:
        axis = _axis(link, first)
        values = link(axis.nodes(_LINK_CELLS))[None]
        self.tables = Tables(axis, first, axis.tabulate(logpdf)[0], values, averages)
        self._link, self._is_alone = link, is_alone
        if is_alone:  # a lone parameter that alternates for ever only fits noise
            self.least_beta = -1.05 / float(link.slope(axis.centre))
        self._usual_average, self._spread = np.median(averages[1:]), averages[1:].std() or 1.0

    def _guesses(
        self, rng: np.random.Generator, levels: Array, persistences: Array, reaction: float = 0.5
    ) -> Array:
        """Coefficients with these levels and persistences. ``reaction`` scales a random alpha."""
        unit = (0.01 + np.abs(1.0 - persistences)) ** 0.7 * np.maximum(1.0, np.abs(levels) / 2)
        alpha = rng.normal(0.0, reaction, levels.size) * unit / self._spread
        beta = persistences / self._link.slope(levels)
        omega = levels - beta * self._link(levels) - alpha * self._usual_average
        return np.column_stack([omega, alpha, beta])

    def _first_guesses(self, rng: np.random.Generator, count: int) -> Array:
        """``count`` guesses of each of four kinds."""
        tables, lasting = self.tables, 1.0 - _log_uniform(rng, 0.003, 1.0, count)
        if self._is_alone:
            others = [rng.uniform(-1.0, 1.0, count), 1.03 - _log_uniform(rng, 0.01, 0.3, count)]
        else:  # one of two tail coefficients often has maxima where it alternates
            others = [-_log_uniform(rng, 0.2, 5.0, 2 * count)]
        spread_out = _levels(tables, rng, 3 * count), np.concatenate([lasting, *others])
        # A path can also balance on its first value for long, and then slide off.
        balanced = rng.normal(tables.first, 0.05, count), rng.normal(1.0, 0.03, count)
        return np.vstack([self._guesses(rng, *spread_out), self._guesses(rng, *balanced, 0.15)])

    def _neighbours(self, rng: np.random.Generator, coefficients: Array) -> Array:
        """Each row moved at random by a few to some tens of percent, at about the same level."""
        count, (omega, alpha, beta) = len(coefficients), coefficients.T
        noise = rng.normal(0.0, _log_uniform(rng, 0.02, 0.5, count), (3, count))
        more_alpha, more_beta = alpha * np.expm1(noise[1]), beta * np.expm1(2.0 * noise[2])
        value = self._link(self.tables.first) * rng.random(count)
        omega = omega + noise[0] - more_alpha * self._usual_average - more_beta * value
        return np.column_stack([omega, alpha + more_alpha, beta + more_beta])

    def _keeps_alternating(self, crowd: Crowd) -> Array:
        """Flags the points with a negative beta under which a disturbance does not die out."""
        (omega, alpha, beta), link, f = crowd.x.T, self._link, self.tables.axis.centre
        gap = omega + alpha * self.tables.averages[1:].mean() + beta * link(f) - f
        level = f + gap / (1.0 - beta * link.slope(f))  # by one step of Newton's method
        dies_out = (beta * link.slope(level) > -1.0) & (crowd.amplification < UNSTABLE)
        return (beta < 0) & ~(dies_out & (beta > self.least_beta))

    def explore(self, terrain: Terrain, current: Array, rng: np.random.Generator) -> Crowd:
        crowd = terrain.climb(self._first_guesses(rng, 80), [(96, 22), (16, 30)])
        # A ridge has many tops in a row, so more searches start around the best that are known.
        best = crowd.x[crowd.leaders(12)]
        near = self._neighbours(rng, np.resize(np.vstack([current, best[:4]]), (160, 3)))
        crowd = terrain.climb(np.vstack([best, near]), [(48, 12), (16, 30)])
        return crowd[~self._keeps_alternating(crowd)] if self._is_alone else crowd


class GASLandscape(Landscape):
    """``logpdf_and_score(f)`` has each date's log-density and its scaled score."""

    most_amplification = NARROW  # beyond which an exact path is slow to find

    def __init__(self, link: Link, first: float, logpdf_and_score: Callable[[Real], Array]) -> None:
        axis = _axis(link, first)
        densities, scores = axis.tabulate(logpdf_and_score)
        self.tables = Tables(axis, first, densities, scores, np.empty(0))
        self._unit = 1.0 if link.end[1] else 3.0 + abs(axis.centre) / 2

    def explore(self, terrain: Terrain, current: Array, rng: np.random.Generator) -> Crowd:
        lasting, alternating = _log_uniform(rng, 3e-4, 1.0, 104), _log_uniform(rng, 3e-3, 0.3, 24)
        beta = np.concatenate([1.0 - lasting, rng.uniform(-1.0, 1.0, 47), alternating - 1.0])
        alpha = self._unit * _log_uniform(rng, 0.01, 0.3, beta.size) * np.sqrt(1.001 - beta**2)
        omega = (1.0 - beta) * _levels(self.tables, rng, beta.size)
        trend = [0.0, 0.0, 1.0]  # from which omega alone makes the path a straight line
        starts = np.vstack([np.column_stack([omega, alpha, beta]), trend])
        crowd, axis = terrain.climb(starts, [(64, 10), (16, 16)]), self.tables.axis
        # An exact search can follow none to a knife edge, nor to where the tables are level.
        is_tame = crowd.amplification < self.most_amplification / 2
        return crowd[is_tame & (np.abs(crowd.x[:, 0]) < 2 * abs(axis.centre) + 20 * axis.spread)]
