"""Portfolios in which each asset carries a given share of a Choquet risk."""

from collections.abc import Callable

from skfolio import typing as skt
from skfolio.prior import BasePrior

from skchoquet.distortions import DistortionLike
from skchoquet.optimization._base import CertifiedOptimization
from skchoquet.optimization._problem import BudgetFormulation, Formulation, Training


class ChoquetRiskBudgeting(CertifiedOptimization):
    r"""skfolio's `RiskBudgeting` for the risk of any concave distortion, with a certificate.

    It minimises :math:`\rho(y) - \sum_i b_i \ln y_i` over :math:`y > 0`, and scales :math:`y` to
    sum to 1. Unless a constraint binds, each asset then contributes its share :math:`b_i` of the
    risk. If one binds, the result is the allowed portfolio with the least ratio of its risk to
    :math:`\prod_i w_i^{b_i}`.

    Weights cannot be negative, and costs add to the risk.

    The parameters that are not described below, such as `min_weights`, `linear_constraints` and
    `transaction_costs`, are in `help(skfolio.optimization.RiskBudgeting)`, except for
    `max_total_turnover`, `solver` and `solver_params`, which are in `help(ChoquetPortfolio)`.

    Parameters
    ----------
    distortion : Distortion or function, optional
        A concave ν. The default is `CVaRMixture((0.1, 0.3), (0.7, 0.3))`. skfolio's CVaR at
        `cvar_beta=0.95` is `CVaR(0.05)`.
    risk_budget : array-like, dict or Series, optional
        The budgets b, which are normalised. The default is equal ones: risk parity. An asset that
        is not named has a budget of 0, and an asset with a budget of 0 is held at its
        `min_weights`, which is 0 by default.
    prior_estimator : BasePrior, optional
        Any prior. Its scenarios and their probabilities are used. The default is the sample.
    add_objective, add_constraints, overwrite_expected_return : function, optional
        As in RiskBudgeting, they are given y, a multiple of the weights. Constraints are rewritten
        to hold for the true weights, so `w[0] <= 0.1` means what it says. One that cannot be, such
        as `cp.exp(w[0]) <= 1.1`, is refused.
    tol : float, optional
        The largest `gap_` to accept. The default is 1e-9 for a piecewise linear distortion, and
        1e-7 for a smooth one.
    min_acceptable_return, cvar_beta, evar_beta, cdar_beta, edar_beta : float
        Accepted and unused: `distortion` says what the risk is.
    scale_objective, scale_constraints : float, optional
        Accepted and unused.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
        The weights, which sum to 1.
    risk_ : float
        The exact risk of `weights_`, with costs.
    contributions_ : ndarray of shape (n_assets,)
        Each asset's mean loss under `scenario_weights_`, with its costs. They sum to `risk_`,
        less any cost of selling holdings that have left the universe.
    scenario_weights_ : ndarray of shape (n_scenarios,)
        The distorted probabilities of the optimum. Some scenarios tie at the optimum, and their
        probability is divided so that the budgets are met.
    gap_ : float
        A proven bound on the distance to the optimal objective, as a share of that objective or
        of 1, whichever is larger.
    limits_, horizon_, solver_, problem_values_, prior_estimator_
        As in `ChoquetPortfolio`. The shadow prices are shares of the ratio that is minimised.
    error_, fallback_, fallback_chain_
        As in `ChoquetPortfolio`.

    Raises
    ------
    UnboundedProblemError
        From `fit`, if some allowed portfolio has no positive risk to share out.

    See Also
    --------
    ChoquetPortfolio : Minimises a spectral risk under one model.
    PessimisticRisk.contributions : Splits a portfolio's risk by asset.
    skfolio.optimization.RiskBudgeting : Describes the shared constraints and costs.

    References
    ----------
    Maillard, Roncalli and Teïletche (2010), "The properties of equally weighted risk contribution
    portfolios", *Journal of Portfolio Management*.

    Examples
    --------
    >>> from skchoquet import ChoquetRiskBudgeting
    >>> from skchoquet.distortions import CVaR
    >>> X = [[-0.01, -0.03], [0.02, 0.01], [0.01, 0.04]]
    >>> model = ChoquetRiskBudgeting(CVaR(1 / 3)).fit(X)
    >>> model.weights_.round(3), (model.contributions_ / model.risk_).round(3)
    (array([0.75, 0.25]), array([0.5, 0.5]))
    """

    # As on RiskBudgeting, these can be read, and are no parameters.
    budget = 1.0
    l1_coef = l2_coef = 0.0
    min_budget = max_budget = max_long = max_tracking_error = None

    def __init__(
        self,
        distortion: DistortionLike | None = None,
        *,
        risk_budget: skt.MultiInput | None = None,
        prior_estimator: BasePrior | None = None,
        min_weights: skt.MultiInput | None = 0.0,
        max_weights: skt.MultiInput | None = 1.0,
        transaction_costs: skt.MultiInput = 0.0,
        management_fees: skt.MultiInput = 0.0,
        previous_weights: skt.MultiInput | None = None,
        max_total_turnover: skt.Target | None = None,
        groups: skt.Groups | None = None,
        linear_constraints: skt.LinearConstraints | None = None,
        left_inequality: skt.Inequality | None = None,
        right_inequality: skt.Inequality | None = None,
        risk_free_rate: float = 0.0,
        min_return: skt.Target | None = None,
        min_acceptable_return: skt.Target | None = None,
        cvar_beta: float = 0.95,
        evar_beta: float = 0.95,
        cdar_beta: float = 0.95,
        edar_beta: float = 0.95,
        solver: str = "auto",
        solver_params: dict | None = None,
        tol: float | None = None,
        scale_objective: float | None = None,
        scale_constraints: float | None = None,
        save_problem: bool = False,
        raise_on_failure: bool = True,
        add_objective: Callable | None = None,
        add_constraints: Callable | None = None,
        overwrite_expected_return: Callable | None = None,
        portfolio_params: dict | None = None,
        fallback: skt.Fallback = None,
    ) -> None:
        self._keep_parameters(locals())

    def _formulate(self, training: Training) -> Formulation:
        return BudgetFormulation(training)
