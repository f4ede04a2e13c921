"""What skchoquet/_skfolio.py assumes of skfolio's private names. A failure says what moved."""

import inspect
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from skfolio import Portfolio
from skfolio.base import BaseComposition
from skfolio.model_selection import _validation
from skfolio.optimization import MeanRisk
from skfolio.optimization.convex import _mean_risk
from skfolio.prior import EmpiricalPrior
from skfolio.utils import tools

from skchoquet import _skfolio
from tests.data import sp500

SIGNATURES = {
    _mean_risk: {"_optimal_homogenization_factor": "mu"},
    tools: {
        "_call_estimator": "estimator method X y routed_params extra_params",
        "_get_liquidation_turnover_and_cost": (
            "previous_weights transaction_costs assets_names investable_mask"
        ),
        "_filter_supported_params": "estimator method kwargs",
    },
    _validation: {
        "_propagate_previous_weights": "portfolios",
        "_resolve_evaluation_portfolio_params": "estimator portfolio_params",
    },
    Portfolio: {"_get_weights_path": ""},
    BaseComposition: {
        "_get_params": "attr deep",
        "_set_params": "attr params",
        "_validate_names": "names",
    },
    MeanRisk: {
        "_prepare_investable_distribution": "return_distribution slim",
        "_expand_weights_to_full_universe": "weights",
        "_clean_input": "value n_assets fill_value name",
        "_validate_partial_fit_fallback": "",
        "_handle_optimization_errors": "X y method",
        "_run_fallback_chain": "X y primary_error",
        "_set_scale_constraints": "default",
        "_get_weight_constraints": "n_assets w factor allow_negative_weights return_distribution",
        "_turnover": "n_assets w factor",
        "_cvx_transaction_cost": "return_distribution w factor",
        "_cvx_management_fee": "return_distribution w",
        "_cvx_mu_uncertainty_set": "mu_uncertainty_set w",
        "_cvx_regularization": "w",
        "_build_risk": "X y method routed_params return_distribution n_assets w factor",
    },
}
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


def test_a_cap_reads_risk_at_most_parameter():
    law = EmpiricalPrior().fit(sp500(50, 2)).return_distribution_
    terms = _skfolio.Terms(MeanRisk(max_standard_deviation=1), law, cp.Constant(1))
    w = cp.Variable(2, value=np.array([0.5, 0.5]))
    risk, definitions = terms.capped_risk("max_standard_deviation", w, 0.01)
    least = cp.Problem(cp.Minimize(risk), [*definitions, w == 0.5])
    assert least.solve() == pytest.approx(law.returns.mean(axis=1).std(ddof=1), rel=1e-5), (
        "MeanRisk._build_risk writes its caps in another form"
    )
