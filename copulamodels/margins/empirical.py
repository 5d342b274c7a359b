"""A fitted margin whose innovations have the distribution of their sample."""

from functools import cached_property

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.pareto import SIDES, Tail
from copulamodels.numerics.ranks import ranks_among, scaled_ranks
from copulamodels.numerics.special import logit, logit_from_tail


class _RankedMargin(FittedMargin):
    """The uniforms are ranks, and no draw lies beyond the fitted sample."""

    @cached_property
    def _sorted_sample(self) -> Array:
        return np.sort(self.sample)

    def logits(self, positions: Array | slice = slice(None)) -> Array:
        sample = self.sample
        if self.marginal.source is not None:
            return logit(ranks_among(sample, self.innovations[positions]))
        ranks = scaled_ranks(sample, str(self.marginal.ties))
        if sample.size < self.innovations.size:
            ranks = np.append(ranks, ranks_among(sample, self.innovations[sample.size :]))
        return logit(ranks[positions])

    def logits_of(self, innovations: Array) -> Array:
        return logit(ranks_among(self.sample, innovations))

    def quantiles(self, logits: Array, row: int | None = None) -> Array:
        sample = self._sorted_sample  # np.quantile is far slower
        return np.interp(special.expit(logits), np.linspace(0.0, 1.0, sample.size), sample)

    def draws(self, logits: Array, row: int | None = None) -> Array:
        sample = self._sorted_sample
        return sample.take((special.expit(logits) * sample.size).astype(np.intp), mode="clip")

    def draw_moments(self, row: int | None = None) -> tuple[float, float]:
        return self._sorted_sample.mean(), self._sorted_sample.var()

    def dates_with_mean_growth(self) -> float:
        return np.inf


class TailedMargin(_RankedMargin):
    """Ranks between two thresholds, and a generalized Pareto tail beyond each.

    ``tail_params`` has a row ``(xi, scale)`` for each of :attr:`tails`.
    """

    def __init__(self, marginal: Marginal, params: Array) -> None:
        super().__init__(marginal, params)
        self.tail_params, self._shape = self._shape.reshape(2, 2), np.empty(0)

    @cached_property
    def tails(self) -> list[Tail]:
        """The lower and the upper tail of the fitted sample."""
        share, name = self.marginal.tail_share, self.marginal.column.name
        assert share is not None
        return [Tail(self.sample, share, side, name) for side in SIDES]

    def scores(self) -> Array | None:
        of_filter = super().scores()  # the criterion of the filter does not read the tails
        return None if of_filter is None else np.pad(of_filter, ((0, 4), (0, 0)))

    def _with_tails(self, innovations: Array, of_ranks: Array) -> Array:
        """The logits of innovations, given those of their ranks; infinite beyond a tail's end."""
        for tail, params in zip(self.tails, self.tail_params, strict=True):
            excesses = tail.excess(innovations)
            logs = tail.log_probability(params, excesses[excesses > 0])
            of_ranks[excesses > 0] = logit_from_tail(logs, np.full(logs.size, tail.sign > 0))
        return of_ranks

    def impossible(self) -> Array:
        """The positions of the innovations beyond the end of a tail with a negative xi."""
        return np.flatnonzero(np.isinf(self._with_tails(self.innovations, 0.0 * self.innovations)))

    def logits(self, positions: Array | slice = slice(None)) -> Array:
        """An :meth:`impossible` innovation is placed beyond the sample, as the ranks place it."""
        out = self._with_tails(self.innovations, super().logits())
        beyond = np.copysign(np.log(2.0 * self.sample.size + 1.0), out)
        return np.where(np.isinf(out), beyond, out)[positions]

    def logits_of(self, innovations: Array) -> Array:
        return self._with_tails(innovations, super().logits_of(innovations))

    def quantiles(self, logits: Array, row: int | None = None) -> Array:
        sample = self._sorted_sample  # the i-th is at i / (n + 1), with straight lines between
        place = np.clip(special.expit(logits) * (sample.size + 1.0) - 1.0, 0.0, sample.size - 1.5)
        below = place.astype(np.intp)
        out = sample.take(below) + (place - below) * np.diff(sample).take(below)
        for tail, params in zip(self.tails, self.tail_params, strict=True):
            beyond = tail.sign * logits > -logit(np.array(tail.probability))
            out[beyond] = tail.quantiles(params, special.expit(-tail.sign * logits[beyond]))
        return out

    def draws(self, logits: Array, row: int | None = None) -> Array:
        return self.quantiles(logits)

    def draw_moments(self, row: int | None = None) -> tuple[float, float]:
        (lower, upper), sample = self.tails, self._sorted_sample
        centre = sample[lower.members.size : sample.size - upper.members.size]
        a, b = centre[:-1], centre[1:]
        moments = np.array([(a + b).sum() / 2, (a * a + a * b + b * b).sum() / 3])
        moments /= sample.size + 1.0
        with np.errstate(invalid="ignore"):
            mean, square = moments + sum(map(Tail.moments, self.tails, self.tail_params))
        return mean, np.inf if np.isinf(square) else square - mean**2

    def dates_with_mean_growth(self) -> float:
        if self.tail_params[1, 0] > 0:
            return 0.0
        return 1.0 if self._has_moving_volatility and self.tail_params[:, 0].max() >= 0 else np.inf


def at(marginal: Marginal, params: Array) -> FittedMargin:
    """``marginal`` at these values of its parameters."""
    if not marginal.is_empirical:
        return FittedMargin(marginal, params)
    return (_RankedMargin if marginal.tail_share is None else TailedMargin)(marginal, params)
