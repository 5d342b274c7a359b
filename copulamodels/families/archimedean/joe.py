"""The Joe family."""

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import UpperTailed, log_and_inverse, log_polynomial
from copulamodels.families.family import ThetaFamily
from copulamodels.families.kernel import Kernel, rough_tau
from copulamodels.numerics.special import NEGLIGIBLE, ascending, log1mexp, log1mexp_exp


def joe_generator(points: Points, excess: Real) -> tuple[Array, Array]:
    """``log phi`` and ``log |phi'|`` for ``phi = -log(1 - (1 - u)**(1 + excess))``."""
    log_power = (1.0 + excess) * points.log_v
    # Where log(1 - u) underflows, 1 - (1 - u)**theta is theta u.
    tiny = points.logits < NEGLIGIBLE - 200.0
    phi = np.where(tiny, -np.log1p(excess) - points.logits, -log1mexp(log_power))
    log_phi = np.where(log_power < NEGLIGIBLE, log_power, np.log(np.maximum(phi, 1e-300)))
    return log_phi, np.log1p(excess) + excess * points.log_v + phi


def joe_log_derivative(order: int, log_t: Array, excess: Real) -> Array:
    """The log of the absolute derivative of ``psi = 1 - (1 - exp(-t))**(1 / (1 + excess))``."""
    alpha, t, log_h = 1.0 / (1.0 + excess), np.exp(log_t), log1mexp_exp(log_t)
    if order == 0:
        return np.where(t > -NEGLIGIBLE, np.log(alpha) - t, log1mexp(alpha * log_h))
    return alpha * log_h + log_polynomial(
        order, -t - log_h, np.log(alpha), lambda m, j: j, lambda m, j: j - 2 + excess * alpha
    )


class _JoeKernel(UpperTailed):
    name = "Joe"

    def starts(self, points: Points) -> list[Array]:
        tau = max(rough_tau(points), 0.02)
        return [np.array([1.0 + (1.72 + 0.28 * tau) * tau / (1.0 - tau)])]

    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        return joe_generator(points, theta[..., 0] - 1.0)

    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        return joe_log_derivative(order, log_t, theta[..., 0] - 1.0)

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        if points.k > 2:
            return None
        t = theta[..., 0]
        low, high = points.remember("ascending_log_v", lambda: ascending(points.log_v))
        ratio, top = np.exp(t * (low - high)), np.exp(t * high)
        share = ratio * (1.0 - top)
        whole = 1.0 + share
        log_h, h = t * high + np.log(whole), top * whole
        slope = high + (low * share - high * ratio) / whole
        last, pull = log_and_inverse(t - 1.0, h, log_h)
        density = (1.0 / t - 2.0) * log_h + (t - 1.0) * (low + high) + last
        score = (1.0 / t - 2.0) * slope - log_h / t**2 + low + high + (1.0 + h * slope) * pull
        return density, score[None]


class Joe(ThetaFamily):
    """The Joe copula, in any dimension, with upper tail dependence ``2 - 2**(1 / theta)``.

    For two series, with ``a = (1 - u)**theta`` and ``b = (1 - v)**theta``,
    ``C(u, v) = 1 - (a + b - a * b)**(1 / theta)``.

    A parameter that is given is held fixed, and a model estimates the others.

    Parameters
    ----------
    theta : float or array_like, optional
        At least 1, which is independence.
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> lower, upper = cm.families.Joe(2.0).tail_dependence()
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.000 0.586
    """

    def _unrotated(self, k: int) -> Kernel:
        return _JoeKernel(k)
