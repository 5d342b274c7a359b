"""The independence copula."""

from collections.abc import Sequence

import numpy as np

from copulamodels._typing import Array
from copulamodels.families._family import Family
from copulamodels.families._kernel import Kernel, diagonal_corners
from copulamodels.numerics.parameter import Parameter
from copulamodels.numerics.points import Points


class IndependenceKernel(Kernel):
    name = "Independence"
    direction = 0
    radial = True

    @property
    def parameters(self) -> Sequence[Parameter]:
        return []

    def starts(self, points: Points) -> list[Array]:
        return [np.empty(0)]

    def logpdf(self, points: Points, theta: Array) -> Array:
        return np.zeros(points.n)

    def cdf(self, points: Points, theta: Array) -> Array:
        return points.u.prod(axis=0)

    def log_conditional(self, points: Points, theta: Array) -> Array:
        return points.log_u[-1]

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        return points.logits

    def kendall_tau(self, theta: Array) -> Array:
        return np.zeros(theta.shape[:-1])

    spearman_rho = kendall_tau

    def corners(self, theta: Array) -> Array:
        return diagonal_corners(np.zeros(theta.shape[:-1]), 0.0)


class Independence(Family):
    """The copula of independent series, in any dimension. It has no parameters.

    Parameters
    ----------
    k_dim, rotation : int, optional
        See :class:`Family`.
    """

    def __init__(self, *, k_dim: int | None = None, rotation: int = 0) -> None:
        self._set(k_dim, rotation)

    def _unrotated(self, k: int) -> Kernel:
        return IndependenceKernel(k)
