"""Tests of asymmetry: Patton's of the two tails, and that of a skewed t copula's skew."""

import numpy as np
from scipy import stats

from copulamodels.core.parameter import Role
from copulamodels.diagnostics.dependence_path import Path
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.inference.intervals import has_flat_skew
from copulamodels.inference.nulls import profiled_skews, z_tests


def _no_skew(fitted: FittedModel, place: int) -> HypothesisTest:
    """The summary's test of the skew with this coordinate."""
    i, is_profiled = np.flatnonzero(fitted.free)[place], place in profiled_skews(fitted)
    if has_flat_skew(fitted)[place] and not is_profiled:
        raise ValueError(
            "The likelihood is flat at no skew, so test_asymmetry needs its profile, and this fit "
            "has none. Use a converged fit by method='msmle'."
        )
    z, pvalues = z_tests(fitted)
    how = "The signed root of the likelihood ratio" if is_profiled else "The skew over its error"
    note = f"{how}; normal, two-sided. It allows for the margins' error."
    null = "the skew is zero, so that the two tails are alike"
    details = {"skew": fitted.fit.params[i], "std_err": fitted.fit.errors[i]}
    return HypothesisTest("Test of asymmetry", null, z[i], pvalues[i], None, note, details)


def asymmetry(fitted: FittedModel) -> HypothesisTest:
    """The z test that the two tail coefficients, averaged over the dates, are equal."""
    fitted.estimated_by("test_asymmetry")
    skews = [i for i, p in enumerate(fitted.likelihood.parameters) if p.role is Role.SKEW]
    if skews and (len(skews) > 1 or fitted.likelihood.parameters[skews[0]].symbol != "skew"):
        raise ValueError(
            "This copula has skews by regime, period or component. summary() tests each of them."
        )
    if skews:
        return _no_skew(fitted, skews[0])
    path = Path(fitted, np.arange(len(fitted.panel.labels)))
    (upper, lower), slopes = zip(*map(path.mean, ("tail_upper", "tail_lower")), strict=True)
    if np.linalg.matrix_rank(np.array(slopes), tol=1e-9) < 2:
        family = "SymmetrizedJoeClayton()" if len(fitted.panel.labels) == 2 else "SkewedT()"
        raise ValueError(
            "test_asymmetry needs two tail coefficients that are estimated apart and are both "
            f"above zero. Use {family}, or a mixture such as Mixture([Clayton(), Gumbel()])."
        )
    difference, error = upper - lower, float(np.sqrt(path.variances(slopes[0] - slopes[1])))
    if np.isnan(error):
        raise ValueError("There is no test: a copula parameter has no standard error.")
    null = "upper and lower tail dependence are equal"
    if fitted.structure.copula.varies:
        null += " on average over the dates"
    z, note = difference / error, "Upper less lower, over its standard error; normal, two-sided."
    details = {"difference": difference, "std_err": error}
    return HypothesisTest(
        "Test of asymmetry", null, z, 2.0 * stats.norm.sf(abs(z)), None, note, details
    )
