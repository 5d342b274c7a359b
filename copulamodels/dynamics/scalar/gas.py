"""The score-driven recursion of Creal, Koopman and Lucas."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Role
from copulamodels.core.points import Points, Search
from copulamodels.dynamics.loadings import LoadingsRecursion
from copulamodels.dynamics.recursion import (
    INTEGRATED,
    Dynamics,
    Inputs,
    Recursion,
    Stepper,
    Trace,
    lagged,
    led,
    with_moving,
)
from copulamodels.dynamics.scalar.gas_path import (
    Score,
    forward_slopes,
    is_rough,
    solve,
    transitions,
)
from copulamodels.dynamics.scalar.information import information_table
from copulamodels.dynamics.scalar.landscapes import GASLandscape
from copulamodels.dynamics.scalar.scalar_recursion import ScalarRecursion
from copulamodels.dynamics.scalar.survey import Landscape
from copulamodels.dynamics.state_filter import LinearisedTrace
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.elliptical.loadings_kernel import Loadings
from copulamodels.families.kernel import Kernel

_STEP = 1e-4
# The betas from which searches start, by the number of moving parameters. Two parameters can trade
# their persistences, which no survey of one of them shows.
_START_BETAS = {1: [[0.5], [0.93], [0.99]], 2: [[0.5, 0.5], [0.93, 0.995], [0.995, 0.93]]}


class _GASRecursion(ScalarRecursion):
    is_iterative = has_steep_edges = True

    def __init__(self, kernel: Kernel, given: Sequence[int]) -> None:
        bounded = {Role.REACTION: (0.0, np.inf), Role.PERSISTENCE: (-1.0, 1.0)}
        super().__init__("GAS", kernel, given, gentle=False, bounded=bounded)
        if len(self.moving) > 2:
            raise ValueError(
                f"GAS moves at most two parameters, and this {kernel.name} copula leaves out "
                f"{len(self.moving)}. Give the others their values from a constant fit, or use "
                "cm.dynamics.Patton()."
            )
        self._free = np.isin(np.arange(len(kernel.parameters)), self.moving)

    def values(self, f: Array) -> Array:
        """The kernel's moving coordinates at the states ``f``."""
        return self.coordinates(np.array([s(row) for s, row in zip(self.links, f, strict=True)]))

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

    def first(self, anchor: Array) -> Array:
        """The first state."""
        return np.array([s.inverse(value) for s, value in zip(self.links, anchor, strict=True)])

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        first = self.first(anchor)

        def at(i: int, beta: float) -> Array:
            unit = 1.0 if self.links[i].end[1] else 3.0 + abs(first[i]) / 2
            alphas = unit * np.array([0.003, 0.03, 0.08, 0.2])
            return np.array([[(1 - beta) * first[i], alpha, beta] for alpha in alphas])

        return self.start_groups(at, _START_BETAS[len(self.moving)])

    def landscape(self, inputs: Inputs, trace: Trace, row: int) -> Landscape:
        assert isinstance(trace, _GASTrace)
        link, state = self.links[row], trace.state.copy()

        def logpdf_and_score(f: Real) -> Array:
            state[row] = link.short_of_open_ends(f)
            terms, scores = self._terms(state, inputs.theta, inputs.points)
            return np.stack([terms.logpdf, scores[row]])

        return GASLandscape(link, float(self.first(inputs.anchor)[row]), logpdf_and_score)

    def trace(self, inputs: Inputs) -> Trace:
        return _GASTrace(self, inputs)


class _GASTrace(LinearisedTrace):
    """The state is the links' arguments."""

    def __init__(self, recursion: _GASRecursion, inputs: Inputs) -> None:
        super().__init__(recursion, inputs)
        self._recursion, self._theta, self._points = recursion, inputs.theta, inputs.points
        self._alpha, self._beta = inputs.psi[1::3], inputs.psi[2::3]
        search = self._search = inputs.search or Search()
        with np.errstate(all="ignore"):
            first = recursion.first(inputs.anchor)
            self.state, self._solved = solve(inputs.psi, first, self._score_on, search)
            self.values = recursion.values(self.state)
        self._is_rough, self._is_trial = is_rough(search), search.is_trial
        if not (search.is_trial and search.last):
            self._keep_as_start()

    def _keep_as_start(self) -> None:
        """Have the search start its later paths from this one, which changes only the rounding."""
        self._search.last = self._solved or self._search.last

    def _score_on(self, dates: slice) -> Score:
        points = self._points if dates == slice(None) else Points(self._points.logits[:, dates])
        return partial(self._recursion.scaled_score, theta=self._theta[dates], points=points)

    @cached_property
    def _score(self) -> Array:
        return self._solved.score if self._solved else self._score_on(slice(None))(self.state)

    @cached_property
    def coefficients(self) -> Array:
        # A search asks for derivatives at the trials that it accepts. A rejected trial may be far
        # from every shorter step, and is no start for them.
        self._keep_as_start()
        at, psi = self._score_on(slice(None)), self._inputs.psi
        if self._solved and self._is_rough:
            return transitions(psi, self._solved.slopes)
        if self._is_trial:
            return transitions(psi, forward_slopes(at, self.state, self._score))
        moves = _STEP * np.eye(len(self.state))[:, :, None]
        slopes = [(at(self.state + move) - at(self.state - move)) / (2 * _STEP) for move in moves]
        return transitions(psi, np.stack(slopes, axis=1))

    def weights(self, scores: Array) -> Array:
        each = zip(self._recursion.links, self.state, strict=True)
        return scores * [s.coordinate_slope(s(f)) * s.slope(f) for s, f in each]

    def drive(self, position: int) -> Array:
        i, out = position // 3, np.zeros_like(self.state)
        out[i] = lagged((np.ones(self._points.n), self._score[i], self.state[i])[position % 3])
        return out

    def constant_drive(self, position: int, dates: Array) -> Array:
        move = 1e-6 * (np.arange(self._theta.shape[-1]) == position)
        near, far = (
            self._recursion.scaled_score(self.state, self._theta + size * move, self._points)
            for size in (1.0, 2.0)
        )  # one-sided, because the parameter may be on its lower bound
        return self._alpha * lagged(dates * (4.0 * near - 3.0 * self._score - far) / 2e-6)

    def through_state(self, adjoint: Array) -> Array:
        in_score, logits, out = led(self._alpha * adjoint), self._points.logits, []
        for move in _STEP * np.eye(2)[:, :, None]:
            above, below = (
                self._recursion.scaled_score(self.state, self._theta, Points(logits + sign * move))
                for sign in (1.0, -1.0)
            )
            out.append((in_score * (above - below)).sum(axis=0) / (2 * _STEP))
        return np.array(out)

    def unsettled(self) -> str | None:
        integrated = (np.abs(self._beta[:, -1]) > 1.0 - 1e-6).any()
        return INTEGRATED if integrated else None

    def stuck(self) -> float:
        return max(s.stuck(f) for s, f in zip(self._recursion.links, self.state, strict=True))

    def stepper(self, date: int = 0) -> Stepper:
        recursion, state = self._recursion, self.state[:, [date]]

        def inside(f: Array) -> Array:
            # One path in many thousands comes so near perfect dependence that no draw can tell.
            each = zip(recursion.links, f, strict=True)
            return np.array([link.short_of_open_ends(row) for link, row in each])

        def step(points: Points, theta: Array, psi: Array) -> Array:
            nonlocal state
            omega, alpha, beta = psi.reshape(-1, 3).T[:, :, None]
            state = np.broadcast_to(state, (len(state), points.n))
            score = recursion.scaled_score(inside(state), theta, points)
            state = omega + beta * state + alpha * score
            return recursion.values(inside(state))

        return step


@dataclass(frozen=True)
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

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> dynamics = cm.dynamics.GAS()
    >>> model = cm.CopulaModel(returns, cm.families.Gumbel(), dynamics=dynamics)
    >>> [name for name in model.param_names if name.startswith("copula")]
    ['copula.theta.omega', 'copula.theta.alpha', 'copula.theta.beta']
    """

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        if isinstance(kernel, Loadings):
            return LoadingsRecursion(kernel, given)
        return _GASRecursion(kernel, given)
