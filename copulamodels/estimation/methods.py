"""Every ``method``, and the models and covariances that it suits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from copulamodels.common.aliases import Array
from copulamodels.covariance.cov_types import COV_TYPES, MakeStack
from copulamodels.estimation import composite, full, multistage, onestep, stepwise
from copulamodels.estimation.inversion import KENDALL, SPEARMAN
from copulamodels.estimation.limits import check_matrices
from copulamodels.estimation.matching import EXACT, SIMULATED
from copulamodels.estimation.search import Settings, Solution
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, joint_equations, staged_equations
from copulamodels.likelihood.structure import Structure


def _needs_densities(likelihood: Likelihood) -> None:
    for marginal in likelihood.structure.marginals:
        if marginal.is_empirical:
            raise ValueError(
                "This method maximises the joint density, and the empirical margin of column "
                f"{marginal.column.name!r} has none. Use method='msmle', which is then "
                "pseudo-maximum likelihood, or 'itau' or 'irho'."
            )


@dataclass(frozen=True)
class Method:
    """``joint`` methods estimate the margins with the copula, and ``cut`` ones on the overlap."""

    title: str
    solve: Callable[[Likelihood, Settings], Solution]
    equations: MakeStack
    check: Callable[[Likelihood], None] = lambda likelihood: None
    joint: bool = False
    cut: bool = False
    # Whether the estimate is the top of the copula's full likelihood.
    maximises: bool = True
    # Whether it takes the series pair by pair.
    by_pairs: bool = False
    # The arguments of ``fit`` that only this method reads.
    options: tuple[str, ...] = ()

    def supports(self, likelihood: Likelihood, name: str) -> None:
        """Raise if the method, which users call ``name``, does not suit the model."""
        if self.by_pairs:
            likelihood.copula.kernel.check_pairwise(name)
        if self.maximises and (reason := likelihood.structure.without_likelihood):
            raise ValueError(
                f"{reason} Or fit by method='stepwise', in which each edge uses its own dates."
            )
        self.check(likelihood)

    def sample(self, structure: Structure) -> Structure:
        """The model on the data that the method uses."""
        return structure.cut_to_overlap() if self.cut else structure


def _no_terms(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    raise ValueError(
        "Matched moments have no per-date terms, which BCa intervals and an automatic block length "
        "need. Use percentile intervals, and give block_length."
    )


_MATCHING = ("moments", "weights", "reps", "rng")
METHODS = {
    "msmle": Method("Multi-stage ML", multistage.solve, staged_equations),
    "1smle": Method(
        "One-stage ML", full.solve, joint_equations, _needs_densities, joint=True, cut=True
    ),
    "fiml": Method(
        "Full-information ML", full.solve, joint_equations, _needs_densities, joint=True
    ),
    "onestep": Method(
        "One-step efficient", onestep.solve, joint_equations, _needs_densities, joint=True
    ),
    "composite": Method(
        "Composite likelihood",
        composite.solve,
        staged_equations,
        composite.check,
        maximises=False,
        by_pairs=True,
    ),
    "stepwise": Method(
        "Stepwise ML", stepwise.solve, stepwise.equations, stepwise.check, maximises=False
    ),
    "itau": Method(
        "Inversion of tau",
        KENDALL.solve,
        KENDALL.equations,
        KENDALL.check,
        maximises=False,
        by_pairs=True,
    ),
    "irho": Method(
        "Inversion of rho",
        SPEARMAN.solve,
        SPEARMAN.equations,
        SPEARMAN.check,
        maximises=False,
        by_pairs=True,
    ),
    "smm": Method(
        "Simulated moments",
        SIMULATED.solve,
        _no_terms,
        SIMULATED.check,
        maximises=False,
        by_pairs=True,
        options=(*_MATCHING, "n_sim", "step"),
    ),
    "gmm": Method(
        "Method of moments",
        EXACT.solve,
        _no_terms,
        EXACT.check,
        maximises=False,
        by_pairs=True,
        options=_MATCHING,
    ),
}


def check_method(
    likelihood: Likelihood, method: str, cov_type: str, cov_kwds: Mapping[str, Any]
) -> None:
    """Raise if the method or the covariance does not suit the model."""
    METHODS[method].supports(likelihood, method)
    _check_cov_type(method, cov_type, likelihood)
    COV_TYPES[cov_type].check_options(cov_kwds)
    check_matrices(likelihood, METHODS[method].maximises)


def _check_cov_type(method: str, cov_type: str, likelihood: Likelihood) -> None:
    if METHODS[method].options and cov_type != "robust":
        raise ValueError(
            f"method={method!r} has its own bootstrap covariance, and no cov_type={cov_type!r}. "
            "The valid option is 'robust'."
        )
    if COV_TYPES[cov_type].spread is None and not METHODS[method].maximises:
        raise ValueError(
            f"method={method!r} maximises no full likelihood, so it has no cov_type={cov_type!r}. "
            "The valid options are 'robust', 'hac'."
        )
    if COV_TYPES[cov_type].equations is None:
        return
    if likelihood.structure.copula.varies or any(
        m.marginal.segments.breaks for m in likelihood.margins
    ):
        raise ValueError(
            f"cov_type={cov_type!r} is for models without dynamics or breaks. Use 'robust'."
        )
    if likelihood.copula.kernel.k > 2:
        raise ValueError(f"cov_type={cov_type!r} is for two series. Use 'oim' or 'robust'.")
    if METHODS[method].joint and likelihood.copula_slice.start:
        raise ValueError(
            f"cov_type={cov_type!r} is computed stage by stage, and method={method!r} estimates "
            "the margins with the copula. Use 'oim' or 'robust'."
        )
