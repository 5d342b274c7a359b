"""The inverse of the correlation matrix of the series that each date has.

An absent series has the quantile zero here, and stays zero in every result.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.terms import Terms
from copulamodels.families.elliptical.formulas import Cholesky
from copulamodels.numerics.correlation import pairs, to_matrix


class Inverse(Protocol):
    """What the density needs of each date's matrix ``R``."""

    half_log_det: Real

    def whiten(self, x: Array) -> Array:
        """Quantiles whose sum of squares is ``x' R^-1 x``."""

    def finish_solve(self, white: Array, /) -> Array:
        """``R^-1 x`` from ``whiten(x)``."""

    def precision(self) -> Array:
        """For each correlation, the sum of its entries of ``R^-1``: one column, or one by date."""

    def total_precision(self, n: int) -> Array:
        """:meth:`precision` summed over the ``n`` dates."""


class _Equicorrelated:
    """One correlation ``rho`` for all pairs, in closed form at any size.

    Among ``m`` series the eigenvalue is ``1 + (m - 1) rho`` along their mean, and ``1 - rho``
    across it.
    """

    def __init__(self, rho: Real, terms: Terms) -> None:
        self._rho, self._terms = rho, terms
        self._across, self._along = 1.0 - rho, 1.0 + (terms.sizes - 1) * rho
        self.half_log_det = 0.5 * ((terms.sizes - 1) * np.log(self._across) + np.log(self._along))

    def whiten(self, x: Array) -> Array:
        mean, across = x.sum(axis=0) / self._terms.sizes, 1.0 / np.sqrt(self._across)
        out = (x - mean) * across + mean / np.sqrt(self._along)
        return out if self._terms.is_complete else out * self._terms.observed

    finish_solve = whiten  # the root is symmetric

    def precision(self) -> Array:
        n_pairs = self._terms.sizes * (self._terms.sizes - 1) / 2
        return np.reshape(-n_pairs * self._rho / (self._across * self._along), (1, -1))

    def total_precision(self, n: int) -> Array:
        return self.precision().mean(axis=1) * n


class ByPattern:
    """One unstructured matrix for all dates, factorised once for each set of series."""

    def __init__(self, rho: Array, terms: Terms) -> None:
        lower = np.linalg.cholesky(terms.submatrices(to_matrix(rho)[: terms.k, : terms.k]))
        self._terms, self._roots = terms, np.linalg.inv(lower)
        self.half_log_det = np.log(lower.diagonal(0, -2, -1)).sum(axis=-1)[terms.pattern_of_date]

    def whiten(self, x: Array) -> Array:
        return self._terms.apply(self._roots, x)

    def finish_solve(self, white: Array) -> Array:
        return self._terms.apply(self._roots.swapaxes(1, 2), white)

    @cached_property
    def matrices(self) -> Array:
        """Each pattern's ``R^-1``, with zeros for the absent series."""
        return self._roots.swapaxes(1, 2) @ self._roots * self._terms.patterns[:, :, None]

    def precision(self) -> Array:
        by_pattern = self.matrices[:, *pairs(self._terms.k)].T
        return by_pattern if self._terms.is_complete else by_pattern[:, self._terms.pattern_of_date]

    def total_precision(self, n: int) -> Array:
        return np.tensordot(self._terms.pattern_counts, self.matrices, 1)[pairs(self._terms.k)]


def inverse_of(rho: Array, terms: Terms) -> Inverse:
    """The inverse for ``rho``: one correlation or every pair's, perhaps with a row by date."""
    if terms.k == 2:
        return Cholesky(rho, 2)
    if rho.shape[-1] == 1:
        return _Equicorrelated(rho[..., 0], terms)
    if rho.ndim == 1:
        return ByPattern(rho, terms)
    if not terms.is_complete:  # an absent series then drops out, as an independent one would
        first, second = pairs(terms.k)
        rho = rho * (terms.observed[first] & terms.observed[second]).T
    return Cholesky(rho, terms.k)
