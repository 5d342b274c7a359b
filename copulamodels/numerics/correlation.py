"""Correlation matrices as vectors of pairs."""

from functools import cache

import numpy as np

from copulamodels.common.aliases import Array, Real


@cache
def pairs(k: int) -> tuple[Array, Array]:
    """The pairs (0, 1), (0, 2), ..., (k - 2, k - 1), as two index arrays."""
    first, second = np.triu_indices(k, 1)
    return first, second


def dimension(n_pairs: int) -> int:
    """The size of the matrix that has ``n_pairs`` pairs."""
    return round((1 + (1 + 8 * n_pairs) ** 0.5) / 2)


def to_matrix(values: Array) -> Array:
    """Symmetric matrices with a unit diagonal, from pairs along the last axis."""
    k = dimension(values.shape[-1])
    i, j = pairs(k)
    out = np.ones((*values.shape[:-1], k, k))
    out[..., i, j] = out[..., j, i] = values
    return out


def smallest_eigenvalue(values: Array) -> float:
    """The smallest eigenvalue of the matrix, or matrices, with these pairs."""
    return float(np.linalg.eigvalsh(to_matrix(values)).min())


def is_definite(values: Array) -> bool:
    """Whether the matrix with these pairs is positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(to_matrix(values))[-1, -1]))
    except np.linalg.LinAlgError:
        return False


def pair_number(i: Real, j: Real, k: int) -> Real:
    """The place in :func:`pairs` of two of ``k`` series, given in either order."""
    low, high = np.minimum(i, j), np.maximum(i, j)
    return low * (2 * k - low - 1) // 2 + high - low - 1


def repaired(values: Array) -> Array:
    """Correlations that were estimated pair by pair, made positive definite if they are not.

    A matrix just inside the cone would make every likelihood absurd. The negative eigenvalue
    shows how large the noise is, so its size is the floor for all the eigenvalues.
    """
    smallest = smallest_eigenvalue(values)
    if smallest > 1e-8:
        return values
    from statsmodels.stats.correlation_tools import corr_clipped

    matrix = corr_clipped(to_matrix(values), threshold=max(-smallest, 1e-3))
    return matrix[pairs(len(matrix))]


def pair_products(a: Array, b: Array, first: Array, second: Array) -> Array:
    """The matrix, over the pairs ``(i, j)`` and ``(k, l)`` that ``first`` and ``second`` list, of

    ``a[i, k] b[j, l] + a[i, l] b[j, k] + b[i, k] a[j, l] + b[i, l] a[j, k]``, summed over a stack.

    That is the derivative of the sum of ``a X b' + b X a'`` in the pairs of a symmetric ``X``.
    """
    left, right = np.concatenate([a, b]), np.concatenate([b, a])
    out, k = np.empty((first.size, first.size)), a.shape[-1]
    for i in np.unique(first):
        rows = np.flatnonzero(first == i)
        sums = (right[:, second[rows]].reshape(len(right), -1).T @ left[:, i]).reshape(-1, k, k)
        both = (sums + sums.swapaxes(1, 2)).reshape(rows.size, -1)
        out[rows] = both.take(first * k + second, axis=1)
    return out


def complete(values: Array, held: Array) -> Array | None:
    """A positive definite matrix near ``values`` that keeps the ``held`` pairs, if one is found."""
    current = values
    for floor in (0.05, 1e-3, 1e-5):
        for _ in range(300):
            eigenvalues, vectors = np.linalg.eigh(to_matrix(current))
            if eigenvalues[0] > 0.2 * floor:
                return current
            lifted = (vectors * np.maximum(eigenvalues, floor)) @ vectors.T
            current = np.where(held, values, lifted[pairs(len(lifted))])
    return None
