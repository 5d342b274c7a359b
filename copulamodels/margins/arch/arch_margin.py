"""The user's specification of an arch margin."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from arch import arch_model
from arch import univariate as uv

from copulamodels.common.aliases import Array
from copulamodels.common.limits import check_size
from copulamodels.common.options import choose, count, each_lag
from copulamodels.core.chart import Chart
from copulamodels.data import quality
from copulamodels.data.future import regressors_on
from copulamodels.data.panel import Column, Panel
from copulamodels.data.wrong_prices import WRONG_VALUES
from copulamodels.exceptions import DataError
from copulamodels.margins.arch.arch_filter import ArchFilter, ArchGuide, ArchParts, ArchTailGuide
from copulamodels.margins.arch.distributions import ArchDistribution
from copulamodels.margins.arch.long_run import check_long_run_fits
from copulamodels.margins.arch.means import MeanSpec
from copulamodels.margins.arch.regressors import ARGUMENTS, read_arguments, regressors_of
from copulamodels.margins.arch.variance_recursion import check_regressors_fit
from copulamodels.margins.arch.volatility import fixed_variances, refuse_fixed, variance_records
from copulamodels.margins.base import Margin
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.pareto import read_share, with_tails
from copulamodels.numerics.ranks import TIE_RULES
from copulamodels.regressors.error_correction import ErrorCorrection
from copulamodels.regressors.history import ModelData, Recipe
from copulamodels.regressors.table import as_argument, continued, items_of, portable, table_names

# Each mean's filter, and the keywords that it reads.
_MEANS = {
    "Constant": ("AR", ()),
    "Zero": ("AR", ()),
    "LS": ("AR", ("x", "constant")),
    "AR": ("AR", ("lags", "constant")),
    "ARX": ("AR", ("x", "lags", "constant")),
    "HAR": ("HAR", ("lags", "constant", "use_rotated")),
    "HARX": ("HAR", ("x", "lags", "constant", "use_rotated")),
    "MA": ("ARMA", ("lags", "constant")),
    "ARMA": ("ARMA", ("x", "lags", "ma_lags", "constant")),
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
_ASYMMETRIC = dict.fromkeys(["GJR", "GJR-GARCH", "GJRGARCH", "GJR_GARCH"], "vol='GARCH', o=1")
_ASYMMETRIC |= dict.fromkeys(["TARCH", "TGARCH", "ZARCH"], "vol='GARCH', o=1, power=1.0")
_DISTS = (
    *("normal", "gaussian", "t", "studentst", "skewt", "skewstudent"),
    *("ged", "generalized error", "empirical"),
)
_DIST_LABELS = {uv.Normal: "normal", uv.StudentsT: "t", uv.SkewStudent: "skewed t"}
_MEAN_DEFAULTS: dict[str, Any] = {"x": None, "lags": 0, "ma_lags": None}
_MEAN_DEFAULTS |= {"constant": True, "use_rotated": False, "form": "vol"}
_VOL_DEFAULTS = {"p": 1, "o": 0, "q": 1, "power": 2.0}
_RANK_DEFAULTS = {"ties": "average", "pareto_tails": None}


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


def _named_process(vol: Any) -> str:
    try:
        return choose("vol", vol, _VOLS)
    except ValueError as error:
        if (keywords := _ASYMMETRIC.get(str(vol).upper())) is None:
            raise
        raise ValueError(f"{error} For {vol}, write {keywords}.") from None


def _check_order(argument: str, order: Any) -> None:
    """Raise for an order, or a list of lags, that is too large to lay out. arch judges the rest."""
    if (values := np.asarray(order)).dtype.kind in "iuf" and values.size:
        check_size("terms", values.size if values.ndim else values.item(), argument)
        check_size("lag", values.max(), f"The longest of {argument}")


def _mean_spec(mean: str, arguments: dict[str, Any]) -> MeanSpec:
    """The mean that these keywords of ``ArchMargin`` describe."""
    lags, ma_lags, form = arguments["lags"], arguments["ma_lags"], arguments["form"]
    if mean == "MA":
        uv.MAMean(lags=lags, constant=arguments["constant"])  # arch judges the order
        lags, ma_lags = 0, lags
    elif mean == "ARMA":
        if lags == 0 and ma_lags is None:
            raise ValueError("mean='ARMA' needs its orders. For ARMA(1,1) give lags=1, ma_lags=1.")
        lags = list(each_lag("lags", lags)) or 0
    return MeanSpec(
        _MEANS[mean][0],
        lags,
        arguments["constant"] and mean != "Zero",
        arguments["use_rotated"],
        form.lower() if isinstance(form, str) else form,
        each_lag("ma_lags", 0 if ma_lags is None else ma_lags),
    )


def _check_mean(spec: MeanSpec, process: Any) -> None:
    """Let arch judge the lags, the orders and the form, in its own words."""
    if spec.kind == "HAR":
        uv.HARX(lags=spec.lags, constant=spec.constant, use_rotated=spec.use_rotated)
    elif spec.kind == "in-mean":
        try:
            uv.ARCHInMean(lags=spec.lags, volatility=process, form=spec.form)
        except NotImplementedError:
            raise ValueError(f"arch cannot put {process.name} in the mean.") from None
    elif spec.lags != 0:
        uv.ARX(lags=spec.lags, constant=spec.constant)


def _check_backcast(backcast: Any, process: Any) -> None:
    values = np.asarray(backcast)
    if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"backcast must be a positive variance, not {backcast!r}.")
    if values.ndim and not isinstance(process, uv.RiskMetrics2006):
        raise ValueError(f"backcast must be one number for {process.name}; got {backcast!r}.")
    process.backcast_transform(backcast)


def _check_regressors(arch_filter: ArchFilter, symbols: list[str]) -> None:
    """Raise for a regressor that repeats a name, or other terms. One that is all zero may stay."""
    column, idle = arch_filter.column.name, arch_filter.idle
    for i, regressor in arch_filter.regressors.items():
        subject = f"The regressor {symbols[i]!r} of column {column!r}"
        if symbols.count(symbols[i]) > 1:
            raise DataError(
                f"{subject} has the name of another of the margin's parameters. Rename it."
            )
        if i in idle and regressor.any():
            raise DataError(
                f"{subject} is collinear with the terms before it, of which the constant is one. "
                "Remove that regressor."
            )


class ArchMargin(Margin):
    """A margin with a conditional mean, variance and distribution from ``arch``.

    A margin is the model of a single series. By default this margin is::

        y[t] = mu + e[t],  e[t] = sigma[t] z[t]
        sigma[t]**2 = omega + alpha e[t-1]**2 + beta sigma[t-1]**2

    The innovations ``z[t]`` are independent, with mean zero, variance one and the distribution
    function ``F`` that ``dist`` names. The copula joins the uniforms ``F(z[t])``.

    The keywords and defaults are those of :func:`arch.arch_model`. The series is the column's
    observed values in order, so lags skip the series' holidays.

    Parameters
    ----------
    x : table, Series, Lags, Midas, ErrorCorrection, or a list of these, optional
        Regressors in the mean. A pandas object is matched by date, an array by position.
    mean : {"Constant", "Zero", "LS", "AR", "ARX", "HAR", "HARX", "MA", "ARMA", "ARCHInMean"}
        The conditional mean. "ARMA" is ``y[t] = mu + sum(phi[i] y[t-i]) + x[t] b + sum(theta[j]
        e[t-j]) + e[t]``, and its estimates are kept stationary and invertible.
    lags : int or list of int
        The lags of the mean; for "ARMA", the lags of the AR part.
    vol : str or arch.univariate.volatility.VolatilityProcess
        The conditional variance: "GARCH", "ARCH", "EGARCH", "FIGARCH", "APARCH", "FIAPARCH",
        "NGARCH", "HARCH" or "Constant"; or any process, such as ``EWMAVariance()``.
    p, o, q : int
        The symmetric, asymmetric and lagged-variance orders. ``o=1`` gives GJR-GARCH.
    power : float
        The power in GARCH and FIGARCH.
    dist : str or arch.univariate.Distribution
        The innovations' distribution: "normal", "t", "skewt" or "ged". "empirical" fits the mean
        and variance by Gaussian quasi-maximum likelihood, and takes the ranks of the standardized
        residuals.
    hold_back : int, optional
        The number of first values that only start the lags. By default, the longest lag.
    rescale : bool, optional
        Accepted as in ``arch``, and changes nothing: the search is always scaled, and the results
        are always in the units of the data.
    vol_x : table, Series, Lags, Midas, or a list of these, optional
        Regressors in the variance, matched as ``x`` is. Each date's row enters that date's
        intercept, so lag a table yourself. Unless ``vol`` is EGARCH they must not be
        negative. If ``x`` has a regressor of the same name, the coefficient in the variance is
        named ``<name>_vol``.
    ma_lags : int or list of int, optional
        The lags of the MA part of an "ARMA" mean.
    constant : bool
        Whether a mean with lags or regressors also has a constant.
    use_rotated : bool
        Whether the HAR terms cover separate ranges of lags.
    form : {"vol", "var", "log"} or float
        The function of the volatility in an "ARCHInMean" mean.
    ties : {"average", "min", "max"}
        The rank that equal residuals share under ``dist="empirical"``.
    backcast : float, optional
        The variance before the first date, as in ``arch``'s ``fit``. The default is a weighted mean
        of the first 75 squared residuals. A fit whose sample starts later, such as a backtest's
        rolling window, uses that default on its own dates.
    pareto_tails : float, optional
        Under ``dist="empirical"``, the share of the residuals, such as 0.1, that forms each of two
        generalized Pareto tails. Without tails, no simulated residual goes beyond the sample's.
    long_run : table, Series, Midas, or a list of these, optional
        Regressors of a long-run variance, as in GARCH-MIDAS. The variance is then ``tau[t] g[t]``,
        where ``tau[t] = exp(level + x[t] d)``, and ``g`` is a GARCH or GJR process of mean one on
        ``e / sqrt(tau)``. The coefficients ``d`` are named ``x[<name>]``.

    Examples
    --------
    An AR(1) mean with GJR-GARCH(1,1) variance and skewed t innovations:

    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> margin = cm.ArchMargin(mean="AR", lags=1, o=1, dist="skewt")
    >>> margin.fit(returns["oil"]).params.index.tolist()
    ['mu', 'phi[1]', 'omega', 'alpha[1]', 'gamma[1]', 'beta[1]', 'eta', 'lambda']
    """

    # The parameters of the arch result that the margin was made from, and the factor by which arch
    # had multiplied the data.
    _earlier: tuple[Array, float] | None = None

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
        ma_lags: Any = None,
        constant: bool = True,
        use_rotated: bool = False,
        form: str | float = "vol",
        ties: str = "average",
        backcast: float | None = None,
        pareto_tails: float | None = None,
        long_run: Any = None,
    ) -> None:
        if isinstance(x, str):
            raise TypeError(f"The first argument is x, the regressors. Write mean={x!r}.")
        if str(mean).upper() in ("VAR", "VECM"):
            raise ValueError(
                f"For a {mean} write mean='LS', with cm.Lags or cm.ErrorCorrection in x."
            )
        mean, ties = choose("mean", mean, _MEANS), choose("ties", ties, TIE_RULES)
        lags = 0 if lags is None else np.asarray(lags).tolist()
        for name, order in {"lags": lags, "p": p, "o": o, "q": q}.items():
            _check_order(name, order)
        mean_arguments = {"x": x, "lags": lags, "ma_lags": np.asarray(ma_lags).tolist()}
        mean_arguments |= {"constant": constant, "use_rotated": use_rotated, "form": form}
        of_mean = _changed(mean_arguments, _MEAN_DEFAULTS)
        _refuse_unread(of_mean, "mean", mean, {name: read for name, (_, read) in _MEANS.items()})
        if not isinstance(vol, uv.volatility.VolatilityProcess):
            vol = _named_process(vol)
        of_vol = _changed({"p": p, "o": o, "q": q, "power": power}, _VOL_DEFAULTS)
        _refuse_unread(of_vol, "vol", vol, _VOLS)
        if not isinstance(dist, uv.Distribution):
            dist = choose("dist", dist, _DISTS)
        of_ranks = _changed(
            {"ties": ties, "pareto_tails": read_share(pareto_tails)}, _RANK_DEFAULTS
        )
        if of_ranks and dist != "empirical":
            name = next(iter(of_ranks))
            raise ValueError(f"{name} has no effect unless dist is 'empirical'. Leave it out.")
        others = {
            "hold_back": hold_back,
            "vol_x": vol_x,
            "long_run": long_run,
            "backcast": backcast,
        }
        others = _changed(others, dict.fromkeys(others)) | of_ranks
        self._arguments = copy.deepcopy(
            {"mean": mean, **of_mean, "vol": vol, **of_vol, "dist": dist, **others}
        )
        self._mean = _mean_spec(mean, mean_arguments)
        process = self._process_and_dist()[0]
        _check_mean(self._mean, process)
        if vol_x is not None:
            check_regressors_fit(process)
        if long_run is not None:
            check_long_run_fits(process)
            if vol_x is not None:
                raise ValueError("A variance takes its regressors in vol_x or long_run, not both.")
        if backcast is not None:
            _check_backcast(backcast, process)
        self._hold_back = max([self._mean.longest_lag, *(r._hold_back for r in self._recipes())])
        if hold_back is not None:
            self._hold_back = count("hold_back", hold_back, self._hold_back)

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

    def _recipes(self, arguments: Sequence[str] = ARGUMENTS) -> list[Recipe]:
        items = (item for name in arguments for item in items_of(self._arguments.get(name)))
        return [item for item in items if isinstance(item, Recipe)]

    def _error_correction(self) -> tuple[int, bool] | None:
        if not any(isinstance(recipe, ErrorCorrection) for recipe in self._recipes()):
            return None
        lags = [self._mean.longest_lag, *(recipe._hold_back for recipe in self._recipes(["x"]))]
        return max(lags), self._mean.constant

    def _changed_spec(
        self, items: Mapping[str, list[Any]], change: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """:meth:`_spec`, with this ``change`` to the ``items`` of each argument for regressors."""
        changed = {name: as_argument([*map(change, some)]) for name, some in items.items() if some}
        return self._spec() | changed

    def _portable_spec(self, panel: Panel, column: Column) -> dict[str, Any]:
        items = read_arguments(self._arguments, panel, column)
        return self._changed_spec(items, lambda item: portable(item, panel))

    def _continued(self, panel: Panel, column: Column, later: Panel, given: Any) -> Margin:
        refuse_fixed(self._arguments["vol"], column.name)
        items = read_arguments(self._arguments, panel, column)
        needed = table_names([item for some in items.values() for item in some])
        rows = regressors_on(later, Column.of(later, later.names.index(column.name)), given, needed)
        return ArchMargin(
            **self._changed_spec(items, lambda item: continued(item, panel, later, given, rows))
        )

    def _with_recipes(self, change: Callable[[Recipe], Recipe]) -> Margin:
        items = {name: items_of(self._arguments.get(name)) for name in ARGUMENTS}
        spec = self._changed_spec(items, lambda i: change(i) if isinstance(i, Recipe) else i)
        return ArchMargin(**spec)

    def _filter_label(self, process: Any) -> str:
        mean, lags = self._arguments["mean"], self._arguments.get("lags", 0)
        if mean == "ARMA":
            mean += f"({lags},{self._arguments.get('ma_lags', 0)})".replace(" ", "")
        elif lags != 0:
            mean += f"({lags})".replace(" ", "")
        orders = [getattr(process, name, None) for name in ("p", "o", "q")]
        if not orders[1]:
            del orders[1]
        shown = ",".join(str(order) for order in orders if order is not None)
        vol = f"{process.name}({shown})" if shown else process.name
        if "long_run" in self._arguments:
            return f"{mean}, {vol}-MIDAS"
        return f"{mean}, {vol}-X" if "vol_x" in self._arguments else f"{mean}, {vol}"

    def _bind(self, data: ModelData, column: Column) -> Marginal:
        marginal = self._marginal(data, column)
        if self._earlier is None:
            return marginal
        params, scale = self._earlier
        if scale != 1.0:  # the coordinates of a search do not depend on the data's units
            scaled = self._marginal(data, Column(column.name, scale * column.values, column.rows))
            theirs, ours = (Chart(*m.guide.coordinates(), {}) for m in (scaled, marginal))
            params = ours.params(theirs.coordinates(params))
        return replace(marginal, earlier_estimate=params)

    def _marginal(self, data: ModelData, column: Column) -> Marginal:
        process, dist = self._process_and_dist()
        is_fixed = isinstance(process, uv.FixedVariance)
        if is_fixed and fixed_variances(process).size != column.rows.size:
            raise DataError(
                f"The FixedVariance of column {column.name!r} has {fixed_variances(process).size} "
                f"values. Give one for each of its {column.rows.size} observations, in time order."
            )
        ranked = self._arguments["dist"] == "empirical"
        ties = self._arguments.get("ties", "average") if ranked else None
        filter_label, hold_back = self._filter_label(process), self._hold_back
        x, vol_x = regressors_of(self._arguments, self._mean, process, data, column)
        for table in (x, vol_x):
            table.check_complete(max(hold_back, x.lost, vol_x.lost), data.panel.index)
        mean, distribution = self._mean, ArchDistribution(dist)
        symbols = [*process.parameter_names(), *(p.symbol for p in distribution.parameters)]
        if "theta[1]" in symbols:  # NGARCH has a theta too
            mean = replace(mean, ma_symbol="ma")
        options = self._arguments.get("backcast"), "long_run" in self._arguments
        parts = ArchParts(
            filter_label, mean, process, dist.num_params, hold_back, x, vol_x, *options
        )
        arch_filter = ArchFilter(column, parts)
        later = [*variance_records(arch_filter.process), *arch_filter.shape_records]
        parameters = (*arch_filter.mean.parameters, *later, *distribution.parameters)
        dist_label = "empirical" if ranked else _DIST_LABELS.get(type(dist), dist.name)
        label = f"{filter_label}, {dist_label}"
        levels = quality.UNIT_ROOT if arch_filter.lag_coefficients else quality.LEVELS
        checks = (levels, quality.UNIFORMS, WRONG_VALUES)
        marginal = Marginal(
            label, arch_filter, distribution, ArchGuide, parameters, ties=ties, checks=checks
        )
        if "pareto_tails" in self._arguments:
            marginal = with_tails(marginal, self._arguments["pareto_tails"], ArchTailGuide)
        _check_regressors(arch_filter, [record.symbol for record in marginal.parameters])
        return marginal.with_ranges()


DEFAULT_MARGIN = ArchMargin()
