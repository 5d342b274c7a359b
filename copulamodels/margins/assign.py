"""Giving each column its margin."""

from collections.abc import Hashable, Mapping, Sequence

from copulamodels.common.labels import label_text
from copulamodels.common.options import choose
from copulamodels.data.panel import Panel
from copulamodels.margins.base import Margin
from copulamodels.margins.marginal import Marginal
from copulamodels.margins.nonparametric import EmpiricalMargin, UniformMargin
from copulamodels.regressors.history import ModelData

_NAMED: dict[str, Margin] = {"empirical": EmpiricalMargin(), "uniform": UniformMargin()}


def read_margin(margin: object, argument: str) -> Margin:
    """A margin, or the one that a name stands for."""
    if isinstance(margin, Margin):
        return margin
    if isinstance(margin, str):
        try:
            return _NAMED[choose(argument, margin, _NAMED)]
        except ValueError as error:
            raise ValueError(f"{error} For a model, pass cm.ArchMargin or cm.IIDMargin.") from None
    if hasattr(margin, "best"):
        raise TypeError(f"{argument} is a whole selection. Pass its choice, selection.best.")
    raise TypeError(
        f"{argument} must be cm.ArchMargin(...), cm.IIDMargin(...), 'empirical' or 'uniform', "
        f"and a dict by column gives each its own; got a {type(margin).__name__}. For arch's own "
        "models or results, use CopulaModel.from_arch."
    )


def assign(margins: Margin | str | Mapping[Hashable, Margin | str], panel: Panel) -> list[Margin]:
    """One margin for each column of ``panel``."""
    if not isinstance(margins, Mapping):
        return [read_margin(margins, "margins")] * len(panel.labels)
    names, by_name = panel.names, {label_text(key): value for key, value in margins.items()}
    listed = ", ".join(map(repr, panel.labels))
    for name in by_name:
        if name not in names:
            raise ValueError(
                f"margins has an entry for {name!r}, but there is no such column. Use the names "
                f"of the columns: {listed}."
            )
    for name in names:
        if name not in by_name:
            raise ValueError(
                f"margins has no entry for column {name!r}. Give one each to {listed}."
            )
    return [read_margin(by_name[name], f"the margin of column {name!r}") for name in names]


def bind(margins: Sequence[Margin], panel: Panel, whole: Panel) -> list[Marginal]:
    """Each margin on its column of ``panel``. Its regressors may be made from the ``whole``."""
    forms = [form for margin in margins if (form := margin._error_correction())]
    longest = max((lags for lags, _ in forms), default=0)
    data = ModelData(panel, whole, longest, any(has_constant for _, has_constant in forms))
    each = zip(margins, panel.columns(), strict=True)
    return [margin._bind(data, column) for margin, column in each]
