"""The series and the margin of a model, or of a fitted result, from ``arch``."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from arch import univariate as uv
from scipy import optimize

from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.data.dates import is_dated, read_index
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.margins.arch.arch_margin import ArchMargin
from copulamodels.margins.arch.internals import regressor_names
from copulamodels.margins.arch.volatility import fixed_variances

# What is said if an option of a result is not carried over, with {} for the names of the series.
_UNKNOWN_START = (
    "The variance in arch's result for {} does not start as arch starts it by default, nor from "
    "any one backcast. The default start is used here. To choose another, use "
    "cm.ArchMargin(backcast=)."
)
_NOT_HELD = (
    "The arch result for {} comes from fix(), but its parameters are not held here: fit() "
    "estimates them. To hold them, use fit_constrained() or fix()."
)
_CLASSIC = (
    "The arch result for {} has cov_type='classic', which is not carried over: the errors here "
    "are robust. fit(cov_type='oim') gives the classic ones."
)
_RESCALED = (
    "arch rescaled the data of {} before its fit. The parameters here are in the data's own units, "
    "so the mean and the variance's intercept differ from arch's."
)


def _mean_keywords(model: Any, owner: str) -> dict[str, Any]:
    kind = type(model)
    if kind in (uv.ConstantMean, uv.ZeroMean):
        return {"mean": "Constant" if kind is uv.ConstantMean else "Zero"}
    lags, suffix = getattr(model, "lags", None), "" if getattr(model, "x", None) is None else "X"
    if kind in (uv.ARX, uv.ARCHInMean) and lags is not None:
        lags = np.asarray(lags)[-1]  # arch holds them as ranges
    by_kind: dict[type, dict[str, Any]] = {
        uv.LS: {"mean": "LS"},
        uv.ARX: {"mean": f"AR{suffix}"},
        uv.HARX: {"mean": f"HAR{suffix}", "use_rotated": getattr(model, "use_rotated", False)},
        uv.MAMean: {"mean": "MA"},
        uv.ARCHInMean: {"mean": "ARCHInMean", "form": getattr(model, "form", None)},
    }
    if kind not in by_kind:
        raise TypeError(
            f"{owner} must be one of arch's own mean models, or a result of one; got a "
            f"{kind.__name__}."
        )
    return by_kind[kind] | {"lags": lags, "constant": model.constant}


def _backcast(result: Any) -> tuple[float | None, bool]:
    """The ``backcast`` that was given to a result's fit, if any, and whether that is certain.

    A result does not show the option, but its first variance determines it.
    """
    model, used = result.model, ~np.isnan(np.asarray(result.resid))
    process, residuals = copy.deepcopy(model.volatility), np.asarray(result.resid)[used]
    params = result.params.to_numpy()[model.num_params :][: process.num_params]
    theirs = np.asarray(result.conditional_volatility)[used] ** 2
    start_residuals = np.asarray(model.resids(model.starting_values()))
    bounds = process.variance_bounds(start_residuals)

    def gaps(start: Any) -> Array:
        ours = process.compute_variance(params, residuals, np.empty(theirs.size), start, bounds)
        return np.log(ours / theirs)

    def gaps_from(log_backcast: float) -> Array:
        return gaps(process.backcast_transform(np.exp(log_backcast)))

    if np.abs(gaps(process.backcast(start_residuals))).max() < 1e-9:
        return None, True
    low, high = np.log(theirs[0]) + np.array([-40.0, 40.0])
    with np.errstate(all="ignore"):
        if not gaps_from(low)[0] * gaps_from(high)[0] <= 0:
            return None, False
        root = optimize.brentq(lambda at: gaps_from(at)[0], low, high, xtol=1e-14)
    if not np.abs(gaps_from(root)).max() < 1e-7:
        return None, False
    return float(f"{np.exp(root) / model.scale**2:.12g}"), True


def _options(result: Any) -> tuple[float | None, list[Note]]:
    """A result's backcast, and a note for each option that is not carried over."""
    is_fixed = isinstance(result.model.volatility, uv.FixedVariance)
    backcast, is_known = (None, True) if is_fixed else _backcast(result)
    applies = {
        Note(_UNKNOWN_START, DataWarning): not is_known,
        Note(_NOT_HELD, DataWarning): not hasattr(result, "cov_type"),
        Note(_CLASSIC, DataWarning): getattr(result, "cov_type", None) == "classic",
        Note(_RESCALED): result.model.scale != 1.0,
    }
    return backcast, [note for note, flag in applies.items() if flag]


def from_arch(source: Any, owner: str) -> tuple[Any, ArchMargin, list[Note]]:
    """The series and the margin of an arch model, or of a result on the sample that it used.

    The notes say what is not carried over, and have ``{}`` for the name of the series.
    """
    model = getattr(source, "model", source)
    keywords = _mean_keywords(model, owner)
    if model.y is None:
        raise DataError(f"{owner} has no data. Build it as arch_model(returns).")
    labelled = isinstance(model.y, pd.Series | pd.DataFrame)
    series = model.y.squeeze() if labelled else pd.Series(np.ravel(model.y))
    index = read_index(series.index, owner)
    if (is_dated(index) or index.dtype.kind in "iuf") and not index.is_monotonic_increasing:
        order = "run from newest to oldest" if index.is_monotonic_decreasing else "are not in order"
        raise DataError(
            f"The data of {owner} {order}, and arch has filtered them so. Build the model on the "
            "data in time order, as data.sort_index() gives it once the dates are not text."
        )
    lags = keywords.get("lags")
    longest = 0 if lags is None or keywords["mean"] == "MA" else int(np.max(lags))
    hold_back = max(model.hold_back or 0, longest)
    used = np.ones(len(series), dtype=bool)
    backcast, notes = None, list[Note]()
    if source is not model:
        backcast, notes = _options(source)
        fitted = np.flatnonzero(~np.isnan(np.asarray(source.resid)))
        used[: fitted[0] - hold_back] = used[fitted[-1] + 1 :] = False
    if getattr(model, "x", None) is not None:
        keywords["x"] = pd.DataFrame(model.x, index=series.index, columns=regressor_names(model))
    process = model.volatility
    if isinstance(process, uv.FixedVariance):
        variances = fixed_variances(process)[: len(series)][used] / model.scale**2
        process = uv.FixedVariance(variances, unit_scale=not process.num_params)
    margin = ArchMargin(
        vol=process,
        dist=model.distribution,
        hold_back=hold_back if hold_back > longest else None,
        backcast=backcast,
        **keywords,
    )
    if source is not model:
        margin._earlier = source.params.to_numpy(), model.scale
    return series.where(used), margin, notes
