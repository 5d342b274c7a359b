"""The fit of the constant copula from which a recursion takes its first value."""

from dataclasses import replace

from copulamodels._typing import Array
from copulamodels.estimation import limits, multistage
from copulamodels.estimation.search import Settings
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.likelihood.varying import VaryingPart


def anchored(structure: Structure, settings: Settings | None = None) -> Structure:
    """``structure``, with any recursion anchored at the multi-stage estimate of its family.

    The anchor depends on the sample alone, so every method on that sample has one likelihood.
    Of the ``settings``, only the workers and the progress count.
    """
    part = structure.copula
    if not isinstance(part, VaryingPart) or part.recursion is None:
        return structure
    if "anchored" in structure.memo:
        return structure.memo["anchored"]
    constant = Likelihood(replace(structure, copula=part.constant), structure.idle)
    limits.check_recursion_size(structure)
    limits.check_matrices(constant, by_likelihood=True)
    settings = settings or Settings()
    x = multistage.solve(constant, Settings(n_jobs=settings.n_jobs, progress=settings.progress)).x
    theta = constant.copula.chart.filled(x[constant.copula_slice])
    structure.memo["anchored"] = replace(
        structure,
        copula=part.anchored(theta, part.recursion.anchor(theta, constant.points(x))),
        margin_starts=tuple(margin.params for margin in constant.fitted_margins(x)),
    )
    return structure.memo["anchored"]


def with_anchor(structure: Structure, anchor: Array | None) -> Structure:
    """``structure`` with the anchor that an earlier fit found."""
    if anchor is None or not isinstance(structure.copula, VaryingPart):
        return structure
    return replace(structure, copula=structure.copula.anchored(None, anchor))
