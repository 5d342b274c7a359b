"""The model class: it checks its arguments, calls an estimator and hands over the result."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from copulamodels._options import choose
from copulamodels._typing import Array, Seed
from copulamodels.data.checks import alignment_warnings, check_shape
from copulamodels.data.future import (
    continuity_warnings,
    read_later_rows,
    refuse_unused,
    regressors_on,
)
from copulamodels.data.panel import REORDERED, Column, read_panel
from copulamodels.dynamics import Dynamics
from copulamodels.estimation import findings, methods
from copulamodels.estimation.arguments import MatchingOptions, read_estimator
from copulamodels.estimation.pilot import anchored
from copulamodels.estimation.search import Note, start_values
from copulamodels.exceptions import DataError, DataWarning
from copulamodels.families import Family
from copulamodels.likelihood import inputs
from copulamodels.likelihood.assemble import assemble
from copulamodels.likelihood.breaks import read_breaks
from copulamodels.likelihood.joint import Likelihood
from copulamodels.likelihood.structure import Structure
from copulamodels.margins.arch_margin import ArchMargin, from_arch
from copulamodels.margins.assign import assign
from copulamodels.margins.base import Margin
from copulamodels.moments.spec import Moments
from copulamodels.plotting.spans import spans
from copulamodels.results.results import CopulaResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_MARGIN = ArchMargin()


def _warn(notes: Iterable[Note], stacklevel: int) -> None:
    for note in notes:
        if note.category is not None:
            warnings.warn(note.text, note.category, stacklevel=stacklevel + 1)


class CopulaModel:
    """Two or more time series, each with its own margin, joined by a copula.

    Parameters
    ----------
    endog : DataFrame, array, or dict or list of Series
        A row for each date and a column for each series, with NaN where one is not observed.
        Series may start late, end early and have their own holidays. The data are copied.
    copula : Family
        Such as ``cm.families.StudentT()``. The parameters that it was given are held.
    margins : ArchMargin, IIDMargin, "empirical", "uniform", or a dict of these by column
        By default a constant mean with GARCH(1,1) variance and normal innovations.
    dynamics : Dynamics, optional
        Such as ``cm.dynamics.Patton()``: a recursion that moves the copula's parameters.
    breaks : dict, optional
        ``{"1999-01-01": ["yen.nu", "copula.rho"]}`` gives those parameters a second value from
        that date on, named as in ``yen.nu@1999-01-01``.

    Examples
    --------
    >>> import copulamodels as cm
    >>> returns = cm.log_returns(cm.datasets.oil_and_stocks())
    >>> model = cm.CopulaModel(returns, cm.families.StudentT(), cm.ArchMargin(dist="t"))
    >>> model.fit().nobs
    5011
    """

    def __init__(
        self,
        endog: Any,
        copula: Family,
        margins: Margin | str | Mapping[Any, Margin | str] = _DEFAULT_MARGIN,
        *,
        dynamics: Dynamics | None = None,
        breaks: Mapping[Any, Sequence[str]] | None = None,
    ) -> None:
        if not isinstance(copula, Family):
            raise TypeError(
                "copula must be a family with its parentheses, such as cm.families.StudentT(); "
                f"got {copula!r}."
            )
        if dynamics is not None and not isinstance(dynamics, Dynamics):
            raise TypeError(
                f"dynamics must be cm.dynamics.Patton(), GAS() or DCC(); got {dynamics!r}."
            )
        self._panel = panel = read_panel(endog)
        check_shape(panel)
        self._margins = assign(margins, panel)
        marginals = [m._bind(panel, Column.of(panel, j)) for j, m in enumerate(self._margins)]
        self._breaks = [] if breaks is None else read_breaks(breaks, panel.index)
        self._structure = assemble(marginals, copula, dynamics, self._breaks, panel.index)
        texts = [text for marginal in marginals for text in marginal.warnings()]
        texts += alignment_warnings([marginal.column for marginal in marginals], panel.index)
        if panel.reordered and (dynamics or any(marginal.dynamic for marginal in marginals)):
            texts.append(REORDERED)
        self._notes = tuple(Note(text, DataWarning) for text in texts)
        _warn(self._notes, stacklevel=2)

    @classmethod
    def from_arch(
        cls,
        models: Sequence[Any] | Mapping[Any, Any],
        copula: Family,
        *,
        dynamics: Dynamics | None = None,
        breaks: Mapping[Any, Sequence[str]] | None = None,
    ) -> Self:
        """A model whose data and margins are those of ``arch`` models.

        Parameters
        ----------
        models : list or dict of arch models, or of their fitted results
            A dict's keys name the series; in a list, each series keeps its own name. A result
            gives its specification and its sample, and ``fit`` estimates it again.
        copula, dynamics, breaks
            As for the constructor.
        """
        if not isinstance(models, Sequence | Mapping):
            raise TypeError("models must be a list or a dict of arch models, one for each series.")
        items = models.items() if isinstance(models, Mapping) else enumerate(models)
        series, margins = {}, {}
        for key, source in items:
            data, margin = from_arch(source, f"models[{key!r}]")
            if not isinstance(models, Mapping):
                key = f"y{key + 1}" if data.name is None else data.name
            if key in series:
                raise DataError(f"Two series are named {key!r}. Pass a dict of models by name.")
            series[key], margins[key] = data, margin
        return cls(series, copula, margins, dynamics=dynamics, breaks=breaks)

    def _changed(self, endog: pd.DataFrame, changes: Mapping[str, Any]) -> "CopulaModel":
        """The model on other data with the same columns, and with some other arguments."""
        spec = {"copula": self.copula, "dynamics": self.dynamics, "breaks": self.breaks, **changes}
        if "margins" not in spec:
            each = zip(self.margins.items(), self._structure.marginals, strict=True)
            spec["margins"] = {
                label: type(margin)(**margin._portable_spec(self._panel, bound.column))
                for (label, margin), bound in each
            }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # they were given for this model
            return CopulaModel(endog, **spec)

    def _extended(self, new_data: Any, regressors: Any) -> "CopulaModel":
        """The model on its own data and then ``new_data``."""
        later, marginals = read_later_rows(self._panel, new_data), self._structure.marginals
        refuse_unused(regressors, [marginal.regressor_names for marginal in marginals])
        margins = [
            margin._continued(
                self._panel, bound.column, partial(regressors_on, later, j, regressors)
            )
            for j, (margin, bound) in enumerate(zip(self._margins, marginals, strict=True))
        ]
        _warn(
            (Note(text, DataWarning) for text in continuity_warnings(self._panel, later)),
            stacklevel=4,
        )
        by_label = dict(zip(later.labels, margins, strict=True))
        return self._changed(pd.concat([self.endog, later.frame()]), {"margins": by_label})

    def __repr__(self) -> str:
        return f"CopulaModel({', '.join(self.endog_names)}; {self._structure.copula.label})"

    @property
    def endog(self) -> pd.DataFrame:
        """The data as they were read: in time order, without rows that have no value."""
        return self._panel.frame()

    @property
    def copula(self) -> Family:
        """The family, as it was given."""
        return self._structure.copula.family

    @property
    def margins(self) -> dict[Hashable, Margin]:
        """Each column's margin, as it was given."""
        return dict(zip(self._panel.labels, self._margins, strict=True))

    @property
    def dynamics(self) -> Dynamics | None:
        """The recursion, as it was given."""
        return self._structure.copula.dynamics

    @property
    def breaks(self) -> dict[Any, list[str]]:
        """The parameters that take a new value, by date."""
        return {label: list(names) for label, names in self._breaks}

    @cached_property
    def _anchored(self) -> Structure:
        """The structure with any recursion's first value, from a fit of the constant copula."""
        return anchored(self._structure)

    @property
    def endog_names(self) -> list[str]:
        """The names of the series."""
        return self._panel.names

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters: each column's, and then the copula's."""
        return self._structure.names

    @property
    def exog_names(self) -> list[str]:
        """``param_names``, under the name that statsmodels' ``summary_col`` looks for."""
        return self.param_names

    @property
    def start_params(self) -> pd.Series:
        """Start values. A fit takes the copula's afresh once it has the margins."""
        likelihood = Likelihood(self._anchored, {})
        values = likelihood.params(start_values(likelihood))
        return pd.Series(values, index=self.param_names, name="start_params", dtype=float)

    def plot_spans(self, *, ax: "Axes | None" = None) -> "Axes":
        """The dates on which each series is observed, and their overlap."""
        rows = [marginal.column.rows for marginal in self._structure.marginals]
        return spans(self.endog_names, rows, self._structure.complete, self._panel.index, ax)

    def _at(self, params: Any) -> tuple[Likelihood, Array, Array]:
        # The slack lets a user's own numerical derivative step over a margin's bound.
        values = inputs.all_values(self._structure, params, slack=1e-3)
        likelihood = Likelihood(self._anchored, {})
        return likelihood, likelihood.coordinates(values), values

    def _on_all_dates(self, likelihood: Likelihood, terms: Array) -> Array:
        out = np.zeros((len(self._panel.index), *terms.shape[1:]))
        out[likelihood.calendar] = terms
        return out

    def loglike(self, params: Any) -> float:
        """The joint log-likelihood of all the data, which ``method="fiml"`` maximises.

        ``params`` is an array in the order of ``param_names``, or a dict or Series by name.
        """
        likelihood, x, _ = self._at(params)
        return likelihood.value(x)

    def loglikeobs(self, params: Any) -> Array:
        """The term of :meth:`loglike` for each row of ``endog``."""
        likelihood, x, _ = self._at(params)
        return self._on_all_dates(likelihood, likelihood.loglikeobs(x))

    def score(self, params: Any) -> Array:
        """The gradient of :meth:`loglike`."""
        likelihood, x, values = self._at(params)
        return likelihood.gradient(x) @ likelihood.coordinates_jacobian(values)

    def score_obs(self, params: Any) -> Array:
        """The gradient of :meth:`loglikeobs`, with a row for each date."""
        likelihood, x, values = self._at(params)
        scores = likelihood.scores(x).T @ likelihood.coordinates_jacobian(values)
        return self._on_all_dates(likelihood, scores)

    def hessian(self, params: Any) -> Array:
        """The Hessian of :meth:`loglike`."""
        likelihood, _, values = self._at(params)
        return likelihood.hessian_in_params(values)

    def fit(
        self,
        method: str = "msmle",
        cov_type: str = "robust",
        *,
        cov_kwds: Mapping[str, Any] | None = None,
        start_params: Any = None,
        maxiter: int = 500,
        disp: bool | str = False,
        moments: Moments | Callable[[Array], Any] | None = None,
        weights: Any = None,
        n_sim: int | None = None,
        reps: int | None = None,
        step: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CopulaResults:
        """Estimate the model. Neither the model nor the user's objects change.

        Parameters
        ----------
        method : {"msmle", "1smle", "fiml", "onestep", "itau", "irho", "smm", "gmm"}
            "msmle" fits each margin on all its own data, and then the copula on the overlap.
            "1smle" cuts every series to the overlap's first and last date, and fits all
            parameters at once. "fiml" does that on all the data. "onestep" takes one Newton step
            from "msmle" towards "fiml". "itau" and "irho" invert Kendall's tau or Spearman's rho
            after fitting the margins. "smm" and "gmm" match several rank moments to simulated
            or to exact ones.
        cov_type : {"robust", "hac", "oim", "eim"}
            "robust" is the sandwich, with the error of every earlier stage. "hac" also allows
            for serial correlation in the scores. "oim" and "eim" invert the observed and the
            expected information stage by stage, and so take the margins as known.
        cov_kwds : dict, optional
            ``{"maxlags": n}`` for "hac". The default is ``floor(4 (T / 100)**(2 / 9))``.
        start_params : array, dict or Series, optional
            Start values: all of them in order, or some by name.
        maxiter : int
            The most iterations of each search.
        disp : bool or str
            Accepted as in statsmodels and ``arch``. A fit never prints.
        moments : Moments or callable, optional
            For "smm" and "gmm": what to match, by default ``cm.Moments()``. A function takes the
            scaled ranks, of shape ``(n, k)``, and returns the moments.
        weights : "identity", "efficient" or matrix, optional
            Their weights; the identity by default.
        n_sim, step : optional
            For "smm": the number of simulated dates, 25 times the sample's by default, and the
            step of the moments' derivative, 0.1 by default.
        reps : int, optional
            The bootstraps for the moments' covariance; 1000 by default.
        rng, n_jobs, progress : optional
            The seed of those and of the simulation, and how the bootstraps run.
        """
        options = MatchingOptions(moments, weights, n_sim, reps, step, rng, n_jobs, progress)
        return self._fit(
            read_estimator(
                self._structure, {}, method, cov_type, cov_kwds, start_params, maxiter, options
            )
        )

    def fit_constrained(
        self,
        constraints: Mapping[str, float],
        method: str = "msmle",
        cov_type: str = "robust",
        *,
        cov_kwds: Mapping[str, Any] | None = None,
        start_params: Any = None,
        maxiter: int = 500,
        disp: bool | str = False,
        moments: Moments | Callable[[Array], Any] | None = None,
        weights: Any = None,
        n_sim: int | None = None,
        reps: int | None = None,
        step: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CopulaResults:
        """Estimate the model with the parameters in ``constraints`` held at their values.

        They stay in the result's ``params``, with no standard error. The other arguments are
        those of :meth:`fit`.
        """
        if not isinstance(constraints, Mapping | pd.Series):
            raise TypeError("constraints must be a dict by name, such as {'copula.nu': 4}.")
        fixed = inputs.named_values(self._structure, constraints, "constraints")
        options = MatchingOptions(moments, weights, n_sim, reps, step, rng, n_jobs, progress)
        return self._fit(
            read_estimator(
                self._structure, fixed, method, cov_type, cov_kwds, start_params, maxiter, options
            )
        )

    def _estimator_by_keywords(self, keywords: Mapping[str, Any], rng: Seed) -> methods.Estimator:
        """The estimator of ``fit_constrained(**keywords)``, whose constraints are optional."""
        signature = inspect.signature(self.fit_constrained)
        named = {choose("keyword", key, signature.parameters): v for key, v in keywords.items()}
        bound = signature.bind(**{"constraints": {}, **named})
        bound.apply_defaults()
        given = bound.arguments
        if methods.METHODS[choose("method", given["method"], methods.METHODS)].options:
            given |= {"progress": False, "rng": rng if given["rng"] is None else given["rng"]}
        fixed = inputs.named_values(self._structure, given["constraints"], "constraints")
        plain = {n: given[n] for n in ("method", "cov_type", "cov_kwds", "start_params", "maxiter")}
        options = MatchingOptions(*(given[name] for name in MatchingOptions._fields))
        return read_estimator(self._structure, fixed, options=options, **plain)

    def _fit(self, estimator: methods.Estimator) -> CopulaResults:
        if self.dynamics is not None:  # before the fit that anchors the recursion
            estimator.check(self._structure)
        whole = not methods.METHODS[estimator.method].cut
        fit = estimator.on_sample(self._anchored) if whole else estimator(self._structure)
        _warn(fit.notes, stacklevel=3)
        return CopulaResults(self, fit)

    def fix(self, params: Any) -> CopulaResults:
        """The result at given parameters, with nothing estimated and so no standard errors.

        ``params`` is an array in the order of ``param_names``, or a dict or Series by name.
        """
        values = inputs.all_values(self._structure, params)
        cov = np.full((values.size, values.size), np.nan)
        likelihood = Likelihood(self._anchored, dict(zip(self.param_names, values, strict=True)))
        if not np.isfinite(
            likelihood.copula.path(np.empty(0), likelihood.points(np.empty(0)))
        ).all():
            raise ValueError("The copula's recursion does not stay finite at these parameters.")
        checks = (findings.beyond_constraints, findings.unstable_recursion)
        notes = tuple(note for check in checks for note in check(likelihood, np.empty(0)))
        _warn(notes, stacklevel=2)
        anchor = likelihood.structure.copula.anchor
        fit = methods.Fit(values, cov, tuple(self.param_names), notes=notes, anchor=anchor)
        return CopulaResults(self, fit)
