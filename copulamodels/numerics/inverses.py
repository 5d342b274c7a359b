"""The inverses and Cholesky factors of many small positive definite matrices."""

import numpy as np
from scipy.linalg import lapack

from copulamodels.common.aliases import Array
from copulamodels.numerics.compiled import compiled, compiled_with
from copulamodels.numerics.correlation import to_matrix

# Up to this size, a loop factors a matrix faster than LAPACK does.
_SMALL = 60


def _sweep(a: Array, size: int, columns: Array, pivots: Array) -> float:
    """Turn the lower triangle of ``a`` into minus its inverse, and return the log-determinant.

    Each pivot of the sweep operator is an update of rank one, and four are applied in one pass.
    """
    log_det = 0.0
    for first in range(0, size, 4):
        for q in range(4):
            p, pivots[q] = first + q, 0.0
            if p >= size:
                continue
            for j in range(size):
                columns[q, j] = a[max(p, j), min(p, j)]
            for r in range(q):
                factor = columns[r, p] * pivots[r]
                for j in range(size):
                    columns[q, j] -= factor * columns[r, j]
            log_det += np.log(columns[q, p])
            pivots[q] = 1.0 / columns[q, p]
            columns[q, p] -= 1.0
        for i in range(size):
            f0, f1 = columns[0, i] * pivots[0], columns[1, i] * pivots[1]
            f2, f3 = columns[2, i] * pivots[2], columns[3, i] * pivots[3]
            for j in range(i + 1):
                a[i, j] -= (f0 * columns[0, j] + f1 * columns[1, j]) + (
                    f2 * columns[2, j] + f3 * columns[3, j]
                )
        for p in range(first, min(first + 4, size)):
            a[p, p] -= 2.0
    return log_det


@compiled_with(_sweep)
def _invert(matrices: Array, kept: Array, out: Array, log_dets: Array, room: Array) -> None:
    k = kept.shape[1]
    a, columns, pivots, roots = room[:k], room[k : k + 4], room[k + 4], room[k + 5]
    places = room[k + 6].view(np.uint64)
    for t in range(len(out)):
        matrix, size = matrices[t % len(matrices)], 0
        for i in range(k):
            if kept[t, i]:
                places[size], roots[size] = i, 1.0 / np.sqrt(matrix[i, i])
                size += 1
        for i in range(size):
            for j in range(i + 1):
                a[i, j] = matrix[places[i], places[j]] * roots[i] * roots[j]
        log_dets[t] = _sweep(a, size, columns, pivots)
        for i in range(size):
            for j in range(i + 1):
                value = -a[i, j] * roots[i] * roots[j]
                out[t, places[i], places[j]] = out[t, places[j], places[i]] = value


def inverses(matrices: Array, kept: Array) -> tuple[Array, Array]:
    """For each row of flags ``kept``: the inverse of that part of its matrix, with zeros elsewhere,
    and the log-determinant of that part as a correlation matrix.

    One matrix may serve all the rows. The log-determinant is NaN where a part is not definite.
    LAPACK's ``potrf`` and ``potri`` take five times as long at 7 rows, and about as long at 300.
    """
    n, k = kept.shape
    out, log_dets, room = np.zeros((n, k, k)), np.empty(n), np.zeros((k + 7, max(k, 4)))
    _invert(np.ascontiguousarray(matrices), np.array(kept, order="C"), out, log_dets, room)
    return out, log_dets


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
