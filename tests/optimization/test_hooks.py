"""Whatever skfolio takes from a hook gives the same weights here, or a refusal with the reason."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting

from skchoquet import ChoquetPortfolio, ChoquetRiskBudgeting, FrechetUtility
from skchoquet.distortions import CVaR, Wang
from skchoquet.exceptions import InfeasibleProblemError
from tests.data import sp500

X, NU = sp500(300, 6), CVaR(0.05)
TILT, CAPS = 0.002 * np.arange(6.0), np.array([0.3, 0.12, 0.3, 0.3, 0.3, 0.2])
SOME_INFINITE = np.array([np.inf, 0.1, np.inf, np.inf, np.inf, 0.2])


def with_helper(w):
    largest = cp.Variable()
    return [w <= largest, largest <= 0.2]


def matrix(w):
    return cp.reshape(w, (2, 3), order="F")


CONSTRAINTS = {
    "true": lambda w: [True, w <= CAPS],
    "only true": lambda w: sum([]) <= 1,
    "none": lambda w: [],
    "infinite": lambda w: [w <= SOME_INFINITE, w >= -np.inf],
    "NonNeg": lambda w: cp.NonNeg(CAPS - w),
    "Zero": lambda w: cp.Zero(w[0] - 0.2),
    "SOC": lambda w: cp.SOC(cp.Constant(0.42), w),
    "SOC by columns": lambda w: cp.SOC(np.full(3, 0.26), matrix(w)),
    "PSD": lambda w: cp.diag(CAPS - w) >> 0,
    "ExpCone": lambda w: cp.ExpCone(w[0], 0.5, 0.65 + 0 * w[1]),
    "PowCone3D": lambda w: cp.PowCone3D(w[0], w[1], 0.2, 0.5),
    "a matrix": lambda w: matrix(w) <= CAPS.reshape(2, 3, order="F"),
    "a column": lambda w: cp.reshape(w, (6, 1), order="F") <= CAPS[:, None],
    "sparse": lambda w: sparse.eye_array(6, format="csc") @ w <= CAPS,
    "a helper": with_helper,
    "a maximum": lambda w: cp.max(w - CAPS) <= 0,
    "the largest two": lambda w: cp.sum_largest(w, 2) <= 0.4,
    "a distance": lambda w: cp.norm(w - 1 / 6, 1) <= 0.1,
    "an excess": lambda w: cp.sum(cp.pos(w - 0.18)) <= 0.02,
    "squares": lambda w: cp.sum_squares(w) <= 0.17,
    "a parameter": lambda w: w <= cp.Parameter(6, value=CAPS),
}
HOOKS = {name: {"add_constraints": hook} for name, hook in CONSTRAINTS.items()} | {
    "a number": {"add_objective": lambda w: 0.5},
    "a zero": {"add_objective": lambda w: sum([])},
    "one entry": {"add_objective": lambda w: TILT[None] @ w},
    "one cell": {"add_objective": lambda w: cp.reshape(TILT @ w, (1, 1), order="F")},
    "no axis": {"add_objective": lambda w: TILT @ cp.sum(w, axis=())},
    "a return of one entry": {
        "overwrite_expected_return": lambda w: TILT[None] @ w,
        "min_return": 0.008,
    },
}
GOALS = [ObjectiveFunction.MINIMIZE_RISK, ObjectiveFunction.MAXIMIZE_UTILITY]


@pytest.mark.parametrize("goal", GOALS, ids=lambda goal: goal.name)
@pytest.mark.parametrize("name", HOOKS)
def test_the_weights_are_mean_risks(name, goal):
    options = HOOKS[name] | {"objective_function": goal}
    right = MeanRisk(risk_measure=RiskMeasure.CVAR, **options).fit(X).weights_
    found = ChoquetPortfolio(NU, tol=1e-7, **options).fit(X).weights_
    assert found == pytest.approx(right, abs=2e-4)


def test_a_finite_set_is_met():
    options = {"add_constraints": lambda w: cp.FiniteSet(w[1:3], [0.05, 0.4])}
    right = MeanRisk(risk_measure=RiskMeasure.CVAR, solver="SCIPY", **options).fit(X).weights_
    assert ChoquetPortfolio(NU, **options).fit(X).weights_ == pytest.approx(right, abs=1e-4)


def budgets_by_brute_force(hook):
    """For each size of the multiple y, the constraint is convex as it stands. Take the best."""
    w, size = cp.Variable(6), cp.Parameter(nonneg=True)
    added = hook(w)
    risk = cp.sum_largest(-100 * X.to_numpy() @ w, 15) / 15
    constraints = [cp.sum(w) == 1, *(added if isinstance(added, list) else [added])]
    problem = cp.Problem(cp.Minimize(size * risk - cp.sum(cp.log(w)) / 6), constraints)

    def least(value):
        size.value = value
        return problem.solve(cp.CLARABEL) - np.log(value)

    least(minimize_scalar(least, bounds=(0.1, 1), options={"xatol": 1e-4}).x)
    return w.value


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint_on_risk_budgets_holds_for_the_true_weights(name):
    found = ChoquetRiskBudgeting(NU, add_constraints=CONSTRAINTS[name], tol=1e-6).fit(X).weights_
    assert found == pytest.approx(budgets_by_brute_force(CONSTRAINTS[name]), abs=1e-3)


@pytest.mark.parametrize(
    "hook",
    [
        lambda w: cp.exp(w[0]) <= 1.1,
        lambda w: cp.square(w) <= 0.04,
        lambda w: w <= cp.Variable(6, boolean=True),
        lambda w: cp.FiniteSet(w[0], [0.1, 0.2]),
    ],
)
def test_a_constraint_that_does_not_scale_is_refused(hook):
    with pytest.raises(ValueError, match="scale alike"):
        ChoquetRiskBudgeting(NU, add_constraints=hook).fit(X)


@pytest.mark.parametrize(
    "hook",
    [
        lambda w: TILT @ w,
        lambda w: 0.02 * cp.sum_squares(w[:3]),
        lambda w: 0.05 * cp.pos(w[0] - 0.5),
    ],
)
def test_an_objective_beside_risk_budgets_means_what_it_does_in_skfolio(hook):
    right = RiskBudgeting(RiskMeasure.CVAR, add_objective=hook).fit(X).weights_
    found = ChoquetRiskBudgeting(NU, add_objective=hook).fit(X).weights_
    assert found == pytest.approx(right, abs=5e-4)


@pytest.mark.parametrize(
    "pinch",
    [
        {"min_weights": {"CASH": 0.04}, "max_weights": {"CASH": 0.04}},
        {"linear_constraints": ["CASH >= 0.04", "2 * CASH <= 0.08"]},
        {"min_weights": {"CASH": 0.04}, "add_constraints": lambda w: w[-1] <= 0.04},
    ],
)
def test_two_limits_that_meet_are_an_equality(pinch):
    data = X.assign(CASH=1e-4)
    right = ChoquetRiskBudgeting(Wang(), linear_constraints=["CASH == 0.04"]).fit(data).weights_
    assert ChoquetRiskBudgeting(Wang(), **pinch).fit(data).weights_ == pytest.approx(
        right, abs=1e-5
    )


@pytest.mark.parametrize("kind", [ChoquetPortfolio, ChoquetRiskBudgeting, FrechetUtility])
@pytest.mark.parametrize(
    ("options", "error", "reason"),
    [
        ({"add_constraints": lambda w: False}, InfeasibleProblemError, "No portfolio"),
        ({"add_constraints": lambda w: None}, TypeError, "must return a cvxpy constraint"),
        ({"add_constraints": lambda w: w[0] <= np.nan}, ValueError, "NaN"),
        ({"add_constraints": lambda w: w <= cp.Parameter()}, ValueError, "no value"),
        ({"add_objective": lambda w: w}, ValueError, "one number"),
        ({"add_objective": lambda w: None}, TypeError, "expression or a number"),
        ({"add_objective": lambda w: np.nan * w[0]}, ValueError, "NaN"),
    ],
)
def test_a_refusal_gives_the_reason(kind, options, error, reason):
    with pytest.raises(error, match=reason):
        kind(**options).fit(X)
