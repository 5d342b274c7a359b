"""Whether the samples that a fit simulates stay at the scale of its data."""

from collections.abc import Iterable

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import quoted, warn, warn_of
from copulamodels.exceptions import DynamicsWarning
from copulamodels.likelihood.joint import Likelihood
from copulamodels.margins.stationarity import instabilities

# A sample has left the scale if a quarter of it is this many times calmer, or wilder, than any such
# stretch of the data. Sound GARCH fits to bank stocks do that in up to 3% of their samples, so one
# sample by itself must pass the square of the factor.
_FACTOR = 4.0
# The fewest dates whose scale is judged.
_SHORTEST = 100
# How many samples are tried before a study, and the share of them that may leave the scale.
TRIALS, _TOLERATED = 20, 0.2


def _scales(values: Array, length: int) -> Array:
    """The upper quartile of the changes' sizes, in half-overlapping stretches of ``length``."""
    changes = np.lib.stride_tricks.sliding_window_view(np.abs(np.diff(values)), length)
    rank = 3 * length // 4
    return np.partition(changes[::-1][:: max(length // 2, 1)], rank, axis=1)[:, rank]


def _departure(drawn: Array, data: Array | None) -> float:
    """How many times calmer or wilder than ``data`` a quarter of ``drawn`` is.

    Without data, it is the square root of the ratio between the wildest and the calmest quarter.
    """
    if drawn.size < _SHORTEST:
        return 1.0
    with np.errstate(all="ignore"):
        ours = _scales(drawn, drawn.size // 4)
        if data is None or data.size < _SHORTEST:
            return np.sqrt(ours.max() / ours.min())
        theirs = _scales(data, min(drawn.size, data.size) // 4)
        return np.fmax(theirs.min() / ours.min(), ours.max() / theirs.max())


def warn_of_scale(likelihood: Likelihood, x: Array, samples: Iterable[Iterable[Array]]) -> None:
    """Warn of the series that have no long-run variance, or that leave it in these ``samples``.

    A margin that was not estimated need not resemble its data, and is compared with itself.
    """
    marginals = likelihood.structure.marginals
    if not any(marginal.filter.is_dynamic for marginal in marginals):
        return
    warn_of(instabilities(likelihood.fitted_margins(x)))
    data = [stage.marginal.values if stage.region.size else None for stage in likelihood.margins]
    departures = np.reshape(
        [
            _departure(drawn[~np.isnan(drawn)], values) if marginal.filter.is_dynamic else 1.0
            for sample in samples
            for marginal, drawn, values in zip(marginals, sample, data, strict=True)
        ],
        (-1, len(marginals)),
    )
    count = len(departures)
    left = (departures > (_FACTOR if 2 * count >= TRIALS else _FACTOR**2)).sum(axis=0)
    dying = [m.column.name for m in marginals if not m.filter.has_intercept]
    each = zip(marginals, left, strict=True)
    leaving = [m.column.name for m, n in each if m.filter.has_intercept and n > _TOLERATED * count]
    harm = "Such samples, and the bootstraps and studies on them, do not represent the data."
    if dying:
        text = f"The variance of {quoted(dying)} has no intercept, so in a simulation it dies out."
        warn(f"{text} {harm} Use vol='GARCH'.", DynamicsWarning)
    if leaving:
        text = (
            f"In a simulation, {quoted(leaving)} leaves the scale of the data: its fitted mean or "
            "variance is not stationary, or nearly so."
        )
        warn(f"{text} {harm}", DynamicsWarning)
