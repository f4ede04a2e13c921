"""Inputs that MeanRisk or cvxpy accept, and that the solver must not assume away."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from skfolio.optimization import MeanRisk
from skfolio.optimization import ObjectiveFunction as Goal
from skfolio.prior import EmpiricalPrior, TimeSeriesFactorModel
from skfolio.uncertainty_set import OrthogonalCovarianceUncertaintySet
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from skchoquet import ChoquetPortfolio, FrechetUtility, WassersteinBarycenterPrior
from skchoquet._threads import one_blas_thread
from skchoquet.distortions import CVaR
from skchoquet.utility_functions import CRRA
from tests.data import sp500

X = sp500(120, 6)
RATIO = {"objective_function": Goal.MAXIMIZE_RATIO}
MOST_RETURN = {"objective_function": Goal.MAXIMIZE_RETURN}


def test_a_compact_uncertainty_set_caps_a_square():
    options = MOST_RETURN | {"max_variance": 2e-4, "budget": None, "max_budget": 1.0}
    options["prior_estimator"] = TimeSeriesFactorModel()
    options["covariance_uncertainty_set_estimator"] = OrthogonalCovarianceUncertaintySet()
    with config_context(enable_metadata_routing=True):
        ours, theirs = (
            kind(**options).fit(X, factors=sp500(120).iloc[:, -2:]).weights_
            for kind in (ChoquetPortfolio, MeanRisk)
        )
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert ours.sum() < 0.99


@pytest.mark.parametrize(
    ("solver", "options"),
    [("HIGHS", {"mip_rel_gap": 0.5}), ("SCIPY", {"scipy_options": {"mip_rel_gap": 0.5}})],
)
def test_an_integer_solver_that_stops_early_keeps_a_true_gap(solver, options):
    if solver == "HIGHS":
        pytest.importorskip("highspy")
    table, model = sp500(300), ChoquetPortfolio(CVaR(0.05), cardinality=3)
    least = model.fit(table).risk_
    with pytest.warns(ConvergenceWarning, match="relative gap"):
        model.set_params(solver=solver, solver_params=options).fit(table)
    assert (model.risk_ - least) / model.risk_ <= model.gap_


def test_solver_params_are_those_of_cvxpys_solve():
    options = {"warm_start": True, "canon_backend": "SCIPY", "ignore_dpp": True, "gp": False}
    model = ChoquetPortfolio(solver="CLARABEL", solver_params=options)
    assert model.fit(X).risk_ == pytest.approx(ChoquetPortfolio().fit(X).risk_, rel=1e-7)
    with pytest.raises(ValueError, match="qcp"):
        model.set_params(solver_params={"qcp": True}).fit(X)


@pytest.mark.parametrize(
    "attribute",
    [{"symmetric": True}, {"PSD": True}, {"diag": True}, {"nonpos": True}, {"bounds": [-1, 1]}],
    ids=" ".join,
)
def test_a_hooks_variables_may_have_attributes(attribute):
    sign = -1 if "nonpos" in attribute else 1

    def hook(w):
        matrix = cp.Variable((2, 2), **attribute)
        return [sign * matrix[1, 1] == w[1], sign * matrix[1, 1] >= 0.4, cp.abs(matrix) <= 1]

    expected = ChoquetPortfolio(min_weights={"AMD": 0.4}).fit(X).weights_
    model = ChoquetPortfolio(add_constraints=hook).fit(X)
    assert model.weights_ == pytest.approx(expected, abs=1e-5)
    assert (model.solver_ == "FRISCH_NEWTON") == bool({"nonpos", "bounds"} & set(attribute))


@pytest.mark.parametrize("goal", [{}, RATIO], ids=["risk", "ratio"])
def test_infinite_limits_are_none(goal):
    names = "cvar risk variance cdar tracking_error turnover long short weights evar"
    limits = {f"max_{name}": np.inf for name in names.split()} | {"min_return": -np.inf}
    expected = ChoquetPortfolio(**goal).fit(X).weights_
    found = ChoquetPortfolio(**goal, **limits).fit(X, X.mean(axis=1)).weights_
    assert found == pytest.approx(expected, abs=1e-6)
    some = np.array([np.inf, np.inf, 0.1, np.inf, 0.2, np.inf])
    for name in ("max_weights", "max_turnover"):
        found, expected = (
            ChoquetPortfolio(**goal, **{name: v}).fit(X) for v in (some, some.clip(0, 1))
        )
        assert found.weights_ == pytest.approx(expected.weights_, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "cap"), [("max_risk", 0.03), ("max_cdar", 0.15), ("max_variance", 4e-4)]
)
def test_one_point_of_a_frontier_may_have_no_cap(name, cap):
    def weights(value):
        return ChoquetPortfolio(**MOST_RETURN, **{name: value}).fit(X).weights_

    assert weights([np.inf, cap]) == pytest.approx(
        np.array([weights(None), weights(cap)]), abs=1e-5
    )
    for wrong in (np.nan, -np.inf):
        with pytest.raises(ValueError, match=name):
            weights(wrong)


class EveryOtherRow(EmpiricalPrior):
    def fit(self, X, y=None):
        law = super().fit(X).return_distribution_
        self.return_distribution_ = replace(law, sample_weight=np.arange(120) % 2 / 60)
        return self


@pytest.mark.parametrize("measure", ["max_drawdown", "average_drawdown", "cdar", "ulcer_index"])
def test_periods_of_no_probability_lie_on_the_path(measure):
    options = MOST_RETURN | {"prior_estimator": EveryOtherRow()}
    free = ChoquetPortfolio(**options).fit_predict(X)
    options[f"max_{measure}"] = 0.97 * getattr(free, measure)
    ours, theirs = (kind(**options).fit(X).weights_ for kind in (ChoquetPortfolio, MeanRisk))
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert np.abs(ours - free.weights).max() > 1e-3


def test_a_ratio_without_a_budget_takes_the_largest_size():
    neutral = ChoquetPortfolio(**RATIO, budget=0, min_weights=-1).fit(X).weights_
    assert np.abs(neutral).max() == 1
    limited = ChoquetPortfolio(**RATIO, budget=0, min_weights=-1, max_long=0.5).fit(X).weights_
    assert limited == pytest.approx(0.5 * neutral / neutral.clip(0).sum(), abs=1e-6)
    ranged = ChoquetPortfolio(**RATIO, budget=None, max_budget=1).fit(X).weights_
    assert ranged == pytest.approx(ChoquetPortfolio(**RATIO).fit(X).weights_, abs=1e-6)
    with pytest.warns(UserWarning, match="no `budget` fixes it"):
        free = ChoquetPortfolio(**RATIO, budget=0, min_weights=None, max_weights=None).fit(X)
    assert free.weights_ == pytest.approx(neutral, abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        FrechetUtility(),
        FrechetUtility(theta=1e4, ambiguity="assets"),
        ChoquetPortfolio(
            lambda t: t, utility=CRRA(1), prior_estimator=WassersteinBarycenterPrior()
        ),
    ],
)
def test_ruin_in_one_model_is_not_averaged_away_in_silence(model):
    table = sp500(504, 3)
    table["AMD"] += 0.02
    table.iloc[100, 1] = -1.0
    with pytest.warns(UserWarning, match="ruin"):
        model.fit(table)
    assert model.set_params(prior_estimator=EmpiricalPrior()).fit(table).weights_[1] < 0.95


def test_fits_that_overlap_in_threads_restore_the_blas_limit():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, may_leave = threading.Event(), threading.Event()

    def later():
        with one_blas_thread():
            entered.set()
            may_leave.wait(30)

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(4) as pool:
        before = threads()
        with one_blas_thread():  # The first in is the first out, which nested limits get wrong.
            other = pool.submit(later)
            entered.wait(30)
            during = threads()
        may_leave.set()
        other.result()
        risks = list(pool.map(lambda _: ChoquetPortfolio().fit(X).risk_, range(8)))
        assert (during, threads()) == ({1}, before)
    assert len(set(risks)) == 1
