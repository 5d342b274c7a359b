"""The formulas of the skewed t copulas."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.families.common_draws import Draws, MarginQuantiles, from_spherical
from copulamodels.families.derivatives import Derivatives, Impossible, OfMatrices, OfPairs
from copulamodels.families.elliptical.elliptical_kernel import NU, Elliptical
from copulamodels.families.elliptical.formulas import Cholesky
from copulamodels.families.kernel import Kernel, Latent, Simulator, lifted, lowered
from copulamodels.families.skewed import integrals
from copulamodels.families.skewed.integrals import Conditional
from copulamodels.families.skewed.kind import Forms, Kind, gamma_quantiles, gamma_shape
from copulamodels.families.skewed.margin import by_shapes, logit_cdf
from copulamodels.families.skewed.shapes import Matrix, Shapes
from copulamodels.families.skewed.skewed_density import (
    SkewedLatent,
    SkewedOfLayout,
    SkewedOfMatrices,
    SkewedPairs,
    solved_ones,
)
from copulamodels.numerics import correlation
from copulamodels.numerics.interpolation import at_many, once_each
from copulamodels.numerics.quadrature import unit_rule
from copulamodels.numerics.special import softplus

# The distribution function cannot tell a logit beyond this from an infinite one.
_FARTHEST = 150.0
# A start whose log-likelihood is this far below that of the opposite skew gets no search.
_CLEAR_SIGN = 5.0
# With more distinct shapes than this, one call for all the rows costs less than a table for each.
_FEW_SHAPES = 30


def _one_value(column: Array) -> Real:
    """A column of ``theta`` as one number, unless it differs between the rows."""
    return column.flat[0] if column.size and (column == column.flat[0]).all() else column


class Skewed(Kernel):
    """``theta`` is the correlations of the Gaussian kernel ``layout``, ``1 / nu`` and the skew.

    ``matrix`` says which correlations those are. A recursion uses only the density and the draws
    of its form, and all else is for ``RHO``. A ``sign`` of -1 reflects every series.
    """

    direction, n_shapes, slow_cdf, repeats_draws_given = 0, 2, True, False

    def __init__(
        self, layout: Elliptical, kind: type[Kind], matrix: Matrix = Matrix.RHO, sign: float = 1.0
    ) -> None:
        super().__init__(layout.k)
        self.layout, self.kind, self.matrix, self.sign = layout, kind, matrix, sign
        self.is_lifted = matrix is not Matrix.RHO
        self.name, self.has_degenerate_tails = kind.title, kind.has_degenerate_tails
        self.n_rho, self.exchangeable = layout.n_rho, layout.exchangeable
        self.matrices, self.members, self.labels = layout.matrices, layout.members, layout.labels

    def _on(self, layout: Kernel) -> "Skewed":
        assert isinstance(layout, Elliptical)
        return Skewed(layout, self.kind, self.matrix, self.sign)

    @cached_property
    def _shape_records(self) -> list[Parameter]:
        end, searched = self.kind.most_skew
        skew = Parameter("skew", -end, end, "()", (-searched, searched), role=Role.SKEW)
        least = self.kind.least_nu_of_shocks if self.matrix is Matrix.MOMENTS else 1.0
        nu = replace(
            NU, lower=least, ends="[]", search=(0.0, 1.0 / least), null_model="normal tails"
        )
        return [nu, replace(skew, null_model="the t copula", is_skewed=True)]

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        return [*self.layout.parameters, *self._shape_records]

    def records(self, columns: Sequence[str]) -> Sequence[Parameter]:
        return [*self.layout.records(columns), *self._shape_records]

    def subset(self, columns: Array) -> tuple[Kernel, Array]:
        layout, sources = self.layout.subset(columns)
        return self._on(layout), np.append(sources, [self.n_rho, self.n_rho + 1])

    def equicorrelated(self) -> Kernel:
        return self._on(Elliptical(self.k, equi=True))

    def reflected(self) -> Kernel:
        return Skewed(self.layout, self.kind, self.matrix, -self.sign)

    def moved_by(self, moments: bool) -> Kernel:
        matrix = Matrix.MOMENTS if moments else Matrix.INNER
        kernel = Skewed(self.layout, self.kind, matrix, self.sign)
        kernel.name = f"moving {self.name}"
        return kernel

    def lift(self, theta: Array) -> Real:
        all_ones = 1.0 / self._least_variance(theta[..., :-2])
        return self._shapes(theta, self.matrix).lift(all_ones).value

    def is_guarded(self, theta: Array) -> Real:
        all_ones = 1.0 / self._least_variance(theta[..., :-2])
        return self._shapes(theta, self.matrix).guard(all_ones)[0] > 0

    def by_pair(self, theta: Array) -> tuple[Kernel, Array]:
        pair, rho = self.layout.by_pair(theta[..., :-2])
        shapes = np.broadcast_to(theta[..., None, -2:], (*rho.shape[:-1], 2))
        return self._on(pair), np.concatenate([rho, shapes], axis=-1)

    def correlations(self, theta: Array) -> Array:
        return self.layout.correlations(theta[..., :-2])

    def floor(self, theta: Array) -> Real:
        return self.kind.floor(theta[..., -1])

    def _shapes(self, theta: Array, matrix: Matrix = Matrix.INNER) -> Shapes:
        eta, skew = _one_value(theta[..., -2]), self.sign * _one_value(theta[..., -1])
        return Shapes(self.kind, eta, skew, matrix, self.sign)

    def _inner(self, theta: Array) -> Array:
        """The layout's ``theta`` for ``P``."""
        return lowered(self.floor(theta)[..., None], theta[..., :-2])

    def _pair_inner(self, theta: Array) -> Array:
        """A pair's ``P``, clipped because the limit of an interval may lie outside the family."""
        return np.clip(self._inner(theta)[..., 0], -1.0 + 1e-10, 1.0 - 1e-10)

    def _least_variance(self, rho: Array) -> Array:
        """The least variance of a weighted mean under ``rho``. A valid floor is below it."""
        return 1.0 / solved_ones(self.layout, rho).sum(axis=0)

    def check(self, values: Sequence[Real | None]) -> None:
        super().check(values)
        self.layout.check(values[:-2])
        needed: list[Any] = [*values[:-2], values[-1]]
        if all(value is not None for value in needed):
            known = np.stack(np.broadcast_arrays(*needed), axis=-1)
            least = self._least_variance(known[..., :-1])
            if (self.floor(known) >= least).any():
                raise ValueError(
                    f"With this rho the skew must lie between -{least.min() ** 0.5:.4g} and "
                    f"{least.min() ** 0.5:.4g}: the skew alone gives each pair a correlation of "
                    "skew**2, and what remains of rho must be positive definite."
                )

    def check_pairwise(self, method: str) -> None:
        if method in ("itau", "irho"):
            raise ValueError(
                "The rank correlations of the skewed t copula depend on all of its parameters, so "
                f"method={method!r} cannot invert them. Use method='msmle'."
            )

    def _leaves_room(self, theta: Array) -> bool:
        """Whether the correlations leave room for those that the skew alone gives."""
        floor = 0.0 if self.is_lifted else self.floor(theta)
        try:
            return not floor or bool(floor < self._least_variance(theta[:-2]).item())
        except np.linalg.LinAlgError:  # they are no correlation matrix
            return False

    def admits(self, theta: Array) -> bool:
        return super().admits(theta) and self._leaves_room(theta)

    def valid_start(self, theta: Array, free: Array) -> Array:
        out, least = theta.copy(), self._least_variance(theta[:-2]).item()
        if (floor := self.floor(theta)) < 0.95 * least:
            return out
        if free[-1]:
            out[-1] *= np.sqrt(0.5 * least / floor)
        else:
            out[:-2] = np.where(free[:-2], lifted(floor, theta[:-2]), theta[:-2])
        return out

    def starts(self, points: Points) -> list[Array]:
        # The likelihood is flat at no skew, so a search starts to either side of it.
        rho = self.layout.starts(points)[0]
        size = self.kind.start(self._least_variance(rho).item())
        found = [np.append(rho, [0.125, sign * size]) for sign in (-1.0, 1.0)]
        values = [self.logpdf(points, theta).sum() for theta in found]
        least = max(values) - _CLEAR_SIGN
        return [theta for theta, value in zip(found, values, strict=True) if not value < least]

    def logpdf(self, points: Points, theta: Array) -> Array:
        return self.derivatives(points, theta, np.zeros(theta.shape[-1], dtype=bool)).logpdf

    def derivatives(self, points: Points, theta: Array, free: Array) -> Derivatives:
        try:
            if theta.ndim > 1 or self._leaves_room(theta):
                shapes = self._shapes(theta, self.matrix)
                return SkewedOfLayout(points, shapes, self.layout, theta[..., :-2], free)
        except np.linalg.LinAlgError:  # a recursion has left the positive definite matrices
            pass
        return Impossible(points.k, points.n, int(free.sum()))

    on_terms = derivatives

    # What the recursions need.

    def latent(self, points: Points, theta: Array, standardised: bool = False) -> Latent:
        return SkewedLatent(points, self._shapes(theta, self.matrix), standardised)

    def lacks_variance(self, theta: Array) -> str | None:
        return Elliptical(2, heavy=True).lacks_variance(theta[:-1])

    def of_matrices(
        self,
        points: Points,
        solve: Callable[[Array], Array],
        all_ones: Callable[[], Array],
        log_det: Array,
        theta: Array,
        free: Array,
    ) -> OfMatrices:
        shapes = self._shapes(theta, self.matrix)
        return SkewedOfMatrices(points, shapes, solve, all_ones, 0.5 * log_det, free[-2:])

    def of_pairs(self, points: Points, theta: Array) -> OfPairs:
        return SkewedPairs(points, self._shapes(theta, self.matrix))

    def scaled_score(self, points: Points, theta: Array) -> Array:
        """The information is the t copula's, which is this one's at no skew."""
        rho, eta = theta[..., 0], theta[..., -2]
        information = (1.0 + rho * rho + 2.0 * eta) / (1.0 + 4.0 * eta)
        score = self.derivatives(points, theta, np.arange(3) == 0).scores
        return score * (1.0 - rho) * (1.0 + rho) / np.sqrt(information)

    # Draws.

    def _mixing(
        self, n: int, rng: np.random.Generator, eta: Real, skew: Real
    ) -> tuple[Array, Array]:
        w = gamma_shape(eta) / rng.standard_gamma(gamma_shape(eta), n)
        return self.kind.mixing(w, np.abs(rng.standard_normal(n)), skew)

    def _from_inner(self, normal: Array, shapes: Shapes, rng: np.random.Generator) -> Array:
        """Logits from ``normal`` vectors with the correlations ``P``. Quantiles overwrite those."""
        shift, scale = self._mixing(normal.shape[1], rng, shapes.eta, shapes.skew)
        normal *= scale
        normal += shift
        return logit_cdf(normal, self.kind, shapes.eta, shapes.skew)

    def from_normal(
        self,
        normal: Array,
        sums: Callable[[], tuple[Array, Array]],
        theta: Array,
        rng: np.random.Generator,
        standardised: bool,
    ) -> tuple[Array, Array]:
        # A multiple of 1' inv(C) normal, added to every series, turns the correlations into P.
        (ones, cross), shapes = sums(), self._shapes(theta, self.matrix)
        lift = lowered(self.floor(theta), shapes.lift(ones).value)
        normal += cross * (np.sqrt(1.0 + ones * lift / (1.0 - lift)) - 1.0) / ones
        normal *= np.sqrt(1.0 - lift)
        logits, (centre, unit) = self._from_inner(normal, shapes, rng), shapes.scaling(standardised)
        return logits, (normal - centre[0]) * unit[0]

    def draw(self, n: int, theta: Array, rng: np.random.Generator) -> Array:
        normal = self.layout.normal_draws(n, self._inner(theta), rng)
        return self._from_inner(normal, self._shapes(theta), rng)

    def draw_given(self, logits: Array, n: int, theta: Array, rng: np.random.Generator) -> Array:
        known, shapes, inner = ~np.isnan(logits[:, 0]), self._shapes(theta), self._inner(theta)
        columns = correlation.to_matrix(np.atleast_2d(self.layout.correlations(inner)))[..., known]
        inverse, normal = np.linalg.inv(columns[:, known]), self.layout.normal_draws(n, inner, rng)
        x = shapes.quantiles(Points(np.broadcast_to(logits[known], normal[known].shape).copy())).x

        def solved(values: Array) -> Array:
            return (inverse @ values.T[..., None])[..., 0].T

        of_x, ones = solved(x), inverse.sum(axis=(1, 2))
        forms = Forms((x * of_x).sum(axis=0), of_x.sum(axis=0), ones, len(x))
        shift, scale = shapes.at(forms).mixing_given(n, rng)
        drawn = shift + scale * normal
        drawn += (columns.transpose(1, 2, 0) * solved(x - drawn[known])).sum(axis=1)
        out = logit_cdf(drawn, self.kind, shapes.eta, shapes.skew)
        out[known] = logits[known]
        return out

    def simulator(self, n: int, rng: np.random.Generator) -> Simulator:
        normal, levels = rng.standard_normal((self.k + 1, n)), rng.logistic(size=n)

        def simulate(theta: Array) -> Array:
            eta, skew, inner = theta[-2], self.sign * theta[-1], self._inner(theta)
            w = gamma_shape(eta) / gamma_quantiles(gamma_shape(eta), levels)
            shift, scale = self.kind.mixing(w, np.abs(normal[0]), skew)
            factor = Cholesky(self.layout.correlations(inner), self.k)
            return shift + scale * factor.colour(normal[1:])

        return simulate

    def common_draws(self, quantiles: MarginQuantiles, n: int, seed: int) -> Draws:
        def split(theta: Array) -> tuple[Array, Real, Real]:
            return self.layout.correlations(self._inner(theta)), theta[-2], self.sign * theta[-1]

        def logits(x: Array, eta: float, skew: float) -> Array:
            return logit_cdf(x, self.kind, eta, skew)

        return from_spherical(split, partial(self._mixing, n), logits, self.k, quantiles, n, seed)

    # Distribution functions.

    def cdf(self, points: Points, theta: Array) -> Array:
        shapes = self._shapes(theta)
        x = shapes.quantiles(Points(np.clip(points.logits, -_FARTHEST, _FARTHEST))).x
        least = points.u.min(axis=0)
        if points.k == 2:
            gaps = integrals.below_upper_bound(shapes, x, self._pair_inner(theta))
            return np.maximum(least - gaps, 0.0)
        inner = np.atleast_2d(self.layout.correlations(self._inner(theta)))
        out = np.empty(points.n)
        for t, matrix in enumerate(correlation.to_matrix(inner)[np.arange(points.n) % len(inner)]):
            arguments = shapes.on(t), x[:, t], matrix
            if points.k == 3:
                out[t] = max(least[t] - integrals.below_upper_bound_of_three(*arguments), 0.0)
            else:
                out[t] = integrals.simulated_cdf(*arguments)
        return out

    def _conditional(self, x: Array, theta: Array) -> tuple[Conditional, Array, Array]:
        if self.k == 2:
            return Conditional.of_last(self._shapes(theta), x, self._pair_inner(theta)[..., None])
        inner = self.layout.correlations(self._inner(theta))
        return Conditional.of_last(self._shapes(theta), x, inner)

    def log_conditional(self, points: Points, theta: Array) -> Array:
        law, z, _ = self._conditional(self._shapes(theta).quantiles(points).x, theta)
        return -softplus(-law.logits(z))

    def inverse_rosenblatt(self, points: Points, theta: Array) -> Array:
        shapes, x = self._shapes(theta), np.zeros(points.logits.shape)
        x[0] = shapes.quantiles(points).x[0]
        for j in range(1, points.k):
            law, at_zero, slope = self._conditional(x[: j + 1], theta)
            x[j] = (law.quantiles(points.logits[j]) - at_zero) / slope
        return np.vstack([points.logits[0], logit_cdf(x[1:], self.kind, shapes.eta, shapes.skew)])

    # Measures.

    def quadrature(self, theta: Array, step: float = 0.06) -> tuple[Points, Array]:
        (logits, weights), shapes = unit_rule(2.5 * step), self._shapes(theta)
        first = shapes.quantiles(Points(logits[None])).x[0]
        law, at_zero, slope = self._conditional(np.array([first, 0.0 * first]), theta)
        # Given a first series far out in a heavy tail, the second's uniform turns sharply.
        half = np.arange(0.0, 9.0, 3.0 * step / (1.0 + 8.0 * shapes.eta))
        centre, scale = law.centre_and_scale
        s = np.append(-half[:0:-1], half)[:, None]
        z = centre + scale * np.sinh(s)
        density = np.cosh(s) * np.exp(law.joint(z).value - law.given.value)
        weights = weights * density / density.sum(axis=0)
        kept = weights > 1e-17
        second = logit_cdf(((z - at_zero) / slope)[kept], self.kind, shapes.eta, shapes.skew)
        return Points(np.array([np.broadcast_to(logits, z.shape)[kept], second])), weights[kept]

    def kendall_tau(self, theta: Array) -> Array:
        rows = theta.reshape(-1, 3)
        out, inner = np.empty(len(rows)), self._pair_inner(rows)
        for eta, skew, at in by_shapes(rows[:, 1], rows[:, 2]):
            taus = partial(self.kind.kendall_tau, eta=eta, skew=skew)
            out[at] = at_many(taus, inner[at, None])
        return out.reshape(theta.shape[:-1])

    def spearman_rho(self, theta: Array) -> Array:
        rows = theta.reshape(-1, 3)
        out, exact = np.empty(len(rows)), super().spearman_rho
        for *_, at in by_shapes(rows[:, 1], rows[:, 2]):
            out[at] = at_many(exact, rows[at])
        return out.reshape(theta.shape[:-1])

    def corners(self, theta: Array) -> Array:
        def of_rows(rows: Array) -> Array:
            found = integrals.tail_coefficients(self._shapes(rows), self._pair_inner(rows))
            return found.reshape(-1, 4)

        def of_distinct(rows: Array) -> Array:
            out, skew = np.zeros((len(rows), 2, 2)), self.sign * rows[:, 2]
            if self.has_degenerate_tails:  # the shift alone decides the heavy tail
                out[:, 0, 0], out[:, 1, 1] = skew < 0, skew > 0
            is_open, places = out.sum(axis=(1, 2)) == 0, np.arange(len(rows))
            groups = [places[at] for *_, at in by_shapes(rows[:, 1], skew)]
            for at in groups if len(groups) <= _FEW_SHAPES else [places]:
                if (at := at[is_open[at]]).size:
                    out[at] = np.maximum(at_many(of_rows, rows[at]), 0.0).reshape(-1, 2, 2)
            return out * (rows[:, 1, None, None] > 0)

        return once_each(of_distinct, theta)
