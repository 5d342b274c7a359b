"""arch's volatility processes and distributions as a name and the arguments that rebuild them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from arch import univariate as uv

from copulamodels.margins.arch.volatility import fixed_variances


def _attributes(*names: str) -> Callable[[Any], dict[str, Any]]:
    return lambda source: {name: getattr(source, name) for name in names}


def _with_delta(*names: str) -> Callable[[Any], dict[str, Any]]:
    return lambda source: (
        _attributes(*names)(source) | {"delta": None if np.isnan(source.delta) else source.delta}
    )


_ARGUMENTS: dict[type, Callable[[Any], dict[str, Any]]] = {
    uv.ConstantVariance: _attributes(),
    uv.ARCH: _attributes("p"),
    uv.GARCH: _attributes("p", "o", "q", "power"),
    uv.EGARCH: _attributes("p", "o", "q"),
    uv.NGARCH: _attributes("p", "o", "q"),
    uv.HARCH: lambda source: {"lags": source.lags.tolist()},
    uv.FIGARCH: _attributes("p", "q", "power", "truncation"),
    uv.APARCH: _with_delta("p", "o", "q", "common_asym"),
    uv.FIAPARCH: _with_delta("p", "o", "q", "truncation"),
    uv.MIDASHyperbolic: lambda source: {"m": source.m, "asym": source.num_params == 4},
    uv.EWMAVariance: _attributes("lam"),
    uv.RiskMetrics2006: _attributes("tau0", "tau1", "kmax", "rho"),
    uv.FixedVariance: lambda source: {
        "variance": fixed_variances(source),
        "unit_scale": not source.num_params,
    },
    uv.Normal: _attributes(),
    uv.StudentsT: _attributes(),
    uv.SkewStudent: _attributes(),
    uv.GeneralizedError: _attributes(),
}
CLASSES = {kind.__name__: kind for kind in _ARGUMENTS}


def arguments(source: Any) -> dict[str, Any]:
    """The constructor's arguments for an instance of one of :data:`CLASSES`."""
    return _ARGUMENTS[type(source)](source)
