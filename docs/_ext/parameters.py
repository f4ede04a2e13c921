"""The text of the parameters that our optimisers share with each other and with skfolio's."""

import inspect
import re

from skfolio.optimization import BaseOptimization, MeanRisk, RiskBudgeting

from skchoquet import ChoquetPortfolio, ChoquetRiskBudgeting

SECTION = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-{3,}\n|\Z)", re.DOTALL | re.MULTILINE)
ENTRY = re.compile(
    r"^(\*{0,2}\w[\w, ]*?)(?: ?:[ \n](.*?))?$(.*?)(?=^\S|\Z)", re.DOTALL | re.MULTILINE
)
SKFOLIO_LINK = re.compile(r":ref:`([^`<]*?)\s*(?:<[^`]*>)?`")


def documented(cls):
    """{name: its numpydoc entry} for those that the docstring describes, and does not only name."""
    section = SECTION.search(inspect.cleandoc(cls.__doc__ or ""))
    entries = {}
    for names, kind, text in ENTRY.findall(section[1] if section else ""):
        for name in names.split(", ") if kind else []:
            entries[name] = f"{name} : {kind.strip()}{text.rstrip()}"
    return entries


def inherited(cls):
    """{name: entry} for an optimiser's other parameters, from the nearest class that has one."""
    if not issubclass(cls, BaseOptimization):
        return {}
    donors = [RiskBudgeting] * (cls is ChoquetRiskBudgeting) + [MeanRisk]
    known = {}
    for donor in [ChoquetPortfolio, *donors]:
        known = documented(donor) | known
    own = documented(cls)
    names = [name for name in inspect.signature(cls).parameters if name not in own]
    return {name: SKFOLIO_LINK.sub(r"\1", known[name]) for name in names if name in known}
