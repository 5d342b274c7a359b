"""The likelihood of a whole model, as a function of all its free coordinates."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.memo import remember_last, without_memory
from copulamodels.core.chart import Jacobian
from copulamodels.core.points import Points
from copulamodels.core.region import Region
from copulamodels.dynamics.state_filter import EXPLOSIVE, StateFilter
from copulamodels.dynamics.switching import SwitchingFilter
from copulamodels.families.derivatives import Derivatives
from copulamodels.likelihood.composite_stage import composite_stage
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.likelihood.margin_stage import MarginStage
from copulamodels.likelihood.structure import Structure
from copulamodels.likelihood.tailed_stage import TailedStage
from copulamodels.margins.fitted_margin import FittedMargin
from copulamodels.numerics.differences import (
    curvature_steps,
    jacobian,
)
from copulamodels.optimize.objective import Objective


class Likelihood(Objective):
    """The stages of ``structure`` with the parameters in ``fixed`` held.

    ``x`` is the free coordinates of each margin and then of the copula; ``params`` is every
    parameter of the model in the user's units. Per-date arrays run over :attr:`calendar`, the
    rows on which any margin has a term, and are zero where a stage has none.

    Attributes
    ----------
    overlap : array
        The positions of the copula's dates in the calendar.
    slices, copula_slice : slice
        Each stage's coordinates in ``x``, and the copula's.
    parameters : list of Parameter
        The record of each coordinate.
    """

    # The points on whose side of each kink the copula's terms stay.
    _reference: Points | None = None

    def __init__(self, structure: Structure, fixed: Mapping[str, float]) -> None:
        self.structure, self.fixed = structure, dict(fixed)
        *held, held_in_copula = structure.by_part(fixed)
        used = np.zeros(len(structure.index), dtype=bool)
        for marginal in structure.marginals:
            used[marginal.rows] = True
        self.calendar, position = np.flatnonzero(used), np.cumsum(used) - 1
        self.overlap = position[structure.overlap]
        self.margins = [
            (TailedStage if marginal.tail_share else MarginStage)(
                structure, j, held[j], position[marginal.rows]
            )
            for j, marginal in enumerate(structure.marginals)
        ]
        sample = held_in_copula, structure.overlap, structure.terms
        if structure.pairs is None:
            self.copula = structure.copula.stage(*sample)
        else:
            self.copula = composite_stage(structure.copula, *sample, structure.pairs)
        self.stages: list[MarginStage | CopulaStage] = [*self.margins, self.copula]
        self.slices: list[slice] = []
        for stage in self.stages:
            start = self.slices[-1].stop if self.slices else 0
            self.slices.append(slice(start, start + stage.region.size))
        self.copula_slice = self.slices[-1]
        self.region = Region.join([stage.region for stage in self.stages])
        self.matrices = [block.shifted(self.copula_slice.start) for block in self.copula.matrices]
        self.parameters = [p for name, p in structure.parameters.items() if name not in fixed]

    @property
    def names(self) -> list[str]:
        """The names of the free parameters."""
        return [parameter.name for parameter in self.parameters]

    @property
    def has_margin_estimates(self) -> bool:
        """Whether the uniforms have an error, from a margin's parameters or from its ranks."""
        return self.copula_slice.start > 0 or any(m.marginal.is_empirical for m in self.margins)

    def each_margin(self, x: Array) -> list[tuple[MarginStage, slice, Array]]:
        """Each margin's stage, with the slice and the values of its coordinates."""
        return [
            (stage, where, x[where])
            for stage, where in zip(self.margins, self.slices, strict=False)
        ]

    def fitted_margins(self, x: Array) -> list[FittedMargin]:
        """Each margin at ``x``."""
        return [stage.at(margin_x) for stage, _, margin_x in self.each_margin(x)]

    def margin_params(self, x: Array) -> tuple[Array, ...]:
        """Each margin's whole parameter vector at ``x``, as start values for a later fit."""
        return tuple(margin.params for margin in self.fitted_margins(x))

    @cached_property
    def _not_given(self) -> Array:
        """Flags the model's parameters among the whole vectors of all its parts."""
        parts = self.structure.parts
        return np.array([i not in p.given for p in parts for i in range(len(p.parameters))], bool)

    def params(self, x: Array) -> Array:
        """The parameters at ``x``."""
        each = zip(self.stages, self.slices, strict=True)
        return np.concatenate([stage.chart.params(x[where]) for stage, where in each])[
            self._not_given
        ]

    def free_params(self, x: Array) -> Array:
        """Those of them that are not fixed, one for each coordinate."""
        return self.params(x)[[name not in self.fixed for name in self.structure.names]]

    def by_part(self, params: Array) -> list[Array]:
        """Each part's whole parameter vector, given values included."""
        parts, whole = self.structure.parts, np.empty(self._not_given.size)
        whole[self._not_given] = params
        whole[~self._not_given] = [part.given[i] for part in parts for i in sorted(part.given)]
        return np.split(whole, np.cumsum([len(part.parameters) for part in parts[:-1]]))

    def coordinates(self, params: Array) -> Array:
        """The inverse of :meth:`params`."""
        each = zip(self.stages, self.by_part(params), strict=True)
        return np.concatenate([stage.chart.coordinates(whole) for stage, whole in each])

    def params_jacobian(self, x: Array) -> Jacobian:
        """The derivative of the free parameters (rows) in the coordinates (columns)."""
        each = zip(self.stages, self.slices, strict=True)
        return Jacobian.join(
            [stage.chart.params_jacobian(x[where]) for stage, where in each], self.slices
        )

    def coordinates_jacobian(self, params: Array) -> Jacobian:
        """The derivative of the coordinates (rows) in the free parameters (columns)."""
        each = zip(self.stages, self.by_part(params), strict=True)
        return Jacobian.join(
            [stage.chart.coordinates_jacobian(whole) for stage, whole in each], self.slices
        )

    @remember_last
    def _given_margins(self, x: Array) -> GivenPoints:
        logits = [stage.logits(margin_x) for stage, _, margin_x in self.each_margin(x)]
        return GivenPoints(
            self.copula, Points(np.array(logits), self.structure.terms, self._reference)
        )

    def given_margins(self, x: Array) -> GivenPoints:
        """The copula's objective at the margins' coordinates in ``x``."""
        return self._given_margins(x[: self.copula_slice.start])

    def points(self, x: Array) -> Points:
        """The uniforms on the overlap."""
        return self.given_margins(x).points

    def copula_terms(self, x: Array) -> Derivatives:
        """The copula's log-density on each date of the overlap, and its derivatives."""
        return self.given_margins(x).derivatives(x[self.copula_slice])

    def copula_path(
        self, x: Array, positions: Array | None = None, dates: Array | None = None
    ) -> Array:
        """The kernel's ``theta``: one vector, or a row for each date of the overlap.

        ``positions`` picks some entries, and ``dates``, in rising order, some rows.
        """
        return self.copula.path(x[self.copula_slice], self.points(x), positions, dates)

    def lend(self, x: Array, other: Structure) -> Structure:
        """The same model on ``other`` data, with all that it takes from its sample taken from this
        one at ``x``: start values, ranks, relations among prices, and targets."""
        columns = np.array([self.structure.columns.index(name) for name in other.columns])
        first, rows = self.structure.index, other.index
        marginals = [
            m.borrowing(source, bool(rows[m.rows[0]] == first[source.rows[0]]))
            for m, source in zip(
                other.marginals, (self.structure.marginals[j] for j in columns), strict=True
            )
        ]
        run, copula = self.copula_filter(x), copy.copy(other.copula)
        if run is not None:
            copula.targets = run.targets(columns)
        if copula.covariates is not None:
            copula.covariates = copula.covariates.borrowing(self.copula.covariates)
        return replace(other, marginals=tuple(marginals), copula=copula)

    def copula_filter(self, x: Array) -> StateFilter | None:
        """The filter of any recursion."""
        return self.copula.filter(x[self.copula_slice], self.points(x))

    def markov_filter(self, x: Array) -> SwitchingFilter | None:
        """Hamilton's filter, under Markov switching."""
        return self.copula.markov_filter(x[self.copula_slice], self.points(x))

    def is_explosive(self, x: Array) -> bool:
        """Whether a recursion multiplies a disturbance many times over some stretch of dates."""
        recursion = self.copula.part.recursion
        with np.errstate(all="ignore"):
            run = self.copula_filter(x) if recursion and not recursion.only_averages else None
            return run is not None and run.growth[1] > EXPLOSIVE

    def is_stable(self, x: Array) -> bool:
        recursion = self.copula.part.recursion
        return not recursion or self.copula.is_stable(x[self.copula_slice], self.points(x))

    def recursion_is_finite(self, x: Array) -> bool:
        """Whether any recursion stays finite. One that only averages always does."""
        recursion = self.copula.part.recursion
        return (
            not recursion or recursion.only_averages or bool(np.isfinite(self.copula_path(x)).all())
        )

    def loglikeobs(self, x: Array) -> Array:
        """The log-density of what is observed on each date."""
        out = np.zeros(self.calendar.size)
        for stage, _, margin_x in self.each_margin(x):
            out[stage.positions] += stage.loglikeobs(margin_x)
        out[self.overlap] += self.copula_terms(x).logpdf
        return out

    def value(self, x: Array) -> float:
        margins = sum(stage.value(margin_x) for stage, _, margin_x in self.each_margin(x))
        if not (np.isfinite(margins) and np.isfinite(self.points(x).padded.logits).all()):
            return -np.inf
        return margins + float(self.copula_terms(x).logpdf.sum())

    def gradient(self, x: Array) -> Array:
        copula = self.copula_terms(x)
        blocks = [
            stage.gradient(margin_x) + stage.logit_slopes(margin_x) @ copula.in_logits[j]
            for j, (stage, _, margin_x) in enumerate(self.each_margin(x))
            if margin_x.size
        ]
        return np.concatenate([*blocks, copula.gradient])

    def scores(self, x: Array) -> Array:
        return self.some_scores(x, np.arange(x.size))

    def some_scores(self, x: Array, which: Array) -> Array:
        """The rows ``which`` of the scores. They are in order."""
        copula, start = self.copula_terms(x), self.copula_slice.start
        of_copula = which[which >= start] - start
        out = np.zeros((start + of_copula.size, self.calendar.size))
        for j, (stage, where, margin_x) in enumerate(self.each_margin(x)):
            if margin_x.size:
                out[where, stage.positions] = stage.scores(margin_x)
                out[where, self.overlap] += stage.logit_slopes(margin_x) * copula.in_logits[j]
        out[start:, self.overlap] = copula.some_scores(of_copula)
        return (
            out if len(out) == which.size else np.delete(out, np.setdiff1d(range(start), which), 0)
        )

    def hessian(self, x: Array) -> tuple[Array, list[str]]:
        """The Hessian, and the series whose curvature had to be measured across a kink."""
        copula, scores = self.copula_terms(x), self.scores(x)
        steps, kinked = curvature_steps(x, scores), []
        for stage, where, margin_x in self.each_margin(x):
            margin_steps, wide = stage.hessian_steps(margin_x)
            if wide:
                steps[where] = margin_steps
                kinked.append(stage.marginal.column.name)
        closed = self.copula_slice.start + copula.closed
        others, out = np.delete(np.arange(x.size), closed), np.empty((x.size, x.size))
        smooth = without_memory(self)
        smooth._reference = self.points(x)
        out[others] = jacobian(smooth.gradient, x, steps, self.region, others)
        return completed_hessian(out, closed, copula, steps, scores), kinked

    def hessian_in_params(self, params: Array) -> Array:
        """The Hessian in the parameters themselves, where none is fixed."""
        x, slopes = self.coordinates(params), self.coordinates_jacobian(params)
        gradient, bends = self.gradient(x), np.zeros((x.size, x.size))
        # Away from a maximum the curvature of the transforms counts too.
        bent = [i for block, _ in slopes.blocks for i in block if np.isfinite(params[i])]
        steps = 1e-5 * np.where(params == 0, 1.0, np.abs(params))
        bends[bent] = jacobian(
            lambda at: self.coordinates_jacobian(at).T @ gradient, params, steps, which=bent
        )
        return slopes.T.transform(self.hessian(x)[0]) + 0.5 * (bends + bends.T)


def symmetrized(differences: Array, steps: Array, scores: Array) -> Array:
    """A Hessian from differences of the gradient, one row for each step.

    Each pair of mirrored entries is weighted towards the wider step, in standard errors, so
    that a step across a kink is not undone by a narrow one in another coordinate.
    """
    widths = steps**2 * np.einsum("pn,pn->p", scores, scores) + 1e-30
    share = widths[:, None] / (widths[:, None] + widths)
    return share * differences + (share * differences).T


def completed_hessian(
    out: Array, closed: Array, copula: Derivatives, steps: Array, scores: Array
) -> Array:
    """Finish a Hessian whose rows are differences of the gradient, all but the rows ``closed``.

    Those belong to the correlations, and come from ``copula`` in closed form.
    """
    if not closed.size:
        out[:] = symmetrized(out, steps, scores)
        return out
    others = np.delete(np.arange(len(out)), closed)
    square = np.ix_(others, others)
    out[square] = symmetrized(out[square], steps[others], scores[others])
    out[np.ix_(closed, others)] = out[np.ix_(others, closed)].T
    out[np.ix_(closed, closed)] = copula.hessian(np.ones(copula.logpdf.size))
    return out
