"""The arguments of ``fit``, checked and turned into an estimator."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from copulamodels._options import choose, count
from copulamodels._typing import Seed
from copulamodels.covariance.table import COV_TYPES
from copulamodels.estimation import methods
from copulamodels.estimation.search import Settings
from copulamodels.likelihood import inputs
from copulamodels.likelihood.structure import Structure
from copulamodels.moments.match import Matching


class MatchingOptions(NamedTuple):
    """The arguments of ``fit`` that only a method of moments reads; None where not given."""

    moments: Any
    weights: Any
    n_sim: int | None
    reps: int | None
    step: float | None
    rng: Seed
    n_jobs: int | None
    progress: bool | None

    def matching(self, method: str) -> Matching | None:
        read = methods.METHODS[method].options
        given = {name: value for name, value in self._asdict().items() if value is not None}
        for name in (name for name in given if name not in read):
            readers = [repr(key) for key, other in methods.METHODS.items() if name in other.options]
            raise ValueError(f"{name} has no effect unless method is {' or '.join(readers)}.")
        if not read:
            return None
        own = {name: given[name] for name in given.keys() - {"rng", "n_jobs", "progress"}}
        return Matching(int(np.random.default_rng(self.rng).integers(2**62)), **own)


def read_estimator(
    structure: Structure,
    fixed: dict[str, float],
    method: str,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    start_params: Any,
    maxiter: int,
    options: MatchingOptions,
) -> methods.Estimator:
    """The estimator for the model ``structure``, or an error that names the bad argument."""
    method = choose("method", method, methods.METHODS)
    cov_type = choose("cov_type", cov_type, COV_TYPES)
    start = {}
    if start_params is not None:
        start = inputs.named_values(structure, start_params, "start_params")
    if start or fixed:
        inputs.check_values(methods.METHODS[method].sample(structure), start | fixed)
    matching = options.matching(method)
    settings = Settings(
        start, count("maxiter", maxiter, 0), matching, options.n_jobs, options.progress
    )
    return methods.Estimator(method, cov_type, cov_kwds or {}, fixed, settings)
