"""The simulated method of moments of Oh and Patton (2013), and its closed-form twin."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.common.parallel import seeded_map
from copulamodels.estimation.search import Settings, Solution, fit_margins
from copulamodels.exceptions import InferenceWarning
from copulamodels.likelihood.joint import Likelihood
from copulamodels.moments.match import Match, Matching
from copulamodels.moments.ragged import MatchedMoments, pair_moments, tie_groups
from copulamodels.moments.sample import (
    OwnMoments,
    PairMoments,
    distinct_ranks,
    resampled_ranks,
)
from copulamodels.moments.spec import Moments
from copulamodels.numerics import correlation
from copulamodels.optimize.least_squares import gauss_newton, wide_jacobian
from copulamodels.optimize.maximize import move_inside

_MomentFunction = PairMoments | OwnMoments


def _weights(given: str | Array, spread: Array, reps: int) -> Array:
    size = len(spread)
    if isinstance(given, str):
        if given == "identity":
            return np.eye(size)
        scale = np.sqrt(np.maximum(spread.diagonal(), 1e-300))
        if np.linalg.eigvalsh(spread / np.outer(scale, scale))[0] < 1e-9 or reps < 2 * size:
            raise ValueError(
                f"The covariance of {size} moments from {reps} bootstraps cannot be inverted for "
                "efficient weights. Remove redundant moments, or raise reps."
            )
        return np.linalg.inv(spread)
    symmetric = given.shape == (size, size) and np.allclose(given, given.T)
    if not symmetric or np.linalg.eigvalsh(given)[0] <= 0:
        raise ValueError(f"weights must be a positive definite {size} by {size} matrix.")
    return given


def _rare_moments(names: list[str], draws: Array) -> list[Note]:
    """Efficient weights trust most the moment that varies least, even if for lack of data."""
    constant = np.ptp(draws, axis=0) < 1e-10 * np.abs(draws).max()
    if constant.any():
        raise ValueError(
            f"There are no efficient weights: {', '.join(np.array(names)[constant])} did not vary "
            "in the bootstrap, as when no date has both series in that tail. Remove that moment."
        )
    rare = (np.abs(draws) < 1e-10 * np.abs(draws).max()).mean(axis=0) > 0.01
    text = (
        f"Fewer than about five dates count towards {', '.join(np.array(names)[rare])}, so "
        "efficient weights are biased."
    )
    return [Note(text, InferenceWarning)] if rare.any() else []


def _check_counts(likelihood: Likelihood, moments: _MomentFunction) -> None:
    stage, size = likelihood.copula, likelihood.copula.region.size
    if not size:
        raise ValueError("The copula has no free parameter to match moments with.")
    if len(moments.names) < size:
        raise ValueError(
            f"There are fewer moments ({len(moments.names)}) than parameters ({size}). Give "
            "moments=cm.Moments(...) more levels or by='pair', or hold some parameters."
        )
    if isinstance(moments, OwnMoments):
        return
    by_series = sum(p.pair is not None or p.group is not None for p in likelihood.parameters)
    if stage.kernel.exchangeable and len(moments.names) < size * moments.n_classes:
        raise ValueError(
            f"The moments do not identify {size} parameters: this copula treats all pairs alike, "
            "so each measure counts once. Give moments=cm.Moments(...) more levels."
        )
    if not stage.kernel.exchangeable and by_series > moments.n_classes:
        raise ValueError(
            f"The moments do not identify the parameters: {by_series} of those belong to a pair or "
            f"a group, and the sets of pairs in the moments number {moments.n_classes}. Use "
            "cm.Moments(by=...) with the groups or 'pair', or a family with fewer parameters. "
            "Group factors need three groups, or some loadings held."
        )


def _check_rank(likelihood: Likelihood, match: Match, x: Array) -> None:
    names = np.array(likelihood.names[likelihood.copula_slice])[match.unidentified()]
    if names.size and not likelihood.copula.region.on_bounds(x).any():
        raise ValueError(
            f"The moments do not identify {', '.join(names)}: they stay the same as those change."
        )


@dataclass(frozen=True)
class _Matcher:
    """Matches the sample's moments to ``simulated`` ones, or to the copula's exact ones."""

    simulated: bool

    def check(self, likelihood: Likelihood) -> None:
        """Raise unless the copula is constant."""
        if likelihood.structure.copula.varies:
            raise ValueError(
                "Rank moments describe a constant copula. With dynamics, or breaks in the copula, "
                "use method='msmle'."
            )

    def solve(self, likelihood: Likelihood, settings: Settings) -> Solution:
        """The margins, and then the copula from the ranks of their residuals on the overlap."""
        options, stage = settings.matching, likelihood.copula
        assert options is not None
        solution = fit_margins(likelihood, settings)
        points = likelihood.points(solution.x)
        groups, n = tie_groups(points), points.n
        moments = self._moments(options, likelihood, groups)
        solution.notes += map(Note, moments.remarks())
        n_sim = (options.n_sim or 25 * n) if self.simulated else None
        simulate = n_sim and stage.kernel.simulator(n_sim, np.random.default_rng([options.seed, 1]))

        def model(x: Array) -> Array | None:
            theta = stage.chart.filled(x)
            if any(correlation.smallest_eigenvalue(theta[g]) < 1e-6 for g in stage.kernel.matrices):
                return None
            return (
                moments(distinct_ranks(simulate(theta)))
                if simulate
                else moments.exact(stage.kernel, theta)
            )

        sample, task = moments.of_sample(groups, np.arange(n)), partial(moments.resampled, groups)
        draws = seeded_map(
            task, options.reps, options.seed, settings.n_jobs, settings.progress, "moments"
        )
        solution.moment_draws = np.array(draws) - moments.centre(sample, np.array(draws))
        spread = n * solution.moment_draws.T @ solution.moment_draws / options.reps
        if options.efficient:
            solution.notes += _rare_moments(moments.names, np.array(draws))
        weights = _weights(options.weights, spread, options.reps)
        # The objective that noise alone would leave, per moment, sets the scale of the search.
        floor = np.trace(weights @ spread) / (n * sample.size)
        step, tolerance = (0.05, 1e-4 * floor) if self.simulated else (1e-4, 1e-10 * floor)
        user_start = likelihood.structure.by_part(settings.start)[-1]
        tops = []
        for start in stage.chart.with_values(stage.starts(points), user_start):
            inside = move_inside(start, stage.region)
            if inside is None:
                raise ValueError("The fixed values leave no valid parameters for the copula.")
            tops.append(
                gauss_newton(
                    model, inside, stage.region, sample, weights, step, tolerance, settings.maxiter
                )
            )
        top = min(tops, key=lambda top: (bool(top.failure), -top.value))
        solution.x[likelihood.copula_slice] = top.x
        solution.record(stage.label, top)
        steps = (options.step if self.simulated else step) * np.maximum(np.abs(top.x), 1.0)
        visible = np.sqrt(spread.diagonal() / n) + 1e-12 if self.simulated else None
        slopes, fitted = wide_jacobian(model, top.x, steps, stage.region, visible), model(top.x)
        assert fitted is not None
        smallest = 1.0 / np.sqrt(min(n, n_sim or n))
        if self.simulated and options.step < smallest:
            text = (
                f"step={options.step:g} is too small for this sample: simulated moments move in "
                f"jumps, so the standard errors are not reliable. Use more than {smallest:.2g}."
            )
            solution.notes.append(Note(text, InferenceWarning))
        solution.match = Match(
            options, moments.names, sample, fitted, spread, weights, slopes, n, n_sim
        )
        _check_rank(likelihood, solution.match, top.x)
        return solution

    @staticmethod
    def _moments(options: Matching, likelihood: Likelihood, groups: Array) -> _MomentFunction:
        spec, structure, n = options.moments, likelihood.structure, groups.shape[1]
        moments: _MomentFunction
        if isinstance(spec, Moments):
            alike = likelihood.copula.kernel.exchangeable
            moments = pair_moments(spec, structure.columns, structure.terms, alike, MatchedMoments)
        elif structure.terms.is_complete:
            moments = OwnMoments(spec, resampled_ranks(groups, np.arange(n)))
        else:
            raise ValueError(
                "A function of the ranks needs every series on every date. Give "
                "moments=cm.Moments(...), "
                'which takes each pair on its own dates, or use overlap="complete".'
            )
        _check_counts(likelihood, moments)
        for q in getattr(spec, "quantiles", ()):
            if min(q, 1.0 - q) * n < 2:
                raise ValueError(f"{n} dates are too few for the quantile {q:g}.")
        return moments


SIMULATED, EXACT = _Matcher(simulated=True), _Matcher(simulated=False)
