"""The errors and warnings that copulamodels raises.

Every warning given while a model is built or fitted is repeated in ``summary()``.
"""

from statsmodels.tools.sm_exceptions import ConvergenceWarning

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "CopulaModelsWarning",
    "DataError",
    "DataWarning",
    "DependenceWarning",
    "DynamicsWarning",
    "EstimationError",
    "FormatError",
    "InferenceWarning",
    "StandardErrorWarning",
]


class DataError(ValueError):
    """The data cannot be used as they are. The message names the column and the remedy.

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.log_returns(-cm.datasets.crude_oil())  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    copulamodels.exceptions.DataError: Column 'brent' has the price -18.58 at ...
    """


class EstimationError(RuntimeError):
    """An estimator has no answer on these data. The message says why.

    Examples
    --------
    The search cannot start, because some observations are impossible at the start value.

    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian(-0.5).rvs(500, rng=0)
    >>> model = cm.CopulaModel(u, cm.families.Clayton(), "uniform")
    >>> model.fit(start_params={"copula.theta": -0.9})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    copulamodels.exceptions.EstimationError: The log-likelihood of ... is not finite ...
    """


class FormatError(ValueError):
    """A result cannot be written to a file, or a file cannot be read as a result.

    Examples
    --------
    >>> import copulamodels as cm
    >>> cm.load(cm.__file__)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    copulamodels.exceptions.FormatError: ...
    """


class CopulaModelsWarning(UserWarning):
    """Base of this package's warnings. Failed searches use statsmodels' ConvergenceWarning.

    Examples
    --------
    Silence the package's warnings for one fit. The result's ``notes`` still have them.

    >>> import warnings
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian(-0.5).rvs(500, rng=0)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", cm.exceptions.CopulaModelsWarning)
    ...     res = cm.CopulaModel(u, cm.families.Clayton(), "uniform").fit()
    >>> any("negative dependence" in note for note in res.notes)
    True
    """


class DataWarning(CopulaModelsWarning):
    """The data can be used, but do not look like what the model expects.

    Examples
    --------
    Prices are given where returns are expected.

    >>> import warnings
    >>> import copulamodels as cm
    >>> prices = cm.datasets.stock_indices()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     model = cm.CopulaModel(prices, cm.families.Gaussian())
    >>> cm.exceptions.DataWarning in [warning.category for warning in caught]
    True
    """


class BoundaryWarning(CopulaModelsWarning):
    """An estimate lies on the edge of its parameter space, where normal theory fails.

    Examples
    --------
    On this Gaussian sample, the estimate of the t copula's ``nu`` is infinite.

    >>> import warnings
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian(0.5).rvs(500, rng=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     res = cm.CopulaModel(u, cm.families.StudentT(), "uniform").fit()
    >>> cm.exceptions.BoundaryWarning in [warning.category for warning in caught]
    True
    """


class DependenceWarning(CopulaModelsWarning):
    """The copula family cannot express the dependence that the data show.

    Examples
    --------
    A Gumbel copula has no negative dependence.

    >>> import warnings
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian(-0.5).rvs(500, rng=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     res = cm.CopulaModel(u, cm.families.Gumbel(), "uniform").fit()
    >>> cm.exceptions.DependenceWarning in [warning.category for warning in caught]
    True
    """


class DynamicsWarning(CopulaModelsWarning):
    """A fitted recursion is explosive, sticks at an end of its range, or reacts the wrong way.

    Examples
    --------
    With so large a ``beta``, Patton's recursion has two long-run levels.

    >>> import warnings
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian(0.5).rvs(500, rng=0)
    >>> model = cm.CopulaModel(u, cm.families.Gaussian(), "uniform", dynamics=cm.dynamics.Patton())
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     res = model.fix([0.0, 0.1, 3.0])  # omega, alpha, beta
    >>> cm.exceptions.DynamicsWarning in [warning.category for warning in caught]
    True
    """


class StandardErrorWarning(CopulaModelsWarning):
    """A standard error could not be computed and is NaN.

    Examples
    --------
    Some bootstrap estimates of the t copula's ``nu`` are infinite.

    >>> import warnings
    >>> import copulamodels as cm
    >>> u = cm.families.StudentT(0.5, 10.0).rvs(200, rng=1)
    >>> draws = cm.CopulaModel(u, cm.families.StudentT(), "uniform").fit().bootstrap(reps=30, rng=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     errors = draws.bse
    >>> cm.exceptions.StandardErrorWarning in [warning.category for warning in caught]
    True
    """


class InferenceWarning(CopulaModelsWarning):
    """A test or an interval rests on less than it should, such as after failed refits.

    Examples
    --------
    Ten bootstraps are too few for a 95% interval.

    >>> import warnings
    >>> import copulamodels as cm
    >>> u = cm.families.Gaussian(0.5).rvs(500, rng=0)
    >>> draws = cm.CopulaModel(u, cm.families.Gaussian(), "uniform").fit().bootstrap(reps=10, rng=0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     intervals = draws.conf_int()
    >>> cm.exceptions.InferenceWarning in [warning.category for warning in caught]
    True
    """
