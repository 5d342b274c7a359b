"""Fixed quadrature rules, for integrals that are needed at many parameter values at once."""

from functools import cache

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array


@cache
def unit_rule(step: float) -> tuple[Array, Array]:
    """Logits and weights of the tanh-sinh rule on (0, 1), which tolerates singular ends."""
    half = int(np.ceil(3.15 / step))
    t = step * np.arange(-half, half + 1)
    logits = np.pi * np.sinh(t)
    weights = np.cosh(t) * special.expit(logits) * special.expit(-logits)
    return logits, weights / weights.sum()


def square_rule(step: float) -> tuple[Array, Array]:
    """The product of two such rules: logits of shape ``(2, n)``, and weights."""
    logits, weights = unit_rule(step)
    grid = np.stack([np.repeat(logits, logits.size), np.tile(logits, logits.size)])
    return grid, np.outer(weights, weights).ravel()


def piecewise_rule(edges: Array, step: float) -> tuple[Array, Array]:
    """Nodes and weights, each ``(m, n)``, for ``n`` integrals split at the rows of ``edges``."""
    logits, weights = unit_rule(step)
    widths = np.diff(edges, axis=0)[:, None, :]
    nodes = edges[:-1, None, :] + widths * special.expit(logits)[:, None]
    shape = (-1, edges.shape[1])
    return nodes.reshape(shape), (widths * weights[:, None]).reshape(shape)
