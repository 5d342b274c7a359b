"""One run of DECO, and its derivatives.

``Q[t] = c[t] S + G[t]``, where ``G`` is the smoothed sum of the past products and ``c`` the weight
that is left for the target. The copula's correlations are the means, over each block, of
``Q[i, j] / (s[i] s[j])``, with ``s`` the root of the diagonal.
"""

from functools import cached_property

import numpy as np

from copulamodels._typing import Array
from copulamodels.dynamics._base import Inputs, LevelError, Stepper, lagged, led
from copulamodels.dynamics._block_products import BlockAlgebra, Source
from copulamodels.dynamics._corrected import Diagonal, before_unit_diagonal, eta_of, unit_diagonal
from copulamodels.dynamics._matrix import Adjoint, MatrixRecursion, MatrixTrace
from copulamodels.families._blocks import BlockMatrix, Blocks
from copulamodels.families._derivatives import Derivatives
from copulamodels.numerics.points import Points
from copulamodels.numerics.recursions import linear_recursion

# G lasts with at least this beta, because the derivative in beta is found from that in its log.
_LEAST_BETA = 1e-7


class _Absent:
    """The law of each date's absent series given the others, under the correlations ``between``.

    An absent series of group ``g`` has the mean ``regressions[t, g] @ sums``, with ``sums`` those
    of the groups' quantiles. Two have the covariance ``covariances[t, g, h]``, and one has the
    :attr:`variances`.
    """

    def __init__(self, between: Array, members: Array, observed: Array) -> None:
        self._members, self._membership = members, np.eye(len(between))[members]
        self.flags = 1.0 - observed
        matrix = BlockMatrix(between, observed.T @ self._membership)
        solved = between @ (matrix.roots[..., None] * matrix.inverse)
        self.regressions = solved / np.maximum(matrix.roots, 1.0)[:, None]
        self.covariances = between - (solved * matrix.roots[:, None]) @ between
        self.variances = self.flags * (self.covariances.diagonal(0, 1, 2) + matrix.rest).T[members]

    def completed(self, x: Array) -> Array:
        """``x``, which is zero for an absent series, with that series' mean put in."""
        means = (self.regressions @ (x.T @ self._membership)[..., None])[..., 0]
        return x + self.flags * means.T[self._members]

    def pull_back(self, in_completed: Array) -> Array:
        """A sum's derivative in ``x``, from that in :meth:`completed`."""
        in_means = (self.flags * in_completed).T @ self._membership
        in_sums = (in_means[:, None] @ self.regressions)[:, 0]
        return (in_completed + in_sums.T[self._members]) * (1.0 - self.flags)


class DECOTrace(MatrixTrace):
    """Within the trace the series are sorted by the groups of ``layout``."""

    def __init__(self, recursion: MatrixRecursion, inputs: Inputs, layout: Blocks) -> None:
        super().__init__(recursion, inputs)
        self._recursion, self._layout, points = recursion, layout, inputs.points
        self._order = np.argsort(layout.members, kind="stable")
        self._algebra = algebra = BlockAlgebra(layout.members[self._order])
        self._n_pairs = np.maximum(np.outer(layout.sizes, layout.sizes) - np.diag(layout.sizes), 1)
        self._absent, self._z, self._squares = self._completed(points, self._shocks.x)
        self._diagonal = Diagonal(self._alpha, self._beta, self._squares)
        scales, ones = self._diagonal.scales, np.broadcast_to(1.0, (points.n, *self._n_pairs.shape))
        self._unscaled = [Source(self._z, ones)]
        if self._absent is not None:
            self._unscaled.append(Source(self._absent.flags, self._absent.covariances))
        self._sources = [Source(scales * s.vectors, s.weights) for s in self._unscaled]
        fitted = np.arange(points.n) < (recursion.n_fitted or points.n)
        self._shares = fitted / fitted.sum()
        self._mean = points.remember(
            ("deco_mean", recursion.n_fitted, layout.members.tobytes()),
            lambda: (
                algebra.total(self._unscaled, self._shares) + np.diag(self._squares @ self._shares)
            ),
            (inputs.anchor.tobytes(), eta_of(self._kernel, inputs.theta).tobytes()),
        )
        self._target = unit_diagonal(self._mean) * ~np.eye(points.k, dtype=bool)
        self._decay = np.maximum(self._beta, _LEAST_BETA)
        drive = np.append(1.0, (1.0 - self._alpha - self._beta)[1:])
        self._c = linear_recursion(self._beta[None], drive[None])[0]
        entering = [
            Source(lagged(s.vectors), self._alpha[:, None, None] * lagged(s.weights.T).T)
            for s in self._sources
        ]
        self._probe = 1.0 / scales
        (self._of_past,) = algebra.smoothed(entering, self._decay, [self._probe])
        self._of_target = algebra.times(self._target, self._probe)
        self._target_sums = algebra.block_sums(self._of_target, self._probe)
        self._past_sums = algebra.block_sums(self._of_past, self._probe)
        sums = self._past_sums + self._c[:, None, None] * self._target_sums
        self.values = self._means(sums)

    def _means(self, sums: Array) -> Array:
        """The kernel's correlations, from each date's sums over the pairs of each block."""
        first, second = self._layout.entries
        return (sums / self._n_pairs)[:, first, second].T

    def _completed(self, points: Points, x: Array) -> tuple[_Absent | None, Array, Array]:
        """The law of any absent series, the completed quantiles, and their expected squares."""
        x, anchor = x[self._order], self._inputs.anchor
        if points.terms.is_complete:
            return None, x, x * x

        def make() -> _Absent:
            observed = points.terms.observed[self._order]
            return _Absent(self._layout.between_groups(anchor), self._algebra.members, observed)

        absent = points.remember(("absent", self._layout.members.tobytes()), make, anchor.tobytes())
        z = absent.completed(x)
        return absent, z, z * z + absent.variances

    @cached_property
    def _density(self) -> Derivatives:
        theta = np.hstack([self.values.T, self._inputs.theta[:, len(self.values) :]])
        return self._kernel.on_terms(self._inputs.points, theta, self._wanted)

    @cached_property
    def logpdf(self) -> Array:
        return self._density.logpdf

    @property
    def _in_values(self) -> Array:
        return self._density.scores[: len(self.values)]

    def level_error(self) -> LevelError:
        # The error in S is that of a mean of independent products times (1 - beta) / (1 - alpha -
        # beta). S is also off by about its gap to the corrected recursion's consistent target.
        intercept = max(np.mean(1.0 - self._alpha - self._beta), 1.0 / self._c.size)
        factor, algebra = np.mean(1.0 - self._beta) / intercept, self._algebra
        squares = np.diag((self._squares * self._diagonal.q) @ self._shares)
        consistent = unit_diagonal(algebra.total(self._sources, self._shares) + squares)
        gaps = consistent * ~np.eye(len(squares), dtype=bool) - self._target
        ones = np.ones((len(gaps), 1))
        offset = self._means(algebra.block_sums(algebra.times(gaps, ones), ones))
        reach = np.broadcast_to(factor * self._c, self.values.shape)
        return LevelError(self._in_values, reach, offset * reach)

    def _through_past(self, in_q: Source) -> tuple[list[Array], Array, Array]:
        """The derivatives through G, in the sources' vectors and in each date's alpha and beta."""
        algebra, probes = self._algebra, [lagged(s.vectors)[:, ::-1] for s in self._sources]
        decay = np.append(1.0, self._decay[:0:-1])
        pulled = algebra.smoothed([in_q.reversed()], decay, probes)[..., ::-1]
        in_vectors, in_alpha = [], np.zeros(decay.size)
        for source, by_group in zip(self._sources, pulled, strict=True):
            half = algebra.weighed(by_group, lagged(source.weights.T).T)
            in_alpha += (half * lagged(source.vectors)).sum(axis=0)
            in_vectors.append(led(2.0 * self._alpha * half))
        # beta[t] multiplies whatever has entered G before t and is read from t on.
        read = (in_q.weights * self._past_sums).sum(axis=(1, 2))
        return in_vectors, in_alpha, lagged(np.cumsum(self._alpha * in_alpha - read)) / self._decay

    def _through_target(self, in_target: Array) -> tuple[Array, Array]:
        """Through S: the derivative in the completed quantiles, and each date's effect."""
        algebra, in_mean = self._algebra, before_unit_diagonal(self._mean, in_target)
        in_own, off_diagonal = in_mean.diagonal()[:, None], in_mean - np.diag(in_mean.diagonal())
        halves = [
            algebra.weighed(algebra.times(off_diagonal, s.vectors), s.weights)
            for s in self._unscaled
        ]
        by_date = (in_own * self._squares).sum(axis=0)
        for half, source in zip(halves, self._unscaled, strict=True):
            by_date += (half * source.vectors).sum(axis=0)
        in_z = 2.0 * (halves[0] + in_own * self._z) * self._shares
        return in_z, (by_date - by_date @ self._shares) * self._shares[0]

    @cached_property
    def adjoint(self) -> Adjoint:
        algebra, scores, diagonal = self._algebra, self._density.scores, self._diagonal
        weights = self._layout.between_groups(self._in_values.T) / self._n_pairs
        in_q = Source(self._probe, weights * 0.5 * (1.0 + np.eye(len(self._n_pairs))))
        in_vectors, in_alpha, in_beta = self._through_past(in_q)
        in_c = (in_q.weights * self._target_sums).sum(axis=(1, 2))
        in_c = linear_recursion(self._beta[None], in_c[None], backwards=True)[0]
        in_alpha[1:] -= in_c[1:]
        in_beta[1:] += in_c[1:] * (self._c[:-1] - 1.0)
        in_probe = 2.0 * algebra.weighed(self._of_past + self._c * self._of_target, in_q.weights)
        in_log_scales = -in_probe * self._probe
        for source, found in zip(self._sources, in_vectors, strict=True):
            in_log_scales += found * source.vectors
        more_alpha, more_beta, in_squares = diagonal.pull_back(in_log_scales)
        in_z, plug_in = self._through_target(algebra.total([in_q], self._c))
        in_z += in_vectors[0] * diagonal.scales + 2.0 * in_squares * self._z
        in_x = in_z if self._absent is None else self._absent.pull_back(in_z)
        return self._through_shocks(
            [in_alpha + more_alpha, in_beta + more_beta],
            scores[len(self.values) :].sum(axis=0),
            self._density.in_logits,
            in_x[np.argsort(self._order)],
            plug_in,
        )

    def _matrix_on(self, date: int) -> Array:
        shares, lasting = np.zeros(self._c.size), np.cumprod(self._decay[date:1:-1])[::-1]
        shares[:date] = self._alpha[1 : date + 1] * np.append(lasting, 1.0)
        past = self._algebra.total(self._sources, shares)
        return self._c[date] * self._target + past + np.diag(self._diagonal.q[:, date])

    def stepper(self, date: int = 0) -> Stepper:
        members, target = self._algebra.members, self._target + np.eye(self._order.size)
        matrix, flags = self._matrix_on(date)[..., None], np.eye(len(self._n_pairs))[members]
        at = np.arange(members.size)

        def step(points: Points, theta: Array, psi: Array) -> Array:
            nonlocal matrix
            absent, z, squares = self._completed(points, self._recursion.shocks(points, theta).x)
            products, scales = z[:, None] * z, np.sqrt(matrix.diagonal().T)
            if absent is not None:
                products += (
                    absent.flags[:, None] * absent.flags * absent.covariances.T[members][:, members]
                )
                products[at, at] = squares
            products *= psi[0] * scales * scales[:, None]
            matrix = (1.0 - psi.sum()) * target[..., None] + products + psi[1] * matrix
            sums = flags.T @ unit_diagonal(matrix).T @ flags - np.diag(self._layout.sizes)
            return self._means(sums)

        return step
