"""Patton's tests of time variation and of asymmetric tails."""

import numpy as np
from scipy import stats

from copulamodels._messages import warn, warn_of
from copulamodels._typing import Array
from copulamodels.diagnostics.outcome import HypothesisTest, chi_square_pvalue
from copulamodels.diagnostics.paths import Path
from copulamodels.dynamics import DCC, Patton
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.fitted import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.search import Settings
from copulamodels.exceptions import BoundaryWarning, InferenceWarning
from copulamodels.likelihood.specification import Specification
from copulamodels.numerics.parameter import Role


def _wald_test(
    alphas: Array, cov: Array, ratio: float, one_sided: bool, label: str, gain: float | None
) -> HypothesisTest:
    """The Wald test that ``alphas``, estimated with beta held at zero, are zero.

    If ``one_sided`` they cannot be negative, and one that ends at zero adds nothing.
    ``ratio`` is the likelihood ratio statistic of the same null, as a check. ``gain`` is
    given if the test sees one date back: what the model gains in log-likelihood with its beta.
    """
    inside = alphas > 1e-9 if one_sided else np.ones(alphas.size, dtype=bool)
    cov = cov[np.ix_(inside, inside)]
    if np.isnan(cov).any():
        raise ValueError(
            "With beta held at zero, alpha has no standard error, so there is no test."
        )
    statistic, df = float(alphas[inside] @ np.linalg.solve(cov, alphas[inside])), alphas.size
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
        warn(doubt, InferenceWarning)
        note += f" {doubt}"
    if gain is not None:
        weak = "With beta at zero the test sees one date back, and can miss slow movement."
        if pvalue >= 0.05 and stats.chi2.sf(2.0 * gain, 2 * df) < 0.001:
            weak += (
                f" The fitted recursion is {gain:.1f} above a constant copula in log-likelihood. "
                "Fit the constant copula, and use its test_time_variation() or test_constancy()."
            )
            warn(weak, InferenceWarning)
        note += f" {weak}"
    details = {"alpha": alphas.tolist(), "lr_pvalue": check}
    return HypothesisTest("Test of time variation", null, statistic, pvalue, df, note, details)


def _with_recursion(specification: Specification) -> Specification:
    """The model, with the default recursion if it has none."""
    if specification.dynamics is not None:
        return specification
    if specification.structure.copula.varies:
        raise ValueError(
            "This copula already changes at a break. Test each period by itself."
            + " Or fit dynamics=cm.dynamics.Patton() with the break in its omega, and test that."
            * (len(specification.margins) == 2)
        )
    dynamics = Patton() if len(specification.margins) == 2 else DCC()
    try:
        return specification.changed(specification.panel.frame(), dynamics=dynamics)
    except ValueError as reason:
        raise ValueError(
            "test_time_variation has no recursion to test this copula against. It needs a "
            "free parameter in a bivariate family other than a mixture or Factor, or a "
            "Gaussian or t copula with a full correlation matrix."
        ) from reason


def time_variation(fitted: FittedModel) -> HypothesisTest:
    """Patton's test that the copula is constant: refit with beta held at zero, and test alpha."""
    method, fit = fitted.estimated_by("test_time_variation"), fitted.fit
    specification = _with_recursion(fitted.specification)
    structure = specification.structure
    of_copula = [p for p in structure.parameters.values() if p.part == len(structure.marginals)]
    fixed = {n: value for n, value in fitted.likelihood.fixed.items() if n in structure.parameters}
    fixed |= {p.name: 0.0 for p in of_copula if p.role in (Role.PERSISTENCE, Role.ASYMMETRY)}
    tested = [p for p in of_copula if p.role is Role.REACTION and p.name not in fixed]
    if not tested:
        raise ValueError("test_time_variation has nothing to test: alpha is fixed.")
    cov_type, cov_kwds = "oim" if fit.cov_type == "eim" else str(fit.cov_type), fit.cov_kwds
    if not METHODS[method].maximises:
        method = "msmle"

    def refit(held: dict[str, float], errors: bool) -> FittedModel:
        settings = Settings(errors=errors, progress=None)
        found = Estimator(method, cov_type, cov_kwds, held, settings)(structure)
        warn_of(
            note for note in found.notes if note.category is not BoundaryWarning
        )  # alpha may be zero
        return FittedModel(specification, found)

    moving, constant = refit(fixed, True), refit(fixed | {p.name: 0.0 for p in tested}, False)
    at = moving.names.get_indexer([p.name for p in tested])
    gain = 0.0 if fitted.specification.dynamics is None else fitted.llf - constant.llf
    return _wald_test(
        moving.fit.params[at],
        moving.fit.cov[np.ix_(at, at)],
        2.0 * (moving.llf - constant.llf),
        tested[0].lower == 0,
        repr(specification.dynamics),
        None if isinstance(specification.dynamics, Patton) else gain,
    )


def asymmetry(fitted: FittedModel) -> HypothesisTest:
    """The z test that the two tail coefficients, averaged over the dates, are equal."""
    fitted.estimated_by("test_asymmetry")
    path, varies = Path(fitted, np.arange(len(fitted.panel.labels))), fitted.structure.copula.varies
    (upper, lower), slopes = zip(*map(path.mean, ("tail_upper", "tail_lower")), strict=True)
    if np.linalg.matrix_rank(np.array(slopes), tol=1e-9) < 2:
        raise ValueError(
            "test_asymmetry needs two tail coefficients that are estimated apart and are both "
            "above zero. Use SymmetrizedJoeClayton, JoeClayton, or a mixture such as "
            "Mixture([Clayton(), Gumbel()])."
        )
    difference, error = upper - lower, float(np.sqrt(path.variances(slopes[0] - slopes[1])))
    if np.isnan(error):
        raise ValueError("There is no test: a copula parameter has no standard error.")
    null = "upper and lower tail dependence are equal" + " on average over the dates" * varies
    z, note = difference / error, "Upper less lower, over its standard error; normal, two-sided."
    details = {"difference": difference, "std_err": error}
    return HypothesisTest(
        "Test of asymmetry", null, z, 2.0 * stats.norm.sf(abs(z)), None, note, details
    )
