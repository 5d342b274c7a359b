"""The kernel of a user's own family, from a distribution function and a density on plain uniforms.

What a built-in family states about itself, such as the sign of its dependence, is found here by
trying the formulas across the parameters' ranges.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import INDEPENDENCE, Parameter
from copulamodels.core.points import Points
from copulamodels.families.kernel import Kernel
from copulamodels.numerics.differences import fine_slope
from copulamodels.numerics.quadrature import square_rule

# Beyond this logit a plain uniform rounds to one.
_PLAIN_REACH = 36.0
# Beyond this logit a difference of the distribution function is mostly rounding.
_SLOPE_REACH = 17.0
_MOST_TRIALS = 400
_PROBES = Points.from_uniforms(np.array([[0.2, 0.35], [0.55, 0.5], [0.85, 0.7], [0.7, 0.25]]))
_CORNERS = np.array(list(itertools.product((1e-3, 1.0 - 1e-3), repeat=2))).T[:, :, None]
# The tail probabilities from which a tail coefficient is extrapolated, and the agreement it needs.
_TAILS, _SETTLED = 10.0 ** -np.arange(3.0, 7.5), 1e-3


def _trial_values(parameter: Parameter) -> Array:
    """Values across a range. None is a round number, at which a formula may be 0 / 0."""
    lower, upper = parameter.lower, parameter.upper
    distances = np.array([0.053, 0.21, 0.52, 1.1, 2.3, 4.6, 10.5])
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * np.array([0.031, 0.15, 0.34, 0.58, 0.79, 0.91, 0.97])
    if np.isfinite(lower) or np.isfinite(upper):
        return lower + distances if np.isfinite(lower) else upper - distances
    return np.concatenate([-distances[::-2], distances[::2]])


class Formulas:
    """The two formulas of the class ``family``, and what trials show of them."""

    def __init__(self, family: Any, ranges: Sequence[Parameter]) -> None:
        self.family, self.name, self._ranges = family, family.__name__, ranges

    def __reduce__(self) -> tuple[Any, ...]:
        return Formulas, (self.family, self._ranges)

    def __call__(self, formula: str, pair: Any, theta: Array) -> Array:
        """The user's ``formula`` at a ``pair`` of arrays, which broadcast with ``theta``'s rows."""
        shape = np.broadcast_shapes(*map(np.shape, pair), theta.shape[:-1])
        u, v = (np.clip(np.broadcast_to(w, shape).ravel(), 1e-300, 1.0 - 2e-16) for w in pair)
        columns = np.moveaxis(theta, -1, 0)
        values = {
            record.symbol: np.broadcast_to(column, shape).ravel() if column.ndim else column
            for record, column in zip(self._ranges, columns, strict=True)
        }
        # Through an instance, the formula may be a plain method or a static one.
        function = getattr(object.__new__(self.family), formula)
        try:
            with np.errstate(all="ignore"):
                out = np.asarray(function(u, v, **values), dtype=float)
            return np.broadcast_to(out, u.shape).reshape(shape).copy()
        except (TypeError, ValueError, AttributeError) as error:
            raise TypeError(
                f"{self.name}.{formula}(u, v, {', '.join(values)}) failed: {error}. It must be a "
                "@staticmethod with these arguments, work on arrays in all of them, and return one "
                "value for each point."
            ) from error

    def at_probes(self, formula: str, thetas: Array, shift: Any = 0.0) -> Array:
        """``formula`` at a few fixed points, moved by ``shift``, with a row for each point."""
        return self(formula, (_PROBES.u.T + shift).T[:, :, None], thetas)

    @cached_property
    def _grid(self) -> Array:
        rows = np.array(list(itertools.product(*map(_trial_values, self._ranges))))
        return np.random.default_rng(0).permutation(rows)[:_MOST_TRIALS]

    @cached_property
    def trials(self) -> Array:
        """Rows of ``theta`` across the ranges, at which the formulas are finite."""
        is_finite = np.isfinite(self.at_probes("distribution_function", self._grid)).all(axis=0)
        is_finite &= np.isfinite(self.at_probes("log_density", self._grid)[1])
        if not is_finite.any():
            raise ValueError(f"The formulas of {self.name} are not finite anywhere in its ranges.")
        return self._grid[is_finite]

    def _excess(self, thetas: Array) -> Array:
        """How far the copula lies above independence at each probe."""
        return self.at_probes("distribution_function", thetas) - _PROBES.u.prod(axis=0)[:, None]

    @cached_property
    def direction(self) -> int:
        """The one sign of dependence that the family has; 0 if it has both."""
        excess = self._excess(self.trials).mean(axis=0)
        return int((excess > 1e-6).any()) - int((excess < -1e-6).any())

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        """The ranges. A single parameter is tested against independence, if that is at 0, at 1 or
        at an end of its range."""
        first, *others = self._ranges
        if others:
            return self._ranges
        for null in (0.0, 1.0, first.lower, first.upper):
            near = np.clip(null + 1e-7, *first.search)
            if abs(near - null) < 1e-5 and np.abs(self._excess(np.array([[near]]))).max() < 1e-4:
                return [replace(first, null=null, null_model=INDEPENDENCE if null else "")]
        return self._ranges

    def _first(self, complaints: dict[str, Any], rows: Array) -> str:
        """The first complaint that flags any of ``rows``, at the last row that it flags."""
        for complaint, is_wrong in complaints.items():
            if is_wrong.any():
                each = zip(self._ranges, rows[is_wrong][-1], strict=True)
                return f"at {', '.join(f'{p.symbol}={x:.3g}' for p, x in each)} {complaint}."
        return ""

    def without_density(self, rows: Array) -> str:
        """A sentence on a row of ``theta`` whose density is no number in a corner, if any."""
        complaint = (
            "its log-density is NaN near a corner. Narrow the range if the density is negative "
            "there, and return -inf outside a support"
        )
        return self._first(
            {complaint: np.isnan(self("log_density", _CORNERS, rows)).any(axis=0)}, rows
        )

    @cached_property
    def mismatch(self) -> str:
        """A sentence on where the formulas plainly are no copula; empty if they pass."""
        rows, step, ends = self.trials, 2e-4, np.array([[0.3, 1.0], [1.0, 0.3]])[:, :, None]
        rows = rows[np.argsort(np.abs(self._excess(rows)).max(axis=0))[: (len(rows) + 1) // 2]]
        corners = [
            a * b * self.at_probes("distribution_function", rows, step * np.array([a, b]))
            for a, b in itertools.product((1, -1), repeat=2)
        ]
        slopes, density = sum(corners) / (2.0 * step) ** 2, self.at_probes("log_density", rows)
        complaints = {
            "its distribution function does not have uniform margins": (
                np.abs(self("distribution_function", ends, rows) - 0.3) > 1e-6
            ).any(axis=0),
            "its density is not the derivative of its distribution function": (
                np.abs(slopes - np.exp(density)) > 1e-3 * (1.0 + np.abs(slopes))
            ).any(axis=0),
        }
        return self._first(complaints, rows) or self.without_density(self._grid)


class PlainKernel(Kernel):
    """If ``is_swapped``, the formulas take the two series the other way round."""

    reach = _PLAIN_REACH
    is_loose_at_independence = True  # for all that is known

    def __init__(self, formulas: Formulas, is_swapped: bool = False) -> None:
        super().__init__(2)
        self._formulas, self._is_swapped = formulas, is_swapped
        self.name, self.direction = formulas.name, formulas.direction

    @property
    def identity(self) -> object:
        return self._formulas.family

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self._formulas.parameters

    def safe_range(self, position: int) -> tuple[float, float]:
        tried = self._formulas.trials[:, position]
        return tried.min(), tried.max()

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        kernel = PlainKernel(self._formulas, not self._is_swapped) if columns[0] else self
        return kernel, np.arange(len(self.parameters))

    def starts(self, points: Points) -> list[Array]:
        trials = self._formulas.trials
        few = Points(points.logits[:, :: max(points.n // 500, 1)])
        values = [np.maximum(self.logpdf(few, row), -50.0).sum() for row in trials]
        is_possible = [np.isfinite(self.logpdf(points, row)).all() for row in trials]
        best = np.lexsort((values, is_possible))[::-1]
        return list(trials[best[: 1 if trials.shape[1] == 1 else 3]])

    def doubts(self, points: Points, theta: Array, free: Array) -> list[str]:
        if wrong := self._formulas.without_density(theta[None]):
            return [f"{self.name} is not a copula: {wrong}"]
        return super().doubts(points, theta, free)

    def information(self, theta: Array, free: Array, step: float | None = None) -> Array:
        if step is not None:
            return super().information(theta, free, step)
        found = super().information(theta, free)
        for finer in (0.03, 0.015, 0.0075):
            found, before = super().information(theta, free, finer), found
            sizes = np.sqrt(np.outer(found.diagonal(), found.diagonal()))
            if (np.abs(found - before) <= 1e-3 * sizes).all():
                return found
        raise ValueError(
            f"The information of this {self.name} copula does not settle in a quadrature: the "
            "density is too sharp."
        )

    def _evaluate(self, formula: str, pair: Any, theta: Array) -> Array:
        return self._formulas(formula, pair[::-1] if self._is_swapped else pair, theta)

    def logpdf(self, points: Points, theta: Array) -> Array:
        out = self._evaluate("log_density", points.u, theta)
        return np.where(out < np.inf, out, -np.inf)

    def cdf(self, points: Points, theta: Array) -> Array:
        return self._evaluate("distribution_function", points.u, theta)

    def log_conditional(self, points: Points, theta: Array) -> Array:
        def cdf(first: Array) -> Array:
            return self._evaluate("distribution_function", (Points(first).u, points.u[1]), theta)

        centre = Points(np.clip(points.logits[:1], -600.0, _SLOPE_REACH))
        # A formula that overflows in a far tail has no probability left there.
        in_logit = np.nan_to_num(fine_slope(cdf, centre.logits, 2e-3))
        return np.log(np.clip(in_logit / (centre.u * centre.v)[0], 1e-300, 1.0))

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        grid, weights = square_rule(step)
        logits = self.inverse_rosenblatt(Points(grid[:, weights > 1e-13]), theta)
        kept = (np.abs(logits) < _PLAIN_REACH).all(axis=0)
        kept &= np.isfinite(self.logpdf(Points(logits), theta))
        return Points(logits[:, kept]), weights[weights > 1e-13][kept]

    def corners(self, theta: Array) -> Array:
        """Aitken's extrapolation of quantile dependence; NaN where that does not settle."""
        q, out = _TAILS.reshape(-1, *[1] * (theta.ndim - 1)), np.empty((*theta.shape[:-1], 2, 2))
        for i, j in np.ndindex(2, 2):
            u, v = 1.0 - q if i else q, 1.0 - q if j else q
            inner = self._evaluate("distribution_function", (u, v), theta)
            ratios = (inner - i * v - j * u + i * j) * (-1) ** (i + j) / q
            falls = np.diff(ratios, axis=0)
            with np.errstate(all="ignore"):
                limits = ratios[2:] - falls[1:] ** 2 / np.diff(falls, axis=0)
            limits = np.where(np.abs(falls[1:]) < 1e-6, ratios[2:], limits)
            limit = np.where(limits[-2] < 0.1 * _SETTLED, 0.0, np.minimum(limits[-2], 1.0))
            out[..., i, j] = np.where(np.ptp(limits, axis=0) < _SETTLED, limit, np.nan)
        return out
