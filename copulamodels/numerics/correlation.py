"""Correlation matrices as vectors of pairs, and a parameterisation that keeps them definite."""

from functools import cache

import numpy as np

from copulamodels._typing import Array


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


def _unit_rows(free: Array) -> tuple[Array, Array]:
    factor = np.tril(to_matrix(free))
    lengths = np.linalg.norm(factor, axis=1)
    return factor / lengths[:, None], lengths


def from_unconstrained(free: Array) -> Array:
    """Correlations from any real numbers: a unit triangular factor with its rows normalised."""
    rows, _ = _unit_rows(free)
    return (rows @ rows.T)[pairs(len(rows))]


def to_unconstrained(values: Array) -> Array:
    """The inverse of :func:`from_unconstrained`."""
    factor = np.linalg.cholesky(to_matrix(values))
    return (factor / np.diag(factor)[:, None]).T[pairs(len(factor))]


def pull_back(free: Array, gradients: Array) -> Array:
    """Derivatives in the correlations, one per row of ``gradients``, as derivatives in ``free``."""
    rows, lengths = _unit_rows(free)
    i, j = pairs(len(rows))
    in_rows = (to_matrix(gradients) - np.eye(len(rows))) @ rows
    in_factor = in_rows - rows * (in_rows * rows).sum(axis=-1, keepdims=True)
    return in_factor[..., j, i] / lengths[j]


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
