"""The README, the docs, the docstrings and the examples all run, and say what is so."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import plotly.graph_objects as go
import pytest
from sklearn.base import BaseEstimator

import skchoquet
from docs._ext.inventory import EXAMPLES, SHORT_RUNS, examples_using, public_objects
from docs._ext.parameters import documented, inherited

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}
PRINTED = {
    "allocator": [
        "expected shortfall 24.5%",
        "max_tracking_risk   0.050  0.050   True",
        "South    0.245",
        "budget=1, max_risk=0.17",
        "risk_report.html",
    ],
    "attitudes": ["Wang                     0.50", "DualPower                0.56"],
    "barycenters": ["0.2532 apart", "barycenter: 0.0160"],
    "basel": ["Expected shortfall: 10.", "13.8 million, in the year to February 2009", "green"],
    "cat_bond": ["Modeller  has weight 0.62"],
    "costs": ["Cost 0.0%: turnover 36%", "Cost 0.5%: turnover 29%"],
    "diagnostics": ["standard_error"],
    "discounting": ["ambiguity-averse"],
    "doubt": ["Fréchet        1.0357", "Its expansion  1.0361", "theta=13.18"],
    "endowment": ["adaptive: worst fifth", "chance of ruin", "Private"],
    "grid_search": ["'optimise__distortion__shift': 0.75"],
    "inequality": ["0.385           0.333", "0.500           0.667"],
    "layer": ["0.0081", "0.1174", "0.0209"],
    "loading": ["104.1 is loaded to 120.8"],
    "pension": ["Plan: underfunded at the end on 0%"],
    "pricing": ["22.739", "22.391", "21.909", "21.256", "20.447"],
    "quant": [
        "With the holdings carried",
        "Risk minus that of Minimum CVaR",
        "Turnover a year",
        "XOM",
    ],
    "quickstart": ["Wang(0.02): 5.46%", "Wang(1.5): 2.59%", "2.25%               14.4%"],
    "rabin": ["0.000908404", "loss of 764", "0.0736592", "-1.75", "-47.50", "174,250"],
    "regimes": ["barycenter", "-0.47%"],
    "reinsurance": [
        "200 xs 200: premium 8.9",
        "'200 xs 200': 0.08, '400 xs 400': 0.39",
        "C  0.011   0.2",
    ],
    "risk_budgets": ["2.79% with equal weights, 2.57%", "MSFT   0.360            0.4"],
    "rivals": ["Max-min holds 4", "Fréchet holds 9", "1.30     1.25     1.34"],
    "samuelson": ["-25.00", "4403.08", "once in 2,289"],
    "skewed_assets": ["right-skewed       0.52       0.33", "7.81%", "Without a target"],
    "spreads": ["should pay 7.78%"],
    "st_petersburg": ["diverges", "17.55"],
    "value_at_risk": ["7.1%               5.7%", "24.4%              15.0%"],
    "stacking": ["the stack"],
    "study": ["Ledoit–Wolf", "95% intervals of the means", "survivors"],
    "survival": ["By the mean        +0.23", "A mild pessimist   -0.16"],
}


@pytest.mark.parametrize("page", PAGES)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    """A page's blocks share their names. A comment after `print(...)` is what it prints."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in PAGES[page]:
        exec(block, names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^\s*print\(.*\)  # (.*)$", block, re.MULTILINE):
            assert promised in printed


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), *SHORT_RUNS.get(path.stem, [])])
    figures = []
    monkeypatch.setattr(go.Figure, "show", lambda figure: figures.append(figure))
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    for promised in PRINTED[path.stem]:
        assert promised in printed
    assert figures or path.stem == "quickstart"  # It must not wait for a browser.
    for figure in figures:
        assert any(axis.title.text for axis in figure.select_xaxes())
        assert any(axis.title.text for axis in figure.select_yaxes())


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_opens_with_its_question_and_has_a_thumbnail(path):
    docstring = ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
    assert docstring.split("\n\n")[1].endswith("?")
    thumbnail = ROOT / "docs" / "thumbnails" / f"{path.stem}.png"
    assert thumbnail.exists(), f"Run `python docs/pictures.py {path.stem}`."


def test_every_public_name_has_an_example_that_is_run():
    """It is a doctest, or a use in the gallery, to which the name's page then links."""

    def has_example(value):
        doctests = doctest.DocTestParser().get_examples(value.__doc__ or "")
        return any(doctest.SKIP not in d.options for d in doctests) or examples_using(value)

    modules = public_objects()
    assert {"skchoquet", "skchoquet.measures", "skchoquet.plotting"} <= set(modules)
    objects = [pair for module in modules.values() for pair in module.items()]
    assert [name for name, value in objects if not has_example(value)] == []


def test_each_estimator_describes_every_parameter_and_has_an_example_and_references():
    objects = [value for module in public_objects().values() for value in module.values()]
    classes = [v for v in objects if inspect.isclass(v) and issubclass(v, BaseEstimator)]
    assert len(inherited(skchoquet.ChoquetPortfolio)) > 50
    for cls in classes:
        assert set(documented(cls) | inherited(cls)) == set(inspect.signature(cls).parameters), cls
        if hasattr(cls, "fit"):
            assert ">>>" in cls.__doc__, cls
            assert "References" in cls.__doc__, cls


def test_docstrings_run_when_pasted():
    """Each starts with no names, as in a new interpreter."""
    runner = doctest.DocTestRunner()
    for module in pkgutil.walk_packages(skchoquet.__path__, "skchoquet."):
        for test in doctest.DocTestFinder().find(importlib.import_module(module.name), globs={}):
            runner.run(test)
    assert runner.tries > 100
    assert runner.failures == 0
