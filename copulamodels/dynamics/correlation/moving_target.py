"""A target of DCC or DECO that moves with covariates, and stays positive definite.

With ``s`` the roots of the diagonal of the usual target ``S``, and ``z`` the covariates' index::

    S[t] = S + k[t] (s s' - S),   k[t] = (l[t] - c) / (1 - c),   l[t] = logistic(l0 + z[t])

``c = 1 / (s' inv(S) s)``, so ``S[t]`` is singular just where ``l`` is 0 or 1. ``l0`` gives ``l``
the mean ``c`` on the fitted dates, which makes ``S`` the mean of ``S[t]``.
"""

import numpy as np
from scipy import linalg, optimize, special

from copulamodels.common.aliases import Array, Real


class MovingTarget:
    """``psi`` has the coefficients, with these ``shares`` in the persistence, and last the index.

    The recursion gains :attr:`drive` times :attr:`direction` on each date. That is ``k`` on the
    first date, and later ``k`` times one minus the persistence. The diagonal does not move.
    ``index``, if given, is that of the fitted dates of other data, and sets ``l0``.
    """

    def __init__(
        self, target: Array, psi: Array, shares: Array, n_fitted: int, index: Array | None
    ) -> None:
        self._roots, self._shares = np.sqrt(target.diagonal()), shares
        self.direction = np.outer(self._roots, self._roots) - target
        np.fill_diagonal(self.direction, 0.0)
        if not np.isfinite(target).all():
            raise np.linalg.LinAlgError
        self._solved = linalg.cho_solve(linalg.cho_factor(target), self._roots)
        self._c = 1.0 / (self._roots @ self._solved)
        fitted = psi[-1, :n_fitted] if index is None else index
        centre, reach = special.logit(self._c), np.abs(fitted).max() + 1.0
        self._level = optimize.brentq(
            lambda level: special.expit(level + fitted).mean() - self._c,
            centre - reach,
            centre + reach,
            xtol=1e-15,
        )
        self._k, self._is_later = self.k(psi), np.arange(psi.shape[1]) > 0
        self._intercept = 1.0 - self._is_later * (shares @ psi[:-1])
        self.drive = self._intercept * self._k
        self._slope = special.expit(self._level + psi[-1]) * special.expit(-self._level - psi[-1])
        # Each date's weight in the derivatives of l0.
        self._weights = self._slope * (np.arange(psi.shape[1]) < n_fitted)
        self._mean_slope = self._weights.sum() / n_fitted
        self._weights /= self._weights.sum()

    def k(self, psi: Array) -> Array:
        """How far the target moves along :attr:`direction`, for each column of ``psi``."""
        return (special.expit(self._level + psi[-1]) - self._c) / (1.0 - self._c)

    def later_drive(self, psi: Array) -> Array:
        """:attr:`drive` on dates after the first, for each column of ``psi``."""
        return (1.0 - self._shares @ psi[:-1]) * self.k(psi)

    def push(self, d_psi: Array, d_target: Array) -> tuple[Array, Array]:
        """The changes in :attr:`drive` and :attr:`direction`, from those in their sources."""
        d_roots, solved = 0.5 * d_target.diagonal() / self._roots, self._solved
        d_c = self._c**2 * (solved @ d_target @ solved - 2.0 * solved @ d_roots)
        d_l = self._slope * (d_c / self._mean_slope + d_psi[-1] - self._weights @ d_psi[-1])
        d_k = (d_l - d_c * (1.0 - self._k)) / (1.0 - self._c)
        d_drive = self._intercept * d_k - self._is_later * self._k * (self._shares @ d_psi[:-1])
        half = np.outer(d_roots, self._roots)
        return d_drive, half + half.T - d_target

    def pull_back(self, in_drive: Array, in_direction: Real = 0.0) -> tuple[Array, Array]:
        """A sum's derivatives in ``psi`` and in the target: the adjoint of :meth:`push`."""
        in_direction = np.broadcast_to(in_direction, self.direction.shape)
        in_l = in_drive * self._intercept / (1.0 - self._c)
        in_level = in_l @ self._slope
        in_c = self._c**2 * (in_level / self._mean_slope - in_l @ (1.0 - self._k))
        in_roots = 2.0 * (in_direction @ self._roots - in_c * self._solved)
        in_target = in_c * np.outer(self._solved, self._solved) - in_direction
        in_psi = np.outer(-self._shares, in_drive * self._k * self._is_later)
        return (
            np.vstack([in_psi, in_l * self._slope - in_level * self._weights]),
            in_target + np.diag(0.5 * in_roots / self._roots),
        )
