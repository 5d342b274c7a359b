"""Compiled linear recursions, on which the derivatives of every moving parameter rest."""

import numpy as np
from scipy.linalg import lapack

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.correlation import to_matrix

_SMALL = 60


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


@compiled
def _factor_rows(rho: Array, size: int, lower: Array, inverse: Array) -> None:
    n, k, _ = lower.shape
    for t in range(n):
        for i in range(k):
            for j in range(i + 1):
                total = 1.0 if i == j else rho[t, j * (2 * size - j - 1) // 2 + i - j - 1]
                for c in range(j):
                    total -= lower[t, i, c] * lower[t, j, c]
                lower[t, i, j] = np.sqrt(total) if i == j else total / lower[t, j, j]
            inverse[t, i, i] = 1.0 / lower[t, i, i]
            for j in range(i):
                total = 0.0
                for c in range(j, i):
                    total -= lower[t, i, c] * inverse[t, c, j]
                inverse[t, i, j] = total * inverse[t, i, i]


def factor_rows(rho: Array, size: int, k: int) -> tuple[Array, Array]:
    """The Cholesky factor, and its inverse, of the leading ``k`` dimensions of each row's matrix.

    On small matrices LAPACK spends ten times the arithmetic on calls, so a loop serves there.
    """
    if k > _SMALL:
        lower = np.linalg.cholesky(to_matrix(rho)[:, :k, :k])
        return lower, np.array([lapack.dtrtri(matrix.T)[0].T for matrix in lower])
    lower, inverse = np.zeros((2, len(rho), k, k))
    _factor_rows(np.array(rho, order="C"), size, lower, inverse)
    if not np.isfinite(inverse[:, -1, -1]).all():
        raise np.linalg.LinAlgError("A correlation matrix is not positive definite.")
    return lower, inverse
