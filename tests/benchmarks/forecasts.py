"""Forecasts of risk: their cost, their accuracy where the truth is known, and their test."""

from functools import partial

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    RiskForecaster,
    make_recommended_portfolio,
)
from skchoquet.distortions import CVaR
from tests.benchmarks.timing import timed_in_turns
from tests.data import factor_returns, sp500
from tests.simulation import (
    comparison_rate,
    exceedance_rates,
    forecast_accuracy,
    rejection_rates,
    smoothed_returns,
    symmetric_excess,
)


def cost():
    for name, model, X in [
        ("Recommended, 756 × 20", make_recommended_portfolio(), sp500(756)),
        ("Recommended, 756 × 74", make_recommended_portfolio(), factor_returns(756, 74)),
        ("Least CVaR, 756 × 20", ChoquetPortfolio(CVaR()), sp500(756)),
        ("`MeanRisk` at CVaR, 756 × 20", MeanRisk(risk_measure=RiskMeasure.CVAR), sp500(756)),
    ]:
        fits = partial(model.fit, X), partial(CalibratedPortfolio(model).fit, X)
        (plain, _), (calibrated, _) = timed_in_turns(*fits)
        yield {
            "Case": name,
            "Plain, s": plain,
            "Calibrated, s": calibrated,
            "In plain fits": f"{calibrated / plain:.1f}",
        }


def accuracy():
    for name, model in [
        ("Recommended", make_recommended_portfolio()),
        ("Least CVaR", ChoquetPortfolio(CVaR())),
    ]:
        for n_rows, n_assets in [(756, 20), (250, 60)]:
            forecast, in_sample = forecast_accuracy(model, n_rows, n_assets, 30)
            yield {
                "Model": name,
                "Rows × assets": f"{n_rows} × {n_assets}",
                "Forecast ÷ truth": f"{forecast:.2f}",
                "In sample ÷ truth": f"{in_sample:.2f}",
            }


def size_and_power():
    for distortion in (CVaR(0.05), CVaR(0.01)):
        for n_days in (100, 250, 1000):
            size, normal = rejection_rates(distortion, n_days, 1.0, 10_000)
            yield {
                "α": distortion.alpha,
                "Days": n_days,
                "Size": f"{size:.1%}",
                "Size if normal": f"{normal:.1%}",
                "Power": f"{rejection_rates(distortion, n_days, 1.2, 1000)[0]:.0%}",
            }


def exceedances():
    for n_days, horizon in [(250, 1), (1000, 1), (2500, 10)]:
        cases = {"Right": (1.0, 1000, 0.0), "20% too narrow": (1.2, 300, 0.0)}
        for case, (width, n_runs, clustering) in (
            cases | {"Blind to volatility": (1.0, 300, 0.5)}
        ).items():
            rates = exceedance_rates(n_days, horizon, width, n_runs, clustering)
            shown = {f"`{name}`": f"{rate:.1%}" for name, rate in rates.items()}
            yield {"Days": n_days, "Horizon": horizon, "Forecasts": case} | shown


def comparisons():
    for n_days in (250, 1000, 5000):
        size, power = comparison_rate(n_days, 1.0, 1000), comparison_rate(n_days, 1.1, 300)
        yield {"Days": n_days, "Size": f"{size:.1%}", "Power": f"{power:.0%}"}


def smoothed():
    model = RiskForecaster(CVaR(0.05), horizon=12, annualization_factor=12)
    fits = (model.fit(smoothed_returns(300, seed)) for seed in range(200))
    risk, chance = np.median([(m.risk_, m.drawdown_.sf(0.1)) for m in fits], axis=0)
    yield {"Median CVaR of a year": risk, "Median chance of a drawdown beyond 0.1": chance}


def symmetric():
    for n_rows in (120, 360):
        found = {f"`{w!r}`": f"{symmetric_excess(n_rows, 25, 100, w):.3f}" for w in ("auto", 1.0)}
        yield {"Months": n_rows} | found


TABLES = {
    "calibration": cost,
    "accuracy": accuracy,
    "spectral-test": size_and_power,
    "exceedances": exceedances,
    "compare": comparisons,
    "smoothed": smoothed,
    "symmetric": symmetric,
}
