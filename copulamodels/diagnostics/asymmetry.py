"""Patton's test of asymmetric tails."""

import numpy as np
from scipy import stats

from copulamodels.diagnostics.dependence_path import Path
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.estimation.fitted_model import FittedModel


def asymmetry(fitted: FittedModel) -> HypothesisTest:
    """The z test that the two tail coefficients, averaged over the dates, are equal."""
    fitted.estimated_by("test_asymmetry")
    path = Path(fitted, np.arange(len(fitted.panel.labels)))
    (upper, lower), slopes = zip(*map(path.mean, ("tail_upper", "tail_lower")), strict=True)
    if np.linalg.matrix_rank(np.array(slopes), tol=1e-9) < 2:
        family = "SymmetrizedJoeClayton()" if len(fitted.panel.labels) == 2 else "Factor()"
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
