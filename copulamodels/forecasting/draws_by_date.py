"""Draws of several series' innovations on each date, from random numbers that never change.

A measure of such draws moves smoothly from date to date, and each date costs far less than new
draws would. No date's draws depend on another date's parameters.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.forecasting.by_date import filtered
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.special import logit


def _innovations(margins: list[FittedMargin], logits: Array, row: int) -> Array:
    return np.array([m.draws(z, row) for m, z in zip(margins, logits, strict=True)])


def draws_by_date(
    likelihood: Likelihood, x: Array, columns: Array, rows: Array, n: int, seed: int
) -> Iterator[tuple[Array, Array, Array]]:
    """For each of ``rows``: the series' locations and scales, and ``n`` draws of their innovations.

    The draws of a series that lacks a row mean nothing there. One series alone gets evenly spaced
    quantiles. Each date's draws overwrite those of the date before.
    """
    structure, every = likelihood.structure, likelihood.fitted_margins(x)
    margins = [every[j] for j in columns]
    check_size(
        "n_paths times horizon times the series", n * len(margins), "n_paths times the series"
    )
    filters = np.array([filtered(margin, rows) for margin in margins]).T
    segments = structure.segment_of(rows)
    first_rows = rows[np.searchsorted(segments, segments)].tolist()
    quantiles, draw = partial(_innovations, margins), None
    if columns.size == 1:
        thetas = np.empty((rows.size, 0))
    else:
        kernel, sources = likelihood.copula.kernel.subset(columns)
        path = likelihood.copula_path(x, sources, structure.nearest_in_overlap(rows))
        thetas = np.broadcast_to(path, (rows.size, sources.size))
        if structure.copula.recursion is not None:
            draw = kernel.common_draws(quantiles, n, seed)

    def source(theta: Array, row: int) -> Array:
        if draw is not None:
            return draw(theta, row)
        if columns.size == 1:
            return quantiles(logit((np.arange(n)[None] + 0.5) / n), row)
        return quantiles(kernel.draw(n, theta, np.random.default_rng(seed)), row)

    for t, (location, scale) in enumerate(filters):
        if not t or first_rows[t] != first_rows[t - 1] or (thetas[t] != thetas[t - 1]).any():
            innovations = source(thetas[t], first_rows[t])
        yield location, scale, innovations
