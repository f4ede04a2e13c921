"""The README, the docs, the docstrings and the examples all run, and say what is so."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest

import skchoquet

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}
PRINTED = {
    "cat_bond": ["Modeller  has weight 0.62"],
    "costs": ["Cost 0.0%: turnover 36%", "Cost 0.5%: turnover 29%"],
    "diagnostics": ["standard_error", "Wrote intervals.html"],
    "discounting": ["ambiguity-averse"],
    "gambles": ["-25.00", "4403.08", "17.55"],
    "grid_search": ["'optimise__distortion__shift': 0.75"],
    "quickstart": ["Least variance", "Least CVaR", "FRISCH_NEWTON"],
    "regimes": ["barycenter", "-0.47%"],
    "skewed_assets": ["right-skewed       0.52       0.33", "7.81%", "Without a target"],
    "stacking": ["the stack"],
    "study": ["Less 'Least CVaR'", "survivors"],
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


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "--since", "2020"])
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    for promised in PRINTED[path.stem]:
        assert promised in printed


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(skchoquet.__path__, "skchoquet.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0
    assert not any(result.failed for result in results)
