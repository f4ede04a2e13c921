"""Forecasts of risk: their cost, their accuracy where the truth is known, and their test."""

from functools import partial

from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from skchoquet import CalibratedPortfolio, ChoquetPortfolio
from skchoquet.distortions import CVaR, DualPower
from skchoquet.prior import make_forecast_prior
from tests.benchmarks.timing import timed_in_turns
from tests.data import factor_returns, sp500
from tests.simulation import forecast_accuracy, rejection_rates


def recommended(horizon):
    return ChoquetPortfolio(DualPower(2), prior_estimator=make_forecast_prior(horizon))


def cost():
    for name, model, X in [
        ("Recommended, 756 × 20", recommended(21), sp500(756)),
        ("Recommended, 756 × 74", recommended(21), factor_returns(756, 74)),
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
    for name, model in [("Recommended", recommended(1)), ("Least CVaR", ChoquetPortfolio(CVaR()))]:
        for n_rows, n_assets in [(756, 20), (500, 50), (250, 60), (250, 150)]:
            forecast, in_sample = forecast_accuracy(model, n_rows, n_assets, 60)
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


TABLES = {"calibration": cost, "accuracy": accuracy, "spectral-test": size_and_power}
