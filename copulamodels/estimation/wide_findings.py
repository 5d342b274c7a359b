"""What the user should be told about a fit to many series, or by the composite likelihood."""

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, listed, quoted
from copulamodels.core.parameter import Parameter, Role
from copulamodels.core.terms import Terms
from copulamodels.exceptions import DependenceWarning, InferenceWarning
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.correlation import pairs

# By default a copula of more series than this has profile intervals only where they are needed
# most, because each takes about a fit's time.
MOST_PROFILED_SERIES = 10
# With 1.3, 2 and 5 dates for each other series, 95% intervals cover 68, 84 and 92%.
_DATES_PER_PARTNER = 4
# In simulations DCC's full likelihood lowers alpha by 2 to 4 times alpha * series / dates.
_ALPHA_BIAS = 3.0


def _dates_and_partners(terms: Terms) -> tuple[Array, Array]:
    """For each series: its dates, and the mean number of other series on those dates."""
    dates = terms.pair_counts.diagonal()
    return dates, terms.pair_counts.sum(axis=1) / dates - 1.0


def short_series(likelihood: Likelihood) -> list[Note]:
    """A warning if a short series has too few dates for a correlation with each other series.

    The likelihood in effect regresses that series on those beside it, and the sandwich understates
    the error of a regression with few dates for each regressor.
    """
    terms = likelihood.structure.terms
    if terms.is_complete or not likelihood.matrices:
        return []
    dates, partners = _dates_and_partners(terms)
    short = np.flatnonzero((dates < _DATES_PER_PARTNER * partners) & (dates < 0.5 * terms.n))
    found = [
        f"{likelihood.structure.columns[j]!r} has {dates[j]} dates beside {partners[j]:.0f} series"
        for j in short.tolist()
    ]
    text = (
        f"Column {listed(found, 6, '; ')}. With under {_DATES_PER_PARTNER} dates for each such "
        "series, the correlations of a column are biased towards zero and their standard errors "
        "are too small. method='itau' takes each pair by itself, and keeps its level."
    )
    return [Note(text, InferenceWarning)] if found else []


def noisy_matrix(likelihood: Likelihood) -> list[Note]:
    """A warning if pairs give a matrix whose inverse is mostly noise, or which is singular."""
    structure, recursion = likelihood.structure, likelihood.copula.part.recursion
    is_raw = recursion.needs_every_pair if recursion else bool(likelihood.matrices)
    if structure.pairs is None or not is_raw:
        return []
    dates, partners = _dates_and_partners(structure.terms)
    short = [structure.columns[j] for j in np.flatnonzero(dates < _DATES_PER_PARTNER * partners)]
    text = (
        f"The columns {quoted(short)} have under {_DATES_PER_PARTNER} dates for each series beside "
        "them. The estimates hold, but the whole correlation matrix is nearly singular, or with "
        "fewer dates than series exactly so. Forecasts, simulations and log scores that use it "
        "are not reliable. Use DCC(target='shrinkage')."
    )
    return [Note(text, DependenceWarning)] if short else []


def _copula_alphas(likelihood: Likelihood) -> list[tuple[int, Parameter]]:
    """The alphas of the copula's recursion, with their positions. A GARCH margin has its own."""
    structure = likelihood.structure
    return [
        (i, record)
        for i, record in enumerate(structure.parameters.values())
        if record.role is Role.REACTION and record.part == len(structure.marginals)
    ]


def _biased_alpha(likelihood: Likelihood, params: Array, cov: Array) -> list[Note]:
    """A warning if DCC's full likelihood biases alpha by more than its standard error."""
    structure, recursion = likelihood.structure, likelihood.copula.part.recursion
    if structure.pairs is not None or not (recursion and recursion.kernel.matrices):
        return []
    terms, notes = structure.terms, []
    share = _ALPHA_BIAS * np.mean(terms.sizes) / terms.pair_counts[pairs(terms.k)].mean()
    for i, alpha in _copula_alphas(likelihood):
        bias, error = share * params[i], np.sqrt(cov[i, i])
        if bias > error:
            text = (
                f"With this many series for its dates, the full likelihood's {alpha.name} is "
                f"biased towards zero by roughly {bias:.2g}, which is "
                f"{bias / error:.1f} standard errors, so its interval is too low. "
                "method='composite' has no such bias, though this fit may well forecast better."
            )
            notes.append(Note(text, InferenceWarning))
    return notes


def _loose_beta(likelihood: Likelihood, params: Array, cov: Array) -> list[Note]:
    """A warning if an alpha may be zero, and beta has no profile interval to show what follows."""
    structure = likelihood.structure
    by_pairs = structure.pairs is not None
    weak = [
        alpha.name
        for i, alpha in _copula_alphas(likelihood)
        if (by_pairs or (structure.terms.k > MOST_PROFILED_SERIES and not alpha.is_skewed))
        and params[i] < 1.96 * np.sqrt(cov[i, i])
    ]
    text = (
        f"The 95% interval of {listed(weak)} reaches zero, where the copula is constant and any "
        "beta fits. The standard error, test and interval of that beta are not reliable."
    )
    return [Note(text, InferenceWarning)] if weak else []


def of_errors(likelihood: Likelihood, params: Array, cov: Array) -> list[Note]:
    """All that there is to say of a recursion's coefficients, once their covariance is known."""
    if likelihood.copula.part.recursion is None:
        return []
    return _biased_alpha(likelihood, params, cov) + _loose_beta(likelihood, params, cov)
