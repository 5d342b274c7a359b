"""The Gumbel family."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.archimedean.generator import UpperTailed, log_and_inverse, log_polynomial
from copulamodels.families.family import ThetaFamily
from copulamodels.families.kernel import Kernel, Simulator, rough_tau
from copulamodels.numerics.special import ascending, log1mexp_exp


class _GumbelKernel(UpperTailed):
    closed_forms = ("kendall_tau",)
    name = "Gumbel"

    def starts(self, points: Points) -> list[Array]:
        return [np.array([1.0 / (1.0 - max(rough_tau(points), 0.02))])]

    def generator(self, points: Points, theta: Array) -> tuple[Array, Array]:
        t, log_a = theta[..., 0], points.log_log_u
        return t * log_a, np.log(t) + (t - 1.0) * log_a - points.log_u

    def log_derivative(self, order: int, log_t: Array, theta: Array) -> Array:
        t = theta[..., 0]
        log_x = log_t / t
        if order == 0:
            return -np.exp(log_x)
        polynomial = log_polynomial(
            order, log_x, -np.log(t), lambda m, j: m - j + j * (t - 1.0) / t, lambda m, j: 1.0 / t
        )
        return polynomial - np.exp(log_x) - order * log_t

    def scored(self, points: Points, theta: Array) -> tuple[Array, Array] | None:
        if points.k > 2:
            return None
        t = theta[..., 0]
        low, high = points.remember("ascending_log_log", lambda: ascending(points.log_log_u))
        ratio = np.exp(t * (low - high))
        excess = np.log1p(ratio) / t
        log_x = high + excess
        x, slope = np.exp(log_x), (ratio * (low - high) / (1.0 + ratio) - excess) / t
        last, pull = log_and_inverse(t - 1.0, x, log_x)
        rest = low + high - 2.0 * log_x
        density = t * rest + log_x - low - high + last - x - points.log_u.sum(axis=0)
        return density, (rest + (1.0 - 2.0 * t - x) * slope + (1.0 + x * slope) * pull)[None]

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        # Marshall and Olkin's frailty, a positive stable variable by Kanter's formula.
        alpha = 1.0 / theta[..., 0]
        angle, rest = np.pi * (1.0 - rng.random(n)), np.maximum(1.0 - alpha, 1e-100)
        scaled_log_frailty = (
            alpha * np.log(np.sin(alpha * angle))
            - np.log(np.sin(angle))
            + rest * np.log(np.sin(rest * angle) / rng.standard_exponential(n))
        )
        log_a = alpha * np.log(rng.standard_exponential((self.k, n))) - scaled_log_frailty
        return -np.exp(log_a) - log1mexp_exp(log_a)

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        seed = rng.integers(2**63)  # a draw uses the same random numbers whatever theta is
        return lambda theta: self.draw(n, theta, np.random.default_rng(seed))

    def kendall_tau(self, theta: Array) -> Array:
        return (theta[..., 0] - 1.0) / theta[..., 0]


class Gumbel(ThetaFamily):
    """The Gumbel copula, in any dimension, with upper tail dependence ``2 - 2**(1 / theta)``.

    For two series, ``C(u, v) = exp(-((-log(u))**theta + (-log(v))**theta)**(1 / theta))``.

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
    >>> round(cm.families.Gumbel(2.0).kendall_tau(), 3)
    0.5
    >>> cm.families.Gumbel(2.0, k_dim=3).rvs(100, rng=0).shape
    (100, 3)
    """

    def _unrotated(self, k: int) -> Kernel:
        return _GumbelKernel(k)
