"""The result of fitting a copula model."""

from copulamodels.results.core import Estimates


class CopulaResults(Estimates):
    """What :meth:`CopulaModel.fit` returns. Its members follow statsmodels' names.

    Attributes
    ----------
    model : CopulaModel
        The model that was fitted.
    """
