"""Exact paths of DCC, with one factorisation a date for all the paths together.

Some dates ahead, ``Q = A + sum_j v_j v_j'``. ``A`` is the same on every path, and each ``v_j`` is a
path's own earlier shock, times the root of its weight. With ``A = L L'`` and standard normal ``e``
and ``n_j``, ``L e + sum_j n_j v_j`` has the covariance ``Q``.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.dynamics.correlation.matrix_recursion import MatrixRecursion
from copulamodels.numerics.correlation import pairs

# So many numbers are whitened at a time, which keeps the work in the cache.
_CHUNK = 100_000


def shares_factors(k: int, horizon: int) -> bool:
    """Whether a path's earlier shocks are few enough to cost less than a matrix of its own."""
    return horizon <= 8 * k


def _through_inverse(
    factor: Array, sizes: Array, vectors: Array, diagonal: Array, second: Array
) -> tuple[Array, Array]:
    """``s' inv(Q)`` times ``s`` and times ``second`` on each path, by Woodbury's identity.

    ``s`` is the root of the ``diagonal``, and each ``v`` is one of the ``vectors`` times its size.
    """
    whiten, count, first = np.linalg.inv(factor).T, len(vectors), np.sqrt(diagonal)
    out = np.empty((2, first.shape[1]))
    for paths in np.array_split(np.arange(out.shape[1]), 1 + vectors.size // _CHUNK):
        at = slice(paths[0], paths[-1] + 1)
        white = (
            np.concatenate(
                [sizes[..., None] * vectors[..., at], first[None, :, at], second[None, :, at]]
            ).mT
            @ whiten
        )
        gram = white.swapaxes(0, 1) @ white.transpose(1, 2, 0)
        solved = np.linalg.solve(
            gram[:, :count, :count] + np.eye(count), gram[:, :count, count, None]
        )
        out[:, at] = (gram[:, count, count:] - (solved.mT @ gram[:, :count, count:])[:, 0]).T
    return out[0], out[1]


def shared_paths(
    recursion: MatrixRecursion,
    first: Array,
    intercept: Callable[[int], Array],
    psi: Array,
    x: Array,
    theta: Array,
    horizon: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """The logits and the mean correlations of each later date of the ``horizon``.

    The first date had the matrix ``first`` and the quantiles ``x``, with a column for each path.
    ``intercept`` takes the number of a later date.
    """
    (k, n), beta, loadings = x.shape, psi[1], psi[::2]
    shocks, weights = np.empty(((horizon - 1) * loadings.size, k, n)), np.empty(0)
    common, diagonal = first, first.diagonal()[:, None]
    for constant in map(intercept, range(horizon - 1)):
        weights = np.append(beta * weights, loadings)
        new, earlier = shocks[weights.size - loadings.size : weights.size], shocks[: weights.size]
        new[0] = x * np.sqrt(diagonal) if recursion.corrected else x
        new[1:] = np.minimum(x, 0.0) if recursion.asymmetric else 0.0
        common = constant + beta * common
        diagonal = beta * diagonal + np.einsum("j,jkn,jkn->kn", loadings, new, new)
        diagonal += constant.diagonal()[:, None]
        roots, sizes = 1.0 / np.sqrt(diagonal), np.sqrt(weights)[:, None]
        normal = (factor := np.linalg.cholesky(common)) @ rng.standard_normal((k, n))
        normal += np.einsum("jkn,jn->kn", earlier, sizes * rng.standard_normal((sizes.size, n)))
        total = common * (roots @ roots.T)
        for weight, shock in zip(weights, earlier, strict=True):
            scaled = shock * roots
            total += weight * (scaled @ scaled.T)
        sums = partial(_through_inverse, factor, sizes, earlier, diagonal, normal)
        kernel, scaled = recursion.kernel, normal * roots
        logits, x = kernel.from_normal(scaled, sums, theta, rng, recursion.corrected)
        yield logits, total[pairs(k)] / n
