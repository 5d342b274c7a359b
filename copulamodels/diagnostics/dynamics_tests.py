"""Patton's tests of time variation and of asymmetric tails."""

import warnings

import numpy as np
from scipy import stats

from copulamodels._typing import Array
from copulamodels.diagnostics.outcome import HypothesisTest, chi_square_pvalue
from copulamodels.diagnostics.paths import Path
from copulamodels.exceptions import InferenceWarning


def time_variation(
    alphas: Array, cov: Array, ratio: float, one_sided: bool, label: str, gain: float | None
) -> HypothesisTest:
    """The Wald test that ``alphas``, estimated with beta held at zero, are zero.

    If ``one_sided`` they cannot be negative, and one that ends at zero adds nothing.
    ``ratio`` is the likelihood ratio statistic of the same null, as a check. ``gain`` is
    given if the test sees one date back: what the model gains in log-likelihood with its beta.
    """
    inside = alphas > 1e-9 if one_sided else np.ones(alphas.size, dtype=bool)
    own = cov[np.ix_(inside, inside)]
    if np.isnan(own).any():
        raise ValueError(
            "With beta held at zero, alpha has no standard error, so there is no test."
        )
    statistic, df = float(alphas[inside] @ np.linalg.solve(own, alphas[inside])), alphas.size
    pvalue = chi_square_pvalue(statistic, df, one_sided)
    note = (
        f"A Wald test of alpha in {label}, with beta held at zero: the null does not identify it."
    )
    if one_sided:
        note += " Alpha cannot be negative, so the p-value is from a mixture of chi-squares."
    null = "the copula does not move with the past data"
    check = chi_square_pvalue(max(ratio, 0.0), df, one_sided)
    if pvalue < 0.05 and check > max(10.0 * pvalue, 0.01):
        doubt = (
            f"The likelihood ratio gives p = {check:.3g}. The Wald test rejects too often when "
            "dependence is weak and the sample short."
        )
        warnings.warn(doubt, InferenceWarning, stacklevel=3)
        note += f" {doubt}"
    if gain is not None:
        weak = "With beta at zero the test sees one date back, and can miss slow movement."
        if pvalue >= 0.05 and stats.chi2.sf(2.0 * gain, 2 * df) < 0.001:
            weak += (
                f" The fitted recursion is {gain:.1f} above a constant copula in log-likelihood. "
                "Fit the constant copula, and use its test_time_variation() or test_constancy()."
            )
            warnings.warn(weak, InferenceWarning, stacklevel=3)
        note += f" {weak}"
    details = {"alpha": alphas.tolist(), "lr_pvalue": check}
    return HypothesisTest("Test of time variation", null, statistic, pvalue, df, note, details)


def asymmetry(path: Path, varies: bool) -> HypothesisTest:
    """The z test that the two tail coefficients, averaged over the dates, are equal."""
    (upper, in_upper), (lower, in_lower) = map(path.measure, ("tail_upper", "tail_lower"))
    slopes = [side.mean(axis=(1, 2)) for side in (in_upper, in_lower)]
    if np.linalg.matrix_rank(np.array(slopes), tol=1e-9) < 2:
        raise ValueError(
            "test_asymmetry needs two tail coefficients that are estimated apart and are both "
            "above zero. Use SymmetrizedJoeClayton, JoeClayton, or a mixture such as "
            "Mixture([Clayton(), Gumbel()])."
        )
    difference, error = float((upper - lower).mean()), float(path.errors(slopes[0] - slopes[1]))
    if np.isnan(error):
        raise ValueError("There is no test: a copula parameter has no standard error.")
    null = "upper and lower tail dependence are equal" + " on average over the dates" * varies
    z, note = difference / error, "Upper less lower, over its standard error; normal, two-sided."
    details = {"difference": difference, "std_err": error}
    return HypothesisTest(
        "Test of asymmetry", null, z, 2.0 * stats.norm.sf(abs(z)), None, note, details
    )
