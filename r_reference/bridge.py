"""Calls into comparisons.R through rpy2, and the record of what they returned."""

import json
import os
import warnings
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


@cache
def _session():
    """R with comparisons.R loaded, or None where rpy2 or R is missing."""
    libraries = os.environ.get("LD_LIBRARY_PATH", "")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # rpy2 remarks on R's environment variables
            from rpy2 import robjects
    except (ImportError, OSError, RuntimeError, ValueError):
        return None
    finally:  # rpy2 puts the system's libraries first, and so gives child processes its Python
        os.environ["LD_LIBRARY_PATH"] = libraries
        if not libraries:
            del os.environ["LD_LIBRARY_PATH"]
    robjects.r["source"](str(HERE / "comparisons.R"))
    return robjects


@cache
def versions(package):
    """The versions of R and of ``package``, or None if either is not installed."""
    session = _session()
    if session is None or not session.r(f"nzchar(system.file(package = '{package}'))")[0]:
        return None
    return {
        "R": session.r("as.character(getRversion())")[0],
        package: session.r(f"packageDescription('{package}')$Version")[0],
    }


def _to_r(value):
    session, array = _session(), np.asarray(value)
    if array.dtype.kind == "U":
        return session.StrVector(array.ravel().tolist())
    vector = session.FloatVector(array.astype(float).ravel(order="F").tolist())
    return session.r["matrix"](vector, nrow=len(array)) if array.ndim == 2 else vector


def call(function, arguments):
    """The named list that an R function returns, as a dict of arrays."""
    session = _session()
    found = session.r[function](**{name: _to_r(value) for name, value in arguments.items()})
    return {
        name: np.array(value, dtype=float) for name, value in zip(found.names, found, strict=True)
    }


def fingerprint(function, arguments):
    """The call in brief, so that a case cannot change without its record."""
    brief = {"function": function}
    for name, value in arguments.items():
        array = np.asarray(value)
        text = array.dtype.kind == "U"
        brief[name] = " ".join(array.ravel()) if text else f"{array.shape} {array.mean():.4g}"
    return brief


def record_path(package):
    return HERE / "recorded" / f"{package}.json"


@cache
def recorded(package):
    """The recorded cases of ``package``, by name."""
    return json.loads(record_path(package).read_text())["cases"]


def sample_path(name):
    return HERE / "samples" / f"{name}.csv"


def sample(name):
    """Uniforms that R drew."""
    return np.loadtxt(sample_path(name), delimiter=",")
