"""Numerical derivatives that stay inside the domain of the function."""

from collections.abc import Callable

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.region import Region

Function = Callable[[Array], Real]


def partial(f: Function, x: Array, i: int, step: float, lower: float, upper: float) -> Array:
    """The derivative of ``f`` in ``x[i]``, to second order.

    The difference is central where it can be. Next to a bound, or to a place where ``f`` is not
    finite, it is one-sided. The result is NaN if neither side has room.
    """

    def at(offset: float) -> Array | None:
        moved = x.copy()
        moved[i] += offset
        if not lower <= moved[i] <= upper:
            return None
        value = f(moved)
        return value if np.isfinite(value).all() else None

    for _ in range(4):
        step = (x[i] + step) - x[i]  # exactly representable
        above, below = at(step), at(-step)
        if above is not None and below is not None:
            return (above - below) / (2.0 * step)
        near, signed = (below, -step) if above is None else (above, step)
        far = None if near is None else at(2.0 * signed)
        if near is not None and far is not None:
            return (4.0 * near - 3.0 * f(x) - far) / (2.0 * signed)
        step /= 10.0
    return np.full(np.shape(f(x)), np.nan)


def jacobian(f: Function, x: Array, steps: Array, lower: Array, upper: Array) -> Array:
    """Each :func:`partial` of ``f``, stacked along a new first axis."""
    if not x.size:
        return np.empty((0, *np.shape(f(x))))
    return np.array([partial(f, x, i, steps[i], lower[i], upper[i]) for i in range(x.size)])


def partials(f: Function, x: Array, which: Array, steps: Array, region: Region) -> Array:
    """The rows ``which`` of :func:`jacobian`."""
    if not which.size:
        return np.empty((0, *np.shape(f(x))))
    return np.array([partial(f, x, i, steps[i], region.lower[i], region.upper[i]) for i in which])


def gradient_steps(x: Array) -> Array:
    """Steps for first derivatives in coordinates whose natural size is about one."""
    return 2e-6 * np.maximum(np.abs(x), 0.1)


def logit_steps(logits: Array) -> Array:
    """Steps for first derivatives in logits."""
    return 2e-6 * (1.0 + 0.1 * np.abs(logits))


def curvature_steps(x: Array, scores: Array) -> Array:
    """Steps for differencing a gradient, from the per-date ``scores`` of shape ``(p, n)``.

    A small fraction of each conditional standard error balances truncation against rounding,
    however sharply the likelihood bends: a GARCH beta needs a step far below its own size.
    """
    with np.errstate(divide="ignore"):
        spread = 1.0 / np.sqrt(np.einsum("pn,pn->p", scores, scores))
    return np.fmin(0.004 * spread, 1e-3 * np.maximum(np.abs(x), 0.1))
