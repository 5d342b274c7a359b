"""Portfolios, and measures of their simulated losses with the error of the simulation."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, quoted, warn
from copulamodels.common.options import choose, probability
from copulamodels.data.alignment import by_series
from copulamodels.exceptions import DataWarning, InferenceWarning

# A tail needs this many paths for its quantile to have an error worth stating.
_FEWEST = 10
# The groups of paths, each of which the jackknife leaves out in turn.
GROUPS = 20
# For each of the user's units: the value of a 100% return, and whether the returns are logs.
_UNITS = {"log_percent": (100.0, True), "log": (1.0, True)}
_UNITS |= {"simple_percent": (100.0, False), "simple": (1.0, False)}


class Simulated(float):
    """A float that was computed from simulated paths, with the error of the simulation.

    The error falls with the square root of ``n_paths``. It is not the error of the model's
    estimates. Arithmetic gives a plain float.

    Parameters
    ----------
    value : float
        The number.
    std_err : float, optional
        The simulation's standard error, kept as the attribute ``std_err``; by default NaN.

    Examples
    --------
    >>> import copulamodels as cm
    >>> loss = cm.Simulated(2.5, std_err=0.02)
    >>> loss
    2.5 (simulation error 0.02)
    >>> loss.std_err, 2 * loss
    (0.02, 5.0)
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


def jackknifed(statistic: Callable[[Array], float], groups: Array) -> Simulated:
    """``statistic``, of flags for the paths that count, with its error from independent groups."""
    without = [statistic(groups != group) for group in np.unique(groups)]
    return Simulated(statistic(groups >= 0), np.sqrt((len(without) - 1) * np.var(without)))


@dataclass(frozen=True)
class Units:
    """What the series are. With no ``scale`` they are added, over dates and over assets.

    Otherwise they are returns, of which ``scale`` is 100%, and are compounded exactly.
    """

    scale: float | None = None
    are_logs: bool = False

    @classmethod
    def read(cls, units: Any, data: Array) -> Self:
        """The user's ``units``, checked against some ``data``."""
        if units is None:
            return cls()
        scale, are_logs = _UNITS[choose("units", units, _UNITS)]
        if not 0.0003 < (size := np.nanmean(np.abs(data)) / scale) < 0.3:
            percent = float(f"{100 * size:.2g}")
            text = f"With units={units!r}, a typical return is {percent:g}% a date."
            warn(f"{text} cm.log_returns gives 'log_percent'.", DataWarning)
        return cls(scale, are_logs)

    def simple(self, values: Array) -> Array:
        """The returns that a portfolio's weights multiply."""
        if self.scale and self.are_logs:
            return self.scale * np.expm1(values / self.scale)
        return values

    def over_dates(self, values: Array) -> Array:
        """Each series' return over the dates, which run along the second axis."""
        if self.scale is None or self.are_logs or values.shape[1] == 1:
            return self.simple(values.sum(axis=1))
        growth = 1.0 + values / self.scale
        if (ruined := (growth < 0).any(axis=(0, 1))).any():
            warn(
                f"On {ruined.sum()} of {ruined.size} paths a simple return is below -100%. That "
                "counts as the loss of the whole position. Log returns have no such paths.",
                InferenceWarning,
            )
        return self.scale * (np.maximum(growth, 0.0).prod(axis=1) - 1.0)


def are_logs(units: Any) -> bool:
    """Whether the user's ``units`` are log returns."""
    return units is not None and _UNITS[choose("units", units, _UNITS)][1]


def read_weights(weights: Any, labels: Sequence[Hashable], may_be_cash: bool = False) -> Array:
    """Weights by position, or by name with zero for a series that is left out."""
    named = by_series(weights, labels)
    try:
        entries = (
            weights
            if named is None
            else [np.squeeze(named.get(j, 0.0)) for j in range(len(labels))]
        )
        values = np.array(entries, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    is_portfolio = np.isfinite(values).all() and (may_be_cash or values.any())
    if values.shape != (len(labels),) or not is_portfolio:
        raise ValueError(
            f"weights must be {len(labels)} finite numbers, not all zero, in the order "
            f"{list(labels)}, or a dict of them by name; got {weights!r}."
        )
    return values


@dataclass(frozen=True)
class Portfolio:
    """A weight for each series, and their units."""

    weights: Array
    units: Units

    @classmethod
    def read(cls, weights: Any, labels: Sequence[Hashable], units: Any, data: Array) -> Self:
        """The user's weights and ``units``, which are checked against some ``data``."""
        values = read_weights(weights, labels)
        return cls(values, Units.read(units, data[values != 0]))

    def of(self, columns: Array) -> Self:
        """The portfolio of some of the series."""
        return replace(self, weights=self.weights[columns])

    def returns(self, values: Array) -> Array:
        """The portfolio's return, from values by series, then by date, and then by path."""
        held = self.weights != 0
        return self.weights[held] @ self.units.over_dates(values if held.all() else values[held])

    def parts(self, location: Array, scale: Array, innovations: Array) -> Array:
        """:meth:`losses` by position."""
        values = location[:, None] + scale[:, None] * innovations
        return -self.weights[:, None] * self.units.simple(values)

    def losses(self, location: Array, scale: Array, innovations: Array) -> Array:
        """The losses on one date, when each series is ``location + scale * innovations``."""
        if self.units.are_logs:
            logs = location[:, None] + scale[:, None] * innovations
            return -self.weights @ self.units.simple(logs)
        return (-self.weights * scale) @ innovations - self.weights @ location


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


def check_enough(paths: int, share: float, distress: float = 1.0) -> None:
    """Raise unless this ``share`` of the paths, or of those in ``distress``, is enough."""
    if (count := paths * share * distress) < _FEWEST - 1e-9:
        within = f" within a distress of probability {distress:g}" if distress < 1.0 else ""
        raise ValueError(
            f"A tail of probability {share:g}{within} has {count:.2g} of the {paths} paths, which "
            f"is too few. Raise n_paths to {int(np.ceil(_FEWEST / share / distress))} at the very "
            "least."
        )


def beyond_the_sample(level: float, smallest_levels: Mapping[Any, float]) -> list[Note]:
    """A warning if ``level`` is below the smallest that some series' empirical margin can tell."""
    short = {label: least for label, least in smallest_levels.items() if level < least}
    if not short:
        return []
    text = (
        f"A tail probability of {level:g} is beyond the sample of {quoted(short)}: an empirical "
        f"margin of {1 / max(short.values()):.0f} values draws nothing worse than the worst of "
        "them. The figure stops rising there. Give the margin pareto_tails=0.1."
    )
    return [Note(text, InferenceWarning)]


def infinite_when_compounded(reaches: Mapping[Any, float], horizon: int) -> list[Note]:
    """A warning if a mean in the upper tail of these series' compounded log returns is infinite.

    ``reaches`` has each series' ``FittedMargin.dates_with_mean_growth``.
    """
    heavy = [label for label, dates in reaches.items() if horizon > dates]
    has = "can have" if horizon == 2 and all(reaches[label] for label in heavy) else "has"
    text = (
        f"Compounded from log returns, the gain of {quoted(heavy)} {has} an infinite mean under "
        "its margin, as then has the loss of a short position in it. This figure leaves out the "
        "rarest outcomes, and so stays finite."
    )
    return [Note(text, InferenceWarning)] if heavy else []


def tail_values(losses: Array, level: float) -> tuple[float, float]:
    """The value at risk and the expected shortfall."""
    place = (losses.size - 1) * (1.0 - level)
    tail = np.partition(losses, int(place))[int(place) :]
    quantile = tail[0] + (place - int(place)) * (tail[1:].min() - tail[0])
    return float(quantile), float(quantile + (tail[1:] - quantile).sum() / (level * losses.size))


def tail_measures(losses: Array, level: float) -> tuple[Simulated, Simulated]:
    """:func:`tail_values`, each with the error of the simulation."""
    check_enough(n := losses.size, level)
    quantile, mean = tail_values(losses, level)
    place, spread = (n - 1) * (1.0 - level), np.sqrt(n * level * (1.0 - level))
    first = max(int(place - 5.0 * spread), 0)
    tail, ranks = np.sort(np.partition(losses, first)[first:]), np.arange(first, n)
    # Maritz and Jarrett: another run's quantile is a nearby order statistic, by a binomial chance.
    near = ranks < place + 5.0 * spread
    chances = np.exp(-0.5 * ((ranks[near] - place) / spread) ** 2)
    error = float(np.cov(tail[near], aweights=chances, ddof=0)) ** 0.5
    excess = np.maximum(tail - quantile, 0.0) / level
    variance = excess @ excess / n - (mean - quantile) ** 2
    return Simulated(quantile, error), Simulated(mean, np.sqrt(variance / n))
