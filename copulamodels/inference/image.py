"""The interval of a function of several coordinates, from the coordinates' own intervals.

Each coordinate's deviation is measured in units of its interval's arm on that side. The function is
then taken at the two points of the correlation ellipsoid where its secants are steepest. That gives
the delta method for a linear function, maps the limits of a single coordinate exactly, and never
leaves the function's range.
"""

from collections.abc import Callable

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.region import Region


def correlations(cov: Array) -> Array:
    """From covariances along the last two axes; a coordinate without one counts as uncorrelated."""
    errors = np.sqrt(np.einsum("...ii->...i", cov))
    with np.errstate(all="ignore"):
        out = np.nan_to_num(cov / errors[..., None] / errors[..., None, :], posinf=0.0, neginf=0.0)
    return np.where(np.eye(cov.shape[-1], dtype=bool), 1.0, out)


def _inside(centre: Array, moved: Array, region: Region) -> Array:
    """``moved``, within the bounds, and drawn back towards ``centre`` to meet any constraint."""
    moved = np.clip(moved, region.lower, region.upper)
    if not region.offset.size:
        return moved
    room, used = (centre @ region.matrix.T - region.offset), (centre - moved) @ region.matrix.T
    shares = np.where(used > room, np.maximum(room, 0.0) / np.maximum(used, 1e-300), 1.0)
    return centre + shares.min(axis=1, keepdims=True) * (moved - centre)


def image(
    function: Callable[[Array], Array], centre: Array, limits: Array, corr: Array, region: Region
) -> Array:
    """The limits of ``function`` at each row of ``centre``, which has shape ``(n, q)``.

    ``limits``, of shape ``(n, q, 2)``, may pass the bounds of ``region``, and ``corr`` has shape
    ``(n, q, q)``. A row is NaN if the function moves with a coordinate whose limits are NaN.
    """
    n, q = centre.shape
    unknown = np.isnan(limits.sum(axis=-1))
    wide = centre[..., None] + np.maximum(np.abs(centre), 0.1)[..., None] * np.array([-0.5, 1.0])
    arms = np.where(unknown[..., None], wide, limits) - centre[..., None]
    moving = np.flatnonzero(arms.any(axis=(0, 2)))
    probes = [centre + np.eye(q)[j] * arms[..., side] for j in moving for side in (0, 1)]
    values = function(np.vstack([centre, *(_inside(centre, p, region) for p in probes)]))
    value, changes = values[:n], np.zeros((n, q, 2))
    with np.errstate(invalid="ignore"):  # nu may be infinite
        found = (values[n:].reshape(-1, 2, n) - value).transpose(2, 0, 1)
    changes[:, moving] = np.nan_to_num(found, posinf=1e100, neginf=-1e100)
    ends = []
    for sign in (-1.0, 1.0):
        gains = np.maximum(sign * changes, 0.0)
        slopes = np.where(gains[..., 1] >= gains[..., 0], gains[..., 1], -gains[..., 0])
        slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True, initial=0.0), 1e-300)
        pull = np.einsum("nij,nj->ni", corr, slopes)
        pull /= np.sqrt(np.maximum((pull * slopes).sum(axis=1, keepdims=True), 1e-300))
        steps = np.where(pull > 0, arms[..., 1], -arms[..., 0]) * pull * ~unknown
        ends.append(_inside(centre, centre + steps, region))
    at_ends = function(np.vstack(ends)).reshape(2, n)
    out = np.stack([np.fmin(at_ends[0], value), np.fmax(at_ends[1], value)], axis=-1)
    out[(unknown & (np.abs(changes) > 1e-12).any(axis=-1)).any(axis=1)] = np.nan
    return out
