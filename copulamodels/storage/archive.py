"""A result as one zip file: ``result.json`` and NumPy arrays. docs/saving.md gives the format."""

from dataclasses import replace
from typing import Any

import pandas as pd

from copulamodels.common.options import count
from copulamodels.estimation.borrowed import borrowed_fit
from copulamodels.estimation.fit import Fit
from copulamodels.estimation.fitted_model import FittedModel
from copulamodels.likelihood.specification import Specification
from copulamodels.storage import container, size_limits
from copulamodels.storage.codec import Encoder, decode, notes_in, notes_out
from copulamodels.storage.validation import check_fit
from copulamodels.storage.zip_members import Members

FORMAT_VERSION = 4
_PLAIN = (
    "params",
    "cov",
    "fixed",
    "method",
    "cov_type",
    "cov_label",
    "converged",
    "maxiter",
    "anchor",
    "others",
    "match",
    "sample_end",
    "idle",
    "pairs",
    "dated",
)


def _model_fields(model: Specification, encode: Encoder) -> dict[str, Any]:
    each = zip(model.margins.values(), model.portable_margins(), strict=True)
    return {
        "endog": encode(model.panel.frame()),
        "copula": encode(model.copula),
        "margins": [encode.instance(margin, arguments) for margin, arguments in each],
        "dynamics": encode(model.portable_dynamics()),
        "break_dates": encode(pd.Index(list(model.breaks))),
        "break_names": list(model.breaks.values()),
        "overlap": model.overlap,
        "first_row": model.first_row,
        "notes": notes_out(model.notes),
    }


def _document(fitted: FittedModel, encode: Encoder) -> dict[str, Any]:
    model, fit = fitted.specification, fitted.fit
    if fit.source is not None:
        applied = _model_fields(model, encode) | {"sample_end": fit.sample_end}
        return _document(fit.source.fitted, encode) | {"applied": applied}
    return {
        "model": _model_fields(model, encode),
        "fit": {
            "param_names": model.structure.names,
            **encode.fields({name: getattr(fit, name) for name in _PLAIN}),
            "cov_kwds": encode.fields(fit.cov_kwds),
            "notes": notes_out([*fit.notes, *fit.late_notes]),
        },
    }


def _model(stored: dict[str, Any], members: Members) -> Specification:
    endog = decode(stored["endog"], members.array)
    size_limits.check_model(stored, *endog.shape)
    copula, margins, dynamics, dates = (
        decode(stored[name], members.array)
        for name in ("copula", "margins", "dynamics", "break_dates")
    )
    by_column = dict(zip(endog.columns, margins, strict=True))
    breaks = dict(zip(dates, stored["break_names"], strict=True))
    first_row = count("first_row", stored.get("first_row", 0), 0)
    model = Specification(endog, copula, by_column, dynamics, breaks, stored["overlap"], first_row)
    model.notes = notes_in(stored["notes"])
    return model


def _build(document: dict[str, Any], members: Members) -> FittedModel:
    stored = document["fit"]
    if document["format_version"] == 1:  # which had no appended rows
        stored["sample_end"] = None
    if document["format_version"] < 3:
        document["model"]["overlap"] = "complete"
    stored.setdefault("idle", {"tuple": []})
    stored.setdefault("pairs", None)
    stored.setdefault("dated", {"tuple": []})
    model = _model(document["model"], members)
    if stored["param_names"] != model.structure.names:
        raise ValueError("its estimates do not match its model")
    fit = Fit(
        **{name: decode(stored[name], members.array) for name in _PLAIN if name != "cov"},
        covariance=members.covariance(stored["cov"]["array"], len(model.structure.names)),
        notes=notes_in(stored["notes"]),
        cov_kwds=stored["cov_kwds"],
    )
    check_fit(fitted := FittedModel(model, fit))
    if (applied := document.get("applied")) is not None:
        model = _model(applied, members)
        end = min(count("sample_end", applied["sample_end"], 1), len(model.panel.index))
        return FittedModel(model, replace(borrowed_fit(fitted, model.structure), sample_end=end))
    return fitted


RESULT = container.Format("copulamodels-result", FORMAT_VERSION, _document, _build)
