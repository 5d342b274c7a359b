"""Markov switching between copulas, by Hamilton's filter.

On each date the copula is a mixture of the regimes, whose weights are the regimes' probabilities
given the dates before. So the filter is a recursion that moves a mixture's weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.options import count
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.dynamics.link import STUCK
from copulamodels.dynamics.recursion import Dynamics, Index, Recursion
from copulamodels.dynamics.state_filter import STUCK_SHARE, Inputs, StateFilter
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.family import Family
from copulamodels.families.kernel import Kernel
from copulamodels.families.measures import MEASURES, by_pair
from copulamodels.families.mixture.mixture_family import RegimeKernel, RegimeMixture
from copulamodels.numerics import markov

_MOST_REGIMES = 10
# How far a search or a user may leave the sum of a row's probabilities above one.
_ROUNDING = 1e-7


class Switching(Recursion):
    """``psi`` has each row of the transition matrix without its last entry off the diagonal.

    Then comes any index of covariates for each regime, which adds to the log odds of staying in it.
    """

    kernel: RegimeKernel
    only_averages = True

    def __init__(self, kernel: RegimeKernel, has_covariates: bool) -> None:
        self.kernel, self.k_regimes = kernel, (size := len(kernel.components))
        self.label = f"Markov switching, {size} regimes"
        self.moving = list(range(kernel.slices[-1].stop, len(kernel.parameters)))
        # For each row, the column that is what the others leave.
        self._rest = np.append(np.full(size - 1, size - 1), size - 2)
        self.cells = np.nonzero(np.arange(size) != self._rest[:, None])
        self.parameters = [
            Parameter(
                "p",
                0.0,
                1.0,
                "[]",
                role=Role.TRANSITION,
                is_skewed=True,
                subscript=(str(i + 1), str(j + 1)),
            )
            for i, j in zip(*self.cells, strict=True)
        ]
        if has_covariates:
            self.indexes = [
                Index(f"p[{i + 1},{i + 1}]", len(self.parameters) + i, is_skewed=True)
                for i in range(size)
            ]

    @property
    def anchor_size(self) -> int:
        return 0

    def transition(self, psi: Array) -> Array:
        """The matrix of the probabilities of going from the row's regime to the column's."""
        out = np.zeros((self.k_regimes,) * 2)
        out[self.cells] = psi[: len(self.parameters)]
        out[np.arange(self.k_regimes), self._rest] = np.maximum(1.0 - out.sum(axis=1), 0.0)
        return out

    def transition_slope(self, position: int) -> Array:
        """Its derivative in one entry of ``psi``."""
        out, (i, j) = np.zeros((self.k_regimes,) * 2), np.array(self.cells)[:, position]
        out[i, j], out[i, self._rest[i]] = 1.0, -1.0
        return out

    def factors(self, psi: Array) -> Array:
        """What the covariates multiply the matrix by, along a last axis over ``psi``'s columns.

        Without covariates there is one factor for them all.
        """
        out, at = np.ones((self.k_regimes,) * 2 + psi.shape[1:]), np.arange(self.k_regimes)
        if not self.indexes:
            return out[..., :1]
        out[at, at] = np.exp(np.clip(psi[len(self.parameters) :], -100.0, 100.0))
        return out / np.einsum("ij,ijt->it", self.transition(psi[:, 0]), out)[:, None]

    def transitions(self, psi: Array) -> Array:
        """The matrices themselves."""
        return self.transition(psi[:, 0])[..., None] * self.factors(psi)

    def remarks(self, anchor: Array, terms: Terms) -> list[str]:
        text = (
            "Each p, and each expected duration, is that at the covariates' means. A covariate's "
            "coefficient is its effect on the log odds of staying in the regime."
        )
        return [text] if self.indexes else []

    def taus(self, theta: Array) -> Array:
        """Each regime's Kendall's tau, averaged over its pairs."""
        parts = self.kernel.parts(theta)
        return np.array([by_pair(MEASURES["kendall_tau"], *part[1:]).mean() for part in parts])

    def region(self, anchor: Array | None) -> Region:
        return Region.join([Region.simplex(self.k_regimes - 1)] * self.k_regimes)

    def filter(self, inputs: Inputs) -> "SwitchingFilter":
        return SwitchingFilter(self, inputs)


class SwitchingFilter(StateFilter):
    """The state is the regimes' predicted probabilities, with a row for each regime."""

    def __init__(self, recursion: Switching, inputs: Inputs) -> None:
        super().__init__(inputs)
        self.recursion, self._free, theta = recursion, inputs.free, inputs.theta[0]
        self.transition = recursion.transition(inputs.psi[:, 0])
        # Outside the model, so that a difference next to a probability of zero is one-sided.
        exceeds_one = self.transition.sum(axis=1).max() > 1.0 + _ROUNDING
        if exceeds_one or not recursion.kernel.admits(theta):
            raise np.linalg.LinAlgError
        self._regimes = self._of_regimes(inputs.points, theta, inputs.free)
        self.regime_logpdf = np.array([regime.logpdf for regime in self._regimes])
        self._factors = recursion.factors(inputs.psi)
        self._by_date = self.transition[..., None] * self._factors
        self._filter = markov.HamiltonFilter(self.regime_logpdf, self._by_date)
        self.predicted, self.filtered = self._filter.predicted, self._filter.filtered
        self.states = self.predicted

    def initial(self) -> Array:
        return markov.long_run(self._by_date[..., 0])[:, None]

    def long_run(self, psi: Array, which: Array) -> Array:
        return markov.long_run(self.recursion.transitions(psi).transpose(2, 0, 1)).T[which]

    def theta(self, state: Array) -> Array:
        return state[:-1]

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        regimes = self._of_regimes(points, theta, np.zeros_like(self._free))
        filtered = special.softmax(np.log(state) + [regime.logpdf for regime in regimes], axis=0)
        return (self.recursion.transitions(psi) * filtered[:, None]).sum(axis=0)

    def _of_regimes(self, points: Points, theta: Array, free: Array) -> list[Derivatives]:
        kernel = self.recursion.kernel
        return [
            regime.on_terms(points, theta[where], free[where])
            for regime, where in zip(kernel.components, kernel.slices, strict=True)
        ]

    @cached_property
    def logpdf(self) -> Array:
        return self._filter.logpdf

    @property
    def taus(self) -> Array:
        """Each regime's Kendall's tau."""
        return self.recursion.taus(self.inputs.theta[0])

    @property
    def smoothed(self) -> Array:
        """The regimes' probabilities given all the dates."""
        return self._filter.smoothed

    def _regime_scores(self, position: int) -> tuple[int, Array]:
        """The regime that has this entry of ``theta``, and the scores of its own density."""
        slices = self.recursion.kernel.slices
        regime = next(number for number, where in enumerate(slices) if position < where.stop)
        row = np.count_nonzero(self._free[slices[regime].start : position])
        return regime, np.where(self.filtered[regime] > 0, self._regimes[regime].scores[row], 0.0)

    def _slope(self, position: int) -> Array:
        """How an entry of ``psi`` changes the matrix, before its rows are scaled to sum to one."""
        if (regime := position - len(self.recursion.parameters)) < 0:
            return self.recursion.transition_slope(position)
        return self.transition * np.diag(np.arange(len(self.transition)) == regime)

    def _transition_changes(self, column: DesignColumn) -> Array:
        """The derivatives of the matrices in a parameter that moves ``psi``."""
        moved = self._slope(column.position)[..., None] * self._factors
        changes = moved - self._by_date * moved.sum(axis=1)[:, None]
        return changes * column.values[: moved.shape[2]]

    @cached_property
    def _in_slopes(self) -> Array:
        """The adjoint of :meth:`_transition_changes`."""
        in_dates = self._filter.in_transitions
        return (in_dates - (in_dates * self._by_date).sum(axis=1)[:, None]) * self._factors

    def gradient(self, column: DesignColumn) -> float:
        position = column.position - len(self.inputs.psi)
        if position < 0:
            summed = self._in_slopes @ column.values[: self._by_date.shape[2]]
            return float((summed * self._slope(column.position)).sum())
        regime, scores = self._regime_scores(position)
        return float(self.smoothed[regime] @ scores)

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        return np.array([self._scores(column) for column in columns])

    def _scores(self, column: DesignColumn) -> Array:
        position = column.position - len(self.inputs.psi)
        of_logs, of_transition = np.zeros_like(self.filtered), np.zeros_like(self._by_date)
        if position < 0:
            of_transition = self._transition_changes(column)
        else:
            regime, scores = self._regime_scores(position)
            of_logs[regime] = scores
        return self._filter.scores(of_logs, of_transition)

    @cached_property
    def in_logits(self) -> Array:
        each = zip(self.smoothed, self._regimes, strict=True)
        return np.sum([np.where(share > 0, own.in_logits, 0.0) * share for share, own in each], 0)

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        return np.zeros(slopes.shape[:2])

    @property
    def is_threshold(self) -> bool:
        """Whether the covariates multiply some odds so much that they decide the regime."""
        index = self.inputs.psi[len(self.recursion.parameters) :]
        return bool(((np.abs(index) > STUCK).mean(axis=1) > STUCK_SHARE).any())

    def instabilities(self) -> list[str]:
        text = (
            "has become a threshold in its covariates: they take a probability of staying to 0 or "
            "1, and their coefficients have no finite estimate."
        )
        return [text] if self.is_threshold else []

    def log_growth(self) -> Array:
        gaps = np.abs(self.transition[:, None] - self.transition).sum(axis=-1) / 2.0
        return np.log(np.clip([[gaps.max()]], 1e-300, 1.0 - 1e-6))  # Dobrushin's coefficient


@dataclass(frozen=True, eq=False, repr=False)
class MarkovSwitching(Dynamics):
    """A copula that switches between regimes, which follow a hidden Markov chain.

    With ``w[t]`` the regimes' probabilities given the earlier dates, a date's density is
    ``sum(w[t, k] * c_k(u[t]))``, where ``c_k`` is the copula density of regime ``k``. The first
    date has the chain's long-run probabilities. The margins, which are the models of the single
    series, do not switch.

    The regimes are copies of the model's family, in rising order of Kendall's tau, or else the
    components of its :class:`~copulamodels.families.Mixture`. The second regime's ``theta`` is
    ``copula.r2.theta``, and ``copula.p[1,2]`` is the probability of going from regime 1 to 2.

    Parameters
    ----------
    k_regimes : int
        The number of regimes, from 2 to 10.
    x : table, Series, Lags, Midas, or a list of these, optional
        Covariates, as in :class:`Regression`. They add ``(x[t] - mean(x)) d[k]`` to the log odds of
        staying in regime ``k`` on date ``t``, so each ``p`` is that at the covariates' means.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Gumbel([1.2] * 300 + [3.0] * 300).rvs(600, rng=0)
    >>> switching = cm.dynamics.MarkovSwitching()
    >>> cm.CopulaModel(u, cm.families.Gumbel(), "uniform", dynamics=switching).param_names
    ['copula.p[1,1]', 'copula.p[2,2]', 'copula.r1.theta', 'copula.r2.theta']
    """

    k_regimes: int = 2
    x: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "k_regimes", count("k_regimes", self.k_regimes, 2))
        if self.k_regimes > _MOST_REGIMES:
            raise ValueError(f"k_regimes must be at most {_MOST_REGIMES}, not {self.k_regimes}.")

    def _family(self, family: Family) -> Family:
        return RegimeMixture.of(family, self.k_regimes)

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        assert isinstance(kernel, RegimeKernel)
        if not kernel.has_density:
            raise ValueError("A regime needs a density, and group factors have none here.")
        return Switching(kernel, self.x is not None)
