"""A random optimiser, prior, fallback, costs and holes: do the wrappers agree with skfolio?"""

import numpy as np
from skfolio import RiskMeasure
from skfolio.exceptions import OptimizationError
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import EqualWeighted, InverseVolatility, MeanRisk, ObjectiveFunction
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

from skchoquet import CalibratedPortfolio, ChoquetPortfolio, ChoquetRiskBudgeting, RiskForecaster
from skchoquet.distortions import CVaR
from skchoquet.inference import backtest_risk
from skchoquet.prior import FilteredPrior, TailPrior
from tests.data import sp500

CV, TAIL = WalkForward(20, 40), CVaR(0.2)


def random_case(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    X = sp500(1000, 4)[rng.integers(900) :][:100].copy()
    if rng.random() < 0.4:  # A late listing, a gap, or an asset that goes.
        X.iloc[pick(slice(15), slice(62, 65), slice(45, None)), 1] = np.nan
    shrunk = EmpiricalPrior(covariance_estimator=LedoitWolf())
    options = {"prior_estimator": pick(None, None, shrunk, FilteredPrior(), TailPrior())}
    options |= {"min_return": pick(None, None, 0.002, 1.0), "raise_on_failure": rng.random() < 0.6}
    options |= pick(
        {},
        {"transaction_costs": 1e-3},
        {"management_fees": 1e-4},
        {"portfolio_params": {"transaction_costs": 1e-3}},
        {"portfolio_params": {"weight_drift": True}, "transaction_costs": 1e-4},
    )
    plain = ChoquetPortfolio(TAIL, prior_estimator=FilteredPrior())
    options["fallback"] = pick(
        None,
        "previous_weights",
        EqualWeighted(),
        [ChoquetPortfolio(min_return=1), InverseVolatility(), "previous_weights"],
        ChoquetPortfolio(min_return=1, fallback=plain),
        MeanRisk(min_return=1, fallback="previous_weights"),
    )
    options["previous_weights"] = pick(None, dict.fromkeys(X, 0.25))
    neutral = {"budget": 0, "min_weights": -0.5, "risk_aversion": 0.02}
    neutral["objective_function"] = ObjectiveFunction.MAXIMIZE_UTILITY
    budget = pick({}, {}, {"budget": 0.7}, {"budget": None, "min_budget": 0.5}, neutral)
    bare = pick(
        ChoquetPortfolio(TAIL, **budget),
        ChoquetPortfolio(TAIL, **budget),
        ChoquetRiskBudgeting(TAIL),
        MeanRisk(risk_measure=RiskMeasure.CVAR, **budget),
    ).set_params(**options)
    # Whatever the wrapper shares with the optimiser may be given to either.
    names = pick([], ["portfolio_params"], ["fallback", "raise_on_failure", "previous_weights"])
    outer = {name: getattr(bare, name) for name in names}
    inner = clone(bare).set_params(**{name: name == "raise_on_failure" or None for name in names})
    forecaster = pick(None, None, RiskForecaster(TAIL))
    return X, bare, CalibratedPortfolio(inner, TAIL, forecaster=forecaster, n_folds=2, **outer)


def check_wrappers(seed):
    """Whether the bare optimiser got through. Either way, the wrappers must do as it does."""
    X, bare, wrapped = random_case(np.random.default_rng(seed))

    def returns(call):
        try:
            return np.asarray(call())
        except Exception as error:
            return error

    right = returns(lambda: cross_val_predict(bare, X, cv=CV).returns)
    routes = {"wrapper": lambda: cross_val_predict(wrapped, X, cv=CV).returns}
    for name, model in (("bare", bare), ("wrapped", wrapped))[seed % 2 :][:1]:
        routes[name] = lambda model=model: backtest_risk(model, X, cv=CV).table["return"]
    for name, route in routes.items():
        found = returns(route)
        message = f"seed {seed}, {name}: {found!r}, not {right!r}"
        if isinstance(right, Exception):
            assert type(found) is type(right), message
        elif not (isinstance(found, OptimizationError) and "No fold gave" in str(found)):
            assert not isinstance(found, Exception), message
            assert np.allclose(found, right, rtol=0, atol=1e-9, equal_nan=True), message
    return not isinstance(right, Exception)
