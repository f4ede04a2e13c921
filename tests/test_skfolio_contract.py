"""What skchoquet/_skfolio/ assumes of skfolio's private names. A failure says what moved."""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import cvxpy as cp
import numpy as np
import pytest
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from skfolio.utils import tools

from skchoquet import _skfolio
from skchoquet._skfolio._contract import LAST_TESTED, PRIVATE_NAMES, require_private_names
from tests.data import sp500

SIGNATURES = {resolve_name(f"skfolio.{owner}"): names for owner, names in PRIVATE_NAMES.items()}
NAMES = [(owner, name) for owner in SIGNATURES for name in SIGNATURES[owner]]


@pytest.mark.parametrize(("owner", "name"), NAMES, ids=[name for _, name in NAMES])
def test_signatures(owner, name):
    assert hasattr(owner, name), f"skfolio no longer has {owner.__name__}.{name}"
    found = [p for p in inspect.signature(getattr(owner, name)).parameters if p != "self"]
    expected = SIGNATURES[owner][name].split()
    assert found[: len(expected)] == expected, f"The arguments of {name} are now {found}"


def test_every_private_name_that_the_adapter_calls_is_pinned():
    files = Path(_skfolio.__file__).parent.glob("*.py")
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    called = set(re.findall(r"\b(_[a-z]\w+)\(", source)) - set(re.findall(r"def (\w+)", source))
    assert called <= {name for _, name in NAMES}


def test_a_name_that_is_gone_is_reported_with_the_last_version_tested(monkeypatch):
    monkeypatch.delattr(tools, "_call_estimator")
    with pytest.raises(ImportError, match=rf"_call_estimator.*utils.tools.*{LAST_TESTED}"):
        require_private_names()


def test_a_cap_reads_risk_at_most_parameter():
    law = EmpiricalPrior().fit(sp500(50, 2)).return_distribution_
    assets = _skfolio.Assets.of(MeanRisk().fit(sp500(50, 2)))
    terms = _skfolio.Terms({}, assets, law, cp.Constant(1))
    w = cp.Variable(2, value=np.array([0.5, 0.5]))
    risk, definitions = terms.capped_risk("max_standard_deviation", w, 0.01, 1, law)
    least = cp.Problem(cp.Minimize(risk), [*definitions, w == 0.5])
    assert least.solve() == pytest.approx(law.returns.mean(axis=1).std(ddof=1), rel=1e-5), (
        "MeanRisk._build_risk writes its caps in another form"
    )
