"""Score-driven loadings on factors: ``f[t] = level + beta (f[t - 1] - level) + alpha s[t - 1]``.

``f`` has two rows, the loadings on the market and those on the groups' own factors. ``s`` is the
unscaled score, and the level is the constant copula's estimate, plus any index of covariates.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array, Real
from copulamodels.core.design import DesignColumn
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.core.terms import Terms
from copulamodels.dynamics.recursion import Index, Recursion
from copulamodels.dynamics.state_filter import Inputs, StateFilter
from copulamodels.families.derivatives import Derivatives
from copulamodels.families.elliptical.formulas import quantiles
from copulamodels.families.elliptical.grouped import GroupSums
from copulamodels.families.elliptical.loadings_density import all_terms, date_terms
from copulamodels.families.elliptical.loadings_kernel import VANISHED, Loadings, tails_by_date
from copulamodels.numerics.compiled import compiled_with
from copulamodels.numerics.differences import jacobian, slope, with_entry
from copulamodels.numerics.recursions import lagged, led

# The change in a loading by which the score is differenced.
_STEP = 1e-5
_RUN, _BACKWARDS, _FORWARDS, _DISTURB = range(4)


def _score(f: Array, t: int, data: tuple[Array, ...], work: Array, out: Array) -> None:
    """Put the score of the loadings ``f`` on date ``t`` in the first two rows of ``out``."""
    n, s, squares, tails = data
    for g in range(f.shape[1]):
        work[0, g], work[1, g] = f[0, g], f[1, g] * f[1, g]
    date_terms(work, n[t], s[t], squares[t], tails[0, t], tails[1, t], out)
    for g in range(f.shape[1]):
        out[1, g] *= 2.0 * f[1, g]


@compiled_with(date_terms, _score)
def _sweep(
    task: int,
    f: Array,
    out: Array,
    alpha: Array,
    beta: Array,
    data: tuple[Array, ...],
    work: Array,
) -> None:
    """One pass over the dates, which run along the first axis.

    ``_RUN`` turns each date's level in ``f`` into its loadings, and puts the scores in ``out``.
    ``_BACKWARDS`` turns the scores in ``out`` into the derivatives of the summed log-density.
    ``_FORWARDS`` turns a parameter's direct effects on ``f``, in ``out``, into its whole effects.
    ``_DISTURB`` carries ``out[0]`` forwards, each date from the last one's scaled to size one.
    """
    n, size, moved, scratch, above, below = len(f), f.shape[2], work[0], work[1], work[2], work[3]
    for step in range(n):
        t = n - 1 - step if task == _BACKWARDS else step
        if t + 1 == n and task != _RUN:
            continue
        source, target = (t + 1, t) if task == _BACKWARDS else (t, t + 1)
        largest = 1e-300
        for i in range(2):
            for g in range(size):
                weight = alpha[t + 1, i, g] if task == _BACKWARDS else 1.0
                work[4, i, g] = 0.0 if task == _RUN else weight * out[source, i, g]
                largest = max(largest, abs(work[4, i, g]))
        # A run needs the score itself, and the other tasks its difference. Each further call of
        # ``_score`` would be compiled again.
        for side in range(1 if task == _RUN else 2):
            for i in range(2):
                for g in range(size):
                    moved[i, g] = f[t, i, g] + (1 - 2 * side) * _STEP * (work[4, i, g] / largest)
            _score(moved, t, data, scratch, work[2 + side])
        for i in range(2):
            for g in range(size):
                if task == _RUN:
                    out[t, i, g] = above[i, g]
                    if t + 1 < n:
                        gap = beta[t + 1, i, g] * (f[t, i, g] - f[t + 1, i, g])
                        f[t + 1, i, g] = f[t + 1, i, g] + gap + alpha[t + 1, i, g] * above[i, g]
                    continue
                bend = (above[i, g] - below[i, g]) / (2.0 * _STEP)
                kept = beta[t + 1, i, g] * out[source, i, g]
                if task == _BACKWARDS:
                    out[target, i, g] += kept + largest * bend
                elif task == _FORWARDS:
                    out[target, i, g] += kept + alpha[t + 1, i, g] * largest * bend
                else:
                    out[target, i, g] = kept / largest + alpha[t + 1, i, g] * bend


class LoadingsRecursion(Recursion):
    """``psi`` is alpha and beta for each kind of loading that moves, and then each kind's index.

    The anchor is the loadings' levels. Without memory, alpha and beta are zero and no parameters.
    """

    kernel: Loadings

    def __init__(
        self, kernel: Loadings, given: Sequence[int], has_memory: bool, has_covariates: bool
    ) -> None:
        self.kernel, self.moving = kernel, [i for i in kernel.movable if i not in given]
        self.label, self.has_memory = "GAS" if has_memory else "Regression", has_memory
        if not self.moving:
            raise ValueError(
                f"{self.label} has nothing to move: every loading of this copula is given."
            )
        self.n_targets = len(self.moving)
        symbols = [kernel.parameters[i].symbol for i in self.moving]
        kinds = list(dict.fromkeys(symbols))
        self.parameters = []
        firsts = {kind: self.moving[symbols.index(kind)] for kind in kinds}
        if has_memory:
            for kind, first in firsts.items():
                self.parameters += [
                    Parameter(f"{kind}.alpha", 0.0, np.inf, "[]", role=Role.REACTION, moves=first),
                    Parameter(f"{kind}.beta", 0.0, 1.0, "[]", role=Role.PERSISTENCE, moves=first),
                ]
        if has_covariates:
            rows = enumerate(kinds, start=len(self.parameters))
            self.indexes = [Index(kind, row, firsts[kind]) for row, kind in rows]
        flags = np.zeros((len(kinds), kernel.n_rho))
        flags[[kinds.index(symbol) for symbol in symbols], self.moving] = 1.0
        # For each kind, flags for its moving loadings in the layout of ``f``.
        self.kinds = kernel.loadings(flags)

    def anchor(self, theta: Array, points: Points) -> Array:
        levels = super().anchor(theta, points)
        return np.where(np.abs(levels) < VANISHED, 0.0, levels)

    def remarks(self, anchor: Array, terms: Terms) -> list[str]:
        text = "Each loading reverts to the constant copula's estimate, which is the first row of "
        text += "copula_params."
        if self.indexes:
            text = "At the covariates' means, each loading's level is the constant copula's."
        return [f"{text} The standard errors of the parameters take those levels as known."]

    def starts(self, anchor: Array, theta: Array, points: Points) -> list[list[Array]]:
        if not self.has_memory:
            return [[np.empty(0)]]
        # The score of a loading grows with the series that share it.
        unit = 1.0 / np.sqrt(self.kernel.sizes.mean())
        options = [(0.003, 0.98), (0.02, 0.98), (0.06, 0.93), (0.06, 0.7)]
        return [[np.tile([unit * alpha, beta], len(self.kinds)) for alpha, beta in options]]

    def filter(self, inputs: Inputs) -> StateFilter:
        return _LoadingsFilter(self, inputs)

    def coordinates(self, f: Array) -> Array:
        """The kernel's entries for the loadings, along a last axis."""
        return self.kernel.in_coordinates(_squared_groups(f))

    def coefficients(self, psi: Array) -> tuple[Array, Array]:
        """Alpha and beta in the layout of ``f``, from ``psi`` with any dates along a last axis."""
        if not self.has_memory:
            psi = np.zeros((2 * len(self.kinds), psi.shape[1]))
        alpha, beta = (psi[first : 2 * len(self.kinds) : 2].T for first in (0, 1))
        return np.tensordot(alpha, self.kinds, 1), np.tensordot(beta, self.kinds, 1)


def _squared_groups(f: Array) -> Array:
    return np.stack([f[..., 0, :], f[..., 1, :] ** 2], axis=-2)


class _LoadingsFilter(StateFilter):
    """The state is ``f``, with the paths or the dates along its first axis."""

    def __init__(self, recursion: LoadingsRecursion, inputs: Inputs) -> None:
        super().__init__(inputs)
        self._recursion, kernel = recursion, recursion.kernel
        points, eta = inputs.points, kernel.eta(inputs.theta)
        q = quantiles(points.padded, eta)
        self._data = (*kernel.group_sums(points, q.x, eta), tails_by_date(q, eta))
        self._alpha, self._beta = recursion.coefficients(inputs.psi)
        level = with_entry(kernel.values(inputs.theta[0]), recursion.moving, inputs.anchor)
        self._level = kernel.loadings(level)[None]
        self._f = self._levels(inputs.psi)
        self._scores = self._swept(_RUN, np.empty_like(self._f))
        self.values = self.theta(self._f)

    def _levels(self, psi: Array) -> Array:
        """The level for each column of ``psi``."""
        recursion = self._recursion
        index = psi[len(recursion.parameters) :]
        return self._level + np.tensordot(index.T, recursion.kinds[: len(index)], 1)

    def initial(self) -> Array:
        return self._f[:1]

    def long_run(self, psi: Array, which: Array) -> Array:
        return self.theta(self._levels(psi))[which]

    def theta(self, state: Array) -> Array:
        return self._recursion.coordinates(state).T[self._recursion.moving]

    def _scores_at(self, f: Array, points: Points, eta: Real) -> Array:
        q, membership = quantiles(points.padded, eta), self._recursion.kernel.membership
        sums = GroupSums.of(q.x, points.terms.observed, membership)
        scores = all_terms(_squared_groups(f), sums, tails_by_date(q, eta))[2][:, :2]
        scores[:, 1] *= 2.0 * f[:, 1]
        return scores

    def step(self, state: Array, points: Points, theta: Array, psi: Array) -> Array:
        alpha, beta = self._recursion.coefficients(psi)
        scores = self._scores_at(state, points, self._recursion.kernel.eta(theta))
        level = self._levels(psi)
        return level + beta * (state - level) + alpha * scores

    def state_on(self, date: int) -> Array:
        return self._f[[date]]

    def _swept(self, task: int, out: Array) -> Array:
        work = np.empty((5, 3, self._f.shape[2]))
        _sweep(task, self._f, out, self._alpha, self._beta, self._data, work)
        return out

    def _density_at(self, f: Array) -> Derivatives:
        inputs, rho = self.inputs, self._recursion.coordinates(f)
        theta = np.hstack([rho, inputs.theta[:, rho.shape[1] :]])
        free = inputs.free & (np.arange(inputs.free.size) >= rho.shape[1])
        return self.kernel.on_terms(inputs.points, theta, free)

    @cached_property
    def density(self) -> Derivatives:
        return self._density_at(self._f)

    @cached_property
    def _adjoint(self) -> Array:
        return self._swept(_BACKWARDS, self._scores.copy())

    @cached_property
    def _through_next(self) -> Callable[[Callable[[Derivatives], Array]], Array]:
        """Takes a direct derivative of the density, and gives what it adds through the next date.

        A date's score moves the sum as the slope of its log-density along the next adjoint does.
        """
        along = led((self._alpha * self._adjoint).T).T
        sizes = np.maximum(np.abs(along).max(axis=(1, 2)), 1e-300)
        unit = along / sizes[:, None, None]
        moved = {step: self._density_at(self._f + step * unit) for step in (_STEP, -_STEP)}
        return lambda of: sizes * slope(lambda step: of(moved[float(step)]), 0.0, _STEP)

    def drive(self, column: DesignColumn) -> Array:
        (kind, is_beta), psi = divmod(column.position, 2), self.inputs.psi
        if (index := column.position - len(self._recursion.parameters)) < 0:
            factor = lagged(self._scores.T)
            if is_beta:
                factor = lagged(self._f.T - np.roll(self._levels(psi), -1, 0).T)
            return (column.values * factor).T * self._recursion.kinds[kind]
        if column.position < len(psi):
            factor = with_entry(1.0 - self._beta.T, 0, 1.0)
            return (column.values * factor).T * self._recursion.kinds[index]
        eta = self._recursion.kernel.eta(self.inputs.theta)

        def scores(moved: Array) -> Array:
            return self._scores_at(self._f, self.inputs.points, eta + moved[0])

        room = Region.box([(-np.min(eta), np.inf)])
        in_eta = jacobian(scores, np.zeros(1), np.full(1, 1e-6), room)[0]
        return self._alpha * lagged(column.values * in_eta.T).T

    def _direct(self, column: DesignColumn) -> Real:
        if column.position < len(self.inputs.psi):
            return 0.0
        return column.values * self.density.scores[0]

    def gradient(self, column: DesignColumn) -> float:
        if column.position < len(self.inputs.psi):
            return float(np.vdot(self._adjoint, self.drive(column)))
        in_eta = self.density.scores + self._through_next(lambda density: density.scores)
        return float(in_eta[0] @ column.values)

    def scores(self, columns: Sequence[DesignColumn]) -> Array:
        changes = (self._swept(_FORWARDS, self.drive(c).copy(order="C")) for c in columns)
        each = zip(columns, changes, strict=True)
        return np.array(
            [self._direct(c) + np.einsum("nig,nig->n", self._scores, d) for c, d in each]
        )

    @cached_property
    def in_logits(self) -> Array:
        return self.density.in_logits + self._through_next(lambda density: density.in_logits)

    def target_variance(self, sources: Array, slopes: Array) -> Array:
        # With I a date's information, the constant fit's error is 1 + alpha I / (1 - beta) times
        # that from independent dates. The excess dies away at the rate beta - alpha I.
        recursion, n = self._recursion, self.n
        in_values = all_terms(_squared_groups(self._f), self._data[:3], self._data[3])[2][:, :2]
        scores, information, alpha, beta = (
            recursion.kernel.in_coordinates(each).T[recursion.moving]
            for each in (in_values, self._scores**2, self._alpha, self._beta)
        )
        pull, beta = (alpha * information).mean(axis=1)[:, None], beta.mean(axis=1)[:, None]
        excess = pull / np.maximum(1.0 - beta, 1.0 / n)
        reach = 1.0 + excess * np.clip(beta - pull, 0.0, 1.0) ** np.arange(n)
        return self._variance_of_levels(scores, reach, sources, slopes)

    def log_growth(self) -> Array:
        start = np.zeros_like(self._f)
        start[0] = self._recursion.kinds.sum(axis=0)
        sizes = np.abs(self._swept(_DISTURB, start)[1:]).max(axis=(1, 2))
        return np.log(sizes + 1e-300)[None]
