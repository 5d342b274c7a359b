"""The score-driven recursion of Creal, Koopman and Lucas."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Role
from copulamodels.core.points import Points
from copulamodels.dynamics.loadings import LoadingsRecursion
from copulamodels.dynamics.recursion import Dynamics, Index, Recursion
from copulamodels.dynamics.scalar.gas_path import (
    ROUGH_GAIN,
    Score,
    Solved,
    forward_slopes,
    solve,
    transitions,
)
from copulamodels.dynamics.scalar.information import information_table
from copulamodels.dynamics.scalar.linked import LinkedFilter
from copulamodels.dynamics.scalar.scalar_recursion import ScalarRecursion
from copulamodels.dynamics.scalar.survey import gas_alpha_unit
from copulamodels.dynamics.scalar.tabulated import Tables
from copulamodels.dynamics.state_filter import Inputs, StateFilter, with_moving
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.elliptical.loadings_kernel import Loadings
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.recursions import lagged

# The betas from which searches start, by the number of moving parameters. Two parameters can trade
# their persistences, which no survey of one of them shows.
_START_BETAS = {1: [[0.5], [0.93], [0.99]], 2: [[0.5, 0.5], [0.93, 0.995], [0.995, 0.93]]}


class _GASRecursion(ScalarRecursion):
    is_iterative = True

    def __init__(self, kernel: Kernel, given: Sequence[int], has_covariates: bool) -> None:
        # A covariate's coefficient is its long-run effect, which needs a long run.
        highest = 0.999999 if has_covariates else 1.0
        bounded = {Role.REACTION: (0.0, np.inf), Role.PERSISTENCE: (-1.0, highest)}
        super().__init__("GAS", kernel, given, gentle=False, bounded=bounded)
        if len(self.moving) > 2:
            raise ValueError(
                f"GAS moves at most two parameters, and this {kernel.name} copula leaves out "
                f"{len(self.moving)}. Give the others their values from a constant fit, or use "
                "cm.dynamics.Patton()."
            )
        self._free = np.isin(np.arange(len(kernel.parameters)), self.moving)
        self.indexes = [
            Index(kernel.parameters[i].symbol, 3 * row, i, 3 * row + 2)
            for row, i in enumerate(self.moving)
        ]

    def _terms(self, f: Array, theta: Array, points: Points) -> tuple[Derivatives, Array]:
        """Each date's log-density with its derivatives, and its scaled scores."""
        full = with_moving(theta, self.moving, self.values(f))
        terms = self.kernel.derivatives(points, full, self._free)
        known = self.kernel.base.scaled_score(points.flipped(self.kernel.flips), full)
        if known is not None:
            return terms, known
        information = information_table(self.kernel.base, self.moving, self.links, full[0])(f)
        return terms, terms.scores / np.sqrt(information)

    def scaled_score(self, f: Array, theta: Array, points: Points) -> Array:
        """The score over the root of its information, which is the same in any coordinate."""
        return self._terms(f, theta, points)[1]

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        first = self.first(anchor)

        def at(i: int, beta: float) -> Array:
            alphas = gas_alpha_unit(self.links[i], first[i]) * np.array([0.003, 0.03, 0.08, 0.2])
            return np.array([[(1 - beta) * first[i], alpha, beta] for alpha in alphas])

        return self.start_groups(at, _START_BETAS[len(self.moving)])

    def tables(self, run: StateFilter, row: int) -> Tables:
        inputs, link, states = run.inputs, self.links[row], run.states.copy()

        def logpdf_and_score(f: Real) -> Array:
            states[row] = link.short_of_open_ends(f)
            terms, scores = self._terms(states, inputs.theta, inputs.points)
            return np.stack([terms.logpdf, scores[row]])

        return Tables.of_gas(link, float(self.first(inputs.anchor)[row]), logpdf_and_score)

    def filter(self, inputs: Inputs) -> StateFilter:
        return _GASFilter(self, inputs)

    def iterated(self, inputs: Inputs, warm_start: Solved | None, gain: float) -> StateFilter:
        return _GASFilter(self, inputs, warm_start, gain)


class _GASFilter(LinkedFilter):
    """``near`` and ``gain`` are those of ``solve``."""

    _recursion: _GASRecursion

    def __init__(
        self,
        recursion: _GASRecursion,
        inputs: Inputs,
        near: Solved | None = None,
        gain: float = 0.0,
    ) -> None:
        super().__init__(recursion, inputs)
        self._near, self._gain = near, gain

    def _on(self, inputs: Inputs) -> StateFilter:
        return _GASFilter(self._recursion, inputs)

    def initial(self) -> Array:
        return self._recursion.first(self.inputs.anchor)[:, None]

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        state = np.broadcast_to(state, (len(state), points.n))
        score = self._recursion.scaled_score(self._inside(state), theta, points)
        return psi[::3] + psi[2::3] * state + psi[1::3] * score

    def long_run(self, psi: Array, which: Array) -> Array:
        return self.theta(psi[::3] / (1.0 - psi[2::3]))[which]

    def _score_on(self, dates: slice) -> Score:
        points, theta = self.inputs.points, self.inputs.theta[dates]
        points = points if dates == slice(None) else Points(points.logits[:, dates])
        return partial(self._recursion.scaled_score, theta=theta, points=points)

    @cached_property
    def _solution(self) -> tuple[Array, Solved | None]:
        with np.errstate(all="ignore"):
            first = self.initial()[:, 0]
            return solve(self.inputs.psi, first, self._score_on, self._near, self._gain)

    @cached_property
    def states(self) -> Array:
        return self._solution[0]

    @cached_property
    def warm_start(self) -> Solved | None:
        return self._solution[1]

    @cached_property
    def values(self) -> Array:
        with np.errstate(all="ignore"):
            return self._recursion.values(self.states)

    @cached_property
    def _score(self) -> Array:
        solved = self.warm_start
        return solved.score if solved else self._score_on(slice(None))(self.states)

    @cached_property
    def transitions(self) -> Array:
        score_at = self._score_on(slice(None))
        if self.warm_start and self._gain > ROUGH_GAIN:
            slopes = self.warm_start.slopes
        elif self._gain:
            slopes = forward_slopes(score_at, self.states, self._score)
        else:
            slopes = self._in_states(score_at)
        return transitions(self.inputs.psi, slopes)

    def drive(self, column: DesignColumn) -> Array:
        (row, term), out = divmod(column.position, 3), np.zeros_like(self.states)
        if row >= len(out):
            return super().drive(column)
        factor = (np.ones(self.n), self._score[row], self.states[row])[term]
        out[row] = column.values * lagged(factor)
        return out

    def log_growth(self) -> Array:
        # Each parameter is judged alone: its effect on the other parameter's score is left out.
        return np.log(np.abs(self.transitions[..., 1:].diagonal().T) + 1e-300)


@dataclass(frozen=True, eq=False, repr=False)
class GAS(Dynamics):
    """The score-driven recursion, for the bivariate families and for the loadings of factors.

    Each dependence parameter that the family leaves out is mapped to the real line, where its value
    ``f`` follows::

        f[t + 1] = omega + beta f[t] + alpha s[t] / sqrt(I[t])

    ``s`` is the score of the copula's log-density in ``f``, and ``I`` is the Fisher information.
    The first value is the constant copula's estimate.

    Under ``corr="factor"``, ``f`` is a loading and its score is not scaled. The market loadings
    share one alpha and beta, and so do the groups'. ``omega`` is ``1 - beta`` times the constant
    copula's loading.

    Parameters
    ----------
    x : table, Series, Lags, Midas, or a list of these, optional
        Covariates, as in :class:`Regression`. They add ``(1 - beta) x[t + 1] d`` to ``f[t + 1]``,
        so ``d`` is their long-run effect. Under ``corr="factor"`` they are centred.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> dynamics = cm.dynamics.GAS()
    >>> model = cm.CopulaModel(returns, cm.families.Gumbel(), dynamics=dynamics)
    >>> [name for name in model.param_names if name.startswith("copula")]
    ['copula.theta.omega', 'copula.theta.alpha', 'copula.theta.beta']
    """

    x: Any = None

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        has_covariates = self.x is not None
        if isinstance(kernel, Loadings):
            return LoadingsRecursion(kernel, given, has_memory=True, has_covariates=has_covariates)
        return _GASRecursion(kernel, given, has_covariates)
