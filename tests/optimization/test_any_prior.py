"""Every part reads a prior through its description: skfolio's, ours, wrapped or subclassed."""

import numpy as np
import pandas as pd
import pytest
from skfolio import Portfolio, RiskMeasure
from skfolio.datasets import (
    load_factors_dataset,
    load_sp500_dataset,
    make_synthetic_characteristics,
)
from skfolio.distribution import Gaussian, GaussianCopula, VineCopula
from skfolio.factor_exposure import GlobalFactor
from skfolio.model_selection import WalkForward
from skfolio.moments import EmpiricalMu
from skfolio.optimization import EqualWeighted, MeanRisk, ObjectiveFunction
from skfolio.preprocessing import prices_to_returns
from skfolio.prior import (
    BlackLitterman,
    CharacteristicsFactorModel,
    EmpiricalPrior,
    EntropyPooling,
    LoadingMatrixRegression,
    SyntheticData,
    TimeSeriesFactorModel,
)
from skfolio.uncertainty_set import EmpiricalMuUncertaintySet
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    FrechetUtility,
    PessimisticRisk,
    WassersteinBarycenterPrior,
)
from skchoquet.distortions import CVaR
from skchoquet.exceptions import DataWarning, ParameterWarning
from skchoquet.inference import backtest_risk
from skchoquet.optimization import MaxminPortfolio
from skchoquet.planning import Fund, project
from skchoquet.prior import AssumptionsPrior, PathPrior, TailPrior, WindowPrior
from tests.oracles import choquet_risk

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, FACTORS = prices_to_returns(load_sp500_dataset().iloc[-401:, 6:13], load_factors_dataset())
FACTORS = FACTORS.iloc[:, :3]
MONTHS = prices_to_returns(load_sp500_dataset().iloc[:, 6:11].resample("ME").last())[-150:]
TAIL, MOST = CVaR(0.05), {"objective_function": ObjectiveFunction.MAXIMIZE_RETURN}


def factor_model(**options):
    return TimeSeriesFactorModel(LoadingMatrixRegression(LinearRegression()), **options)


def year(horizon=12):
    return PathPrior(horizon=horizon, n_paths=500, compounded=False, mu_estimator=EmpiricalMu())


def halted():
    rows = X.copy()
    rows.iloc[-40:, 2] = 0.0
    return rows


@pytest.mark.parametrize(
    "wrap",
    [
        lambda prior: prior,
        WindowPrior,
        AssumptionsPrior,
        lambda prior: EntropyPooling(prior),
        lambda prior: BlackLitterman([f"{X.columns[0]} == 0.001"], prior_estimator=prior),
    ],
)
def test_a_factor_models_residuals_are_put_back(wrap):
    """With an intercept, the factors' part and the residuals add up to the rows themselves."""
    model = ChoquetPortfolio(TAIL, prior_estimator=wrap(factor_model()), min_weights=-0.3)
    plain = ChoquetPortfolio(TAIL, min_weights=-0.3).fit(X)
    assert model.fit(X, factors=FACTORS).risk_ == pytest.approx(plain.risk_, rel=1e-4)


def test_simulated_factors_get_residuals_too():
    copula = VineCopula(
        marginal_candidates=[Gaussian()], copula_candidates=[GaussianCopula()], random_state=0
    )
    prior = factor_model(factor_prior_estimator=SyntheticData(copula, n_samples=1200))
    model = ChoquetPortfolio(TAIL, prior_estimator=prior, min_weights=-0.3).fit(X, factors=FACTORS)
    assert model.risk_ == pytest.approx(choquet_risk(X @ model.weights_, TAIL), rel=0.15)


def test_the_cap_for_skfolios_optimisers_counts_residuals():
    cap = PessimisticRisk(TAIL).constraint(0.022)
    model = MeanRisk(prior_estimator=factor_model(), add_constraints=cap, **MOST)
    assert choquet_risk(X @ model.fit(X, factors=FACTORS).weights_, TAIL) == pytest.approx(
        0.022, rel=1e-4
    )


def test_assumptions_keep_a_factor_model_true():
    prior = AssumptionsPrior(factor_model(), means={"KO": 0.0}, volatilities={"JPM": 0.5})
    before, law = (p.fit(X, factors=FACTORS).return_distribution_ for p in (factor_model(), prior))
    assert law.mu[X.columns != "KO"] == pytest.approx(before.mu[X.columns != "KO"])
    w = np.full(7, 1 / 7)
    total = Portfolio(X, w).predicted_attribution(law.factor_model).total
    assert total.vol == pytest.approx(np.sqrt(252 * w @ law.covariance @ w))


def test_a_constraint_on_a_factor_holds_beside_given_correlations():
    prior = AssumptionsPrior(factor_model(), correlations={("KO", "JPM"): 0.3})
    model = ChoquetPortfolio(TAIL, prior_estimator=prior, linear_constraints=["QUAL >= 0.9"])
    source = model.fit(X, factors=FACTORS).prior_estimator_.prior_estimator_.return_distribution_
    assert model.prior_estimator_.return_distribution_.factor_model is None
    assert model.weights_ @ source.factor_model.loading_matrix[:, 1] == pytest.approx(0.9)


def test_characteristics_with_late_listings_and_online():
    panel = make_synthetic_characteristics(n_assets=40, n_observations=260, random_state=0)
    dates = pd.DatetimeIndex(panel.observations)
    rows = pd.DataFrame(np.asarray(panel["returns"]), dates, panel.asset_names)
    source = CharacteristicsFactorModel(factors=[("market", GlobalFactor())])
    model = ChoquetPortfolio(TAIL, prior_estimator=AssumptionsPrior(source, means=[0.05] * 40))
    with config_context(enable_metadata_routing=True), pytest.warns(DataWarning) as said:  # noqa: PT031
        whole = clone(model).fit(rows, characteristics=panel)
        model.partial_fit(rows[:230], characteristics=panel[:230])
        model.partial_fit(rows[230:], characteristics=panel[230:])
    assert any("listed late" in str(warning.message) for warning in said)
    assert model.weights_ == pytest.approx(whole.weights_, abs=1e-6)


RIVALS = WassersteinBarycenterPrior(
    [("old", WindowPrior(end=200)), ("new", WindowPrior(start=200))]
)


@pytest.mark.parametrize("wrap", [WindowPrior, AssumptionsPrior])
@pytest.mark.parametrize("model", [MaxminPortfolio(TAIL), FrechetUtility()], ids=repr)
def test_rivals_are_seen_through_our_wrappers(model, wrap):
    bare, wrapped = (clone(model).set_params(prior_estimator=p) for p in (RIVALS, wrap(RIVALS)))
    assert wrapped.fit(X).weights_ == pytest.approx(bare.fit(X).weights_, abs=1e-5)


def test_assumptions_hold_under_each_rival():
    table = {"means": [0.05] * 7, "volatilities": [0.2] * 7}
    inside = [(name, AssumptionsPrior(prior, **table)) for name, prior in RIVALS.estimators]
    around, each = (
        MaxminPortfolio(TAIL, prior_estimator=prior).fit(X).model_risks_.to_numpy()
        for prior in (AssumptionsPrior(RIVALS, **table), WassersteinBarycenterPrior(inside))
    )
    assert around == pytest.approx(each)


def test_a_wrapper_that_merges_the_rivals_says_so():
    with pytest.warns(ParameterWarning, match="EntropyPooling turns the rival.*MaxminPortfolio"):
        MaxminPortfolio(prior_estimator=EntropyPooling(RIVALS)).fit(X)


class Named(PathPrior):
    def __init__(self, name=""):
        super().__init__(horizon=5, n_paths=500)
        self.name = name


def test_a_subclass_or_a_wrapped_prior_of_paths_is_calibrated_alike():
    plain = PathPrior(horizon=5, n_paths=500)
    risks = [
        CalibratedPortfolio(ChoquetPortfolio(TAIL, prior_estimator=prior), n_folds=2).fit(X).risk_
        for prior in (plain, Named(), WindowPrior(Named()))
    ]
    assert risks == pytest.approx([risks[0]] * 3)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda prior: EntropyPooling(prior, mean_views=["KO == 0.0005"]),
        lambda prior: BlackLitterman(["KO == 0.0005"], prior_estimator=prior),
    ],
)
def test_a_halted_asset_inside_skfolios_priors_gets_no_weight(wrap):
    model = ChoquetPortfolio(TAIL, prior_estimator=wrap(TailPrior()))
    rest = clone(model).fit(X.drop(columns=X.columns[2]))
    with pytest.warns(DataWarning, match=X.columns[2]):
        assert model.fit(halted()).weights_ == pytest.approx(np.insert(rest.weights_, 2, 0))


def test_a_means_uncertainty_has_the_span_of_the_mean_and_skips_a_halted_asset():
    model = ChoquetPortfolio(mu_uncertainty_set_estimator=EmpiricalMuUncertaintySet(), **MOST)
    month, whole = (clone(model).set_params(prior_estimator=year(h)).fit(MONTHS) for h in (1, 12))
    assert whole.weights_ == pytest.approx(month.weights_, abs=1e-4)
    model.set_params(prior_estimator=TailPrior(mu_estimator=EmpiricalMu()))
    with pytest.warns(DataWarning, match=X.columns[2]):
        assert model.fit(halted()).weights_[2] == 0


def test_a_years_fee_is_paid_once_a_year():
    options, cv = {"prior_estimator": year(), "management_fees": 0.012}, WalkForward(24, 120)
    theirs = backtest_risk(MeanRisk(risk_measure=RiskMeasure.CVAR, **options), MONTHS, cv=cv)
    ours = backtest_risk(ChoquetPortfolio(TAIL, **options), MONTHS, cv=cv)
    assert theirs.promised == pytest.approx(ours.promised, rel=1e-4)
    impossible = ChoquetPortfolio(max_risk=-1, **options)
    held = CalibratedPortfolio(impossible, fallback=EqualWeighted()).fit_predict(MONTHS)
    assert (held.total_fee, held.annualization_factor) == pytest.approx((0.001, 12))


def test_a_calibrated_forecast_has_the_means_of_views():
    views = BlackLitterman([f"{name} == -0.003" for name in X], tau=1)
    plain, moved = (
        CalibratedPortfolio(ChoquetPortfolio(TAIL, prior_estimator=prior)).fit(X)
        for prior in (EmpiricalPrior(), views)
    )
    shift = moved.estimator_.prior_estimator_.return_distribution_.mu - X.mean()
    assert moved.risk_ == pytest.approx(plain.risk_ - shift @ plain.weights_, rel=1e-6)


def test_partial_fit_heeds_new_parameters_of_our_priors_and_refuses_others():
    means = pd.Series(np.linspace(0, 0.1, 7), X.columns)
    model = ChoquetPortfolio(TAIL, prior_estimator=AssumptionsPrior(means=means), max_risk=0.03)
    model.set_params(**MOST).fit(X[:-1]).set_params(prior_estimator__means=-means)
    assert model.partial_fit(X[-1:]).weights_ == pytest.approx(clone(model).fit(X).weights_)
    model.fit(X[:-1]).set_params(prior_estimator=TailPrior())
    with pytest.raises(ValueError, match=r"(?s)AssumptionsPrior.*TailPrior.*Call `fit`"):
        model.partial_fit(X[-1:])


@pytest.mark.filterwarnings("error::skchoquet.exceptions.DataWarning")
def test_a_rival_that_lies_within_a_fold_has_no_say_in_that_refit():
    """Two folds take the four blocks of the default prior in turn."""
    model = CalibratedPortfolio(MaxminPortfolio(CVaR(0.1)), n_folds=2).fit(X)
    assert model.risk_ > model.in_sample_risk_


def test_simulated_paths_make_a_mean_no_more_certain():
    """Over h of T months, the error of the mean is √(h/T) times the volatility of h months."""
    doubt = EmpiricalMuUncertaintySet(prior_estimator=year())
    model = ChoquetPortfolio(prior_estimator=year(), mu_uncertainty_set_estimator=doubt, **MOST)
    weights, fitted = model.fit(MONTHS).weights_, model.mu_uncertainty_set_estimator_
    variances = np.diag(fitted.prior_estimator_.return_distribution_.covariance)
    error = np.sqrt(weights**2 @ variances * 12 / len(MONTHS))
    penalty = model.problem_values_["mu_uncertainty_set"]
    assert penalty == pytest.approx(fitted.uncertainty_set_.radius * error)


def test_rows_before_a_window_make_a_mean_no_more_certain():
    def penalty(rows):
        prior = WindowPrior(year(), window_size=100)
        doubt = EmpiricalMuUncertaintySet(prior_estimator=prior)
        model = ChoquetPortfolio(prior_estimator=prior, mu_uncertainty_set_estimator=doubt, **MOST)
        return model.fit(rows).problem_values_["mu_uncertainty_set"]

    assert penalty(MONTHS) == pytest.approx(penalty(MONTHS[-100:]))


def test_a_wrapper_says_when_skfolio_leaves_an_uncertainty_set_unscaled():
    def fit(horizon):
        doubt = EmpiricalMuUncertaintySet()
        inner = MeanRisk(prior_estimator=year(horizon), mu_uncertainty_set_estimator=doubt, **MOST)
        return CalibratedPortfolio(inner, n_folds=2).fit(MONTHS)

    fit(1)
    with pytest.warns(ParameterWarning, match="MeanRisk does not scale.*horizon of 12"):
        fit(12)


@pytest.mark.parametrize(
    "wrap", [lambda model, **year: model.set_params(**year), CalibratedPortfolio]
)
@pytest.mark.filterwarnings("ignore:`annualized_factor`")
@pytest.mark.parametrize("name", ["annualization_factor", "annualized_factor"])
def test_the_portfolios_year_reaches_the_prior_of_undated_rows(wrap, name):
    inner = ChoquetPortfolio(prior_estimator=AssumptionsPrior(means=[0.06] * 5))
    model = wrap(inner, portfolio_params={name: 12}).fit(MONTHS.to_numpy())
    prior = getattr(model, "estimator_", model).prior_estimator_
    assert prior.return_distribution_.mu == pytest.approx(0.06 / 12)


def test_a_wrappers_fallback_keeps_the_priors_year():
    inner = MeanRisk(prior_estimator=year(), min_return=5)
    model = CalibratedPortfolio(inner, fallback=EqualWeighted(), n_folds=2)
    assert model.fit_predict(MONTHS).annualization_factor == 12


@pytest.mark.parametrize("wrap", [AssumptionsPrior, WindowPrior])
def test_paths_ask_for_a_fit_after_a_change(wrap):
    prior = wrap(PathPrior(horizon=12, n_paths=200)).fit(MONTHS)
    assert project(prior, Fund(1), [0.2] * 5).wealth.shape == (200, 2)
    with pytest.raises(ValueError, match=r"prior_estimator__horizon.*Call `fit`"):
        project(prior.set_params(prior_estimator__horizon=24), Fund(1), [0.2] * 5)
    assert project(prior.fit(MONTHS), Fund(1), [0.2] * 5).wealth.shape == (200, 3)
    with pytest.raises(ValueError, match=r"n_paths.*Call `fit`"):
        year().fit(MONTHS).set_params(n_paths=9).sample_paths()


@pytest.mark.parametrize("horizon", [1, 12])
def test_paths_notice_a_table_that_was_edited_in_place(horizon):
    means = {"JNJ": 0.07}
    prior = AssumptionsPrior(PathPrior(horizon=horizon, n_paths=200), means=means).fit(MONTHS)
    means["JNJ"] = 0.0
    with pytest.raises(ValueError, match=r"means.*Call `fit`"):
        prior.set_params(means=means).sample_paths()
