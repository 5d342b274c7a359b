"""The filter of DCC, a stretch of dates at a time, so that no array has every date's matrix."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.core.points import Points
from copulamodels.dynamics.correlation.completion import Completed
from copulamodels.dynamics.correlation.corrected import (
    Diagonal,
    before_unit_diagonal,
    unit_diagonal,
)
from copulamodels.dynamics.correlation.matrix_recursion import (
    Adjoint,
    MatrixFilter,
    MatrixRecursion,
)
from copulamodels.dynamics.correlation.products import InProducts, ProductChanges, Products
from copulamodels.dynamics.state_filter import Inputs
from copulamodels.families.derivatives import Derivatives
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.recursions import lagged, led, linear_recursion

# The most entries that the matrices of one stretch have.
_STRETCH = 2_000_000


def completed_shocks(
    recursion: MatrixRecursion, points: Points, x: Array, n_fitted: int, intensity: float
) -> list[Completed]:
    """The quantiles for alpha, and their negative parts for any gamma. They are kept with ``x``."""

    def make() -> list[Completed]:
        shocks = [x, np.minimum(x, 0.0)][: 1 + recursion.asymmetric]
        return [Completed(shock, points.terms, n_fitted, intensity) for shock in shocks]

    return points.remember((recursion.label, n_fitted, intensity), make, x.tobytes())


def weight_of_gamma(shocks: Sequence[Completed], intensity: float) -> float:
    """The intercept is definite while ``alpha + beta + weight * gamma < 1``."""
    of_all, of_falls = (Products(shock, None, intensity).target for shock in shocks)
    return float(linalg.eigvalsh(of_falls, of_all)[-1])


class _Stretch(NamedTuple):
    """``gaps`` is ``Q - S`` on the ``dates`` and on the date after them. ``centred`` has each
    shock's products less their target. The dates run along the last axis."""

    dates: slice
    gaps: Array
    centred: list[Array]


class DCCFilter(MatrixFilter):
    """The state is ``Q - S``, with the paths along its last axis."""

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs, intensity: float) -> None:
        super().__init__(recursion, inputs)
        completed = completed_shocks(
            recursion, inputs.points, self._shocks.x, inputs.n_fitted, intensity
        )
        self._diagonal, self._weight = None, partial(weight_of_gamma, completed, intensity)
        if recursion.corrected:
            self._diagonal = Diagonal(self._alpha, self._beta, completed[0].squares)
        scales = None if self._diagonal is None else self._diagonal.scales
        self._products = [Products(shock, scales, intensity) for shock in completed]
        self._target, self._all = self._products[0].target, np.arange(recursion.kernel.k)
        # For each date, the loadings with which its products enter the next.
        self._loadings = led(inputs.psi[::2])
        self._last: tuple[_Stretch, Derivatives] | None = None

    def initial(self) -> Array:
        return np.zeros((*self._target.shape, 1))

    def theta(self, state: Array) -> Array:
        return unit_diagonal(self._target[..., None] + state)[pairs(self.kernel.k)]

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        x, observed = self._recursion.shocks(points, theta).x, points.terms.observed[:, 0]
        out = psi[1] * state
        for number, products in enumerate(self._products):
            shocks = np.minimum(x, 0.0) if number else x
            new = products.completed.of_new(shocks, observed, products.target)
            if self._recursion.corrected:
                scales = np.sqrt(self._target.diagonal()[:, None] + state.diagonal().T)
                new = new * scales * scales[:, None]
            out = out + psi[2 * number] * (new - products.target[..., None])
        return out

    @cached_property
    def last_state(self) -> Array:
        for stretch in self._stretches(self._all):
            gap = stretch.gaps[..., -2:-1]
        return gap.copy()

    def instabilities(self) -> list[str]:
        texts = super().instabilities()
        if self._recursion.asymmetric:  # the search's bound has the constant copula's weight
            weights = np.array([1.0, 1.0, self._weight()])
            if (persistence := (weights @ self.inputs.psi).max()) > 1.0005:
                texts.append(
                    f"is outside its parameter space: alpha + beta + {weights[2]:.3g} * gamma is "
                    f"{persistence:.3f}, with gamma's weight at these margins and this shape. A "
                    "later matrix may not be positive definite."
                )
        return texts

    def _recur(self, dates: slice, drive: Array, backwards: bool = False) -> Array:
        beta = np.append(0.0, led(self._beta)[dates])[None]
        return linear_recursion(beta, drive.reshape(-1, beta.size), backwards).reshape(drive.shape)

    def _stretch(self, series: Array, dates: slice, first_gap: Array) -> _Stretch:
        centred = [products.centred(series, dates) for products in self._products]
        drive = np.zeros((series.size, series.size, dates.stop - dates.start + 1))
        drive[..., 0] = first_gap
        for loading, products in zip(self._loadings, centred, strict=True):
            drive[..., 1:] += loading[dates] * products
        return _Stretch(dates, self._recur(dates, drive), centred)

    def _stretches(self, series: Array, length: int | None = None) -> Iterator[_Stretch]:
        length, gap = length or max(_STRETCH // series.size**2, 16), np.zeros((series.size,) * 2)
        for start in range(0, self.n, length):
            stretch = self._stretch(series, slice(start, min(start + length, self.n)), gap)
            gap = stretch.gaps[..., -1]
            yield stretch

    def _matrices(self, series: Array, stretch: _Stretch) -> Array:
        return stretch.gaps[..., :-1] + self._target[np.ix_(series, series)][..., None]

    def blocks(self, which: Array) -> Iterator[tuple[slice, Array]]:
        sides = np.array([side[which] for side in pairs(self._all.size)])
        series, places = np.unique(sides, return_inverse=True)
        for stretch in self._stretches(series):
            matrices = unit_diagonal(self._matrices(series, stretch))
            yield stretch.dates, matrices[*places.reshape(sides.shape)]

    def _density(self, stretch: _Stretch) -> Derivatives:
        rho = unit_diagonal(self._matrices(self._all, stretch))[pairs(self._all.size)]
        dates = stretch.dates
        theta = np.hstack([rho.T, self.inputs.theta[dates, len(rho) :]])
        points = self.inputs.points.between(dates.start, dates.stop)
        return self.kernel.on_terms(points, theta, self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        out, self._checkpoints = np.empty(self.n), []
        for stretch in self._stretches(self._all):
            self._checkpoints.append((stretch.dates, stretch.gaps[..., 0].copy()))
            self._last = stretch, self._density(stretch)
            out[stretch.dates] = self._last[1].logpdf
        return out

    def _again(self, backwards: bool) -> Iterator[tuple[_Stretch, Derivatives]]:
        """The stretches with their densities. All but the last are computed again."""
        _ = self.logpdf
        assert self._last is not None
        for dates, first_gap in self._checkpoints[:: -1 if backwards else 1]:
            if dates == self._last[0].dates:
                yield self._last
            else:
                stretch = self._stretch(self._all, dates, first_gap)
                yield stretch, self._density(stretch)

    def _in_matrices(self, stretch: _Stretch, density: Derivatives) -> Array:
        """The derivative of each date's log-density in that date's Q."""
        (first, second), out = pairs(self._all.size), np.zeros_like(stretch.centred[0])
        out[first, second] = out[second, first] = 0.5 * density.scores[: first.size]
        return before_unit_diagonal(self._matrices(self._all, stretch), out)

    def _product_changes(self, d_psi: Array, d_x: Array | None) -> list[ProductChanges]:
        """Those of each shock's products; none if the parameter leaves them as they are."""
        if d_x is None and self._diagonal is None:
            return []
        out = []
        for products, counts in zip(self._products, (True, self._shocks.x < 0), strict=False):
            completed = products.completed
            d_z, d_variances = (0.0, None) if d_x is None else completed.push(d_x * counts)
            d_logs: Real = 0.0
            if self._diagonal is not None:
                d_squares = 2.0 * completed.z * d_z + completed.diagonals(d_variances)
                d_logs = self._diagonal.push(d_psi[0], d_psi[1], d_squares)
            out.append(ProductChanges(products, d_z, d_variances, d_logs))
        return out

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        out, k = np.zeros((len(columns), self.n)), self.kernel.k
        changes = [self._changes(column) for column in columns]
        of_products = [self._product_changes(*change) for change in changes]
        d_gaps = np.zeros((len(columns), k, k, 1))  # on the first date of each stretch
        for stretch, density in self._again(backwards=False):
            dates, in_q = stretch.dates, self._in_matrices(stretch, density)
            factors = [stretch.centred[0], stretch.gaps[..., :-1], *stretch.centred[1:]]
            for i, column in enumerate(columns):
                drive = np.zeros_like(stretch.gaps)
                drive[..., :1] = d_gaps[i]
                if (shape := self._shape_of(column)) is None:
                    drive[..., 1:] = led(column.values)[dates] * factors[column.position]
                else:
                    out[i, dates] = column.values[dates] * self._in_shapes(density)[shape]
                for loading, changed in zip(self._loadings, of_products[i], strict=False):
                    drive[..., 1:] += loading[dates] * changed.centred(dates)
                moves = self._recur(dates, drive)
                out[i, dates] += np.einsum("ijt,ijt->t", in_q, moves[..., :-1])
                if of_products[i]:
                    out[i, dates] += np.tensordot(of_products[i][0].target, in_q)
                d_gaps[i] = moves[..., -1:]
        return out

    @cached_property
    def adjoint(self) -> Adjoint:
        k = self.kernel.k
        sums, later = [InProducts(products) for products in self._products], np.zeros((k, k))
        in_next, in_shapes = (
            np.zeros_like(self.inputs.psi),
            np.zeros((self.kernel.n_shapes, self.n)),
        )
        in_logits = np.empty((k, self.n))
        for stretch, density in self._again(backwards=True):
            dates, in_q = stretch.dates, self._in_matrices(stretch, density)
            in_logits[:, dates] = density.in_logits
            in_shapes[:, dates] = self._in_shapes(density)
            sums[0].in_target += in_q.sum(axis=-1)
            adjoint = self._recur(
                dates, np.concatenate([in_q, later[..., None]], -1), backwards=True
            )
            later, adjoint = adjoint[..., 0], adjoint[..., 1:]
            in_next[1, dates] = np.einsum("ijt,ijt->t", adjoint, stretch.gaps[..., :-1])
            for number, centred in enumerate(stretch.centred):
                in_next[2 * number, dates] = np.einsum("ijt,ijt->t", adjoint, centred)
                sums[number].add(dates, self._loadings[number, dates] * adjoint)
        in_psi, in_squares = lagged(in_next), None
        in_log_scales = np.sum([each.close() for each in sums], axis=0)
        if self._diagonal is not None:
            *of_diagonal, in_squares = self._diagonal.pull_back(in_log_scales)
            in_psi += of_diagonal
        in_x, influence = sums[0].in_quantiles(in_squares)
        for of_falls in sums[1:]:
            in_falls, more = of_falls.in_quantiles(None)
            in_x, influence = in_x + in_falls * (self._shocks.x < 0), influence + more
        return Adjoint(in_psi, in_shapes, lambda: in_logits, in_x, influence)

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        # The error in S is the mean of the products' surprises, times (1 - beta) / (1 - alpha -
        # beta). Falls are taken as half of the products, and N's error as moving with S's.
        # A pair's error is that of a mean over its own dates. On its other dates its product is
        # completed under S, and so passes that error on in full.
        n, terms, which = self.inputs.n_fitted, self.inputs.points.terms, sources[:, 0]
        loadings, out = self.inputs.psi[::2], np.empty((which.size, self.n))
        intercept = 1.0 - self._beta - np.array([1.0, 0.5])[: len(loadings)] @ loadings
        factor = np.mean(1.0 - self._beta) / max(intercept.mean(), 1.0 / n)
        for row, pair in zip(out, np.transpose(pairs(self._all.size))[which], strict=True):
            stretch, shared = next(self._stretches(pair, self.n)), terms.shared(pair)
            shared = shared[shared < n]
            drive = np.where(lagged(terms.observed[pair].all(axis=0)), intercept, 1.0 - self._beta)
            drive[0] = 1.0
            reach = factor * linear_recursion(self._beta[None], drive[None])[0]
            in_rho = 0.5 * (1.0 - np.eye(2))[..., None]
            in_q = before_unit_diagonal(self._matrices(pair, stretch), in_rho).reshape(4, -1)
            surprises = (stretch.centred[0] - stretch.gaps[..., :-1]).reshape(4, -1)[:, shared]
            spread = np.cov(surprises) if shared.size > 1 else np.full((4, 4), np.nan)
            row[:] = (spread @ in_q * in_q).sum(axis=0) * reach**2 / max(shared.size, 1)
        return out.T * slopes[..., 0] ** 2
