"""The values in a specification as JSON, with their arrays kept beside it.

Only the classes listed here, and a user's registered families, are ever built from a file.
"""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from copulamodels import dynamics, exceptions, families
from copulamodels.common.aliases import Array
from copulamodels.common.messages import Note
from copulamodels.common.options import choose
from copulamodels.exceptions import FormatError
from copulamodels.families.custom.pair_family import REGISTERED
from copulamodels.margins.arch import objects as arch_objects
from copulamodels.margins.arch.arch_margin import ArchMargin
from copulamodels.margins.iid import IIDMargin
from copulamodels.margins.nonparametric import EmpiricalMargin, UniformMargin
from copulamodels.moments.match import Match, Matching
from copulamodels.moments.spec import Moments
from copulamodels.regressors.error_correction import ErrorCorrection
from copulamodels.regressors.lags import Lags
from copulamodels.regressors.midas import Midas
from copulamodels.storage.labels import build_index, build_label, index_fields, label_fields

_NO_FAMILIES = {"Family", "PairFamily", "register"}
_OWN = [
    *(getattr(families, name) for name in set(families.__all__) - _NO_FAMILIES),
    *(getattr(dynamics, name) for name in dynamics.__all__ if name != "Dynamics"),
    *(ArchMargin, EmpiricalMargin, IIDMargin, UniformMargin, Match, Matching, Moments),
    *(ErrorCorrection, Lags, Midas),
]
_CLASSES = {kind.__name__: kind for kind in _OWN}
_CLASSES |= {f"arch.{name}": kind for name, kind in arch_objects.CLASSES.items()}
_NAMES = {kind: name for name, kind in _CLASSES.items()}


def _refuse(value: Any) -> FormatError:
    return FormatError(
        f"The file format cannot hold {value!r}, a {type(value).__name__}: it knows the classes of "
        "copulamodels, arch and scipy.stats, and labels that are dates, numbers or text. Nothing "
        "was written. Use pickle for a result with classes of your own."
    )


class Encoder:
    """Collects :attr:`arrays` while it turns values into JSON."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}

    def instance(self, value: Any, arguments: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """An object of a listed class, as its name and its constructor's arguments."""
        if isinstance(value, families.PairFamily):
            return {"registered": _registered_name(value), "arguments": self.fields(value._spec())}
        if type(value) not in _NAMES:
            raise _refuse(value)
        if arguments is None:
            arguments = value._spec() if type(value) in _OWN else arch_objects.arguments(value)
        return {"class": _NAMES[type(value)], "arguments": self.fields(arguments)}

    def fields(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Each value of a mapping by name."""
        return {name: self(value) for name, value in values.items()}

    def __call__(self, value: Any) -> Any:
        if (label := label_fields(value)) is not None:
            return {"label": self.fields(label)}
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": [self(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": self.fields(value)}
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            name = f"arrays/{len(self.arrays)}.npy"
            self.arrays[name] = value
            return {"array": name}
        if isinstance(value, pd.Index):
            return {"index": self.fields(index_fields(value))}
        if isinstance(value, pd.DataFrame):
            values, rows, columns = value.to_numpy(), value.index, list(value.columns)
            return {"frame": self.fields({"values": values, "rows": rows, "columns": columns})}
        if isinstance(value, stats.rv_continuous):
            return _scipy_name(value)
        return self.instance(value)


def _registered_name(family: families.PairFamily) -> str:
    name = type(family).__name__
    if REGISTERED.get(name) is not type(family):
        raise FormatError(
            f"{name} is not registered, or has been defined again since. Nothing was written. Call "
            f"cm.families.register({name}), and save again."
        )
    return name


def _registered_family(name: str) -> type[families.PairFamily]:
    if name not in REGISTERED:
        raise FormatError(
            f"This result has its author's own family {name!r}. Define that class, and call "
            "cm.families.register on it before load()."
        )
    return REGISTERED[name]


def _scipy_name(dist: Any) -> dict[str, str]:
    name = dist.name
    if type(getattr(stats, name, None)) is not type(dist):
        raise _refuse(dist)
    own = getattr(dist, "parameterization", None)  # which levy_stable has
    return {"scipy": name} | ({"parameterization": own} if own else {})


def _distribution(name: str, parameterization: str | None) -> Any:
    found = vars(stats).get(name)
    if not isinstance(found, stats.rv_continuous):
        raise ValueError(f"{name!r} is not a continuous distribution of scipy.stats")
    if parameterization is not None:
        found = copy.copy(found)
        found.parameterization = choose("parameterization", parameterization, ("S0", "S1"))
    return found


def decode(value: Any, arrays: Callable[[str], Array]) -> Any:
    """The inverse of :class:`Encoder`. ``arrays`` reads an array by its name."""
    if isinstance(value, list):
        return [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value

    def fields(tag: str) -> dict[str, Any]:
        return {name: decode(item, arrays) for name, item in value[tag].items()}

    if "class" in value:
        return _CLASSES[value["class"]](**fields("arguments"))
    if "registered" in value:
        return _registered_family(value["registered"])(**fields("arguments"))
    if "frame" in value:
        frame = fields("frame")
        if np.shape(frame["values"]) != (len(frame["rows"]), len(frame["columns"])):
            raise ValueError("a table's values do not match its labels")
        return pd.DataFrame(frame["values"], index=frame["rows"], columns=frame["columns"])
    if "index" in value:
        return build_index(fields("index"))
    if "label" in value:
        return build_label(fields("label"))
    if "dict" in value:
        return fields("dict")
    if "tuple" in value:
        return tuple(decode(value["tuple"], arrays))
    if "scipy" in value:
        return _distribution(value["scipy"], value.get("parameterization"))
    return float(value["float"]) if "float" in value else arrays(value["array"])


def notes_out(notes: Iterable[Note]) -> list[dict[str, Any]]:
    """Notes as JSON."""
    return [{"text": n.text, "warning": n.category and n.category.__name__} for n in notes]


def notes_in(notes: list[dict[str, Any]]) -> tuple[Note, ...]:
    """The inverse of :func:`notes_out`."""
    categories = {None: None} | {name: getattr(exceptions, name) for name in exceptions.__all__}
    if not all(isinstance(note["text"], str) for note in notes):
        raise ValueError("a note must be text")
    return tuple(Note(note["text"], categories[note["warning"]]) for note in notes)
