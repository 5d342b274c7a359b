"""The information of a moving parameter along its whole range, by interpolation."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from copulamodels._typing import Array
from copulamodels.dynamics._scalar import Squash
from copulamodels.families._kernel import Kernel

DEGREE = 5


@dataclass(frozen=True)
class Table:
    """Each moving coordinate's information as a function of the links' arguments ``(m, n)``.

    ``spline`` gives its log. Beyond the table it keeps its last value.
    """

    spline: interpolate.NdBSpline

    def __call__(self, f: Array) -> Array:
        ends = np.array([knots[[0, -1]] for knots in self.spline.t]).T
        return np.exp(self.spline(np.clip(f.T, *ends))).T


_TABLES: dict[tuple[object, ...], Table] = {}


def _nodes(squash: Squash, count: int) -> Array:
    """Arguments of the link from next to independence to a Kendall's tau above 0.9."""
    if np.isfinite(squash.upper):
        return np.linspace(-6.0, 3.0, count)
    if np.isfinite(squash.lower):
        return np.linspace(-7.0, 7.0 if squash.parameter.null > squash.lower else 4.5, count)
    return np.sinh(np.linspace(-5.0, 5.0, count))


def _build(kernel: Kernel, moving: list[int], squashes: Sequence[Squash], theta: Array) -> Table:
    axes = [_nodes(squash, 57 if len(moving) == 1 else 10) for squash in squashes]
    free, logs = np.isin(np.arange(theta.size), moving), []
    step = 0.15 if free.all() else 0.06  # a held tail may be far beyond the table's own range
    for node in itertools.product(*axes):
        at = theta.copy()
        at[moving] = [s.coordinate(s(f)) for s, f in zip(squashes, node, strict=True)]
        logs.append(np.log(kernel.information(at, free, step=step).diagonal()))
    coefficients, knots = np.reshape(logs, (*(axis.size for axis in axes), -1)), []
    for number, axis in enumerate(axes):
        spline = interpolate.make_interp_spline(axis, coefficients, k=DEGREE, axis=number)
        coefficients = np.moveaxis(spline.c, 0, number)
        knots.append(spline.t)
    return Table(interpolate.NdBSpline(tuple(knots), coefficients, DEGREE))


def information_table(
    kernel: Kernel, moving: list[int], squashes: Sequence[Squash], theta: Array
) -> Table:
    """The table, which is built once in a process."""
    key = (type(kernel), *moving, np.delete(theta, moving).tobytes())
    if key not in _TABLES:
        _TABLES[key] = _build(kernel, moving, squashes, theta)
    return _TABLES[key]
