"""Public docstrings say what is returned, and point to neighbours that exist."""

import inspect
import pkgutil
import re

import pytest
from sklearn.base import BaseEstimator

import skchoquet
from docs._ext.inventory import public_objects
from docs._ext.parameters import documented, inherited

PUBLIC = {
    f"{module}.{name}": value
    for module, objects in public_objects().items()
    for name, value in objects.items()
}


def section(value, title):
    """The text under a numpydoc heading. A method may inherit its docstring, as in `help`."""
    text = value.__doc__ if inspect.isclass(value) else inspect.getdoc(value)
    pattern = rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-{{3,}}\n|\Z)"
    found = re.search(pattern, inspect.cleandoc(text or ""), re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


def functions():
    """The public functions, and the methods of public classes that this package defines."""
    for path, value in PUBLIC.items():
        if not inspect.isclass(value):
            yield path, value
            continue
        for name, method in inspect.getmembers(value, inspect.isroutine):
            ours = (getattr(method, "__module__", None) or "").startswith("skchoquet")
            if ours and (name == "__call__" or not name.startswith("_")):
                yield f"{path}.{name}", method


def test_every_function_that_returns_something_describes_it():
    returning = {
        path: function
        for path, function in functions()
        if inspect.signature(function).return_annotation not in (None, "None")
    }
    assert {"skchoquet.ChoquetPortfolio.fit", "skchoquet.applications.premium"} <= set(returning)
    type_and_text = re.compile(r"\S.*\n    \S")
    assert [p for p, f in returning.items() if not type_and_text.match(section(f, "Returns"))] == []


def test_every_estimator_points_to_its_neighbours():
    estimators = {
        p: v for p, v in PUBLIC.items() if inspect.isclass(v) and issubclass(v, BaseEstimator)
    }
    assert "skchoquet.prior.TailPrior" in estimators
    assert [path for path, cls in estimators.items() if not section(cls, "See Also")] == []


def test_every_neighbour_exists():
    """A name is a full path, or belongs to the same module or class as the docstring."""

    def resolves(path):
        try:
            pkgutil.resolve_name(path)
        except (ImportError, AttributeError, ValueError):
            return False
        return True

    links = [
        (path, name)
        for path, value in (PUBLIC | dict(functions())).items()
        for names in re.findall(r"^[^\s:][^:\n]*", section(value, "See Also"), re.MULTILINE)
        for name in names.strip().split(", ")
    ]
    assert ("skchoquet.ChoquetPortfolio", "skfolio.optimization.MeanRisk") in links
    broken = [
        (path, name)
        for path, name in links
        if not resolves(name)
        and not any(resolves(f"{path.rsplit('.', up)[0]}.{name}") for up in range(3))
    ]
    assert broken == []


@pytest.mark.parametrize(
    "name", ["ChoquetPortfolio", "MaxminPortfolio", "FrechetUtility", "ChoquetRiskBudgeting"]
)
def test_help_leads_to_every_parameter_of_an_optimiser(name):
    cls = getattr(skchoquet, name)
    sources = [
        pkgutil.resolve_name(path if "." in path else f"skchoquet.{path}")
        for path in re.findall(r"`help\(([\w.]+)\)`", cls.__doc__)
    ]
    described = {parameter for source in sources for parameter in documented(source)}
    assert inherited(cls)
    assert set(inherited(cls)) <= described
    assert "weights_ :" in section(cls, "Attributes")
