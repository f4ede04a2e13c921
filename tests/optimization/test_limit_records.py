"""What follows from the record of each limit, and from telling bugs from failures."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    FrechetUtility,
    WassersteinBarycenterPrior,
)
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.optimization import ChoquetRiskBudgeting, MaxminPortfolio
from skchoquet.optimization._problem import LIMITS, ChoquetFormulation
from skchoquet.plotting import risk_report
from skchoquet.prior import AssumptionsPrior, FilteredPrior, WindowPrior
from tests.data import sp500

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = sp500(400, 6)
TAIL, MOST = CVaR(0.05), {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}
EQUAL = np.full(6, 1 / 6)


def words(model, tmp_path, rows=X):
    page = risk_report(model, rows, tmp_path / "page.html", backtest=False).read_text("utf-8")
    page = re.sub(r"<script.*?</script>|<style.*?</style>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


@pytest.mark.parametrize("kind", [ChoquetPortfolio, FrechetUtility, ChoquetRiskBudgeting, MeanRisk])
def test_each_limit_has_a_record(kind):
    limits = {name for name in kind().get_params() if name.startswith(("min_", "max_"))}
    assert limits - {record.name for record in LIMITS} <= {"min_acceptable_return"}


@pytest.mark.parametrize(
    ("cap", "leverage"),
    [
        ({"max_tracking_error": 0.002, "benchmark_weights": EQUAL}, 1),
        ({"max_cvar": 0.05, "target_weights": EQUAL}, 1),
        ({"max_standard_deviation": 0.02}, 2),
    ],
)
def test_a_target_refuses_a_cap_that_it_could_break(cap, leverage):
    model = CalibratedPortfolio(ChoquetPortfolio(**cap), target_risk=0.01, max_leverage=leverage)
    with pytest.raises(ValueError, match=f"`target_risk`.*`{next(iter(cap))}`"):
        model.fit(X)


def test_a_target_says_what_becomes_of_a_required_return():
    with pytest.warns(ParameterWarning, match="`min_return`.*`target_risk`"):
        CalibratedPortfolio(ChoquetPortfolio(min_return=1e-4), target_risk=0.01).fit(X)


@pytest.mark.parametrize(
    "cap",
    [
        {"max_tracking_error": 0.04, "benchmark_weights": EQUAL},
        {"max_standard_deviation": 0.1},
        {"max_variance": 0.01},
        {"max_cvar": 0.2},
        {"max_risk": 0.15},
    ],
    ids=lambda cap: next(iter(cap)),
)
def test_a_yearly_cap_on_daily_rows_is_named(cap):
    with pytest.warns(ParameterWarning, match=f"`{next(iter(cap))}`.*one observation"):
        ChoquetPortfolio(TAIL, **cap).fit(X)


def test_a_limit_in_money_beside_a_book_in_money_raises_no_alarm():
    book = 1e6 * EQUAL
    model = ChoquetPortfolio(TAIL, min_weights=book, max_weights=book, budget=None, max_risk=8e4)
    assert model.fit(X).risk_ < 4e4


def test_a_calibrated_cap_is_shown_as_the_user_gave_it(tmp_path):
    model = CalibratedPortfolio(ChoquetPortfolio(TAIL, max_risk=0.034, **MOST)).fit(X)
    assert model.estimator_.max_risk < 0.0335
    row = model.set_params(estimator__max_risk=0.01).limits_.loc["max_risk"]
    assert (row["value"], row["limit"], row["binds"]) == (pytest.approx(model.risk_), 0.034, True)
    assert re.search("(At|Within) its limit of 3.40%", words(model, tmp_path))


def test_the_report_sets_the_capped_figure_against_the_cap(tmp_path):
    model = ChoquetPortfolio(TAIL, max_risk=0.036, ambiguity_radius=0.001, **MOST).fit(X)
    assert "its own figure, 3.60%. At its limit of 3.60%" in words(model, tmp_path)
    rivals = [("old", WindowPrior(end=200)), ("new", WindowPrior(start=200))]
    prior = WassersteinBarycenterPrior(rivals)
    model = MaxminPortfolio(TAIL, prior_estimator=prior, max_risk=0.04, **MOST).fit(X)
    assert re.search(
        r"4.00% Expected shortfall at 95% At its limit of 4.00%", words(model, tmp_path)
    )


def test_the_report_has_the_benchmark_that_the_fit_used(tmp_path):
    rows = X.copy()
    rows.iloc[-40:, 3] = np.nan
    mandate = {"benchmark_weights": EQUAL, "max_tracking_risk": 0.004}
    with pytest.warns(DataWarning):
        model = ChoquetPortfolio(TAIL, prior_estimator=FilteredPrior(), **mandate).fit(rows)
    assert re.search(r"0.40+% Risk of trailing it At its limit", words(model, tmp_path, rows))


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_names_that_the_table_lacks_are_passed_over_with_one_warning(form):
    def model(names):
        means = form({name: 0.01 * k for k, name in enumerate(names)})
        bounds = form(dict.fromkeys(names, 0.3))
        return ChoquetPortfolio(prior_estimator=AssumptionsPrior(means=means), max_weights=bounds)

    with warnings.catch_warnings(record=True, action="always") as said:
        found = model([*X, "gone"]).fit(X).weights_
    assert ["gone" in str(warning.message) for warning in said] == [True]
    assert found == pytest.approx(model(X.columns).fit(X).weights_)
    with pytest.raises(ValueError, match="only the unknown names"):
        model([name.lower() for name in X]).fit(X)
    with pytest.raises(ValueError, match=r"gone.*`y`"):
        ChoquetPortfolio(benchmark_weights=form(dict.fromkeys([*X, "gone"], 1 / 7))).fit(X)


@pytest.mark.parametrize("options", [{"fallback": EqualWeighted()}, {"raise_on_failure": False}])
@pytest.mark.parametrize(("broken", "error"), [(None, TypeError), (lambda *_: {}[0], KeyError)])
def test_a_bug_of_ours_sets_off_no_fallback(monkeypatch, options, broken, error):
    monkeypatch.setattr(ChoquetFormulation, "check", broken)
    with pytest.raises(error):
        ChoquetPortfolio(**options).fit(X)


def test_a_bug_of_ours_is_no_infeasible_fold(monkeypatch):
    def check(self, weights):
        return {len(X): None}[len(self.distribution.returns)]

    monkeypatch.setattr(ChoquetFormulation, "check", check)
    with pytest.raises(KeyError):
        CalibratedPortfolio(ChoquetPortfolio()).fit(X)


def test_any_error_of_a_users_prior_still_falls_back():
    class Offline(EmpiricalPrior):
        def fit(self, X, y=None):
            return {}["vendor"]

    model = ChoquetPortfolio(prior_estimator=Offline(), fallback=EqualWeighted())
    assert model.fit(X).weights_ == pytest.approx(EQUAL)
