"""Where one series lies when another is in distress, from their copula alone.

U is the uniform of the series in distress, and V that of the series at risk. Both are in their
lower tails here; a caller reflects the copula for an upper one. A measure is a :class:`Rule`: a
weighted sum of the quantiles of the series at risk.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from copulamodels.common.aliases import Array
from copulamodels.common.options import choose, probability
from copulamodels.core.points import Points
from copulamodels.exceptions import EstimationError
from copulamodels.families.common_draws import REACH
from copulamodels.families.kernel import Kernel
from copulamodels.families.rotation import composed
from copulamodels.forecasting.risk import tail_level
from copulamodels.numerics.quadrature import piecewise_rule, unit_rule
from copulamodels.numerics.special import logit

# The step of the quadrature, which gives about eight digits. Ranks are a staircase, and need more
# nodes for three.
SMOOTH_STEP, STAIRCASE_STEP = 0.1, 0.02
# The probability of "distress" at which a delta CoVaR takes the other series to be calm.
_MEDIAN = 0.5


@dataclass(frozen=True)
class Rule:
    """``sum(weights * quantile(logits))`` along the last axis, with a row for each ``theta``."""

    logits: Array
    weights: Array

    @property
    def is_mean(self) -> bool:
        """Whether it is an integral, and not a quantile or the difference of two."""
        return self.logits.shape[1] > 2

    def reflected(self) -> "Rule":
        """The same measure in the upper tail."""
        return Rule(-self.logits, self.weights)

    def __sub__(self, other: "Rule") -> "Rule":
        return Rule(
            np.hstack([self.logits, other.logits]), np.hstack([self.weights, -other.weights])
        )


def quantile_rule(level: float) -> Rule:
    """One series' quantile."""
    return Rule(np.full((1, 1), special.logit(level)), np.ones((1, 1)))


def tail_mean_rule(level: float, step: float) -> Rule:
    """One series' mean below that quantile."""
    logits, weights = unit_rule(step)
    kept = np.abs(logits) < REACH
    return Rule(logit(level * special.expit(logits[kept]))[None], weights[None, kept])


@dataclass(frozen=True)
class Distress:
    """The state of the given series: in a tail of this ``probability``, or on its edge.

    ``is_upper`` says which tail of the series at risk is measured.
    """

    probability: float
    is_upper: bool = False
    is_at_edge: bool = False
    given_is_upper: bool = False

    @classmethod
    def read(cls, distress: Any, tail: object, condition: object, given_tail: object) -> Self:
        """From the user's keywords."""
        if not np.ndim(distress) and probability("distress", distress) > 0.5:
            raise ValueError(
                "distress is the probability of the tail of given, at most 0.5. For the values "
                f"above its {distress:g} quantile, write distress={1 - distress:g} and "
                "given_tail='upper'."
            )
        tail, tails = choose("tail", tail, ("lower", "upper")), ("lower", "upper")
        return cls(
            tail_level("distress", distress),
            tail == "upper",
            choose("condition", condition, ("beyond", "at")) == "at",
            (tail if given_tail is None else choose("given_tail", given_tail, tails)) == "upper",
        )

    @property
    def rotation(self) -> int:
        """That which puts both series of the copula of (given, at risk) in their lower tails."""
        return composed(90 * self.given_is_upper, 270 * self.is_upper)

    @property
    def calm(self) -> Self:
        """The state that a delta CoVaR compares with."""
        return replace(self, probability=_MEDIAN)


class ConditionalLaw:
    """The law of V in ``distress`` under a bivariate ``kernel``, at each row of ``thetas``."""

    def __init__(self, kernel: Kernel, thetas: Array, distress: Distress, step: float) -> None:
        self._kernel, self._thetas, self._distress, self._step = kernel, thetas, distress, step

    def _at(self, formula: Callable[..., Array], logits: Array, rows: Array) -> Array:
        edge = np.full(logits.size, special.logit(self._distress.probability))
        return formula(np.stack([edge, logits]), self._thetas[rows])

    def _cdf(self, pair: Array, thetas: Array) -> Array:
        return self._kernel.cdf(Points(pair), thetas) / self._distress.probability

    def _density(self, pair: Array, thetas: Array) -> Array:
        swapped, sources = self._kernel.subset(np.array([1, 0]))
        log_h = swapped.log_conditional(Points(pair[::-1].copy()), thetas[:, sources])
        return np.exp(log_h) / self._distress.probability

    def _on_edge(self, rule: Rule) -> Rule:
        """A ``rule`` for the conditional law's own quantiles, as one for those of V."""
        n, levels = len(self._thetas), rule.logits[0]
        rows = np.repeat(np.arange(n), levels.size)
        logits = self._at(
            lambda pair, thetas: self._kernel.inverse_rosenblatt(Points(pair), thetas)[1],
            np.tile(levels, n),
            rows,
        )
        return Rule(logits.reshape(n, -1), np.repeat(rule.weights, n, axis=0))

    def quantile(self, level: float) -> Rule:
        """The quantile of V at ``level``."""
        a, rows = self._distress.probability, np.arange(len(self._thetas))
        if self._distress.is_at_edge:
            return self._on_edge(quantile_rule(level))
        # Perfect dependence of either sign bounds the root.
        low, high = special.logit([a * level, 1.0 - a + a * level]) + np.array([-0.01, 0.01])
        found = elementwise.find_root(
            lambda logits, at: self._at(self._cdf, logits, at) - level,
            (np.full(rows.size, low), high),
            args=(rows,),
            tolerances={"xatol": 1e-11, "xrtol": 0.0},
        )
        if not found.success.all():
            raise EstimationError("The copula's distribution function is not finite in this tail.")
        return Rule(found.x[:, None], np.ones((rows.size, 1)))

    def mean(self, level: float = 1.0) -> Rule:
        """The mean of the quantiles below that at ``level``; at one, of them all."""
        if self._distress.is_at_edge:
            return self._on_edge(tail_mean_rule(level, self._step))
        n, a = len(self._thetas), self._distress.probability
        top = np.ones(n) if level == 1.0 else special.expit(self.quantile(level).logits[:, 0])
        # Strong dependence makes the density turn sharply at a, or at 1 - a.
        edges = np.stack([0.0 * top, np.minimum(a, top), np.minimum(1.0 - a, top), top])
        nodes, weights = (part.T for part in piecewise_rule(edges, self._step))
        logits = logit(np.minimum(nodes, special.expit(REACH)))
        rows, used = np.indices(logits.shape)[0], weights > 0
        weights[used] *= self._at(self._density, logits[used], rows[used])
        return Rule(logits, weights / weights.sum(axis=1, keepdims=True))


class SimulatedLaw:
    """:class:`ConditionalLaw` for a copula that has no formulas, from ``n`` draws."""

    def __init__(
        self, kernel: Kernel, thetas: Array, distress: Distress, n: int, seed: int
    ) -> None:
        draws = (self._in_distress(kernel, theta, distress, n, seed) for theta in thetas)
        self._ordered = np.sort(list(draws), axis=1)

    @staticmethod
    def _in_distress(kernel: Kernel, theta: Array, distress: Distress, n: int, seed: int) -> Array:
        """Draws of V: all ``n`` if they can be made given U, and else those in distress."""
        rng, shares = np.random.default_rng(seed), (np.arange(n) + 0.5) / n
        first = logit(distress.probability * (np.ones(n) if distress.is_at_edge else shares))
        if (second := kernel.draw_second(first, theta, rng)) is not None:
            return second
        if distress.is_at_edge:
            raise ValueError(
                "This copula can only be simulated, and no draw lies exactly at a quantile. Use "
                "condition='beyond'."
            )
        u, v = kernel.draw(n, theta, rng)
        return v[np.argsort(u)[: round(n * distress.probability)]]

    def quantile(self, level: float) -> Rule:
        """The quantile of V at ``level``."""
        logits = np.quantile(self._ordered, level, axis=1)[:, None]
        return Rule(logits, np.ones(logits.shape))

    def mean(self, level: float = 1.0) -> Rule:
        """The mean of the quantiles below that at ``level``; at one, of them all."""
        logits = self._ordered[:, : round(level * self._ordered.shape[1])]
        return Rule(logits, np.full(logits.shape, 1.0 / logits.shape[1]))
