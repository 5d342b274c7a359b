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
            self.scale_means = (
                completed.terms.outer_sums(self.scales * self.fitted, self.scales) / n
            )
            self.mean += (completed.variances * self.scale_means).sum(axis=0)
        self.target = shrunk(unit_diagonal(self.mean) if self.is_scaled else self.mean, intensity)

    def centred(self, series: Array, dates: slice) -> Array:
        """The products of some series less the target, with the dates along the last axis."""
        shocks, square = self.shocks[series, dates], np.ix_(series, series)
        out = shocks[:, None] * shocks - self.target[square][..., None]
        if self.completed.variances is not None:
            out += self.scaled(self.completed.variances, series, dates)
        return out

    def scaled(self, by_pattern: Array, series: Array, dates: slice) -> Array:
        """Each date's matrix of its pattern, times the products of that date's scales."""
        scales = self.scales[series, dates]
        patterns, back = np.unique(self.completed.terms.pattern_of_date[dates], return_inverse=True)
        by_date = by_pattern[np.ix_(patterns, series, series)].transpose(1, 2, 0)[..., back]
        return by_date * scales * scales[:, None]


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
            half += (completed.variances * completed.terms.outer_sums(moved, products.scales)).sum(
                0
            )
        d_mean = (half + half.T) / completed.n_fitted
        if d_variances is not None:
            d_mean += (d_variances * products.scale_means).sum(axis=0)
        d_mean = after_unit_diagonal(products.mean, d_mean) if products.is_scaled else d_mean
        self.target = shrunk(d_mean, products.intensity)

    def centred(self, dates: slice) -> Array:
        """Those of :meth:`Products.centred` for all the series."""
        products, series = self._products, np.arange(len(self.target))
        half = self._d_shocks[:, None, dates] * products.shocks[:, dates]
        if products.is_scaled and (variances := products.completed.variances) is not None:
            half += products.scaled(variances, series, dates) * self._d_logs[:, dates]
        out = half + half.swapaxes(0, 1) - self.target[..., None]
        if self._d_variances is not None:
            out += products.scaled(self._d_variances, series, dates)
        return out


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

    def add(self, dates: slice, in_centred: Array) -> None:
        """Take in the symmetric derivative in :meth:`Products.centred` of all the series."""
        shocks, scales = self._products.shocks[:, dates], self._products.scales[:, dates]
        self.in_target -= in_centred.sum(axis=-1)
        self._in_shocks[:, dates] += 2.0 * np.einsum("ijt,jt->it", in_centred, shocks)
        if self._variances is None:
            return
        patterns, scaled = self._terms.pattern_of_date[dates], in_centred * scales * scales[:, None]
        for pattern in np.unique(patterns):
            these = np.flatnonzero(patterns == pattern)
            self._in_variances[pattern] += scaled[..., these].sum(axis=-1)
            moves = np.einsum("ijt,ij->it", scaled[..., these], self._variances[pattern])
            self._by_variances[:, dates.start + these] += 2.0 * moves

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
            moves = products.scales * self._terms.apply(
                in_mean * self._variances / n, products.scales
            )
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
            for pattern, term in enumerate(
                [] if self._variances is None else self._terms.by_pattern
            ):
                self._in_variances[pattern] += np.diag(in_squares[:, term.positions].sum(axis=1))
        in_x, through_law = completed.pull_back(in_z, self._in_variances)
        return in_x, self._by_date + through_law
