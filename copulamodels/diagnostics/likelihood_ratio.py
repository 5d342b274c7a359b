"""The likelihood ratio test, also for a null on the boundary."""

import numpy as np
from scipy import linalg

from copulamodels.common.aliases import Array
from copulamodels.common.messages import listed, warn
from copulamodels.core.parameter import Role
from copulamodels.covariance import sandwich
from copulamodels.covariance.scores import copula_scores
from copulamodels.diagnostics.nesting import (
    Embedding,
    check_same_sample,
    contains,
    n_estimated,
    names_within,
    null_within,
)
from copulamodels.diagnostics.outcome import HypothesisTest, chi_square_pvalue
from copulamodels.diagnostics.rank_bootstrap import ranks_pvalue
from copulamodels.diagnostics.reordering import in_order_of
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.exceptions import InferenceWarning
from copulamodels.inference.contrasts import CHOSEN_DATES
from copulamodels.inference.midas_tests import davies_excess, shapes_searched
from copulamodels.likelihood.joint import Likelihood
from copulamodels.numerics.differences import gradient_steps, jacobian


def _check_identified(
    large: Likelihood, small: Likelihood, values: Array, null: Array | None
) -> None:
    """Raise if a parameter of the larger model means nothing at the null's ``values``."""
    reactions = [
        (p, value)
        for p, value in zip(large.structure.parameters.values(), values, strict=True)
        if p.role in (Role.REACTION, Role.ASYMMETRY)
    ]
    for beta in (p for p in large.parameters if p.role is Role.PERSISTENCE):
        related = [
            (p, value) for p, value in reactions if (p.part, p.moves) == (beta.part, beta.moves)
        ]
        if beta.part == len(large.margins):
            in_force = {p.symbol: value for p, value in related if p.segment <= beta.segment}
            if not any(in_force.values()):
                raise ValueError(
                    f"A constant copula does not identify {beta.name}, so the likelihood ratio is "
                    "not chi-square. Use test_time_variation(), or compare two fits of the moving "
                    "model that hold beta at the same value."
                )
            continue
        simpler = small.structure.marginals[beta.part].parameters
        constant = null is not None or any(p.role is Role.CONSTANT_VARIANCE for p in simpler)
        estimated = any(
            p.part == beta.part and p.role in (Role.REACTION, Role.ASYMMETRY)
            for p in small.parameters
        )
        if constant and related and not estimated and not any(value for _, value in related):
            raise ValueError(
                f"A constant variance does not identify {beta.name}, so the likelihood ratio "
                "is not chi-square."
            )
    for j, (stage, params) in enumerate(zip(large.margins, large.by_part(values), strict=False)):
        is_restricted = stage.region.size > small.margins[j].region.size
        if is_restricted and stage.marginal.guide.has_common_root(params, stage.chart.free):
            raise ValueError(
                f"Under the null an AR and an MA root of {stage.label} cancel, so the likelihood "
                "ratio is not chi-square."
            )
    if null is not None:
        with np.errstate(all="ignore"):
            idle = np.array(large.names)[np.abs(large.scores(null)).max(axis=1) < 1e-8]
        harmless = [*names_within(large, small), *large.structure.midas_shapes.values()]
        idle = idle[~np.isin(idle, harmless)]
        if idle.size:
            raise ValueError(
                f"The null does not identify {listed(idle.tolist())}, so the likelihood ratio is "
                "not chi-square."
            )


def _inflation(full: FittedModel, restricted: FittedModel) -> float:
    """The statistic's mean per degree of freedom, given the margins' error (Rao and Scott).

    The curvature is the Hessian, so that a wrong family is allowed for too. Where a tested
    parameter is on a bound, or the Hessian is not concave, it is the outer product of the scores.
    """
    large, small = full.likelihood, restricted.likelihood
    embedded, (plain, carried, hessian) = Embedding(large, small), copula_scores(large, full.x)
    used = np.isfinite(full.coordinates_cov.diagonal()[large.copula_slice])
    if (used | np.isin(large.names[large.copula_slice], names_within(large, small))).all():
        curvature = -hessian[np.ix_(used, used)]  # any other parameter stays on its bound
    else:
        used, curvature = np.ones_like(used), plain @ plain.T
    terms = np.linalg.solve(curvature, carried[used])
    cov = sandwich.for_a_test(terms, full.fit.cov_type, full.fit.cov_kwds)

    def embed(moved: Array) -> Array:
        return large.copula.chart.coordinates(embedded.of_part(-1, moved))

    x, region = restricted.x[small.copula_slice], small.copula.region
    directions = linalg.orth(jacobian(embed, x, gradient_steps(x), region).T[used]).T
    kept = directions @ curvature
    shared = np.trace(np.linalg.solve(kept @ directions.T, kept @ cov @ kept.T))
    return float(((curvature * cov).sum() - shared) / (len(cov) - len(kept)))


def likelihood_ratio(full: FittedModel, restricted: FittedModel) -> HypothesisTest:
    """The test of the ``restricted`` fit against the ``full`` one."""
    method = full.estimated_by("compare_lr_test")
    restricted.check_own_sample("compare_lr_test")
    if not METHODS[method].maximises:
        raise ValueError(
            f"compare_lr_test needs a full likelihood, and method={method!r} maximises none. Use "
            "wald_test()."
        )
    if restricted.fit.method not in (None, method):
        raise ValueError(
            "compare_lr_test needs two fits by the same full likelihood method, not "
            f"{method!r} and {restricted.fit.method!r}."
        )
    if full.structure.copula.k_regimes != restricted.structure.copula.k_regimes:
        raise ValueError(
            "With a regime fewer, its transition probabilities are not identified, so the "
            "likelihood ratio is not chi-square. Use the larger result's test_regimes(), which "
            "is a bootstrap."
        )
    small, x = restricted.likelihood, restricted.x
    if not small.copula.keeps_its_regimes(x[small.copula_slice], small.points(x)):
        raise ValueError(
            "In the restricted fit a regime is empty, equals another, or has changed its place in "
            "the order of tau, so the likelihood ratio is not chi-square. Use test_regimes() for "
            "the number of regimes, or conf_int() for one parameter."
        )
    restricted = in_order_of(restricted, full.panel.names)
    large, x_large, small, x_small = full.likelihood, full.x, restricted.likelihood, restricted.x
    check_same_sample(large.structure, small.structure)
    absent = [n for n in full.names if n not in small.names and not small.fixed.get(n)]
    shapes = shapes_searched(full, full.names.get_indexer(absent).tolist())
    searched = full.names[list(shapes.values())].tolist()
    df, null_value = n_estimated(large) - n_estimated(small) - len(shapes), small.value(x_small)
    if df <= 0:
        raise ValueError(
            f"The restricted model estimates {n_estimated(small)} parameters and this one "
            f"{n_estimated(large)}. Call the test on the larger: large.compare_lr_test(small)."
        )
    values, null, nested = null_within(large, small, x_small)
    _check_identified(large, small, values, null if nested else None)
    statistic = 2.0 * (large.value(x_large) - null_value)
    # Recursions that start from different first values can differ by a little at the null.
    slack = 2.0 * max(null_value - large.value(null), 0.0) if nested else 0.0
    targeted = large.structure.n_targets > small.structure.n_targets and contains(
        large, small, x_small
    )
    if statistic < -1e-5 - slack and not targeted:
        if not small.is_stable(x_small):
            raise ValueError(
                f"The restricted fit is explosive or stuck at a bound, and {-statistic / 2:.4g} "
                "higher in log-likelihood than this one. A likelihood ratio needs two stable fits."
            )
        raise ValueError(
            f"The restricted model's log-likelihood is higher, by {-statistic / 2:.4g}. The models "
            "are not nested, or a margin was restricted and the fits were made in stages; "
            "method='fiml' or wald_test() can test that."
        )
    statistic = statistic if statistic > 1e-9 else 0.0
    on_bounds = np.array(large.names)[large.region.on_bounds(null) & nested]
    edge = on_bounds[~np.isin(on_bounds, names_within(large, small) + searched)].tolist()
    notes, doubts, details = [], [], {}
    if edge:
        notes.append(
            f"The null puts {', '.join(edge)} on the boundary, so the p-value is from an equal "
            f"mixture of chi-squares with {df - 1} and {df} degrees of freedom"
            + (", which is an upper bound." if len(edge) > 1 else ".")
        )
    if set(full.fit.dated) - set(small.names):
        doubts.append(CHOSEN_DATES)
    if targeted:
        doubts.append(
            "DCC's long-run correlations do not maximise the likelihood, so the test is "
            "conservative. test_time_variation() is not."
        )
    elif not nested:
        doubts.append(
            "The parameters do not show that the models are nested. The test is valid only "
            "if they are, and conservative if the null is on a boundary. If not, use cm.compare."
        )
    if shapes:
        notes.append(
            f"The null does not identify {listed(searched)}, so the p-value is Davies' bound for "
            "the largest statistic over the shapes."
        )

    def tail(value: float) -> float:
        excess = davies_excess(full, shapes, value, df) if shapes else 0.0
        return min(chi_square_pvalue(value, df, bool(edge)) + excess, 1.0)

    pvalue = unadjusted = tail(statistic)
    if not METHODS[method].joint and large.has_margin_estimates:
        if large.copula_slice.start != small.copula_slice.start:
            doubts.append(
                "A margin is restricted and the fits were made in stages, so the p-value can be "
                "far too small. Use wald_test(), or fit both with method='fiml'."
            )
        elif not nested:
            notes.append("The p-value does not allow for the margins' error.")
        elif statistic:
            factor = _inflation(full, restricted)
            pvalue = tail(statistic / factor)
            details = {"inflation": factor, "adjusted_pvalue": pvalue}
            notes.append(
                f"The fits were made in stages. For the margins' error, the p-value is that of the "
                f"statistic over {factor:.2f}."
            )
            if edge and any(m.is_empirical for m in large.structure.marginals):
                pvalue, remark = ranks_pvalue(large, small, x_small, statistic, pvalue)
                (doubts if remark.category else notes).append(remark.text)
    if doubts:
        warn(" ".join(doubts + notes), InferenceWarning)
    note, details = " ".join(doubts + notes), details | {"unadjusted_pvalue": unadjusted}
    name, hypothesis = "Likelihood ratio test", "the restricted model is true"
    return HypothesisTest(name, hypothesis, statistic, pvalue, df, note, details)
