"""Risks that are bounded by their tangents, and the limits on a search's effort."""

import logging

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction
from sklearn.exceptions import ConvergenceWarning

from skchoquet import ChoquetPortfolio, ChoquetRiskBudgeting
from skchoquet._solver import Entropic, MeasuredRisk, RootMeanSquare, Scenarios, UlcerIndex
from skchoquet._solver.risks import _planes
from skchoquet._solver.search import _effort
from skchoquet.distortions import CostOfCapital, CVaR, DualPower, ProportionalHazard, Wang
from skchoquet.exceptions import InfeasibleProblemError
from tests.data import factor_returns, loss_table, sp500
from tests.oracles import choquet_risk, chords, full_lp

X, TAIL = sp500(300, 8), CVaR(0.05)
SMOOTH = pytest.mark.parametrize(
    "nu", [Wang(0.6), ProportionalHazard(0.4), DualPower(3), CostOfCapital(0.05)], ids=repr
)


def by_planes(monkeypatch):
    monkeypatch.setattr(_planes, "LONG_TABLE", 0)
    monkeypatch.setattr(_planes, "_ROWS_AN_ASSET", 0)


@SMOOTH
@pytest.mark.parametrize("bounds", [(0, 1), (-0.5, 0.4)])
def test_planes_against_the_plain_program(nu, bounds, monkeypatch):
    by_planes(monkeypatch)
    table = X[:50].to_numpy()
    best = full_lp(table, *chords(nu, np.linspace(0, 1, 51)), bounds=bounds)
    model = ChoquetPortfolio(nu, min_weights=bounds[0], max_weights=bounds[1]).fit(table)
    excess = (model.risk_ - choquet_risk(table @ best, nu)) / np.median(table.std(axis=0))
    assert -1e-9 < excess <= model.gap_ + 1e-11 < 1.1e-6


@SMOOTH
@pytest.mark.parametrize(
    ("kind", "shape", "options"),
    [
        (ChoquetPortfolio, (300, 160), {}),
        (ChoquetPortfolio, (200, 8), {"cardinality": 3}),
        (
            ChoquetPortfolio,
            (200, 8),
            {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN, "max_risk": 0.012},
        ),
        (ChoquetRiskBudgeting, (200, 8), {}),
    ],
    ids=["wide", "cardinality", "cap", "budgets"],
)
def test_planes_against_bands(nu, kind, shape, options, monkeypatch):
    table = factor_returns(*shape)
    right = kind(nu, **options).fit(table)
    by_planes(monkeypatch)
    found = kind(nu, **options).fit(table)
    assert found.weights_ == pytest.approx(right.weights_, abs=5e-3)
    assert found.risk_ == pytest.approx(
        right.risk_, rel=1e-4 if kind is ChoquetRiskBudgeting else 1e-5
    )


@SMOOTH
def test_a_book_that_is_not_worth_holding_gets_exact_zeros(nu):
    losses = loss_table(6000, 5, np.random.default_rng(0))
    model = ChoquetPortfolio(nu, budget=None).fit(1.05 * losses.mean(axis=0) - losses)
    assert (model.weights_.tolist(), model.risk_) == ([0] * 5, 0)


@pytest.mark.parametrize("name", ["semi_deviation", "semi_variance", "ulcer_index", "evar"])
@pytest.mark.parametrize("share", [0.05, 0.7])
def test_smooth_caps_against_skfolio(name, share):
    least = getattr(MeanRisk(risk_measure=RiskMeasure(name)).fit_predict(X), name)
    free = getattr(ChoquetPortfolio(TAIL).fit_predict(X), name)
    cap = {f"max_{name}": least + share * (free - least)}
    right = MeanRisk(risk_measure=RiskMeasure.CVAR, **cap).fit_predict(X)
    model = ChoquetPortfolio(TAIL, **cap).fit(X)
    assert model.solver_ == "FRISCH_NEWTON"
    assert model.risk_ == pytest.approx(right.cvar, rel=2e-5)
    assert getattr(model.predict(X), name) <= cap[f"max_{name}"] * (1 + 1e-7)
    with pytest.raises(InfeasibleProblemError, match=rf"range is \[{f'{least:.6g}'[:6]}"):
        ChoquetPortfolio(TAIL, **{f"max_{name}": 0.9 * least}).fit(X)


def test_curvatures_are_the_slopes_derivatives():
    scenarios, p, z = Scenarios(X.to_numpy(), None, 0.02), np.full(300, 1 / 300), np.arange(8) / 28
    smooth = [MeasuredRisk(scenarios, m) for m in (RootMeanSquare(p), Entropic(p, 0.1))]
    for risk in smooth:
        numerical = approx_fprime(z, lambda x, risk=risk: risk.cut(x).linear, 1e-7)
        assert risk.curvature(z) == pytest.approx(numerical, abs=1e-3)
    ulcer = UlcerIndex(scenarios, p)
    assert ulcer.minorant(z, 0).value(z) == pytest.approx(ulcer.value(z))
    assert ulcer.minorant(z, 0).value(z[::-1]) < ulcer.value(z[::-1])


@pytest.mark.parametrize(
    ("nu", "shape", "options"),
    [
        (ProportionalHazard(0.3), (1000, 20), {}),
        (ProportionalHazard(0.3), (5000, 20), {}),
        (TAIL, (300, 400), {}),
        (TAIL, (300, 20), {"cardinality": 3}),
        (Wang(), (200, 10), {"threshold_long": 0.2}),
    ],
    ids=["bands", "planes", "wide", "subsets", "branching"],
)
def test_out_of_time_it_gives_a_portfolio_a_true_gap_and_a_warning(nu, shape, options):
    table = factor_returns(*shape)
    right = ChoquetPortfolio(nu, **options).fit(table).risk_
    with pytest.warns(ConvergenceWarning, match="ran out of time"):
        model = ChoquetPortfolio(nu, solver_params={"time_limit": 0}, **options).fit(table)
    assert model.weights_.sum() == pytest.approx(1)
    scale = max(model.risk_, np.median(table.std(axis=0)))
    assert -1e-6 <= (model.risk_ - right) / scale <= 1.02 * model.gap_


def test_the_limit_on_work_and_the_log(monkeypatch, caplog):
    monkeypatch.setattr(_effort, "MAX_WORK", 1)
    with (
        caplog.at_level(logging.INFO, "skchoquet"),
        pytest.warns(ConvergenceWarning, match="limit of work"),
    ):
        model = ChoquetPortfolio(ProportionalHazard(0.3)).fit(factor_returns(1000, 20))
    assert f"gap {model.gap_:.1e}" in caplog.records[-1].getMessage()
    with pytest.raises(ValueError, match="`time_limit`"):
        ChoquetPortfolio(solver_params={"time_limit": -1}).fit(X)
