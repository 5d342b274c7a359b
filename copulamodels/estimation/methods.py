"""Every ``method``, and the one route from a model to a fit."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from copulamodels._typing import Array
from copulamodels.covariance import sandwich
from copulamodels.covariance.inverse import invert
from copulamodels.covariance.moments import matched
from copulamodels.covariance.table import COV_TYPES, Equations, covariance, in_users_units
from copulamodels.estimation import findings, full, multistage, onestep
from copulamodels.estimation.inversion import KENDALL, SPEARMAN
from copulamodels.estimation.matching import EXACT, SIMULATED
from copulamodels.estimation.pilot import anchored, with_anchor
from copulamodels.estimation.search import Note, Settings, Solution
from copulamodels.exceptions import EstimationError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import Stack, joint_equations, staged_equations
from copulamodels.likelihood.structure import Structure
from copulamodels.moments.match import Match


def _needs_densities(likelihood: Likelihood) -> None:
    for marginal in likelihood.structure.marginals:
        if marginal.ties is not None:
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
    equations: Equations
    check: Callable[[Likelihood], None] = lambda likelihood: None
    joint: bool = False
    cut: bool = False
    maximises: bool = True
    # The arguments of ``fit`` that only this method reads.
    options: tuple[str, ...] = ()

    def sample(self, structure: Structure) -> Structure:
        """The model on the data that the method uses."""
        return structure.cut_to_overlap() if self.cut else structure


def _no_terms(likelihood: Likelihood, x: Array, carried: bool) -> Stack:
    raise ValueError(
        "Matched moments have no per-date terms, which BCa intervals and an automatic block length "
        "need. Use percentile intervals, and give block_length."
    )


_MATCHING = ("moments", "weights", "reps", "rng", "n_jobs", "progress")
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
    "itau": Method(
        "Inversion of tau", KENDALL.solve, KENDALL.equations, KENDALL.check, maximises=False
    ),
    "irho": Method(
        "Inversion of rho", SPEARMAN.solve, SPEARMAN.equations, SPEARMAN.check, maximises=False
    ),
    "smm": Method(
        "Simulated moments",
        SIMULATED.solve,
        _no_terms,
        SIMULATED.check,
        maximises=False,
        options=(*_MATCHING, "n_sim", "step"),
    ),
    "gmm": Method(
        "Method of moments", EXACT.solve, _no_terms, EXACT.check, maximises=False, options=_MATCHING
    ),
}


@dataclass(frozen=True)
class Fit:
    """All that a fit found, in the user's units. ``method`` is None if nothing was estimated.

    ``cov`` covers every parameter, with NaN for one that is fixed or has no standard error.
    """

    params: Array
    cov: Array
    fixed: tuple[str, ...]
    method: str | None = None
    cov_type: str | None = None
    cov_label: str = "none"
    converged: bool = True
    notes: tuple[Note, ...] = ()
    maxiter: int = Settings.maxiter
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)
    # What a recursion took from the constant copula's fit.
    anchor: Array | None = None
    # The parameters at each other maximum that the search met.
    others: tuple[Array, ...] = ()
    # What a method of moments matched.
    match: Match | None = None
    # If rows have been appended: how many came before them.
    sample_end: int | None = None

    def likelihood(self, structure: Structure) -> Likelihood:
        """The likelihood of this fit, given the model on all its data."""
        values = dict(zip(structure.names, self.params, strict=True))
        sample = structure
        if self.method is not None and METHODS[self.method].cut:
            last = structure.complete[-1] if self.sample_end is None else len(structure.index)
            sample = structure.between(structure.complete[0], last + 1)  # appended rows all count
        sample = with_anchor(sample, self.anchor)
        if self.sample_end is not None:
            sample = sample.started_on(self.sample_end)
        return Likelihood(sample, {name: values[name] for name in self.fixed})

    def carried_on(self, structure: Structure) -> "Fit":
        """This fit to ``structure``, for use on the same model with later rows."""
        if self.sample_end is not None:
            return self
        return replace(self, sample_end=int(self.likelihood(structure).calendar[-1]) + 1)


def _check(likelihood: Likelihood, method: str, cov_type: str, cov_kwds: Mapping[str, Any]) -> None:
    METHODS[method].check(likelihood)
    _check_cov_type(method, cov_type, likelihood)
    COV_TYPES[cov_type].check_options(cov_kwds)


def _check_cov_type(method: str, cov_type: str, likelihood: Likelihood) -> None:
    if METHODS[method].options and cov_type != "robust":
        raise ValueError(
            f"method={method!r} has its own bootstrap covariance, and no cov_type={cov_type!r}. "
            "The valid option is 'robust'."
        )
    if COV_TYPES[cov_type].spread is None and not METHODS[method].maximises:
        raise ValueError(
            f"method={method!r} maximises no likelihood, so it has no cov_type={cov_type!r}. The "
            "valid options are 'robust', 'hac'."
        )
    if COV_TYPES[cov_type].equations is None:
        return
    if likelihood.structure.copula.varies or any(
        m.marginal.regimes.breaks for m in likelihood.margins
    ):
        raise ValueError(
            f"cov_type={cov_type!r} is for models without dynamics or breaks. Use 'robust'."
        )
    if likelihood.copula.kernel.k > 2:
        raise ValueError(f"cov_type={cov_type!r} is for two series. Use 'oim' or 'robust'.")
    if METHODS[method].joint and likelihood.own.start:
        raise ValueError(
            f"cov_type={cov_type!r} is computed stage by stage, and method={method!r} estimates "
            "the margins with the copula. Use 'oim' or 'robust'."
        )


def fit(
    likelihood: Likelihood,
    method: str,
    cov_type: str,
    cov_kwds: Mapping[str, Any],
    settings: Settings,
) -> Fit:
    """Estimate the free parameters and their covariance."""
    chosen, structure = METHODS[method], likelihood.structure
    _check(likelihood, method, cov_type, cov_kwds)
    solution = chosen.solve(likelihood, settings)
    x = solution.x
    notes = solution.notes + findings.boundaries(likelihood, x, solution.match is not None)
    notes += findings.doubtful_margins(likelihood, x) + findings.wrong_sign(likelihood, x)
    notes += findings.beyond_constraints(likelihood, x) + findings.unstable_recursion(likelihood, x)
    if solution.match is None:
        notes += findings.no_density(likelihood, x)
    if chosen.joint and COV_TYPES[cov_type].spread is None:
        notes += findings.composite(likelihood)
    notes += findings.other_maxima(likelihood, x, solution.others)
    free = np.array([name not in likelihood.fixed for name in structure.names], dtype=bool)
    cov, label = np.full((free.size, free.size), np.nan), "none"
    if settings.errors and solution.match is not None and solution.moment_draws is not None:
        matrix, inverse = matched(likelihood, x, solution.match, solution.moment_draws)
        cov[np.ix_(free, free)], label = in_users_units(matrix, inverse, likelihood, x), "robust"
        notes += findings.missing_errors(likelihood, x, inverse)
    elif settings.errors and x.size:
        cov[np.ix_(free, free)], label, inverse = covariance(
            cov_type, cov_kwds, chosen.equations, likelihood, x
        )
        notes += findings.missing_errors(likelihood, x, inverse)
    estimated = likelihood.own.start or any(m.ties is not None for m in structure.marginals)
    if COV_TYPES[cov_type].spread is None and estimated and not chosen.joint:
        notes.append(
            Note(
                "The copula's standard errors take the margins as known. cov_type='robust' "
                "includes their error."
            )
        )
    return Fit(
        likelihood.params(x),
        cov,
        tuple(likelihood.fixed),
        method,
        cov_type,
        label,
        solution.converged,
        tuple(notes),
        settings.maxiter,
        dict(cov_kwds),
        structure.copula.anchor,
        tuple(likelihood.params(other) for other in solution.others),
        solution.match,
    )


@dataclass(frozen=True)
class Estimator:
    """The checked arguments of a fit, ready for any sample."""

    method: str
    cov_type: str
    cov_kwds: Mapping[str, Any]
    fixed: Mapping[str, float]
    settings: Settings

    @classmethod
    def of(cls, found: Fit, names: Sequence[str]) -> "Estimator":
        """The estimator that gave ``found``, with its default start values."""
        assert found.method is not None and found.cov_type is not None
        values = dict(zip(names, found.params, strict=True))
        matching = None if found.match is None else found.match.options
        settings = Settings(maxiter=found.maxiter, matching=matching)
        fixed = {name: values[name] for name in found.fixed}
        return cls(found.method, found.cov_type, found.cov_kwds, fixed, settings)

    def without_errors(self) -> "Estimator":
        """The same estimator with no covariance, which can be half of the work."""
        return replace(self, settings=replace(self.settings, errors=False))

    def check(self, structure: Structure) -> None:
        """Raise if the method or the covariance does not suit the model."""
        _check(Likelihood(structure, self.fixed), self.method, self.cov_type, self.cov_kwds)

    def on_sample(self, sample: Structure) -> Fit:
        """The fit to the method's own sample, with any recursion anchored."""
        likelihood = Likelihood(sample, self.fixed)
        return fit(likelihood, self.method, self.cov_type, self.cov_kwds, self.settings)

    def __call__(self, structure: Structure) -> Fit:
        return self.on_sample(anchored(METHODS[self.method].sample(structure)))


def influence(likelihood: Likelihood, method: str, x: Array) -> Array:
    """Each date's share in the error of the coordinates, of shape ``(p, n)``."""
    with np.errstate(all="ignore"):
        stack = METHODS[method].equations(likelihood, x, True)
    return sandwich.influence(invert(stack, likelihood, x).matrix, stack.rows)


def refit(structure: Structure, fit: Fit) -> tuple[Likelihood, Array]:
    """The estimator of ``fit`` on other data, with no covariance. It raises unless it converges."""
    values = dict(zip(structure.names, fit.params, strict=True))
    likelihood = Likelihood(anchored(structure), {name: values[name] for name in fit.fixed})
    if fit.method is None:
        return likelihood, np.empty(0)
    # Each sample has its own simulation draws, so that the spread of the refits has their error.
    seed = zlib.crc32(structure.marginals[0].values.tobytes())
    options = None if fit.match is None else fit.match.options
    matching = None if options is None else replace(options, seed=options.seed + seed)
    solution = METHODS[fit.method].solve(
        likelihood, Settings(maxiter=fit.maxiter, matching=matching)
    )
    if not solution.converged:
        limit = f" within fit()'s maxiter={fit.maxiter}" * solution.ran_out
        raise EstimationError(f"The search did not converge{limit}.")
    return likelihood, solution.x


def copula_information(likelihood: Likelihood, x: Array) -> tuple[Array, Array]:
    """Minus the copula's own Hessian, and its multi-stage estimate's robust covariance."""
    with np.errstate(all="ignore"):
        stack, own = staged_equations(likelihood, x, True), likelihood.own
    terms = sandwich.influence(invert(stack, likelihood, x).matrix, stack.rows)[own]
    return -stack.jacobian[own, own], terms @ terms.T
