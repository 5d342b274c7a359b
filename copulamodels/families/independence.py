"""The independence copula."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel, diagonal_corners


class IndependenceKernel(Kernel):
    name = "Independence"
    direction = 0
    radial = True
    parameters = ()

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

    ``C(u)`` is the product of the entries of ``u``, and the density is one.

    Parameters
    ----------
    k_dim : int, optional
        The number of series: two unless stated. A model takes the number from its data.
    rotation : {0, 90, 180, 270}
        Reflects the first series (90), all series (180) or the second series (270).

    Examples
    --------
    >>> import copulamodels as cm
    >>> round(cm.families.Independence(k_dim=3).cdf([0.5, 0.5, 0.5]), 3)
    0.125
    """

    def __init__(self, *, k_dim: int | None = None, rotation: int = 0) -> None:
        self._set(k_dim, rotation)

    def _unrotated(self, k: int) -> Kernel:
        return IndependenceKernel(k)
