"""The filter of DECO, and its derivatives.

``Q[t] = c[t] S + G[t]``, where ``G`` is the smoothed sum of the past products and ``c`` the weight
that is left for the target. The copula's correlations are the means, over each block, of
``Q[i, j] / (s[i] s[j])``, with ``s`` the root of the diagonal. Covariates add ``h[t]`` times
the direction ``J - S`` of a moving target, where ``J`` is all ones.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.core.points import Points
from copulamodels.dynamics.correlation.block_products import Outer, SortedGroups
from copulamodels.dynamics.correlation.corrected import (
    Diagonal,
    after_unit_diagonal,
    before_unit_diagonal,
    intercept_of,
    unit_diagonal,
)
from copulamodels.dynamics.correlation.matrix_recursion import (
    Adjoint,
    MatrixFilter,
    MatrixRecursion,
)
from copulamodels.dynamics.state_filter import Inputs
from copulamodels.families.elliptical.blocks import BlockMatrix, Blocks
from copulamodels.numerics.recursions import lagged, led, linear_recursion

# G lasts with at least this beta, because the derivative in beta is found from that in its log.
_LEAST_BETA = 1e-7
# Matrices that add up, each with the rows of the series that it covers.
_Parts = list[tuple[slice | Array, Outer]]


class _Absent:
    """The law of each date's absent series given the others, under the correlations ``between``.

    ``series`` lists those that are ever absent, and :attr:`variances` and the vectors of
    :attr:`covariances` have a row for each. An absent series of group ``g`` has the mean
    ``regressions[t, g] @ sums``, with ``sums`` those of the groups' quantiles.
    """

    def __init__(self, between: Array, groups: SortedGroups, observed: Array) -> None:
        self._groups, self.series = groups, np.flatnonzero(~observed.all(axis=1))
        self._flags = 1.0 - observed[self.series]
        self._own = own = SortedGroups(groups.members[self.series], len(between))
        matrix = BlockMatrix(between, groups.sums(observed).T)
        solved = between @ (matrix.roots[..., None] * matrix.inverse)
        self._regressions = solved / np.maximum(matrix.roots, 1.0)[:, None]
        common = between - (solved * matrix.roots[:, None]) @ between
        self.covariances = Outer(own, self._flags, common)
        self.variances = self._flags * (common.diagonal(0, 1, 2) + matrix.rest).T[own.members]

    def completed(self, x: Array) -> Array:
        """``x``, which is zero for an absent series, with that series' mean put in."""
        means, out = np.einsum("tgh,ht->gt", self._regressions, self._groups.sums(x)), x.copy()
        out[self.series] += self._flags * means[self._own.members]
        return out

    def pull_back(self, in_completed: Array) -> Array:
        """A sum's derivative in ``x``, from that in :meth:`completed`."""
        in_means = self._own.sums(self._flags * in_completed[self.series])
        in_sums = np.einsum("tgh,gt->ht", self._regressions, in_means)
        out = in_completed + in_sums[self._groups.members]
        out[self.series] *= 1.0 - self._flags
        return out


class _Products:
    """Each date's expected product of the quantiles ``x``, given the series that it has.

    ``squares`` is its diagonal. The rest is the sum of the ``parts``, each with the rows of its
    series: the products of the completed quantiles ``z``, and the covariances of any ``absent``.
    """

    def __init__(self, x: Array, groups: SortedGroups, absent: _Absent | None) -> None:
        self.absent, self.z = absent, x if absent is None else absent.completed(x)
        self.squares, ones = self.z * self.z, np.ones((x.shape[1], *(len(groups.slices),) * 2))
        self.parts: _Parts = [(slice(None), Outer(groups, self.z, ones))]
        if absent is not None:
            self.squares[absent.series] += absent.variances
            self.parts.append((absent.series, absent.covariances))


def _square(rows: slice | Array) -> tuple[slice | Array, ...]:
    return (rows, rows) if isinstance(rows, slice) else np.ix_(rows, rows)


def _total(parts: _Parts, diagonal: Array, shares: Array) -> Array:
    """The sum over the dates of these parts' matrices and their diagonal, each times its share."""
    out = np.diag(diagonal @ shares)
    for rows, part in parts:
        out[_square(rows)] += part.total(shares)
    return out


class DECOFilter(MatrixFilter):
    """The state is Q, with the series sorted by the groups of ``layout`` and the paths last."""

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs, layout: Blocks) -> None:
        super().__init__(recursion, inputs)
        self._layout, points = layout, inputs.points
        self._order = np.argsort(layout.members, kind="stable")
        self._groups = SortedGroups(layout.members[self._order], layout.sizes.size)
        self._n_pairs = np.maximum(np.outer(layout.sizes, layout.sizes) - np.diag(layout.sizes), 1)
        fitted = np.arange(points.n) < inputs.n_fitted
        self._shares = fitted / fitted.sum()

        def make() -> tuple[_Products, Array]:
            products = self._products_of(points, self._shocks.x)
            return products, _total(products.parts, products.squares, self._shares)

        self._products, self._mean = points.remember(
            ("deco_products", inputs.n_fitted, layout.members.tobytes()),
            make,
            (inputs.anchor.tobytes(), inputs.theta[:, self.kernel.n_rho :].tobytes()),
        )
        if inputs.targets is not None:
            self._mean = inputs.targets.matrices[0][np.ix_(self._order, self._order)]
        self._target = unit_diagonal(self._mean) * ~np.eye(points.k, dtype=bool)
        self._diagonal = Diagonal(self._alpha, self._beta, self._products.squares)
        scales, self._decay = self._diagonal.scales, np.maximum(self._beta, _LEAST_BETA)
        self._scaled: _Parts = [
            (rows, part._replace(vectors=scales[rows] * part.vectors))
            for rows, part in self._products.parts
        ]
        drive = np.append(1.0, intercept_of(self._alpha, self._beta)[1:])
        self._c = linear_recursion(self._beta[None], drive[None])[0]
        self._probe = 1.0 / scales
        # Q times the probe, by group: first the target's part, and then with G's.
        self._of_q = self._groups.times(self._target, self._probe)
        self._target_sums = self._groups.block_sums(self._of_q, self._probe)
        self._moving_target = self._moved_by_covariates(self._target + np.eye(points.k))
        self._h, self._direction_sums = np.zeros(points.n), np.zeros_like(self._target_sums)
        of_direction = self._add_moving_target()
        self._of_q *= self._c
        self._of_q += of_direction
        self._past_sums = np.zeros_like(self._target_sums)
        loadings, decay = led(self._alpha)[:, None, None], np.roll(self._decay, -1)
        for rows, part in self._scaled:
            entering, probe = part._replace(weights=loadings * part.weights), self._probe[rows]
            of_past = entering.smoothed(decay, probe)
            self._past_sums += part.groups.block_sums(of_past, probe)
            self._of_q[:, rows] += of_past
        sums = self._c * self._target_sums.T + self._h * self._direction_sums.T
        self.values = self._means(self._past_sums + sums.T)

    def _add_moving_target(self) -> Real:
        """Set ``h`` and its direction's sums, and give its part of Q times the probe."""
        if self._moving_target is None:
            return 0.0
        self._h = linear_recursion(self._beta[None], self._moving_target.drive[None])[0]
        of_direction = self._groups.sums(self._probe)[:, None] - self._of_q
        of_direction[self._groups.members, np.arange(self.kernel.k)] -= self._probe
        self._direction_sums = self._groups.block_sums(of_direction, self._probe)
        return self._h * of_direction

    def _means(self, sums: Array) -> Array:
        """The kernel's correlations, from each date's sums over the pairs of each block."""
        first, second = self._layout.entries
        return (sums / self._n_pairs)[:, first, second].T

    def _products_of(self, points: Points, x: Array) -> _Products:
        anchor, layout, absent = self.inputs.anchor, self._layout, None

        def make() -> _Absent:
            observed = points.terms.observed[self._order]
            return _Absent(layout.between_groups(anchor), self._groups, observed)

        if not points.terms.is_complete:
            absent = points.remember(("absent", layout.members.tobytes()), make, anchor.tobytes())
        return _Products(x[self._order], self._groups, absent)

    def _target_matrices(self) -> list[Array]:
        return [m[np.ix_(*[np.argsort(self._order)] * 2)] for m in (self._mean, self._gaps())]

    def _gaps(self) -> Array:
        """The corrected recursion's consistent target, less this one."""
        if self.inputs.targets is not None:
            return self.inputs.targets.matrices[1][np.ix_(self._order, self._order)]
        squares = self._products.squares * self._diagonal.q
        consistent = unit_diagonal(_total(self._scaled, squares, self._shares))
        return consistent * ~np.eye(len(squares), dtype=bool) - self._target

    def _moved_target(self, shares: Array) -> Array:
        """The target, moved by each of these shares of its direction."""
        target = (self._target + np.eye(self.kernel.k))[..., None]
        return target + shares * (1.0 - target)

    def initial(self) -> Array:
        return self._moved_target(self._h[:1])

    def long_run(self, psi: Array, which: Array) -> Array:
        assert self._moving_target is not None
        rho = self.theta(self._moved_target(np.zeros(1)))[which]
        return rho + self._moving_target.k(psi) * (1.0 - rho)

    def theta(self, state: Array) -> Array:
        flags = np.eye(len(self._n_pairs))[self._groups.members]
        return self._means(flags.T @ unit_diagonal(state).T @ flags - np.diag(self._layout.sizes))

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        new = self._products_of(points, self._recursion.shocks(points, theta).x)
        at, moving = np.arange(points.k), self._moving_target
        products, scales = new.z[:, None] * new.z, np.sqrt(state.diagonal().T)
        for rows, part in new.parts[1:]:
            products[_square(rows)] += part.matrices()
        products[at, at] = new.squares
        products *= psi[0] * scales * scales[:, None]
        target = self._moved_target(np.zeros(1) if moving is None else moving.k(psi))
        return (1.0 - psi[0] - psi[1]) * target + products + psi[1] * state

    def state_on(self, date: int) -> Array:
        shares = np.zeros(self.n)
        lasting = np.append(np.cumprod(self._decay[date:1:-1])[::-1], 1.0)
        shares[:date] = self._alpha[1 : date + 1] * lasting[:date]
        out = self._c[date] * self._target + _total(self._scaled, self._diagonal.q, shares)
        out += self._h[date] * (1.0 - self._target)
        np.fill_diagonal(out, self._diagonal.q[:, date])
        return out[..., None]

    @property
    def _in_values(self) -> Array:
        return self.density.scores[: len(self.values)]

    def _value_changes(self, d_psi: Array, d_x: Array | None) -> Array:
        """The derivatives of :attr:`values`. ``half`` and its transpose add up to their sums'."""
        groups, products, probe = self._groups, self._products, self._probe
        d_alpha, d_beta = d_psi[:2]
        d_z: Real = 0.0
        d_target = np.zeros_like(self._target)
        d_c = linear_recursion(
            self._beta[None], (d_beta * lagged(self._c - 1.0) - lagged(led(d_alpha)))[None]
        )[0]
        # beta[t] multiplies whatever has entered G before t and is read from t on.
        d_log_decay = np.cumsum(d_beta / self._decay)
        half = 0.5 * (d_c * self._target_sums.T + d_log_decay * self._past_sums.T).T
        if d_x is not None:
            d_z = d_x[self._order]
            if products.absent is not None:
                d_z = products.absent.completed(d_z)
            d_mean = d_z * self._shares @ products.z.T
            d_target = after_unit_diagonal(self._mean, d_mean + d_mean.T)
            d_sums = groups.block_sums(groups.times(d_target, probe), probe)
            half += 0.5 * (self._c - self._h)[:, None, None] * d_sums
        if self._moving_target is not None:
            d_drive = self._moving_target.push(d_psi, d_target)[0] + d_beta * lagged(self._h)
            d_h = linear_recursion(self._beta[None], d_drive[None])[0]
            half += 0.5 * d_h[:, None, None] * self._direction_sums
            if d_x is None and not d_psi[:2].any():  # the index moves nothing else
                return self._means(half + half.mT)
        d_logs = self._diagonal.push(d_alpha, d_beta, 2.0 * products.z * d_z)
        half -= groups.block_sums(self._of_q, probe * d_logs)
        loadings, decay = led(self._alpha), np.roll(self._decay, -1)
        shares = 0.5 * led(d_alpha - self._alpha * d_log_decay) + loadings * d_logs
        d_scaled = loadings * self._diagonal.scales * d_z
        for (rows, part), more in zip(self._scaled, (d_scaled, 0.0), strict=False):
            of_past = part.smoothed(decay, probe[rows], left=shares[rows] * part.vectors + more)
            half += part.groups.block_sums(of_past, probe[rows])
        return self._means(half + half.mT)

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        out = np.empty((len(columns), self.n))
        for row, column in zip(out, columns, strict=True):
            row[:] = (self._in_values * self._value_changes(*self._changes(column))).sum(axis=0)
            if (shape := self._shape_of(column)) is not None:
                row += column.values * self._in_shapes(self.density)[shape]
        return out

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        # The error in S is that of a mean of independent products times (1 - beta) / (1 - alpha -
        # beta). S is also off by about its gap to the corrected recursion's consistent target.
        intercept = max(np.mean(1.0 - self._alpha - self._beta), 1.0 / self.n)
        factor, groups = np.mean(1.0 - self._beta) / intercept, self._groups
        ones = np.ones((len(gaps := self._gaps()), 1))
        reach = np.broadcast_to(factor * self._c, self.values.shape)
        offset = reach * self._means(groups.block_sums(groups.times(gaps, ones), ones))
        bias = slopes[..., 0] * offset.T[:, sources[:, 0]]
        return self._variance_of_levels(self._in_values, reach, sources, slopes) + bias**2

    def total_variance(self, of_parameters: Array, of_target: Array) -> Array:
        """The upper bound, since the target errs together with alpha and beta."""
        return (np.sqrt(np.maximum(of_parameters, 0.0)) + np.sqrt(of_target)) ** 2

    def _through_past(self, in_q: Outer) -> tuple[list[Array], Array, Array]:
        """The derivatives through G, in the scaled vectors and in each date's alpha and beta."""
        in_vectors, in_next_alpha = [], np.zeros(self._c.size)
        for rows, part in self._scaled:
            later = Outer(part.groups, in_q.vectors[rows, ::-1], in_q.weights[::-1])
            pulled = later.smoothed(np.roll(self._decay, -1)[::-1], part.vectors[:, ::-1])
            half = part.groups.weighed(pulled[..., ::-1], part.weights)
            in_next_alpha += np.einsum("it,it->t", half, part.vectors)
            in_vectors.append(2.0 * led(self._alpha) * half)
        # beta[t] multiplies whatever has entered G before t and is read from t on.
        in_alpha, read = lagged(in_next_alpha), (in_q.weights * self._past_sums).sum(axis=(1, 2))
        return in_vectors, in_alpha, lagged(np.cumsum(self._alpha * in_alpha - read)) / self._decay

    def _through_target(self, in_target: Array) -> tuple[Array, Array]:
        """Through S: the derivative in the completed quantiles, and each date's effect."""
        in_mean = before_unit_diagonal(self._mean, in_target)
        in_own, off_diagonal = in_mean.diagonal(), in_mean - np.diag(in_mean.diagonal())
        by_date, halves = in_own @ self._products.squares, []
        for rows, (groups, vectors, weights) in self._products.parts:
            halves.append(
                groups.weighed(groups.times(off_diagonal[_square(rows)], vectors), weights)
            )
            by_date += np.einsum("it,it->t", halves[-1], vectors)
        in_z = (halves[0] + in_own[:, None] * self._products.z) * (2.0 * self._shares)
        return in_z, (by_date - by_date @ self._shares) * self._shares[0]

    @cached_property
    def adjoint(self) -> Adjoint:
        groups, products, diagonal = self._groups, self._products, self._diagonal
        density = self.density
        weights = self._layout.between_groups(self._in_values.T) / self._n_pairs
        in_q = Outer(groups, self._probe, weights * 0.5 * (1.0 + np.eye(len(self._n_pairs))))
        in_vectors, in_alpha, in_beta = self._through_past(in_q)
        in_c = (in_q.weights * self._target_sums).sum(axis=(1, 2))
        in_c = linear_recursion(self._beta[None], in_c[None], backwards=True)[0]
        in_alpha[1:] -= in_c[1:]
        in_beta[1:] += in_c[1:] * (self._c[:-1] - 1.0)
        in_log_scales = groups.weighed(self._of_q, -2.0 * in_q.weights) * self._probe
        for (rows, part), found in zip(self._scaled, in_vectors, strict=True):
            in_log_scales[rows] += found * part.vectors
        more_alpha, more_beta, in_squares = diagonal.pull_back(in_log_scales)
        in_psi, in_target = np.zeros_like(self.inputs.psi), np.zeros_like(self._target)
        if self._moving_target is not None:
            in_h = (in_q.weights * self._direction_sums).sum(axis=(1, 2))
            in_drive = linear_recursion(self._beta[None], in_h[None], backwards=True)[0]
            in_psi, in_target = self._moving_target.pull_back(in_drive)
            in_beta += in_drive * lagged(self._h)
        in_psi[:2] += in_alpha + more_alpha, in_beta + more_beta
        in_z, influence = self._through_target(in_target + in_q.total(self._c - self._h))
        in_z += in_vectors[0] * diagonal.scales + 2.0 * in_squares * products.z
        in_x = in_z if products.absent is None else products.absent.pull_back(in_z)
        return Adjoint(
            in_psi,
            self._in_shapes(density),
            lambda: density.in_logits,
            in_x[np.argsort(self._order)],
            influence,
        )
