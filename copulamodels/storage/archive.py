"""A result as one zip file: ``result.json`` and NumPy arrays. docs/saving.md gives the format."""

import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from copulamodels import exceptions
from copulamodels._messages import Note
from copulamodels._version import __version__
from copulamodels.estimation.fit import Fit
from copulamodels.estimation.fitted import FittedModel
from copulamodels.exceptions import FormatError
from copulamodels.likelihood.specification import Specification
from copulamodels.storage import limits
from copulamodels.storage.codec import Encoder, decode
from copulamodels.storage.members import Members
from copulamodels.storage.validation import check_fit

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
    "idle",
    "pairs",
)


def _notes_out(notes: Iterable[Note]) -> list[dict[str, Any]]:
    return [{"text": n.text, "warning": n.category and n.category.__name__} for n in notes]


def _notes_in(notes: list[dict[str, Any]]) -> tuple[Note, ...]:
    categories = {None: None} | {name: getattr(exceptions, name) for name in exceptions.__all__}
    if not all(isinstance(note["text"], str) for note in notes):
        raise ValueError("a note must be text")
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


def _model(stored: dict[str, Any], members: Members) -> Specification:
    endog = decode(stored["endog"], members.array)
    limits.check_model(stored, *endog.shape)
    copula, margins, dynamics, dates = (
        decode(stored[name], members.array)
        for name in ("copula", "margins", "dynamics", "break_dates")
    )
    by_column = dict(zip(endog.columns, margins, strict=True))
    breaks = dict(zip(dates, stored["break_names"], strict=True))
    model = Specification(endog, copula, by_column, dynamics, breaks, stored["overlap"])
    model.notes = _notes_in(stored["notes"])
    return model


def _build(document: dict[str, Any], members: Members) -> FittedModel:
    stored = document["fit"]
    if document["format_version"] == 1:  # which had no appended rows
        stored["sample_end"] = None
    if document["format_version"] < 3:
        document["model"]["overlap"] = "complete"
    stored.setdefault("idle", {"tuple": []})
    stored.setdefault("pairs", None)
    model = _model(document["model"], members)
    if stored["param_names"] != model.structure.names:
        raise ValueError("its estimates do not match its model")
    fit = Fit(
        **{name: decode(stored[name], members.array) for name in _PLAIN if name != "cov"},
        covariance=members.covariance(stored["cov"]["array"], len(model.structure.names)),
        notes=_notes_in(stored["notes"]),
        cov_kwds=stored["cov_kwds"],
    )
    check_fit(fitted := FittedModel(model, fit))
    return fitted


def _check_version(document: dict[str, Any], source: str) -> None:
    if document["format"] != FORMAT:
        raise ValueError("it is in another format")
    version = document["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"there is no format version {version!r}")
    if version > FORMAT_VERSION:
        raise FormatError(
            f"{source} is in format version {version}, from a newer copulamodels "
            f"({document.get('written_by')}). This one reads up to version {FORMAT_VERSION}. "
            "Upgrade to open it."
        )


def _from_file(file: IO[bytes], source: str) -> FittedModel:
    try:
        with zipfile.ZipFile(file) as archive:
            members = Members(archive, file.seek(0, os.SEEK_END))
            document = members.document()
            _check_version(document, source)
            return _build(document, members)
    except limits.TooLargeError as error:
        raise FormatError(f"{source} is too large to load: {error}.") from error
    except FormatError:
        raise
    except Exception as error:  # damage can surface anywhere, from zlib to a constructor
        raise FormatError(
            f"{source} is damaged, or is not a result written by save() "
            f"({type(error).__name__}: {error})."
        ) from error


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    for owner in (status.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(PermissionError):  # only an administrator may give a file away
            os.chown(new, owner, status.st_gid)
    shutil.copymode(old, new)


def save(fitted: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write ``fitted`` to ``path`` in one step, once it is known to read back."""
    try:
        content, target = _to_bytes(fitted), Path(path).resolve()
        _from_file(io.BytesIO(content), "The result")
    except ValueError as error:
        if isinstance(error, FormatError) and error.__cause__ is None:
            raise
        raise FormatError(
            f"The file format cannot hold this result ({error.__cause__ or error}). Nothing was "
            "written."
        ) from error
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to save {target.name} in.")
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file to save in.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                _copy_permissions(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> FittedModel:
    """What :func:`save` wrote to ``path``."""
    with Path(path).open("rb") as file:
        return _from_file(file, str(path))
