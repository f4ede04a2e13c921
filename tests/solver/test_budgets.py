"""The term −Σ b ln y, whose optimum spreads the risk in proportion to b."""

import cvxpy as cp
import numpy as np
import pytest

from skchoquet._solver import Certifier, Program, RiskTerm, Scenarios, SpectralRisk
from skchoquet.distortions import CVaR, CVaRMixture, DualPower, Wang
from skchoquet.exceptions import UnboundedProblemError
from tests.data import factor_returns
from tests.oracles import choquet_risk


def solve(X, p, distortion, budgets, solver="auto", tol=1e-8):
    y, epigraph = cp.Variable(X.shape[1]), cp.Variable()
    term = RiskTerm(SpectralRisk(Scenarios(X, p, 1.0), distortion), [y], epigraph, 1.0)
    certificate = Certifier(Program(epigraph, [], [term], y, 1.0, budgets), tol, solver, {}).solve()
    return certificate.point.value(y), certificate


@pytest.mark.parametrize("seed", range(16))
def test_contributions_equal_the_budgets_under_the_dual(seed):
    rng = np.random.default_rng(seed)
    T, n = rng.choice([100, 300, 1500]), rng.integers(2, 30)
    X = 50 * factor_returns(T, n, rng) * rng.lognormal(0, 1, n)
    p = rng.dirichlet(np.full(T, 5)) if seed % 3 == 0 else None
    budgets = rng.dirichlet(np.full(n, rng.choice([0.5, 10])))
    distortion = [CVaR(0.05), CVaRMixture(), Wang(0.75), DualPower(3)][seed % 4]
    tol = 1e-8 if seed % 4 < 2 else 1e-6
    y, certificate = solve(X, p, distortion, budgets, tol=tol)
    (q,) = certificate.scenario_weights()
    assert certificate.solver == "FRISCH_NEWTON"
    assert -(q @ X) * y == pytest.approx(budgets, abs=1e-7)
    assert choquet_risk(X @ y, distortion, p) == pytest.approx(1, abs=10 * tol)
    # No set of scenarios weighs more than ν of its probability, so q is a subgradient.
    p = np.full(T, 1 / T) if p is None else p
    order = np.argsort(-q / p)
    assert (np.cumsum(q[order]) <= distortion(np.cumsum(p[order]).clip(0, 1)) + 1e-8).all()
    assert q.sum() == pytest.approx(1, abs=1e-8)


def test_clarabel_finds_the_same_optimum_and_dual():
    X, budgets = 50 * factor_returns(300, 6), np.arange(1, 7) / 21
    fast = solve(X, None, CVaR(0.1), budgets)[1]
    y, general = solve(X, None, CVaR(0.1), budgets, "CLARABEL", 1e-7)
    assert general.objective == pytest.approx(fast.objective, abs=2e-7)
    assert -(general.scenario_weights()[0] @ X) * y == pytest.approx(budgets, abs=1e-4)


def test_an_asset_of_negative_risk_leaves_no_optimum():
    X = np.c_[50 * factor_returns(200, 3), np.full(200, 0.01)]
    with pytest.raises(UnboundedProblemError):
        solve(X, None, CVaR(0.1), np.full(4, 0.25))
