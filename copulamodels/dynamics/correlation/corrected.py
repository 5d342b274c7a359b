"""Aielli's correction, which DCC and DECO share: each quantile is scaled by its own variance."""

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.region import ROUNDING
from copulamodels.numerics.recursions import lagged, led, linear_recursion


def intercept_of(alpha: Array, beta: Array) -> Array:
    """``1 - alpha - beta``, and zero where only rounding keeps it from zero.

    With no intercept the diagonal can sink to 1e-15, and a remainder of 1e-16 would then show.
    """
    intercept = 1.0 - alpha - beta
    return np.where(np.abs(intercept) < ROUNDING, 0.0, intercept)


class Diagonal:
    """``q[t] = 1 - alpha - beta + (alpha x[t - 1]**2 + beta) q[t - 1]``, from one, for each series.

    ``scales`` is its root. ``squares`` has the ``x**2``.
    """

    def __init__(self, alpha: Array, beta: Array, squares: Array) -> None:
        self._alpha, self._squares = alpha, squares
        self._coefficients = alpha * lagged(squares) + beta
        drive = np.tile(intercept_of(alpha, beta), (len(squares), 1))
        drive[:, 0] = 1.0
        self.q = linear_recursion(self._coefficients, drive)
        self.scales = np.sqrt(self.q)

    def pull_back(self, in_log_scales: Array) -> tuple[Array, Array, Array]:
        """A sum's derivatives in each date's alpha, beta and squares, from those in the logs."""
        adjoint = linear_recursion(self._coefficients, 0.5 * in_log_scales / self.q, backwards=True)
        in_alpha = (adjoint * lagged(self.q * self._squares - 1.0)).sum(axis=0)
        in_beta = (adjoint * lagged(self.q - 1.0)).sum(axis=0)
        return in_alpha, in_beta, led(self._alpha * adjoint) * self.q

    def push(self, d_alpha: Array, d_beta: Array, d_squares: Real) -> Array:
        """The change in the log scales, from those in each date's alpha, beta and squares."""
        drive = d_alpha * lagged(self.q * self._squares - 1.0) + d_beta * lagged(self.q - 1.0)
        drive += self._alpha * lagged(self.q * d_squares)
        return 0.5 * linear_recursion(self._coefficients, drive) / self.q


def unit_diagonal(matrix: Array) -> Array:
    """``matrix``, or each one along a last axis, scaled to a diagonal of ones."""
    roots = 1.0 / np.sqrt(matrix.diagonal().T)
    return matrix * roots * roots[:, None]


def before_unit_diagonal(matrix: Array, in_scaled: Array) -> Array:
    """A sum's derivative in ``matrix``, from its symmetric one in :func:`unit_diagonal`."""
    diagonal, at = matrix.diagonal().T, np.arange(len(matrix))
    roots = 1.0 / np.sqrt(diagonal)
    out = in_scaled * roots * roots[:, None]
    out[at, at] -= (out * matrix).sum(axis=1) / diagonal
    return out


def after_unit_diagonal(matrix: Array, change: Array) -> Array:
    """The change in :func:`unit_diagonal` that a small ``change`` in one ``matrix`` makes."""
    roots, shares = np.sqrt(matrix.diagonal()), 0.5 * change.diagonal() / matrix.diagonal()
    return (change - matrix * (shares + shares[:, None])) / np.outer(roots, roots)
