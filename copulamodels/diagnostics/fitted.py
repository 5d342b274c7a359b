"""A fitted copula beside the uniforms that it describes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from copulamodels._typing import Array
from copulamodels.families._kernel import Kernel
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.points import Points
from copulamodels.numerics.ranks import scaled_ranks
from copulamodels.numerics.special import logit


@dataclass(frozen=True)
class FittedCopula:
    """``theta`` is one vector, or has a row for each of the ``points``."""

    kernel: Kernel
    theta: Array
    points: Points
    names: Sequence[str]

    @classmethod
    def of(cls, likelihood: Likelihood, x: Array) -> "FittedCopula":
        """The copula at ``x``, on the overlap."""
        stage, points = likelihood.copula, likelihood.points(x)
        theta = stage.path(x[likelihood.own], points)
        return cls(stage.kernel, theta, points, likelihood.structure.columns)

    def pair(self, i: int, j: int) -> "FittedCopula":
        """The copula of two of the series, in this order."""
        kernel, thetas = self.kernel.by_pair(self.theta)
        low, high = sorted((i, j))
        number = low * (2 * self.kernel.k - low - 1) // 2 + high - low - 1
        return FittedCopula(
            kernel if i < j else kernel.swapped(),
            thetas[..., number % thetas.shape[-2], :],
            Points(self.points.logits[[i, j]]),
            [self.names[i], self.names[j]],
        )

    def ranked(self, ties: str = "average") -> "FittedCopula":
        """The same with the ranks of the uniforms, which owe nothing to the margins' shapes."""
        ranks = np.array([scaled_ranks(row, ties) for row in self.points.logits])
        return replace(self, points=Points(logit(ranks)))

    def rosenblatt(self) -> Array:
        """Each series' distribution function given the earlier ones, of shape ``(k, n)``."""
        return np.exp(self.kernel.rosenblatt(self.points, self.theta))

    def cdf_by_date(self, u: float, v: float) -> Array:
        """A pair's distribution function at one point of the closed square, on each date."""
        if min(u, v) == 0.0 or max(u, v) == 1.0:
            return np.full(self.points.n, min(u, v))
        rows = len(self.theta) if self.theta.ndim > 1 else 1
        at = Points.from_uniforms(np.tile([u, v], (rows, 1)))
        return np.broadcast_to(self.kernel.cdf(at, self.theta), self.points.n)

    def typical(self, count: int) -> tuple[Array, Array]:
        """Distinct rows of ``theta`` on ``count`` evenly spaced dates, and their shares."""
        if self.theta.ndim == 1:
            return self.theta[None], np.ones(1)
        dates = ((np.arange(count) + 0.5) * len(self.theta) / count).astype(int)
        rows, repeats = np.unique(self.theta[dates], axis=0, return_counts=True)
        return rows, repeats / count
