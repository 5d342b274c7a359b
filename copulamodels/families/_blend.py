"""The formulas of a weighted average of copulas."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copulamodels._typing import Array, Real
from copulamodels.families._kernel import Kernel
from copulamodels.numerics.points import Points
from copulamodels.numerics.special import log_sum


class Part(NamedTuple):
    """One component of a blend, at given parameters."""

    weight: Real
    kernel: Kernel
    theta: Array


class Blend(Kernel):
    """A kernel whose distribution is a weighted average of other kernels'."""

    @abstractmethod
    def parts(self, theta: Array) -> list[Part]:
        """The components at ``theta``."""

    def _log_shares(self, points: Points, theta: Array) -> Array:
        """Each component's log of weight times density."""
        out = []
        for weight, kernel, own in self.parts(theta):
            with np.errstate(divide="ignore", invalid="ignore"):
                log_weight = np.log(weight)
            out.append(
                log_weight + (kernel.logpdf(points, own) if points.k > 1 else 0 * points.u[0])
            )
        return np.stack(out)

    def logpdf(self, points: Points, theta: Array) -> Array:
        return log_sum(self._log_shares(points, theta))

    def _average(self, of: Callable[[Kernel, Array], Array], theta: Array) -> Array:
        return np.sum([w * of(kernel, own) for w, kernel, own in self.parts(theta)], axis=0)

    def cdf(self, points: Points, theta: Array) -> Array:
        return self._average(lambda kernel, own: kernel.cdf(points, own), theta)

    def log_conditional(self, points: Points, theta: Array) -> Array:
        shares = self._log_shares(points.head(points.k - 1), theta)
        each = np.stack(
            [kernel.log_conditional(points, own) for _, kernel, own in self.parts(theta)]
        )
        return log_sum(shares + each) - log_sum(shares)

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        parts = self.parts(theta)
        limits = np.cumsum([np.broadcast_to(part.weight, n) for part in parts[:-1]], axis=0)
        chosen = (rng.random(n) >= limits).sum(axis=0)
        out = np.empty((self.k, n))
        for index, (_, kernel, own) in enumerate(parts):
            rows = np.flatnonzero(chosen == index)
            if rows.size:
                out[:, rows] = kernel.draw(rows.size, own[rows] if own.ndim > 1 else own, rng)
        return out

    def quadrature(self, theta: Array) -> tuple[Points, Array]:
        rules = [(w, *kernel.quadrature(own)) for w, kernel, own in self.parts(theta) if w > 0]
        logits = np.hstack([points.logits for _, points, _ in rules])
        return Points(logits), np.concatenate([share * weights for share, _, weights in rules])

    def spearman_rho(self, theta: Array) -> Array:
        return self._average(lambda kernel, own: kernel.spearman_rho(own), theta)

    def corners(self, theta: Array) -> Array:
        first = (-2, -1), (0, 1)  # puts the rows last, where the weights have them
        average = self._average(lambda kernel, own: np.moveaxis(kernel.corners(own), *first), theta)
        return np.moveaxis(average, *first[::-1])
