"""arch's volatility processes and distributions as a name and the arguments that rebuild them."""

from typing import Any

import numpy as np
from arch import univariate as uv

from copulamodels.margins.arch.volatility import fixed_variances

# The arguments that each class keeps as attributes. `arguments` finds any others.
_ATTRIBUTES: dict[type, tuple[str, ...]] = {
    uv.ARCH: ("p",),
    uv.GARCH: ("p", "o", "q", "power"),
    uv.EGARCH: ("p", "o", "q"),
    uv.NGARCH: ("p", "o", "q"),
    uv.FIGARCH: ("p", "q", "power", "truncation"),
    uv.APARCH: ("p", "o", "q", "common_asym"),
    uv.FIAPARCH: ("p", "o", "q", "truncation"),
    uv.MIDASHyperbolic: ("m",),
    uv.EWMAVariance: ("lam",),
    uv.RiskMetrics2006: ("tau0", "tau1", "kmax", "rho"),
    **dict.fromkeys([uv.ConstantVariance, uv.HARCH, uv.FixedVariance], ()),
    **dict.fromkeys([uv.Normal, uv.StudentsT, uv.SkewStudent, uv.GeneralizedError], ()),
}
CLASSES = {kind.__name__: kind for kind in _ATTRIBUTES}


def arguments(source: Any) -> dict[str, Any]:
    """The constructor's arguments for an instance of one of :data:`CLASSES`."""
    out = {name: getattr(source, name) for name in _ATTRIBUTES[type(source)]}
    if isinstance(source, uv.APARCH | uv.FIAPARCH):
        out["delta"] = None if np.isnan(source.delta) else source.delta
    elif isinstance(source, uv.HARCH):
        out["lags"] = source.lags.tolist()
    elif isinstance(source, uv.MIDASHyperbolic):
        out["asym"] = source.num_params == 4
    elif isinstance(source, uv.FixedVariance):
        out |= {"variance": fixed_variances(source), "unit_scale": not source.num_params}
    return out
