"""What a user specifies for a column."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from copulamodels.data.panel import Column, Panel
from copulamodels.margins.marginal import Marginal


class Margin(ABC):
    """What a user specifies for a column. It holds no series, and fitting never changes it."""

    @abstractmethod
    def _bind(self, panel: Panel, column: Column) -> Marginal:
        """The margin of one series."""

    @abstractmethod
    def _spec(self) -> dict[str, Any]:
        """The arguments that build this margin again."""

    def _portable_spec(self, panel: Panel, column: Column) -> dict[str, Any]:
        """:meth:`_spec`, with any data in it aligned to the dates of ``column``."""
        return self._spec()

    def _continued(
        self, panel: Panel, column: Column, regressors: Callable[[list[str]], pd.DataFrame]
    ) -> "Margin":
        """The margin for ``column`` and its later dates, whose ``regressors`` are given by name."""
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={_brief(value)}" for name, value in self._spec().items())
        return f"{type(self).__name__}({arguments})"


def _brief(value: Any) -> str:
    if hasattr(value, "shape") and np.size(value) > 8:
        return f"<{type(value).__name__} of shape {value.shape}>"
    return f"<{value.name}>" if isinstance(getattr(value, "name", None), str) else repr(value)
