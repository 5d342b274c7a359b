"""Variances from scores, and by the delta method."""

import numpy as np

from copulamodels.common.aliases import Array


def inverse_outer(scores: Array) -> Array:
    """The inverse of the scores' outer product, without the directions that move no term."""
    scores = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
    return inverse_gram(scores @ scores.T)


def inverse_gram(outer: Array) -> Array:
    """:func:`inverse_outer`, from the outer product itself."""
    sizes = np.sqrt(outer.diagonal())
    sizes = np.where(sizes > 1e-10 * sizes.max(initial=0.0), sizes, np.inf)  # the rest is rounding
    unit = np.nan_to_num(outer / sizes / sizes[:, None])
    return np.linalg.pinv(unit, 1e-12, hermitian=True) / sizes / sizes[:, None]


def delta_variances(slopes: Array, coordinates: Array, cov: Array) -> Array:
    """The variances of quantities with these ``slopes`` in ``coordinates``, along the last axis.

    A coordinate that is held, or has no variance in ``cov``, counts as known.
    """
    if not cov.size:
        return np.zeros(slopes.shape[:-1])
    slopes = slopes * (coordinates >= 0)
    blocks = np.nan_to_num(cov[coordinates[..., :, None], coordinates[..., None, :]])
    terms = slopes[..., :, None] * blocks * slopes[..., None, :]
    return np.maximum(terms.sum(axis=(-2, -1)), 0.0)
