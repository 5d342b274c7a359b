"""The likelihood ratio test, also for a null on the boundary."""

import warnings
from collections.abc import Callable

import numpy as np

from copulamodels._typing import Array
from copulamodels.diagnostics.nesting import (
    check_same_sample,
    contains,
    dimension,
    embedded,
    null_within,
)
from copulamodels.diagnostics.outcome import HypothesisTest, chi_square_pvalue
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.derivatives import gradient_steps, jacobian


def _check_identified(
    large: Likelihood, small: Likelihood, values: Array, null: Array | None
) -> None:
    """Raise if a parameter of the larger model means nothing at the null's ``values``."""
    named = dict(zip(large.structure.places, values, strict=True))
    for name in large.names[large.own]:
        reactions = [named.get(name.replace(".beta", f".{r}"), 0.0) for r in ("alpha", "gamma")]
        if ".beta" in name and not any(reactions):
            raise ValueError(
                f"A constant copula does not identify {name}, so the likelihood ratio is not "
                "chi-square. Use test_time_variation(), or hold beta in this model too."
            )
    for column in large.structure.columns:
        reacts = [n for n in named if n.startswith((f"{column}.alpha[", f"{column}.gamma["))]
        constant = null is not None or f"{column}.sigma2" in small.structure.places
        idle_beta = reacts and not any(named[n] or n in small.names for n in reacts)
        if constant and idle_beta and f"{column}.beta[1]" in large.names:
            raise ValueError(
                f"A constant variance does not identify {column}.beta[1], so the likelihood ratio "
                "is not chi-square. Use test_margins(), or hold beta in this model too."
            )
    if null is not None:
        with np.errstate(all="ignore"):
            idle = np.array(large.names)[np.abs(large.scores(null)).max(axis=1) < 1e-8]
        if idle.size:
            raise ValueError(
                f"The null does not identify {', '.join(idle)}, so the likelihood ratio is not "
                "chi-square. Compare information criteria, or hold that parameter in both models."
            )


def _inflation(
    large: Likelihood, small: Likelihood, x: Array, errors: tuple[Array, Array]
) -> float:
    """The statistic's mean per degree of freedom, given the margins' error (Rao and Scott)."""
    (curvature, cov), own = errors, small.own

    def embed(moved: Array) -> Array:
        return large.coordinates(embedded(large, small, np.append(x[: own.start], moved)))[
            large.own
        ]

    region = small.copula.region
    kept = jacobian(embed, x[own], gradient_steps(x[own]), region.lower, region.upper) @ curvature
    tangents = np.linalg.solve(curvature, kept.T)
    shared = np.trace(np.linalg.solve(kept @ tangents, kept @ cov @ kept.T))
    return float((np.trace(curvature @ cov) - shared) / (len(cov) - len(kept)))


def likelihood_ratio(
    full: tuple[Likelihood, Array],
    restricted: tuple[Likelihood, Array],
    staged_errors: Callable[[], tuple[Array, Array]] | None,
) -> HypothesisTest:
    """The test of the ``restricted`` model and its estimate against the ``full`` one.

    After estimation in stages, ``staged_errors`` gives the full copula's curvature and covariance.
    """
    (large, x_large), (small, x_small) = full, restricted
    check_same_sample(large.structure, small.structure)
    df, null_value = dimension(large) - dimension(small), small.value(x_small)
    if df <= 0:
        raise ValueError(
            f"The restricted model estimates {dimension(small)} parameters and this one "
            f"{dimension(large)}. Call the test on the larger: large.compare_lr_test(small)."
        )
    values, null, nested = null_within(large, small, x_small)
    _check_identified(large, small, values, null if nested else None)
    statistic = 2.0 * (large.value(x_large) - null_value)
    # Recursions that start from different first values can differ by a little at the null.
    slack = 2.0 * max(null_value - large.value(null), 0.0) if nested else 0.0
    targeted = large.structure.targets > small.structure.targets and contains(large, small, x_small)
    if statistic < -1e-5 - slack and not targeted:
        raise ValueError(
            f"The restricted model's log-likelihood is higher, by {-statistic / 2:.4g}. The models "
            "are not nested, or a margin was restricted and the fits were made in stages; "
            "method='fiml' or wald_test() can test that."
        )
    statistic = statistic if statistic > 1e-9 else 0.0
    on_bounds = np.array(large.names)[large.region.on_bounds(null) & nested]
    edge = [name for name in on_bounds if name not in small.names]
    notes, doubts, details = [], [], {}
    if edge:
        notes.append(
            f"The null puts {', '.join(edge)} on the boundary, so the p-value is from an equal "
            f"mixture of chi-squares with {df - 1} and {df} degrees of freedom"
            + (", which is an upper bound." if len(edge) > 1 else ".")
        )
    if targeted:
        doubts.append(
            "DCC's long-run correlations do not maximise the likelihood, so the test is "
            "conservative. test_time_variation() is not."
        )
    elif not nested:
        doubts.append(
            "The parameters' names do not show that the models are nested. The test is valid only "
            "if they are, and conservative if the null is on a boundary. If not, use cm.compare."
        )
    if staged_errors is not None:
        notes.append(
            "The chi-square is approximate: the fits were made in stages, and the statistic does "
            "not allow for the margins' error."
        )
        if large.own.start != small.own.start:
            doubts.append(
                "A margin is restricted, and then the p-value can be far too small. Use "
                "wald_test(), or fit both with method='fiml'."
            )
        elif nested and not large.copula.region.on_bounds(x_large[large.own]).any():
            factor = _inflation(large, small, x_small, staged_errors())
            adjusted = chi_square_pvalue(statistic / factor, df, bool(edge))
            details = {"inflation": factor, "adjusted_pvalue": adjusted}
            text = f"The robust covariance inflates the statistic {factor:.2f} times, giving "
            text += f"p = {adjusted:.3g}."
            (doubts if factor > 1.5 else notes).append(text)
    if doubts:
        warnings.warn(" ".join(doubts + notes), InferenceWarning, stacklevel=3)
    pvalue, note = chi_square_pvalue(statistic, df, bool(edge)), " ".join(doubts + notes)
    return HypothesisTest(
        "Likelihood ratio test",
        "the restricted model is true",
        statistic,
        pvalue,
        df,
        note,
        details,
    )
