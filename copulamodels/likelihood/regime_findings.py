"""The warnings about a fit with Markov switching."""

import itertools

import numpy as np
from scipy import stats

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.data.checks import MIN_DATES
from copulamodels.dynamics.switching import SwitchingFilter
from copulamodels.exceptions import DynamicsWarning
from copulamodels.likelihood.copula_stage import CopulaPart, CopulaStage, GivenPoints
from copulamodels.optimize.maximize import approach, move_inside

# A regime is nearly empty with under ``MIN_DATES`` expected dates, or under this share of them.
_LEAST_SHARE = 0.02
# It has collapsed above this tau, if it is also five times nearer to one than any other regime.
_NEARLY_PERFECT = 0.9
# Two regimes coincide if their log-densities differ by less than this, in squares over all dates.
_APART = 4.0
_ADVICE = "Its estimates and standard errors are not reliable. Use fewer regimes."


def _gain_over_constant(stage: CopulaStage, run: SwitchingFilter) -> tuple[float, int]:
    """The gain over the best constant copula of any regime, and the parameters that it takes."""
    tops, points = [], run.inputs.points
    columns = [str(j) for j in range(points.k)]  # the names do not matter here
    for family in dict.fromkeys(stage.part.regime_families):
        constant = CopulaPart.of(family, columns).stage({}, stage.rows, stage.terms)
        start = move_inside(constant.starts(points)[0], constant.region)
        if start is not None:
            top, _ = approach(GivenPoints(constant, points).evaluate(start), constant.region, 100)
            tops.append((top.value, start.size))
    level, size = max(tops)
    return run.logpdf.sum() - level, max(stage.region.size - size, 1)


def doubtful_regimes(stage: CopulaStage, run: SwitchingFilter, x: Array) -> list[Note]:
    """A warning for regimes that are nearly empty, have collapsed, coincide or add nothing."""
    taus, texts = run.taus, []
    n, gaps = stage.rows.size, 1.0 - np.abs(taus)
    for regime, dates in enumerate(run.smoothed.sum(axis=1)):
        if dates < max(MIN_DATES, _LEAST_SHARE * n):
            texts.append(
                f"Regime {regime + 1} is nearly empty: it has about {dates:.0f} of the {n} dates. "
                + _ADVICE
            )
        if gaps[regime] < min(1.0 - _NEARLY_PERFECT, np.delete(gaps, regime).min() / 5.0):
            texts.append(
                f"Regime {regime + 1} has collapsed to a Kendall's tau of {taus[regime]:.3f}. "
                "Dates whose uniforms are equal, such as shared holidays, give the likelihood "
                "such spikes. " + _ADVICE
            )
    for a, b in itertools.combinations(range(taus.size), 2):
        with np.errstate(invalid="ignore"):
            distance = np.square(run.regime_logpdf[a] - run.regime_logpdf[b]).sum()
        if distance < _APART:
            texts.append(
                f"Regimes {a + 1} and {b + 1} have collapsed into one: the data cannot tell their "
                "copulas apart, so their probabilities mean nothing. Use fewer regimes."
            )
    if not stage.is_in_order(x):
        texts.append(
            "The regimes are not in rising order of Kendall's tau, so a held value belongs to "
            "another regime than in the free fit. The search met no maximum in the usual order."
        )
    gain, extra = _gain_over_constant(stage, run)
    if not texts and 2.0 * gain < stats.chi2.isf(0.05, extra):
        texts.append(
            f"The regimes raise the log-likelihood by only {gain:.2f} over a constant copula, so "
            "the data hardly identify them, and their standard errors are not reliable. See "
            "test_regimes()."
        )
    return [Note(text, DynamicsWarning) for text in texts]
