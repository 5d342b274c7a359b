"""A recursion as a state-space filter, and all that follows from its three equations.

    state[0] = initial(),   theta[t] = theta(state[t]),   state[t + 1] = step(state[t], points[t])

Those three serve simulation and forecasts. The likelihood needs the whole sample and derivatives.
Their defaults here loop over ``step`` and difference it, and a recursion overrides them for speed.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from statsmodels.stats.sandwich_covariance import S_hac_simple

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.core.points import Given, Points
from copulamodels.core.region import Region
from copulamodels.families.derivatives import Derivatives, Impossible
from copulamodels.families.kernel import Kernel, lifted, slopes_in_logits
from copulamodels.numerics.differences import gradient_steps, jacobian, slope, with_entry
from copulamodels.numerics.recursions import lagged, led, linear_recursion
from copulamodels.numerics.variances import delta_variances, inverse_outer

# A recursion is explosive if it multiplies a disturbance by more than this. Patton's factor is up
# to 13 on exchange rates, and 50 or more at its spurious maxima on data from a constant copula.
EXPLOSIVE = 30.0
# It is stuck if a parameter spends over this share of the dates at an end of its range.
STUCK_SHARE = 0.1
# A step may itself contain a difference, so it is differenced by so many times the usual length.
_WIDER = 50.0


def with_moving(theta: Array, moving: list[int] | Array, values: Real) -> Array:
    """``theta`` with a row for each column of ``values``, which become its ``moving`` entries."""
    out = np.empty((theta.shape[-1], values.shape[1]))  # a family reads it a coordinate at a time
    out[:] = np.atleast_2d(theta).T
    out[moving] = values
    return out.T


class Targets(NamedTuple):
    """What a filter took from its ``nobs`` fitted dates: some ``matrices`` of the series, and the
    ``indexes`` that any covariates gave on those dates."""

    nobs: int
    matrices: Sequence[Array] = ()
    indexes: Array | None = None


@dataclass(frozen=True)
class Inputs:
    """What a recursion runs on.

    ``psi`` has a row for each of its coefficients and a column for each date. ``theta`` has a row
    for each date, and supplies the coordinates of the ``kernel`` that are not ``moving``; ``free``
    flags those that are estimated. Sample moments come from the first ``n_fitted`` dates,
    unless there are ``targets`` from other data.
    """

    kernel: Kernel
    moving: list[int]
    psi: Array
    theta: Array
    free: Array
    points: Points
    anchor: Array
    n_fitted: int
    targets: Targets | None = None

    def with_moving(self, values: Array) -> Array:
        """``theta`` with the ``values`` of each date, ``(m, n)``, in its moving entries."""
        return with_moving(self.theta, self.moving, values)


class StateFilter(ABC):
    """A recursion on its ``inputs``. Each member is computed when it is first asked for.

    A state has a last axis over simulated paths, or of length one. The defaults need it to be an
    array of shape ``(s, paths)``, and also call :meth:`step` with the dates in place of the paths.
    A ``DesignColumn`` names a parameter; its position counts through ``psi`` and then ``theta``.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.kernel, self.n = inputs, inputs.kernel, inputs.points.n

    @abstractmethod
    def initial(self) -> Any:
        """The state on the first date. It may read the sample only through :attr:`target`."""

    @abstractmethod
    def theta(self, state: Any) -> Array:
        """The kernel's moving coordinates in a state, of shape ``(m, paths)``."""

    @abstractmethod
    def step(self, state: Any, points: Points, theta: Array, psi: Array) -> Any:
        """The next state, from a date's ``points`` and ``theta`` and the next date's ``psi``.

        Only the entries of ``theta`` that do not move are known. ``psi`` is ``(q, paths)``.
        """

    def moments(self, points: Points) -> Array:
        """Each date's terms of the sample moments that the recursion uses; by default none."""
        return np.empty((0, points.n))

    @cached_property
    def target(self) -> Array:
        """The mean of :meth:`moments` on the fitted dates, as one column."""
        if self.inputs.targets is not None:
            return self.inputs.targets.matrices[0]
        fitted = self.moments(self.inputs.points)[:, : self.inputs.n_fitted]
        return fitted.mean(axis=1, keepdims=True)

    def targets(self, columns: Array) -> Targets:
        """What the same recursion of these ``columns`` takes over, if it runs on other data."""
        return Targets(self.inputs.n_fitted, [self.target])

    def later_dates(
        self,
        state: Any,
        points: Points,
        theta: Array,
        psi: Array,
        given: Given,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]] | None:
        """If there is a faster way than :meth:`step` to draw paths: the logits and the mean of the
        moving coordinates, on each date but the first.

        That date had one ``state`` for all the paths, and these ``points``. ``psi`` has a column
        for each later date.
        """
        return None

    def long_run(self, psi: Array, which: Array) -> Array:
        """If there are covariates: the rows ``which`` of the moving coordinates at which the
        recursion would settle, for each column of ``psi``."""
        raise NotImplementedError

    def sources(self, which: Array) -> Array:
        """The moving coordinates from which :meth:`in_family` finds the rows ``which``."""
        return np.arange(len(self.inputs.moving)) if self.kernel.is_lifted else which

    def in_family(self, values: Array, theta: Array, which: Array | slice = slice(None)) -> Array:
        """The family's moving coordinates ``which``, from the ``values`` of their :meth:`sources`.

        ``theta`` supplies the coordinates that do not move.
        """
        if not self.kernel.is_lifted:
            return values
        return lifted(
            self.kernel.lift(with_moving(theta, self.inputs.moving, values)), values[which]
        )

    # The whole sample.

    def each_state(self) -> Iterator[Any]:
        """The state on each date, by a loop over :meth:`step`."""
        inputs, state = self.inputs, self.initial()
        yield state
        for t in range(self.n - 1):
            date = Points(inputs.points.logits[:, [t]], inputs.points.terms.on(slice(t, t + 1)))
            yield (state := self.step(state, date, inputs.theta[t], inputs.psi[:, [t + 1]]))

    @cached_property
    def states(self) -> Array:
        """The states, of shape ``(s, n)``."""
        return np.hstack(list(self.each_state()))

    @cached_property
    def warm_start(self) -> Any:
        """If the states are found by iteration: where that of a nearby filter can begin."""
        return None

    def state_on(self, date: int) -> Any:
        """The state on one date of the sample."""
        return self.states[:, [date]]

    @cached_property
    def values(self) -> Array:
        """The moving coordinates, of shape ``(m, n)``."""
        return self.theta(self.states)

    def blocks(self, which: Array) -> Iterator[tuple[slice, Array]]:
        """The rows ``which`` of :attr:`values`, a stretch of dates at a time if they are many."""
        yield slice(0, self.n), self.values[which]

    @cached_property
    def _wanted(self) -> Array:
        return with_entry(self.inputs.free, self.inputs.moving, True)

    @cached_property
    def density(self) -> Derivatives:
        """Each date's log-density at that date's ``theta``, with its direct derivatives."""
        points, theta = self.inputs.points, self.inputs.with_moving(self.values)
        if not np.isfinite(theta).all():
            return Impossible(points.k, points.n, int(self._wanted.sum()))
        return self.kernel.on_terms(points, theta, self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        """Each date's log-density given the dates before it."""
        return self.density.logpdf

    # Derivatives. To first order, state[t] = transitions[t] state[t - 1] + drive[t].

    def _successors(self, states: Array, points: Points | None = None) -> Array:
        """Each date's state, if the date before has these ``states`` and ``points``."""
        inputs = self.inputs
        later = self.step(states, points or inputs.points, inputs.theta, np.roll(inputs.psi, -1, 1))
        return np.hstack([self.initial(), later[:, :-1]])

    def _in_states(self, f: Any) -> Array:
        """The derivatives of ``f(states)`` on each date, with the states along the second axis."""
        states, steps = self.states, _WIDER * gradient_steps(np.maximum(np.abs(self.states), 1.0))

        def moved(j: int, row: Array) -> Array:
            return f(with_entry(states, j, row, axis=0))

        slopes = [slope(partial(moved, j), row, steps[j]) for j, row in enumerate(states)]
        return np.stack(slopes, axis=1)

    @cached_property
    def transitions(self) -> Array:
        """The derivative of each state in the one before: ``(s, s, n)``, or its diagonal."""
        return lagged(self._in_states(lambda states: np.roll(self._successors(states), -1, 1)))

    def _through_values(self, in_values: Array) -> Array:
        """Derivatives in each date's :attr:`values` as derivatives in its state."""
        return np.einsum("mn,msn->sn", in_values, self._in_states(self.theta))

    def _on(self, inputs: Inputs) -> "StateFilter":
        """The same recursion on other inputs."""
        return type(self)(inputs)

    def drive(self, column: DesignColumn) -> Array:
        """The derivative of each state in a parameter, with the state before held."""
        inputs, (position, values) = self.inputs, column
        table, size = np.hstack([inputs.psi.T, inputs.theta]), len(inputs.psi)
        now, bounds = table[values != 0, position], None
        if position >= size:  # as 1 / nu, such a coordinate may be on a bound
            lower, upper = self.kernel.region.lower, self.kernel.region.upper
            bounds = Region.box(
                [(lower[position - size] - now.min(), upper[position - size] - now.max())]
            )

        def moved(change: Array) -> Array:
            psi, theta = np.hsplit(
                with_entry(table, position, table[:, position] + change * values), [size]
            )
            return self._on(replace(inputs, psi=psi.T, theta=theta))._successors(self.states)

        return jacobian(moved, np.zeros(1), gradient_steps(now[:1]), bounds)[0]

    def _through_steps(self) -> Array:
        """The derivatives of the summed log-density in the logits, by way of the next state."""
        return slopes_in_logits(
            lambda points: led((self._adjoint * self._successors(self.states, points)).sum(axis=0)),
            self.inputs.points,
            _WIDER,
        )

    @cached_property
    def _in_theta(self) -> Array:
        """The direct derivative of each date's log-density in each coordinate that is wanted."""
        out = np.zeros((self._wanted.size, self.n))
        out[self._wanted] = self.density.scores
        return out

    @cached_property
    def _in_state(self) -> Array:
        return self._through_values(self._in_theta[self.inputs.moving])

    @cached_property
    def _adjoint(self) -> Array:
        """The derivative of the summed log-density in each date's drive."""
        return linear_recursion(self.transitions, self._in_state, backwards=True)

    def _direct(self, column: DesignColumn) -> Real:
        """The derivative of each date's log-density with its state held."""
        position = column.position - len(self.inputs.psi)
        return 0.0 if position < 0 else column.values * self._in_theta[position]

    def gradient(self, column: DesignColumn) -> float:
        """The derivative of the summed log-density in a parameter."""
        direct = np.sum(self._direct(column))
        return direct + np.einsum("sn,sn->", self._adjoint, self.drive(column))

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        """The derivative of each date's log-density, with a row for each parameter."""
        changes = (linear_recursion(self.transitions, self.drive(column)) for column in columns)
        each = zip(columns, changes, strict=True)
        return np.array([self._direct(c) + (self._in_state * d).sum(axis=0) for c, d in each])

    @cached_property
    def in_logits(self) -> Array:
        """The derivatives of the summed log-density in the logits, of shape ``(k, n)``."""
        out, inputs = self.density.in_logits + self._through_steps(), self.inputs
        if self.target.size:
            in_moments = slopes_in_logits(
                lambda at: self._in_target @ self.moments(at), inputs.points
            )
            out += in_moments * (np.arange(self.n) < inputs.n_fitted) / inputs.n_fitted
        return out

    # The error of the target.

    @cached_property
    def _target_drives(self) -> Array:
        def moved(target: Array) -> Array:
            other = self._on(self.inputs)
            other.target = target[:, None]
            return other._successors(self.states)

        return jacobian(moved, self.target[:, 0], gradient_steps(self.target[:, 0]))

    @cached_property
    def _in_target(self) -> Array:
        return np.einsum("rsn,sn->r", self._target_drives, self._adjoint)

    @cached_property
    def _target_errors(self) -> Array:
        """Each date's share in the error of the target."""
        return (self.moments(self.inputs.points) - self.target) / self.inputs.n_fitted

    @cached_property
    def target_influence(self) -> Array | None:
        """How each date moves the summed log-density through the target, if there is one."""
        return self._in_target @ self._target_errors if self.target.size else None

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        """The variance that the target's error gives to some quantities, of shape ``(n, count)``.

        Each has ``slopes``, ``(n, count, e)``, in the entries ``sources``, ``(count, e)``, of
        ``theta``. Without a target the first date has NaN: its value is given, not estimated.
        """
        if not self.target.size:
            return with_entry(np.zeros(slopes.shape[:2]), 0, np.nan, axis=0)
        of_states = np.array([linear_recursion(self.transitions, d) for d in self._target_drives])
        changes = np.zeros((self.n, self.inputs.theta.shape[1], self.target.size))
        changes[:, self.inputs.moving] = np.einsum(
            "msn,rsn->nmr", self._in_states(self.theta), of_states
        )
        changes = np.einsum("nce,ncer->ncr", slopes, changes[:, sources])
        # The moments are correlated over several times the recursion's memory.
        n_fitted, memory = self.inputs.n_fitted, 1.0 / max(1.0 - self.growth[0], 1e-9)
        cov = S_hac_simple(self._target_errors[:, :n_fitted].T, int(min(10 * memory, n_fitted / 4)))
        return np.einsum("ncr,ncr->nc", changes @ cov, changes)

    def _variance_of_levels(
        self, scores: Array, reach: Array, sources: Array, slopes: Array
    ) -> Array:
        """:meth:`target_variance` where the target is the long-run level of each moving value.

        With independent dates the levels' covariance would be the inverse outer product of their
        ``scores``. Each date's error is ``reach`` times that error. Both are ``(m, n)``.
        """
        size, moving = self.inputs.theta.shape[1], self.inputs.moving
        cov = np.zeros((size, size))
        cov[np.ix_(moving, moving)] = inverse_outer(scores[:, : self.inputs.n_fitted])
        by_entry = with_moving(np.zeros(size), moving, reach)[:, sources]
        return delta_variances(slopes * by_entry, sources, cov)

    def total_variance(self, of_parameters: Array, of_target: Array) -> Array:
        """The variance from both sources, whose errors are by default independent."""
        return of_parameters + of_target

    # Stability.

    def log_growth(self) -> Array:
        """The log of the factor by which a disturbance grows, on each date after the first.

        There is a row for each part of the state that runs by itself.
        """
        factors = self.transitions[..., 1:]
        if factors.ndim == 3:  # the entries of the state act on one another
            disturbance, sizes = np.sqrt(np.arange(1.0, len(factors) + 1.0)), []
            for matrix in factors.transpose(2, 0, 1):
                disturbance = matrix @ (disturbance / (np.linalg.norm(disturbance) + 1e-300))
                sizes.append(np.linalg.norm(disturbance))
            factors = np.array([sizes])
        return np.log(np.abs(factors) + 1e-300)

    def stuck(self) -> float:
        """The largest share of the dates that a parameter spends at an end of its range."""
        return 0.0

    def long_run_levels(self) -> list[Array]:
        """For each moving parameter, the values at which it can settle, if it may have several."""
        return []

    @cached_property
    def growth(self) -> tuple[float, float]:
        """The factor by which a disturbance grows on an average date, and the *amplification*: the
        most by which it grows over any stretch of dates."""
        logs = self.log_growth()
        total = np.cumsum(logs, axis=1)
        most = (total - np.minimum(np.minimum.accumulate(total, axis=1), 0.0)).max()
        return float(np.exp(logs.mean(axis=1).max())), float(np.exp(min(most, 700.0)))

    def instabilities(self) -> list[str]:
        """The ways in which the recursion is explosive or sticks at a bound."""
        (average, most), texts = self.growth, []
        if not average < 1.0 - 1e-9:
            factor = f"{average:.4f}"
            fate = "keeps its size" if float(factor) == 1 else f"is multiplied by {factor} a date"
            texts.append(
                f"is explosive: a disturbance {fate} on average, so the path never forgets its "
                "start."
            )
        elif most > EXPLOSIVE:
            texts.append(
                f"is explosive over a stretch of dates, where a disturbance grows {most:.3g} "
                "times. Such maxima are often spurious."
            )
        if (stuck := self.stuck()) > STUCK_SHARE:
            texts.append(
                f"sticks at a bound: a parameter is at an end of its range on {stuck:.0%} of the "
                "dates."
            )
        return texts
