"""What every estimator is given and returns, and one stage's search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, about_series
from copulamodels.common.parallel import Progress, plain_map
from copulamodels.core.chart import Chart
from copulamodels.core.region import Region
from copulamodels.covariance.inverse import bends_up
from copulamodels.data.dates import show
from copulamodels.exceptions import ConvergenceWarning, EstimationError
from copulamodels.likelihood.copula_stage import CopulaStage
from copulamodels.likelihood.joint import Likelihood, symmetrized
from copulamodels.likelihood.margin_stage import MARGIN_LABEL, MarginStage
from copulamodels.likelihood.tailed_stage import TailedStage
from copulamodels.moments.match import Match, Matching
from copulamodels.numerics.differences import curvature_steps, partials
from copulamodels.optimize.maximize import Maximum, maximize, move_inside
from copulamodels.optimize.objective import Held, Objective
from copulamodels.optimize.rivals import Rivals, is_unstable

# For the composite likelihood: "all", "adjacent", or the names of each pair's columns.
Pairs = str | tuple[tuple[str, str], ...]
_NO_MAXIMUM = "it ended at a point that is not a maximum"


@dataclass(frozen=True)
class Settings:
    """The user's start values by name, for some or all parameters, and the iteration limit."""

    start: Mapping[str, float] = field(default_factory=dict)
    maxiter: int = 500
    # For a method of moments.
    matching: Matching | None = None
    # The workers for the margins and for such a method's bootstrap, and when to show progress.
    n_jobs: int | None = None
    progress: bool | None = False
    # Whether to compute the covariance.
    errors: bool = True
    pairs: Pairs | None = None


@dataclass
class Solution:
    """The estimate in coordinates, and what the user should know about it."""

    x: Array
    notes: list[Note] = field(default_factory=list)
    converged: bool = True
    ran_out: bool = False  # some search reached the limit on iterations
    # The other maxima that the search met, best first.
    others: list[Array] = field(default_factory=list)
    # Where the estimating equations hold, if ``x`` had to be moved from there into the family.
    root: Array | None = None
    # For a method of moments: what it matched, and the bootstrap's moments less the sample's.
    match: Match | None = None
    moment_draws: Array | None = None

    def refute(self) -> None:
        """Take note that the curvature shows the estimate to be no maximum."""
        if self.converged:
            self.record("the estimates", Maximum(self.x, 0.0, failure=_NO_MAXIMUM))

    def record(self, label: str, top: Maximum, others: Sequence[Maximum] = ()) -> None:
        """Take note of how the best search ended, and of any other that climbed higher."""
        highest = max([top, *others], key=lambda other: other.value)
        if (higher := highest.value - top.value) > 1e-3:
            text = (
                f"Another search for {label} climbed {higher:.2f} higher in log-likelihood, but "
                f"was set aside because {highest.failure}."
            ) + " A larger maxiter may finish it." * highest.ran_out
            self.notes.append(Note(text))
        if top.failure is not None:
            self.converged, self.ran_out = False, self.ran_out or top.ran_out
            longer = ", a larger maxiter" * top.ran_out
            text = (
                f"The search for {label} did not converge: {top.failure}. The estimates are not "
                f"reliable. Try other start_params{longer} or a simpler model."
            )
            self.notes.append(Note(text, ConvergenceWarning))


def best_first(tops: Sequence[Maximum]) -> list[Maximum]:
    """By height, but a search that did not converge has met no maximum, and comes last."""
    return sorted(tops, key=lambda t: (bool(t.failure), -t.value if t.value < np.inf else np.inf))


def in_usual_order(stage: CopulaStage, tops: Sequence[Maximum]) -> list[Maximum]:
    """``tops``, which end in the copula's coordinates, with any regimes under their usual labels.

    A maximum at which a held value stands for another regime is left out, if any other converged.
    """
    out, usual = [], []
    for top in tops:
        margins, copula = np.split(top.x, [top.x.size - stage.region.size])
        out.append(replace(top, x=np.append(margins, copula := stage.in_order(copula))))
        usual += out[-1:] * stage.is_in_order(copula)
    return usual if any(top.failure is None for top in usual) else out


def distinct_others(tops: Sequence[Maximum]) -> list[Maximum]:
    """The maxima after the first that converged, each level once."""
    kept = [tops[0]]
    for top in tops[1:]:
        if top.failure is None and abs(top.value - kept[-1].value) > 1e-3:
            kept.append(top)
    return kept[1:]


def with_start_values(
    chart: Chart, defaults: list[Array], user_start: dict[int, float]
) -> list[Array]:
    """The default starts, or the first of them with the user's values in place of its own."""
    if not user_start:
        return defaults
    params = chart.params(defaults[0])
    params[list(user_start)] = list(user_start.values())
    # The others keep their coordinates, so that a variance's intercept keeps its level.
    chosen = np.isin(np.flatnonzero(chart.free), list(user_start))
    return [np.where(chosen, chart.coordinates(params), defaults[0])]


def _confirmed(objective: Objective, top: Maximum, region: Region) -> Maximum:
    """``top``, as a failure if an unstable recursion has stopped the search on a cliff."""
    if top.failure or not is_unstable(objective, top):
        return top
    with np.errstate(all="ignore"):
        free, scores = np.flatnonzero(~region.on_bounds(top.x)), objective.scores(top.x)
        steps = curvature_steps(top.x, scores)
        rows = partials(objective.gradient, top.x, free, steps, region)[:, free]
        curvature = -symmetrized(rows, steps[free], scores[free])
    if np.isfinite(curvature).all() and not bends_up(curvature):
        return top
    return replace(top, failure=_NO_MAXIMUM)


def search(
    label: str,
    objective: Objective,
    starts: Sequence[Array],
    region: Region,
    maxiter: int,
    progress: bool | None = False,
    earlier: Sequence[Maximum] = (),
) -> list[Maximum]:
    """Where these searches and any ``earlier`` ones end: the converged first, then by height."""
    tops, is_alone = list(earlier), len(starts) == 1 and not earlier
    information: dict[int, Array] = {}
    with Progress(f"search for {label}", progress if region.size else False) as bar:
        for start in starts:
            inside = move_inside(start, region)
            if inside is None:
                raise ValueError(f"The fixed values leave no valid parameters for {label}.")
            rivals = Rivals(objective, tops, information, is_alone)
            top = maximize(objective, inside, region, maxiter, bar.tick, rivals)
            if not rivals.has_seen(top):
                tops.append(_confirmed(objective, top, region))
    tops = best_first(tops)
    if not np.isfinite(tops[0].value):
        raise EstimationError(
            f"The log-likelihood of {label} is not finite at the start values: some observation "
            "is impossible under them, or a recursion explodes. Change the fixed values or "
            "start_params."
        )
    return tops


def start_values(likelihood: Likelihood) -> Array:
    """Each margin's start values, and the copula's on the uniforms that those give."""
    x = np.concatenate([stage.start() for stage in likelihood.margins])
    return np.concatenate([x, likelihood.copula.starts(likelihood.points(x))[0]])


def _unless_spurious(stage: MarginStage, top: Maximum) -> Maximum:
    if not stage.marginal.guide.is_spurious(stage.chart.params(top.x), stage.chart.free):
        return top
    return replace(top, failure="it ended at an MA unit root that an AR root nearly cancels")


def _fit_filter_then_tails(
    stage: TailedStage, user_start: dict[int, float], maxiter: int
) -> Maximum:
    of_filter = {i: value for i, value in user_start.items() if stage.of_filter.chart.free[i]}
    top = _fit_margin(stage.of_filter, of_filter, maxiter)
    of_tails = {i: value for i, value in user_start.items() if i not in of_filter}
    (x,) = with_start_values(stage.chart, [stage.with_tail_starts(top.x)], of_tails)
    objective = Held(stage.criterion(x), x, stage.is_tail)
    region = stage.region.restrict(stage.is_tail, x)
    tails = search(stage.label, objective, [x[stage.is_tail]], region, maxiter)[0]
    return replace(top if top.failure else tails, x=objective.filled(tails.x))


def _fit_margin(stage: MarginStage, user_start: dict[int, float], maxiter: int) -> Maximum:
    """The search from the user's start values; or from the margin's, and on any doubt from more."""
    if isinstance(stage, TailedStage):
        return _fit_filter_then_tails(stage, user_start, maxiter)
    if not stage.region.size:
        return search(stage.label, stage, [np.empty(0)], stage.region, maxiter)[0]
    starts = with_start_values(stage.chart, [stage.start()], user_start)
    top = search(stage.label, stage, starts, stage.region, maxiter)[0]
    if user_start:
        return _unless_spurious(stage, top)
    with np.errstate(all="ignore"):
        starts = stage.further_starts(top.x, failed=top.failure is not None and not top.ran_out)
    inside = (move_inside(start, stage.region) for start in starts)
    tops = [maximize(stage, start, stage.region, maxiter) for start in inside if start is not None]
    top, *tops = (_unless_spurious(stage, found) for found in (top, *tops))
    best = best_first([top, *tops])[0]
    return best if top.failure is not None or best.value > top.value + 1e-6 else top


def fit_margins(likelihood: Likelihood, settings: Settings) -> Solution:
    """Each margin on all its own data. The copula's coordinates are left at zero."""
    solution, user_start = (
        Solution(np.zeros(likelihood.region.size)),
        likelihood.structure.by_part(settings.start),
    )
    columns = [j for j, stage in enumerate(likelihood.margins) if stage.marginal.parameters]
    tasks = [
        partial(_fit_margin, likelihood.margins[j], user_start[j], settings.maxiter)
        for j in columns
    ]
    names: list[str] = []
    for j, top in zip(
        columns, plain_map(tasks, settings.n_jobs, settings.progress, "margins"), strict=True
    ):
        solution.x[likelihood.slices[j]] = top.x
        solution.record(MARGIN_LABEL, top)
        names += [likelihood.margins[j].marginal.column.name] * (len(solution.notes) - len(names))
    solution.notes = about_series(zip(solution.notes, names, strict=True))
    finite = np.isfinite(likelihood.points(solution.x).padded.logits)
    if not finite.all():
        structure, (j, row) = likelihood.structure, np.argwhere(~finite)[0]
        raise EstimationError(
            f"The margin of {structure.columns[j]!r} leaves no probability beyond its value at "
            f"{show(structure.index[structure.overlap[row]])}. Choose a distribution with wider "
            "support."
        )
    return solution
