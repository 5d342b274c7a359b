"""The fit of the constant copula from which a recursion takes its first value."""

from dataclasses import replace

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.estimation import limits, multistage
from copulamodels.estimation.search import Settings
from copulamodels.exceptions import EstimationError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.likelihood.varying_stage import NO_LONG_RUN


def anchored(structure: Structure, settings: Settings | None = None) -> Structure:
    """``structure``, with any recursion anchored at the multi-stage estimate of its family.

    The anchor depends only on the sample and its margins' estimates, so every method on that sample
    has one likelihood. Of the ``settings``, the workers, the progress and the start values count.
    """
    part = structure.copula
    if part.recursion is None or (pilot := part.pilot_part()) is None:
        return structure
    settings = settings or Settings()
    if "anchored" in structure.memo and not settings.start:
        return structure.memo["anchored"]
    unmoved = replace(structure, copula=pilot)
    constant = Likelihood(unmoved, unmoved.idle)
    limits.check_matrices(constant, by_likelihood=True)
    own = Settings(settings.start, n_jobs=settings.n_jobs, progress=settings.progress)
    x = multistage.solve(constant, own).x
    theta = constant.copula.chart.filled(x[constant.copula_slice])
    # A first fit with one correlation gives it to every pair.
    theta = np.append(np.repeat(theta[:1], len(part.kernel.parameters) - theta.size), theta)
    # Moving correlations look like heavy tails to it, and the recursion may allow less heavy ones.
    upper = part.recursion.kernel.region.upper
    theta = np.where(upper < part.kernel.region.upper, np.minimum(theta, 0.7 * upper), theta)
    try:
        anchor = part.recursion.anchor(theta, constant.points(x))
    except np.linalg.LinAlgError:
        raise EstimationError(NO_LONG_RUN) from None
    found = replace(
        structure,
        copula=part.anchored(theta, anchor),
        margin_starts=constant.margin_params(x),
    )
    return found if settings.start else structure.memo.setdefault("anchored", found)


def with_anchor(structure: Structure, anchor: Array | None) -> Structure:
    """``structure`` with the anchor that an earlier fit found."""
    if anchor is None or structure.copula.recursion is None:
        return structure
    return replace(structure, copula=structure.copula.anchored(None, anchor))
