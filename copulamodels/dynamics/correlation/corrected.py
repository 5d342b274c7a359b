"""Aielli's correction, which DCC and DECO share: each quantile is scaled by its own variance."""

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.region import ROUNDING
from copulamodels.dynamics.recursion import lagged, led
from copulamodels.exceptions import EstimationError
from copulamodels.families.kernel import Kernel, Latent
from copulamodels.numerics.recursions import linear_recursion


def eta_of(kernel: Kernel, theta: Array) -> Real:
    """An elliptical copula's ``1 / nu`` in each row of ``theta``."""
    return theta[..., -1] if kernel.profiled else np.zeros(theta.shape[:-1])


def check_variance(kernel: Kernel, theta: Array) -> None:
    """Raise if the constant copula ``theta`` has quantiles without a variance."""
    if (eta := eta_of(kernel, theta)) >= 0.5:
        raise EstimationError(
            "The corrected recursion needs quantiles with a variance, and so nu above 2, but the "
            f"constant copula has nu = {1.0 / eta:.3g}. Use cm.dynamics.DCC() without corrected."
        )


class Shocks:
    """The quantiles ``x`` that drive a recursion; if ``standardised``, with a variance of one."""

    def __init__(self, latent: Latent, eta: Real, standardised: bool) -> None:
        self.latent, self._standardised = latent, standardised
        with np.errstate(invalid="ignore"):  # NaN rejects a trial nu below 2
            self._unit = np.sqrt(1.0 - 2.0 * eta) if standardised else 1.0
        self.x = latent.x * self._unit

    def in_logits(self, in_x: Array) -> Array:
        """A sum's derivative in the logits, from that in :attr:`x`."""
        return in_x * self._unit * self.latent.in_logits

    def in_eta(self, in_x: Array) -> Array:
        """Its derivative in each date's ``eta``."""
        slopes = self._unit * self.latent.in_eta - self._standardised * self.latent.x / self._unit
        return (in_x * slopes).sum(axis=0)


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
