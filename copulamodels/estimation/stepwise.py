"""Stepwise estimation of a vine: each edge by itself, on the uniforms that the trees below give."""

from dataclasses import replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.parallel import Progress
from copulamodels.core.points import Points
from copulamodels.estimation.search import Settings, Solution, fit_margins
from copulamodels.families.vine.chain_rule import StepwiseEquations
from copulamodels.families.vine.vine_kernel import VineKernel
from copulamodels.likelihood.copula_stage import CopulaPart, GivenPoints
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, margin_equations, set_closed_equations
from copulamodels.optimize.maximize import Limits
from copulamodels.optimize.multistart import multistart


def vine_of(likelihood: Likelihood) -> VineKernel | None:
    """The copula's kernel, if that is a vine with the same parameters on every date."""
    kernel = likelihood.copula.kernel
    return kernel if isinstance(kernel, VineKernel) and not likelihood.copula.part.varies else None


def check(likelihood: Likelihood) -> None:
    """Raise unless the copula is such a vine."""
    if vine_of(likelihood) is None:
        raise ValueError(
            "method='stepwise' is for a Vine with no break in its parameters. Use method='msmle'."
        )


def _within(values: dict[int, float], positions: slice) -> dict[int, float]:
    return {
        i - positions.start: v for i, v in values.items() if positions.start <= i < positions.stop
    }


def fit_edges(likelihood: Likelihood, settings: Settings, solution: Solution) -> None:
    """Enter each edge's estimate in ``solution``, which has the margins'."""
    stage, structure, kernel = likelihood.copula, likelihood.structure, vine_of(likelihood)
    assert kernel is not None
    held = stage.part.given | structure.by_part(likelihood.fixed)[-1]
    user_start = structure.by_part(settings.start)[-1]
    theta = stage.chart.filled(solution.x[likelihood.copula_slice])
    run = kernel.run(likelihood.points(solution.x).logits, theta)
    with Progress("edges", settings.progress, len(kernel.pairs)) as bar:
        for step, pair in enumerate(kernel.pairs):
            rows, logits, _ = run.arguments(step)
            points, label = Points(logits), f"the edge {pair.name}"
            part = CopulaPart(stage.part.family, pair.kernel, pair.kernel.parameters, {})
            edge = part.stage(_within(held, pair.positions), stage.rows[rows], points.terms)
            starts = edge.chart.with_values(
                edge.starts(points), _within(user_start, pair.positions)
            )
            tops = multistart(
                label, GivenPoints(edge, points), starts, edge.region, Limits(settings.maxiter)
            )
            theta[pair.positions] = edge.chart.filled(tops[0].x)
            solution.record(label, tops[0], tops)
            bar.tick()
    solution.x[likelihood.copula_slice] = theta[stage.chart.free]


def solve(likelihood: Likelihood, settings: Settings) -> Solution:
    """Each margin on all its own data, and then each edge on the dates that have its series."""
    solution = fit_margins(likelihood, settings)
    fit_edges(likelihood, settings, solution)
    return solution


def equations(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    """The margins' scores and then each edge's own, with a block for each edge."""
    stack = margin_equations(likelihood, x)
    stage = likelihood.copula
    kernel = vine_of(likelihood)
    assert kernel is not None
    if not stage.region.size:
        return stack
    run = kernel.run(likelihood.points(x).logits, stage.chart.filled(x[likelihood.copula_slice]))
    set_closed_equations(stack, likelihood, x, StepwiseEquations(run, stage.chart.free), carried)
    edges = likelihood.copula_slice.start + np.cumsum([0, *stage.chart.free])
    blocks = [
        (
            f"the edge {pair.name}",
            slice(*edges[[pair.positions.start, pair.positions.stop]].tolist()),
        )
        for pair in kernel.pairs
    ]
    return replace(stack, blocks=stack.blocks[:-1] + [b for b in blocks if b[1].stop > b[1].start])
