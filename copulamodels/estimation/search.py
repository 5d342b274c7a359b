"""What every estimator is given and returns, and the fit of the margins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note, about_series
from copulamodels.common.parallel import plain_map
from copulamodels.data.dates import show
from copulamodels.exceptions import ConvergenceWarning, EstimationError
from copulamodels.likelihood.copula_stage import CopulaStage
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.margin_stage import MARGIN_LABEL
from copulamodels.moments.match import Match, Matching
from copulamodels.optimize.maximize import Maximum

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
    from_start_params: bool = False  # the copula's search began at the user's values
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
        """Take note of how the estimate's search ended, and of any failed one that was higher."""
        highest = max([top, *(t for t in others if t.failure)], key=lambda other: other.value)
        if (higher := highest.value - top.value) > 1e-3:
            text = (
                f"Another search for {label} climbed {higher:.2f} higher in log-likelihood, but "
                f"was set aside because {highest.failure}."
            )
            if not highest.is_stable:
                text += " Its recursion was explosive or stuck at a bound."
            elif highest.ran_out:
                text += " A larger maxiter may finish it."
            self.notes.append(Note(text))
        if top.failure is not None:
            self.converged, self.ran_out = False, self.ran_out or top.ran_out
            text = f"The search for {label} did not converge: {top.failure}. The estimates are not "
            text += "reliable. A larger maxiter may finish it." if top.ran_out else "reliable."
            self.notes.append(Note(text, ConvergenceWarning))


def in_usual_order(stage: CopulaStage, tops: Sequence[Maximum]) -> list[Maximum]:
    """``tops``, which end in the copula's coordinates, with any regimes under their usual labels.

    A maximum at which a held value stands for another regime is left out, if any other converged.
    """
    out, usual = [], []
    for top in tops:
        margins, copula = np.split(top.x, [top.x.size - stage.region.size])
        out.append(replace(top, x=np.append(margins, copula := stage.in_order(copula))))
        if stage.is_in_order(copula):
            usual.append(out[-1])
    return usual if any(top.failure is None for top in usual) else out


def start_values(likelihood: Likelihood) -> Array:
    """Each margin's start values, and the copula's on the uniforms that those give."""
    x = np.concatenate([stage.start() for stage in likelihood.margins])
    return np.concatenate([x, likelihood.copula.starts(likelihood.points(x))[0]])


def fit_margins(likelihood: Likelihood, settings: Settings) -> Solution:
    """Each margin on all its own data. The copula's coordinates are left at zero."""
    solution = Solution(np.zeros(likelihood.region.size))
    user_start = likelihood.structure.by_part(settings.start)
    columns = [j for j, stage in enumerate(likelihood.margins) if stage.marginal.parameters]
    tasks = [
        partial(likelihood.margins[j].search, user_start[j], settings.maxiter) for j in columns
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
