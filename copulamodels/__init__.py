"""Copula models of time series.

The public names are those listed here and in ``families``, ``dynamics``, ``datasets``,
``exceptions`` and ``testing``. Every other module is internal.
"""

from copulamodels import datasets, dynamics, exceptions, families, testing
from copulamodels._version import __version__
from copulamodels.data.prices import check_prices, log_returns
from copulamodels.data.pseudo_obs import pseudo_obs
from copulamodels.diagnostics.description import describe
from copulamodels.diagnostics.outcome import HypothesisTest
from copulamodels.diagnostics.sample_dependence import sample_dependence
from copulamodels.forecasting.risk import Simulated
from copulamodels.margins.arch.arch_margin import ArchMargin
from copulamodels.margins.iid import IIDMargin
from copulamodels.margins.nonparametric import EmpiricalMargin
from copulamodels.model import CopulaModel, load
from copulamodels.moments.spec import Moments
from copulamodels.regressors.error_correction import ErrorCorrection
from copulamodels.regressors.lags import Lags
from copulamodels.regressors.midas import Midas
from copulamodels.results.backtest_results import BacktestResults
from copulamodels.results.bootstrap_results import BootstrapResults
from copulamodels.results.forecast import ForecastResults
from copulamodels.results.margin import MarginResults
from copulamodels.results.monte_carlo_results import MonteCarloResults
from copulamodels.results.prediction import PredictionResults
from copulamodels.results.report.compare import compare
from copulamodels.results.report.paper_tables import summary_table
from copulamodels.results.results import CopulaResults
from copulamodels.studies.backtest import backtest
from copulamodels.studies.break_choice import select_breaks
from copulamodels.studies.copula_choice import select_copula
from copulamodels.studies.group_choice import select_groups
from copulamodels.studies.margin_choice import select_margins
from copulamodels.studies.monte_carlo import monte_carlo
from copulamodels.studies.vine_choice import select_vine

__all__ = [
    "ArchMargin",
    "BacktestResults",
    "BootstrapResults",
    "CopulaModel",
    "CopulaResults",
    "EmpiricalMargin",
    "ErrorCorrection",
    "ForecastResults",
    "HypothesisTest",
    "IIDMargin",
    "Lags",
    "MarginResults",
    "Midas",
    "Moments",
    "MonteCarloResults",
    "PredictionResults",
    "Simulated",
    "__version__",
    "backtest",
    "check_prices",
    "compare",
    "datasets",
    "describe",
    "dynamics",
    "exceptions",
    "families",
    "load",
    "log_returns",
    "monte_carlo",
    "pseudo_obs",
    "sample_dependence",
    "select_breaks",
    "select_copula",
    "select_groups",
    "select_margins",
    "select_vine",
    "summary_table",
    "testing",
]
