"""scikit-learn's checks, for every estimator."""

import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from skchoquet import (
    CalibratedPortfolio,
    ChoquetPortfolio,
    ChoquetRiskBudgeting,
    FrechetUtility,
    MaxminPortfolio,
    PessimisticRisk,
    RiskForecaster,
    WassersteinBarycenterPrior,
)
from skchoquet._inputs import DatasetFit
from skchoquet.prior import AssumptionsPrior, FilteredPrior, PathPrior, TailPrior, WindowPrior
from skchoquet.utility_functions import CARA

OPTIMISERS = {
    "check_estimators_nan_inf": "skfolio's `predict` accepts NaN, for assets not yet listed",
    "check_methods_sample_order_invariance": "`predict` gives a Portfolio, not one value a row",
}
ENUM = {"check_parameters_default_constructible": "`objective_function` is an enum, as in MeanRisk"}
LEFT_OUT = {
    ChoquetPortfolio(): OPTIMISERS | ENUM,
    # The checks' data are all gains. Only a fee leaves a positive risk to share out.
    ChoquetRiskBudgeting(management_fees=200.0): OPTIMISERS,
    # The checks' data are no returns, and would leave the domain of the logarithm.
    FrechetUtility(CARA(0.01)): OPTIMISERS,
    PessimisticRisk(): {},
    WassersteinBarycenterPrior(): {},
    WindowPrior(): {},
    FilteredPrior(): {},
    TailPrior(): {},
    PathPrior(): {},
    PathPrior(horizon=3, n_paths=50, compounded=False): {},
    AssumptionsPrior(): {},
    MaxminPortfolio(): OPTIMISERS | ENUM,
    RiskForecaster(weights=1.0): {
        "check_methods_sample_order_invariance": "each forecast depends on the rows before it",
        "check_methods_subset_invariance": "each forecast depends on the rows before it",
        "check_fit1d": "one series is welcome",
        "check_fit2d_predict1d": "one series is welcome",
    },
    CalibratedPortfolio(ChoquetPortfolio(), n_folds=2): OPTIMISERS,
}
CHECKS = [
    pytest.param(estimator, check, id=f"{type(estimator).__name__}-{check.func.__name__}")
    for model, reasons in LEFT_OUT.items()
    for estimator, check in estimator_checks_generator(model)
    if check.func.__name__ not in reasons
]


@pytest.mark.filterwarnings("ignore::skchoquet.exceptions.DataWarning")
@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_scikit_learn_check(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", LEFT_OUT, ids=lambda model: type(model).__name__)
def test_our_fits_take_a_table_as_it_was_read_and_a_users_own_does_not(estimator):
    class Own(type(estimator)):
        def fit(self, X, y=None):
            return super().fit(X.dropna(), y)

    assert isinstance(estimator.fit, DatasetFit)
    assert isinstance(getattr(estimator, "partial_fit", estimator.fit), DatasetFit)
    assert not isinstance(Own.fit, DatasetFit)
