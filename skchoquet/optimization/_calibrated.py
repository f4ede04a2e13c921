"""An optimiser whose risk is a forecast, and not a fact about the past."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import skfolio.typing as skt
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from skfolio import RiskMeasure
from sklearn.base import clone
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from skchoquet._arrays import Array
from skchoquet._fitting import fit_estimator, forget_fit, with_attributes
from skchoquet._inputs import (
    Dataset,
    aligned_parameters,
    check_count,
    check_number,
    enter,
    known_columns,
)
from skchoquet._skfolio import fall_back
from skchoquet.distortions import CVaR, Distortion, DistortionLike, distortion_or_default
from skchoquet.distributions import Law, Sample
from skchoquet.exceptions import InfeasibleProblemError
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._base import STATUS, LabelledOptimization
from skchoquet.optimization._calibration._cross_fit import Trial, require_soundness, try_out
from skchoquet.optimization._calibration._forecast_cap import meet_cap


class CalibratedPortfolio(LabelledOptimization):
    """An optimiser's portfolio, with the risk to expect of it on returns that it has not seen.

    An optimiser picks the weights whose past happened to look best. This one refits it without
    each of `n_folds` folds of the prior's scenarios, and applies those weights to the fold. The
    outcomes, widened for the sampling error of their spread, are the forecast. It follows changes
    in volatility only if the prior does, as `skchoquet.prior.make_forecast_prior` does.

    Parameters
    ----------
    estimator : optimiser with a `prior_estimator`
        One of ours or of skfolio's. Its `max_risk`, if any, is tightened until the forecast of
        that risk meets it; other caps hold in sample. Frontiers and drawdowns are refused.
    distortion : Distortion or function, optional
        The risk to report. The default is the estimator's `distortion`, or its CVaR if that is its
        `risk_measure`, or else `CVaRMixture()`.
    target_risk : positive float, optional
        Scale the position so that `risk_` is this. The rest is cash, which earns nothing. The
        estimator's constraints hold before the scaling.
    max_leverage : positive float, default=1.0
        The largest multiple of the estimator's position that `target_risk` may take.
    n_folds : int, default=5
        The number of refits.
    n_jobs : int, optional
        The number of refits to run in parallel.
    previous_weights : dict or array-like, optional
        The holdings before this fit, in place of the estimator's own. Backtests set them.
    portfolio_params, fallback, raise_on_failure
        As in skfolio's optimisers. The estimator's own still apply. After this `fallback`, which
        serves if no forecast can be made, there is no `forecast_` or `risk_`.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
        The estimator's weights times `leverage_`.
    forecast_ : Law
        The law of the portfolio's return in one coming row, net of costs.
    risk_ : float
        The risk of `forecast_`.
    in_sample_risk_ : float
        The risk of `weights_` on the scenarios that chose them.
    standard_error_ : float
        The sampling error of `risk_`. It leaves out the error of the prior itself.
    leverage_ : float
        The multiple of the estimator's position, which is 1 without `target_risk`.
    estimator_ : optimiser
        The estimator, fitted on all the rows.

    Examples
    --------
    >>> from skchoquet import ChoquetPortfolio
    >>> X = np.random.default_rng(0).normal(0, 0.01, (250, 30))
    >>> model = CalibratedPortfolio(ChoquetPortfolio(CVaR(0.05))).fit(X)
    >>> round(model.in_sample_risk_, 3), round(model.risk_, 3)
    (0.003, 0.005)
    """

    forecast_: Law

    def __init__(
        self,
        estimator: Any,
        distortion: DistortionLike | None = None,
        *,
        target_risk: float | None = None,
        max_leverage: float = 1.0,
        n_folds: int = 5,
        n_jobs: int | None = None,
        previous_weights: skt.MultiInput | None = None,
        portfolio_params: dict | None = None,
        fallback: skt.Fallback = None,
        raise_on_failure: bool = True,
    ) -> None:
        self._keep_parameters(locals())

    @property
    def needs_previous_weights(self) -> bool:
        """Whether a backtest must pass each period's holdings on to the next."""
        return super().needs_previous_weights or self.estimator.needs_previous_weights

    @property
    def risk_free_rate(self) -> float:
        """The estimator's, for the ratios of a backtest."""
        return getattr(self.estimator, "risk_free_rate", 0.0)

    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Fit the estimator on `X`, `y` and the metadata routed to it, and forecast its risk."""
        forget_fit(self, keep=STATUS)
        self._check_parameters()
        nu = reported_distortion(self)
        data = enter(self, X, y, fit_params)
        data = data.with_metadata(process_routing(self, "fit", **data.metadata).estimator.fit)
        fitted = fit_estimator(self._prepared(), "fit", data, data.metadata)
        trial = try_out(fitted, data, self.n_folds, self.n_jobs)
        if trial and getattr(fitted, "max_risk", None) is not None and fitted.fallback_ is None:
            try:
                trial = meet_cap(trial, data, self.n_folds, self.n_jobs)
            except InfeasibleProblemError as error:
                forget_fit(fitted, keep=("prior_estimator_", "investable_mask_"))
                fall_back(fitted, data, error)
                trial = try_out(fitted, data, self.n_folds, self.n_jobs)
        if trial is None:
            self.__dict__.update(estimator_=fitted, weights_=None, error_=fitted.error_)
        else:
            self._report(trial, data, nu)
        return self

    def predict(self, X: Any) -> Any:
        """The `Portfolio` of the weights on `X`, with the estimator's costs."""
        check_is_fitted(self)
        fitted = getattr(self, "estimator_", None)
        if fitted is None:  # The weights are those of this wrapper's own fallback.
            learned = {name: value for name, value in vars(self).items() if name.endswith("_")}
            fitted = with_attributes(self.estimator, **learned)
        return self._holding(fitted, self.weights_).predict(self._read_test_rows(X))

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the estimator."""
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def _check_parameters(self) -> None:
        require_soundness(self.estimator)
        check_count(self.n_folds, "n_folds", 2)
        check_number(self.max_leverage, "max_leverage", 0, strict=True)
        if self.target_risk is not None:
            check_number(self.target_risk, "target_risk", 0, strict=True)
            limits = ["max_turnover", "max_risk"] if self.max_leverage > 1 else ["max_turnover"]
            for name in limits:
                if getattr(self.estimator, name, None) is not None:
                    raise ValueError(
                        f"`target_risk` rescales the weights, and could break `{name}`."
                    )

    def _holdings(self) -> Any:
        """The weights before this fit, in a form that skfolio reads rightly."""
        own = self.previous_weights
        given = {"previous_weights": self.estimator.previous_weights if own is None else own}
        width = getattr(self, "n_features_in_", None)
        return (given | aligned_parameters(given, known_columns(self), width))["previous_weights"]

    def _invested(self) -> float:
        """The multiple of the estimator's budget that is held now, which `target_risk` once set."""
        held, budget = self._holdings(), getattr(self.estimator, "budget", 1.0)
        if self.target_risk is None or held is None or not budget:
            return 1.0
        share = np.sum(list(held.values()) if isinstance(held, Mapping) else held) / budget
        return float(share) if share > 0 else 1.0

    def _prepared(self) -> Any:
        """A clone of the estimator, with the holdings at its own size, so that it sees no cash."""
        held, share = self._holdings(), self._invested()
        if isinstance(held, Mapping):
            held = {asset: weight / share for asset, weight in held.items()}
        elif share != 1:
            held = np.asarray(held) / share
        return with_attributes(clone(self.estimator), previous_weights=held)

    def _holding(self, fitted: Any, weights: Array | None) -> Any:
        """The fitted estimator, as if it had found these weights."""
        options = (fitted.portfolio_params or {}) | (self.portfolio_params or {})
        changes: dict[str, Any] = {"portfolio_params": {"name": type(self).__name__} | options}
        changes |= aligned_parameters(vars(fitted) | changes, known_columns(self))
        changes |= {"weights_": weights, "previous_weights": self._holdings()}
        return with_attributes(fitted, **changes)

    def _report(self, trial: Trial, data: Dataset, nu: Distortion) -> None:
        fitted, held_out = trial.fitted, trial.held_out
        held_out.warn_of_failures()
        no_returns = replace(
            data.table, values=np.zeros((1, data.table.n_columns)), rows=None
        ).frame()

        def cost(scale: float) -> float:
            portfolio = self._holding(fitted, scale * fitted.weights_).predict(no_returns)
            return float(portfolio.total_cost + portfolio.total_fee)

        gross = -choquet_expectation(held_out.forecast(), nu)
        if self.target_risk is None or isinstance(fitted.fallback_, str):
            scale = self._invested()
        else:
            scale = self._scale(lambda multiple: multiple * gross + cost(multiple))
        charge = cost(scale)
        in_sample = Sample(scale * trial.in_sample - charge, held_out.probabilities)
        self.estimator_, self.weights_, self.leverage_ = fitted, scale * fitted.weights_, scale
        self.forecast_ = held_out.forecast(scale, charge)
        self.risk_ = scale * gross + charge
        self.in_sample_risk_ = -choquet_expectation(in_sample, nu)
        self.standard_error_ = scale * held_out.standard_error(nu)

    def _scale(self, risk: Callable[[float], float]) -> float:
        """The largest allowed multiple whose `risk`, a convex function, meets the target."""
        assert self.target_risk is not None
        if risk(self.max_leverage) <= self.target_risk:
            return float(self.max_leverage)
        safest = 0.0
        if risk(safest) > self.target_risk:  # Selling everything costs more than that.
            safest = minimize_scalar(risk, bounds=(0, self.max_leverage)).x
        if risk(safest) > self.target_risk:
            raise InfeasibleProblemError(
                f"target_risk={self.target_risk:g} is infeasible: with the costs of trading, the "
                f"attainable range is [{risk(safest):.6g}, {risk(self.max_leverage):.6g}]."
            )
        target = self.target_risk
        return brentq(
            lambda s: risk(s) - target, safest, self.max_leverage, xtol=1e-300, rtol=1e-12
        )


def reported_distortion(estimator: Any) -> Distortion:
    """The distortion in which an optimiser states its risk."""
    given = getattr(estimator, "distortion", None)
    if given is None and isinstance(estimator, CalibratedPortfolio):
        return reported_distortion(estimator.estimator)
    if given is None and getattr(estimator, "risk_measure", None) == RiskMeasure.CVAR:
        return CVaR(round(1 - getattr(estimator, "cvar_beta", 0.95), 15))
    return distortion_or_default(given)
