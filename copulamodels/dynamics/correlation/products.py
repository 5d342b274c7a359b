"""The outer products that drive DCC, their long-run mean, and the derivatives through both."""

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.dynamics.correlation.completion import Completed
from copulamodels.dynamics.correlation.corrected import (
    after_unit_diagonal,
    before_unit_diagonal,
    unit_diagonal,
)
from copulamodels.dynamics.correlation.shrinkage import shrunk
from copulamodels.numerics.compiled import compiled


@compiled
def _add_outer(out: Array, weights: Array, left: Array, right: Array, less: Array) -> None:
    """Add ``weights * (left right' - less)`` to each date's matrix. The dates come first."""
    for t in range(len(out)):
        for i in range(len(less)):
            weight, factor = weights[t], left[t, i]
            for j in range(len(less)):
                out[t, i, j] += weight * (factor * right[t, j] - less[i, j])


@compiled
def _add_variances(
    out: Array, variances: Array, patterns: Array, series: Array, left: Array, right: Array
) -> None:
    """Add the ``series``' block of each date's pattern, entry by entry times ``left right'``."""
    for t in range(len(out)):
        block = variances[patterns[t]]
        for i in range(series.size):
            if block[series[i], series[i]]:  # else the series is present, and its row is zero
                for j in range(series.size):
                    out[t, i, j] += block[series[i], series[j]] * left[t, i] * right[t, j]


@compiled
def _pull_variances(
    in_out: Array,
    weights: Array,
    variances: Array,
    patterns: Array,
    scales: Array,
    moves: Array,
    in_variances: Array,
) -> None:
    """The adjoint of :func:`_add_variances`. ``moves`` gets each row's sum, without its weight."""
    for t in range(len(in_out)):
        p = patterns[t]
        for i in range(scales.shape[1]):
            if variances[p, i, i]:
                for j in range(scales.shape[1]):
                    scaled = in_out[t, i, j] * scales[t, i] * scales[t, j]
                    in_variances[p, i, j] += weights[t] * scaled
                    moves[t, i] += scaled * variances[p, i, j]


def _dates_first(values: Array) -> Array:
    return np.ascontiguousarray(values.T)


class Products:
    """Each date's product of the ``completed`` quantiles, and the ``target`` that they vary about.

    The target is the shrunken mean product of the fitted dates. With ``scales``, as in the
    corrected recursion, each quantile is scaled, and the target has a unit diagonal.
    """

    def __init__(self, completed: Completed, scales: Array | None, intensity: float) -> None:
        self.completed, self.intensity, self.is_scaled = completed, intensity, scales is not None
        self.scales = np.ones_like(completed.z) if scales is None else scales
        self.shocks, n = self.scales * completed.z, completed.n_fitted
        self.fitted = np.arange(completed.terms.n) < n
        self.mean = self.shocks[:, :n] @ self.shocks[:, :n].T / n
        if completed.variances is not None:
            sums = completed.terms.outer_sums(self.scales * self.fitted, self.scales)
            self.scale_means = sums / n
            self.mean += (completed.variances * self.scale_means).sum(axis=0)
        self.target = shrunk(unit_diagonal(self.mean) if self.is_scaled else self.mean, intensity)

    def add(self, out: Array, weights: Array, series: Array, dates: slice) -> None:
        """Add the weighted products of some series, less the target, to each date's matrix."""
        shocks, variances = _dates_first(self.shocks[series, dates]), self.completed.variances
        _add_outer(out, weights, shocks, shocks, self.target[np.ix_(series, series)])
        if variances is not None:
            self.add_variances(out, variances, weights, series, dates)

    def total(self, weights: Array, dates: slice) -> Array:
        """The sum over the dates of what :meth:`add` adds for all the series."""
        shocks, scales = self.shocks[:, dates], self.scales[:, dates]
        out = weights * shocks @ shocks.T - weights.sum() * self.target
        if (variances := self.completed.variances) is not None:
            patterns = self.completed.terms.pattern_of_date[dates]
            for pattern in np.unique(patterns):
                out += variances[pattern] * (weights * (patterns == pattern) * scales @ scales.T)
        return out

    def add_variances(
        self, out: Array, variances: Array, weights: Array, series: Array, dates: slice
    ) -> None:
        """Add each date's matrix of its pattern, times the products of that date's scales.

        The ``weights`` are by date, or by series and date.
        """
        scales, patterns = self.scales[series, dates], self.completed.terms.pattern_of_date[dates]
        _add_variances(
            out, variances, patterns, series, _dates_first(weights * scales), _dates_first(scales)
        )


class ProductChanges:
    """The derivatives of ``products`` in one parameter, from those of their sources."""

    def __init__(
        self, products: Products, d_z: Real, d_variances: Array | None, d_log_scales: Real
    ) -> None:
        self._products, self._d_variances, completed = products, d_variances, products.completed
        self._d_logs = np.broadcast_to(d_log_scales, products.shocks.shape)
        self._d_shocks = products.scales * d_z + products.shocks * d_log_scales
        half = self._d_shocks * products.fitted @ products.shocks.T
        if completed.variances is not None:
            moved = products.scales * d_log_scales * products.fitted
            sums = completed.terms.outer_sums(moved, products.scales)
            half += (completed.variances * sums).sum(axis=0)
        d_mean = (half + half.T) / completed.n_fitted
        if d_variances is not None:
            d_mean += (d_variances * products.scale_means).sum(axis=0)
        d_mean = after_unit_diagonal(products.mean, d_mean) if products.is_scaled else d_mean
        self.target = shrunk(d_mean, products.intensity)

    def add(self, out: Array, weights: Array, dates: slice) -> None:
        """Those of :meth:`Products.add` for all the series, once ``out`` is made symmetric."""
        products, series = self._products, np.arange(len(self.target))
        left, right = 2.0 * self._d_shocks[:, dates], products.shocks[:, dates]
        _add_outer(out, weights, _dates_first(left), _dates_first(right), self.target)
        if products.is_scaled and (variances := products.completed.variances) is not None:
            of_scales = 2.0 * weights * self._d_logs[:, dates]
            products.add_variances(out, variances, of_scales, series, dates)
        if self._d_variances is not None:
            products.add_variances(out, self._d_variances, weights, series, dates)


class InProducts:
    """Collects a sum's derivatives in the ``products``, and carries them back to their sources."""

    def __init__(self, products: Products) -> None:
        self._products, self._variances = products, products.completed.variances
        self._terms, self._in_shocks = products.completed.terms, np.zeros_like(products.shocks)
        self._in_variances = np.zeros(() if self._variances is None else self._variances.shape)
        # The part of the derivative in the log of each scale that passes through the variances.
        self._by_variances = np.zeros_like(products.shocks)
        self._by_date = np.zeros(self._terms.n)
        self.in_target = np.zeros_like(products.target)

    def add(self, in_out: Array, weights: Array, dates: slice) -> Array:
        """Take in the symmetric derivative in the matrices of :meth:`Products.add`, for all the
        series, but for the target's part. Return the derivative in the weights, likewise."""
        products = self._products
        shocks = _dates_first(products.shocks[:, dates])
        pulled = (in_out @ shocks[..., None])[..., 0]
        self._in_shocks[:, dates] += 2.0 * weights * pulled.T
        moves = np.zeros_like(shocks)
        if self._variances is not None:
            sample = self._terms.pattern_of_date[dates], _dates_first(products.scales[:, dates])
            _pull_variances(in_out, weights, self._variances, *sample, moves, self._in_variances)
            self._by_variances[:, dates] += 2.0 * weights * moves.T
        return (pulled * shocks + moves).sum(axis=1)

    def close(self) -> Array:
        """Pass :attr:`in_target` on to the products. Return the derivative in the log scales."""
        products, n = self._products, self._products.completed.n_fitted
        in_mean = shrunk(self.in_target, products.intensity)
        if products.is_scaled:
            in_mean = before_unit_diagonal(products.mean, in_mean)
        pulled = in_mean @ products.shocks / n
        self._in_shocks += 2.0 * pulled * products.fitted
        each = products.shocks * pulled
        if self._variances is not None:
            by_pattern = in_mean * self._variances / n
            moves = products.scales * self._terms.apply(by_pattern, products.scales)
            self._by_variances += 2.0 * moves * products.fitted
            self._in_variances += in_mean * products.scale_means
            each += moves
        self._by_date = each.sum(axis=0) - (in_mean * products.mean).sum() / n
        return self._in_shocks * products.shocks + self._by_variances

    def in_quantiles(self, in_squares: Array | None) -> tuple[Array, Array]:
        """After :meth:`close`: the derivative in the quantiles, and each date's effect through the
        sample moments. ``in_squares`` is a further derivative, in the unscaled diagonal."""
        completed, in_z = self._products.completed, self._in_shocks * self._products.scales
        if in_squares is not None:
            in_z += 2.0 * in_squares * completed.z
            if self._variances is not None:
                for pattern, term in enumerate(self._terms.by_pattern):
                    in_diagonal = in_squares[:, term.positions].sum(axis=1)
                    self._in_variances[pattern] += np.diag(in_diagonal)
        in_x, through_law = completed.pull_back(in_z, self._in_variances)
        return in_x, self._by_date + through_law
