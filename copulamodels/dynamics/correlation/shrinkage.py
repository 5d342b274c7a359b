"""Ledoit and Wolf's linear shrinkage of a matrix of second moments."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.terms import Terms


def shrunk(matrix: Array, intensity: float) -> Array:
    """``matrix``, moved towards the one with its mean variance and its mean covariance throughout.

    The map is linear and is its own adjoint, so it also carries derivatives back.
    """
    if not intensity:
        return matrix
    k, trace = len(matrix), np.trace(matrix)
    covariance = (matrix.sum() - trace) / (k * (k - 1))
    return (1.0 - intensity) * matrix + intensity * (
        covariance + (trace / k - covariance) * np.eye(k)
    )


def best_intensity(x: Array, terms: Terms) -> float:
    """The intensity with the least expected squared error, for quantiles ``x``.

    It is ``noise / (noise + signal)``: the sampling variance of the moments about their common
    values, against the spread of the true moments. ``x`` is zero where a series is absent. An entry
    then counts by its share of the dates, and the noise is that of a complete sample.
    """
    counts, observed = terms.pair_counts, terms.observed.astype(float)
    shares, squares, met = counts / terms.n, x * x, np.maximum(counts, 1)
    moments = x @ x.T / met
    variances = squares @ squares.T / met - moments**2
    of_squares = (squares - moments.diagonal()[:, None] * observed).sum(axis=0)
    of_all = x.sum(axis=0) ** 2 - (observed * (moments @ observed)).sum(axis=0)
    spread = sampling = noise = 0.0
    diagonal = np.eye(terms.k, dtype=bool)
    for entries, surprises in ((diagonal, of_squares), (~diagonal, of_all - of_squares)):
        weights = shares[entries]
        common = np.average(moments[entries], weights=weights)
        of_common = surprises @ surprises / terms.n**2 / weights.sum()
        spread += weights @ (moments[entries] - common) ** 2
        sampling += variances[entries].sum() / terms.n - of_common
        noise += weights @ variances[entries] / terms.n - of_common
    signal = max(spread - sampling, 0.0)
    return float(noise / (noise + signal)) if noise > 0 else 0.0
