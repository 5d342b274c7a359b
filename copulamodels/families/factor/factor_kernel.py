"""The formulas of the factor copula of Oh and Patton (2013)."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import interpolate, special

from copulamodels.common.aliases import Array
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.families.factor.integral import HansenT, OneFactor, Shocks, margin
from copulamodels.families.kernel import Kernel, Simulator, diagonal_corners, row_by_row
from copulamodels.numerics import student
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.quadrature import unit_rule

_SIGMA2 = Parameter("sigma2", 0.0, np.inf, "[)", (0.0, 1e4))
_GROUP_SIGMA2 = replace(_SIGMA2, symbol="group_sigma2")
_NU_INV = Parameter("nu_inv", 0.0, 0.5, "[)", (0.0, 0.49), role=Role.SHAPE)
_SKEW = Parameter("skew", -1.0, 1.0, "()", (-0.99, 0.99), role=Role.SHAPE)
_NO_FORMULA = (
    "A factor copula with group factors has no {} here. It has rvs() and tail_dependence(), and is "
    "fitted with method='smm'."
)


def _distinct_rows(theta: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct row of ``theta``, with flags for the points that have it."""
    distinct, which = np.unique(theta, axis=0, return_inverse=True)
    return ((row, which.ravel() == number) for number, row in enumerate(distinct))


def _by_row(method: Callable[..., Array]) -> Callable[..., Array]:
    """Lets a method of one ``theta`` take one for each point."""

    def wrapped(self: "FactorKernel", points: Points, theta: Array) -> Array:
        if theta.ndim == 1:
            return method(self, points, theta)
        out = np.empty(points.n)
        for row, dates in _distinct_rows(theta):
            out[dates] = method(self, Points(points.logits[:, dates]), row)
        return out

    return wrapped


class FactorKernel(Kernel):
    """``theta`` is each group's ``sigma2``, any ``group_sigma2``, and ``nu_inv`` and ``skew``.

    ``members`` gives each series' group, and ``labels`` their names, or None for the columns'.
    """

    name = "Factor"
    slow_cdf = True
    movable = range(0)

    def __init__(
        self,
        members: Sequence[int],
        labels: Sequence[str] | None,
        heavy_shocks: bool,
        group_factors: bool,
    ) -> None:
        super().__init__(len(members))
        self.members, self.labels = np.array(members), labels
        self._heavy_shocks, self.group_factors = heavy_shocks, group_factors
        self.has_pairs = self.has_density = not group_factors
        self.n_groups = max(members) + 1
        self.exchangeable = self.n_groups == 1

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        kinds = [_SIGMA2, _GROUP_SIGMA2] if self.group_factors else [_SIGMA2]
        return [*(kind for kind in kinds for _ in range(self.n_groups)), _NU_INV, _SKEW]

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        if self.exchangeable:
            return self.parameters
        labels, groups = self.labels or columns, range(self.n_groups)
        each = zip(self.parameters[:-2], itertools.cycle(groups))
        members = [tuple(np.flatnonzero(self.members == g).tolist()) for g in groups]
        by_group = [replace(p, group=members[g], subscript=(labels[g],)) for p, g in each]
        return [*by_group, _NU_INV, _SKEW]

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        groups, members = np.unique(self.members[columns], return_inverse=True)
        size = len(self.parameters)
        variances = [groups, groups + self.n_groups] if self.group_factors else [groups]
        sources = np.append(variances, [size - 2, size - 1])
        return FactorKernel(members.tolist(), None, self._heavy_shocks, self.group_factors), sources

    def _model(self, theta: Array) -> OneFactor:
        eta, skew = map(float, theta[-2:])
        return OneFactor(HansenT(eta, skew), HansenT(eta * self._heavy_shocks))

    def _loadings(self, theta: Array) -> Array:
        """Each series' loading on the market, and on its group's factor if it has one."""
        return np.sqrt(theta[:-2].reshape(-1, self.n_groups)[:, self.members])

    def starts(self, points: Points) -> list[Array]:
        rho = 2.0 * np.sin(np.pi / 6.0 * points.uniform_correlations) * (1.0 - np.eye(self.k))
        mean = max(rho.sum() / (self.k * (self.k - 1)), 0.02)
        by_series = rho.sum(axis=1) / (self.k - 1)
        share = np.bincount(self.members, by_series**2 / mean) / np.bincount(self.members)
        share = np.clip(mean if self.exchangeable else share, 0.02, 0.95) * np.ones(self.n_groups)
        of_groups = [0.2] * self.n_groups if self.group_factors else []
        return [np.concatenate([share / (1 - share), of_groups, [0.15, 0]])]

    def _quantiles(
        self, points: Points, theta: Array, what: str
    ) -> tuple[OneFactor, Array, Array, Array]:
        if self.group_factors:
            raise ValueError(_NO_FORMULA.format(what))
        model, loadings = self._model(theta), self._loadings(theta)[0, : points.k]
        # Beyond a normal quantile of 9 a probability is 1, so a cdf needs no more.
        normal_quantiles = np.minimum(points.normal_quantiles, np.inf if what == "density" else 9.0)
        reach = 5.0 * np.ceil(max(np.abs(normal_quantiles).max() / 5.0, 1.0))
        x, log_pdf = np.empty((2, *normal_quantiles.shape))
        for loading in np.unique(loadings):
            series = loadings == loading
            found = margin(model, float(loading), reach).quantile(normal_quantiles[series].ravel())
            x[series], log_pdf[series] = (values.reshape(-1, points.n) for values in found)
        return model, loadings, x, log_pdf

    @_by_row
    def logpdf(self, points: Points, theta: Array) -> Array:
        model, loadings, x, log_pdf = self._quantiles(points, theta, "density")
        return model.logpdf(x, loadings) - log_pdf.sum(axis=0)

    @_by_row
    def cdf(self, points: Points, theta: Array) -> Array:
        points = Points(np.maximum(points.logits, -100.0))
        model, loadings, x, _ = self._quantiles(points, theta, "cdf")
        return np.exp(model.log_probability(x, loadings, 0, points.logits.min()))

    @_by_row
    def log_conditional(self, points: Points, theta: Array) -> Array:
        model, loadings, x, _ = self._quantiles(points, theta, "conditional cdf")
        return model.log_probability(x, loadings, points.k - 1, points.logits.min())

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        count = 1 + self.k + (self.n_groups if self.group_factors else 0)
        logits = rng.logistic(size=(count, n))
        market, normal_quantiles = Points(logits[:1].copy()), logits[1:]
        for row in normal_quantiles:
            row[:] = Points(row[None]).normal_quantiles
        single = Shocks(normal_quantiles[: self.k])
        shared = Shocks(normal_quantiles[self.k :]) if self.group_factors else None
        factors = lru_cache(maxsize=2)(lambda law: law.quantile(market)[0])

        @lru_cache(maxsize=2)
        def shocks(eta: float) -> list[Array]:
            return single(eta * self._heavy_shocks) + (shared(eta) if shared else [])

        def simulate(theta: Array) -> Array:
            model, loadings = self._model(theta), self._loadings(theta)
            noise, out = shocks(model.factor.eta), np.empty((self.k, n))
            factor = factors(model.factor)
            for i, group in enumerate(self.members):
                np.multiply(factor, loadings[0, i], out=out[i])
                out[i] += noise[i]
                if self.group_factors:
                    out[i] += loadings[1, i] * noise[self.k + group]
            return out

        return simulate

    def _normal_quantiles(self, x: Array, model: OneFactor, loadings: Array) -> Array:
        table = margin(model, float(loadings[0]), 10.0)
        if not self.group_factors:
            return table.normal_quantiles(x)
        logits, weights = unit_rule(0.002)  # averages over the group's factor
        shifts = loadings[1] * HansenT(model.factor.eta).quantile(Points(logits[None]))[0]
        grid = np.linspace(np.arcsinh(x.min()) - 0.1, np.arcsinh(x.max()) + 0.1, 120)
        given = table.normal_quantiles(np.sinh(grid)[:, None] - shifts)
        below, above = special.ndtr(given) @ weights, special.ndtr(-given) @ weights
        normal_quantiles = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return interpolate.CubicSpline(grid, normal_quantiles)(np.arcsinh(x))

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        out = np.empty((self.k, n))
        if theta.ndim > 1:
            for row, dates in _distinct_rows(theta):
                out[:, dates] = self.draw(int(dates.sum()), row, rng)
            return out
        x = self.simulator(n, rng)(theta)
        model, loadings = self._model(theta), self._loadings(theta)
        for series in (self.members == group for group in range(self.n_groups)):
            out[series] = self._normal_quantiles(x[series], model, loadings[:, np.argmax(series)])
        return student.logit_cdf(out, 0.0)

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        # Along and across the diagonal of the logits, with the nodes densest near it.
        t = np.arange(-60, 61) * step * 1.25
        width = 0.4 / np.sqrt(1.0 + theta[:-2].min())
        along, across = np.meshgrid(3.0 * np.sinh(0.7 * t), width * np.sinh(1.3 * t))
        areas = 2.0 * np.gradient(along, axis=1) * np.gradient(across, axis=0)
        logits = np.stack([along + across, along - across]).reshape(2, -1)
        kept = np.abs(logits).max(axis=0) < 26.0
        points = Points(logits[:, kept])
        density = self.logpdf(points, theta) + (points.log_u + points.log_v).sum(axis=0)
        weights = areas.ravel()[kept] * np.exp(density)
        used = weights > 1e-13
        return Points(points.logits[:, used]), weights[used] / weights[used].sum()

    @row_by_row
    def kendall_tau(self, theta: Array) -> float:
        # Given the gap between two draws of the factor, the two series' signs are independent.
        model, loadings = self._model(theta), self._loadings(theta)[0, :2]
        logits, weights = unit_rule(0.02 if loadings.max() < 3 else 0.004)
        z, largest = model.factor.quantile(Points(logits[None]))[0], max(loadings.max(), 1.0)
        gaps = np.arcsinh(largest * np.abs(z - z[:, None]))
        grid = np.linspace(0.0, 12.0, 1201)
        noise = margin(OneFactor(model.shock, model.shock), 1.0, 10.0)
        normal = noise.normal_quantiles(np.outer(loadings / largest, np.sinh(grid)))
        signs = interpolate.CubicSpline(grid, special.erf(normal / np.sqrt(2.0)).prod(axis=0))
        return float(weights @ signs(np.minimum(gaps, grid[-1])) @ weights)

    @row_by_row
    def spearman_rho(self, theta: Array) -> float:
        # Given the factor, the two uniforms are independent.
        model, loadings = self._model(theta), self._loadings(theta)[0, :2]
        logits, weights = unit_rule(0.01)
        z, shocks = (law.quantile(Points(logits[None]))[0] for law in (model.factor, model.shock))
        grid, product = np.linspace(-16.0, 16.0, 3201), weights.copy()
        for loading in loadings:
            normal = margin(model, float(loading), 10.0).normal_quantiles(np.sinh(grid))
            centred = interpolate.CubicSpline(grid, special.ndtr(normal) - 0.5)
            at = np.arcsinh(loading * z[:, None] + shocks)
            product *= centred(np.clip(at, grid[0], grid[-1])) @ weights
        return float(12.0 * product.sum())

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        if self.group_factors:
            raise ValueError(_NO_FORMULA.format("formula for its rank correlations"))
        if self.exchangeable:
            return FactorKernel([0, 0], None, self._heavy_shocks, False), theta[..., None, :]
        first, second = (self.members[side] for side in pairs(self.k))
        sources = np.column_stack([first, second, 0 * first - 2, 0 * first - 1])
        return FactorKernel([0, 1], None, self._heavy_shocks, False), theta[..., sources]

    def tail_matrices(self, theta: Array) -> Array:
        """The lower and the upper coefficients of every pair, of shape ``(2, k, k)``.

        With one tail index, an extreme value comes from one source alone, and a pair's
        coefficient adds the smaller of its two shares in each source that they have in common.
        """
        model, k = self._model(theta), self.k
        if model.factor.eta == 0:
            return np.zeros((2, k, k))
        powers = np.log(np.maximum(self._loadings(theta), 1e-300)) / model.factor.eta
        shock = np.full((1, k), 0.0 if self._heavy_shocks else -100.0 / model.factor.eta)
        shared = [np.ones((k, k))]
        if self.group_factors:
            shared.append(np.equal.outer(self.members, self.members))
        out = []
        for weight in model.factor.log_tail_weights():
            shares = special.softmax(np.vstack([powers[:1] + weight, powers[1:], shock]), axis=0)
            each = zip(shares, shared, strict=False)
            out.append(sum(np.minimum.outer(s, s) * both for s, both in each))
        return np.array(out)

    @row_by_row
    def corners(self, theta: Array) -> Array:
        return diagonal_corners(*self.tail_matrices(theta)[:, 0, 1])
