"""A fit's forecast: the series that it has, and the scenario and parameters that it starts from."""

import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from copulamodels.common.aliases import Array
from copulamodels.common.labels import positions
from copulamodels.common.messages import listed, warn, warn_of
from copulamodels.data.checks import LONGEST_HOLIDAY
from copulamodels.data.dates import show
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.exceptions import DataError, InferenceWarning
from copulamodels.forecasting.paths import Origin, Paths, held_innovations, simulate_paths
from copulamodels.forecasting.uncertainty import parameter_draws
from copulamodels.likelihood.simulated import Known
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.stationarity import instabilities

# The sets of parameters among which the paths are shared, if they carry the estimates' error.
_PARAMETER_SETS = 200


def missed_dates(structure: Structure) -> Array:
    """For each series, how many of the last dates it lacks."""
    ends = np.array([marginal.column.rows[-1] for marginal in structure.marginals])
    return ends.max() - ends


def live_columns(structure: Structure) -> Array:
    """The series that have not ended, or an error if no forecast can start from the last date."""
    missed, index = missed_dates(structure), structure.index

    def refuse(flags: Array, reason: str, other_remedy: str = "") -> DataError:
        ends = [
            f"column {structure.columns[j]!r} ends at {show(index[-1 - missed[j]])}"
            for j in np.flatnonzero(flags)
        ]
        return DataError(
            f"A forecast starts from the last date, {show(index[-1])}, but {listed(ends, 6)}. "
            f"{reason} Cut the data at {show(index[-1 - missed[flags].max()])}{other_remedy}."
        )

    ended = missed > LONGEST_HOLIDAY
    if (~ended).sum() < 2:
        raise refuse(ended, "That leaves one series.")
    if ended.any() and structure.copula.recursion is not None and not structure.is_partial:
        raise refuse(
            ended, "The copula's recursion stopped then.", ', or fit with overlap="partial"'
        )
    with_regressors = np.array([any(x.given for x in m.filter.tables) for m in structure.marginals])
    if (stuck := with_regressors & (missed > 0) & ~ended).any():
        raise refuse(stuck, "A margin with regressors cannot be stepped forward.")
    return np.flatnonzero(~ended)


def _read_given(fitted: FittedModel, given: Any) -> dict[int, float]:
    """The user's stress scenario, by column."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"given must be a dict of returns by series, such as {{'oil': -10}}; got {given!r}."
        )
    if len(given) and not fitted.likelihood.copula.kernel.has_density:
        raise ValueError(
            "Group factors have no conditional distribution here, so given cannot be used."
        )
    missed, out = missed_dates(fitted.specification.structure), {}
    for label, value in given.items():
        (column,) = positions(fitted.panel.labels, [label])
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"given must have one finite return for {label!r}, not {value!r}.")
        if missed[column]:
            last = show(fitted.panel.index[-1 - missed[column]])
            raise DataError(
                f"{label!r} ends at {last}, before the data do, so its next return has no known "
                f"distribution and cannot be held. Cut the data at {last}."
            )
        out[column] = float(value)
    return out


def _check_scenario(origin: Origin, x: Array) -> None:
    """Refuse a held return that its margin rules out, and warn of one that it barely allows."""
    margins = origin.likelihood.fitted_margins(x)
    for column, innovation in held_innovations(origin, x).items():
        marginal = margins[column].marginal
        with np.errstate(all="ignore"):
            logit = margins[column].logits_of(np.array([innovation])).item()
        chance = special.expit(-abs(logit))
        subject = f"The return {origin.given[column]:g} of {marginal.column.name!r}"
        if not chance > 0:
            raise ValueError(f"{subject} is impossible under its margin, {marginal.label}.")
        if chance < 0.75 * marginal.smallest_level:
            warn(
                f"{subject} is beyond its sample, so the copula sees it as just past the worst "
                "value, however large it is. Give the margin pareto_tails=0.1.",
                InferenceWarning,
            )
        elif not (seen := margins[column].innovations).min() <= innovation <= seen.max():
            unit = " standard deviations" if marginal.filter.is_dynamic else ""
            furthest = seen.min() if innovation < seen.min() else seen.max()
            warn(
                f"{subject} is a shock of {innovation:.3g}{unit}, where the sample's furthest is "
                f"{furthest:.3g}, and has a probability of {chance:.1g} under its margin. How the "
                "other series respond to so rare an event rests on the copula's tail, and on no "
                "data.",
                InferenceWarning,
            )


def forecast(
    fitted: FittedModel,
    horizon: int,
    n: int,
    regressors: Any,
    given: Any,
    estimation_error: bool,
    rng: np.random.Generator,
) -> Paths:
    """``n`` paths of ``horizon`` dates after the last date of the data."""
    whole, panel = fitted.specification.structure, fitted.panel
    whole.check_can_forecast()
    live = live_columns(whole)
    if fitted.likelihood.calendar[-1] < len(panel.index) - 1:  # the estimator cut the last dates
        fitted = FittedModel(fitted.specification, fitted.fit.carried_on(whole))
    fitted.check_filters()
    origin = Origin(
        fitted.likelihood,
        len(panel.index),
        panel.labels,
        int((fitted.structure.overlap < (fitted.fit.sample_end or len(panel.index))).sum()),
        live,
        Known.given(fitted.structure, live, regressors, horizon, panel.index),
        missed_dates(whole)[live],
        _read_given(fitted, given),
        held=whole.midas_names(regressors) if horizon > 1 else [],
    )
    _check_scenario(origin, fitted.x)
    warn_of(instabilities(fitted.likelihood.fitted_margins(fitted.x)))
    sets = min(_PARAMETER_SETS, n) if estimation_error else 0
    draws = list(itertools.islice(parameter_draws(fitted, rng), sets))
    return simulate_paths(origin, fitted.x, n, rng, draws)
