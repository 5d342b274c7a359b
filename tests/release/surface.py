"""The public names and signatures of the installed package, as plain data.

To pin a new release: python -m tests.release.surface > tests/release/<commit>.json
"""

import inspect
import json
import warnings
from functools import cached_property

import numpy as np

import copulamodels as cm
from copulamodels.results.regime_results import RegimeResults
from copulamodels.results.selection import Selection

MODULES = (cm, cm.families, cm.dynamics, cm.datasets, cm.exceptions, cm.testing)
# The library makes these objects, so their constructors are not public.
MADE_BY_THE_LIBRARY = (
    cm.BacktestResults,
    cm.BootstrapResults,
    cm.CopulaResults,
    cm.ForecastResults,
    cm.MarginResults,
    cm.MonteCarloResults,
    cm.PredictionResults,
)
# Public functions return these, though no public module lists them.
UNLISTED = (RegimeResults, Selection)


def arguments(function):
    """Each argument as text: its kind, its name and any default."""
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def instances():
    """An object of each class that has attributes which only an instance shows."""
    f, data = cm.families, np.random.default_rng(0).normal(size=(80, 2))
    model = cm.CopulaModel(data, f.Gaussian(), "empirical")
    with warnings.catch_warnings(action="ignore"):
        res = model.fit()
        forecast = res.forecast(1, 500, rng=0)
        return [
            *(model, res, res.margins["y1"], res.bootstrap(reps=2, rng=0), forecast),
            *(forecast.value_at_risk([1, 1]), res.test_constancy(2, rng=0), cm.Moments()),
            cm.backtest(model, [1, 1], 70, n_paths=1000, rng=0),
            cm.monte_carlo(res, 50, reps=2, rng=0),
            *(f.Gaussian(), f.StudentT(), f.Clayton(), f.Factor(), f.JoeClayton()),
            *(f.Mixture([f.Joe(), f.Frank()]), cm.dynamics.Patton(), cm.dynamics.DCC()),
            *(cm.dynamics.DECO(), cm.dynamics.MarkovSwitching(), res.get_prediction()),
            *(f.BB1(), f.BB6(), f.BB8(), f.Galambos(), f.HuslerReiss(), f.Tawn()),
            *(f.Vine({(0, 1): f.Joe()}), cm.ArchMargin(), cm.EmpiricalMargin()),
        ]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("copulamodels")]
    for name in {name for base in ours for name in vars(base) if not name.startswith("_")}:
        member = inspect.getattr_static(kind, name)
        plain = isinstance(member, property | cached_property) or not callable(getattr(kind, name))
        yield name, "attribute" if plain else arguments(getattr(kind, name))


def surface():
    """By dotted name: a callable's arguments, an exception's bases, or "attribute"."""
    found, paths = {}, {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = "attribute"
            if inspect.isclass(value) and issubclass(value, Exception):
                found[path] = " ".join(base.__name__ for base in value.__mro__)
            elif inspect.isclass(value):
                paths[value] = path
                found |= {f"{path}.{member}": shape for member, shape in members(value)}
                if value not in MADE_BY_THE_LIBRARY:
                    found[path] = arguments(value)
            elif callable(value):
                found[path] = arguments(value)
    for kind in UNLISTED:
        names = [*kind.__dataclass_fields__, *dict(members(kind))]
        found |= {f"{kind.__name__}.{name}": "attribute" for name in names}
    for instance in instances():
        public = [name for name in vars(instance) if not name.startswith("_")]
        found |= {f"{paths[type(instance)]}.{name}": "attribute" for name in public}
    return dict(sorted(found.items()))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(shape)}" for name, shape in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
