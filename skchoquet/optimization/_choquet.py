"""The optimiser of pessimistic risk."""

from collections.abc import Callable

import skfolio.typing as skt
from skfolio.optimization import ObjectiveFunction
from skfolio.prior import BasePrior
from skfolio.uncertainty_set import BaseCovarianceUncertaintySet, BaseMuUncertaintySet

from skchoquet.distortions import Distortion
from skchoquet.optimization._base import CertifiedOptimization
from skchoquet.optimization._problem import ChoquetFormulation, Formulation, Training
from skchoquet.utility_functions import Utility


class ChoquetPortfolio(CertifiedOptimization):
    r"""The portfolio that is best when bad outcomes weigh more.

    It minimises the expected shortfall, or any other spectral risk, of the portfolio's returns net
    of costs. For their quantile function :math:`F^{-1}` and a distortion :math:`\nu`, that
    is

    .. math:: \rho = -\int_0^1 F^{-1}(t)\,d\nu(t).

    It takes every parameter of `skfolio.optimization.MeanRisk` but `risk_measure`, with the same
    name, default and meaning. Only the parameters that are new or that differ are described below.
    For the others, such as `objective_function`, `min_weights`, `max_weights`, `budget`,
    `linear_constraints` and `transaction_costs`, see `help(skfolio.optimization.MeanRisk)`. This
    class's page in the manual's API reference describes them all.

    Parameters
    ----------
    distortion : Distortion or function, optional
        ν. The default is `CVaRMixture((0.1, 0.3), (0.7, 0.3))`. If it is not concave, as `VaR` and
        `Prelec` are not, the search is local: caps hold exactly, but a better portfolio may exist.
    prior_estimator : BasePrior, optional
        The source of scenarios, their probabilities, and the mean. The default is the observations
        in `X`, weighted by `sample_weight` if that is passed to `fit`. If the scenarios have a
        horizon of several observations, then the risk, caps, targets, costs and rates are all for
        that horizon.
    target_return : float or array-like, optional
        The mean return, as an equality. An array gives a frontier.
    max_risk : float or array-like, optional
        A cap on the Choquet risk. An array gives a frontier.
    max_value_at_risk : float or array-like, optional
        A cap on the value at risk, net of costs, which can be combined with any `distortion`. The
        search is then local.
    value_at_risk_beta : float, default=0.95
        The level of confidence of that cap: 0.995 allows a larger loss in one scenario of 200.
    benchmark_weights : dict or array-like, optional
        The portfolio that `max_tracking_risk` and `max_tracking_error` are measured against. By
        default the benchmark is the returns `y`, which are rescaled as the prior rescales `X`.
    max_tracking_risk : float or array-like, optional
        A cap on the Choquet risk of the return, net of costs, less the benchmark's. It holds on
        the scenarios themselves, whatever `tail_weight` and `ambiguity_radius` are.
    inertia : float, default=0.0
        Each trade away from `previous_weights` is charged this share of that asset's stand-alone
        risk, so that noise is not traded on. The charge is in the objective alone: not in `risk_`,
        a cap or a backtest's costs. With no previous holdings there is none.
    max_total_turnover : float or array-like, optional
        A cap on the sum of the absolute trades, where `max_turnover` caps each. Selling an asset
        that has left the universe counts, but is done even if it alone is over the cap.
    tail_weight : float in [0, 1] or "auto", default=1.0
        The weight τ of the scenarios' own tails. The risk is τ times their Choquet risk, plus 1 − τ
        times the risk of an elliptical distribution with the prior's covariance, which is a
        multiple of the volatility less the mean. So 0 gives minimum variance. "auto" chooses it by
        how far the gain over minimum variance exceeds sampling noise, and is 1 with a nonlinear
        `utility` or a distortion that is not concave.
    utility : Utility or function, optional
        A concave u. If given, the objective is to maximise the Choquet expected utility of
        the wealth, 1 + return, divided by u′(1).
    shrinkage : float, default=0.0
        The coefficient of a penalty ‖w − shrinkage_target‖².
    shrinkage_target : dict or array-like, optional
        The portfolio to shrink toward. The default spreads the budget equally.
    ambiguity_radius : float, default=0.0
        Take the worst risk over all distributions of the assets' returns within this 2-Wasserstein
        distance of the prior's. That adds radius × ‖ν′‖₂ ‖w‖₂.
    cardinality : int, optional
        The most assets to hold. Neither it nor the thresholds need a mixed-integer `solver`.
    cvar_beta : float, default=0.95
        The level of `max_cvar` alone. The risk to minimise is set by `distortion`.
    solver : str, default="auto"
        "auto" uses the Frisch–Newton method where it applies, Clarabel for large conic constraints,
        and SciPy's HiGHS or branch and bound for integers. A cvxpy solver's name sends the program
        to it.
    solver_params : dict, optional
        `{"time_limit": seconds}` stops each solve with its best portfolio so far, a true `gap_` and
        a warning. Other options go to the cvxpy solver, if one runs.
    tol : float, optional
        The `gap_` to certify. The default is 1e-8, or 1e-6 with a smooth distortion, a utility,
        `max_evar` or `max_edar`. It is 1e-7 with a cap on semi-variance or the ulcer index.
    scale_objective, scale_constraints : float, optional
        Accepted from MeanRisk's users, and unused: the problem is always scaled to unit size.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,) or (n_points, n_assets)
        The weights. For a frontier, the next four attributes also have one entry for each point.
    risk_ : float
        The in-sample risk of `weights_`, in the unit of the returns and with losses positive. It
        includes the effects of costs, `tail_weight` and `ambiguity_radius`.
    tail_weight_ : float
        The value of `tail_weight`, as given or as chosen by "auto".
    utility_ : float
        The Choquet expected utility of the wealth, if `utility` was given.
    gap_ : float
        A proven bound on the distance to the optimal objective, as a share of that objective or
        of the median asset's standard deviation, whichever is larger. After a local search it is a
        share of the objective, and is often above 1, or infinite: little is then proved.
    limits_ : DataFrame
        For each bound, constraint and cap: its `value`, its `limit`, whether it `binds`, and its
        `shadow_price`. It is worked out when it is first read.
    horizon_ : int
        The horizon of a scenario, in observations. `predict` spreads the costs and rates over them.
    scenario_weights_ : ndarray of shape (n_scenarios,)
        The distorted probability of each of the prior's scenarios.
    quantiles_ : dict
        The intercepts ξ of (3.2) and (3.3) in Bassett, Koenker and Kordas: for each level α of a
        piecewise linear distortion, the α-quantile of the portfolio's return net of costs. It is
        empty for a smooth one.
    solver_ : str
        "FRISCH_NEWTON", "BRANCH_AND_BOUND", "LOCAL_SEARCH", or the name of the cvxpy solver that
        gave the bound.
    problem_values_, prior_estimator_, error_, fallback_, fallback_chain_
        As in MeanRisk.

    See Also
    --------
    make_recommended_portfolio : A `ChoquetPortfolio` with the recommended settings.
    CalibratedPortfolio : Estimates an optimiser's risk out of sample.
    MaxminPortfolio : Minimises the risk under the worst of several models.
    skfolio.optimization.MeanRisk : Describes the shared constraints, costs and objectives.

    References
    ----------
    Bassett, Koenker and Kordas (2002), *How to be Pessimistic: Choquet Risk and Portfolio
    Optimization*.

    Acerbi (2002), "Spectral measures of risk: a coherent representation of subjective risk
    aversion", *Journal of Banking and Finance*.

    Examples
    --------
    >>> from skchoquet import ChoquetPortfolio
    >>> from skchoquet.distortions import CVaR
    >>> X = [[0.04, -0.01], [-0.02, 0.02], [0.01, 0.03]]
    >>> ChoquetPortfolio(CVaR(1 / 3)).fit(X).weights_.round(3)
    array([0.333, 0.667])
    """

    tail_weight: float | str = 1.0  # For pickles of formats 1 and 2, which have none.
    benchmark_weights: skt.MultiInput | None = None  # For those of format 3 too.
    max_tracking_risk: skt.Target | None = None
    max_value_at_risk: skt.Target | None = None  # For those of format 4 too.
    value_at_risk_beta: float = 0.95

    def __init__(
        self,
        distortion: Distortion | Callable | None = None,
        *,
        objective_function: ObjectiveFunction = ObjectiveFunction.MINIMIZE_RISK,
        risk_aversion: float = 1.0,
        efficient_frontier_size: int | None = None,
        prior_estimator: BasePrior | None = None,
        target_return: skt.Target | None = None,
        max_risk: skt.Target | None = None,
        max_value_at_risk: skt.Target | None = None,
        value_at_risk_beta: float = 0.95,
        benchmark_weights: skt.MultiInput | None = None,
        max_tracking_risk: skt.Target | None = None,
        inertia: float = 0.0,
        max_total_turnover: skt.Target | None = None,
        tail_weight: float | str = 1.0,
        utility: Utility | Callable | None = None,
        shrinkage: float = 0.0,
        shrinkage_target: skt.MultiInput | None = None,
        ambiguity_radius: float = 0.0,
        min_weights: skt.MultiInput | None = 0.0,
        max_weights: skt.MultiInput | None = 1.0,
        budget: float | None = 1.0,
        min_budget: float | None = None,
        max_budget: float | None = None,
        max_short: float | None = None,
        max_long: float | None = None,
        cardinality: int | None = None,
        group_cardinalities: dict[str, int] | None = None,
        threshold_long: skt.MultiInput | None = None,
        threshold_short: skt.MultiInput | None = None,
        transaction_costs: skt.MultiInput = 0.0,
        management_fees: skt.MultiInput = 0.0,
        previous_weights: skt.MultiInput | None = None,
        groups: skt.Groups | None = None,
        linear_constraints: skt.LinearConstraints | None = None,
        left_inequality: skt.Inequality | None = None,
        right_inequality: skt.Inequality | None = None,
        l1_coef: float = 0.0,
        l2_coef: float = 0.0,
        risk_free_rate: float = 0.0,
        min_return: skt.Target | None = None,
        max_tracking_error: skt.Target | None = None,
        max_turnover: skt.Target | None = None,
        target_weights: skt.MultiInput | None = None,
        mu_uncertainty_set_estimator: BaseMuUncertaintySet | None = None,
        covariance_uncertainty_set_estimator: BaseCovarianceUncertaintySet | None = None,
        max_mean_absolute_deviation: skt.Target | None = None,
        max_first_lower_partial_moment: skt.Target | None = None,
        max_variance: skt.Target | None = None,
        max_standard_deviation: skt.Target | None = None,
        max_semi_variance: skt.Target | None = None,
        max_semi_deviation: skt.Target | None = None,
        max_worst_realization: skt.Target | None = None,
        max_cvar: skt.Target | None = None,
        max_evar: skt.Target | None = None,
        max_max_drawdown: skt.Target | None = None,
        max_average_drawdown: skt.Target | None = None,
        max_cdar: skt.Target | None = None,
        max_edar: skt.Target | None = None,
        max_ulcer_index: skt.Target | None = None,
        max_gini_mean_difference: skt.Target | None = None,
        min_acceptable_return: skt.Target | None = None,
        cvar_beta: float = 0.95,
        evar_beta: float = 0.95,
        cdar_beta: float = 0.95,
        edar_beta: float = 0.95,
        scale_objective: float | None = None,
        scale_constraints: float | None = None,
        solver: str = "auto",
        solver_params: dict | None = None,
        tol: float | None = None,
        save_problem: bool = False,
        add_objective: Callable | None = None,
        add_constraints: Callable | None = None,
        overwrite_expected_return: Callable | None = None,
        portfolio_params: dict | None = None,
        fallback: skt.Fallback = None,
        raise_on_failure: bool = True,
    ) -> None:
        self._keep_parameters(locals())

    def _formulate(self, training: Training) -> Formulation:
        return ChoquetFormulation(training)
