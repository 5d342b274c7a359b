"""The checks that what a file calls a fit could be a fit of its model."""

from typing import Any

import numpy as np

from copulamodels.common.options import count
from copulamodels.covariance.cov_types import COV_TYPES
from copulamodels.estimation.composite import read_pairs
from copulamodels.estimation.fit import Fit
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.likelihood import inputs
from copulamodels.likelihood.structure import Structure
from copulamodels.moments.match import Match, Matching

# An estimate may lie this far outside a margin's bounds, which depend on the sample.
_SLACK = 1e-3


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise ValueError(complaint)


def _require_numbers(name: str, value: Any, shape: tuple[int, ...], finite: bool = True) -> None:
    is_array = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.shape == shape
    _require(is_array, f"{name} must be an array of numbers of shape {shape}")
    _require(not finite or np.isfinite(value).all(), f"{name} must be finite")


def _check_options(fit: Fit) -> None:
    for name, table in (("method", METHODS), ("cov_type", COV_TYPES)):
        value, valid = getattr(fit, name), [None] if fit.method is None else list(table)
        _require(value in valid, f"unknown {name} {value!r}")
    _require(isinstance(fit.cov_label, str), "cov_label must be text")
    _require(isinstance(fit.converged, bool), "converged must be true or false")
    count("maxiter", fit.maxiter, 0)
    for key, value in fit.cov_kwds.items():
        _require(key == "maxlags", f"unknown entry {key!r} in cov_kwds")
        if value is not None:
            count(key, value, 0)


def _check_match(match: Any, n_free: int) -> None:
    _require(isinstance(match, Match) and isinstance(match.options, Matching), "match is missing")
    _require(all(isinstance(name, str) for name in match.names), "the moments' names must be text")
    size = len(match.names)
    for name, sides in (("sample", 1), ("fitted", 1), ("spread", 2), ("weights", 2)):
        _require_numbers(f"the match's {name}", getattr(match, name), (size,) * sides)
    _require_numbers("the match's jacobian", match.jacobian, (size, n_free), finite=False)
    count("the match's nobs", match.nobs, 1)
    count("the match's seed", match.options.seed, 0)
    if match.n_sim is not None:
        count("the match's n_sim", match.n_sim, 1)


def _check_record(fit: Fit, structure: Structure) -> None:
    names, recursion = structure.names, structure.copula.recursion
    _check_options(fit)
    _require(isinstance(fit.others, tuple), "others must be a tuple")
    for params in (fit.params, *fit.others):
        _require_numbers("params", params, (len(names),), finite=False)
    _require(not (fit.cov.diagonal() < 0).any(), "cov has a negative variance")
    is_subset = isinstance(fit.fixed, tuple) and set(fit.fixed) <= set(names)
    for name, some in (("idle", fit.idle), ("dated", fit.dated)):
        _require(
            isinstance(some, tuple) and set(some) <= set(names), f"{name} must name parameters"
        )
    _require(is_subset, "fixed must name parameters of the model")
    _require(fit.method or set(fit.fixed) == set(names), "a fit with no method must fix everything")
    if recursion is None:
        _require(fit.anchor is None, "only a recursion has an anchor")
    else:
        _require_numbers("anchor", fit.anchor, (recursion.anchor_size,))
    if fit.method is not None and METHODS[fit.method].options:
        of_copula = (n for n, p in structure.parameters.items() if p.part == len(structure.columns))
        _check_match(fit.match, len(set(of_copula) - set(fit.fixed)))
    else:
        _require(fit.match is None, "only a method of moments has a match")
    is_read = fit.pairs is not None and read_pairs(fit.pairs, structure.columns) == fit.pairs
    _require(
        is_read if fit.method == "composite" else fit.pairs is None,
        "only a composite fit has pairs",
    )
    if fit.sample_end is not None:
        inside = count("sample_end", fit.sample_end, 1) <= len(structure.index)
        _require(inside, "sample_end lies beyond the data")


def check_fit(fitted: FittedModel) -> None:
    """Raise a ValueError that names the first entry which no fit could have written."""
    _check_record(fitted.fit, fitted.specification.structure)
    fitted.structure.check()
    # The correlations of ragged data can end on a singular matrix, which a user may not give.
    in_matrix = np.array([p.pair is not None for p in fitted.structure.parameters.values()])
    inputs.all_values(fitted.structure, fitted.fit.params * (1.0 - 1e-6 * in_matrix), _SLACK)
