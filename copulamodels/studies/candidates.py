"""What the searches among models share: fitting every candidate, and ranking the outcomes."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from copulamodels.common.messages import Note, listed
from copulamodels.common.parallel import plain_map
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.search import Settings, Solution, fit_margins
from copulamodels.exceptions import EstimationError
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.specification import Specification

CRITERIA = ("aic", "bic")
# What a model that does not suit the data raises. Any other error is a fault, and is not caught.
_FAILURES = (ValueError, RuntimeError, ArithmeticError)

# A candidate's model or fit, or the reason why it has none.
Attempt = Specification | str
FitOrFailure = FittedModel | str
T = TypeVar("T")


def named(argument: str, given: Any, example: str) -> list[tuple[Hashable | None, Any]]:
    """The user's list or dict of candidates, each with its key or with None."""
    if isinstance(given, Mapping):
        items = list(given.items())
    elif isinstance(given, Iterable) and not isinstance(given, str):
        items = [(None, item) for item in given]
    else:
        raise TypeError(f"{argument} must be a list or a dict, such as {example}; got {given!r}.")
    if not items:
        raise ValueError(f"{argument} is empty. Give at least one, such as {example}.")
    return items


def attempted(build: Callable[..., T], *arguments: Any) -> T | str:
    """The model or the fit that ``build`` gives, or its error's text."""
    try:
        return build(*arguments)
    except _FAILURES as error:
        return str(error)


def fitted_margins(base: Specification, settings: Settings) -> tuple[Likelihood, Solution]:
    """The margins on which copulas are compared. It raises unless they all converge."""
    likelihood = Likelihood(base.structure, base.structure.idle)
    solution = fit_margins(likelihood, settings)
    if not solution.converged:
        failures = " ".join(note.text for note in solution.notes if note.category)
        raise EstimationError(f"No copula can be chosen on these margins. {failures}")
    return likelihood, solution


def fit_all(
    attempts: Sequence[Attempt],
    n_jobs: int | None,
    progress: bool | None,
    margin_starts: tuple[np.ndarray, ...] = (),
) -> list[FitOrFailure]:
    """Each candidate's fit by the default method. ``margin_starts`` are known estimates."""
    models = [model for model in attempts if not isinstance(model, str)]
    structures = [replace(model.structure, margin_starts=margin_starts) for model in models]
    tasks = [partial(attempted, Estimator(), structure) for structure in structures]
    fits = zip(models, plain_map(tasks, n_jobs, progress, "candidates"), strict=True)
    done = (fit if isinstance(fit, str) else FittedModel(model, fit) for model, fit in fits)
    return [model if isinstance(model, str) else next(done) for model in attempts]


@dataclass(frozen=True)
class Ranking:
    """``table`` has the converged and stable candidates by their criterion, then the other
    ``fits``, and last those that failed."""

    table: pd.DataFrame
    fits: dict[Hashable, FittedModel]

    @property
    def best(self) -> Hashable:
        """The label of the first row."""
        return next(iter(self.fits))


def ranked(
    outcomes: Mapping[Hashable, FitOrFailure],
    figures: Callable[[FittedModel], dict[str, float]],
    criterion: str,
    subject: str,
    shared_notes: Sequence[Note] = (),
) -> Ranking:
    """The outcomes with their ``figures``, best first. It raises if none of them can be chosen.

    The table leaves out the ``shared_notes``, which do not tell one candidate from another.
    """
    rows, keys = {}, {}
    for label, found in outcomes.items():
        if isinstance(found, str):
            rows[label], keys[label] = {"converged": False, "note": f"Failed: {found}"}, (2, 0.0)
            continue
        note = " ".join(n.text for n in found.fit.notes if n.category and n not in shared_notes)
        row: dict[str, Any] = {**figures(found), "converged": found.fit.converged, "note": note}
        is_usable = found.fit.converged and np.isfinite(row[criterion])
        is_usable = is_usable and found.likelihood.is_stable(found.x)
        rows[label], keys[label] = row, (int(not is_usable), np.nan_to_num(row[criterion]))
    order = sorted(rows, key=keys.__getitem__)
    if keys[order[0]][0]:
        reasons = listed([f"\n{label}: {row['note']}" for label, row in rows.items()], 8, "")
        raise EstimationError(
            f"No candidate for {subject} gave a converged fit that is stable.{reasons}"
        )
    index = pd.Index(order, name="candidate", tupleize_cols=False)
    fits = {label: fit for label in order if isinstance(fit := outcomes[label], FittedModel)}
    return Ranking(pd.DataFrame([rows[label] for label in order], index), fits)
