"""The arguments of ``fit``, checked and turned into an estimator."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from copulamodels.common.messages import quoted
from copulamodels.common.options import choose, count
from copulamodels.common.parallel import check_workers, draw_seed
from copulamodels.covariance.cov_types import COV_TYPES
from copulamodels.estimation.composite import read_pairs
from copulamodels.estimation.fit import Estimator
from copulamodels.estimation.methods import METHODS
from copulamodels.estimation.search import Settings
from copulamodels.likelihood import inputs
from copulamodels.likelihood.structure import Structure
from copulamodels.moments.match import Matching

# What R's copula and the textbooks call our methods.
_OTHER_NAMES = {
    "ifm": "Inference functions for margins is method='msmle', the default.",
    "mpl": "Maximum pseudo-likelihood is method='msmle', the default, on empirical margins.",
    "ml": "Maximum likelihood of the margins and the copula at once is method='fiml'.",
}
_OTHER_NAMES |= {"cml": _OTHER_NAMES["mpl"], "mle": _OTHER_NAMES["ml"]}


def read_method(method: Any) -> str:
    """The user's ``method``, or an error that gives our name for it."""
    if (advice := _OTHER_NAMES.get(str(method).lower())) is not None:
        raise ValueError(
            f"Unknown method {method!r}. {advice} The valid options are {quoted(METHODS)}."
        )
    return choose("method", method, METHODS)


def _read_matching(method: str, arguments: Mapping[str, Any]) -> Matching | None:
    """The options of a method of moments. Any other method must be given none."""
    read = METHODS[method].options
    given = {n: arguments[n] for n in METHODS["smm"].options if arguments[n] is not None}
    if unread := [name for name in given if name not in read]:
        name = unread[0]
        readers = [repr(key) for key, other in METHODS.items() if name in other.options]
        raise ValueError(f"{name} has no effect unless method is {' or '.join(readers)}.")
    if not read:
        return None
    return Matching(draw_seed(given.pop("rng", None)), **given)


def read_estimator(structure: Structure, arguments: Mapping[str, Any]) -> Estimator:
    """The estimator for the ``arguments`` of ``fit_constrained``, or an error naming a bad one."""
    if not isinstance(arguments["constraints"], Mapping | pd.Series):
        raise TypeError("constraints must be a dict by name, such as {'copula.nu': 4}.")
    fixed, start = {}, {}
    if len(arguments["constraints"]):
        fixed = inputs.named_values(structure, arguments["constraints"], "constraints")
    method = read_method(arguments["method"])
    cov_type = choose("cov_type", arguments["cov_type"], COV_TYPES)
    if arguments["start_params"] is not None:
        start = inputs.named_values(structure, arguments["start_params"], "start_params")
    if start or fixed:
        inputs.check_values(METHODS[method].sample(structure), start | fixed)
    check_workers(arguments["n_jobs"])
    maxiter, matching = count("maxiter", arguments["maxiter"], 0), _read_matching(method, arguments)
    pairs = read_pairs(arguments["pairs"], structure.columns)
    if method != "composite" and pairs != "all":
        raise ValueError("pairs has no effect unless method is 'composite'.")
    workers = arguments["n_jobs"], arguments["progress"]
    settings = Settings(
        start, maxiter, matching, *workers, pairs=pairs if method == "composite" else None
    )
    return Estimator(method, cov_type, arguments["cov_kwds"] or {}, fixed, settings)
