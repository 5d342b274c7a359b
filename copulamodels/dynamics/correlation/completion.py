"""The quantiles that drive DCC, with each absent series replaced by its conditional law."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import linalg

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.dynamics.correlation.shrinkage import shrunk
from copulamodels.numerics import correlation
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.inverses import inverses

_MOST_STEPS = 300
# Pairwise correlations can be nearly singular, where Newton's method is lost. EM steps go first.
_FIRST_STEPS = 3


@compiled
def _add_triples(variances: Array, middle: Array, right: Array, row: Array, out: Array) -> None:
    """Add ``variances[p] @ middle @ right[p]`` over ``p``, skipping the rows that are zero."""
    k = len(middle)
    for p in range(len(variances)):
        for i in range(k):
            if variances[p, i, i] != 0.0:
                row[:] = 0.0
                for c in range(k):
                    factor = variances[p, i, c]
                    if factor != 0.0:
                        for j in range(k):
                            row[j] += factor * middle[c, j]
                for c in range(k):
                    factor = row[c]
                    for j in range(k):
                        out[i, j] += factor * right[p, c, j]


class _Conditional:
    """The law of the absent series given the quantiles ``x``, under the moments ``S``.

    With ``P`` the inverse of ``S``, a pattern's residual variance ``V`` is the inverse of the
    absent series' block of ``P``, and zero elsewhere. The fitted values are ``z = x - V P x``.
    ``x`` has the dates of ``terms``, and is zero where a series is absent.
    """

    def __init__(self, moments: Array, x: Array, terms: Terms) -> None:
        self.moments, self.terms, self.precision = moments, terms, np.linalg.inv(moments)
        self.variances, self._log_dets = inverses(self.precision[None], ~terms.patterns)
        self.z = self.fitted(x)

    def fitted(self, x: Array) -> Array:
        """Other values, with the absent series' regression on those present."""
        return x - self.terms.apply(self.variances, self.precision @ x)

    @cached_property
    def _shares(self) -> Array:
        return self.terms.pattern_counts / self.terms.n

    @cached_property
    def mean(self) -> Array:
        """The mean of the completed products."""
        return self.z @ self.z.T / self.terms.n + np.tensordot(self._shares, self.variances, 1)

    @property
    def deviance(self) -> float:
        """The Gaussian deviance of a date, on average."""
        log_dets = self._log_dets + ~self.terms.patterns @ np.log(self.precision.diagonal())
        squares = np.vdot(self.precision @ self.z, self.z) / self.terms.n
        return float(np.linalg.slogdet(self.moments)[1] + self._shares @ log_dets + squares)

    @cached_property
    def _by_pattern(self) -> Array:
        sums = self.terms.outer_sums(self.z / self.terms.n, self.z)
        return sums + 0.5 * self._shares[:, None, None] * self.variances

    def mean_change(self, change: Array, adjoint: bool) -> Array:
        """The change in :attr:`mean` that a small one in ``S`` makes, or its adjoint."""
        precision, half = self.precision, np.zeros_like(change)
        middle = change if adjoint else precision @ change @ precision
        _add_triples(self.variances, middle, self._by_pattern, np.empty(len(half)), half)
        return precision @ (half + half.T) @ precision if adjoint else half + half.T


class _LongRun:
    """The ``S`` that is the shrunken mean of the products completed under it.

    With no shrinkage that is the Gaussian maximum likelihood estimate.
    """

    def __init__(self, x: Array, terms: Terms, intensity: float) -> None:
        self._x, self._terms, self._intensity = x, terms, intensity
        pairwise = Points(x, terms).correlations(x)[correlation.pairs(terms.k)]
        start = correlation.to_matrix(0.999 * correlation.repaired(pairwise))
        variance = (x * x).sum() / terms.observed.sum()
        self.law = self._solved(variance * shrunk(start, intensity), variance)

    def _at(self, moments: Array) -> _Conditional:
        return _Conditional(moments, self._x, self._terms)

    def _updated(self, law: _Conditional) -> Array:
        """One step of the EM algorithm."""
        return shrunk(law.mean, self._intensity)

    def _misfit(self, law: _Conditional) -> float:
        """What a step has to lower: the Gaussian deviance, or under shrinkage the next EM step."""
        if self._intensity:
            return float(np.linalg.norm(self._updated(law) - law.moments))
        return law.deviance

    def _if_nested(self, law: _Conditional, adjoint: bool) -> Callable[[Array], Array]:
        """Roughly :meth:`_with_feedback`, if each series had all of a shorter one's dates.

        In the basis of the Cholesky factor of ``S``, with the longest series first, each entry
        then feeds back only on itself, by the share of the dates that its pair lacks.
        """
        counts = self._terms.pair_counts.diagonal()
        order, factor = np.argsort(-counts, kind="stable"), np.empty_like(law.moments)
        factor[order] = np.linalg.cholesky(law.moments[np.ix_(order, order)])
        lacking = 1.0 - np.minimum.outer(counts[order], counts[order]) / self._terms.n
        kept, inverse = 1.0 - (1.0 - self._intensity) * lacking, np.linalg.inv(factor)
        into, back = (factor.T, inverse.T) if adjoint else (inverse, factor)
        return lambda flat: (
            back @ (into @ flat.reshape(kept.shape) @ into.T / kept) @ back.T
        ).ravel()

    def _with_feedback(
        self, law: _Conditional, direct: Array, adjoint: bool, tolerance: float = 1e-12
    ) -> Array:
        """The ``E`` that equals ``direct`` plus the change which ``E`` makes in :meth:`_updated`.

        The slope has ``k**4`` entries, so the solve uses only its products.
        """

        def net(flat: Array) -> Array:
            change = law.mean_change(flat.reshape(direct.shape), adjoint)
            return flat - shrunk(change, self._intensity).ravel()

        operator = linalg.LinearOperator((direct.size,) * 2, net, dtype=float)
        near = linalg.LinearOperator(operator.shape, self._if_nested(law, adjoint), dtype=float)
        found = linalg.gmres(
            operator, direct.ravel(), rtol=tolerance, restart=100, maxiter=10, M=near
        )[0]
        return 0.5 * (found.reshape(direct.shape) + found.reshape(direct.shape).T)

    def _solved(self, start: Array, variance: float) -> _Conditional:
        """Newton's method, with a step of the EM algorithm wherever Newton's does not help."""
        law = self._at(start)
        for _ in range(_FIRST_STEPS):
            law = self._at(self._updated(law))
        for _ in range(_MOST_STEPS):
            updated = self._updated(law)
            step = self._with_feedback(law, updated - law.moments, adjoint=False, tolerance=1e-4)
            if np.abs(step).max() < 1e-9 * variance:  # which leaves an error near rounding
                if not np.linalg.eigvalsh(law.moments + step)[0] > 1e-10 * variance:
                    break
                return self._at(law.moments + step)
            level = self._misfit(law) + 1e-9
            trials = (law.moments + a * step for a in (1, 0.5, 0.2))
            laws = (self._at(trial) for trial in trials if np.linalg.eigvalsh(trial)[0] > 0)
            better = next((one for one in laws if self._misfit(one) < level), None)
            law = better or self._at(updated)
        raise np.linalg.LinAlgError("The long-run matrix is singular.")

    def change(self, of_mean: Array) -> Array:
        """The change in ``S``, from a direct one in the mean of the completed products."""
        return self._with_feedback(self.law, shrunk(of_mean, self._intensity), adjoint=False)

    def in_mean(self, in_moments: Array) -> Array:
        """A sum's derivative in the mean of the completed products, given that in ``S``."""
        return self._with_feedback(self.law, shrunk(in_moments, self._intensity), adjoint=True)


class Completed:
    """Quantiles ``x`` whose outer product on a date is taken as ``z z' + V``.

    That is the expected product given the date's own series, under the long-run moments ``S`` of
    the first ``n_fitted`` dates. ``z`` has the observed quantiles, and for the absent series their
    regression on those. ``V``, in :attr:`variances` by pattern, is the residual variance. Such a
    product is positive semidefinite and has the mean ``S``. On complete data ``z`` is ``x``, and
    :attr:`variances` is None.
    """

    def __init__(
        self, x: Array, terms: Terms, n_fitted: int, intensity: float, moments: Array | None
    ) -> None:
        self.terms, self.n_fitted, self._x, self._intensity = terms, n_fitted, x, intensity
        self.z, self.variances = x, None
        if terms.is_complete:
            return
        if not np.isfinite(x).all():
            raise np.linalg.LinAlgError("A quantile is not finite.")
        if moments is None and n_fitted == terms.n:
            self._law = self._long_run.law
        else:
            self._law = _Conditional(
                self._long_run.law.moments if moments is None else moments, x, terms
            )
        self.z, self.variances = self._law.z, self._law.variances

    @cached_property
    def _long_run(self) -> _LongRun:
        n, terms = self.n_fitted, self.terms
        return _LongRun(
            self._x[:, :n], terms if n == terms.n else terms.on(slice(n)), self._intensity
        )

    @property
    def moments(self) -> Array:
        """``S``, which may also be given."""
        if self.variances is not None:
            return self._law.moments
        return shrunk((x := self._x[:, : self.n_fitted]) @ x.T / self.n_fitted, self._intensity)

    @cached_property
    def squares(self) -> Array:
        """The diagonal of each date's product."""
        return self.z**2 + self.diagonals(self.variances)

    def diagonals(self, by_pattern: Array | None) -> Real:
        """Each date's diagonal of the matrix of its pattern; zero if there are no matrices."""
        if by_pattern is None:
            return 0.0
        return by_pattern.diagonal(0, 1, 2).T[:, self.terms.pattern_of_date]

    def push(self, d_x: Array) -> tuple[Array, Array | None]:
        """The changes in ``z`` and ``V`` that a small change in ``x`` makes."""
        if (variances := self.variances) is None:
            return d_x, None
        precision, fitted, d_z = self._law.precision, slice(self.n_fitted), self._law.fitted(d_x)
        half = d_z[:, fitted] @ self.z[:, fitted].T / self.n_fitted
        fall = precision @ self._long_run.change(half + half.T) @ precision
        return d_z + self.terms.apply(variances, fall @ self.z), variances @ fall @ variances

    def pull_back(self, in_z: Array, in_variances: Array) -> tuple[Array, Array]:
        """From a sum's derivatives in ``z`` and ``V``: that in ``x``, and how each date moves the
        sum through ``S``."""
        terms, variances = self.terms, self.variances
        if variances is None:
            return in_z, np.zeros(terms.n)
        precision, in_fall = self._law.precision, terms.apply(variances, in_z) @ self.z.T
        in_fall += (variances @ in_variances @ variances).sum(axis=0)
        in_moments = precision @ (0.5 * (in_fall + in_fall.T)) @ precision
        in_each = self._long_run.in_mean(in_moments) / self.n_fitted
        pulled = in_each @ self.z
        by_date = (self.z * pulled).sum(axis=0)
        by_date += np.tensordot(variances, in_each, 2)[terms.pattern_of_date]
        in_z = in_z + 2.0 * pulled * (np.arange(terms.n) < self.n_fitted)
        in_x = (in_z - precision @ terms.apply(variances, in_z)) * terms.observed
        return in_x, by_date - by_date[: self.n_fitted].mean()

    def of_new(self, x: Array, observed: Array, moments: Array) -> Array:
        """The products ``(k, k, n)`` of other quantiles, which all have the series ``observed``.

        If this sample is complete, ``moments`` serves as ``S``.
        """
        if observed.all():
            return x[:, None] * x
        moments = moments if self.variances is None else self._law.moments
        law = _Conditional(moments, x, Terms(observed[:, None]))
        return law.z[:, None] * law.z + law.variances[0, :, :, None]
