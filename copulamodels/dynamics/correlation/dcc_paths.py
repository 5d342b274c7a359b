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
from copulamodels.families.elliptical.elliptical_kernel import Elliptical
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.correlation import pairs

# So many numbers are whitened at a time, which keeps the work in the cache.
_CHUNK = 100_000


def shares_factors(kernel: Kernel, horizon: int, held_dates: int) -> bool:
    """Whether a path's earlier shocks are few enough to cost less than a matrix of its own, and the
    kernel can hold series on so many first dates without such a matrix."""
    return horizon <= 8 * kernel.k and (held_dates < 2 or isinstance(kernel, Elliptical))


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
        rows = [sizes[..., None] * vectors[..., at], first[None, :, at], second[None, :, at]]
        white = np.concatenate(rows).mT @ whiten
        gram = white.swapaxes(0, 1) @ white.transpose(1, 2, 0)
        solved = np.linalg.solve(
            gram[:, :count, :count] + np.eye(count), gram[:, :count, count, None]
        )
        out[:, at] = (gram[:, count, count:] - (solved.mT @ gram[:, :count, count:])[:, 0]).T
    return out[0], out[1]


def shared_paths(
    recursion: MatrixRecursion,
    first: Array,
    x: Array,
    psi: Array,
    theta: Array,
    intercept: Callable[[int], Array],
    given: Callable[[int], Array | None],
    recorded: slice,
    horizon: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Array, Array]]:
    """The logits and the ``recorded`` paths' mean correlations on each later date.

    The first date had the matrix ``first`` and the quantiles ``x``, with a column for each path.
    ``intercept`` takes the number of a later date, and ``given`` is :meth:`Given.on`.
    """
    (k, n), beta, loadings = x.shape, psi[1], psi[::2]
    shocks, weights = np.empty(((horizon - 1) * loadings.size, k, n)), np.empty(0)
    common, diagonal = first, first.diagonal()[:, None]
    for date, constant in enumerate(map(intercept, range(horizon - 1)), start=1):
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
        some = roots[:, recorded]
        total = common * (some @ some.T)
        for weight, shock in zip(weights, earlier, strict=True):
            scaled = shock[:, recorded] * some
            total += weight * (scaled @ scaled.T)
        sums = partial(_through_inverse, factor, sizes, earlier, diagonal, normal)
        kernel, scaled = recursion.kernel, normal * roots
        if (held := given(date)) is None:
            logits, x = kernel.from_normal(scaled, sums, theta, rng, recursion.corrected)
        else:
            assert isinstance(kernel, Elliptical)
            known = ~np.isnan(held[:, 0])
            columns = np.einsum("jkn,jmn->kmn", earlier, weights[:, None, None] * earlier[:, known])
            columns = (columns + common[:, known, None]) * roots[:, None] * roots[known]
            logits, x = kernel.conditioned(scaled, columns, held, theta, rng, recursion.corrected)
        yield logits, total[pairs(k)] / some.shape[1]
