"""The quantiles that drive DCC, with each absent series replaced by its conditional law."""

import numpy as np
from scipy.sparse import linalg

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.core.terms import Terms
from copulamodels.dynamics.correlation.shrinkage import shrunk
from copulamodels.numerics import correlation

_MOST_STEPS = 300


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


class _Conditional:
    """For each pattern, the regression of all the series on those present, under the moments ``S``.

    With ``K`` the inverse of the present series' block of ``S``, and zero elsewhere, the fitted
    values are ``S K x``. ``M = I - S K`` gives the residuals, whose variance is ``M S``.
    """

    def __init__(self, moments: Array, terms: Terms) -> None:
        self.moments, self._terms = moments, terms
        self.precisions = np.linalg.inv(terms.submatrices(moments)) * terms.patterns[:, :, None]
        self.regressions = moments @ self.precisions
        self.residuals = np.eye(terms.k) - self.regressions
        self.variances = self.residuals @ moments


class _LongRun:
    """The ``S`` that is the shrunken mean of the products completed under it.

    With no shrinkage that is the Gaussian maximum likelihood estimate. ``x`` has the dates of
    ``terms``, and is zero where a series is absent.
    """

    def __init__(self, x: Array, terms: Terms, intensity: float) -> None:
        self._terms, self._intensity = terms, intensity
        self._sums, self._shares = terms.outer_sums(x, x) / terms.n, terms.pattern_counts / terms.n
        pairwise = Points(x, terms).correlations(x)[correlation.pairs(terms.k)]
        start = correlation.to_matrix(0.999 * correlation.repaired(pairwise))
        variance = (x * x).sum() / terms.observed.sum()
        self._law = self._solved(variance * shrunk(start, intensity), variance)
        self.moments = self._law.moments

    def _updated(self, law: _Conditional) -> Array:
        """One step of the EM algorithm."""
        fitted = (law.regressions @ self._sums @ _turned(law.regressions)).sum(axis=0)
        mean = fitted + np.tensordot(self._shares, law.variances, 1)
        return shrunk(0.5 * (mean + mean.T), self._intensity)

    def _misfit(self, law: _Conditional) -> float:
        """What a step has to lower: the Gaussian deviance, or under shrinkage the next EM step."""
        if not np.linalg.eigvalsh(law.moments)[0] > 0:
            return np.inf
        if self._intensity:
            return float(np.linalg.norm(self._updated(law) - law.moments))
        log_dets = np.linalg.slogdet(self._terms.submatrices(law.moments))[1]
        return float(self._shares @ log_dets + (law.precisions * self._sums).sum())

    def _with_feedback(
        self, law: _Conditional, direct: Array, adjoint: bool, tolerance: float = 1e-12
    ) -> Array:
        """The ``E`` that equals ``direct`` plus the change which ``E`` makes in :meth:`_updated`.

        The slope has ``k**4`` entries, so the solve uses only its products.
        """
        left = law.residuals
        right = (
            law.regressions @ self._sums @ law.precisions + 0.5 * self._shares[:, None, None] * left
        )
        left, right = (_turned(left), right) if adjoint else (left, _turned(right))

        def net(flat: Array) -> Array:
            half = (left @ flat.reshape(direct.shape) @ right).sum(axis=0)
            return flat - shrunk(half + half.T, self._intensity).ravel()

        operator = linalg.LinearOperator((direct.size,) * 2, net, dtype=float)
        found = linalg.gmres(operator, direct.ravel(), rtol=tolerance, restart=100, maxiter=10)[0]
        return 0.5 * (found.reshape(direct.shape) + found.reshape(direct.shape).T)

    def _solved(self, start: Array, variance: float) -> _Conditional:
        """Newton's method, with a step of the EM algorithm wherever Newton's does not help."""
        law = _Conditional(start, self._terms)
        for _ in range(_MOST_STEPS):
            updated = self._updated(law)
            step = self._with_feedback(law, updated - law.moments, adjoint=False, tolerance=1e-4)
            if np.abs(step).max() < 1e-9 * variance:  # which leaves an error near rounding
                if not np.linalg.eigvalsh(law.moments + step)[0] > 1e-10 * variance:
                    break
                return _Conditional(law.moments + step, self._terms)
            level = self._misfit(law) + 1e-9
            trials = (_Conditional(law.moments + a * step, self._terms) for a in (1.0, 0.5, 0.2))
            better = (trial for trial in trials if self._misfit(trial) < level)
            law = next(better, None) or _Conditional(updated, self._terms)
        raise np.linalg.LinAlgError("The long-run matrix is singular.")

    def change(self, of_mean: Array) -> Array:
        """The change in ``S``, from a direct one in the mean of the completed products."""
        return self._with_feedback(self._law, shrunk(of_mean, self._intensity), adjoint=False)

    def in_mean(self, in_moments: Array) -> Array:
        """A sum's derivative in the mean of the completed products, given that in ``S``."""
        return self._with_feedback(self._law, shrunk(in_moments, self._intensity), adjoint=True)


class Completed:
    """Quantiles ``x`` whose outer product on a date is taken as ``z z' + V``.

    That is the expected product given the date's own series, under the long-run moments ``S`` of
    the first ``n_fitted`` dates. ``z`` has the observed quantiles, and for the absent series their
    regression on those. ``V``, in :attr:`variances` by pattern, is the residual variance. Such a
    product is positive semidefinite and has the mean ``S``. On complete data ``z`` is ``x``, and
    :attr:`variances` is None.
    """

    def __init__(self, x: Array, terms: Terms, n_fitted: int, intensity: float) -> None:
        self.terms, self.n_fitted = terms, n_fitted
        self.z, self.variances = x, None
        if terms.is_complete:
            return
        if not np.isfinite(x).all():
            raise np.linalg.LinAlgError("A quantile is not finite.")
        sample = terms if self.n_fitted == terms.n else terms.on(slice(self.n_fitted))
        self._long_run = _LongRun(x[:, : self.n_fitted], sample, intensity)
        self._law = _Conditional(self._long_run.moments, terms)
        self._y = terms.apply(self._law.precisions, x)
        self.z, self.variances = self._law.moments @ self._y, self._law.variances

    @property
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
        if self.variances is None:
            return d_x, None
        law, fitted = self._law, slice(self.n_fitted)
        d_z = self.terms.apply(law.regressions, d_x)
        half = d_z[:, fitted] @ self.z[:, fitted].T / self.n_fitted
        moved = law.residuals @ self._long_run.change(half + half.T)
        return d_z + self.terms.apply(moved, self._y), moved @ _turned(law.residuals)

    def pull_back(self, in_z: Array, in_variances: Array) -> tuple[Array, Array]:
        """From a sum's derivatives in ``z`` and ``V``: that in ``x``, and how each date moves the
        sum through ``S``."""
        terms = self.terms
        if self.variances is None:
            return in_z, np.zeros(terms.n)
        turned = _turned(self._law.residuals)
        in_moments = terms.apply(turned, in_z) @ self._y.T
        in_moments += (turned @ in_variances @ self._law.residuals).sum(axis=0)
        in_each = self._long_run.in_mean(0.5 * (in_moments + in_moments.T)) / self.n_fitted
        pulled = in_each @ self.z
        by_date = (self.z * pulled).sum(axis=0)
        by_date += np.tensordot(self.variances, in_each, 2)[terms.pattern_of_date]
        in_z = in_z + 2.0 * pulled * (np.arange(terms.n) < self.n_fitted)
        in_x = terms.apply(_turned(self._law.regressions), in_z)
        return in_x, by_date - by_date[: self.n_fitted].mean()

    def of_new(self, x: Array, observed: Array, moments: Array) -> Array:
        """The products ``(k, k, n)`` of other quantiles, which all have the series ``observed``.

        If this sample is complete, ``moments`` serves as ``S``.
        """
        if observed.all():
            return x[:, None] * x
        moments = moments if self.variances is None else self._law.moments
        law = _Conditional(moments, Terms(observed[:, None]))
        z = law.regressions[0] @ x
        return z[:, None] * z + law.variances[0, :, :, None]
