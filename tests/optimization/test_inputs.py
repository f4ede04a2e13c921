"""What the optimisers do with unusual and with bad input."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from skfolio import FailedPortfolio, Portfolio, RiskMeasure
from skfolio.exceptions import ConvexOptimizationError
from skfolio.moments import EWCovariance, EWMu
from skfolio.optimization import ObjectiveFunction as Goal
from skfolio.prior import EmpiricalPrior
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skchoquet import ChoquetPortfolio, FrechetUtility, PessimisticRisk
from skchoquet._solver.backends import _interior_point
from skchoquet._solver.risks import _bands
from skchoquet._solver.search import _pivoting
from skchoquet.distortions import CVaR, CVaRMixture, ProportionalHazard, TverskyKahneman, Wang
from skchoquet.exceptions import InfeasibleProblemError, ProblemTooLargeError, UnboundedProblemError
from skchoquet.utility_functions import CRRA
from tests.data import sp500

X = sp500(200, 6)
both = pytest.mark.parametrize("Optimiser", [ChoquetPortfolio, FrechetUtility])


@both
@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        np.asfortranarray,
        lambda X: X.to_numpy().tolist(),
        lambda X: X.astype("float32"),
        lambda X: X.astype("Float64"),
        lambda X: X.astype(object),
        lambda X: X.astype("float64[pyarrow]"),
        pl.from_pandas,
    ],
)
def test_every_container_gives_the_same_weights(Optimiser, convert):
    exact = X.astype("float32").astype(float)
    expected = Optimiser().fit(exact).weights_
    assert Optimiser().fit(convert(exact)).weights_ == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("unit", [100, 1e4])
@pytest.mark.parametrize("goal", Goal)
def test_results_follow_the_unit(goal, unit):
    def fit(unit):
        options = {"transaction_costs": 1e-4 * unit, "min_return": 1e-4 * unit}
        return ChoquetPortfolio(objective_function=goal, **options).fit(unit * X)

    assert fit(unit).weights_ == pytest.approx(fit(1).weights_, abs=1e-6)
    assert fit(unit).risk_ == pytest.approx(unit * fit(1).risk_, rel=1e-7)


@both
def test_inputs_are_not_modified(Optimiser):
    arrays = X.to_numpy().copy(), np.arange(200.0), np.full(6, 1e-4), np.full(6, 1 / 6)
    for array in arrays:
        array.flags.writeable = False
    model = Optimiser(management_fees=arrays[2], previous_weights=arrays[3], max_turnover=0.1)
    weights = model.fit(arrays[0], sample_weight=arrays[1]).weights_
    assert np.abs(weights - 1 / 6).max() == pytest.approx(0.1)


@both
def test_infeasible_bounds(Optimiser):
    with pytest.raises(InfeasibleProblemError, match="budget"):
        Optimiser(max_weights=0.1).fit(X)
    assert issubclass(InfeasibleProblemError, ConvexOptimizationError)


@pytest.mark.parametrize("name", ["min_return", "target_return"])
@pytest.mark.parametrize("goal", [Goal.MINIMIZE_RISK, Goal.MAXIMIZE_RATIO])
def test_an_unreachable_return_states_the_range(name, goal):
    with pytest.raises(InfeasibleProblemError, match=f"{name}=0.1 is infeasible") as caught:
        ChoquetPortfolio(objective_function=goal, **{name: 0.1}).fit(X)
    assert stated_range(caught) == pytest.approx([X.mean().min(), X.mean().max()], rel=1e-4)


@pytest.mark.parametrize("distortion", [CVaR(0.05), Wang(0.75)])
@pytest.mark.parametrize("share", [0.1, 0.999])
@pytest.mark.parametrize("n_rows", [200, 5000])
def test_an_unreachable_risk_states_the_least(distortion, share, n_rows):
    X = sp500(n_rows, 8)
    least = ChoquetPortfolio(distortion).fit(X).risk_
    model = ChoquetPortfolio(
        distortion, objective_function=Goal.MAXIMIZE_RETURN, max_risk=share * least
    )
    with pytest.raises(InfeasibleProblemError, match="max_risk") as caught:
        model.fit(X)
    assert stated_range(caught)[0] == pytest.approx(least, rel=1e-5)


def stated_range(caught):
    return [float(end) for end in str(caught.value).split("[")[1].rstrip("].").split(",")]


def test_the_ratio_names_negative_means_as_the_cause():
    with pytest.raises(InfeasibleProblemError, match=r"mean return.*risk_free_rate"):
        ChoquetPortfolio(objective_function=Goal.MAXIMIZE_RATIO).fit(X - 0.01)


@both
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_holes_name_their_columns(Optimiser, hole):
    holed = X.copy()
    holed.loc[X.index[3], "BAC"] = hole
    with pytest.raises(ValueError, match=r"\['BAC'\]"):
        Optimiser().fit(holed)


@both
def test_an_asset_listed_late_gets_no_weight_until_the_prior_knows_it(Optimiser):
    late = X.copy()
    late.iloc[:-3, 1] = np.nan
    prior = EmpiricalPrior(EWMu(), EWCovariance())
    options = {"prior_estimator": prior, "max_weights": {"CVX": 0.2}, "min_weights": {"GE": 0.1}}
    weights = Optimiser(**options).fit(late).weights_
    without = Optimiser(**options).fit(X.drop(columns="AMD")).weights_
    assert weights == pytest.approx(np.insert(without, 1, 0), abs=1e-6)


@both
def test_prices_are_noticed(Optimiser):
    with pytest.warns(UserWarning, match="prices_to_returns"):
        Optimiser().fit((1 + X).cumprod())


@both
@pytest.mark.parametrize("labels", [list("abcdef"), [7, 3, 9, 1, 4, 0]])
def test_predict_matches_columns_by_label(Optimiser, labels):
    table = X.set_axis(labels, axis=1)
    model = Optimiser().fit(table)
    assert model.predict(table.iloc[:, ::-1]).returns == pytest.approx(model.predict(table).returns)
    with pytest.raises(ValueError, match=r"unknown labels \['u', 'v'"):
        model.predict(table.set_axis(list("uvwxyz"), axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distortion": CVaR(0)}, "`alpha`.*got 0"),
        ({"distortion": CVaRMixture((0.1, 0.2), (0.5, 0.6))}, r"`weights`.*0\.6"),
        ({"distortion": Wang(-1), "ambiguity_radius": 0.1}, "concave"),
        ({"distortion": TverskyKahneman(), "utility": CRRA(2)}, "concave"),
        ({"distortion": ProportionalHazard(0.5), "ambiguity_radius": 0.1}, "infinite"),
        ({"utility": np.exp}, "`utility` must be increasing and concave"),
        ({"utility": CRRA(2), "objective_function": Goal.MAXIMIZE_RATIO}, "objective of its own"),
        ({"shrinkage": -1}, "`shrinkage`.*-1"),
        ({"tol": 0}, "`tol`"),
        ({"solver": "NONE"}, "`solver`.*NONE"),
        ({"target_return": np.nan}, "`target_return`"),
        ({"target_return": 1e-3, "transaction_costs": 1e-3}, "Use `min_return`"),
        ({"min_return": [0, 1e-4], "max_risk": [1, 2, 3]}, "one length"),
        ({"max_tracking_error": 0.1}, "needs `y`"),
        ({"efficient_frontier_size": 1}, "`efficient_frontier_size`"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        ChoquetPortfolio(**options).fit(X)


@pytest.mark.parametrize("distortion", [None, Wang(1)])
def test_sample_weights_count_rows(distortion):
    counts = np.arange(200) % 4
    model = ChoquetPortfolio(distortion)
    repeated = model.fit(X.loc[X.index.repeat(counts)]).risk_
    assert model.fit(X, sample_weight=counts).risk_ == pytest.approx(repeated, rel=2e-6)
    assert not model.scenario_weights_[counts == 0].any()
    assert model.fit(X, sample_weight=np.ones(200)).risk_ == model.fit(X).risk_


@both
@pytest.mark.parametrize(
    "weights", [np.ones(5), -np.ones(200), np.zeros(200), np.full(200, np.nan)]
)
def test_bad_sample_weights(Optimiser, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        Optimiser().fit(X, sample_weight=weights)


@both
@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (4, 6), (9, 6)])
def test_tiny_tables(Optimiser, shape):
    table = X.iloc[: max(shape[0], 2 * (Optimiser is FrechetUtility)), : shape[1]]
    assert Optimiser().fit(table).weights_.sum() == pytest.approx(1)


def test_constant_assets_give_the_best_one():
    model = ChoquetPortfolio().fit(np.tile([0.0, 0.02, 0.01], (9, 1)))
    assert model.weights_ == pytest.approx([0, 1, 0], abs=1e-7)
    assert ChoquetPortfolio().fit(np.zeros((9, 3))).risk_ == 0


@both
def test_a_failed_refit_leaves_no_stale_result(Optimiser):
    model = Optimiser().fit(X)
    with pytest.raises(InfeasibleProblemError):
        model.set_params(min_return=1).fit(X)
    assert not {"weights_", "risk_", "utility_", "gap_", "solver_"} & set(vars(model))
    with pytest.raises(NotFittedError):
        model.predict(X)


@both
def test_failures_can_be_recorded_and_not_raised(Optimiser):
    with pytest.warns(UserWarning, match="min_return"):
        model = Optimiser(min_return=1, raise_on_failure=False).fit(X)
    assert isinstance(model.predict(X), FailedPortfolio)
    with pytest.warns(UserWarning, match="min_return"):
        model.set_params(min_return=[0, 1]).fit(X)
    assert [isinstance(p, FailedPortfolio) for p in model.predict(X)] == [False, True]


def test_a_stall_goes_to_cvxpy(monkeypatch):
    expected = ChoquetPortfolio().fit(X).risk_
    monkeypatch.setattr(_interior_point, "_MAX_STEPS", 2)
    monkeypatch.setattr(_pivoting, "MAX_UNKNOWNS", 0)
    model = ChoquetPortfolio().fit(X)
    assert (model.solver_, model.risk_) == ("CLARABEL", pytest.approx(expected, rel=2e-8))


def test_an_unreached_tolerance_is_reported(capsys):
    with pytest.warns(ConvergenceWarning, match="relative gap of"):
        model = ChoquetPortfolio(tol=1e-18).fit(X)
    assert 1e-18 < model.gap_ < 1e-9
    assert capsys.readouterr().out == ""


def test_an_oversized_program_is_refused(monkeypatch):
    monkeypatch.setattr(_bands, "MAX_CELLS", 100)
    with pytest.raises(ProblemTooLargeError, match=r"limit of 100.*CVaRMixture"):
        ChoquetPortfolio(Wang(1)).fit(X)


def test_a_series_of_weights_is_read_by_name():
    previous = pd.Series(np.arange(6) / 15, X.columns)
    model = ChoquetPortfolio(shrinkage=1e4, shrinkage_target=previous[::-1])
    assert model.fit(X).weights_ == pytest.approx(previous.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    "measure", ["variance", "semi_variance", "ulcer_index", "evar", "edar", "cdar"]
)
def test_caps_bind_in_every_unit(measure, unit):
    model = ChoquetPortfolio(objective_function=Goal.MAXIMIZE_RETURN)
    cap = 0.8 * getattr(model.fit_predict(X), measure) * unit ** (1 + ("variance" in measure))
    capped = model.set_params(**{f"max_{measure}": cap}).fit_predict(unit * X)
    assert getattr(Portfolio(X, capped.weights), measure) * unit ** (
        1 + ("variance" in measure)
    ) / cap == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("cap", [{"max_worst_realization": 0.05}, {"max_tracking_error": 0.004}])
def test_a_zero_weight_removes_the_row_from_caps_too(cap):
    crashed, kept, model = X.copy(), np.arange(200) >= 50, ChoquetPortfolio(**cap)
    crashed.iloc[:50] = -0.5
    expected = model.fit(X[kept], X[kept].mean(axis=1)).risk_
    assert model.fit(crashed, X.mean(axis=1), sample_weight=kept).risk_ == pytest.approx(expected)


def test_a_later_batch_may_have_no_weight():
    model = ChoquetPortfolio().partial_fit(X[:100])
    before = model.risk_
    assert model.partial_fit(X[100:], sample_weight=np.zeros(100)).risk_ == pytest.approx(before)


def test_ratios_that_have_no_maximum():
    model = ChoquetPortfolio(objective_function=Goal.MAXIMIZE_RATIO)
    with pytest.raises(InfeasibleProblemError, match="risk_free_rate"):
        model.fit(X - X.mean())
    with pytest.raises(UnboundedProblemError, match="cash"):
        model.set_params(risk_free_rate=1e-4).fit(X.assign(cash=1e-4))


@pytest.mark.parametrize("distortion", [None, Wang(1), CVaR(0.05)])
def test_a_cvar_beta_that_does_nothing_warns(distortion):
    with pytest.warns(UserWarning, match=r"no effect.*CVaR\(0.01\)"):
        ChoquetPortfolio(distortion, cvar_beta=0.99).fit(X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"distortion": CVaR(0.01)}, {"max_cvar": 0.1}])
def test_a_cvar_beta_that_is_met_or_used_is_quiet(options):
    assert ChoquetPortfolio(cvar_beta=0.99, **options).fit(X).gap_ <= 1e-8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("Estimator", [ChoquetPortfolio, PessimisticRisk])
def test_a_confidence_level_given_as_alpha_warns(Estimator):
    with pytest.warns(UserWarning, match=r"`cvar_beta=0.95` is CVaR\(0.05\)"):
        warned = Estimator(CVaR(0.95)).fit(X)
    assert Estimator(CVaRMixture([0.95], [1])).fit(X).risk_ == pytest.approx(warned.risk_)


@pytest.mark.parametrize("wrong", [RiskMeasure.CVAR, PessimisticRisk(), CVaR])
def test_what_only_looks_like_a_distortion(wrong):
    with pytest.raises(TypeError, match=f"such as CVaR.* a {type(wrong).__name__}"):
        ChoquetPortfolio(wrong).fit(X)


def test_a_risk_used_as_scoring_names_make_scorer():
    with pytest.raises(TypeError, match="greater_is_better=False"):
        PessimisticRisk()(ChoquetPortfolio().fit(X), X)


@both
def test_an_empty_row_is_not_blamed_on_the_assets(Optimiser):
    with pytest.raises(ValueError, match="rows are empty"):
        Optimiser().fit((1 + X).cumprod().pct_change())
