"""An arch volatility process on one sample, and how its parameters depend on the data's units."""

import copy
from functools import partial
from typing import Any

import numpy as np
from arch import univariate as uv

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.chart import Transform, scaled
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.region import Region
from copulamodels.core.segments import Piecewise, by_segment, select
from copulamodels.exceptions import DynamicsWarning, InferenceWarning
from copulamodels.margins.arch import variance_inverse, variance_slopes
from copulamodels.margins.arch.long_run import LongRunVariance
from copulamodels.margins.arch.variance_recursion import (
    WITH_REGRESSORS,
    VarianceEquation,
    runs_by_date,
    variance_by_date,
    variance_equation,
)

_LIKE_GARCH = (uv.GARCH, uv.EGARCH, uv.APARCH, uv.NGARCH)
# Pairs of a reaction and a persistence, which between them lie near each usual maximum.
_TYPICAL = ((0.03, 0.985), (0.1, 0.9), (0.1, 0.4))
_AFTER_AN_OUTLIER = ((0.001, 0.999), (0.3, 0.7), (0.3, 0.999), (0.9, 0.989))


def _by_power(unit: float, position: int, omega: Any, params: Any) -> Any:
    return omega * unit ** params[position]


def _by_log(shift: float, betas: slice, omega: Any, params: Any) -> Any:
    return omega + shift * (1.0 - params[betas].sum())


def _by_means(shift: float, means: Array, slopes: slice, level: Any, params: Any) -> Any:
    return level + shift + params[slopes] @ means


def _long_run_transforms(x: Array, unit: float, end: int) -> list[Transform]:
    """Those of the level, which is searched at the regressors' means, and of their slopes."""
    slopes, shift, means = slice(end - x.shape[1], end), 2.0 * np.log(unit), x.mean(axis=0)
    inward, outward = (partial(_by_means, -sign * shift, sign * means, slopes) for sign in (1, -1))
    level = Transform(inward, outward, reads=tuple(range(end)[slopes]))
    return [level, *(scaled(1.0 / (size or 1.0)) for size in x.std(axis=0))]


def _intercept_transform(process: Any, unit: float, end: int) -> Transform | None:
    """The transform between a process's intercept and its value on data of unit variance.

    ``end`` is the position after the process's last parameter. A process that has no transform is
    searched in units of its start values.
    """
    if isinstance(process, uv.GARCH | uv.FIGARCH):
        return scaled(unit**process.power)
    if isinstance(process, uv.ConstantVariance | uv.HARCH | uv.MIDASHyperbolic | uv.NGARCH):
        return scaled(unit**2)
    if isinstance(process, uv.APARCH | uv.FIAPARCH):
        if not np.isnan(process.delta):
            return scaled(unit**process.delta)
        inward, outward = (partial(_by_power, size, end - 1) for size in (1.0 / unit, unit))
        return Transform(inward, outward, reads=(end - 1,))
    if isinstance(process, uv.EGARCH):
        shift, betas = 2.0 * np.log(unit), slice(end - process.q, end)
        inward, outward = (partial(_by_log, size, betas) for size in (-shift, shift))
        return Transform(inward, outward, reads=tuple(range(end)[betas]))
    return None


def fixed_variances(process: Any) -> Array:
    """The series inside a ``FixedVariance``, which arch gives out only through its recursion."""
    probe = copy.deepcopy(process)

    def read(start: int, stop: int) -> Array | None:
        probe.start, probe.stop = start, stop
        blank, ones = np.zeros(stop - start), np.ones(probe.num_params)
        try:
            return probe.compute_variance(ones, blank, blank.copy(), 1.0, np.empty((0, 2)))
        except ValueError:
            return None

    length, step = 0, 2**30
    while step:
        if read(length + step - 1, length + step) is not None:
            length += step
        step //= 2
    found = read(0, length)
    assert found is not None
    return found


def variance_records(process: Any) -> list[Parameter]:
    """The parameters of a process. Their roles follow from its class and its orders."""
    if isinstance(process, WITH_REGRESSORS):
        roles = [record.role for record in variance_records(process.base)]
        roles += [Role.REGRESSOR] * len(process.x_names)
        return [Parameter(s, role=r) for s, r in zip(process.parameter_names(), roles, strict=True)]
    roles = [Role.CONSTANT_VARIANCE] if isinstance(process, uv.ConstantVariance) else []
    if isinstance(process, _LIKE_GARCH):
        asymmetries = min(process.o, 1) if getattr(process, "common_asym", False) else process.o
        roles = [Role.INTERCEPT, *[Role.REACTION] * process.p, *[Role.ASYMMETRY] * asymmetries]
        roles += [Role.PERSISTENCE] * process.q
    roles += [Role.VARIANCE] * process.num_params
    return [Parameter(s, role=r) for s, r in zip(process.parameter_names(), roles, strict=False)]


class Volatility:
    """A private copy of ``process``, started as ``arch`` starts it from the first ``residuals``.

    ``first`` is the place of the first residual in the series, which a ``FixedVariance`` needs.
    ``offset`` is the number of the margin's parameters that come before the process's.
    ``backcast`` is the user's variance before the first residual, if there is one.
    """

    def __init__(
        self, process: Any, residuals: Array, first: int, offset: int, backcast: Any
    ) -> None:
        self.process = copy.deepcopy(process)
        self.process.start, self.process.stop = first, first + residuals.size
        self._has_regressors = isinstance(self.process, WITH_REGRESSORS)
        self._base = base = self.process.base if self._has_regressors else self.process
        self._size = len(self.process.parameter_names())
        self.backcast = base.backcast(residuals)
        if backcast is not None:
            self.backcast = base.backcast_transform(backcast)
        self.bounds = base.variance_bounds(residuals)
        self._residuals, self._offset = residuals, offset
        self.transforms: list[Transform | None] = [None] * self._size
        self._unit, self._sizes = 1.0, np.ones(self._size)
        unit = float(np.sqrt(np.mean(residuals**2)))
        self._intercept = _intercept_transform(base, unit, offset + base.num_params)
        if isinstance(process, LongRunVariance):
            x = process.x[first : first + residuals.size]
            self._intercept, *slopes = _long_run_transforms(x, unit, offset + self._size)
            self._unit, self.transforms[0] = unit, self._intercept
            self.transforms[base.num_params :] = slopes
        elif self._intercept is not None:
            self._unit, self.transforms[0] = unit, self._intercept
            if self._has_regressors:
                size = 1.0 if process.in_logs else unit ** getattr(base, "power", 2.0)
                means = np.abs(process.x[first : first + residuals.size]).mean(axis=0)
                self.transforms[base.num_params :] = [scaled(size / (m or 1.0)) for m in means]
        elif self._size:
            start = np.abs(self.process.starting_values(residuals))
            self._sizes = np.where(start > 0, start, 1.0)
            self.transforms = [scaled(size) for size in self._sizes]

    def with_regressors(self, x: Array) -> "Volatility":
        """The same start, for the process with other values of its regressors."""
        other = copy.copy(self)
        other.process = copy.copy(self.process)
        other.process.x = x
        return other

    def variance(self, params: Array | Piecewise, residuals: Array) -> Array:
        """The conditional variance."""
        if isinstance(params, Piecewise):
            if not runs_by_date(self.process):
                return select(params, lambda values: self.variance(values, residuals))
            table = params.table[params.which]
            return variance_by_date(self.process, table, residuals, self.backcast)
        out = np.empty(residuals.size)
        return self.process.compute_variance(params, residuals, out, self.backcast, self.bounds)

    def slopes(
        self, params: Array, residuals: Array, variance: Array, residual_slopes: Array
    ) -> Array | None:
        """The variance's derivatives in the mean's parameters and then in its own.

        None if the process has no formula, or arch has held the variance within its bounds.
        """
        formula = variance_slopes.formula_of(self.process)
        is_inside = (self.bounds[:, 0] < variance) & (variance < self.bounds[:, 1])
        if formula is None or not (is_inside.all() or self._has_regressors):
            return None
        return formula(self.process, params, self.backcast, residuals, variance, residual_slopes)

    def equation(
        self, params: Array | Piecewise, innovations: Array, x: Array
    ) -> VarianceEquation | Array:
        """The equation on the sample's dates, with the regressors ``x``. For a process without one,
        the variance itself of the series whose residuals are ``sqrt(variance) * innovations``."""
        if runs_by_date(self.process):
            by_date = by_segment(params, innovations.size)
            return variance_equation(self.process, by_date.table[by_date.which], self.backcast, x)
        with np.errstate(all="ignore"):
            return self._generated(params, innovations)[:, None]

    def _generated(self, params: Array | Piecewise, innovations: Array) -> Array:
        process, unit = self.process, float(self._residuals.std())
        if isinstance(params, Piecewise) or type(process) not in variance_inverse.POWERS:
            return variance_inverse.by_repetition(partial(self.variance, params), innovations, unit)
        unbounded = copy.copy(self)
        unbounded.bounds = np.tile([0.0, np.finfo(float).max], (innovations.size, 1))
        power = variance_inverse.POWERS[type(process)](process, params)
        return variance_inverse.by_weights(
            partial(unbounded.variance, params), power, innovations, unit
        )

    def lengthened(self, process: Any, size: int) -> "Volatility":
        """The start that was taken here, for a ``process`` on ``size`` residuals."""
        other, widest = copy.copy(self), [self.bounds[:, 0].min(), self.bounds[:, 1].max()]
        other.process = copy.deepcopy(process)
        other.process.start, other.process.stop = self.process.start, self.process.start + size
        other.bounds = np.vstack([self.bounds, np.tile(widest, (size, 1))])[:size]
        return other

    def equation_ahead(
        self, params: Array, residuals: Array, innovations: Array, x: Array
    ) -> VarianceEquation | Array:
        """:meth:`equation` along paths of ``innovations``, ``(h, n)``, after the sample."""
        if runs_by_date(self.process):
            table = np.tile(params, (len(x), 1))
            return variance_equation(self.process, table, self.backcast, x, continues=True)
        horizon, n = innovations.shape
        found = self.process.forecast(
            params,
            residuals,
            self.backcast,
            self.bounds[: residuals.size],
            horizon=horizon,
            method="simulation",
            simulations=n,
            rng=lambda size: innovations.T,
        )
        return found.forecast_paths[-1].T

    def start(self) -> Array:
        """arch's start values, in the user's units."""
        return self._in_units(self.process.starting_values(self._residuals / self._unit))

    def typical(self, thorough: bool) -> list[Array]:
        """Parameters of high, middling and low persistence, for a process of GARCH's kind.

        A ``thorough`` list has extreme ones too, and serves any process with an intercept.
        """
        base = self._base
        if not (isinstance(base, _LIKE_GARCH) and base.p and base.q):
            return self._scattered() if thorough and self._intercept is not None else []
        out = []
        for alpha, persistence in (_TYPICAL + _AFTER_AN_OUTLIER) if thorough else _TYPICAL:
            standard = np.zeros(self._size)
            if isinstance(base, uv.EGARCH):  # its alpha is about twice GARCH's, and has mean zero
                standard[self._has_role(Role.REACTION)] = 2.0 * alpha / base.p
                standard[self._has_role(Role.PERSISTENCE)] = persistence / base.q
            else:
                standard[0] = 0.0 if isinstance(self.process, LongRunVariance) else 1 - persistence
                standard[self._has_role(Role.VARIANCE)] = 2.0  # a power
                standard[self._has_role(Role.REACTION)] = alpha / base.p
                standard[self._has_role(Role.PERSISTENCE)] = (persistence - alpha) / base.q
            out.append(self._in_units(standard))
        return out

    def _scattered(self) -> list[Array]:
        """Fixed points across the bounds of the coefficients, mostly near their ends."""
        region, rng, out = self.region(), np.random.default_rng(0), []
        start = self.process.starting_values(self._residuals / self._unit)
        bounded = np.isfinite(widths := region.upper - region.lower)
        for intercept in np.geomspace(0.01, 1.0, 12):
            standard, shares = start.copy(), rng.beta(0.4, 0.4, start.size)[bounded]
            standard[bounded] = region.lower[bounded] + shares * widths[bounded]
            standard[0] = intercept
            out.append(self._in_units(standard))
        return out if self._size > 1 else []

    def _has_role(self, role: Role) -> Array:
        """Flags the parameters that have this ``role``."""
        return np.array([record.role is role for record in variance_records(self.process)])

    def persistence(self, params: Array) -> float:
        """That of a constant, GARCH or GJR variance with symmetric innovations. It is infinite for
        an equation in the log or in a lower power, and NaN for any other."""
        base = self._base
        power = getattr(base, "power", getattr(base, "delta", 2.0))
        power = params[base.num_params - 1] if np.isnan(power) else power
        if isinstance(base, uv.EGARCH) or power < 2.0:
            return np.inf
        shares = (self._has_role(Role.REACTION) | self._has_role(Role.PERSISTENCE)) * 1.0
        shares += 0.5 * self._has_role(Role.ASYMMETRY)
        is_known = isinstance(base, uv.GARCH | uv.ConstantVariance) and power == 2.0
        return float(shares @ params) if is_known else np.nan

    def doubts(self, params: Array, free: Array) -> list[Note]:
        """The signs that the process is not stationary, or has too little of an ARCH effect."""
        alpha, beta = self._has_role(Role.REACTION), self._has_role(Role.PERSISTENCE)
        if isinstance(self.process, LongRunVariance):
            text = (
                "The short-run variance of {} has a persistence of one, so it has no mean. Its "
                "level and that level's standard error then mean nothing."
            )
            is_integrated = (1.0 - self.persistence(params)) * self._residuals.size < 1.0
            return [Note(text, InferenceWarning)] if is_integrated and free[0] else []
        if isinstance(self._base, uv.NGARCH):  # arch's constraint leaves the shifts out
            shifts = params[self._has_role(Role.ASYMMETRY)]
            persistence = params[alpha | beta].sum() + params[alpha][: shifts.size] @ shifts**2
            text = (
                "The variance of {} is not stationary: NGARCH's persistence, sum(alpha (1 + "
                "theta^2)) + sum(beta), is 1 or more. Forecasts and simulations of the variance "
                "grow without limit."
            )
            return [Note(text, DynamicsWarning)] if persistence >= 1.0 else []
        if not isinstance(self._base, _LIKE_GARCH) or not self._base.q:
            return []
        if isinstance(self._base, uv.EGARCH):
            text = (
                "The variance of {} falls after a large shock: EGARCH's alpha is negative. The "
                "likelihood can then be so rough that rounding, or the data's units, decide where "
                "a search ends."
            )
            is_negative = free[alpha].any() and params[alpha].sum() < 0
            return [Note(text, DynamicsWarning)] if is_negative else []
        shocks = alpha | (self._has_role(Role.ASYMMETRY) & isinstance(self._base, uv.GARCH))
        drifts = np.abs(params[shocks]).sum() < 1e-9 and free[beta].any() and params[beta].any()
        text = (
            "No shock moves the variance of {}, so its beta rests on how the recursion starts. The "
            "standard errors of its omega and beta mean little."
        )
        return [Note(text)] if drifts and not self._has_regressors else []

    def _in_units(self, standard: Array) -> Array:
        params = np.concatenate([np.zeros(self._offset), standard])
        if self._intercept is not None:
            params[self._offset] = self._intercept.to_parameter(standard[0], params)
        return params[self._offset :]

    def region(self) -> Region:
        """arch's bounds and constraints, in the coordinates of :attr:`transforms`."""
        sizes = self._sizes
        box = Region.box(self.process.bounds(self._residuals / self._unit))
        matrix, offset = self.process.constraints()
        rows = np.reshape(matrix, (len(offset), self._size)) * sizes
        return Region(box.lower / sizes, box.upper / sizes, rows, np.asarray(offset, dtype=float))


def refuse_fixed(
    process: Any, column: str, advice: str = "Choose a model of the variance."
) -> None:
    """Raise if ``process`` cannot go beyond the dates of the data."""
    if isinstance(process, uv.FixedVariance):
        raise ValueError(
            f"The FixedVariance of column {column!r} exists only on the dates of the data. {advice}"
        )
