"""Simulated paths from the end of the sample."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulamodels._typing import Array
from copulamodels.data.dates import show
from copulamodels.exceptions import DataError, EstimationError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.simulation import future_regressors

# Paths are made in batches of about this many numbers, which bounds the memory beside the result.
_BATCH = 2_000_000


@dataclass(frozen=True)
class Paths:
    """``values`` has shape ``(k, h, n)``. The moments, of shape ``(k, h)``, are exact given each
    path's past, and ``copula_params`` has each date's mean over the paths."""

    values: Array
    mean: Array
    variance: Array
    residual_variance: Array
    copula_params: Array


def check_common_end(structure: Structure) -> None:
    """Raise unless every series is observed on the last date."""
    index, end = structure.index, max(m.column.rows[-1] for m in structure.marginals)
    for column in (m.column for m in structure.marginals if m.column.rows[-1] < end):
        raise DataError(
            f"A forecast starts from the last date, {show(index[end])}, but column "
            f"{column.name!r} ends at {show(index[column.rows[-1]])}. Cut the data at "
            f"{show(index[structure.complete[-1]])}, the last date with every series, or leave "
            "that column out."
        )


def simulate_paths(
    likelihood: Likelihood,
    x: Array,
    horizon: int,
    n: int,
    regressors: Any,
    rng: np.random.Generator,
) -> Paths:
    """``n`` paths of ``horizon`` dates, along which every filter moves."""
    stage, points, k = likelihood.copula, likelihood.points(x), len(likelihood.margins)
    structure = likelihood.structure
    margins = [(s.marginal, s.chart.params(own)) for s, _, own in likelihood.each_margin(x)]
    tables = future_regressors(structure.marginals, regressors, horizon, structure.index)
    # A moving copula has a matrix for each path.
    size = max(_BATCH // (k * max(horizon, k if stage.part.recursion else 1)), 500)
    values, moments = np.empty((k, horizon, n)), np.zeros((k, 3, horizon))
    first, params = np.zeros((k, 1)), np.zeros((horizon, len(stage.kernel.parameters)))
    for start in range(0, n, size):
        batch = values[:, :, start : start + size]
        share = batch.shape[2] / n
        dates = stage.ahead(x[likelihood.own], points, rng, batch.shape[2])
        for t, (logits, theta) in enumerate(itertools.islice(dates, horizon)):
            batch[:, t] = logits
            params[t] += share * np.atleast_2d(stage.kernel.values(theta)).mean(axis=0)
        for j, (marginal, own) in enumerate(margins):
            draws, (centre, spread) = marginal.draws(own, batch[j]), marginal.draw_moments(own)
            with np.errstate(all="ignore"):
                location, scale = marginal.ahead(own, draws, tables[j])
                batch[j] = location + scale * draws
                mean = location + scale * centre
                first[j] = mean[0, 0]  # known on every path; taking it off spares the squares
                terms = (mean - first[j], (mean - first[j]) ** 2, spread * scale**2)
                moments[j] += [share * term.mean(axis=1) for term in terms]
            if not np.isfinite(batch[j]).all():
                raise EstimationError(
                    f"The simulated paths of {marginal.column.name!r} do not stay finite: its "
                    "filter is explosive. Shorten the horizon, or change the margin."
                )
    shift, square, residual = moments.transpose(1, 0, 2)
    return Paths(values, first + shift, residual + square - shift**2, residual, params)
