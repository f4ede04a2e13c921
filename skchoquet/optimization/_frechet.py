"""The optimiser of Fréchet–Wasserstein utility."""

from collections.abc import Callable

import skfolio.typing as skt
from skfolio.prior import BasePrior

from skchoquet._inputs import check_number
from skchoquet.distortions import Distortion
from skchoquet.optimization._base import CertifiedOptimization
from skchoquet.optimization._problem import Formulation, FrechetFormulation, Training
from skchoquet.prior import WassersteinBarycenterPrior
from skchoquet.utility_functions import Utility


class FrechetUtility(CertifiedOptimization):
    """The portfolio that is best for an investor who trusts no single model.

    Each model gives a distribution of the portfolio's wealth, 1 + return net of costs. The weights
    maximise `skchoquet.measures.frechet_utility` of those distributions, divided by u′(1) so that
    penalties are in units of return (Yannacopoulos, 2021).

    The constraints, costs, hooks, solver options and fallbacks are described in
    `help(ChoquetPortfolio)`, or else in `help(skfolio.optimization.MeanRisk)`. `add_objective` is
    added to the utility.

    Parameters
    ----------
    utility : Utility or function, optional
        A smooth concave u. The default is the logarithm, `CRRA(1)`.
    theta : positive float, default=100.0
        The confidence θ in the barycenter: a larger value is less averse to ambiguity. The worst
        case lowers each period's return by about u′(1)/θ: by one percentage point for the defaults.
    prior_estimator : BasePrior, optional
        The members of a `WassersteinBarycenterPrior` (the default) are the models, with its
        weights. Any other prior is a single model. A model is its scenarios, centred on its
        `mu`; its `covariance` is not read.
    distortion : Distortion or function, optional
        A concave ν, to weigh bad outcomes more as well. The default is none.
    ambiguity : {"wealth", "assets"}, default="wealth"
        Which distribution the worst case may change. "wealth" is the distribution of the
        portfolio's wealth. "assets" is the joint distribution of the assets' returns, around the
        prior's `return_distribution_`; θ becomes θ/‖w‖², which rewards diversification.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,) or (n_points, n_assets)
        The weights, with one row for each entry of an array target.
    utility_ : float
        The Fréchet utility of `weights_`.
    gap_, limits_, horizon_, solver_, problem_values_, prior_estimator_
        As in `ChoquetPortfolio`.
    error_, fallback_, fallback_chain_
        As in `ChoquetPortfolio`.

    See Also
    --------
    MaxminPortfolio : Minimises the risk under the worst of several models.
    skchoquet.measures.frechet_utility : Expected utility under doubt about several models.
    WassersteinBarycenterPrior : Merges several priors into one.
    ChoquetPortfolio : Minimises a spectral risk under one model.

    References
    ----------
    Yannacopoulos (2021), *Decision Theory and Optimal Transport*, slides.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet import FrechetUtility
    >>> from skchoquet.distortions import Wang
    >>> X = prices_to_returns(load_sp500_dataset())[-504:]
    >>> model = FrechetUtility(distortion=Wang(0.75)).fit(X)
    >>> print(f"{model.weights_.max():.0%}")
    26%
    """

    benchmark_weights: skt.MultiInput | None = None  # For earlier pickles, which have none.

    def __init__(
        self,
        utility: Utility | Callable | None = None,
        theta: float = 100.0,
        prior_estimator: BasePrior | None = None,
        distortion: Distortion | Callable | None = None,
        *,
        ambiguity: str = "wealth",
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
        benchmark_weights: skt.MultiInput | None = None,
        max_turnover: skt.Target | None = None,
        max_total_turnover: skt.Target | None = None,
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

    def _default_prior(self) -> BasePrior:
        return WassersteinBarycenterPrior()

    def _reads_rivals(self) -> bool:
        return self.ambiguity == "wealth"

    def _formulate(self, training: Training) -> Formulation:
        given = training.settings.parameters
        if (ambiguity := given.get("ambiguity", "wealth")) not in ("wealth", "assets"):
            raise ValueError(f"`ambiguity` must be 'wealth' or 'assets', got {ambiguity!r}.")
        theta = check_number(given["theta"], "theta", 0, strict=True)
        return FrechetFormulation(training, theta, doubts_assets=ambiguity == "assets")
