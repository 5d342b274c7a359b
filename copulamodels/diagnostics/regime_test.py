"""The likelihood ratio test of the number of regimes, by parametric bootstrap."""

from dataclasses import replace
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array, Seed
from copulamodels.common.options import count
from copulamodels.diagnostics.outcome import HypothesisTest, simulated_pvalue
from copulamodels.dynamics import MarkovSwitching
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.search import Settings
from copulamodels.families import Mixture
from copulamodels.likelihood.copula_stage import CopulaPart
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.resampling.replicate import Replication, replicate
from copulamodels.resampling.schemes import Sampler


def _with_one_fewer(fitted: FittedModel, part: CopulaPart) -> list[CopulaPart]:
    """Each distinct copula that lacks one of the regimes."""
    families, spec = part.regime_families, fitted.specification
    fewer = dict.fromkeys(families[:i] + families[i + 1 :] for i in range(len(families)))
    x = None if spec.dynamics is None else spec.dynamics.x
    arguments = (
        (kept[0], None) if len(kept) == 1 else (Mixture(kept), MarkovSwitching(len(kept), x))
        for kept in fewer
    )
    return [spec.with_copula(f, chain, spec.breaks).structure.copula for f, chain in arguments]


def _tops(
    method: str, fixed: dict[str, float], parts: list[CopulaPart], structure: Structure
) -> list[tuple[float, Likelihood, Array]]:
    """Each copula's fit to the same data. A search that does not converge counts as it ends: with
    too many regimes many do not, and to leave those out would bias the test."""
    out = []
    for part in parts:
        likelihood = Likelihood(structure.with_copula(part), fixed)
        x = METHODS[method].solve(likelihood, Settings()).x
        out.append((likelihood.value(x), likelihood, x))
        if not METHODS[method].joint:
            structure = replace(structure, margin_starts=likelihood.margin_params(x))
    return out


def _statistic(
    method: str, fixed: dict[str, float], parts: list[CopulaPart], structure: Structure
) -> float:
    *smaller, larger = (top[0] for top in _tops(method, fixed, parts, structure))
    return max(2.0 * (larger - max(smaller)), 0.0)


def regime_test(
    fitted: FittedModel, reps: int, rng: Seed, n_jobs: int | None, progress: bool | None
) -> HypothesisTest:
    """The test of one regime fewer than the fit has."""
    method, part = fitted.estimated_by("test_regimes"), fitted.structure.copula
    reps = count("reps", reps, 1)
    if part.k_regimes == 1:
        raise ValueError(
            "test_regimes belongs to the larger model. Fit with "
            "dynamics=cm.dynamics.MarkovSwitching(), and call it on that result."
        )
    fixed = fitted.likelihood.fixed
    if fixed.keys() & set(fitted.structure.copula_names):
        raise ValueError(
            "test_regimes cannot tell what the constraints mean with a regime fewer. Give the "
            "values to the family, as in Mixture([Independence(), Gumbel()])."
        )
    smaller = _with_one_fewer(fitted, part)
    level, null, x = max(_tops(method, fixed, smaller, fitted.structure), key=lambda top: top[0])
    statistic = max(2.0 * (fitted.likelihood.value(fitted.x) - level), 0.0)
    refitted = partial(_statistic, method, fixed, [*smaller, part])
    task = Replication(Sampler(null, x), "parametric", refitted)
    kept, failures = replicate(task, reps, rng, n_jobs, progress)
    draws, size = np.array(list(kept.values())), part.k_regimes
    return HypothesisTest(
        "Likelihood ratio test of the number of regimes",
        f"the copula has {size - 1} regime{'s' if size > 2 else ''}, and not {size}",
        statistic,
        simulated_pvalue(statistic, draws),
        None,
        f"The p-value is from {draws.size} parametric bootstraps of the smaller model, "
        f"{null.structure.copula.label}.",
        {"reps": draws.size, "failures": failures, "draws": draws},
    )
