"""A fit on revised data, or on other columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from copulamodels.common.messages import Note, quoted, warn, warn_of
from copulamodels.data.dates import on_one_calendar
from copulamodels.data.panel import Panel, read_panel
from copulamodels.dynamics.recursion import Dynamics
from copulamodels.estimation.borrowed import borrowed_fit, same_parameters
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.estimation.methods import METHODS
from copulamodels.exceptions import DataWarning, EstimationError
from copulamodels.families import Family
from copulamodels.forecasting.later import check_runs
from copulamodels.likelihood import dynamics_x
from copulamodels.likelihood.specification import Specification
from copulamodels.margins.base import Margin
from copulamodels.regressors.history import Recipe


def _for_any_columns(part: Any, names: Sequence[str]) -> Any:
    """A family or its dynamics, with any groups by the name of their series."""
    if part is None:
        return None
    groups = (spec := part._spec()).get("groups")
    changes = {"groups": dict(zip(names, groups, strict=True))} if isinstance(groups, tuple) else {}
    if isinstance(part, Dynamics):
        return replace(part, **changes)
    return type(part)(**(spec | changes | ({"k_dim": None} if "k_dim" in spec else {})))


def _margins(model: Specification, panel: Panel) -> dict[Any, Margin]:
    """The margin of each column. A new one gets the margin that all the others share."""
    known = dict(zip(model.panel.names, model.portable_margin_objects(), strict=True))
    first, *others = model.margins.values()
    if new := [name for name in panel.names if name not in known]:
        if any(repr(margin) != repr(first) for margin in others):
            raise ValueError(
                f"The model's margins differ, so it has none for {quoted(new)}. Build a new "
                "CopulaModel with a margin for each column."
            )
        known |= dict.fromkeys(new, first)
    return {label: known[name] for label, name in zip(panel.labels, panel.names, strict=True)}


def _model_of(model: Specification, frame: pd.DataFrame) -> Specification:
    """The model on other data, for whose dates it has any regressors."""
    panel, old = read_panel(frame), model.panel

    def revised(recipe: Recipe) -> Recipe:
        return recipe._revised(old, panel)

    margins = {label: m._with_recipes(revised) for label, m in _margins(model, panel).items()}
    copula: Family = model.copula
    dynamics = dynamics_x.with_recipes(model.portable_dynamics(), revised)
    first_row = model.first_row if panel.index[0] == old.index[0] else 0
    changes = {"margins": margins, "first_row": first_row}
    if panel.names == old.names:
        return model.changed(panel, dynamics=dynamics, **changes)
    copula, dynamics = (_for_any_columns(part, old.names) for part in (copula, dynamics))
    other = model.changed(panel, copula=copula, dynamics=dynamics, breaks=None, **changes)
    if not model.breaks:
        return other
    plain = model.with_copula(model.copula, model.dynamics, {}).structure
    names = {old: new for new, old in same_parameters(other.structure, plain).items()}
    breaks = {
        date: [names.get(n, n) for n in some if n in names or n not in plain.parameters]
        for date, some in model.breaks.items()
    }
    return other.with_copula(other.copula, other.dynamics, breaks)


def _on_data(fitted: FittedModel, data: Any, regressors: Any, refit: bool) -> Specification:
    model, panel = fitted.specification, read_panel(data)
    names = [name for name in model.panel.names if name in panel.names]
    if (new := [name for name in panel.names if name not in names]) and not refit:
        raise ValueError(f"The fit has no estimates for {quoted(new)}. Use refit=True.")
    if names + new != list(panel.names):
        warn(
            f"The result has the fit's order of columns, {quoted(names + new)}, and not that of "
            "these data. Give weights by name.",
            DataWarning,
        )
    frame = panel.frame().iloc[:, [panel.names.index(name) for name in names + new]]
    if regressors is None and not model.structure.tables:
        other = _model_of(model, frame)
    else:  # later dates take their regressors as append() does
        ours, theirs = on_one_calendar([model.panel.index, panel.index], ["the fit", "data"])
        count = int((theirs <= ours[-1]).sum())
        if count == len(frame) and regressors is not None:
            raise ValueError("regressors is for dates after the model's last, and data has none.")
        other = _model_of(model, frame.iloc[: count or None])
        if 0 < count < len(frame):
            other = other.extended(frame.iloc[count:], regressors)
    warn_of(note for note in other.notes if note not in model.notes)
    return other


def applied(fitted: FittedModel, data: Any, regressors: Any) -> FittedModel:
    """The same estimates, covariance and targets, with every filter run over ``data``."""
    model = _on_data(fitted, data, regressors, refit=False)
    found = FittedModel(model, borrowed_fit(fitted.before_appending, model.structure))
    check_runs(found)
    warn_of(found.appended_notes)
    return found


def refitted_on(fitted: FittedModel, data: Any, regressors: Any) -> FittedModel:
    """The same estimator on ``data``, from the last estimates."""
    estimator, values, old = fitted.estimator(), fitted.values, fitted.specification.structure
    model = _on_data(fitted, data, regressors, refit=True)
    structure, names = model.structure, same_parameters(model.structure, old)
    fixed = {new: values[name] for new, name in names.items() if name in estimator.fixed}
    estimator = replace(estimator, fixed=fixed)
    has_new = not set(structure.columns) <= set(old.columns)
    start = {  # some of the entries of a matrix need not suit the start values of the rest
        new: values[name]
        for new, name in names.items()
        if name not in fitted.fit.fixed and not (has_new and structure.parameters[new].pair)
    }
    if not (METHODS[estimator.method].maximises or fitted.fit.pairs):
        start = {}
    reason = "it does not converge"
    try:
        fit = estimator.starting_from(start)(structure)
    except (ValueError, EstimationError) as error:
        fit, reason = None, f"it fails: {str(error).rstrip('.')}"
    if fit is None or not fit.converged:
        text = f"The refit is from the usual start values. From the last estimates {reason}."
        fit = estimator(structure)
        fit = replace(fit, notes=(*fit.notes, Note(text)))
    warn_of(fit.notes)
    return FittedModel(model, fit)
