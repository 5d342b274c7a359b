"""The fit of the constant copula from which a recursion takes its first value."""

from dataclasses import replace

from copulamodels._typing import Array
from copulamodels.estimation import multistage
from copulamodels.estimation.search import Settings
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.likelihood.varying import VaryingPart


def anchored(structure: Structure) -> Structure:
    """``structure``, with any recursion anchored at the multi-stage estimate of its family.

    The anchor depends on the sample alone, so every method on that sample has one likelihood.
    """
    part = structure.copula
    if not isinstance(part, VaryingPart) or part.recursion is None:
        return structure
    constant = Likelihood(replace(structure, copula=part.constant), {})
    x = multistage.solve(constant, Settings()).x
    theta = constant.copula.chart.filled(x[constant.own])
    return replace(
        structure,
        copula=part.anchored(theta, part.recursion.anchor(theta, constant.points(x))),
        margin_starts=tuple(stage.chart.params(own) for stage, _, own in constant.each_margin(x)),
    )


def with_anchor(structure: Structure, anchor: Array | None) -> Structure:
    """``structure`` with the anchor that an earlier fit found."""
    if anchor is None or not isinstance(structure.copula, VaryingPart):
        return structure
    return replace(structure, copula=structure.copula.anchored(None, anchor))
