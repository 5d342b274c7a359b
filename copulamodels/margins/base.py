"""What a user specifies for a column."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from copulamodels.data.panel import Column, Panel
from copulamodels.margins.marginal import Marginal
from copulamodels.regressors.history import ModelData, Recipe
from copulamodels.regressors.table import described


class Margin(ABC):
    """The model of a single series. A margin holds no series, and fitting never changes it."""

    # Estimation lies in the rooms above this one, so ``model.py`` supplies this method.
    _fit_alone: ClassVar[Callable[["Margin", Any, Mapping[str, Any]], Any]]

    def fit(
        self,
        series: Any,
        cov_type: str = "robust",
        *,
        cov_kwds: Mapping[str, Any] | None = None,
        start_params: Any = None,
        maxiter: int = 500,
        disp: bool | str = False,
    ) -> Any:
        """Estimate this margin on one series, with no copula.

        The estimates and standard errors are the same as the series gets in a ``CopulaModel`` by
        the default method.

        Parameters
        ----------
        series : Series or array
            One series, with NaN where it is not observed.
        cov_type : {"robust", "hac", "oim", "eim"}
            "robust" is the sandwich, and "hac" also allows for serial correlation in the scores.
            "oim" and "eim" invert the observed and the expected information.
        cov_kwds : dict, optional
            ``{"maxlags": n}`` for "hac". The default for T dates is
            ``floor(4 (T / 100)**(2 / 9))``.
        start_params : array, dict or Series, optional
            Start values: for all parameters in order, or for some by name. Names have no column
            prefix, as in ``{"nu": 8}``.
        maxiter : int
            The most iterations of each search.
        disp : bool or str
            Accepted as in statsmodels and ``arch``, and has no effect.

        Returns
        -------
        MarginResults
            The estimates, with their covariance and the residuals.

        Examples
        --------
        >>> import copulamodels as cm
        >>> oil = cm.log_returns(cm.datasets.oil_and_stocks())["oil"]
        >>> cm.ArchMargin(dist="t").fit(oil).params.index.tolist()
        ['mu', 'omega', 'alpha[1]', 'beta[1]', 'nu']
        """
        options = {"cov_type": cov_type, "cov_kwds": cov_kwds, "start_params": start_params}
        return self._fit_alone(series, options | {"maxiter": maxiter, "disp": disp})

    @abstractmethod
    def _bind(self, data: ModelData, column: Column) -> Marginal:
        """The margin of one series."""

    @abstractmethod
    def _spec(self) -> dict[str, Any]:
        """The arguments that build this margin again."""

    def _error_correction(self) -> tuple[int, bool] | None:
        """If the mean corrects an error among prices: its longest lag, and if it has a constant."""
        return None

    def _portable_spec(self, panel: Panel, column: Column) -> dict[str, Any]:
        """:meth:`_spec`, with any data in it aligned to the dates of ``column``."""
        return self._spec()

    def _continued(self, panel: Panel, column: Column, later: Panel, given: Any) -> "Margin":
        """The margin for ``column`` and ``later`` rows, for which regressors may be ``given``."""
        return self

    def _with_recipes(self, change: Callable[[Recipe], Recipe]) -> "Margin":
        """The margin with this ``change`` to each recipe among its regressors."""
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={described(value)}" for name, value in self._spec().items())
        return f"{type(self).__name__}({arguments})"
