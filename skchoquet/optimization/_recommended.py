"""The optimiser that we recommend."""

from typing import Any

from skfolio.optimization import ObjectiveFunction
from sklearn.base import clone

from skchoquet._skfolio import with_year
from skchoquet.distortions import CVaRMixture
from skchoquet.optimization._choquet import ChoquetPortfolio
from skchoquet.prior import TailPrior

_OF_RISK = ObjectiveFunction.MINIMIZE_RISK, ObjectiveFunction.MAXIMIZE_RATIO


def make_recommended_portfolio(
    *, annualization_factor: float | None = None, **options: Any
) -> ChoquetPortfolio:
    """The recommended optimiser of tail risk, for returns of any frequency.

    It minimises a blend of three expected shortfalls on the scenarios of a
    :class:`~skchoquet.prior.TailPrior`, and shrinks toward minimum variance where the evidence in
    the tails is weak. It helps most where returns are skewed. On plain stocks it is close to
    minimum variance. Give it a long history: ten years of daily returns, or thirty of monthly ones.

    To start from the recipe and change it, write it out::

        ChoquetPortfolio(
            CVaRMixture((0.03, 0.1, 0.3), (0.3, 0.4, 0.3)),
            prior_estimator=TailPrior(),
            tail_weight="auto",
            inertia=0.015,
        )

    The inertia keeps a backtest from trading on noise. It is a share of risk, so it is left out
    where the `objective_function` is a return or a utility, or there is a `utility`.

    Parameters
    ----------
    annualization_factor : positive float, optional
        The number of observations in a year. By default it is read from the dates, and is 252 if
        there are none. The value used reaches the ratios of the `Portfolio` that `predict` gives.
        `cross_val_predict` cannot see an inferred value, so give it here if you need annualised
        ratios of a backtest.
    **options
        Any parameters of :class:`~skchoquet.ChoquetPortfolio`, nested ones too. The prior has no
        expected returns, so for a return target or a ratio add, say,
        `prior_estimator__mu_estimator=ShrunkMu()`.

    Returns
    -------
    ChoquetPortfolio
        An unfitted optimiser.

    See Also
    --------
    ChoquetPortfolio : Minimises a spectral risk under one model.
    skchoquet.prior.TailPrior : Rescales the whole history to today's volatilities and correlations.
    CalibratedPortfolio : Estimates an optimiser's risk out of sample.

    References
    ----------
    Bassett, Koenker and Kordas (2002), *How to be Pessimistic: Choquet Risk and Portfolio
    Optimization*.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.preprocessing import prices_to_returns
    >>> from skchoquet import make_recommended_portfolio
    >>> X = prices_to_returns(load_sp500_dataset()).loc["2013":]
    >>> model = make_recommended_portfolio(max_weights=0.2).fit(X)
    >>> print(model.weights_.max())
    0.2
    """
    recipe: dict[str, Any] = {
        "distortion": CVaRMixture((0.03, 0.1, 0.3), (0.3, 0.4, 0.3)),
        "prior_estimator": TailPrior(annualization_factor=annualization_factor),
        "tail_weight": "auto",
    }
    goal = options.get("objective_function", ObjectiveFunction.MINIMIZE_RISK)
    if goal in _OF_RISK and options.get("utility") is None:
        recipe["inertia"] = 0.015
    nested = {name: options.pop(name) for name in list(options) if "__" in name}
    if annualization_factor is not None:
        given = options.get("portfolio_params") or {}
        options["portfolio_params"] = with_year(given, annualization_factor)
        if (prior := options.get("prior_estimator")) is not None:
            unset = {k for k, value in prior.get_params().items() if value is None}
            years = {k: annualization_factor for k in unset if k.endswith("annualization_factor")}
            options["prior_estimator"] = clone(prior).set_params(**years) if years else prior
    return ChoquetPortfolio(**recipe | options).set_params(**nested)
