"""Patton's recursion: a link of the last value and of a moving average of the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.common.options import count
from copulamodels.core.design import DesignColumn
from copulamodels.core.points import Points
from copulamodels.dynamics.recursion import Dynamics, Index, Recursion
from copulamodels.dynamics.scalar.scalar_recursion import ScalarRecursion
from copulamodels.dynamics.scalar.tabulated import Tables
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.kernel import Kernel, lifted
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.recursions import lagged

# The shares of a disturbance that last one date, at which a profile likelihood is scanned.
_PERSISTENCES = np.array([0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.87, 0.92, 0.95, 0.975, 1.0, 1.03])


@compiled
def _run(level: Array, beta: Array, first: float, lower: float, upper: float, out: Array) -> None:
    """``f[t] = level[t] + beta[t] * link(f[t - 1])``, with the gentle link of ``Link``.

    The rows of ``out`` receive ``f``, the link's value and its slope.
    """
    out[0, 0], out[1, 0], out[2, 0], value = 0.0, first, 0.0, first
    for t in range(1, level.size):
        f = level[t] + beta[t] * value
        odds = np.exp(-abs(f))
        larger = 1.0 / (1.0 + odds)
        share = larger if f > 0.0 else odds * larger
        if upper - lower < np.inf:
            value, slope = lower + (upper - lower) * share, (upper - lower) * odds * larger**2
        elif lower > -np.inf:
            value, slope = lower + max(f, 0.0) + np.log1p(odds), share
        elif upper < np.inf:
            value, slope = upper + min(f, 0.0) - np.log1p(odds), 1.0 - share
        else:
            value, slope = f, 1.0
        out[0, t], out[1, t], out[2, t] = f, value, slope


class _Forcing:
    """The product of the quantiles for an elliptical family, and otherwise ``|u - v|``."""

    def __init__(self, kernel: Kernel, points: Points, theta: Array) -> None:
        self._signs = np.where(kernel.flips, -1.0, 1.0)[:, None]
        self._points = points.flipped(kernel.flips)
        self._latent = kernel.base.latent(self._points, theta)
        self._floor = np.mean(kernel.floor(theta))
        if self._latent is None:
            reference = (points.reference or points).flipped(kernel.flips)
            self._side = np.sign(np.subtract(*reference.logits))
            self.values = self._side * np.subtract(*self._points.u)
        else:
            self.values = np.multiply(*self._latent.x)

    def mean_given(self, values: Array) -> Real:
        """The mean if the parameter stayed at each of these ``values``.

        For an elliptical family it is rho times the quantiles' variance. For the others the sample
        mean stands for it.
        """
        if self._latent is None:
            return self.values.mean()
        return np.mean(self._latent.x**2) * lifted(self._floor, values)

    def in_shape(self, number: int) -> Array:
        """The derivative in a shape parameter, which only a family with quantiles has."""
        assert self._latent is not None
        return (self._latent.in_shapes[number] * self._latent.x[::-1]).sum(axis=0)

    def in_logits(self) -> Array:
        if self._latent is not None:
            return self._signs * self._latent.in_logits * self._latent.x[::-1]
        return self._signs * [[1.0], [-1.0]] * self._side * self._points.u * self._points.v


class _PattonRecursion(ScalarRecursion):
    window: int

    def __init__(self, kernel: Kernel, given: Sequence[int], window: int) -> None:
        super().__init__(
            f"Patton(window={window})", kernel, given, gentle=True, bounded={}, is_skewed=True
        )
        self.window = window
        self.indexes = [
            Index(kernel.parameters[i].symbol, 3 * row, i, is_skewed=True)
            for row, i in enumerate(self.moving)
        ]

    def counts(self, points: Points) -> Array:
        """How many earlier dates each date's average has."""
        return points.remember(
            "window", lambda: np.clip(np.arange(points.n), 1.0, self.window), self.window
        )

    def forcing(self, inputs: Inputs) -> tuple[_Forcing, Array]:
        """The forcing term and its averages, which are kept until any nu changes."""

        def make() -> tuple[_Forcing, Array]:
            forcing = _Forcing(self.kernel, inputs.points, inputs.theta)
            return forcing, self.window_sums(forcing.values) / self.counts(inputs.points)

        constant = inputs.theta[:, self.kernel.movable.stop :].tobytes()
        return inputs.points.remember("forcing", make, (self, constant))

    def window_sums(self, values: Array) -> Array:
        """For each date, the sum over the window of dates before it."""
        return lagged(np.convolve(values, np.ones(min(self.window, values.size)))[: values.size])

    def betas_to_scan(self, anchor: Array, moves: int) -> Array:
        link = self.link(moves)
        slope = float(link.slope(link.inverse(anchor[self.moving.index(moves)])))
        return np.concatenate([-_PERSISTENCES[::-1], [0.0], _PERSISTENCES]) / max(slope, 0.02)

    def resting_omega(self, anchor: Array, moves: int, beta: Real) -> Real:
        first = anchor[self.moving.index(moves)]
        return self.link(moves).inverse(first) - beta * first

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        forcing = _Forcing(self.kernel, points, theta).values
        averages = (self.window_sums(forcing) / self.counts(points))[1:]
        centre, spread = np.median(averages), np.subtract(*np.quantile(averages, [0.84, 0.16])) / 2

        def at(i: int, persistence: float) -> Array:
            f = self.links[i].inverse(anchor[i])
            beta = persistence / max(float(self.links[i].slope(f)), 0.1)
            unit = (1.0 - persistence) ** 0.7 * max(1.0, abs(f) / 2) / (spread or 1.0)
            alphas = unit * np.array([-0.4, -0.15, -0.02, 0.02, 0.15, 0.4, 0.0])
            return np.array([[f - beta * anchor[i] - a * centre, a, beta] for a in alphas])

        size = len(self.moving)
        persistences = (0.0, 0.5, 0.9, 0.97) if size == 1 else (0.5, 0.9, 0.97)
        return self.start_groups(at, [[each] * size for each in persistences])

    def tables(self, run: StateFilter, row: int) -> Tables:
        inputs, link = run.inputs, self.links[row]
        theta = inputs.with_moving(run.values)

        def logpdf(f: Real) -> Array:
            theta[:, self.moving[row]] = link.coordinate(link(link.short_of_open_ends(f)))
            return self.kernel.derivatives(inputs.points, theta, inputs.free).logpdf[None]

        first = float(link.inverse(inputs.anchor[row]))
        return Tables.of_patton(link, first, logpdf, self.forcing(inputs)[1])

    def filter(self, inputs: Inputs) -> StateFilter:
        return _PattonFilter(self, inputs)


class _State(NamedTuple):
    """The parameters' own ``values``, and the forcing term on each ``recent`` date."""

    values: Array
    recent: tuple[Array, ...]


class _PattonFilter(StateFilter):
    """:attr:`states` has the values alone, since the recent forcing terms follow from the data."""

    def __init__(self, recursion: _PattonRecursion, inputs: Inputs) -> None:
        super().__init__(inputs)
        psi, anchor = inputs.psi, inputs.anchor
        self._recursion, self._counts = recursion, recursion.counts(inputs.points)
        self._forcing, self._average = recursion.forcing(inputs)
        self._alpha, self._beta = psi[1::3], psi[2::3]
        levels = psi[::3] + self._alpha * self._average
        out = np.empty((len(levels), 3, levels.shape[1]))
        for i, link in enumerate(recursion.links):
            _run(levels[i], self._beta[i].copy(), anchor[i], link.lower, link.upper, out[i])
        self._f, self.states, self._slopes = out.swapaxes(0, 1)
        self.values = recursion.coordinates(self.states)

    def initial(self) -> _State:
        return _State(self.inputs.anchor[:, None], ())

    def theta(self, state: _State) -> Array:
        return self._recursion.coordinates(state.values)

    def step(self, state: _State, points: Points, theta: Array, psi: Array) -> _State:
        recent = (*state.recent, _Forcing(self.kernel, points, theta).values)
        recent = recent[-self._recursion.window :]
        f = psi[::3] + psi[2::3] * state.values + psi[1::3] * (sum(recent) / len(recent))
        each = zip(self._recursion.links, f, strict=True)
        return _State(np.array([link(row) for link, row in each]), recent)

    def state_on(self, date: int) -> _State:
        recent = self._forcing.values[:date][-self._recursion.window :]
        return _State(self.states[:, [date]], tuple(recent))

    @cached_property
    def transitions(self) -> Array:
        return self._slopes * self._beta

    def _through_values(self, in_values: Array) -> Array:
        each = zip(self._recursion.links, self.states, strict=True)
        return in_values * [link.coordinate_slope(row) for link, row in each]

    def drive(self, column: DesignColumn) -> Array:
        (row, term), out = divmod(column.position, 3), np.zeros_like(self.states)
        if row < len(out):
            factor = (1.0, self._average, lagged(self.states[row]))[term]
            out[row] = column.values * self._slopes[row] * factor
            return out
        shape = column.position - len(self.inputs.psi) - self.kernel.movable.stop
        sums = self._recursion.window_sums(column.values * self._forcing.in_shape(shape))
        return self._slopes * self._alpha * sums / self._counts

    def _through_steps(self) -> Array:
        in_average = (self._adjoint * self._slopes * self._alpha).sum(axis=0) / self._counts
        return self._recursion.window_sums(in_average[::-1])[::-1] * self._forcing.in_logits()

    def long_run_levels(self) -> list[Array]:
        levels, psi = [], self.inputs.psi[:, -1].reshape(-1, 3)
        for link, (omega, alpha, beta) in zip(self._recursion.links, psi, strict=True):
            # Only a link that levels off at both ends can have two.
            at = np.linspace(link.lower, link.upper, 2001) if link.is_logistic else np.empty(0)
            rises = link(omega + beta * at + alpha * self._forcing.mean_given(at)) > at
            levels.append(at[1:][rises[:-1] & ~rises[1:]])
        return levels

    def long_run(self, psi: Array, which: Array) -> Array:
        values, links = self.states.mean(axis=1, keepdims=True), self._recursion.links
        for _ in range(10_000):  # half steps, which also settle a recursion that alternates
            f = psi[::3] + psi[2::3] * values + psi[1::3] * self._forcing.mean_given(values)
            change = np.array([link(row) for link, row in zip(links, f, strict=True)]) - values
            values = values + 0.5 * change
            if np.abs(change).max() < 1e-9:
                break
        return self._recursion.coordinates(values)[which]

    def stuck(self) -> float:
        return max(link.stuck(f) for link, f in zip(self._recursion.links, self._f, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Patton(Dynamics):
    """Patton's (2006) recursion, for the bivariate families.

    Each dependence parameter ``theta`` that the family leaves out follows::

        theta[t] = link(omega + beta * theta[t - 1] + alpha * m[t])

    ``m[t]`` is an average over the ``window`` dates before ``t``. For the Gaussian and t copulas it
    averages the product of the normal or t quantiles of the uniforms ``u`` and ``v``, and for the
    other families ``|u - v|``. The *uniforms* are the series after each has been passed through its
    own conditional distribution function.

    The link keeps ``theta`` in its range: for a correlation,
    ``link(x) = (1 - exp(-x)) / (1 + exp(-x))``. The first value is the constant copula's estimate.

    Parameters
    ----------
    window : int
        The number of dates in the average. Near the start, the average has all the earlier dates.
    x : table, Series, Lags, Midas, or a list of these, optional
        Covariates, as in :class:`Regression`. They add ``x[t] d`` inside the link.

    References
    ----------
    Patton (2006), Journal of Applied Econometrics 21, 147-173.

    Patton (June 2001), "Modelling Time-Varying Exchange Rate Dependence using the Conditional
    Copula", slides.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.stock_indices()).loc["2017":]
    >>> dynamics = cm.dynamics.Patton(window=10)
    >>> model = cm.CopulaModel(returns, cm.families.Gaussian(), dynamics=dynamics)
    >>> [name for name in model.param_names if name.startswith("copula")]
    ['copula.rho.omega', 'copula.rho.alpha', 'copula.rho.beta']
    """

    window: int = 10
    x: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "window", count("window", self.window, 1))

    def _bind(self, kernel: Kernel, given: Sequence[int]) -> Recursion:
        return _PattonRecursion(kernel, given, self.window)
