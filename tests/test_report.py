from html.parser import HTMLParser

import numpy as np
import pytest
from skfolio.model_selection import WalkForward
from skfolio.optimization import EqualWeighted

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, RiskForecaster, plotting
from skchoquet.inference import backtest_risk, bootstrap
from tests.data import sp500

NAMES = ["</script><script>alert(1)</script>", '<img src="//x" onerror=f()>', "<b>A & B</b> $title"]
X = sp500(180, 3).set_axis(NAMES, axis=1)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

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
    page = Page(plotting.risk_report(model, X, tmp_path / "report.html", title=NAMES[1]))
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
    with pytest.raises(TypeError, match="Wrap an optimiser"):
        plotting.risk_report(ChoquetPortfolio().fit(X), X, path)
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
    ]
    for figure in figures:
        labels = " ".join(f"{trace.name} {np.ravel(trace.x)}" for trace in figure.data)
        assert "&lt;b&gt;A &amp; B" in labels
        assert "<" not in labels


def test_a_report_explains_cash_the_mean_and_horizons_that_overlap(tmp_path):
    forecaster = RiskForecaster(horizon=5, mean=0.001, n_paths=400)
    model = CalibratedPortfolio(EqualWeighted(), forecaster=forecaster, target_risk=0.02).fit(X)
    words = Page(plotting.risk_report(model, X, tmp_path / "report.html")).words
    assert {f"{1 - model.leverage_:.1%}", f"{0.005 * model.leverage_:.2%}"} <= set(words)
    assert "count every 5 forecasts as one" in "".join(words)
