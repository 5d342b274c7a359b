"""Kendall's tau and tail dependence of any fitted copula, over all its pairs and dates."""

from dataclasses import dataclass

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.families.measures import PairMap, along_path, headline_measures

# Beyond this many pairs times dates, evenly spaced pairs and dates stand for the others.
_MOST_POINTS, _FEWEST_DATES = 200_000, 100


@dataclass(frozen=True)
class Overview:
    """Each of the headline measures at many points, and in words what those range over.

    For two series with a negative tau, ``opposite`` has the mean tail dependence in two more
    corners: the first series low with the second high, and the reverse.
    """

    values: dict[str, Array]
    over: str
    opposite: tuple[float, float] | None


def _evenly(size: int, most: int) -> Array:
    return np.arange(size) if size <= most else ((np.arange(most) + 0.5) * size / most).astype(int)


def _counted(chosen: int, size: int, noun: str) -> str:
    return f"the {size} {noun}" if chosen == size else f"{chosen} evenly spaced {noun} of {size}"


def overview(fitted: FittedModel) -> Overview | None:
    """The measures, or None for a copula whose pairs have no formulas."""
    likelihood, part = fitted.likelihood, fitted.structure.copula
    kernel, n_dates = likelihood.copula.kernel, likelihood.overlap.size if part.varies else 1
    if not kernel.has_pairs:
        return None
    n_pairs = 1 if kernel.exchangeable else kernel.k * (kernel.k - 1) // 2
    dates = _evenly(n_dates, max(_MOST_POINTS // n_pairs, _FEWEST_DATES))
    pairs = _evenly(n_pairs, _MOST_POINTS // dates.size)
    pair_map = PairMap.of(kernel, pairs)
    entries = likelihood.copula_path(fitted.x, pair_map.sources, dates if part.varies else None)
    thetas = pair_map.thetas(entries)
    rows = thetas.reshape(dates.size * pairs.size, thetas.shape[-1])
    pair = pair_map.kernel
    values = {name: along_path(name, pair, rows) for name in headline_measures(pair)}
    counts = (pairs.size, n_pairs, "pairs"), (dates.size, n_dates, "dates")
    over = [_counted(chosen, size, noun) for chosen, size, noun in counts if size > 1]
    opposite = None
    if kernel.k == 2 and values["kendall_tau"].mean() < 0 and not pair.has_degenerate_tails:
        corners = pair.corners(rows).mean(axis=0)
        opposite = float(corners[0, 1]), float(corners[1, 0])
    return Overview(values, " and ".join(over), opposite)
