"""Compiled linear recursions, on which the derivatives of every moving parameter rest."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled


def lagged(values: Array) -> Array:
    """Each date's previous value along the last axis, with zero for the first."""
    out = np.zeros_like(values)
    out[..., 1:] = values[..., :-1]
    return out


def led(values: Array) -> Array:
    """The adjoint of :func:`lagged`."""
    return lagged(values[..., ::-1])[..., ::-1]


@compiled
def _separate(coefficients: Array, out: Array, backwards: bool) -> None:
    n = out.shape[1]
    for i in range(len(out)):
        row = i % len(coefficients)
        if backwards:
            for t in range(n - 2, -1, -1):
                out[i, t] += coefficients[row, t + 1] * out[i, t + 1]
        else:
            for t in range(1, n):
                out[i, t] += coefficients[row, t] * out[i, t - 1]


@compiled
def _coupled(coefficients: Array, out: Array, backwards: bool) -> None:
    m, n = out.shape
    for t in range(1, n):
        for i in range(m):
            for j in range(m):
                if backwards:
                    out[i, n - 1 - t] += coefficients[j, i, n - t] * out[j, n - t]
                else:
                    out[i, t] += coefficients[i, j, t] * out[j, t - 1]


def linear_recursion(coefficients: Array, drive: Array, backwards: bool = False) -> Array:
    """``out[:, t] = A[t] out[:, t - 1] + drive[:, t]``, or its adjoint if ``backwards``.

    ``A`` is diagonal for ``coefficients`` of shape ``(m, n)`` or ``(1, n)``, and full for
    ``(m, m, n)``.
    """
    loop = _coupled if coefficients.ndim == 3 else _separate
    out = np.array(drive, order="C")
    loop(np.array(coefficients, order="C"), out, backwards)
    return out
