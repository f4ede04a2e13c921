"""Fréchet risk of a loss that depends on risk factors (Yannacopoulos, 2021)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skchoquet._arrays import Array
from skchoquet._inputs import align_columns, check_number
from skchoquet._threads import one_blas_thread
from skchoquet._warnings import warn
from skchoquet.measures._frechet_risk._expected_loss import ExpectedLoss, QuadraticLoss
from skchoquet.measures._frechet_risk._nodes import rules
from skchoquet.measures._frechet_risk._penalty import Linear, balance
from skchoquet.measures._frechet_risk._worst_moments import MomentProblem
from skchoquet.transport import check_moments, square_root


@dataclass(frozen=True, eq=False)
class FrechetRiskResult:
    """What `frechet_risk` returns.

    Attributes
    ----------
    value : float
        The risk ρ.
    mean, covariance : ndarray
        The factors' moments in the worst case.
    barycentric_value : float
        The mean loss under the barycenter, which ρ approaches as γ falls to 0.
    """

    value: float
    mean: Array
    covariance: Array
    barycentric_value: float


def frechet_risk(
    loss: Callable[[Array], ArrayLike],
    means: ArrayLike,
    covariances: ArrayLike,
    weights: ArrayLike | None = None,
    gamma: float = 1.0,
    *,
    gradient: Callable[[Array], ArrayLike] | None = None,
    law: Any = "gaussian",
    dof: float = 5.0,
    n_nodes: int = 8192,
    local: bool = False,
    penalty: Callable[[float], float] | None = None,
) -> FrechetRiskResult:
    r"""The worst expected loss near some rival models of several risk factors.

    .. math:: \rho = \sup_P E_P \Phi - \frac{F(P) - F(P_B)}{2\gamma}

    It searches only the shifts and linear maps of one standardised distribution, and so is a lower
    bound on the supremum over all. For a loss with kinks or jumps, such as a layer, it can be
    several times too low. With one factor, `frechet_risk_1d` gives the definition itself.

    F is the Fréchet function of the models, and P_B their barycenter. A linear or quadratic loss
    is recognised and integrated exactly. Any other is integrated on fixed nodes and maximised
    from fixed starts, so results are repeatable. If there are several local maxima, the highest may
    be missed.

    Parameters
    ----------
    loss : function
        Φ. It maps an (m, d) array of factors to m losses.
    means : array-like of shape (n_models, d)
        The factors' mean under each model. Labels are matched as in `gaussian_barycenter`, and
        `loss` gets the factors in this order.
    covariances : array-like of shape (n_models, d, d)
        Their covariance under each model.
    weights : array-like, optional
        The weight of each model. They sum to 1, and are equal by default.
    gamma : non-negative float, default=1.0
        The aversion γ to ambiguity. The worst case shifts the mean by γ E∇Φ.
    gradient : function, optional
        ∇Φ, from (m, d) to (m, d). It saves 2d calls of `loss` a step.
    distribution : {"gaussian", "student"} or array-like of shape (n, d), default="gaussian"
        The distribution of ε. A sample is standardised first.
    dof : float above 2, default=5.0
        The degrees of freedom for "student".
    n_nodes : int, default=8192
        The most quadrature nodes: a product rule for a smooth loss of a few Gaussian factors, and
        otherwise Sobol points. A `ConvergenceWarning` says if they are too few.
    local : bool, default=False
        A loss that outgrows every quadratic, such as an exponential, has infinite risk at any
        γ > 0. Set this to accept the local maximum near the barycenter instead.
    penalty : function, optional
        A convex increasing α with α(0) = 0, to charge α(F(P) − F(P_B))/(2γ). It may be infinite
        beyond some value, which confines P to a Wasserstein ball.

    Returns
    -------
    FrechetRiskResult
        The risk `value`, in the unit of `loss` and with losses positive, the mean loss under the
        barycenter, and the factors' worst-case moments.

    Raises
    ------
    DivergenceError
        A `ValueError` that names γ, if the risk is infinite.

    See Also
    --------
    frechet_risk_1d : The exact worst expected loss, with one risk factor.
    frechet_utility : Expected utility under doubt about several models.
    """
    gamma = check_number(gamma, "gamma", 0)
    models = check_moments(means, covariances, weights)
    problem, law = MomentProblem(models, gamma), align_columns(law, models.factors, "law")
    for nodes, second in rules(law, dof, len(problem.centre), n_nodes):
        numerical = ExpectedLoss(loss, gradient, nodes, problem.spreads)
        if quadratic := QuadraticLoss.detect(numerical.losses, problem.centre, problem.spreads):
            return _penalised(problem, quadratic, local, penalty)
        if isinstance(law, str) and law == "student":
            problem.check_moment(numerical, dof)
        result = _penalised(problem, numerical, local, penalty)
        laws = (problem.centre, problem.root), (result.mean, square_root(result.covariance))
        if (error := max(numerical.error(*moments, second) for moments in laws)) <= 1e-5:
            break
    if error > 1e-2:
        warn(
            f"The mean loss is known only to about {error:.0%} of its deviation. Raise `n_nodes`.",
            ConvergenceWarning,
        )
    return result


@one_blas_thread()
def _penalised(
    problem: MomentProblem,
    expected: ExpectedLoss | QuadraticLoss,
    local: bool,
    penalty: Callable[[float], float] | None,
) -> FrechetRiskResult:
    if penalty is None or problem.gamma == 0:
        return _solve(problem, expected, local)

    def solve(aversion: float) -> Linear[FrechetRiskResult]:
        result = _solve(problem.with_gamma(aversion), expected, local)
        distance = problem.distance(result.mean, square_root(result.covariance))
        return Linear(result, result.value + distance / (2 * aversion), distance)

    value, near, far, share = balance(solve, penalty, problem.gamma, can_mix=False)
    return replace(far if share else near, value=max(value, near.barycentric_value))


def _solve(
    problem: MomentProblem, expected: ExpectedLoss | QuadraticLoss, local: bool
) -> FrechetRiskResult:
    gamma, quadratic = problem.gamma, expected if isinstance(expected, QuadraticLoss) else None
    mean, root = problem.centre, problem.root
    base = expected.value(mean, root)
    if not np.isfinite(base):
        raise ValueError("`loss` is NaN or infinite at factor values that the barycenter allows.")

    if quadratic and gamma * (steepest := np.linalg.eigvalsh(quadratic.hessian)[-1]) >= 1 - 1e-12:
        raise problem.infinite(f"this quadratic loss needs gamma below {1 / steepest:.8g}")
    if quadratic and (problem.is_one_model or not quadratic.hessian.any()):
        stretch = np.linalg.inv(np.eye(len(mean)) - gamma * quadratic.hessian)
        mean, root = mean + gamma * stretch @ quadratic.slope, root @ stretch
    elif gamma > 0 and isinstance(expected, ExpectedLoss):
        expected.allow_for_jumps(mean, root)
        mean, root = problem.climb(expected, mean, root)
        if not local:
            problem.check_far_away(expected)
            mean, root = problem.look_further(expected, mean, root)
    elif gamma > 0:
        mean, root = problem.climb(expected, mean, root)
    value = problem.objective(expected, mean, root) if gamma > 0 else base
    return FrechetRiskResult(max(value, base), mean, root.T @ root, base)
