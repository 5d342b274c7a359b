"""CoVaR and its kin: their definitions, and their values on simulated paths."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Array
from copulamodels.common.labels import is_list, positions
from copulamodels.forecasting.conditional import Distress
from copulamodels.forecasting.risk import (
    Simulated,
    check_enough,
    jackknifed,
    read_weights,
    tail_level,
    tail_values,
)

# The paths are "at" a quantile if their ranks lie within this share of its tail's probability.
_NEARNESS = 0.2


@dataclass(frozen=True)
class CoMeasure:
    """A measure of the tail of probability ``level``, when another series is in ``distress``.

    It is a quantile, or if ``is_mean`` the mean beyond that. With ``is_delta``, the measure in the
    calm state is taken off.
    """

    distress: Distress
    level: float = 1.0
    is_mean: bool = True
    is_delta: bool = False

    @classmethod
    def read(cls, distress: Distress, level: Any, is_mean: bool, is_delta: bool = False) -> Self:
        """With the user's ``level``."""
        return cls(distress, tail_level("level", level), is_mean, is_delta)

    def of(self, law: Callable[[Distress], Any]) -> Any:
        """The measure, from the law of the series at risk in each state of the other."""

        def value(state: Distress) -> Any:
            return law(state).mean(self.level) if self.is_mean else law(state).quantile(self.level)

        return (
            value(self.distress) - value(self.distress.calm)
            if self.is_delta
            else value(self.distress)
        )


class Sides(NamedTuple):
    """The weight of each series in what is at risk, and in what is in distress. ``columns`` has the
    places of the two, if each is one series."""

    weights: Array
    columns: tuple[int, int] | None

    @classmethod
    def read(cls, series: Any, given: Any, labels: Sequence[Hashable]) -> Self:
        """From two labels or dicts of weights."""
        sides, identity = (series, given), np.eye(len(labels))
        if not any(isinstance(side, Mapping | pd.Series) for side in sides):
            first, second = positions(labels, list(sides), (2,))
            return cls(identity[[first, second]], (first, second))
        each = (s if isinstance(s, Mapping | pd.Series) else {s: 1.0} for s in sides)
        return cls(np.array([read_weights(side, labels) for side in each]), None)


def listed_pairs(series: Any, given: Any, labels: Sequence[Hashable]) -> dict[Any, tuple[Any, Any]]:
    """Each pair by its labels, if either side is a list; else none. Two lists give every pair of
    two different series."""
    first, second = (
        [labels[j] for j in positions(labels, list(side))] if is_list(side) else None
        for side in (series, given)
    )
    if first and second:
        pairs = {(a, b): (a, b) for a in first for b in second if a != b}
        return pairs or {None: (first[0], second[0])}  # which is then refused
    if second:
        return {label: (series, label) for label in second}
    return {label: (label, given) for label in first or ()}


class _Losses(NamedTuple):
    """The law of some simulated ``losses``."""

    losses: Array

    def quantile(self, level: float) -> float:
        return tail_values(self.losses, level)[0]

    def mean(self, level: float) -> float:
        return self.losses.mean() if level == 1.0 else tail_values(self.losses, level)[1]


def _ranks_in(distress: Distress) -> tuple[float, float]:
    """The shares of the paths, worst first, between which a path is in this state."""
    a = distress.probability
    width = min(_NEARNESS * a, 0.05)
    return (a - width, a + width) if distress.is_at_edge else (0.0, a)


def on_paths(measure: CoMeasure, pair: Array, groups: Array) -> Simulated:
    """The measure, from the simulated returns of what is at risk and of what is in distress.

    In the upper tail it is of gains. Paths that cross the two edges of an "at" window make its
    error about 15% too large.
    """
    distress = measure.distress
    first, last = _ranks_in(distress)
    check_enough(groups.size, measure.level, last - first)
    order = np.argsort(-pair[1] if distress.given_is_upper else pair[1])
    losses = (pair[0] if distress.is_upper else -pair[0])[order]

    def statistic(kept: Array) -> float:
        def law(state: Distress) -> _Losses:
            return _Losses(some[slice(*(round(end * some.size) for end in _ranks_in(state)))])

        some = losses[kept]
        return measure.of(law)

    return jackknifed(statistic, groups[order])
