import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from skfolio.model_selection import WalkForward
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from sklearn.base import clone

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    MaxminPortfolio,
    PessimisticRisk,
    RiskForecaster,
    plotting,
)
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.inference import backtest_risk, bootstrap
from skchoquet.stress import reverse_stress, stress_test, worst_window
from tests.data import factor_returns, sp500

NAMES = ["</script><script>alert(1)</script>", '<img src="//x" onerror=f()>', "<b>A & B</b> $title"]
X = sp500(180, 3).set_axis(NAMES, axis=1)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "|".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.words += [] if self.cdata_elem else [text]


@pytest.mark.filterwarnings("ignore:The history is short")
@pytest.mark.parametrize(
    "model",
    [
        RiskForecaster(horizon=5, weights=1 / 3, n_paths=400),
        CalibratedPortfolio(ChoquetPortfolio(min_weights=0.1), n_folds=2),
    ],
    ids=["forecaster", "portfolio"],
)
def test_a_report_has_the_figures_needs_no_network_and_keeps_names_as_text(model, tmp_path):
    risk = model.fit(X).risk_
    options = {
        "title": NAMES[1],
        "groups": NAMES[::-1],
        "benchmark_weights": {NAMES[1]: 1.0},
        "stresses": {NAMES[0]: {NAMES[1]: -0.1}},
    }
    page = Page(plotting.risk_report(model, X, tmp_path / "report.html", **options))
    assert model.risk_ == risk
    assert {*NAMES, f"{risk:.2%}", f"{model.contributions_.iloc[0]:.2%}"} <= set(page.words)
    assert "used only earlier returns" in "".join(page.words)
    assert (page.links, page.tags.count("script"), "img" in page.tags) == ([], 3, False)


def test_a_report_in_money_of_a_short_series(tmp_path):
    model = RiskForecaster(weights=1e6).fit(X.iloc[:110, 0])
    words = Page(plotting.risk_report(model, X.iloc[:110, 0], tmp_path / "report.html")).words
    assert {f"{model.risk_:,.0f}", "1,000,000"} <= set(words)
    assert "too few to test" in "".join(words)


def test_a_refused_report_leaves_the_file_alone(tmp_path):
    path, model = tmp_path / "report.html", RiskForecaster(weights=0.3).fit(X)
    path.write_text("earlier")
    with pytest.raises(TypeError, match="backtest"):
        plotting.risk_report(model, X, path, backtest=True)
    other = stress_test(X, [0.3, 0.3, 0.4], {"fall": {NAMES[0]: -0.1}})
    for options, words in [
        ({"groups": {"APPL": "Technology"}}, "`groups`.*APPL"),
        ({"groups": ["a", "b"]}, "each of the 3 assets"),
        ({"benchmark_weights": {"APPL": 1}}, "`benchmark_weights`.*APPL"),
        ({"stresses": {"old": slice("2008", "2009")}}, "outside the dates"),
        ({"stresses": other}, "other holdings"),
    ]:
        with pytest.raises(ValueError, match=words):
            plotting.risk_report(model, X, path, **options)
    with pytest.raises(ValueError, match="labels"):
        plotting.risk_report(model, sp500(180, 3), path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        plotting.risk_report(model, X, tmp_path / "absent" / "report.html")
    assert path.read_text() == "earlier"


def test_figures_keep_names_as_text():
    model = ChoquetPortfolio(min_weights=0.1)
    figures = [
        plotting.plot_risk_contributions(model.fit_predict(X)),
        plotting.plot_risk_contributions(RiskForecaster(weights=0.3).fit(X)),
        plotting.plot_weight_intervals(bootstrap(model, X, n_resamples=3, random_state=0)),
        plotting.plot_risk_backtest({NAMES[2]: backtest_risk(model, X, cv=WalkForward(80, 100))}),
        plotting.plot_frontier(model.set_params(efficient_frontier_size=2).fit_predict(X)),
        plotting.plot_models({NAMES[2]: [0, 1]}),
        plotting.plot_stress_test(stress_test(X, 0.3, {NAMES[0]: {NAMES[1]: -0.1}})),
        plotting.plot_reverse_stress(reverse_stress(X, 0.3, 0.1)),
    ]
    for figure in figures:
        labels = " ".join(
            f"{trace.name} {np.ravel(trace.x)} {np.ravel(trace.y)}" for trace in figure.data
        )
        assert "&lt;b&gt;A &amp; B" in labels
        assert "<" not in labels


def test_a_report_explains_cash_the_mean_and_horizons_that_overlap(tmp_path):
    forecaster = RiskForecaster(horizon=5, mean=0.001, n_paths=400)
    model = CalibratedPortfolio(EqualWeighted(), forecaster=forecaster, target_risk=0.02).fit(X)
    words = Page(plotting.risk_report(model, X, tmp_path / "report.html")).words
    assert {f"{1 - model.leverage_:.1%}", f"{0.005 * model.leverage_:.2%}"} <= set(words)
    assert "count every 3 forecasts as one" in "".join(words)


STOCKS, TAIL = sp500(300, 5), CVaR(0.05)


@pytest.fixture
def report(tmp_path):
    def text(model, rows=STOCKS, **options):
        options = {"backtest": False} | options
        return Page(plotting.risk_report(model, rows, tmp_path / "report.html", **options)).text

    return text


def test_a_mandates_page_opens_with_its_limits_its_benchmark_and_the_worst_stress(report):
    benchmark, risk = np.full(5, 0.2), PessimisticRisk(TAIL)
    model = ChoquetPortfolio(
        TAIL,
        objective_function=ObjectiveFunction.MAXIMIZE_RETURN,
        max_risk=0.06,
        benchmark_weights=benchmark,
        max_tracking_risk=0.01,
    ).fit(STOCKS)
    scenarios = {"Mild": {"AAPL": -0.1}, "Spring": slice("2022-03-30", "2022-06-30")}
    groups = {"AAPL": ["Chips", "US"], "AMD": ["Chips", "US"], "CVX": ["Oil", "US"]}
    text = report(model, groups=groups, stresses=scenarios)
    moves = (1 + STOCKS[scenarios["Spring"]]).prod() - 1
    opening = [
        f"{model.risk_:.2%}|Expected shortfall at 95%|Within its limit of 6.00%",
        f"{risk(STOCKS @ benchmark):.2%}|The benchmark's risk",
        "1.00%|Risk of trailing it|At its limit of 1.00%",
        f"{-moves @ model.weights_:.2%}|Worst stress|Spring",
    ]
    assert re.search(".*".join(map(re.escape, opening)), text)
    assert f"Spring|{-moves @ model.weights_:.2%}|{-moves @ benchmark:.2%}" in text
    parts = risk.contributions(STOCKS, model.weights_)
    assert f"Chips|{model.weights_[:2].sum():.1%}|{parts[:2].sum():.2%}" in text
    assert f"(no group)|{model.weights_[2:4].sum():.1%}" in text
    assert "max_tracking_risk|1.00%|" in text
    assert "max_risk|" not in text
    assert "its limit of 1.00%" not in report(model, benchmark_weights={"AAPL": 1.0})
    with pytest.warns(ParameterWarning, match="per cent"):
        report(model, benchmark_weights=100 * benchmark)


@pytest.mark.parametrize("model", [MeanRisk(), RiskForecaster(weights=0.2)], ids=repr)
def test_a_section_with_no_input_is_left_out_and_nothing_is_refitted(model, report, monkeypatch):
    model.fit(STOCKS)
    monkeypatch.setattr(type(model), "fit", None)
    text = report(model)
    assert not re.search(
        "under stress|each model|benchmark|group|limit|record|finding", text, re.IGNORECASE
    )


def test_a_given_backtest_is_shown(report):
    model = ChoquetPortfolio(TAIL).fit(STOCKS)
    record = backtest_risk(model, STOCKS, cv=WalkForward(100, 100))
    n_exceeded = (record.table["return"] < -record.table["value_at_risk_99"]).sum()
    text = report(model, backtest=record)
    assert f"|{record.ratio:.2f}| times" in text
    assert f"exceeded |{n_exceeded}| times, against 2 expected" in text
    assert "refitted" not in text
    lax = replace(record, table=record.table.assign(value_at_risk_99=0.01))
    assert "record of past forecasts is |red|" in report(model, backtest=lax)


def test_a_model_that_needs_more_than_the_returns_gets_a_page_without_a_record(report):
    model = ChoquetPortfolio(max_tracking_error=0.005).fit(STOCKS, STOCKS.mean(axis=1))
    with pytest.warns(DataWarning, match="report has no record.*`y`"):
        assert "untested" in report(model, backtest=None)


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
def test_a_late_listing_is_tested_once_it_has_a_history_and_is_marked(report):
    rows = STOCKS.copy()
    rows.iloc[:160, 0] = np.nan
    model = RiskForecaster(weights={"AAPL": 0.5, "CVX": 0.5}).fit(rows)
    text = report(model, rows, backtest=None, stresses={"Winter": slice("2022-01", "2022-02")})
    assert "refitted 12 times" in text
    assert "these 40 forecasts" in text
    assert "Winter|*" in text
    assert "AAPL|missing, 160 rows" in text


@pytest.mark.filterwarnings("ignore:.*per cent")
def test_per_cent_is_not_multiplied_and_numbered_rows_have_no_date(report):
    bond = pd.Series(np.random.default_rng(0).normal(0, 0.2, 2050))
    model = RiskForecaster().fit(bond)
    text = report(model, bond)
    assert f"|{model.risk_:.2f}|Expected shortfall" in text
    assert "As of" not in text


def test_a_long_table_shows_its_largest_rows_and_still_adds_up(report):
    rows = factor_returns(300, 40)
    model = RiskForecaster(weights=0.025).fit(rows)
    rest = model.contributions_.nsmallest(25).sum()
    assert f"25 more|62.5%|{rest:.2%}" in report(model, rows)


def test_a_record_at_a_horizon_scores_few_forecasts_and_counts_their_overlap(report):
    model = RiskForecaster(horizon=20).fit(STOCKS["AAPL"])
    text = report(model, STOCKS["AAPL"], backtest=None)
    assert "with 4,000 paths" in text
    assert f"these {len(range(100, 281, 5))} forecasts of the" in text
    assert "over 20 trading days, used only" in text
    assert "count every 4 forecasts as one" in text
    assert model.n_paths == 16_000


DESK = {"AAPL": 30.0, "CVX": 20.0, "AMD": -5.0}


def test_a_breach_is_shown_plainly_and_the_currency_stays_text(report):
    model = RiskForecaster(CVaR(0.025), horizon=10, weights=DESK, n_paths=2000).fit(STOCKS)
    text = report(model, limit=2, currency="<b>$ m")
    assert f"the risk is {model.risk_ - 2:.2f} <b>$ m above the 2.00 <b>$ m allowed" in text
    assert "Over its limit of 2.00 <b>$ m|Over 10 trading days" in text
    assert f"As of {STOCKS.index[-1].date()}" in text
    assert "reach the limit" not in text
    stressed = worst_window(STOCKS, DESK, CVaR(0.025), horizon=10)
    assert re.search(
        rf"{stressed.risk:.2f} .*Stressed risk\|In the year to {stressed.end.date()}", text
    )


def test_the_reverse_stress_reaches_the_limit(report):
    model = ChoquetPortfolio(TAIL).fit(STOCKS)
    nearest, text = reverse_stress(STOCKS, model.weights_, 0.08, TAIL), report(model, limit=0.08)
    assert f"is 8.00%. It lies |{nearest.distance:.2f}| standard" in text
    assert f"CVX|{nearest.moves_today['CVX']:.1%}|{nearest.moves['CVX']:.1%}" in text
    forecaster = RiskForecaster(TAIL, horizon=5, weights=DESK, n_paths=2000).fit(STOCKS)
    section = report(forecaster, limit=20, currency="m").partition("Loss at the limit")[2]
    losses = re.findall(r"%\|(-?[\d.]+)(?:\||$)", section.partition("Holdings")[0])
    assert sum(map(float, losses)) == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize(
    ("options", "error"),
    [({"limit": -1}, ValueError), ({"limit": np.nan}, ValueError), ({"currency": 1}, TypeError)],
)
def test_a_bad_limit_or_currency_is_named(report, options, error):
    with pytest.raises(error, match=next(iter(options))):
        report(MeanRisk().fit(STOCKS), **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({}, None),
        ({"horizon": 1}, "another horizon: one trading day, and not 5 trading days"),
        ({"distortion": CVaR(0.01)}, "another level or measure: expected shortfall at 99%"),
        ({"mean": 0.1}, "another model: one with another mean"),
        ({"weights": {"AAPL": 1.0}}, "other holdings"),
    ],
)
def test_a_backtest_of_something_else_says_so(report, change, words):
    model = RiskForecaster(TAIL, horizon=5, weights=DESK, n_paths=1000)
    record = backtest_risk(clone(model).set_params(**change), STOCKS, cv=WalkForward(50, 250))
    text = report(model.fit(STOCKS), backtest=record)
    assert ("not the record" in text, (words or "") in text) == (words is not None, True)


def test_a_given_book_was_not_chosen_and_numbers_have_no_exponent(report):
    held = np.array([3.0, 1, 0, 0, 2])
    text = report(ChoquetPortfolio(min_weights=held, max_weights=held, budget=None).fit(STOCKS))
    assert "likely too low" not in text
    text = report(ChoquetPortfolio(max_variance=3.2e-4, max_weights=0.4).fit(STOCKS))
    assert "likely too low" in text
    assert "max_weights[CVX]|40%" in text
    assert not re.search(r"\de-\d", text)


def test_rival_models_each_show_their_risk(report):
    model = MaxminPortfolio(TAIL).fit(STOCKS)
    text = report(model)
    assert all(f"{name}|{risk:.2%}" in text for name, risk in model.model_risks_.items())


@pytest.mark.parametrize("model", [ChoquetPortfolio(CVaR(0.2)), MeanRisk()])
def test_the_page_and_its_record_take_their_calendar_from_the_dates(model, tmp_path):
    months = (1 + sp500(4000, 3)).resample("ME").prod() - 1
    text = Page(plotting.risk_report(model.fit(months), months, tmp_path / "r.html")).text
    assert "As of 2022-12-31" in text
    assert "Stressed risk" in text
    assert "over one month, used only earlier returns" in text
    assert "trading day" not in text


def test_the_page_follows_a_forecasters_new_holdings(tmp_path):
    def text(model):
        return Page(plotting.risk_report(model, X, tmp_path / "r.html", backtest=False)).text

    changed = RiskForecaster(weights=[1, 0, 0]).fit(X).set_params(weights=[0, 1, 0])
    assert text(changed) == text(RiskForecaster(weights=[0, 1, 0]).fit(X))
