"""The likelihood of a whole model, as a function of all its free coordinates."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from copulamodels._typing import Array
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.likelihood.margin_stage import MarginStage
from copulamodels.likelihood.memo import remember_last
from copulamodels.likelihood.structure import Structure
from copulamodels.numerics.derivatives import curvature_steps, jacobian
from copulamodels.numerics.points import Points
from copulamodels.numerics.region import Region


class Likelihood:
    """The stages of ``structure`` with the parameters in ``fixed`` held.

    ``x`` is the free coordinates of each margin and then of the copula; ``params`` is every
    parameter of the model in the user's units. Per-date arrays run over :attr:`calendar`, the
    rows on which any margin has a term, and are zero where a stage has none.
    """

    def __init__(self, structure: Structure, fixed: Mapping[str, float]) -> None:
        self.structure, self.fixed = structure, dict(fixed)
        *held, held_in_copula = structure.by_part(fixed)
        used = np.zeros(len(structure.index), dtype=bool)
        for marginal in structure.marginals:
            used[marginal.rows] = True
        self.calendar, place = np.flatnonzero(used), np.cumsum(used) - 1
        self.overlap = place[structure.overlap]
        self.margins = [
            MarginStage(marginal, own, place[marginal.rows], structure.shared(marginal))
            for marginal, own in zip(structure.marginals, held, strict=True)
        ]
        for margin, known in zip(self.margins, structure.margin_starts, strict=False):
            margin.known_start = known
        self.copula = structure.copula.stage(held_in_copula, structure.overlap)
        self.stages: list[MarginStage | CopulaStage] = [*self.margins, self.copula]
        self.slices: list[slice] = []
        for stage in self.stages:
            start = self.slices[-1].stop if self.slices else 0
            self.slices.append(slice(start, start + stage.region.size))
        self.own = self.slices[-1]  # the copula's coordinates
        self.region = Region.join([stage.region for stage in self.stages])
        self.names = [name for name in structure.names if name not in fixed]

    def each_margin(self, x: Array) -> list[tuple[MarginStage, slice, Array]]:
        """Each margin with the place and the values of its coordinates."""
        pairs = zip(self.margins, self.slices, strict=False)
        return [(stage, where, x[where]) for stage, where in pairs]

    def params(self, x: Array) -> Array:
        """The parameters at ``x``."""
        pairs = zip(self.stages, self.slices, strict=True)
        whole = [stage.chart.params(x[where]) for stage, where in pairs]
        return np.array([whole[part][i] for part, i in self.structure.places.values()])

    def _whole(self, params: Array) -> list[Array]:
        """Each part's whole parameter vector, given values included."""
        parts = self.structure.parts
        whole = [np.array([p.given.get(i, 0.0) for i in range(len(p.names))]) for p in parts]
        for value, (part, i) in zip(params, self.structure.places.values(), strict=True):
            whole[part][i] = value
        return whole

    def coordinates(self, params: Array) -> Array:
        """The inverse of :meth:`params`."""
        pairs = zip(self.stages, self._whole(params), strict=True)
        return np.concatenate([stage.chart.coordinates(whole) for stage, whole in pairs])

    def params_jacobian(self, x: Array) -> Array:
        """The derivative of the free parameters (rows) in the coordinates (columns)."""
        out = np.zeros((x.size, x.size))
        for stage, where in zip(self.stages, self.slices, strict=True):
            out[where, where] = stage.chart.params_jacobian(x[where])
        return out

    def coordinates_jacobian(self, params: Array) -> Array:
        """The derivative of the coordinates (rows) in the free parameters (columns)."""
        blocks = []
        for stage, whole in zip(self.stages, self._whole(params), strict=True):
            free = stage.chart.free
            blocks.append(stage.chart.coordinates_jacobian(whole)[np.ix_(free, free)])
        return block_diag(*blocks)

    @remember_last
    def _given_margins(self, x: Array) -> GivenPoints:
        logits = [stage.logits(own) for stage, _, own in self.each_margin(x)]
        return GivenPoints(self.copula, Points(np.array(logits)))

    def given_margins(self, x: Array) -> GivenPoints:
        """The copula's objective at the margins' coordinates in ``x``."""
        return self._given_margins(x[: self.own.start])

    def points(self, x: Array) -> Points:
        """The uniforms on the overlap."""
        return self.given_margins(x).points

    def draw(self, x: Array, rng: np.random.Generator) -> Array:
        """Logits from the copula at ``x`` for every date of the calendar, of shape ``(k, n)``.

        A date outside the overlap has the parameters of the next date in it, or of the last.
        """
        out = np.empty((len(self.margins), self.calendar.size))
        out[:, self.overlap], theta = self.copula.draw(x[self.own], self.points(x), rng)
        others = np.delete(np.arange(self.calendar.size), self.overlap)
        if others.size:
            if theta.ndim > 1:
                theta = theta[np.minimum(np.searchsorted(self.overlap, others), len(theta) - 1)]
            out[:, others] = self.copula.kernel.draw(others.size, theta, rng)
        return out

    def loglikeobs(self, x: Array) -> Array:
        """The log-density of what is observed on each date."""
        out = np.zeros(self.calendar.size)
        for stage, _, own in self.each_margin(x):
            out[stage.places] += stage.loglikeobs(own)
        out[self.overlap] += self.given_margins(x).derivatives(x[self.own]).logpdf
        return out

    def value(self, x: Array) -> float:
        """The joint log-likelihood."""
        margins = sum(stage.value(own) for stage, _, own in self.each_margin(x))
        if not (np.isfinite(margins) and np.isfinite(self.points(x).logits).all()):
            return -np.inf
        return margins + self.given_margins(x).value(x[self.own])

    def gradient(self, x: Array) -> Array:
        """Its gradient."""
        derivatives = self.given_margins(x).derivatives(x[self.own])
        blocks = [
            stage.gradient(own) + stage.logit_slopes(own) @ derivatives.in_logits[j]
            for j, (stage, _, own) in enumerate(self.each_margin(x))
            if own.size
        ]
        return np.concatenate([*blocks, derivatives.gradient])

    def scores(self, x: Array) -> Array:
        """The gradient of each date's term, of shape ``(p, n)``."""
        derivatives = self.given_margins(x).derivatives(x[self.own])
        out = np.zeros((x.size, self.calendar.size))
        for j, (stage, where, own) in enumerate(self.each_margin(x)):
            if own.size:
                out[where, stage.places] = stage.scores(own)
                out[where, self.overlap] += stage.logit_slopes(own) * derivatives.in_logits[j]
        out[self.own, self.overlap] = derivatives.scores
        return out

    def hessian(self, x: Array) -> tuple[Array, list[MarginStage]]:
        """The Hessian, and the margins whose curvature had to be measured across a kink."""
        steps, kinked = curvature_steps(x, self.scores(x)), []
        for stage, where, own in self.each_margin(x):
            own_steps, wide = stage.hessian_steps(own)
            if wide:
                steps[where] = own_steps
                kinked.append(stage)
        self.copula.reference = self.points(x)
        try:
            differences = jacobian(self.gradient, x, steps, self.region.lower, self.region.upper)
        finally:
            self.copula.reference = None
        return symmetrized(differences, steps, self.scores(x)), kinked

    def hessian_in_params(self, params: Array) -> Array:
        """The Hessian in the parameters themselves, where none is fixed."""
        x, slopes = self.coordinates(params), self.coordinates_jacobian(params)
        gradient, bends = self.gradient(x), np.zeros((x.size, x.size))
        # Away from a maximum the curvature of the links counts too.
        for i in np.flatnonzero(np.isfinite(params) & (slopes != np.eye(x.size)).any(axis=0)):
            move = 1e-5 * (abs(params[i]) or 1.0) * (np.arange(x.size) == i)
            change = self.coordinates_jacobian(params + move) - self.coordinates_jacobian(
                params - move
            )
            bends[i] = gradient @ change / (2.0 * move[i])
        return slopes.T @ self.hessian(x)[0] @ slopes + 0.5 * (bends + bends.T)


def symmetrized(differences: Array, steps: Array, scores: Array) -> Array:
    """A Hessian from differences of the gradient, one row for each step.

    Each pair of mirrored entries is weighted towards the wider step, in standard errors, so
    that a step across a kink is not undone by a narrow one in another coordinate.
    """
    widths = steps**2 * np.einsum("pn,pn->p", scores, scores) + 1e-30
    share = widths[:, None] / (widths[:, None] + widths)
    return share * differences + (share * differences).T
