"""Generalized Pareto tails on an empirical distribution, as in McNeil and Frey (2000).

Of ``n`` innovations, the ``floor(share * n)`` most extreme on each side are a tail. The next one is
its threshold. An excess ``e`` beyond the threshold is passed with probability
``p * (1 + xi * e / scale) ** (-1 / xi)``, where ``p`` is that of the threshold under the ranks.
"""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.chart import LOG, Transform
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.exceptions import DataError, InferenceWarning
from copulamodels.margins.guide import SearchGuide
from copulamodels.margins.marginal import Marginal

SIDES = {"lower": -1.0, "upper": 1.0}
# Maximum likelihood is asymptotically normal only for a xi above -1/2 (Smith, 1985).
_XI_RANGE = (-0.5, 10.0)
_FEWEST_EXCESSES = 10


def read_share(pareto_tails: Any) -> float | None:
    """The user's ``pareto_tails``, checked."""
    if pareto_tails is None:
        return None
    if not isinstance(pareto_tails, Real) or not 0.0 < float(pareto_tails) < 0.5:
        raise ValueError(
            "pareto_tails is the share of the data in each tail, such as 0.1, and must lie "
            f"strictly between 0 and 0.5; got {pareto_tails!r}."
        )
    return float(pareto_tails)


def _tail_count(share: float, size: int) -> int:
    """How many of ``size`` values a tail has, if none tie with its threshold."""
    return int(share * size + 1e-9)


class Tail:
    """The ``side`` of a ``sample`` that has this ``share`` of it. ``params`` is ``(xi, scale)``.

    Attributes
    ----------
    members : array
        The positions of the values beyond the threshold.
    probability : float
        The probability of passing the threshold.
    """

    def __init__(self, sample: Array, share: float, side: str, column: str) -> None:
        self.sign, self.size = SIDES[side], sample.size
        place = sample.size - _tail_count(share, sample.size) - 1
        self.threshold = self.sign * np.partition(self.sign * sample, place)[place]
        self.members = np.flatnonzero(self.excess(sample) > 0)
        if self.members.size and np.count_nonzero(sample == self.threshold) > 1:
            # Rounded values stand for all that lie within half a tick of them.
            self.threshold += self.sign * self.excess(sample[self.members]).min() / 2.0
        self.excesses = self.excess(sample[self.members])
        self.probability = (self.members.size + 1.0) / (sample.size + 1.0)
        if self.members.size < _FEWEST_EXCESSES:
            raise DataError(
                f"pareto_tails={share:g} leaves {self.members.size} of the {sample.size} values of "
                f"column {column!r} beyond its {side} threshold, and a tail needs at least "
                f"{_FEWEST_EXCESSES}. Raise pareto_tails."
            )

    def excess(self, values: Array) -> Array:
        """How far ``values`` lie beyond the threshold; negative on its inner side."""
        return self.sign * (values - self.threshold)

    def loglikeobs(self, params: Array) -> Array:
        """The log-density of each of :attr:`excesses`."""
        return stats.genpareto.logpdf(self.excesses, params[0], scale=params[1])

    def scores(self, params: Array) -> Array:
        """Its derivatives in xi and in the log of the scale, of shape ``(2, members)``."""
        in_xi, in_log_scale = self.survival_slopes(params)
        return np.array([in_xi - in_log_scale, (1.0 + params[0]) * in_log_scale - 1.0])

    def survival_slopes(self, params: Array) -> Array:
        """The derivatives of :meth:`log_probability` at :attr:`excesses`, as in :meth:`scores`."""
        xi, y = params[0], self.excesses / params[1]
        t = xi * y
        with np.errstate(all="ignore"):
            exact = (np.log1p(t) - t / (1.0 + t)) / t**2
        bend = np.where(np.abs(t) < 1e-4, 0.5 - 2.0 * t / 3.0 + 0.75 * t**2, exact)
        return np.array([y**2 * bend, y / (1.0 + t)])

    def log_probability(self, params: Array, excesses: Array) -> Array:
        """The log of the probability of passing each excess; ``-inf`` beyond a bounded tail."""
        beyond = stats.genpareto.logsf(excesses, params[0], scale=params[1])
        return np.log(self.probability) + beyond

    def quantiles(self, params: Array, probabilities: Array) -> Array:
        """The values that are passed with these probabilities, each at most :attr:`probability`."""
        excesses = -params[1] * special.boxcox(probabilities / self.probability, -params[0])
        return self.threshold + self.sign * excesses

    def moments(self, params: Array) -> Array:
        """The tail's part in the distribution's mean, and in its mean square."""
        xi, scale = params
        if xi >= 1.0:
            return np.array([self.sign * np.inf, np.inf])
        mean = self.threshold + self.sign * scale / (1.0 - xi)
        variance = scale**2 / ((1.0 - xi) ** 2 * (1.0 - 2.0 * xi)) if xi < 0.5 else np.inf
        return self.probability * np.array([mean, mean**2 + variance])


class TailGuide(SearchGuide):
    """Adds both tails' parameters to those of the filter, whose guide is the next base class."""

    def coordinates(self) -> tuple[list[Transform | None], Region]:
        transforms, region = super().coordinates()
        tails = Region.box([_XI_RANGE, (-np.inf, np.inf)] * 2)
        return [*transforms, None, LOG, None, LOG], Region.join([region, tails])

    def start(self) -> Array:
        """The tails are exponential, of a typical size. A fit starts them afresh."""
        scale = 0.6 * (1.0 if self.filter.is_dynamic else self.filter.values.std())
        return np.append(super().start(), [0.0, scale] * 2)

    def doubts(self, params: Array, free: Array) -> list[Note]:
        found = super().doubts(params, free)
        for side, xi in zip(SIDES, params[self.filter.size :: 2], strict=True):
            if xi >= 0.5:
                text = (
                    f"The {side} tail of {{}} has a xi of 0.5 or more, so its variance is "
                    "infinite. From a xi of 1 so is its expected shortfall, whatever a simulation "
                    "gives. Quantiles and the value at risk still hold."
                )
                found.append(Note(text, InferenceWarning))
        return found


def with_tails(marginal: Marginal, share: float, guide_kind: type[TailGuide]) -> Marginal:
    """An empirical ``marginal`` with this ``share`` of each tail made generalized Pareto."""
    if (count := _tail_count(share, marginal.rows.size)) < _FEWEST_EXCESSES:
        raise DataError(
            f"pareto_tails={share:g} leaves {count} of the {marginal.rows.size} values of column "
            f"{marginal.column.name!r} in each tail, and a tail needs at least {_FEWEST_EXCESSES}. "
            "Raise pareto_tails."
        )
    records = [
        Parameter(f"{symbol}_{side}", role=Role.TAIL)
        for side in SIDES
        for symbol in ("xi", "scale")
    ]
    return replace(
        marginal,
        label=f"{marginal.label} with {100 * share:g}% Pareto tails",
        guide_kind=guide_kind,
        parameters=(*marginal.parameters, *records),
        tail_share=share,
    )
