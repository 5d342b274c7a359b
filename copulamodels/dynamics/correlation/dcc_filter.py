"""One run of DCC, a stretch of dates at a time, so that no array has every date's matrix."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.core.points import Points
from copulamodels.dynamics.correlation.completion import Completed
from copulamodels.dynamics.correlation.corrected import (
    Diagonal,
    before_unit_diagonal,
    unit_diagonal,
)
from copulamodels.dynamics.correlation.matrix_recursion import Adjoint, MatrixRecursion, MatrixTrace
from copulamodels.dynamics.correlation.products import InProducts, Products
from copulamodels.dynamics.recursion import Direction, Inputs, Stepper, lagged, led
from copulamodels.families.derivatives import Derivatives
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.recursions import linear_recursion

# The most entries that the matrices of one stretch have.
_STRETCH = 2_000_000


def completed_shocks(
    recursion: MatrixRecursion, points: Points, x: Array, intensity: float
) -> list[Completed]:
    """The quantiles for alpha, and their negative parts for any gamma. They are kept with ``x``."""

    def make() -> list[Completed]:
        shocks = [x, np.minimum(x, 0.0)][: 1 + recursion.asymmetric]
        return [Completed(shock, points.terms, recursion.n_fitted, intensity) for shock in shocks]

    return points.remember((recursion.label, recursion.n_fitted, intensity), make, x.tobytes())


class _Stretch(NamedTuple):
    """``gaps`` is ``Q - S`` on the ``dates`` and on the date after them. ``centred`` has each
    shock's products less their target. The dates run along the last axis."""

    dates: slice
    gaps: Array
    centred: list[Array]


class DCCTrace(MatrixTrace):
    """The state is the matrix Q."""

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs, intensity: float) -> None:
        super().__init__(recursion, inputs)
        self._recursion, self._n = recursion, inputs.points.n
        completed = completed_shocks(recursion, inputs.points, self._shocks.x, intensity)
        self._diagonal = None
        if recursion.corrected:
            self._diagonal = Diagonal(self._alpha, self._beta, completed[0].squares)
        scales = None if self._diagonal is None else self._diagonal.scales
        self._products = [Products(shock, scales, intensity) for shock in completed]
        self._target, self._all = self._products[0].target, np.arange(recursion.kernel.k)
        # For each date, the loadings with which its products enter the next.
        self._loadings = led(inputs.psi[::2])
        self._last: tuple[_Stretch, Derivatives] | None = None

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
        for start in range(0, self._n, length):
            stretch = self._stretch(series, slice(start, min(start + length, self._n)), gap)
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
        theta = np.hstack([rho.T, self._inputs.theta[dates, len(rho) :]])
        points = self._inputs.points.between(dates.start, dates.stop)
        return self._kernel.on_terms(points, theta, self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        out, self._checkpoints = np.empty(self._n), []
        for stretch in self._stretches(self._all):
            self._checkpoints.append((stretch.dates, stretch.gaps[..., 0].copy()))
            self._last = stretch, self._density(stretch)
            out[stretch.dates] = self._last[1].logpdf
        return out

    def _backwards(self) -> Iterator[tuple[_Stretch, Derivatives]]:
        """The stretches from the last to the first, each computed again from its first matrix."""
        _ = self.logpdf
        assert self._last is not None
        yield self._last
        for dates, first_gap in self._checkpoints[-2::-1]:
            stretch = self._stretch(self._all, dates, first_gap)
            yield stretch, self._density(stretch)

    def _in_matrices(self, stretch: _Stretch, density: Derivatives) -> Array:
        """The derivative of each date's log-density in that date's Q."""
        (first, second), out = pairs(self._all.size), np.zeros_like(stretch.centred[0])
        out[first, second] = out[second, first] = 0.5 * density.scores[: first.size]
        return before_unit_diagonal(self._matrices(self._all, stretch), out)

    def rough_scores(self, directions: Sequence[Direction]) -> Array:
        # Treats the products and their targets as constants. Uncorrected, only nu moves them.
        out, k = np.empty((len(directions), self._n)), self._all.size
        latest = np.zeros((len(directions), k, k, 1))  # the derivatives of Q
        for stretch in self._stretches(self._all):
            dates, density = stretch.dates, self._density(stretch)
            in_q = self._in_matrices(stretch, density)
            drives = [stretch.centred[0], stretch.gaps[..., :-1], *stretch.centred[1:]]
            for i, (position, in_force) in enumerate(directions):
                if position >= len(drives):
                    out[i, dates] = in_force[dates] * density.scores[-1]
                    continue
                drive = np.concatenate([latest[i], led(in_force)[dates] * drives[position]], -1)
                moves = self._recur(dates, drive)
                out[i, dates] = np.einsum("ijt,ijt->t", in_q, moves[..., :-1])
                latest[i] = moves[..., -1:]
        return out

    @cached_property
    def adjoint(self) -> Adjoint:
        k, n_pairs = self._all.size, len(self._recursion.moving)
        sums, later = [InProducts(products) for products in self._products], np.zeros((k, k))
        in_next, in_eta = np.zeros_like(self._inputs.psi), np.zeros(self._n)
        in_logits = np.empty((k, self._n))
        for stretch, density in self._backwards():
            dates, in_q = stretch.dates, self._in_matrices(stretch, density)
            in_logits[:, dates] = density.in_logits
            in_eta[dates] = density.scores[n_pairs:].sum(axis=0)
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
        in_x, plug_in = sums[0].in_quantiles(in_squares)
        for of_falls in sums[1:]:
            in_falls, more = of_falls.in_quantiles(None)
            in_x, plug_in = in_x + in_falls * (self._shocks.x < 0), plug_in + more
        return self._through_shocks(list(in_psi), in_eta, lambda: in_logits, in_x, plug_in)

    def plug_in_variance(self, which: Array) -> Array:
        # The error in S is the mean of the products' surprises, times (1 - beta) / (1 - alpha -
        # beta). Falls are taken as half of the products, and N's error as moving with S's.
        # A pair's error is that of a mean over its own dates. On its other dates its product is
        # completed under S, and so passes that error on in full.
        n, terms = self._products[0].completed.n_fitted, self._inputs.points.terms
        loadings, out = self._inputs.psi[::2], np.empty((which.size, self._n))
        intercept = 1.0 - self._beta - np.array([1.0, 0.5])[: len(loadings)] @ loadings
        factor = np.mean(1.0 - self._beta) / max(intercept.mean(), 1.0 / n)
        for row, pair in zip(out, np.transpose(pairs(self._all.size))[which], strict=True):
            stretch, shared = next(self._stretches(pair, self._n)), terms.shared(pair)
            shared = shared[shared < n]
            drive = np.where(lagged(terms.observed[pair].all(axis=0)), intercept, 1.0 - self._beta)
            drive[0] = 1.0
            reach = factor * linear_recursion(self._beta[None], drive[None])[0]
            in_rho = 0.5 * (1.0 - np.eye(2))[..., None]
            slopes = before_unit_diagonal(self._matrices(pair, stretch), in_rho).reshape(4, -1)
            surprises = (stretch.centred[0] - stretch.gaps[..., :-1]).reshape(4, -1)[:, shared]
            spread = np.cov(surprises) if shared.size > 1 else np.full((4, 4), np.nan)
            row[:] = (spread @ slopes * slopes).sum(axis=0) * reach**2 / max(shared.size, 1)
        return out

    @cached_property
    def _last_gap(self) -> Array:
        for stretch in self._stretches(self._all):
            gap = stretch.gaps[..., -2:-1]
        return gap.copy()

    def stepper(self, date: int = 0) -> Stepper:
        assert date in (0, self._n - 1)
        recursion, target = self._recursion, self._target[..., None]
        gap = self._last_gap if date else np.zeros_like(target)
        of_new = [products.completed.of_new(products.target) for products in self._products]

        def step(points: Points, theta: Array, psi: Array) -> Array:
            nonlocal gap
            x, observed = recursion.shocks(points, theta).x, points.terms.observed[:, 0]
            scales = np.sqrt((target + gap).diagonal().T)
            gap = psi[1] * gap
            for number, products in enumerate(self._products):
                new = of_new[number](np.minimum(x, 0.0) if number else x, observed)
                new = new * scales * scales[:, None] if recursion.corrected else new
                gap = gap + psi[2 * number] * (new - products.target[..., None])
            return unit_diagonal(target + gap)[pairs(self._all.size)]

        return step
