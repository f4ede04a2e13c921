import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from skchoquet.applications import CatBond, fit_spread


@pytest.fixture
def bonds():
    rng = np.random.default_rng(0)
    first, severity = rng.uniform(0.005, 0.08, 60), rng.uniform(0.3, 1, 60)
    region, years = rng.choice(["EU", "JP", "US"], 60), rng.integers(1, 5, 60)
    load = (
        0.5 * first**0.5 * severity**0.6 * np.exp(0.3 * (region == "US") + rng.normal(0, 0.1, 60))
    )
    columns = {"first_loss_probability": first, "expected_loss": first * severity}
    return pd.DataFrame(
        columns | {"spread": first * severity + load, "region": region, "years": years}
    )


def test_the_linear_form_is_the_plain_regression(bonds):
    fit, plain = fit_spread(bonds), stats.linregress(bonds["expected_loss"], bonds["spread"])
    assert fit.coefficients.tolist() == pytest.approx([plain.intercept, plain.slope])
    assert fit.standard_errors.tolist() == pytest.approx([plain.intercept_stderr, plain.stderr])
    assert fit.r_squared == pytest.approx(plain.rvalue**2)
    spread = CatBond(0, 1).linear_spread([0, 0.04], **fit.parameters())
    assert spread == pytest.approx(plain.intercept + 0.02 * plain.slope)


def test_the_power_form_with_covariates(bonds):
    first, loss, spread, region, years = (bonds[name].to_numpy() for name in bonds)

    def log_load(_, gamma, alpha, beta, japan, usa, year):
        effects = japan * (region == "JP") + usa * (region == "US") + year * years
        return np.log(gamma * first**alpha * (loss / first) ** beta) + effects

    right, covariance = curve_fit(log_load, None, np.log(spread - loss), [0.5, 0.5, 0.5, 1, 1, 1])
    fit = fit_spread(bonds, "power", covariates=["region", "years"])
    assert list(fit.coefficients.index[2:]) == ["beta", "region=JP", "region=US", "years"]
    assert fit.coefficients.to_numpy() == pytest.approx(right, abs=1e-6)
    assert fit.standard_errors.to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)), 1e-3)
    model = [0, loss[0] / first[0]], [1 - first[0], first[0]]
    found = CatBond(0, 1).power_spread(model, **fit.parameters(region=region[0], years=years[0]))
    assert found == pytest.approx(loss[0] + np.exp(log_load(None, *right)[0]), 1e-6)
    with pytest.raises(ValueError, match="No bond had region='AU'"):
        fit.parameters(region="AU", years=1)
    with pytest.raises(ValueError, match="Give the covariates"):
        fit.parameters(region="US")


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: table.to_dict("list"),
        lambda table: table.astype(object),
        lambda table: table.convert_dtypes(),
        lambda table: table.set_axis([7] * 60),
        lambda table: dict(table) | {"spread": table["spread"][::-1]},
    ],
)
def test_any_kind_of_table(bonds, convert):
    right, found = (fit_spread(t, covariates=["region", "years"]) for t in (bonds, convert(bonds)))
    pd.testing.assert_series_equal(found.coefficients, right.coefficients)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="spread"), {}, r"lacks the columns \['spread'\]"),
        (lambda t: t.assign(region=None), {"covariates": "region"}, "missing values.*region"),
        (lambda t: t.assign(spread=100 * t["spread"]), {}, "fractions"),
        (lambda t: t.assign(spread=t["expected_loss"]), {"form": "power"}, r"rows \[0, 1"),
        (lambda t: t.assign(years=2), {"covariates": ["years"]}, "'intercept', 'years'"),
        (lambda t: t[:2], {}, "more than 2 bonds"),
        (lambda t: t, {"form": "cubic"}, "`form`"),
        (lambda t: t, {"covariates": ["spread"]}, "`covariates`"),
    ],
)
def test_bad_tables(bonds, change, options, message):
    with pytest.raises(ValueError, match=message):
        fit_spread(change(bonds), **options)
