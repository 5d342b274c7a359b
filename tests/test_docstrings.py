"""Every public name has a full numpydoc docstring, and its examples run."""

import doctest
import inspect
import sys

import pytest
from numpydoc.validate import validate

import copulamodels as cm
from copulamodels.results.regime_results import RegimeResults
from copulamodels.results.selection import BreakSelection, Selection

# Our summaries start on the line of the quotes. An extended summary and See Also are optional.
OPTIONAL = {"GL01", "ES01", "SA01"}
MODULES = [cm, cm.families, cm.dynamics, cm.datasets, cm.exceptions, cm.testing]
PUBLIC = [
    found
    for module in MODULES
    for found in (getattr(module, name) for name in module.__all__)
    if inspect.isclass(found) or inspect.isfunction(found)
    if found.__module__.startswith("copulamodels")
] + [RegimeResults, Selection, BreakSelection]


def path(found):
    return f"{found.__module__}.{found.__qualname__}"


def members(kind):
    """The public methods and properties that the package gives a class, each by its own path."""
    for base in (base for base in kind.__mro__ if base.__module__.startswith("copulamodels")):
        for name, member in vars(base).items():
            is_method = inspect.isroutine(getattr(base, name, None))
            if not name.startswith("_") and (is_method or inspect.isdatadescriptor(member)):
                yield f"{path(base)}.{name}", is_method


MEMBERS = dict(item for kind in PUBLIC if inspect.isclass(kind) for item in members(kind))


def complaints(name, allowed):
    return [f"{code}: {text}" for code, text in validate(name)["errors"] if code not in allowed]


@pytest.mark.parametrize("found", PUBLIC, ids=path)
def test_a_class_or_function_is_documented_in_full(found):
    is_made_by_a_fit = found.__name__.endswith(("Results", "Selection", "HypothesisTest"))
    assert not complaints(path(found), OPTIONAL | ({"PR01"} if is_made_by_a_fit else set()))


@pytest.mark.parametrize("name", MEMBERS)
def test_a_member_is_documented(name):
    """A method needs no example of its own, and a property only a summary."""
    assert not complaints(name, OPTIONAL | {"EX01"} | (set() if MEMBERS[name] else {"RT01"}))


@pytest.mark.filterwarnings("ignore::copulamodels.exceptions.CopulaModelsWarning")
@pytest.mark.parametrize("module", sorted({found.__module__ for found in PUBLIC}))
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(sys.modules[module], optionflags=doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted and not outcome.failed
