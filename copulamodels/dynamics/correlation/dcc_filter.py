"""The filter of DCC, a stretch of dates at a time, so that no array has every date's matrix."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy import linalg

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.core.points import Given, Points
from copulamodels.dynamics.correlation.completion import Completed
from copulamodels.dynamics.correlation.corrected import (
    Diagonal,
    before_unit_diagonal,
    unit_diagonal,
)
from copulamodels.dynamics.correlation.dcc_paths import shared_paths, shares_factors
from copulamodels.dynamics.correlation.matrix_recursion import (
    Adjoint,
    MatrixFilter,
    MatrixRecursion,
)
from copulamodels.dynamics.correlation.products import InProducts, ProductChanges, Products
from copulamodels.dynamics.state_filter import Inputs
from copulamodels.families.derivatives import Derivatives
from copulamodels.numerics.compiled import compiled
from copulamodels.numerics.correlation import pairs
from copulamodels.numerics.differences import with_entry
from copulamodels.numerics.inverses import inverses
from copulamodels.numerics.recursions import lagged, led, linear_recursion

# The most entries that the matrices of one stretch have.
_STRETCH = 250_000


def completed_shocks(
    recursion: MatrixRecursion,
    points: Points,
    x: Array,
    n_fitted: int,
    intensity: float,
    moments: Sequence[Array] = (),
) -> list[Completed]:
    """The quantiles for alpha, and their negative parts for any gamma. They are kept with ``x``."""

    def make() -> list[Completed]:
        shocks = [x, np.minimum(x, 0.0)] if recursion.asymmetric else [x]
        return [
            Completed(z, points.terms, n_fitted, intensity, given)
            for z, given in zip_longest(shocks, moments)
        ]

    return points.remember((recursion.label, n_fitted, intensity), make, x.tobytes())


def weight_of_gamma(shocks: Sequence[Completed], intensity: float) -> float:
    """The intercept is definite while ``alpha + beta + weight * gamma < 1``."""
    of_all, of_falls = (Products(shock, None, intensity).target for shock in shocks)
    return float(linalg.eigvalsh(of_falls, of_all)[-1])


@compiled
def _accumulate(matrices: Array, beta: Array, backwards: bool) -> None:
    """Add ``beta[t]`` times row ``t`` to the next row, in order; or the adjoint of that."""
    for step in range(beta.size):
        t = beta.size - 1 - step if backwards else step
        source, out = (
            (matrices[t + 1], matrices[t]) if backwards else (matrices[t], matrices[t + 1])
        )
        for i in range(out.size):
            out[i] += beta[t] * source[i]


@compiled
def _add_multiples(out: Array, weights: Array, matrix: Array) -> None:
    for t in range(len(out)):
        for i in range(len(matrix)):
            for j in range(len(matrix)):
                out[t, i, j] += weights[t] * matrix[i, j]


@compiled
def _to_derivatives(inverse: Array, left: Array, right: Array, diagonal: Array) -> None:
    """Overwrite each date's ``inverse`` with half of ``left' right - inverse + diag(diagonal)``."""
    n, rank, k = left.shape
    for t in range(n):
        for i in range(k):
            inverse[t, i, i] -= diagonal[t, i]
            for r in range(rank):
                factor, kept = 0.5 * left[t, r, i], 1.0 if r else -0.5
                for j in range(k):
                    inverse[t, i, j] = kept * inverse[t, i, j] + factor * right[t, r, j]


class _Stretch(NamedTuple):
    """``matrices`` has ``Q`` on the ``dates`` and on the date after them, along its first axis."""

    dates: slice
    matrices: Array


class _Sweep(NamedTuple):
    """What one pass backwards leaves: each stretch's density, and the derivatives of their sum in
    each shock's products, in the next date's coefficients, and in any moving target."""

    densities: list[Derivatives]
    sums: list[InProducts]
    in_next: Array
    in_drive: Array
    in_direction: Array


class DCCFilter(MatrixFilter):
    """The state is ``Q - S``, with the paths along its last axis."""

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs, intensity: float) -> None:
        super().__init__(recursion, inputs)
        held = () if inputs.targets is None else inputs.targets.matrices
        completed = completed_shocks(
            recursion, inputs.points, self._shocks.x, inputs.n_fitted, intensity, held[1::2]
        )
        self._diagonal, self._weight = None, partial(weight_of_gamma, completed, intensity)
        if recursion.corrected:
            self._diagonal = Diagonal(self._alpha, self._beta, completed[0].squares)
        scales = None if self._diagonal is None else self._diagonal.scales
        self._products = [Products(shock, scales, intensity) for shock in completed]
        for products, target in zip(self._products, held[::2], strict=False):
            products.target = target
        self._target, self._all = self._products[0].target, np.arange(recursion.kernel.k)
        # For each date, the loadings with which its products enter the next.
        self._loadings = led(self._coefficients[::2])
        self.moving_target = self._moved_by_covariates(self._target)
        self._next_beta = led(self._beta)
        # Until a shock has entered, Q is S, and beta has no effect but for rounding.
        self._has_moved = np.delete(inputs.psi, 1, axis=0).any(axis=0).cumsum() > 0
        self._latest: tuple[slice, Derivatives, Array] | None = None

    def _target_matrices(self) -> list[Array]:
        return [m for one in self._products for m in (one.target, one.completed.moments)]

    def initial(self) -> Array:
        moving = self.moving_target
        gap = 0.0 * self._target if moving is None else moving.drive[0] * moving.direction
        return gap[..., None]

    def long_run(self, psi: Array, which: Array) -> Array:
        assert self.moving_target is not None
        rho = unit_diagonal(self._target)[pairs(self.kernel.k)][which, None]
        return rho + self.moving_target.k(psi) * (1.0 - rho)

    def theta(self, state: Array) -> Array:
        return unit_diagonal(self._target[..., None] + state)[pairs(self.kernel.k)]

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        x, observed = self._recursion.shocks(points, theta).x, points.terms.observed[:, 0]
        out = psi[1] * state
        if (moving := self.moving_target) is not None:
            out = out + moving.later_drive(psi) * moving.direction[..., None]
        for number, products in enumerate(self._products):
            shocks = np.minimum(x, 0.0) if number else x
            new = products.completed.of_new(shocks, observed, products.target)
            if self._recursion.corrected:
                scales = np.sqrt(self._target.diagonal()[:, None] + state.diagonal().T)
                new = new * scales * scales[:, None]
            out = out + psi[2 * number] * (new - products.target[..., None])
        return out

    def later_dates(
        self,
        state: Array,
        points: Points,
        theta: Array,
        psi: Array,
        given: Given,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]] | None:
        horizon, moving = 1 + psi.shape[1], self.moving_target
        if not shares_factors(self.kernel, horizon, given.n_dates):
            return None
        # A series that has ended leaves the others' block of Q as it is, and is not drawn.
        live, last = np.flatnonzero(points.terms.observed[:, 0]), psi[: len(self._coefficients), 0]
        common, square = (1.0 - last[1]) * self._target, np.ix_(live, live)
        for loading, products in zip(last[::2], self._products, strict=True):
            common = common - loading * products.target

        def intercept(date: int) -> Array:
            moved = 0.0 if moving is None else moving.later_drive(psi[:, date]) * moving.direction
            return (common + moved)[square]

        first, x = self._target + state[..., 0], self._recursion.shocks(points, theta).x[live]
        places = self.kernel.subset(live)[1][: live.size * (live.size - 1) // 2]
        blank, held = np.zeros(points.logits.shape), self.theta(state)[:, 0]

        def of_live(date: int) -> Array | None:
            return None if (logits := given.on(date)) is None else logits[live]

        start = first[square], x, last, theta
        dates = shared_paths(
            self._recursion, *start, intercept, of_live, given.recorded, horizon, rng
        )
        return (
            (with_entry(blank, live, z, axis=0), with_entry(held, places, rho)) for z, rho in dates
        )

    def state_on(self, date: int) -> Array:
        return self._leap(slice(date), self.initial()[..., 0])[..., None]

    def instabilities(self) -> list[str]:
        texts = super().instabilities()
        if self._recursion.asymmetric:  # the search's bound has the constant copula's weight
            weights = np.array([1.0, 1.0, self._weight()])
            if (persistence := (weights @ self._coefficients).max()) > 1.0005:
                texts.append(
                    f"is outside its parameter space: alpha + beta + {weights[2]:.3g} * gamma is "
                    f"{persistence:.3f}, with gamma's weight at these margins and this shape. A "
                    "later matrix may not be positive definite."
                )
        return texts

    def _recur(self, dates: slice, drive: Array, backwards: bool = False) -> Array:
        _accumulate(drive.reshape(len(drive), -1), self._next_beta[dates], backwards)
        return drive

    def _drive(self, dates: slice, target: Array, first: Array) -> Array:
        """The ``first`` matrix, and then ``(1 - beta) target`` for each date."""
        drive = np.einsum("t,ij->tij", np.append(0.0, 1.0 - self._next_beta[dates]), target)
        drive[0] = first
        return drive

    def _stretch(self, series: Array, dates: slice, first: Array) -> _Stretch:
        drive = self._drive(dates, self._target[np.ix_(series, series)], first)
        if (moving := self.moving_target) is not None:
            direction = moving.direction[np.ix_(series, series)]
            _add_multiples(drive[1:], led(moving.drive)[dates], direction)
        for loading, products in zip(self._loadings, self._products, strict=True):
            products.add(drive[1:], loading[dates], series, dates)
        return _Stretch(dates, self._recur(dates, drive))

    def _spans(self, size: int) -> list[slice]:
        length = max(_STRETCH // size**2, 16)
        return [slice(start, min(start + length, self.n)) for start in range(0, self.n, length)]

    def _stretches(self, series: Array) -> Iterator[_Stretch]:
        first = (self._target + self.initial()[..., 0])[np.ix_(series, series)]
        for dates in self._spans(series.size):
            yield (stretch := self._stretch(series, dates, first))
            first = stretch.matrices[-1]

    def _leap(self, dates: slice, gap: Array) -> Array:
        """``Q - S`` after the ``dates``, from that on the first of them, without those between."""
        decay = np.append(np.cumprod(self._next_beta[dates][::-1])[::-1], 1.0)
        each = zip(self._loadings, self._products, strict=True)
        out = decay[0] * gap + sum(p.total(decay[1:] * w[dates], dates) for w, p in each)
        if (moving := self.moving_target) is not None:
            out += decay[1:] @ led(moving.drive)[dates] * moving.direction
        return out

    def _stretches_backwards(self) -> Iterator[_Stretch]:
        spans, gaps = self._spans(self.kernel.k), [self.initial()[..., 0]]
        for dates in spans[:-1]:
            gaps.append(self._leap(dates, gaps[-1]))
        for dates in spans[::-1]:
            yield self._stretch(self._all, dates, self._target + gaps.pop())

    def blocks(self, which: Array) -> Iterator[tuple[slice, Array]]:
        sides = np.array([side[which] for side in pairs(self._all.size)])
        series, places = np.unique(sides, return_inverse=True)
        first, second = places.reshape(sides.shape)
        for dates, matrices in self._stretches(series):
            roots = 1.0 / np.sqrt(matrices[:-1].diagonal(0, 1, 2))
            yield dates, (matrices[:-1, first, second] * roots[:, first] * roots[:, second]).T

    def _density(self, stretch: _Stretch) -> tuple[Derivatives, Array]:
        """Each date's log-density, and its derivative in that date's Q."""
        dates, matrices, inputs = stretch.dates, stretch.matrices[:-1], self.inputs
        if self._latest is None or self._latest[0] != dates:
            points = inputs.points.between(dates.start, dates.stop)
            squares = matrices.diagonal(0, 1, 2)
            observed, roots = points.terms.observed.T, np.sqrt(squares)
            inverse, log_det = inverses(matrices, observed)

            def solve(x: Array) -> Array:
                return (roots * (inverse @ (roots * x.T)[..., None])[..., 0]).T

            def all_ones() -> Array:
                return (roots * np.linalg.solve(matrices, roots[..., None])[..., 0]).T

            density = self.kernel.of_matrices(
                points, solve, all_ones, log_det, inputs.theta[dates], inputs.free
            )
            left, right = (np.ascontiguousarray(v.transpose(2, 0, 1)) for v in density.factors)
            # Scaling Q to a unit diagonal takes from each diagonal entry its row's whole effect.
            diagonal = (observed - density.row_effects.T) / squares
            _to_derivatives(inverse, left / roots[:, None], right / roots[:, None], diagonal)
            self._latest = dates, density, inverse
        return self._latest[1:]

    @cached_property
    def _sweep(self) -> _Sweep:
        """The likelihood runs backwards, so that each date's inverse serves its gradient too."""
        sums, later = [InProducts(products) for products in self._products], 0.0 * self._target
        densities, in_next, moving = [], np.zeros_like(self._coefficients), self.moving_target
        in_drive, in_direction = np.zeros(self.n + 1), 0.0 * self._target
        targets = np.array([products.target.ravel() for products in self._products])
        in_targets = -self._loadings
        in_targets[0] += 1.0 - self._next_beta
        with np.errstate(all="ignore"):  # a trial matrix may not be definite
            for stretch in self._stretches_backwards():
                (density, in_q), dates = self._density(stretch), stretch.dates
                densities.append(density)
                adjoint = self._recur(dates, np.concatenate([in_q, later[None]]), backwards=True)
                later, adjoint = adjoint[0], adjoint[1:]
                in_next[1, dates] = np.einsum("tij,tij->t", adjoint, stretch.matrices[:-1])
                for number, loading in enumerate(self._loadings):
                    in_next[2 * number, dates] = sums[number].add(adjoint, loading[dates], dates)
                flat = adjoint.reshape(len(adjoint), -1)
                in_next[:, dates] -= (targets @ flat.T)[[0, 0, 1][: len(in_next)]]
                for each, change in zip(sums, in_targets[:, dates] @ flat, strict=True):
                    each.in_target += change.reshape(later.shape)
                if moving is not None:
                    in_drive[1:][dates] = flat @ moving.direction.ravel()
                    in_direction += (led(moving.drive)[dates] @ flat).reshape(later.shape)
        sums[0].in_target += later
        in_next[1] *= self._has_moved
        if moving is not None:
            in_drive[0] = np.vdot(later, moving.direction)
            in_direction += moving.drive[0] * later
        return _Sweep(densities[::-1], sums, in_next, in_drive[:-1], in_direction)

    @cached_property
    def logpdf(self) -> Array:
        return np.concatenate([density.logpdf for density in self._sweep.densities])

    def _product_changes(self, d_psi: Array, d_x: Array | None) -> list[ProductChanges]:
        """Those of each shock's products; none if the parameter leaves them as they are."""
        if d_x is None and (self._diagonal is None or not d_psi[:2].any()):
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

    def drive_change(self, column: DesignColumn) -> Array:
        """The derivative of the moving target's drive in a parameter."""
        assert self.moving_target is not None
        d_psi, d_x = self._changes(column)
        changed = self._product_changes(d_psi, d_x)
        d_target = changed[0].target if changed else 0.0 * self._target
        return self.moving_target.push(d_psi, d_target)[0]

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        out, k = np.zeros((len(columns), self.n)), self.kernel.k
        changes = [self._changes(column) for column in columns]
        of_products = [self._product_changes(*change) for change in changes]
        d_targets = [changed[0].target if changed else np.zeros((k, k)) for changed in of_products]
        d_firsts, moving = d_targets.copy(), self.moving_target
        # A moving target adds ``h`` times its direction to Q, and so has a recursion of numbers.
        directions, factors = np.empty((0, k * k)), np.empty((0, len(columns), self.n))
        if moving is not None:
            each = zip(changes, d_targets, strict=True)
            d_drives, moved = zip(*(moving.push(c[0], d) for c, d in each), strict=True)
            h, *d_h = linear_recursion(self._beta[None], np.array([moving.drive, *d_drives]))
            directions = np.reshape([moving.direction, *moved], (-1, k * k))
            factors = np.array([d_h, *(np.outer(row, h) for row in np.eye(len(columns)))])
        for stretch in self._stretches(self._all):
            (density, in_q), dates = self._density(stretch), stretch.dates
            along = directions @ in_q.reshape(len(in_q), -1).T
            out[:, dates] = np.einsum("dt,dct->ct", along, factors[..., dates])
            for i, column in enumerate(columns):
                if len(self._coefficients) <= column.position < len(self.inputs.psi):
                    continue
                drive = self._drive(dates, d_targets[i], d_firsts[i])
                weights = led(column.values)[dates]
                if (shape := self._shape_of(column)) is not None:
                    out[i, dates] += column.values[dates] * self._in_shapes(density)[shape]
                elif column.position == 1:
                    weights = weights * self._has_moved[dates]
                    drive[1:] += weights[:, None, None] * (stretch.matrices[:-1] - self._target)
                else:
                    self._products[column.position // 2].add(drive[1:], weights, self._all, dates)
                for loading, changed in zip(self._loadings, of_products[i], strict=False):
                    changed.add(drive[1:], loading[dates], dates)
                moves = self._recur(dates, drive)
                out[i, dates] += np.einsum("tij,tij->t", in_q, moves[:-1])
                d_firsts[i] = moves[-1]
        return out

    @cached_property
    def adjoint(self) -> Adjoint:
        densities, sums, in_next, in_drive, in_direction = self._sweep
        if not np.isfinite(self.logpdf).all():
            blank = np.full((self.kernel.k, self.n), np.nan)
            return Adjoint(np.nan * self.inputs.psi, blank, lambda: blank, blank, blank[0])
        in_shapes = np.hstack([self._in_shapes(density) for density in densities])
        in_psi, in_x, influence = self._pulled_back(sums, in_drive, in_direction)
        in_psi[: len(in_next)] += lagged(in_next)
        return Adjoint(
            in_psi, in_shapes, lambda: np.hstack([d.in_logits for d in densities]), in_x, influence
        )

    def through_drive(self, in_drive: Array) -> tuple[Array, Array, Array]:
        """From a sum's derivative in the moving target's drive: those in ``psi`` and in the
        quantiles, and each date's effect through the sample moments."""
        return self._pulled_back([InProducts(self._products[0])], in_drive, 0.0)

    def _pulled_back(
        self, sums: list[InProducts], in_drive: Array, in_direction: Real
    ) -> tuple[Array, Array, Array]:
        in_psi, in_squares = np.zeros_like(self.inputs.psi), None
        if self.moving_target is not None:
            in_psi, in_target = self.moving_target.pull_back(in_drive, in_direction)
            sums[0].in_target += in_target
        in_log_scales = np.sum([each.close() for each in sums], axis=0)
        if self._diagonal is not None:
            *of_diagonal, in_squares = self._diagonal.pull_back(in_log_scales)
            in_psi[:2] += of_diagonal
        in_x, influence = sums[0].in_quantiles(in_squares)
        for of_falls in sums[1:]:
            in_falls, more = of_falls.in_quantiles(None)
            in_x, influence = in_x + in_falls * (self._shocks.x < 0), influence + more
        return in_psi, in_x, influence

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        # The error in S is the mean of the products' surprises, times (1 - beta) / (1 - alpha -
        # beta). Falls are taken as half of the products, and N's error as moving with S's.
        # A pair's error is that of a mean over its own dates. On its other dates its product is
        # completed under S, and so passes that error on in full.
        n, terms, which = self.inputs.n_fitted, self.inputs.points.terms, sources[:, 0]
        loadings, out = self._coefficients[::2], np.empty((which.size, self.n))
        intercept = 1.0 - self._beta - np.array([1.0, 0.5])[: len(loadings)] @ loadings
        factor = np.mean(1.0 - self._beta) / max(intercept.mean(), 1.0 / n)
        for row, pair in zip(out, np.transpose(pairs(self._all.size))[which], strict=True):
            target = self._target[np.ix_(pair, pair)]
            first = target + self.initial()[..., 0][np.ix_(pair, pair)]
            stretch, shared = self._stretch(pair, slice(0, self.n), first), terms.shared(pair)
            shared = shared[shared < n]
            drive = np.where(lagged(terms.observed[pair].all(axis=0)), intercept, 1.0 - self._beta)
            drive[0] = 1.0
            reach = factor * linear_recursion(self._beta[None], drive[None])[0]
            in_rho = 0.5 * (1.0 - np.eye(2))[..., None]
            in_q = before_unit_diagonal(stretch.matrices[:-1].T, in_rho).reshape(4, -1)
            surprises = target - stretch.matrices[:-1]
            self._products[0].add(surprises, np.ones(self.n), pair, stretch.dates)
            surprises = surprises.reshape(-1, 4)[shared].T
            spread = np.cov(surprises) if shared.size > 1 else np.full((4, 4), np.nan)
            row[:] = (spread @ in_q * in_q).sum(axis=0) * reach**2 / max(shared.size, 1)
        return out.T * slopes[..., 0] ** 2
