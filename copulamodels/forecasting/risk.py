"""Portfolios, and measures of their simulated losses with the error of the simulation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from copulamodels._messages import Note, quoted, warn
from copulamodels._options import choose, probability
from copulamodels._typing import Array
from copulamodels.data.panel import positions
from copulamodels.exceptions import DataWarning, InferenceWarning

# A tail needs this many paths for its quantile to have an error worth stating.
_FEWEST = 10
_UNITS = {"log_percent": 100.0, "log": 1.0}


class Simulated(float):
    """A number from simulated paths. It is a float, whose ``std_err`` is the simulation's error.

    That error falls with the root of ``n_paths``, and leaves out the parameters' uncertainty.
    """

    std_err: float

    def __new__(cls, value: float, std_err: float = np.nan) -> Self:
        self = super().__new__(cls, value)
        self.std_err = float(std_err)
        return self

    def __repr__(self) -> str:
        return f"{float(self):.6g} (simulation error {self.std_err:.2g})"

    def __str__(self) -> str:
        return str(float(self))


@dataclass(frozen=True)
class Portfolio:
    """With a ``log_scale``, the series are log returns times that, and are compounded exactly."""

    weights: Array
    log_scale: float | None

    @classmethod
    def read(cls, weights: Any, labels: Sequence[Hashable], units: Any, data: Array) -> Self:
        """From weights by position, or by name with zero for a series that is left out.

        ``data`` has some dates of each series, against which the ``units`` are checked.
        """
        named = isinstance(weights, Mapping | pd.Series)
        try:
            values = np.array([w for _, w in weights.items()] if named else weights, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if named and values.ndim == 1:
            given, values = values, np.zeros(len(labels))
            values[positions(labels, list(weights.keys()))] = given
        if values.shape != (len(labels),) or not np.isfinite(values).all() or not values.any():
            raise ValueError(
                f"weights must be {len(labels)} finite numbers, not all zero, in the order "
                f"{list(labels)}, or a dict of them by name; got {weights!r}."
            )
        if units is None:
            return cls(values, None)
        scale, size = _UNITS[choose("units", units, _UNITS)], np.nanmean(np.abs(data[values != 0]))
        if not 0.0003 < size / scale < 0.3:
            text = f"With units={units!r}, a typical return is {100 * size / scale:.2g}% a date."
            warn(f"{text} cm.log_returns gives 'log_percent'.", DataWarning)
        return cls(values, scale)

    def returns(self, values: Array) -> Array:
        """The portfolio's, from the series' along the first axis."""
        held = self.weights != 0
        values, scale = values[held], self.log_scale
        return self.weights[held] @ (values if scale is None else scale * np.expm1(values / scale))


def tail_level(argument: str, level: Any) -> float:
    """``level`` as the probability of a tail."""
    if np.ndim(level):
        raise ValueError(f"{argument} must be one number, not {level!r}.")
    if probability(argument, level) > 0.5:
        raise ValueError(
            f"{argument} is the probability of the tail, at most 0.5. For {100 * level:g}% "
            f"confidence, write {1 - level:g}."
        )
    return float(level)


def check_enough(paths: int, share: float) -> None:
    """Raise unless this ``share`` of the paths is enough to estimate from."""
    if paths * share < _FEWEST - 1e-9:
        raise ValueError(
            f"A tail of probability {share:g} has {paths * share:.2g} of the {paths} paths, which "
            f"is too few. Raise n_paths to {int(np.ceil(_FEWEST / share))} at the very least."
        )


def beyond_the_sample(level: float, smallest_levels: Mapping[Any, float]) -> list[Note]:
    """A warning if ``level`` is below the smallest that some series' empirical margin can tell."""
    short = {label: least for label, least in smallest_levels.items() if level < least}
    if not short:
        return []
    text = (
        f"A tail probability of {level:g} is beyond the sample of {quoted(short)}: an empirical "
        f"margin of {1 / max(short.values()):.0f} values draws nothing worse than the worst of "
        "them. The figure stops rising there, which its simulation error does not show. Give the "
        "margin pareto_tails=0.1, or use a parametric one."
    )
    return [Note(text, InferenceWarning)]


def tail_measures(losses: Array, level: float) -> tuple[Simulated, Simulated]:
    """The value at risk and the expected shortfall."""
    check_enough(n := losses.size, level)
    place, spread = (n - 1) * (1.0 - level), np.sqrt(n * level * (1.0 - level))
    first = max(int(place - 5.0 * spread), 0)
    tail, ranks = np.sort(np.partition(losses, first)[first:]), np.arange(first, n)
    quantile = float(np.interp(place, ranks, tail))
    # Maritz and Jarrett: another run's quantile is a nearby order statistic, by a binomial chance.
    near = ranks < place + 5.0 * spread
    chances = np.exp(-0.5 * ((ranks[near] - place) / spread) ** 2)
    error = float(np.cov(tail[near], aweights=chances, ddof=0)) ** 0.5
    excess = np.maximum(tail - quantile, 0.0) / level
    mean, square = excess.sum() / n, excess @ excess / n
    return Simulated(quantile, error), Simulated(quantile + mean, np.sqrt((square - mean**2) / n))


def conditional_quantile(losses: Array, other: Array, level: float, distress: float) -> Simulated:
    """The value at risk where ``other`` is at or below its quantile at ``distress``."""
    check_enough(losses.size, level * distress)
    inner, edge = np.quantile(other, [0.8 * distress, distress])
    found = tail_measures(losses[other <= edge], level)[0]
    # The edge is random too, and matters as far as the tail's share there differs from the level.
    there = np.mean(losses[(other >= inner) & (other <= edge)] > found)
    added = (level - there) ** 2 * (1.0 - distress) / (level * (1.0 - level))
    return Simulated(found, found.std_err * np.sqrt(1.0 + added))
