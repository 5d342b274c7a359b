"""An estimator as a stack of per-date estimating equations."""

from dataclasses import dataclass, field

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, about_series
from copulamodels.families.derivatives import Derivatives
from copulamodels.likelihood.joint import Likelihood, completed_hessian, symmetrized
from copulamodels.likelihood.margin_stage import MARGIN_LABEL, MarginStage
from copulamodels.numerics.differences import curvature_steps, jacobian

_KINK = Note(
    f"The likelihood of {MARGIN_LABEL} has a kink at the estimate. Its curvature in the location "
    "parameters is measured over one standard error."
)


@dataclass
class Stack:
    """Equations that sum to zero at the estimate.

    ``rows``, of shape ``(p, n)``, has each date's terms, and ``jacobian`` the derivative of
    their sums. ``blocks`` labels the groups of equations that were solved together, in order.
    ``symmetric`` says that each block is a gradient, so that its Jacobian is a Hessian.
    """

    jacobian: Array
    rows: Array
    blocks: list[tuple[str, slice]]
    notes: list[Note] = field(default_factory=list)
    symmetric: bool = True


def stage_blocks(likelihood: Likelihood) -> list[tuple[str, slice]]:
    """A block for each stage that has free coordinates."""
    labels = [*[MARGIN_LABEL] * len(likelihood.margins), likelihood.copula.label]
    return [
        (label, at)
        for label, at in zip(labels, likelihood.slices, strict=True)
        if at.stop > at.start
    ]


def margin_hessian(stage: MarginStage, x: Array) -> tuple[Array, bool]:
    """The Hessian of one margin's own likelihood, and whether it was measured across a kink."""
    steps, has_kink = stage.hessian_steps(x)
    differences = jacobian(stage.gradient, x, steps, stage.region)
    return symmetrized(differences, steps, stage.scores(x)), has_kink


def margin_equations(likelihood: Likelihood, x: Array) -> Stack:
    """Each margin's own scores, with the copula's equations left at zero."""
    rows, kinked = np.zeros((x.size, likelihood.calendar.size)), []
    stack = Stack(np.zeros((x.size, x.size)), rows, stage_blocks(likelihood))
    for stage, where, margin_x in likelihood.each_margin(x):
        if margin_x.size:
            hessian, has_kink = margin_hessian(stage.criterion(margin_x), margin_x)
            stack.jacobian[where, where] = hessian
            rows[where, stage.positions] = stage.equations(margin_x, hessian)
            kinked += [stage.marginal.column.name] if has_kink else []
    stack.notes = about_series((_KINK, name) for name in kinked)
    return stack


class _MarginEffects:
    """The ways in which the error in the uniforms reaches the copula's equations.

    A parametric margin's enters the Jacobian, and a ranked margin's is a term on each of its dates.
    """

    def __init__(self, likelihood: Likelihood, x: Array, carried: bool) -> None:
        self.likelihood, self.size = likelihood, x.size
        margins = list(enumerate(likelihood.each_margin(x))) if carried else []
        self.ranked = [
            (j, stage, at) for j, (stage, _, at) in margins if stage.marginal.is_empirical
        ]
        self.parametric = [
            (j, where, stage.logit_slopes(at))
            for j, (stage, where, at) in margins
            if at.size and not stage.marginal.is_empirical
        ]
        self.by_date = bool(self.ranked) or (
            carried and likelihood.copula_terms(x).target_influence is not None
        )

    def first_derivatives(self, copula: Derivatives) -> Array:
        """The derivative of the copula's log-likelihood in each coordinate, and then in the weight
        of each date in any ranks and any target."""
        likelihood = self.likelihood
        out = np.zeros(self.size + likelihood.calendar.size * self.by_date)
        out[likelihood.copula_slice] = copula.gradient
        for j, where, slopes in self.parametric:
            out[where] = slopes @ copula.in_logits[j]
        for j, stage, margin_x in self.ranked:
            out[self.size + stage.positions] += stage.rank_influence(margin_x, copula.in_logits[j])
        if self.by_date and copula.target_influence is not None:
            out[self.size + likelihood.overlap] += copula.target_influence
        return out

    def add_closed_form(self, stack: Stack, copula: Derivatives) -> None:
        """Enter the effects on the equations of the correlations."""
        equations = self.likelihood.copula_slice.start + copula.closed
        for j, where, slopes in self.parametric:
            stack.jacobian[equations, where] = copula.mixed_along(j, slopes)
        for j, stage, margin_x in self.ranked:
            influence = stage.rank_influence(margin_x, copula.mixed(j))
            _add_rows(stack.rows, equations, stage.positions, influence)


def _add_rows(rows: Array, equations: Array, positions: Array, values: Array) -> None:
    dates = slice(None) if positions.size == rows.shape[1] else positions
    for equation, row in zip(equations, values, strict=True):  # faster than one fancy index
        rows[equation, dates] += row


def add_copula_scores(
    stack: Stack, likelihood: Likelihood, x: Array, which: Array, carried: bool
) -> None:
    """Make the copula's scores the equations of its coordinates ``which``.

    If ``carried``, the error of the margins and of DCC's target is carried in. Mixed derivatives
    commute, so one difference in a copula coordinate gives all of that coordinate's equation. The
    correlations of an unstructured matrix, if ``which`` has them, need no difference.
    """
    objective, copula_x = likelihood.given_margins(x), x[likelihood.copula_slice]
    copula, effects = objective.derivatives(copula_x), _MarginEffects(likelihood, x, carried)
    equations, is_closed = likelihood.copula_slice.start + which, np.isin(which, copula.closed)
    scores, steps = copula.some_scores(which), np.zeros(copula_x.size)
    steps[which], differenced = curvature_steps(copula_x[which], scores), equations[~is_closed]
    warm_start = objective.evaluate(copula_x).warm_start
    differences = jacobian(
        lambda moved: effects.first_derivatives(objective.derivatives_from(warm_start, moved)),
        copula_x,
        steps,
        likelihood.copula.region,
        which[~is_closed],
    )
    stack.jacobian[differenced] = differences[:, : x.size]
    _add_rows(stack.rows, equations, likelihood.overlap, scores)
    if effects.by_date:
        stack.rows[differenced] += differences[:, x.size :]
    if is_closed.any():  # then ``which`` is every coordinate of the copula
        square = stack.jacobian[likelihood.copula_slice, likelihood.copula_slice]
        completed_hessian(square, copula.closed, copula, steps, scores)
        effects.add_closed_form(stack, copula)
    else:
        block = np.ix_(equations, equations)
        stack.jacobian[block] = symmetrized(stack.jacobian[block], steps[which], scores)


def set_closed_equations(
    stack: Stack, likelihood: Likelihood, x: Array, equations: Derivatives, carried: bool
) -> None:
    """Make these the copula's equations. Each must have its derivatives in closed form."""
    where = likelihood.copula_slice
    stack.rows[where, likelihood.overlap] = equations.scores
    stack.jacobian[where, where] = equations.hessian(np.ones(likelihood.overlap.size))
    _MarginEffects(likelihood, x, carried).add_closed_form(stack, equations)


def staged_equations(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    """The margins' scores and then the copula's: Theorem 1 of Patton (2006)."""
    stack, size = margin_equations(likelihood, x), likelihood.copula.region.size
    if size:
        add_copula_scores(stack, likelihood, x, np.arange(size), carried)
    return stack


def joint_equations(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    """The scores of the joint likelihood."""
    hessian, kinked = likelihood.hessian(x)
    rows, copula = likelihood.scores(x), likelihood.copula_terms(x)
    if carried and copula.target_influence is not None:
        which = np.delete(np.arange(x.size), likelihood.copula_slice.start + copula.closed)
        steps = curvature_steps(x, rows)
        moves = jacobian(
            lambda at: likelihood.copula_terms(at).target_influence,
            x,
            steps,
            likelihood.region,
            which,
        )
        _add_rows(rows, which, likelihood.overlap, moves)
    notes = about_series((_KINK, name) for name in kinked)
    return Stack(hessian, rows, [("the model", slice(0, x.size))], notes)
