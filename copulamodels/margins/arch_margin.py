"""The user's specification of an arch margin, by keywords or from an arch model."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from arch import univariate as uv

from copulamodels._options import choose, count
from copulamodels.data import quality
from copulamodels.data.dates import show
from copulamodels.data.panel import Column, Panel, label_text, read_regressors
from copulamodels.data.wrong_prices import WRONG_VALUES
from copulamodels.exceptions import DataError
from copulamodels.margins.arch_distributions import ArchDistribution
from copulamodels.margins.arch_filter import ArchFilter, ArchGuide, ArchParts
from copulamodels.margins.arch_means import MeanSpec, is_collinear
from copulamodels.margins.arch_volatility import (
    fixed_variances,
    is_fixed,
    refuse_fixed,
    variance_records,
)
from copulamodels.margins.base import Margin
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.variance_recursion import VarianceRegressors, check_regressors_fit
from copulamodels.numerics.ranks import TIE_RULES

# Each mean's filter, and the keywords that it reads.
_MEANS = {
    "Constant": ("AR", ()),
    "Zero": ("AR", ()),
    "LS": ("AR", ("x", "constant")),
    "AR": ("AR", ("lags", "constant")),
    "ARX": ("AR", ("x", "lags", "constant")),
    "HAR": ("HAR", ("lags", "constant", "use_rotated")),
    "HARX": ("HAR", ("x", "lags", "constant", "use_rotated")),
    "MA": ("MA", ("lags", "constant")),
    "ARCHInMean": ("in-mean", ("x", "lags", "constant", "form")),
}
_VOLS = {
    "GARCH": ("p", "o", "q", "power"),
    "ARCH": ("p",),
    "EGARCH": ("p", "o", "q"),
    "FIGARCH": ("p", "q", "power"),
    "APARCH": ("p", "o", "q"),
    "FIAPARCH": ("p", "o", "q"),
    "NGARCH": ("p", "o", "q"),
    "HARCH": ("p",),
    "Constant": (),
}
_DISTS = (
    *("normal", "gaussian", "t", "studentst", "skewt", "skewstudent"),
    *("ged", "generalized error", "empirical"),
)
_DIST_LABELS = {uv.Normal: "normal", uv.StudentsT: "t", uv.SkewStudent: "skewed t"}
_MEAN_DEFAULTS = {"x": None, "lags": 0, "constant": True, "use_rotated": False, "form": "vol"}
_VOL_DEFAULTS = {"p": 1, "o": 0, "q": 1, "power": 2.0}


def _changed(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    def is_default(value: Any, default: Any) -> bool:
        return value is default or (np.isscalar(value) and value == default)

    return {name: value for name, value in values.items() if not is_default(value, defaults[name])}


def _refuse_unread(
    changed: dict[str, Any], argument: str, choice: Any, readers: dict[str, tuple[str, ...]]
) -> None:
    """arch drops a keyword that the chosen model does not read. Here that is an error."""
    for name in changed:
        if name not in readers.get(choice if isinstance(choice, str) else "", ()):
            others = ", ".join(repr(option) for option in readers if name in readers[option])
            shown = repr(choice) if isinstance(choice, str) else "an object"
            raise ValueError(
                f"{name} has no effect when {argument} is {shown}. Leave it out, or set "
                f"{argument} to one of {others}."
            )


class ArchMargin(Margin):
    """A conditional mean, variance and distribution from ``arch``.

    The keywords and defaults are those of :func:`arch.arch_model`. The series is the column's
    observed values in order, so lags skip its holidays.

    Parameters
    ----------
    x : table or Series, optional
        Regressors in the mean. A pandas object is matched by date, an array by position.
    mean : {"Constant", "Zero", "LS", "AR", "ARX", "HAR", "HARX", "MA", "ARCHInMean"}
    lags : int or list of int
        The lags of the mean.
    vol : str or arch.univariate.volatility.VolatilityProcess
        "GARCH", "ARCH", "EGARCH", "FIGARCH", "APARCH", "FIAPARCH", "NGARCH", "HARCH" or
        "Constant"; or any process, such as ``EWMAVariance()``.
    p, o, q : int
        The symmetric, asymmetric and lagged-variance orders. ``o=1`` gives GJR-GARCH.
    power : float
        The power in GARCH and FIGARCH.
    dist : str or arch.univariate.Distribution
        "normal", "t", "skewt" or "ged". "empirical" fits the filter by Gaussian quasi-maximum
        likelihood and takes the ranks of its standardized residuals.
    hold_back : int, optional
        The number of first values that only start the lags. By default, the longest lag.
    rescale : bool, optional
        Accepted as in ``arch``, and changes nothing: the search is always scaled, and the
        results are always in the units of the data.
    vol_x : table or Series, optional
        Regressors in the variance, matched as ``x`` is. Each date's row is added to that date's
        intercept, so lag them yourself. Unless ``vol`` is EGARCH they must not be negative.
    constant : bool
        Whether a mean with lags or regressors also has a constant.
    use_rotated : bool
        Whether the HAR terms cover separate ranges of lags.
    form : {"vol", "var", "log"} or float
        The function of the volatility in an "ARCHInMean" mean.
    ties : {"average", "min", "max"}
        The rank that equal residuals share under ``dist="empirical"``.
    """

    def __init__(
        self,
        x: Any = None,
        mean: str = "Constant",
        lags: Any = 0,
        vol: Any = "GARCH",
        p: Any = 1,
        o: int = 0,
        q: int = 1,
        power: float = 2.0,
        dist: Any = "normal",
        hold_back: int | None = None,
        rescale: bool | None = None,
        *,
        vol_x: Any = None,
        constant: bool = True,
        use_rotated: bool = False,
        form: str | float = "vol",
        ties: str = "average",
    ) -> None:
        if isinstance(x, str):
            raise TypeError(f"The first argument is x, the regressors. Write mean={x!r}.")
        mean, ties = choose("mean", mean, _MEANS), choose("ties", ties, TIE_RULES)
        lags = 0 if lags is None else np.asarray(lags).tolist()
        of_mean = _changed(
            {"x": x, "lags": lags, "constant": constant, "use_rotated": use_rotated, "form": form},
            _MEAN_DEFAULTS,
        )
        _refuse_unread(of_mean, "mean", mean, {name: read for name, (_, read) in _MEANS.items()})
        if not isinstance(vol, uv.volatility.VolatilityProcess):
            vol = choose("vol", vol, _VOLS)
        of_vol = _changed({"p": p, "o": o, "q": q, "power": power}, _VOL_DEFAULTS)
        _refuse_unread(of_vol, "vol", vol, _VOLS)
        if not isinstance(dist, uv.Distribution):
            dist = choose("dist", dist, _DISTS)
        if ties != "average" and dist != "empirical":
            raise ValueError("ties has no effect unless dist is 'empirical'. Leave it out.")
        others = _changed(
            {"hold_back": hold_back, "vol_x": vol_x, "ties": ties},
            {"hold_back": None, "vol_x": None, "ties": "average"},
        )
        self._arguments = copy.deepcopy(
            {"mean": mean, **of_mean, "vol": vol, **of_vol, "dist": dist, **others}
        )
        form = form.lower() if isinstance(form, str) else form
        self._mean = MeanSpec(_MEANS[mean][0], lags, constant and mean != "Zero", use_rotated, form)
        self._check_mean()
        if vol_x is not None:
            check_regressors_fit(self._process_and_dist()[0])
        self._hold_back = self._mean.longest_lag
        if hold_back is not None:
            self._hold_back = count("hold_back", hold_back, self._hold_back)

    def _check_mean(self) -> None:
        """Let arch judge the lags, the orders and the form, in its own words."""
        spec, process = self._mean, self._process_and_dist()[0]
        if spec.kind == "MA":
            uv.MAMean(lags=spec.lags, constant=spec.constant)
        elif spec.kind == "HAR":
            uv.HARX(lags=spec.lags, constant=spec.constant, use_rotated=spec.use_rotated)
        elif spec.kind == "in-mean":
            try:
                uv.ARCHInMean(lags=spec.lags, volatility=process, form=spec.form)
            except NotImplementedError:
                raise ValueError(f"arch cannot put {process.name} in the mean.") from None
        elif spec.lags != 0:
            uv.ARX(lags=spec.lags, constant=spec.constant)

    def _process_and_dist(self) -> tuple[Any, Any]:
        vol, dist = self._arguments["vol"], self._arguments["dist"]
        named = arch_model(
            None,
            vol=vol if isinstance(vol, str) else "Constant",
            dist=dist if isinstance(dist, str) and dist != "empirical" else "normal",
            **{name: self._arguments[name] for name in _VOL_DEFAULTS if name in self._arguments},
        )
        return (
            named.volatility if isinstance(vol, str) else vol,
            named.distribution if isinstance(dist, str) else dist,
        )

    def _spec(self) -> dict[str, Any]:
        return dict(self._arguments)

    def _portable_spec(self, panel: Panel, column: Column) -> dict[str, Any]:
        spec = self._spec()
        for name in {"x", "vol_x"} & set(spec):
            spec[name] = read_regressors(spec[name], name, panel, column).frame()
        return spec

    def _continued(
        self, panel: Panel, column: Column, regressors: Callable[[list[str]], pd.DataFrame]
    ) -> Margin:
        refuse_fixed(self._arguments["vol"], column.name)
        spec = self._portable_spec(panel, column)
        tables = [name for name in ("x", "vol_x") if name in spec]
        later = regressors([label_text(label) for name in tables for label in spec[name].columns])
        for name in tables:
            rows = later[[label_text(label) for label in spec[name].columns]]
            spec[name] = pd.concat([spec[name], rows.set_axis(spec[name].columns, axis=1)])
        return ArchMargin(**spec)

    def _filter_label(self, process: Any) -> str:
        mean = self._arguments["mean"]
        if self._mean.lags != 0:
            mean += f"({self._mean.lags})".replace(" ", "")
        orders = [getattr(process, name, None) for name in ("p", "o", "q")]
        if not orders[1]:
            del orders[1]
        shown = ",".join(str(order) for order in orders if order is not None)
        vol = f"{process.name}({shown})" if shown else process.name
        vol += "-X" * ("vol_x" in self._arguments)
        return f"{mean}, {vol}"

    def _regressors(self, argument: str, panel: Panel, column: Column) -> tuple[Any, list[str]]:
        if argument not in self._arguments:
            return np.empty((column.rows.size, 0)), []
        found = read_regressors(self._arguments[argument], argument, panel, column)
        missing = np.argwhere(np.isnan(found.values[:, self._hold_back :]))
        if missing.size:
            which, row = missing[0]
            raise DataError(
                f"The regressor {found.names[which]!r} of column {column.name!r} has no value at "
                f"{show(found.index[self._hold_back + row])} ({len(missing)} missing in all). Fill "
                "them in, or set the column to NaN on those dates."
            )
        return found.values.T, found.names

    def _bind(self, panel: Panel, column: Column) -> Marginal:
        process, dist = self._process_and_dist()
        if is_fixed(process) and fixed_variances(process).size != column.rows.size:
            raise DataError(
                f"The FixedVariance of column {column.name!r} has {fixed_variances(process).size} "
                f"values. Give one for each of its {column.rows.size} observations, in time order."
            )
        ranked = self._arguments["dist"] == "empirical"
        ties = self._arguments.get("ties", "average") if ranked else None
        x, x_names = self._regressors("x", panel, column)
        filter_label = self._filter_label(process)
        if "vol_x" in self._arguments:
            process = VarianceRegressors(process, *self._regressors("vol_x", panel, column))
            process.check_signs(column.name, process.x)
            used = np.column_stack([np.ones(column.rows.size), process.x])[self._hold_back :]
            if is_collinear(used):
                raise DataError(
                    f"The variance regressors of column {column.name!r} are collinear. Remove "
                    "one; the intercept is included already."
                )
        mean, distribution = self._mean, ArchDistribution(dist)
        later = [*variance_records(process), *distribution.parameters]
        if any(record.symbol == "theta[1]" for record in later):  # NGARCH has a theta too
            mean = replace(mean, ma_symbol="ma")
        parts = ArchParts(filter_label, mean, process, dist.num_params, self._hold_back, x, x_names)
        arch_filter = ArchFilter(column, parts)
        parameters = (*arch_filter.mean.parameters, *later)
        for name in arch_filter.regressor_names:
            if sum(record.symbol == name for record in parameters) > 1:
                raise DataError(
                    f"The regressor {name!r} of column {column.name!r} has the name of another of "
                    "the margin's parameters. Rename it."
                )
        label = (
            f"{filter_label}, {'empirical' if ranked else _DIST_LABELS.get(type(dist), dist.name)}"
        )
        checks = (quality.LEVELS, quality.UNIFORMS, WRONG_VALUES)
        return Marginal(
            label, arch_filter, distribution, ArchGuide, parameters, ties=ties, checks=checks
        ).with_ranges()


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


def from_arch(source: Any, owner: str) -> tuple[Any, ArchMargin]:
    """The series and the margin of an arch model, or of a result on the sample that it used."""
    model = getattr(source, "model", source)
    keywords = _mean_keywords(model, owner)
    if model.y is None:
        raise DataError(f"{owner} has no data. Build it as arch_model(returns).")
    labelled = isinstance(model.y, pd.Series | pd.DataFrame)
    series = model.y.squeeze() if labelled else pd.Series(np.ravel(model.y))
    if labelled and series.index.is_monotonic_decreasing:
        raise DataError(
            f"The data of {owner} run from newest to oldest, so arch has filtered them backwards "
            "in time. Build the model on data.sort_index()."
        )
    lags = keywords.get("lags")
    longest = 0 if lags is None or keywords["mean"] == "MA" else int(np.max(lags))
    hold_back = max(model.hold_back or 0, longest)
    used = np.ones(len(series), dtype=bool)
    if source is not model:
        fitted = np.flatnonzero(~np.isnan(np.asarray(source.resid)))
        used[: fitted[0] - hold_back] = used[fitted[-1] + 1 :] = False
    if getattr(model, "x", None) is not None:
        names = model.parameter_names()[: model.regressors.shape[1]][-model.x.shape[1] :]
        keywords["x"] = pd.DataFrame(model.x, index=series.index, columns=names)
    process = model.volatility
    if is_fixed(process):
        variances = fixed_variances(process)[: len(series)][used] / model.scale**2
        process = uv.FixedVariance(variances, unit_scale=not process.num_params)
    margin = ArchMargin(
        vol=process,
        dist=model.distribution,
        hold_back=hold_back if hold_back > longest else None,
        **keywords,
    )
    return series.where(used), margin
