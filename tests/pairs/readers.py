"""What users read from a fitted model. Each reader must agree with the model's `Position`."""

import html
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skchoquet import Book, CalibratedPortfolio, PessimisticRisk, RiskForecaster
from skchoquet._inputs import read_table
from skchoquet.distortions import CVaRMixture
from skchoquet.inference import backtest_risk, bootstrap
from skchoquet.plotting import plot_forecast, risk_report
from skchoquet.stress import stress_test, worst_window
from tests.oracles import choquet_risk
from tests.pairs.market import FUTURE, N_ROWS, PAST
from tests.pairs.parts import Part


@dataclass(frozen=True, eq=False, repr=False)
class Reader(Part):
    check: Callable  # Of the case, its fitted model, and the position that it holds.


def last_step(model):
    return model[-1] if isinstance(model, Pipeline) else model


def optimiser_in(model):
    model = last_step(model)
    return model.estimator_ if isinstance(model, CalibratedPortfolio) else model


def before_scaling(case, model, position):
    """The position that the optimiser chose, for which its limits hold."""
    if "target_risk" not in case:
        return position
    return replace(position, weights=position.weights / last_step(model).leverage_)


def _selected(case, rows):
    """The table that the last step sees."""
    return case.calendar.spell(case.market.returns[rows][case.market.assets])


def _future(case):
    return case.market.returns[FUTURE][case.market.assets]


def _forecast_risk(case, model, position):
    """A calibrated portfolio has a figure of its own. Any other's is on its prior's scenarios."""
    if "calibrated" in case:
        return last_step(model).risk_
    if "MeanRisk" in case:  # It has no distortion of its own, so it is stated in the default one.
        position = replace(position, distortion=CVaRMixture())
    return position.risk()


def _as_refitted(case, model, position):
    """A backtest and a bootstrap fit a clone, in one piece."""
    if "keeps its parameters" in case and "partial_fit" in case:
        model = clone(model).fit(**case.data())
        position = case.position(last_step(model).weights_)
    return model, position


def _check_predict(case, model, position):
    """Each row pays its share of a span's costs. MeanRisk alone takes them all as one row's."""
    portfolio = model.predict(case.data(FUTURE)["X"])
    rows = 1 if "MeanRisk" in case and "calibrated" not in case else position.span
    returns = (_future(case) @ position.weights - position.costs / rows).to_numpy()
    assert portfolio.returns == pytest.approx(returns, abs=1e-12 * case.market.size)
    parts = PessimisticRisk(position.distortion).contributions(portfolio)
    assert parts.sum() == pytest.approx(choquet_risk(returns, position.distortion))


def _check_limits(case, model, position):
    """Each row has the user's own level, and the figure that it bounds."""
    model, chosen = last_step(model), before_scaling(case, model, position)
    table = model.limits_
    for limit, level in case.limits.items():
        for name, figure in limit.rows(chosen, level).items():
            row = table.loc[name]
            if name == "max_risk" and "calibrated" in case:  # It caps the held-out risk.
                figure = model.risk_ if "CalibratedPortfolio" in case else row["value"]
            room = abs(figure / level - 1)
            assert row["limit"] == pytest.approx(level), name
            assert row["value"] == pytest.approx(figure, abs=1e-4 * abs(level)), name
            # A smooth or a calibrated cap binds from a little way off.
            assert row["binds"] == (room < 1e-7) or 1e-7 < room < 0.05, name


def _check_report(case, model, position):
    """Its headlines have the risk, and each cap on risk as the user gave it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "risk.html"
        risk_report(last_step(model), _selected(case, PAST), path, backtest=False)
        page = path.read_text(encoding="utf-8")
    headlines = page[page.index("<h1") : page.index("<section")]
    words = " ".join(html.unescape(re.sub(r"<[^>]+>", " ", headlines)).split())

    levels = {limit.name: level for limit, level in case.limits.items()}
    caps = [levels[name] for name in ("max_risk", "max_tracking_risk") if name in levels]
    if "MeanRisk" not in case and "target_risk" not in case:  # A hook hides it, or it is scaled.
        assert caps == _figures("its limit of {}", words)
    assert _forecast_risk(case, model, position) in _figures("{} (?:Expected|Risk under)", words)
    assert not re.search("Over its|seem to be in per cent", words)
    assert "findings" not in words or case.change.warns


def _figures(pattern, words):
    """Those that stand at the {} of a pattern, each to the digits that it is given to."""
    figures = []
    for digits, per_cent in re.findall(pattern.format(r"(-?[\d,.]*\d)(%?)"), words):
        unit, decimals = 0.01 if per_cent else 1.0, len(digits.partition(".")[2])
        number = float(digits.replace(",", ""))
        figures.append(pytest.approx(unit * number, abs=0.51 * unit / 10**decimals))
    return figures


def _check_plot(case, model, position):
    (line,) = plot_forecast(last_step(model)).layout.shapes
    assert -line.x0 == pytest.approx(_forecast_risk(case, model, position))


def _check_backtest(case, model, position):
    """Its one fold trains on the rows of the fit, so its forecast is the fitted model's."""
    model, position = _as_refitted(case, model, position)
    data, span = case.data(slice(None)), position.span
    fold = np.arange(N_ROWS), np.arange(N_ROWS, len(case.market.returns))
    first = backtest_risk(model, cv=[fold], **data).table.iloc[0]
    rows = _future(case)[:span]
    moves = rows.sum() if "forecaster" in case else (1 + rows).prod() - 1
    risk, outcome = _forecast_risk(case, model, position), moves @ position.weights - position.costs
    assert [first["risk"], first["return"]] == pytest.approx([risk, outcome], abs=1e-3 * risk)


def _check_bootstrap(case, model, position):
    model, position = _as_refitted(case, model, position)
    result = bootstrap(model, n_resamples=2, block_size=20, random_state=0, **case.data())
    weights = position.weights.reindex(case.market.returns.columns, fill_value=0.0).to_numpy()
    estimates = result.weights["estimate"].to_numpy()
    assert estimates == pytest.approx(weights, abs=1e-3 * case.market.size)
    assert result.n_failed == 0
    if "no risk_" not in case:
        assert result.risk["estimate"] == pytest.approx(last_step(model).risk_, rel=1e-3)


def _check_stress(case, model, position):
    dates = case.market.returns.index
    first, last = dates[N_ROWS - 1] + pd.Timedelta(days=1), dates[-1]
    replay = FUTURE if "undated" in case else slice(first.date(), last.date())
    result = stress_test(_selected(case, slice(None)), last_step(model).weights_, {"Next": replay})
    moves = (1 + _future(case)).prod() - 1
    assert result.losses["Next"] == pytest.approx(-moves @ position.weights)


def _check_forecaster(case, model, position):
    """It forecasts the holdings as it would their shares of the five assets, on plain dates."""
    market = case.market
    weights = position.held.reindex(market.assets, fill_value=0.0).to_numpy()
    shares, found = market.shares(weights), RiskForecaster(weights=weights, n_paths=1000)
    plain = RiskForecaster(weights=shares, n_paths=1000).fit(case.plain.market.returns[PAST])
    found.fit(_selected(case, PAST))
    if "halted asset" not in case or "X" not in position.held:
        assert found.risk_ == pytest.approx(market.size * plain.risk_, rel=1e-3)


def _check_book(case, model, position):
    """The portfolio serves as holdings, and a certificate on them is repriced as they move."""
    market, table = case.market, _selected(case, PAST)
    weights = position.held.reindex(market.assets, fill_value=0.0).to_numpy()
    named = pd.Series(weights, read_table(table).names)
    plain = RiskForecaster(weights=weights).fit(table).risk_
    assert RiskForecaster(weights=Book(named)).fit(table).risk_ == plain
    held = named[named != 0]
    certificate = Book({"note": 1.0}, {"note": lambda moves, rows: moves[held.index] @ held})
    assert RiskForecaster(weights=certificate).fit(table).risk_ == pytest.approx(plain, rel=1e-3)
    spelt = weights, certificate, model.predict(case.data(FUTURE)["X"])
    found = [worst_window(table, each, window=20).risk for each in spelt]
    assert found == pytest.approx([found[0]] * 3, rel=1e-5)


READERS = [
    Reader("predict", _check_predict),
    Reader("limits_", _check_limits),
    Reader("risk_report", _check_report),
    Reader("plot_forecast", _check_plot),
    Reader("backtest_risk", _check_backtest),
    Reader("bootstrap", _check_bootstrap),
    Reader("stress_test", _check_stress),
    Reader("RiskForecaster", _check_forecaster),
    Reader("Book", _check_book),
]
