"""The distribution of a margin's innovations."""

import numpy as np
from scipy import special

from copulamodels._typing import Array
from copulamodels.numerics.special import logit


class Distribution:
    """A distribution with the parameters ``shape``. This base is uniform on (0, 1)."""

    def logpdf(self, shape: Array, innovations: Array) -> Array:
        """The log-density, at an array of any shape."""
        return np.zeros(innovations.shape)

    def loglikeobs(self, shape: Array, residuals: Array, variance: Array) -> Array:
        """The log-density of a filter's residuals. Without a filter, the variance is one."""
        return self.logpdf(shape, residuals)

    def slopes(self, shape: Array, innovations: Array) -> tuple[Array, Array] | None:
        """The log-density's derivatives in the innovations and in the shape, if in closed form."""
        return None

    def to_logits(self, shape: Array, innovations: Array) -> Array:
        """The logit of the distribution function."""
        return logit(innovations)

    def from_logits(self, shape: Array, logits: Array) -> Array:
        """The inverse of :meth:`to_logits`."""
        return special.expit(logits)

    def draws(self, shape: Array, logits: Array) -> Array:
        """:meth:`from_logits` for a large array, by interpolation where that is safe."""
        return self.from_logits(shape, logits)

    def moments(self, shape: Array) -> tuple[float, float]:
        """The mean and the variance."""
        return 0.5, 1.0 / 12.0
