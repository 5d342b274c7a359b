"""The outer products that drive DCC, their long-run mean, and both where series are absent.

A symmetric matrix is packed as its diagonal and then its pairs.
"""

from functools import cache, cached_property

import numpy as np
from scipy import linalg

from copulamodels._typing import Array
from copulamodels.numerics import correlation
from copulamodels.numerics.points import Points
from copulamodels.numerics.terms import Terms

_MOST_STEPS = 300


@cache
def packing(k: int) -> tuple[Array, Array]:
    """The row and the column of each packed entry."""
    first, second = (np.concatenate([np.arange(k), side]) for side in correlation.pairs(k))
    return first, second


@cache
def incidence(k: int) -> tuple[Array, Array]:
    """Flags of shape ``(k, entries)`` for the series that is each entry's row, and its column."""
    first, second = (np.eye(k)[:, side] for side in packing(k))
    return first, second


def unpacked(packed: Array, k: int) -> Array:
    """Symmetric matrices, from packed ones along the last axis."""
    (first, second), out = packing(k), np.empty((*packed.shape[:-1], k, k))
    out[..., first, second] = out[..., second, first] = packed
    return out


class Products:
    """Each date's product ``x x'`` on complete data, ``centred`` at the ``target``.

    The target is the mean of the first ``n_fitted`` products, as a packed column.
    """

    def __init__(self, x: Array, n_fitted: int) -> None:
        self._x, self._n_fitted, self._k = x, n_fitted, len(x)
        self._first, self._second = packing(self._k)
        self.target, self.centred = self._about_mean(x[self._first] * x[self._second])

    def _about_mean(self, products: Array) -> tuple[Array, Array]:
        mean = products[:, : self._n_fitted].mean(axis=1, keepdims=True)
        return mean, products - mean

    def _product_change(self, change: Array) -> Array:
        first, second = self._first, self._second
        return change[first] * self._x[second] + self._x[first] * change[second]

    def _in_x(self, in_products: Array) -> Array:
        """The adjoint of :meth:`_product_change`."""
        of_rows, of_columns = incidence(self._k)
        return of_rows @ (in_products * self._x[self._second]) + of_columns @ (
            in_products * self._x[self._first]
        )

    def _in_fitted_sample(self, in_each: Array) -> Array:
        return in_each[:, None] * (np.arange(self._x.shape[1]) < self._n_fitted)

    def forward(self, change: Array) -> tuple[Array, Array]:
        """The changes in the target and in the centred products, for a small change in ``x``."""
        return self._about_mean(self._product_change(change))

    def in_each_product(self, in_products: Array, in_target: Array) -> Array:
        """The derivative of a sum in any one date's product by way of the target, given the sum's
        direct derivatives in the products and in the target."""
        return in_target / self._n_fitted

    def backward(self, in_products: Array, in_each: Array) -> Array:
        """That sum's derivative in ``x``, given also :meth:`in_each_product`."""
        return self._in_x(in_products + self._in_fitted_sample(in_each))

    def of_new(self, x: Array, observed: Array) -> Array:
        """The products of other points, which all have the series that ``observed`` flags."""
        if observed.all():
            return x[self._first] * x[self._second]
        law = _Conditional(unpacked(self.target[:, 0], self._k), Terms(observed[:, None]))
        x = law.regressions[0] @ x
        return x[self._first] * x[self._second] + law.packed_variances


class _Conditional:
    """For each pattern, the regression of all the series on those present, under the moments ``S``.

    With ``K`` the inverse of the present series' block of ``S``, and zero elsewhere, the fitted
    values are ``S K x``. ``M = I - S K`` gives the residuals, whose variance is ``M S``.
    """

    def __init__(self, moments: Array, terms: Terms) -> None:
        blocks = terms.submatrices(moments)
        self.moments, self._blocks = moments, blocks
        self.precisions = np.linalg.inv(blocks) * terms.patterns[:, :, None]
        self.regressions = moments @ self.precisions
        self.residuals = np.eye(terms.k) - self.regressions
        self.variances = self.residuals @ moments

    @property
    def packed_variances(self) -> Array:
        """``M S``, with a column for each pattern."""
        return self.variances[:, *packing(len(self.moments))].T

    def deviance(self, sums: Array, counts: Array) -> float:
        """Minus twice the Gaussian log-likelihood of the patterns' ``sums`` of products."""
        if not np.linalg.eigvalsh(self.moments)[0] > 0:
            return np.inf
        return float(counts @ np.linalg.slogdet(self._blocks)[1] + (self.precisions * sums).sum())

    def mean_product(self, sums: Array, counts: Array) -> Array:
        """The mean of the completed products: one step of the EM algorithm."""
        fitted = self.regressions @ sums @ self.regressions.swapaxes(1, 2)
        return (fitted.sum(axis=0) + np.tensordot(counts, self.variances, 1)) / counts.sum()

    def feedback(self, sums: Array, counts: Array) -> tuple[Array, Array]:
        """The LU factors of ``I - J``, with ``J`` the slope of :meth:`mean_product` in ``S``."""
        k = len(self.moments)
        partners = (
            self.regressions @ sums @ self.precisions + 0.5 * counts[:, None, None] * self.residuals
        )
        slopes = correlation.pair_products(self.residuals, partners / counts.sum(), *packing(k))
        slopes[:, :k] /= 2.0  # a diagonal entry stands in the matrix once
        return linalg.lu_factor(np.eye(len(slopes)) - slopes, check_finite=False)


def _long_run_moments(x: Array, terms: Terms, sums: Array) -> Array | None:
    """The ``S`` that is the mean of the products completed under it; None if there is none.

    That is the Gaussian maximum likelihood estimate. Newton's method finds it, with a step of the
    EM algorithm wherever Newton's does not raise the likelihood.
    """
    k, counts, packed = terms.k, terms.pattern_counts, packing(terms.k)
    pairwise = Points(x, terms).correlations(x)[correlation.pairs(k)]
    variance = (x * x).sum() / terms.observed.sum()
    law = _Conditional(
        variance * correlation.to_matrix(0.999 * correlation.repaired(pairwise)), terms
    )
    for _ in range(_MOST_STEPS):
        mean = law.mean_product(sums, counts)
        step = unpacked(
            linalg.lu_solve(
                law.feedback(sums, counts), (mean - law.moments)[packed], check_finite=False
            ),
            k,
        )
        if np.abs(step).max() < 1e-9 * variance:  # the error after this step is about its square
            smallest = np.linalg.eigvalsh(law.moments + step)[0]
            return law.moments + step if smallest > 1e-10 * variance else None
        level = law.deviance(sums, counts)
        trials = (_Conditional(law.moments + length * step, terms) for length in (1.0, 0.5, 0.2))
        better = (
            trial for trial in trials if trial.deviance(sums, counts) < level + 1e-9 * terms.n
        )
        law = next(better, None) or _Conditional(mean, terms)
    return None


class CompletedProducts(Products):
    """On ragged data, each date's expected product given its own series: ``z z' + M S``.

    ``z = S K x`` has the observed quantiles, and for the absent series their regression on those.
    Such a product is positive semidefinite and has the mean ``S``. The target ``S`` is the mean of
    the completed products, so it enters its own definition.
    """

    def __init__(self, x: Array, terms: Terms, n_fitted: int) -> None:
        self._terms, self._n_fitted, self._k = terms, n_fitted, len(x)
        self._first, self._second = packing(self._k)
        sample, early = terms if n_fitted == terms.n else terms.on(slice(n_fitted)), x[:, :n_fitted]
        self._sample = sample, sample.outer_sums(early, early)
        moments = _long_run_moments(early, *self._sample) if np.isfinite(x).all() else None
        if moments is None:
            raise np.linalg.LinAlgError("The long-run matrix is singular.")
        self._law = _Conditional(moments, terms)
        self._y = terms.apply(self._law.precisions, x)
        self._x, self.target = moments @ self._y, moments[self._first, self._second][:, None]
        variances = self._law.packed_variances[:, terms.pattern_of_date]
        self.centred = self._x[self._first] * self._x[self._second] + variances - self.target

    @cached_property
    def _feedback(self) -> tuple[Array, Array]:
        sample, sums = self._sample
        return _Conditional(self._law.moments, sample).feedback(sums, sample.pattern_counts)

    def forward(self, change: Array) -> tuple[Array, Array]:
        terms, residuals = self._terms, self._law.residuals
        direct = self._product_change(terms.apply(self._law.regressions, change))
        target = linalg.lu_solve(self._feedback, direct[:, : self._n_fitted].mean(axis=1))
        moments = unpacked(target, self._k)
        variances = (residuals @ moments @ residuals.swapaxes(1, 2))[:, self._first, self._second].T
        through_target = self._product_change(terms.apply(residuals, moments @ self._y))
        return target[:, None], direct + through_target + variances[
            :, terms.pattern_of_date
        ] - target[:, None]

    def in_each_product(self, in_products: Array, in_target: Array) -> Array:
        terms, k, turned = self._terms, self._k, self._law.residuals.swapaxes(1, 2)
        totals = np.array([in_products[:, term.positions].sum(axis=1) for term in terms.by_pattern])
        totals[:, k:] /= 2.0  # a pair stands in the matrix twice
        in_moments = terms.apply(turned, self._in_x(in_products)) @ self._y.T
        in_moments += (turned @ unpacked(totals, k) @ self._law.residuals).sum(axis=0)
        packed = (in_moments + in_moments.T)[self._first, self._second]
        packed[:k] /= 2.0
        return (
            linalg.lu_solve(self._feedback, in_target + packed, trans=1, check_finite=False)
            / self._n_fitted
        )

    def backward(self, in_products: Array, in_each: Array) -> Array:
        in_fitted = super().backward(in_products, in_each)
        return self._terms.apply(self._law.regressions.swapaxes(1, 2), in_fitted)


def products_of(x: Array, terms: Terms, n_fitted: int | None) -> Products:
    """The products of ``x``, which is zero where a series is absent."""
    n_fitted = terms.n if n_fitted is None else min(n_fitted, terms.n)
    return Products(x, n_fitted) if terms.is_complete else CompletedProducts(x, terms, n_fitted)
