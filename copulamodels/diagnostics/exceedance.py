"""Exceedance correlations: those of two series' normal scores when both are in the same tail."""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.diagnostics.fitted_copula import FittedCopula
from copulamodels.moments.ragged import tie_groups
from copulamodels.moments.sample import resampled_dates
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.correlation import pairs

# A pair has a correlation at a level if both its series are in that tail on so many dates.
_FEWEST = 10
# A model's curve is from so many simulated values, but at least so many points and on so many
# dates.
_VALUES, _FEWEST_POINTS, _DATES = 2_000_000, 40_000, 200


@compiled
def _add_up(z: Array, bins: Array, weights: Array, first: Array, second: Array, out: Array) -> None:
    """By pair and bin, the weighted sums of 1, x, y, x x, y y and x y. A date's bin is the larger
    of its two series' ``bins``, and the last one takes the dates that are in no tail."""
    for pair in range(first.size):
        i, j = first[pair], second[pair]
        for t in range(weights.size):
            row, w, x, y = out[pair, max(bins[i, t], bins[j, t])], weights[t], z[i, t], z[j, t]
            row[0] += w
            row[1] += w * x
            row[2] += w * y
            row[3] += w * x * x
            row[4] += w * y * y
            row[5] += w * x * y


def _sums(u: Array, z: Array, weights: Array, levels: Array) -> Array:
    """The sums of :func:`_add_up` by pair and level, for uniforms that are NaN where absent."""
    (first, second), sides, z = pairs(len(u)), [], np.nan_to_num(z)
    for sign, tail in ((1.0, levels[levels <= 0.5]), (-1.0, levels[levels > 0.5][::-1])):
        bins = np.searchsorted(sign * tail, sign * u, side="left" if sign > 0 else "right")
        out = np.zeros((first.size, tail.size + 1, 6))
        _add_up(z, bins, weights, first, second, out)
        sides.append(out[:, :-1].cumsum(axis=1)[:, :: int(sign)])
    return np.concatenate(sides, axis=1)


def _correlations(sums: Array) -> Array:
    n, x, y, xx, yy, xy = np.moveaxis(sums, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (n * xy - x * y) / np.sqrt((n * xx - x * x) * (n * yy - y * y))


class Exceedances:
    """The curve of a ``copula``'s sample at the rising ``levels``.

    It is the mean over the pairs that have enough dates in a tail, each weighted by the dates that
    it shares. A model's curve is the mean over the same pairs.
    """

    name = "Exceedance correlation"
    needs = f"{_FEWEST} dates with both series in the tail"
    formulas = (r"Both series below their $q$-quantile", "Both above it")

    def __init__(self, copula: FittedCopula, levels: Array) -> None:
        self._levels, self._groups = levels, tie_groups(copula.points)
        sums = self._sample_sums(np.ones(copula.points.n))
        shared = copula.points.terms.pair_counts[pairs(copula.points.k)]
        self._weights = shared[:, None] * (sums[..., 0] >= _FEWEST)
        self.sample = self._mean(sums)

    def _sample_sums(self, weights: Array) -> Array:
        """With each date counted so many times, in the ranks too."""
        u = np.empty(self._groups.shape)
        for row, groups in zip(u, self._groups, strict=True):
            sizes = np.bincount(groups + 1, weights)[1:]
            ranks = (np.cumsum(sizes) - 0.5 * (sizes - 1.0)) / (sizes.sum() + 1.0)
            row[:] = np.append(ranks, np.nan)[groups]
        return _sums(u, special.ndtri(u), weights, self._levels)

    def _mean(self, sums: Array) -> Array:
        values = _correlations(sums)
        weights = self._weights * np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return (weights * np.where(weights, values, 0.0)).sum(axis=0) / weights.sum(axis=0)

    def resampled(self, number: int, rng: np.random.Generator) -> Array:
        """The curve of one bootstrap of the dates."""
        n = self._groups.shape[1]
        return self._mean(
            self._sample_sums(1.0 * np.bincount(resampled_dates(n, rng), minlength=n))
        )

    def of_model(self, copula: FittedCopula, rng: np.random.Generator) -> Array:
        """The curve of simulated points, which are pooled over the dates if the copula moves."""
        size = max(_VALUES // copula.kernel.k, _FEWEST_POINTS)
        rows, shares = copula.typical(_DATES)
        each = zip(rows, shares, strict=True)
        points = Points(
            np.hstack([copula.kernel.draw(round(size * s), row, rng) for row, s in each])
        )
        return self._mean(_sums(points.u, points.normal_quantiles, np.ones(points.n), self._levels))
