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
    """The data cannot be used as they are. The message names the column and the remedy."""


class EstimationError(RuntimeError):
    """An estimator has no answer on these data. The message names an alternative."""


class FormatError(ValueError):
    """A result cannot be written to a file, or a file cannot be read as one."""


class CopulaModelsWarning(UserWarning):
    """Base of this package's warnings. Failed searches use statsmodels' ConvergenceWarning."""


class DataWarning(CopulaModelsWarning):
    """The data can be used, but do not look like what the model expects."""


class BoundaryWarning(CopulaModelsWarning):
    """An estimate lies on the edge of its parameter space, where normal theory fails."""


class DependenceWarning(CopulaModelsWarning):
    """The family cannot express the dependence that the data show."""


class DynamicsWarning(CopulaModelsWarning):
    """A fitted recursion is explosive, sticks at an end of its range, or reacts the wrong way."""


class StandardErrorWarning(CopulaModelsWarning):
    """A standard error could not be computed and is NaN."""


class InferenceWarning(CopulaModelsWarning):
    """A test or an interval rests on less than it should, such as after failed refits."""
