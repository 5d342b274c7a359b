"""The one route from a model and an estimator to a fit, and the record of that fit."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, warn_of
from copulamodels.covariance.cov_types import COV_TYPES, covariance, in_users_units
from copulamodels.covariance.inverse import Inverse, invert_margins
from copulamodels.covariance.moments import matched
from copulamodels.estimation import findings, wide_findings
from copulamodels.estimation.composite import with_pairs
from copulamodels.estimation.methods import METHODS, check_method
from copulamodels.estimation.pilot import anchored, with_anchor
from copulamodels.estimation.search import Pairs, Settings, Solution
from copulamodels.exceptions import EstimationError
from copulamodels.likelihood import inputs
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.stack import margin_equations
from copulamodels.likelihood.structure import Structure
from copulamodels.moments.match import Match
from copulamodels.optimize.curvature import bends_down

# With more correlations than this, a fit in stages leaves its covariance until it is asked for.
_WIDE = 2000


def _no_covariance(size: int) -> Array:
    """The covariance of parameters that have no standard errors."""
    return np.broadcast_to(np.nan, (size, size))


def _for_all_parameters(cov: Array, likelihood: Likelihood) -> Array:
    """The covariance of the free parameters, with NaN put in for the fixed ones."""
    if not likelihood.fixed:
        return cov
    free = np.array([name not in likelihood.fixed for name in likelihood.structure.parameters])
    out = np.full((free.size, free.size), np.nan)
    out[np.ix_(free, free)] = cov
    return out


@dataclass(frozen=True)
class Estimator:
    """The checked arguments of a fit, ready for any sample."""

    method: str = "msmle"
    cov_type: str = "robust"
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)

    def starting_from(self, start: Mapping[str, float]) -> "Estimator":
        """The same estimator with other start values."""
        return replace(self, settings=replace(self.settings, start=start))

    def without_errors(self) -> "Estimator":
        """The same estimator with no covariance, which can be half of the work."""
        return replace(self, settings=replace(self.settings, errors=False))

    def _for(self, structure: Structure) -> "Estimator":
        """The estimator for a model that may lack some of the series that its arguments name."""
        fixed, start = (
            {n: v for n, v in d.items() if n in structure.parameters}
            for d in (self.fixed, self.settings.start)
        )
        return replace(self.starting_from(start), fixed=fixed)

    def check(self, structure: Structure) -> None:
        """Raise if the method or the covariance does not suit the model."""
        check_method(
            Likelihood(with_pairs(structure, self.settings.pairs), self._for(structure).fixed),
            self.method,
            self.cov_type,
            self.cov_kwds,
        )

    def _anchored(self, sample: Structure) -> tuple[Structure, "Estimator"]:
        """The anchored ``sample``, and the estimator that is left to run on it.

        A fit in stages hands the margins' start values to the anchor's fit, and goes on from there.
        """
        settings, of_copula = self.settings, set(sample.copula_names)
        is_staged = self.method in ("msmle", "composite") and sample.copula.pilot_part() is not None
        if not is_staged or settings.maxiter < Settings.maxiter:
            return anchored(sample, replace(settings, start={})), self
        first = {name: value for name, value in settings.start.items() if name not in of_copula}
        rest = {name: value for name, value in settings.start.items() if name in of_copula}
        return anchored(sample, replace(settings, start=first)), self.starting_from(rest)

    def __call__(self, structure: Structure) -> "Fit":
        """The fit to the method's own sample."""
        sample, estimator = METHODS[self.method].sample(structure), self._for(structure)
        if sample.copula.recursion is not None:
            self.check(sample)  # before the fit that anchors the recursion
            given = {**estimator.settings.start, **estimator.fixed}
            sample, estimator = estimator._anchored(sample)
            inputs.check_copula(sample, given)
        idle = {name: value for name, value in sample.idle.items() if name not in estimator.fixed}
        idle |= sample.shapeless(estimator.fixed)
        estimator = replace(estimator, fixed={**estimator.fixed, **idle})
        fit = estimator._fit(Likelihood(with_pairs(sample, self.settings.pairs), estimator.fixed))
        return replace(fit, notes=(*findings.idle_regressors(idle), *fit.notes), idle=tuple(idle))

    def restored(self, structure: Structure, values: Mapping[str, float]) -> "Fit":
        """The fit whose estimates on this sample were ``values``, without its errors and notes."""
        sample = anchored(METHODS[self.method].sample(structure))
        params = np.array([values[name] for name in sample.names])
        fixed = tuple(self._for(sample).fixed.keys() | sample.idle.keys())
        cov, anchor = _no_covariance(params.size), sample.copula.anchor
        return Fit(params, cov, fixed, self.method, anchor=anchor, pairs=self.settings.pairs)

    def covariance(self, likelihood: Likelihood, x: Array) -> tuple[Array, Inverse]:
        """The covariance of all the parameters, and the inverse Jacobian behind it."""
        equations = METHODS[self.method].equations
        cov, inverse = covariance(self.cov_type, self.cov_kwds, equations, likelihood, x)
        return _for_all_parameters(cov, likelihood), inverse

    def _errors(self, likelihood: Likelihood, solution: Solution) -> "Array | LateCovariance":
        """The covariance, now or later. What should be said of it goes into ``solution``."""
        x, method = solution.x if solution.root is None else solution.root, METHODS[self.method]
        cov: Array | None = None
        if solution.match is not None and solution.moment_draws is not None:
            matrix, inverse = matched(likelihood, x, solution.match, solution.moment_draws)
            cov = _for_all_parameters(in_users_units(matrix, inverse, likelihood, x), likelihood)
        elif method.joint or sum(block.coordinates.size for block in likelihood.matrices) <= _WIDE:
            cov, inverse = self.covariance(likelihood, x)
        else:
            with np.errstate(all="ignore"):
                inverse = invert_margins(margin_equations(likelihood, x), likelihood, x)
                objective, copula_x = likelihood.given_margins(x), x[likelihood.copula_slice]
                free = ~likelihood.copula.region.on_bounds(copula_x)
                if method.maximises and solution.converged:
                    inverse.bends_up |= not bends_down(objective, copula_x, free)
        if inverse.bends_up:
            solution.refute()
        solution.notes += findings.missing_errors(likelihood, x, inverse)
        if cov is None:
            return LateCovariance(self, likelihood.structure, x, tuple(solution.notes))
        solution.notes += wide_findings.of_errors(likelihood, likelihood.params(x), cov)
        return cov

    def _fit(self, likelihood: Likelihood) -> "Fit":
        method, kind = METHODS[self.method], COV_TYPES[self.cov_type]
        check_method(likelihood, self.method, self.cov_type, self.cov_kwds)
        solution = method.solve(likelihood, self.settings)
        solution.notes += findings.of_estimate(likelihood, solution)
        solution.notes += wide_findings.short_series(likelihood) if method.maximises else []
        solution.notes += wide_findings.noisy_matrix(likelihood)
        cov: Array | LateCovariance = _no_covariance(len(likelihood.structure.parameters))
        label = "none"
        if self.settings.errors and solution.x.size:
            label = kind.label(self.cov_kwds, likelihood.calendar.size)
            cov = self._errors(likelihood, solution)
            if self.cov_type != "hac":
                has_hac = solution.match is None
                solution.notes += findings.autocorrelated_uniforms(likelihood, solution.x, has_hac)
        if kind.spread is None:
            solution.notes += findings.of_inverse_hessian(likelihood, method.joint)
        return Fit(
            likelihood.params(solution.x),
            cov,
            tuple(likelihood.fixed),
            self.method,
            self.cov_type,
            label,
            solution.converged,
            tuple(solution.notes),
            self.settings.maxiter,
            dict(self.cov_kwds),
            likelihood.structure.copula.anchor,
            tuple(likelihood.params(other) for other in solution.others),
            solution.match,
            pairs=self.settings.pairs,
        )


@dataclass(frozen=True)
class LateCovariance:
    """A wide model's covariance, which is computed when it is first asked for.

    What it has to say, beyond the notes ``said`` at the fit, is warned of at that time.
    """

    estimator: Estimator
    sample: Structure
    x: Array
    said: tuple[Note, ...]

    @cached_property
    def outcome(self) -> tuple[Array, list[Note]]:
        """The covariance, and those further notes."""
        likelihood = Likelihood(self.sample, self.estimator.fixed)
        cov, inverse = self.estimator.covariance(likelihood, self.x)
        notes = findings.missing_errors(likelihood, self.x, inverse)
        notes = [note for note in notes if note not in self.said]
        warn_of(notes)
        return cov, notes


class Source(NamedTuple):
    """The ``FittedModel`` of other data that some estimates come from, and their ``places`` in
    it."""

    fitted: Any
    places: Array


@dataclass(frozen=True)
class Fit:
    """All that a fit found, in the user's units. ``method`` is None if nothing was estimated."""

    params: Array
    covariance: Array | LateCovariance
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
    # Those of ``fixed`` that the user did not fix: their regressors add nothing on this sample.
    idle: tuple[str, ...] = ()
    # What a composite likelihood summed over.
    pairs: Pairs | None = None
    # The parameters that begin at a break whose date was estimated.
    dated: tuple[str, ...] = ()
    # If the fit was applied to other data than its own.
    source: Source | None = None

    @property
    def cov(self) -> Array:
        """The covariance of every parameter, with NaN for one that is fixed or has no error."""
        late = self.covariance
        return late.outcome[0] if isinstance(late, LateCovariance) else late

    @property
    def errors(self) -> Array:
        """The standard errors."""
        return np.sqrt(self.cov.diagonal())

    @property
    def late_notes(self) -> list[Note]:
        """What a covariance that waited had to add to :attr:`notes`."""
        return self.covariance.outcome[1] if isinstance(self.covariance, LateCovariance) else []

    def likelihood(self, structure: Structure) -> Likelihood:
        """The likelihood of this fit, given the model on all its data."""
        values = dict(zip(structure.names, self.params, strict=True))
        sample = structure
        if self.method is not None and METHODS[self.method].cut:
            first, last = structure.observed_together[[0, -1]]
            has_appended_rows = self.sample_end is not None
            stop = len(structure.index) if has_appended_rows else last + 1
            sample = structure.between(first, stop)
        sample = with_anchor(sample, self.anchor)
        if self.sample_end is not None:
            sample = sample.started_on(self.sample_end)
        if self.source is not None:
            sample = self.source.fitted.likelihood.lend(self.source.fitted.x, sample)
        return Likelihood(sample, {name: values[name] for name in self.fixed})

    def estimating(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood that the estimator worked on: the full one, or its composite form."""
        if self.pairs is None:
            return likelihood
        return Likelihood(with_pairs(likelihood.structure, self.pairs), likelihood.fixed)

    def carried_on(self, structure: Structure) -> "Fit":
        """This fit to ``structure``, for use on the same model with later rows."""
        if self.sample_end is not None:
            return self
        return replace(self, sample_end=int(self.likelihood(structure).calendar[-1]) + 1)


def evaluate(sample: Structure, params: Array) -> Fit:
    """The fit that holds every parameter of ``sample``, whose recursion is anchored."""
    likelihood, x = Likelihood(sample, dict(zip(sample.names, params, strict=True))), np.empty(0)
    if not likelihood.recursion_is_finite(x):
        raise ValueError("The copula's recursion does not stay finite at these parameters.")
    notes = (
        *findings.of_margins(likelihood, x),
        *findings.beyond_the_tails(likelihood, x),
        *findings.unstable_recursion(likelihood, x),
    )
    cov = _no_covariance(params.size)
    return Fit(params, cov, tuple(sample.names), notes=notes, anchor=sample.copula.anchor)


def refit(structure: Structure, fit: Fit) -> tuple[Likelihood, Array]:
    """The estimator of ``fit`` on other data, with no covariance. It raises unless it converges."""
    values = dict(zip(structure.names, fit.params, strict=True))
    likelihood = Likelihood(anchored(structure), {name: values[name] for name in fit.fixed})
    if fit.method is None:
        return likelihood, np.empty(0)
    # Each sample has its own simulation draws, so that the spread of the refits has their error.
    # The order of its values gives the seed: their last digits differ from machine to machine.
    order = np.argsort(structure.marginals[0].values, kind="stable")
    seed = zlib.crc32(order.astype("<i8").tobytes())
    options = None if fit.match is None else fit.match.options
    matching = None if options is None else replace(options, seed=options.seed + seed)
    solution = METHODS[fit.method].solve(
        fit.estimating(likelihood), Settings(maxiter=fit.maxiter, matching=matching)
    )
    if not solution.converged:
        limit = f" within fit()'s maxiter={fit.maxiter}" if solution.ran_out else ""
        raise EstimationError(f"The search did not converge{limit}.")
    return likelihood, solution.x
