"""Each figure draws the numbers that it claims to."""

import numpy as np
import pytest
from scipy import stats
from skfolio import Portfolio
from skfolio.optimization import MeanRisk
from skfolio.prior import BlackLitterman

from skchoquet import ChoquetPortfolio, PessimisticRisk, RiskForecaster, plotting
from skchoquet.applications import GollierModel, discount_curves
from skchoquet.distortions import Wang
from skchoquet.inference import bootstrap
from skchoquet.stress import reverse_stress, stress_test, worst_window
from tests.data import sp500

X = sp500(200, 5)


def traces(figure, name):
    figure.to_json()
    return [trace for trace in figure.data if trace.name == name]


def test_distortions():
    figure = plotting.plot_distortions(Wang(), np.sqrt)
    distortion, spectrum = traces(figure, "sqrt")
    assert distortion.y == pytest.approx(distortion.x**0.5)
    assert spectrum.y == pytest.approx(0.5 * spectrum.x**-0.5)
    assert len(traces(figure, "Wang(shift=0.75)")) == 2


def test_a_frontier():
    model = ChoquetPortfolio(Wang(), efficient_frontier_size=4).fit(X)
    curve, *bars = plotting.plot_frontier(model.predict(X), Wang()).data
    assert curve.x == pytest.approx(model.risk_)
    assert curve.y == pytest.approx(model.weights_ @ X.mean())
    assert sum(bar.y for bar in bars) == pytest.approx(np.ones(4), abs=1e-3)


def test_risk_contributions():
    model = ChoquetPortfolio().fit(X)
    (bars,) = plotting.plot_risk_contributions(model.predict(X)).data
    assert bars.y.sum() == pytest.approx(model.risk_, rel=1e-5)


def test_models():
    figure = plotting.plot_models({"a": stats.uniform(), "b": [3]}, [0.25, 0.75], [-1])
    (barycenter,), (worst,) = traces(figure, "Barycenter"), traces(figure, "Worst case")
    assert barycenter.y == pytest.approx(0.25 * barycenter.x + 2.25)
    assert set(worst.y) == {-1}


def test_weight_intervals():
    result = bootstrap(ChoquetPortfolio(), X, n_resamples=5, random_state=0)
    (bars,) = traces(plotting.plot_weight_intervals(result), "95% interval")
    assert bars.base + bars.y == pytest.approx(result.weights["upper"][list(bars.x)].to_numpy())


def test_discount_curves():
    curves = discount_curves([GollierModel.bansal_yaron()], [1, 10], theta=100)
    (averse,) = traces(plotting.plot_discount_curves(curves), "Ambiguity-averse")
    assert averse.y == pytest.approx(curves.ambiguity_averse)


def test_a_frontier_shows_the_means_that_were_optimised_or_says_that_it_cannot():
    options = {"prior_estimator": BlackLitterman(["BAC == 0.003"]), "efficient_frontier_size": 4}
    model = ChoquetPortfolio(**options).fit(X)
    figure = plotting.plot_frontier(model.predict(X))
    means = model.weights_ @ model.prior_estimator_.return_distribution_.mu
    assert figure.data[0].y == pytest.approx(np.sort(means))
    assert figure.layout.yaxis.title.text == "Expected return"
    on_scenarios = model.predict(model.prior_estimator_.return_distribution_)
    assert plotting.plot_frontier(on_scenarios).data[0].y == pytest.approx(np.sort(means))
    theirs = plotting.plot_frontier(MeanRisk(**options).fit_predict(X))
    assert "in the sample" in theirs.layout.yaxis.title.text


def test_a_split_by_factor():
    parts = PessimisticRisk().contributions(X, {"AAPL": 1}, factors=X[["AMD"]])
    (bars,) = plotting.plot_risk_contributions(parts).data
    assert dict(zip(bars.x, bars.y, strict=True)) == parts.to_dict()


def test_stresses():
    wide = sp500(200, 20)
    result = stress_test(wide, 0.05, {2022: slice("2022-04", "2022-06"), "fall": {"KO": -0.3}})
    *bars, total = plotting.plot_stress_test(result).data
    assert (total.y, bars[-1].name) == (("fall", "2022"), "11 more")
    assert sum(bar.x for bar in bars) == pytest.approx(result.losses[["fall", 2022]].to_numpy())
    worst = worst_window(X.to_period("D"), 0.2, window=50)
    line, point = plotting.plot_worst_window(worst).data
    assert (point.x[0], point.y[0]) == (worst.end.to_timestamp(), pytest.approx(line.y.max()))
    today, moved = plotting.plot_reverse_stress(reverse_stress(X, 0.2, 0.1)).data
    assert [today.y.sum(), moved.y.sum()] == pytest.approx([PessimisticRisk()(X.mean(axis=1)), 0.1])
    with pytest.raises(TypeError, match="StressTest"):
        plotting.plot_stress_test(worst)


@pytest.mark.filterwarnings("ignore:.*per cent")
@pytest.mark.parametrize(
    ("scale", "weight", "is_fraction"),
    [(1, 0.2, True), (1, 3.0, False), (10, 0.2, False), (1, 1e6, False)],
    ids=["shares", "millions", "a bond in per cent", "money"],
)
def test_the_unit_follows_the_inputs_and_not_the_size_of_the_result(scale, weight, is_fraction):
    rows = scale * X
    model = RiskForecaster(weights=weight).fit(rows)
    axes = [
        plotting.plot_forecast(model).layout.xaxis,
        plotting.plot_risk_contributions(model).layout.yaxis,
        plotting.plot_risk_contributions(Portfolio(rows, np.full(5, weight))).layout.yaxis,
        plotting.plot_worst_window(worst_window(rows, weight, window=50)).layout.yaxis,
    ]
    assert [axis.tickformat.endswith("%") for axis in axes] == [is_fraction] * 4
