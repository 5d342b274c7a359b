"""An estimator as a stack of per-date estimating equations."""

from dataclasses import dataclass, field

import numpy as np

from copulamodels._typing import Array
from copulamodels.likelihood.joint import Likelihood, symmetrized
from copulamodels.likelihood.margin_stage import MarginStage
from copulamodels.numerics.derivatives import curvature_steps, jacobian


@dataclass
class Stack:
    """Equations that sum to zero at the estimate.

    ``rows``, of shape ``(p, n)``, has each date's terms, and ``jacobian`` the derivative of
    their sums. ``blocks`` names the groups of equations that were solved together, in order.
    ``symmetric`` says that each block is a gradient, so that its Jacobian is a Hessian.
    """

    jacobian: Array
    rows: Array
    blocks: list[tuple[str, slice]]
    notes: list[str] = field(default_factory=list)
    symmetric: bool = True


def _kink_note(stage: MarginStage) -> str:
    return (
        f"The likelihood of {stage.label} has a kink at the estimate. Its curvature in the "
        "location parameters is measured over one standard error."
    )


def margin_equations(likelihood: Likelihood, x: Array) -> Stack:
    """Each margin's own scores, with the copula's equations left at zero."""
    pairs = zip(likelihood.stages, likelihood.slices, strict=True)
    blocks = [(stage.label, where) for stage, where in pairs if stage.region.size]
    stack = Stack(np.zeros((x.size, x.size)), np.zeros((x.size, likelihood.calendar.size)), blocks)
    for stage, where, own in likelihood.each_margin(x):
        if own.size:
            scores = stack.rows[where, stage.places] = stage.scores(own)
            steps, kinked = stage.hessian_steps(own)
            bounds = stage.region.lower, stage.region.upper
            differences = jacobian(stage.gradient, own, steps, *bounds)
            stack.jacobian[where, where] = symmetrized(differences, steps, scores)
            stack.notes += [_kink_note(stage)] * kinked
    return stack


def add_copula_scores(
    stack: Stack, likelihood: Likelihood, x: Array, which: Array, carried: bool
) -> None:
    """Make the copula's scores the equations of its coordinates ``which``.

    If ``carried``, the margins' error is carried in: through the Jacobian for a parametric
    margin, and as a term on each of its own dates for a ranked one. So is that of DCC's target.
    Mixed derivatives commute, so one difference in each copula coordinate gives all of it.
    """
    objective, own = likelihood.given_margins(x), x[likelihood.own]
    margins = list(enumerate(likelihood.each_margin(x))) if carried else []
    ranked = [(j, stage, at) for j, (stage, _, at) in margins if stage.marginal.ties is not None]
    moving = [
        (j, where, stage.logit_slopes(at))
        for j, (stage, where, at) in margins
        if at.size and stage.marginal.ties is None
    ]

    by_date = bool(ranked) or (carried and objective.derivatives(own).plug_in is not None)

    def derivatives(some: Array) -> Array:
        moved = own.copy()
        moved[which] = some
        found = objective.derivatives(moved)
        out = np.zeros(x.size + likelihood.calendar.size * by_date)
        out[likelihood.own] = found.gradient
        for j, where, slopes in moving:
            out[where] = slopes @ found.in_logits[j]
        for j, stage, at in ranked:
            out[x.size + stage.places] += stage.rank_influence(at, found.in_logits[j])
        if by_date and found.plug_in is not None:
            out[x.size + likelihood.overlap] += found.plug_in
        return out

    scores, region = objective.scores(own)[which], likelihood.copula.region
    steps = curvature_steps(own[which], scores)
    found = jacobian(derivatives, own[which], steps, region.lower[which], region.upper[which])
    equations = likelihood.own.start + which
    stack.jacobian[equations] = found[:, : x.size]
    square = np.ix_(equations, equations)
    stack.jacobian[square] = symmetrized(stack.jacobian[square], steps, scores)
    for equation, row in zip(equations, scores, strict=True):
        stack.rows[equation][likelihood.overlap] = row
    if by_date:
        stack.rows[equations] += found[:, x.size :]


def staged_equations(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    """The margins' scores and then the copula's: Theorem 1 of Patton (2006)."""
    stack, size = margin_equations(likelihood, x), likelihood.copula.region.size
    if size:
        add_copula_scores(stack, likelihood, x, np.arange(size), carried)
    return stack


def joint_equations(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    """The scores of the joint likelihood."""
    hessian, kinked = likelihood.hessian(x)
    rows, region = likelihood.scores(x), likelihood.region

    def plug_in(at: Array) -> Array | None:
        return likelihood.given_margins(at).derivatives(at[likelihood.own]).plug_in

    if carried and plug_in(x) is not None:
        steps = curvature_steps(x, rows)
        rows[:, likelihood.overlap] += jacobian(plug_in, x, steps, region.lower, region.upper)
    blocks = [("the model", slice(0, x.size))]
    return Stack(hessian, rows, blocks, [_kink_note(stage) for stage in kinked])
