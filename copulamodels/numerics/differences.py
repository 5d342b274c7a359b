"""Derivatives by differences, which stay inside the domain of the function.

:func:`slope` is for a function that acts on each entry by itself, and :func:`jacobian` for a
function of a vector. SciPy's and statsmodels' differences know no bounds.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from copulamodels.common.aliases import Array, Real

Function = Callable[[Array], Real]


class Bounds(Protocol):
    """The least and the greatest value of each coordinate."""

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...


def slope(f: Function, x: Real, step: Real, lower: Real = -np.inf, upper: Real = np.inf) -> Array:
    """The derivative at each entry of ``x``, by a central difference that any bound cuts short."""
    above, below = np.minimum(x + step, upper), np.maximum(x - step, lower)
    return (f(above) - f(below)) / (above - below)


def forward_slope(f: Function, x: Real, step: Real, value: Real) -> Array:
    """A rougher :func:`slope` at half the cost, where ``f(x)`` has the known ``value``."""
    return (f(x + step) - value) / step


def fine_slope(f: Function, x: Real, step: float) -> Array:
    """:func:`slope` to fourth order. ``f`` gets four points at once, along a new first axis."""
    values = f(x + step * np.array([[-2.0], [-1.0], [1.0], [2.0]]))
    return (8.0 * (values[2] - values[1]) - (values[3] - values[0])) / (12.0 * step)


def with_entry(x: Array, i: int | list[int] | Array, value: Real, axis: int = -1) -> Array:
    """A copy of ``x`` with ``value`` at the position ``i`` of one axis."""
    out = x.copy()
    np.moveaxis(out, axis, 0)[i] = value
    return out


def _partial(f: Function, x: Array, i: int, step: float, lower: float, upper: float) -> Array:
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


def jacobian(
    f: Function,
    x: Array,
    steps: Array,
    bounds: Bounds | None = None,
    which: Iterable[int] | None = None,
) -> Array:
    """The derivatives in the coordinates ``which``, by default all, along a new first axis.

    Each is of second order, and central where it can be. Next to a bound, or to a place where
    ``f`` is not finite, it is one-sided. It is NaN if neither side has room.
    """
    unbounded = np.full(x.size, np.inf)
    lower, upper = (-unbounded, unbounded) if bounds is None else (bounds.lower, bounds.upper)
    which = range(x.size) if which is None else which
    rows = [_partial(f, x, i, steps[i], lower[i], upper[i]) for i in which]
    return np.array(rows) if rows else np.empty((0, *np.shape(f(x))))


def row_slopes(f: Function, rows: Array, i: int, steps: Array, bounds: Bounds) -> Array:
    """The derivative in entry ``i`` of a function that takes each of ``rows`` by itself.

    The values of ``f`` must run over the rows along their last axis.
    """
    ends = bounds.lower[i], bounds.upper[i]
    return slope(lambda at: f(with_entry(rows, i, at)), rows[:, i], steps[:, i], *ends)


def second_differences(function: Callable[[Array], Array], size: int) -> Array:
    """Of a function of ``size`` numbers of steps, about zero; of shape ``(size, size, n)``."""
    moves, centre = np.eye(size), function(np.zeros(size))
    out = np.empty((size, size, centre.size))
    for i, move in enumerate(moves):
        out[i, i] = function(move) + function(-move) - 2.0 * centre
    for i, j in itertools.combinations(range(size), 2):
        both = function(moves[i] + moves[j]) + function(-moves[i] - moves[j]) - 2.0 * centre
        out[i, j] = out[j, i] = 0.5 * (both - out[i, i] - out[j, j])
    return out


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
