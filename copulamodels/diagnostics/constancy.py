"""Rémillard's test for a change in the copula at an unknown date."""

from typing import Any, Self

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.options import count
from copulamodels.common.parallel import seeded_map
from copulamodels.data.checks import MIN_DATES
from copulamodels.data.dates import show
from copulamodels.diagnostics.outcome import HypothesisTest, simulated_pvalue
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.serial import autocorrelations

# The table of comparisons has a byte for each pair of dates.
_MOST_DATES = 30_000
# The share of the sample, at each end, in which no change is dated.
_TRIM = 0.05
# Below this, autocorrelation moves the level of the test by about a point.
_LEAST_AUTOCORRELATION = 0.1


@compiled
def _largest_gaps(
    below: Array, shares: Array, weights: Array, drift: Array, sums: Array, largest: Array
) -> None:
    """For each point, the largest size of the weighted partial sums, tied down at both ends.

    The last three arrays start as zeros.
    """
    n = weights.size
    for t in range(n):
        weight, row = weights[t], below[t]
        for i in range(n):
            drift[i] += weight * (row[i] - shares[i])
    for t in range(n):
        weight, row, part = weights[t], below[t], (t + 1) / n
        for i in range(n):
            sums[i] += weight * (row[i] - shares[i])
            largest[i] = max(largest[i], abs(sums[i] - part * drift[i]))


class _Multipliers:
    """The statistic of the uniforms ``u``, of shape ``(k, n)``, and its draws under the null.

    The multipliers of two dates have the correlation ``1 - distance / bandwidth``, or zero.
    """

    def __init__(self, u: Array, bandwidth: int = 1) -> None:
        n, self._bandwidth = u.shape[1], bandwidth
        if n > _MOST_DATES:
            raise ValueError(
                f"test_constancy compares every pair of dates, and takes at most {_MOST_DATES}, "
                f"not {n}."
            )
        below = np.ones((n, n), dtype=bool)
        for start in range(0, n, 512):
            for row in u:
                below[start : start + 512] &= row[start : start + 512, None] <= row
        self._below, self._shares = below.view(np.uint8), below.mean(axis=0)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and is large

    def _statistic(self, weights: Array) -> float:
        drift, sums, largest = np.zeros((3, weights.size))
        _largest_gaps(self._below, self._shares, weights, drift, sums, largest)
        return float(largest.max() / weights.size**0.5)

    def __call__(self, number: int, rng: np.random.Generator) -> float:
        width = self._bandwidth
        draws = rng.standard_normal(self._shares.size + width - 1)
        return self._statistic(np.convolve(draws, np.full(width, width**-0.5), "valid"))

    def path(self) -> Array:
        """For a change after each date, the largest scaled gap between the two periods."""
        sums, out = np.zeros(self._shares.size), np.empty(self._shares.size)
        for t, row in enumerate(self._below):
            sums += row - self._shares
            out[t] = np.abs(sums).max()
        return out / np.sqrt(out.size)


def _first_after_change(path: Array) -> int:
    """The path varies most in the middle, so its own peak is pulled there. This weights it."""
    part = np.arange(1, path.size) / path.size
    inside = np.minimum(part, 1.0 - part) >= _TRIM
    return int(np.argmax(inside * path[:-1] / np.sqrt(part * (1.0 - part)))) + 1


def _bandwidth(u: Array) -> int:
    """One for independent dates. If the uniforms or their sizes are autocorrelated, the multipliers
    are too, as in Bücher and Kojadinovic, over Politis and White's longest block length."""
    from arch.bootstrap import optimal_block_length

    series = np.vstack([u, np.abs(u - 0.5)])
    lags = autocorrelations(series, _LEAST_AUTOCORRELATION, 0.01)[1]
    if not lags.any():
        return 1
    # That rule takes a few small autocorrelations for the end of the dependence, so it is given
    # dates that are one lag apart.
    each = zip(series[lags > 0], lags[lags > 0], strict=True)
    lengths = [
        lag * optimal_block_length(np.concatenate([row[i::lag] for i in range(lag)]))["circular"][0]
        for row, lag in each
    ]
    return int(np.ceil(min(max(lengths), u.shape[1] / 3)))


def constancy_test(
    fitted: FittedModel, reps: int, rng: Seed, n_jobs: int | None, progress: bool | None
) -> HypothesisTest:
    """The test on the dates that have every series, with ``reps`` draws of the multipliers."""
    reps, points = count("reps", reps, 1), fitted.likelihood.points(fitted.x)
    complete = points.terms.shared(np.arange(points.k))
    if complete.size < MIN_DATES:
        raise DataError(
            f"test_constancy needs {MIN_DATES} dates that have every series, and there are "
            f"{complete.size}."
        )
    bandwidth = _bandwidth(points.u[:, complete])
    multipliers, dates = _Multipliers(points.logits[:, complete], bandwidth), fitted.dates[complete]
    path = multipliers.path()
    draws = np.array(seeded_map(multipliers, reps, rng, n_jobs, progress, "multipliers"))
    statistic, date = float(path.max()), dates[_first_after_change(path)]
    note = (
        f"The p-value is from {draws.size} multiplier draws. If there is one change, the estimate "
        f"of the new copula's first date is {show(date)}."
    )
    if bandwidth > 1:
        note += f" The multipliers are dependent over {bandwidth} dates, as the uniforms are."
    if fitted.structure.copula.varies:
        note += " The test takes no account of the model's own breaks or dynamics."
    if complete.size < points.n:
        note += f" It uses the {complete.size} of the {points.n} dates that have every series."
    gaps, pvalue = pd.Series(path[:-1], dates[1:]), simulated_pvalue(statistic, draws)
    details = {
        "date": date,
        "path": gaps,
        "draws": draws,
        "nobs": complete.size,
        "bandwidth": bandwidth,
    }
    name, null = "Rémillard's test of constancy", "the copula is the same on every date"
    return HypothesisTest(name, null, statistic, pvalue, None, note, details)
