"""The p-value of a likelihood ratio on ranks, when the null lies on the boundary.

Ranks pull the extremes of the series into line, which looks like tail dependence. That biases the
statistic, and no factor removes the bias: the Gaussian copula within the t is rejected in 13% of
samples of five series. Samples from the null, ranked in the same way, have the same bias.
"""

import numpy as np
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.core.points import Points
from copulamodels.diagnostics.nesting import Embedding
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.copula_stage import CopulaStage, GivenPoints
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.simulated import draw
from copulamodels.numerics.ranks import scaled_ranks
from copulamodels.optimize.maximize import approach
from copulamodels.optimize.objective import Evaluation

# Besag and Clifford's sequential test: it stops once so many samples have passed the statistic.
_EXCEEDANCES, _MOST_SAMPLES = 15, 299
# Beyond so many series the bootstrap takes too long.
_MOST_SERIES = 10


def _ranked_sample(small: Likelihood, x: Array, rng: np.random.Generator) -> Points:
    """The null's uniforms on the overlap, ranked over each empirical margin's own dates."""
    logits = draw(small, x, rng)
    for row, stage in zip(logits, small.margins, strict=True):
        if stage.marginal.is_empirical:
            row[stage.positions] = special.logit(scaled_ranks(row[stage.positions], "average"))
    terms = small.structure.terms
    return Points(np.where(terms.observed, logits[:, small.overlap], np.nan), terms)


def _ratio(large: Likelihood, small: Likelihood, x: Array, points: Points) -> float:
    def maximum(stage: CopulaStage, start: Array) -> Evaluation:
        return approach(GivenPoints(stage, points).evaluate(start), stage.region, 50)[0]

    null = maximum(small.copula, x[small.copula_slice])
    embedded = Embedding(large, small).of_part(-1, null.x)
    top = maximum(large.copula, large.copula.chart.coordinates(embedded))
    return 2.0 * (top.value - null.value)


def ranks_pvalue(
    large: Likelihood, small: Likelihood, x: Array, statistic: float, asymptotic: float
) -> tuple[float, Note]:
    """The p-value of ``statistic`` under ``small`` at ``x``, and how it was found.

    The ``asymptotic`` p-value stands where the statistic is beyond any such bias.
    """
    k = len(large.margins)
    if np.sqrt(statistic) > 4.5 + 0.25 * k:
        return asymptotic, Note("The statistic is far beyond the bias that ranks give it.")
    if k > _MOST_SERIES or large.copula.part.recursion is not None:
        text = "On ranks this test rejects too often."
        return asymptotic, Note(text, InferenceWarning if asymptotic < 0.1 else None)
    rng, passed, count = np.random.default_rng(0), 0, 0
    while passed < _EXCEEDANCES and count < _MOST_SAMPLES:
        passed += not _ratio(large, small, x, _ranked_sample(small, x, rng)) < statistic
        count += 1
    pvalue = passed / count if passed == _EXCEEDANCES else (passed + 1) / (count + 1)
    text = (
        f"Ranks bias the statistic, so the p-value is instead from {count} samples of the null "
        f"with a fixed seed, of which {passed} passed it."
    )
    if asymptotic > pvalue and not all(stage.marginal.is_empirical for stage in large.margins):
        return asymptotic, Note("A bootstrap of the ranks alone gave a smaller p-value.")
    return pvalue, Note(text)
