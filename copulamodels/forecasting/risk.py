"""Portfolios, and measures of their simulated losses with the error of the simulation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from copulamodels._options import probability
from copulamodels._typing import Array
from copulamodels.data.panel import positions

# A tail needs this many paths for its quantile to have an error worth stating.
_FEWEST = 10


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
    def read(cls, weights: Any, labels: Sequence[Hashable], log_scale: Any = None) -> Self:
        """From weights by position, or by name with zero for a series that is left out."""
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
        number = isinstance(log_scale, Real) and not isinstance(log_scale, bool)
        if log_scale is not None and not (number and 0 < log_scale < np.inf):
            raise ValueError(
                f"log_scale must be 100 for log returns in percent, or 1; got {log_scale!r}."
            )
        return cls(values, log_scale)

    def returns(self, values: Array) -> Array:
        """The portfolio's, from the series' along the first axis."""
        held = self.weights != 0
        values, scale = values[held], self.log_scale
        return self.weights[held] @ (values if scale is None else scale * np.expm1(values / scale))


def tail_level(argument: str, level: Any) -> float:
    """``level`` as the probability of a tail."""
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


def tail_measures(losses: Array, level: float) -> tuple[Simulated, Simulated]:
    """The value at risk and the expected shortfall."""
    check_enough(losses.size, level)
    # The quantile's error comes from the order statistics two binomial errors either side of it.
    reach = 2.0 * np.sqrt(level * (1.0 - level) / losses.size)
    low, quantile, high = np.quantile(losses, 1.0 - level + np.array([-reach, 0.0, reach]))
    excess = np.maximum(losses - quantile, 0.0) / level
    return (
        Simulated(quantile, (high - low) / 4.0),
        Simulated(quantile + excess.mean(), excess.std() / np.sqrt(losses.size)),
    )
