"""Several estimators on one simulated sample after another."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.common.aliases import Seed
from copulamodels.common.labels import positions
from copulamodels.common.messages import warn
from copulamodels.common.options import count
from copulamodels.common.parallel import draw_seed, seeded_map
from copulamodels.estimation.fit import Estimator
from copulamodels.exceptions import EstimationError, InferenceWarning
from copulamodels.model import CopulaModel
from copulamodels.regressors.history import History
from copulamodels.resampling.drift import TRIALS, warn_of_scale
from copulamodels.resampling.replicate import brief_reason
from copulamodels.resampling.simulation import simulate
from copulamodels.results.monte_carlo_results import MonteCarloResults
from copulamodels.results.results import CopulaResults
from copulamodels.studies.checkpoint import Checkpoint, LineFormat

Extra = Callable[[CopulaResults], Mapping[str, float] | pd.Series]
Sample = tuple[pd.DataFrame, History]
_OF_MODEL = ("copula", "margins", "dynamics", "breaks", "overlap")
# A resumed study repeats this many replications, to see that they are its own.
_RECHECKED = 3


def _lengths(truth: CopulaResults, nobs: Any) -> list[int] | None:
    structure, labels = truth.model._specification.structure, list(truth.model.margins)
    if nobs is None:
        return None
    if truth.model.breaks or structure.outside_regressors:
        raise ValueError(
            "A true model with breaks or regressors has its own dates. Give nobs=None."
        )
    if isinstance(nobs, Mapping):
        positions(labels, list(nobs), [len(labels)])
        nobs = [nobs[label] for label in labels]
    lengths = list(nobs) if np.iterable(nobs) else [nobs] * len(labels)
    if len(lengths) != len(labels):
        raise ValueError(f"nobs must be one length, or one for each of the {len(labels)} series.")
    return [count("nobs", length, 1) for length in lengths]


def _by_name(estimators: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(estimators, Mapping):
        estimators = {m: m for m in ([estimators] if isinstance(estimators, str) else estimators)}
    specs = {
        name: {"method": spec} if isinstance(spec, str) else spec
        for name, spec in estimators.items()
    }
    if not specs or not all(
        isinstance(n, str) and isinstance(s, Mapping) for n, s in specs.items()
    ):
        raise TypeError(
            "estimators must be a list of methods, or a dict by name of methods or of keywords, "
            "such as {'ranks': {'margins': 'empirical', 'method': 'itau'}}."
        )
    return {name: dict(spec) for name, spec in specs.items()}


@dataclass(frozen=True)
class _Replication:
    truth: CopulaResults
    lengths: list[int] | None
    estimators: dict[str, dict[str, Any]]
    std_errors: bool
    extra: Extra | None

    def sample(self, rng: np.random.Generator) -> Sample:
        if self.lengths is None:
            return simulate(self.truth._fitted, None, None, rng)
        data, history = simulate(self.truth._fitted, max(self.lengths), None, rng)
        return data.where(np.arange(len(data))[::-1, None] < self.lengths), history

    def prepare(self, name: str, data: Sample, seed: int) -> tuple[CopulaModel, Estimator]:
        spec = self.estimators[name]
        changes = {name: spec[name] for name in _OF_MODEL if name in spec}
        model = CopulaModel._of(self.truth.model._specification.simulated(*data, **changes))
        keywords = {key: value for key, value in spec.items() if key not in _OF_MODEL}
        estimator = model._estimator_by_keywords(keywords, seed)
        return model, estimator if self.std_errors else estimator.without_errors()

    def _fit(self, name: str, data: Sample, seed: int) -> dict[str, Any]:
        start = time.perf_counter()
        try:
            model, estimator = self.prepare(name, data, seed)
            res = model._results(estimator(model._specification.structure))
        except (ValueError, EstimationError) as error:
            return {"failure": brief_reason(error)}
        if not res.converged:
            return {"failure": "The search did not converge"}
        found: dict[str, Any] = {"params": res.params.tolist(), "bse": res.bse.tolist()}
        found["seconds"] = time.perf_counter() - start
        try:
            numbers = self.extra(res) if self.extra else {}
        except (ValueError, EstimationError) as error:  # the estimates still count
            return found | {"extra_failure": brief_reason(error)}
        if not hasattr(numbers, "items"):
            raise TypeError(f"extra must return a dict of numbers by name; got {numbers!r}.")
        return found | {"extra": {str(key): float(value) for key, value in numbers.items()}}

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, Any]:
        seed, data = draw_seed(rng), self.sample(rng)
        fits = {name: self._fit(name, data, seed) for name in self.estimators}
        return {"replication": number, "fits": fits}


def _true_values(truth: CopulaResults, model: CopulaModel) -> dict[str, float]:
    """The true parameters of those parts of ``model`` that are of the true kind. A name alone does
    not show that: Frank's theta is not Clayton's."""
    true, fitted = truth.model._specification.structure, model._specification.structure
    alike = [
        # Ranks leave the filter's parameters their meaning.
        a.label == b.label or (b.is_empirical and a.filter.label == b.filter.label)
        for a, b in zip(true.marginals, fitted.marginals, strict=True)
    ]
    kinds = [(m.copula._label(), repr(m.dynamics)) for m in (truth.model, model)]
    alike.append(kinds[0] == kinds[1])
    return {
        name: truth.params[name] for name, record in true.parameters.items() if alike[record.part]
    }


def _with_given(
    true: dict[str, dict[str, float]], names: Mapping[str, list[str]], given: Mapping[str, Any]
) -> None:
    """Enter the user's true values: one estimator's, or those of all that have none."""
    for key, value in given.items():
        is_nested = isinstance(value, Mapping)
        for name, number in value.items() if is_nested else [(key, value)]:
            takers = [
                e
                for e in names
                if name in names[e] and (e == key if is_nested else name not in true[e])
            ]
            if not takers:
                raise ValueError(
                    f"true_params has {name!r}, but no such estimator lacks a true value for it. "
                    "To replace one, write {estimator: {name: value}}."
                )
            for estimator in takers:
                true[estimator][name] = float(number)


def _check_numbers(header: Mapping[str, Any], records: list[Any]) -> None:
    """Raise unless every entry that should be a number is one, and none is lacking."""
    design = header["design"]
    numbers = [header["seed"], *design["params"].values()]
    for record in records:
        for name in design["estimators"]:
            fit = record["fits"][name]
            if "failure" not in fit:
                if len(fit["params"]) != len(fit["bse"]):
                    raise ValueError(f"replication {record['replication']} lacks a number")
                numbers += [*fit["params"], *fit["bse"], fit["seconds"]]
                numbers += fit.get("extra", {}).values()
    for number in numbers:
        if not isinstance(number, int | float):
            raise ValueError(f"it has {number!r} where a number should be")


_FORMAT = LineFormat("copulamodels-monte-carlo", 1, "monte_carlo", _check_numbers)


def _same(first: Any, second: Any) -> bool:
    """Whether two records agree, as far as another machine would reproduce them."""
    if isinstance(first, dict) and isinstance(second, dict):
        same_keys = first.keys() == second.keys()
        return same_keys and all(_same(first[k], second[k]) for k in first.keys() - {"seconds"})
    if isinstance(first, str) or np.shape(first) != np.shape(second):
        return bool(first == second)
    return bool(np.allclose(first, second, rtol=1e-3, atol=1e-6, equal_nan=True))


def _resumed(file: Checkpoint, task: _Replication, seed: int | None, design: dict[str, Any]) -> int:
    """The seed of the file's study, once that is known to be this one. A new file gets ours."""
    if file.header is None:
        seed = draw_seed(None) if seed is None else seed
        file.begin({"seed": seed, "design": design})
        return seed
    theirs, cause = file.header["seed"], None
    if seed not in (None, theirs):
        cause = "it has another rng"
    elif not _same(design, file.header["design"]):
        cause = "its true parameters, lengths or estimators differ"
    else:
        again = seeded_map(task, min(len(file.records), _RECHECKED), theirs, 1, False, "")
        if not all(map(_same, again, file.records)):
            cause = "its first replications do not repeat, as when an option or extra has changed"
    if cause:
        raise ValueError(
            f"The checkpoint {file.path} is from another study: {cause}. Repeat that call to "
            "resume it, or give another path."
        )
    return int(theirs)


def monte_carlo(
    truth: CopulaResults,
    nobs: int | Sequence[int] | Mapping[Any, int] | None,
    estimators: Sequence[str] | Mapping[str, str | Mapping[str, Any]] = ("msmle",),
    reps: int = 1000,
    *,
    true_params: Mapping[str, Any] | None = None,
    std_errors: bool = True,
    extra: Extra | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> MonteCarloResults:
    """Simulate from a true model again and again, and run several estimators on each sample.

    Parameters
    ----------
    truth : CopulaResults
        The model to simulate from: a fit, or ``model.fix(params)``.
    nobs : int, list or dict of int, or None
        The length of every series, or of each; they end together. None keeps the dates, gaps,
        regressors and breaks of the true model's data.
    estimators : list or dict
        A list of methods, such as ``["msmle", "1smle"]``. Or a dict from a name to a method or to a
        dict of keywords. The keywords are the arguments of :meth:`CopulaModel.fit_constrained`, and
        ``copula``, ``margins``, ``dynamics``, ``breaks`` or ``overlap`` where the fitted model is
        not the true model.
    reps : int
        The number of samples.
    true_params : dict, optional
        Values by name, such as pseudo-true ones, for the estimators whose margin or copula is not
        the true one. ``{estimator: {name: value}}`` sets one estimator's.
    std_errors : bool
        False leaves out the standard errors, and so the coverage, which can halve the time.
    extra : callable, optional
        Takes each result and returns more numbers by name to keep, such as a test's p-value.
    checkpoint : path, optional
        A file that collects the replications as they finish. The same call then resumes from it,
        with the same result, and a larger ``reps`` extends it.
    rng : int or Generator, optional
        The seed. The outcome is the same for any ``n_jobs``.
    n_jobs : int, optional
        The number of workers, or -1 for all cores.
    progress : bool, optional
        Whether to show a bar. By default a bar appears on long runs.

    Returns
    -------
    MonteCarloResults
        The estimates and standard errors from each sample. Its ``table()`` has the bias, mean
        squared error and coverage of each estimator.

    Examples
    --------
    >>> import copulamodels as cm
    >>> u = cm.families.Clayton(2.0).rvs(200, rng=0)
    >>> truth = cm.CopulaModel(u, cm.families.Clayton(), "empirical").fix({"copula.theta": 2.0})
    >>> mc = cm.monte_carlo(truth, 200, ["msmle", "itau"], reps=10, rng=0)
    >>> mc.table().index.tolist()
    [('msmle', 'copula.theta'), ('itau', 'copula.theta')]
    """
    if not isinstance(truth, CopulaResults):
        raise TypeError(
            f"truth must be the result of fit() or of model.fix(params); got {truth!r}."
        )
    task = _Replication(truth, _lengths(truth, nobs), _by_name(estimators), std_errors, extra)
    reps, names, true, trial = count("reps", reps, 2), {}, {}, task.sample(np.random.default_rng(0))
    for name in task.estimators:  # a mistake in one is an error now, not a failure each time
        model, estimator = task.prepare(name, trial, 0)
        estimator.check(model._specification.structure)
        names[name], true[name] = model.param_names, _true_values(truth, model)
    _with_given(true, names, true_params or {})
    trials = (task.sample(np.random.default_rng(i))[0] for i in range(min(reps, TRIALS)))
    warn_of_scale(truth._fitted.likelihood, truth._fitted.x, (s.to_numpy().T for s in trials))
    seed = None if rng is None else draw_seed(rng)
    file, records = None if checkpoint is None else Checkpoint(checkpoint, _FORMAT), []
    if file is not None:
        fitted = {name: " ".join(fitted_names) for name, fitted_names in names.items()}
        params, lengths = truth.params.to_dict(), task.lengths or []
        design = {"params": params, "nobs": lengths, "estimators": fitted}
        seed, records = _resumed(file, task, seed, design), file.records[:reps]
    keep = None if file is None else file.append
    records += seeded_map(task, reps, seed, n_jobs, progress, "Monte Carlo", len(records), keep)
    results = MonteCarloResults(names, true, [record["fits"] for record in records])
    for name, counts in results.failures.groupby(level="estimator", sort=False):
        text = f"{counts.sum()} of {reps} fits by {name!r} failed, and are left out; see failures."
        warn(f"{text} Most often: {counts.idxmax()[1]}.", InferenceWarning)
    missed = Counter(
        (name, fit["extra_failure"])
        for r in records
        for name, fit in r["fits"].items()
        if "extra_failure" in fit
    )
    for (name, reason), times in missed.items():
        text = f"extra failed on {times} fits by {name!r}, and is NaN there: {reason}."
        warn(text, InferenceWarning)
    return results
