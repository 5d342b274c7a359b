"""A result as one zip file: ``result.json`` and NumPy arrays. docs/saving.md gives the format."""

import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulamodels import exceptions
from copulamodels._messages import Note
from copulamodels._version import __version__
from copulamodels.estimation.fit import Fit
from copulamodels.estimation.fitted import FittedModel
from copulamodels.exceptions import FormatError
from copulamodels.likelihood.specification import Specification
from copulamodels.storage.codec import Encoder, decode

FORMAT = "copulamodels-result"
FORMAT_VERSION = 3
# Compressing a larger array, such as a wide model's covariance, takes long and gains little.
_MOST_COMPRESSED = 2**24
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
)


def _notes_out(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [{"text": n.text, "warning": n.category and n.category.__name__} for n in notes]


def _notes_in(notes: list[dict[str, Any]]) -> tuple[Note, ...]:
    categories = {None: None} | {name: getattr(exceptions, name) for name in exceptions.__all__}
    return tuple(Note(note["text"], categories[note["warning"]]) for note in notes)


def _to_bytes(fitted: FittedModel) -> bytes:
    model, fit, encode = fitted.specification, fitted.fit, Encoder()
    each = zip(model.margins.values(), model.portable_margins(), strict=True)
    margins = [encode.instance(margin, arguments) for margin, arguments in each]
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "model": {
            "endog": encode(model.panel.frame()),
            "copula": encode(model.copula),
            "margins": margins,
            "dynamics": encode(model.dynamics),
            "break_dates": encode(pd.Index(list(model.breaks))),
            "break_names": list(model.breaks.values()),
            "overlap": model.overlap,
            "notes": _notes_out(model.notes),
        },
        "fit": {
            "param_names": model.structure.names,
            **encode.fields({name: getattr(fit, name) for name in _PLAIN}),
            "cov_kwds": encode.fields(fit.cov_kwds),
            "notes": _notes_out([*fit.notes, *fit.late_notes]),
        },
    }
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("result.json", json.dumps(document, indent=1, allow_nan=False))
        for name, array in encode.arrays.items():
            archive.compression = (
                zipfile.ZIP_STORED if array.nbytes > _MOST_COMPRESSED else zipfile.ZIP_DEFLATED
            )
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return out.getvalue()


def _build(document: dict[str, Any], arrays: dict[str, Any]) -> FittedModel:
    stored, fit = document["model"], document["fit"]
    if document["format_version"] == 1:  # which had no appended rows
        fit["sample_end"] = None
    if document["format_version"] < 3:
        stored["overlap"] = "complete"
    endog = decode(stored["endog"], arrays)
    margins = dict(zip(endog.columns, decode(stored["margins"], arrays), strict=True))
    breaks = dict(zip(decode(stored["break_dates"], arrays), stored["break_names"], strict=True))
    copula, dynamics = (decode(stored[name], arrays) for name in ("copula", "dynamics"))
    model = Specification(endog, copula, margins, dynamics, breaks, stored["overlap"])
    model.notes = _notes_in(stored["notes"])
    plain = {name: decode(fit[name], arrays) for name in _PLAIN}
    size = len(model.structure.names)
    shapes = plain["params"].shape, plain["cov"].shape
    if fit["param_names"] != model.structure.names or shapes != ((size,), (size, size)):
        raise ValueError("its estimates do not match its model")
    plain["covariance"] = plain.pop("cov")
    return FittedModel(model, Fit(**plain, notes=_notes_in(fit["notes"]), cov_kwds=fit["cov_kwds"]))


def _from_bytes(content: bytes, source: str) -> FittedModel:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = json.loads(archive.read("result.json"))
            if document["format"] != FORMAT:
                raise ValueError("it is in another format")
            if document["format_version"] > FORMAT_VERSION:
                raise FormatError(
                    f"{source} is in format version {document['format_version']}, from a newer "
                    f"copulamodels ({document.get('written_by')}). This one reads up to version "
                    f"{FORMAT_VERSION}. Upgrade to open it."
                )
            arrays = {
                name: np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        return _build(document, arrays)
    except FormatError:
        raise
    except Exception as error:  # damage can surface anywhere, from zlib to a constructor
        raise FormatError(
            f"{source} is damaged, or is not a result written by save() "
            f"({type(error).__name__}: {error})."
        ) from error


def save(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write ``fitted`` to ``path`` in one step, once it is known to read back."""
    content, target = _to_bytes(fitted), Path(path).resolve()
    try:
        _from_bytes(content, "The result")
    except FormatError as error:
        raise FormatError(
            f"The file format cannot hold this result ({error.__cause__}). Nothing was written."
        ) from error
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to save {target.name} in.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> FittedModel:
    """What :func:`save` wrote to ``path``."""
    return _from_bytes(Path(path).read_bytes(), str(path))
