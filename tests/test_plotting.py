"""Each figure draws the numbers that it claims to."""

import numpy as np
import pytest
from scipy import stats

from skchoquet import ChoquetPortfolio, plotting
from skchoquet.applications import GollierModel, discount_curves
from skchoquet.distortions import Wang
from skchoquet.inference import bootstrap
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
