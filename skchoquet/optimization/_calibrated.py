"""An optimiser whose risk is a forecast, and not a fact about the past."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import skfolio.typing as skt
from numpy.typing import ArrayLike
from skfolio.exceptions import OptimizationError
from sklearn.base import clone
from sklearn.utils.metadata_routing import MetadataRouter, process_routing
from sklearn.utils.validation import check_is_fitted

import skchoquet.optimization._calibration as calibration
from skchoquet._arrays import Array
from skchoquet._fitting import assign, fit_estimator, forget_fit, undone_on_error, with_attributes
from skchoquet._inputs import (
    Dataset,
    check_count,
    check_number,
    reads_dataset,
    screen_columns,
    validate_fit_data,
    warn_of_overlap,
)
from skchoquet._skfolio import (
    Optimiser,
    fall_back,
    parameters_of,
    require_no_nan,
    stated_year,
    with_year,
)
from skchoquet._warnings import warn
from skchoquet.distortions import Distortion, DistortionLike
from skchoquet.distributions import Law, Sample
from skchoquet.exceptions import DataWarning, InfeasibleProblemError, ParameterWarning
from skchoquet.forecast import Forecast, NoScenariosError, RiskForecaster, on_demand
from skchoquet.measures import choquet_expectation
from skchoquet.optimization._base import STATUS
from skchoquet.optimization._forecasts import cost_of_a_row, forecast_of, reported_distortion
from skchoquet.optimization._labelled import LabelledOptimization, paying_by_row, realigned
from skchoquet.optimization._problem import read_settings
from skchoquet.optimization._risk_constraint import RiskConstraint
from skchoquet.prior import refitting

_OF_THE_PRIOR = ("horizon_", "annualization_factor_")
_OF_A_FALLBACK = (*STATUS, "weights_", "n_features_in_", "feature_names_in_")


class CalibratedPortfolio(LabelledOptimization):
    """An optimiser's portfolio, with an estimate of its risk out of sample.

    An optimiser picks the weights whose past happened to look best, so the risk that it reports is
    too low. This wrapper measures by how much. It splits the history into consecutive blocks,
    assigns two blocks to each fold, refits the optimiser with one fold held out at a time, and
    applies the weights to that fold.

    With a `forecaster`, the forecast is that of the chosen weights at the forecaster's horizon,
    scaled up for the optimism that the held-out folds reveal. Without one, it is the
    distribution of those held-out returns, over the horizon of the prior's scenarios, and follows
    changes in volatility only if the prior does.

    Parameters
    ----------
    estimator : optimiser
        One of ours or of skfolio's, which needs a `prior_estimator` unless there is a `forecaster`.
        Its `max_risk`, if any, is tightened until the held-out risk meets it, at the prior's
        `horizon_`; other caps hold in sample. Frontiers and drawdown measures are refused.
    distortion : Distortion or function, optional
        The risk to report. The default is the forecaster's; or else the estimator's `distortion`,
        its CVaR or value at risk if that is its `risk_measure`, or `CVaRMixture()`.
    forecaster : RiskForecaster, optional
        Forecasts the risk at its `horizon`, which is then what `target_risk` means. Leave its
        `weights` unset. It takes no `sample_weight`. If its `mean` is 0, it uses any expected
        returns that you gave the prior through views, assumptions or a `mu_estimator`.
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
    fallback : optimiser, "previous_weights" or a list of them, optional
        What to hold if no forecast can be made, as in skfolio. There is then no `forecast_` or
        `risk_`. The estimator's own `fallback` is tried first.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
        The estimator's weights times `leverage_`.
    forecast_ : Law
        The distribution of the portfolio's coming return, net of costs.
    risk_ : float
        The risk of `forecast_`, with losses positive.
    contributions_ : Series
        Each asset's contribution to `risk_`.
    forecaster_ : RiskForecaster
        The fitted and widened `forecaster`, if there is one. It has `drawdown_`, and its `predict`
        moves the forecast on while the weights are held.
    in_sample_risk_ : float
        The risk on the scenarios that chose the weights.
    horizon_ : int
        The horizon of `risk_`, in observations.
    standard_error_ : float
        The sampling error of `risk_`. It leaves out the error of the prior itself.
    leverage_ : float
        The multiple of the estimator's position, which is 1 without `target_risk`.
    estimator_ : optimiser
        The estimator, fitted on all the observations.

    See Also
    --------
    ChoquetPortfolio : Minimises a spectral risk under one model.
    RiskForecaster : Forecasts the risk of given holdings over a horizon.
    skchoquet.inference.backtest_risk : Tests risk forecasts against the returns that followed.

    References
    ----------
    Chernozhukov and others (2018), "Double/debiased machine learning for treatment and structural
    parameters", *Econometrics Journal*, for cross-fitting.

    Examples
    --------
    >>> import numpy as np
    >>> from skchoquet import CalibratedPortfolio, ChoquetPortfolio
    >>> from skchoquet.distortions import CVaR
    >>> X = np.random.default_rng(0).normal(0, 0.01, (250, 30))
    >>> model = CalibratedPortfolio(ChoquetPortfolio(CVaR(0.05))).fit(X)
    >>> round(model.in_sample_risk_, 3), round(model.risk_, 3)
    (0.003, 0.005)
    """

    forecast_: Law
    risk_: float
    forecaster_: RiskForecaster
    contributions_ = on_demand("contributions_")
    forecaster: RiskForecaster | None = None  # For pickles of format 2, which have none.

    def __init__(
        self,
        estimator: Optimiser,
        distortion: DistortionLike | None = None,
        *,
        forecaster: RiskForecaster | None = None,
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
        inner = getattr(self.estimator, "needs_previous_weights", False)
        return super().needs_previous_weights or inner

    @property
    def limits_(self) -> pd.DataFrame:
        """The estimator's, before any scaling. `max_risk` is your cap, beside the forecast risk."""
        check_is_fitted(self)
        table = self.estimator_.limits_
        if hasattr(self, "_cap_"):  # The estimator's own is the cap as it was tightened.
            table.loc["max_risk", ["value", "limit"]] = self._cap_
        return table

    @property
    def _forecast(self) -> Forecast:
        if not hasattr(self, "forecast_"):
            raise AttributeError("There is no forecast, as the fit failed or fell back.")
        return forecast_of(self)

    @property
    def risk_free_rate(self) -> float:
        """The estimator's, for the ratios of a backtest."""
        return getattr(self.estimator, "risk_free_rate", 0.0)

    @reads_dataset
    def fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Fit the estimator on `X`, `y` and the metadata routed to it, and forecast its risk.

        Returns
        -------
        self
            The fitted estimator.
        """
        forget_fit(self, keep=STATUS)
        self._check_parameters()
        year = self.forecaster and self.forecaster.annualization_factor
        data = validate_fit_data(self, X, y, fit_params, annualization_factor=year)
        data = self._history = self._with_own_year(data).private()
        data = data.with_metadata(process_routing(self, "fit", **data.metadata).estimator.fit)
        held, invested = self._holdings(), 1.0
        if self.target_risk is not None and held is not None:
            invested = calibration.held_multiple(self.estimator, held, data)
        fitted = self._tried_ = assign(
            clone(self.estimator), previous_weights=_divided(held, invested)
        )
        try:
            fit_estimator(fitted, "fit", data, data.metadata)
        finally:  # A fallback to the previous weights sells what the prior has left out.
            self.investable_mask_ = getattr(fitted, "investable_mask_", None)
            prior = getattr(fitted, "prior_estimator_", None)
            if year := getattr(prior, "annualization_factor_", None):
                self.annualization_factor_ = year
        if (trial := self._try_out(fitted, data)) is not None:
            self._report(trial, data, invested)
        elif fitted.weights_ is None and self.fallback is not None:
            raise OptimizationError(fitted.error_)
        else:
            weights = None if fitted.weights_ is None else invested * fitted.weights_
            self.__dict__.update(estimator_=fitted, weights_=weights, error_=fitted.error_)
        return self

    @reads_dataset
    def partial_fit(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Self:
        """Add observations, as if `fit` were called on all so far. An error changes nothing.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, **fit_params)
        if not hasattr(self, "_history"):
            raise ValueError("This CalibratedPortfolio was stored without its rows. Call `fit`.")
        later = validate_fit_data(self, X, y, fit_params, reset=False, screen=False)
        earlier = self._history.table.calendar
        if self.forecaster is not None:
            earlier.require_followed_by(later.table.calendar)
        screen_columns(later.table, self._history.table.values)
        with undone_on_error(self):
            rows: Any = self._history.followed_by(later)
            self.fit(rows)
            warn_of_overlap(earlier, later.table.calendar)
        return self

    def predict(self, X: Any) -> Any:
        """Apply the fitted weights to the returns `X`.

        Returns
        -------
        Portfolio
            skfolio's portfolio, whose returns are net of the estimator's costs.
        """
        check_is_fitted(self)
        fitted = getattr(self, "estimator_", None)
        if fitted is None:  # The weights are those of this wrapper's own fallback.
            learned = {name: getattr(self, name) for name in _OF_A_FALLBACK if hasattr(self, name)}
            fitted = with_attributes(getattr(self, "_tried_", self.estimator), **learned)
        holder = paying_by_row(fitted, **self._holding(fitted, self.weights_))
        return holder.predict(self._read_test_rows(X))

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the estimator.

        Returns
        -------
        MetadataRouter
            Which arguments of `fit` are passed to which inner estimator.
        """
        router = MetadataRouter(owner=type(self).__name__)
        return router.add(estimator=self.estimator, method_mapping=refitting())

    def _check_parameters(self) -> None:
        if self.forecaster is None:
            calibration.require_prior(self.estimator)
        elif not isinstance(self.forecaster, RiskForecaster):
            raise TypeError(f"`forecaster` must be a RiskForecaster, got {self.forecaster!r}.")
        elif self.forecaster.weights is not None:
            raise ValueError("The `forecaster` gets the estimator's weights. Leave its own unset.")
        calibration.require_soundness(self.estimator)
        require_no_nan({"previous_weights": self.previous_weights})
        check_count(self.n_folds, "n_folds", 2)
        check_number(self.max_leverage, "max_leverage", 0, strict=True)
        if self.target_risk is not None:
            check_number(self.target_risk, "target_risk", 0, strict=True)
            settings = read_settings(parameters_of(self.estimator))
            calibration.require_scalable(settings, self.max_leverage)

    def _chooser(self) -> Optimiser:
        return self.estimator

    def _fitted_benchmark(self) -> Array | None:
        fitted = getattr(self, "estimator_", None)
        return fitted._fitted_benchmark() if isinstance(fitted, LabelledOptimization) else None

    def _holdings(self) -> Any:
        """The weights before this fit, in a form that skfolio reads rightly."""
        own = self.previous_weights
        given = {"previous_weights": self.estimator.previous_weights if own is None else own}
        return (given | realigned(self, given))["previous_weights"]

    def _holding(self, fitted: Optimiser, weights: Array | None) -> dict[str, Any]:
        """What to change in the fitted estimator, for it to have found these weights."""
        options = (fitted.portfolio_params or {}) | (self.portfolio_params or {})
        if year := getattr(self, "annualization_factor_", None):
            options = with_year(options, year)
        options = {"name": type(self).__name__} | options
        return {
            "portfolio_params": options,
            "weights_": weights,
            "previous_weights": self._holdings(),
        }

    def _try_out(self, fitted: Optimiser, data: Dataset) -> calibration.Trial | None:
        """None if the estimator has no weights, or its fallback's have no scenarios."""
        if fitted.weights_ is None:
            return None
        try:
            trial = calibration.try_out(fitted, data, self.n_folds, self.n_jobs)
        except NoScenariosError as error:
            if self.target_risk is not None and calibration.chooser_of(fitted) is not None:
                raise
            warn(f"The weights have no forecast. {error}", DataWarning)
            return None
        cap = read_settings(parameters_of(fitted)).parameters.get("max_risk")
        if cap is None or fitted.fallback_ is not None:
            return trial
        try:
            rival = self._rival_forecast(trial, data)
            trial = calibration.meet_cap(trial, data, self.n_folds, self.n_jobs, rival)
        except InfeasibleProblemError as error:
            forget_fit(fitted, keep=("prior_estimator_", "investable_mask_", *_OF_THE_PRIOR))
            fall_back(fitted, data, error)
            return self._try_out(fitted, data)
        self._cap_ = calibration.capped_forecast(trial, rival), float(np.squeeze(cap))
        return trial

    def _rival_forecast(
        self, trial: calibration.Trial, data: Dataset
    ) -> Callable[[calibration.Trial], float] | None:
        """The figure for `risk_`, if that is of the kind that `max_risk` caps, and may be higher.

        It may be a forecaster's, or that of the merged models where the cap is on each of them.
        """
        span, fitted = trial.refits.horizon, trial.fitted
        if self.forecaster is None:
            if not (trial.refits.prior.rivals and calibration.reads_rivals(fitted)):
                return None
        elif (horizon := self.forecaster.horizon) == span == 1:
            return None
        elif horizon != span:
            rows = "one observation" if span == 1 else f"{span} observations"
            warn(
                f"`max_risk` caps the risk of {rows}, while `risk_` is for the forecaster's "
                f"horizon of {horizon}. To cap that, give the estimator "
                f"`prior_estimator=PathPrior(horizon={horizon})`.",
                ParameterWarning,
            )
            return None
        if trial.fitted.target_weights is not None:  # The cap is then on the deviation from them.
            return None
        nu = reported_distortion(trial.fitted)
        return lambda each: self._outlook(each, data, nu).risk(1.0, self._cost(each, 1.0))

    def _cost(self, trial: calibration.Trial, multiple: float) -> float:
        return cost_of_a_row(trial.fitted, **self._holding(trial.fitted, multiple * trial.weights))

    def _report(self, trial: calibration.Trial, data: Dataset, invested: float) -> None:
        fitted, nu, span = trial.fitted, reported_distortion(self), trial.refits.horizon
        if trial.held_out.caveat:
            warn(trial.held_out.caveat, DataWarning, about="folds")
        settings = read_settings(parameters_of(fitted))
        if not isinstance(fitted, LabelledOptimization):
            settings.warn_if_means_are_missing(trial.refits.law)
            calibration.warn_of_unscaled_uncertainty(fitted, trial.refits.prior, len(data.table))
        outlook, multiple = self._outlook(trial, data, nu), invested
        if self.target_risk is not None and (chooser := calibration.chooser_of(fitted)) is not None:
            multiple = calibration.largest_multiple(
                lambda m: outlook.risk(m, self._cost(trial, m)), self.target_risk, self.max_leverage
            )
            calibration.check_multiple(read_settings(parameters_of(chooser)), multiple)
        charge = self._cost(trial, multiple)
        seen = Sample(multiple * trial.in_sample - span * charge, trial.held_out.probabilities)
        hook = getattr(calibration.chooser_of(fitted), "add_constraints", None)
        if self.target_risk and multiple > 1 and isinstance(hook, RiskConstraint):
            hook.require_met(seen, "`target_risk` rescales the weights")
        self.__dict__.update(outlook.results(multiple, charge))
        self.estimator_, self.weights_, self.leverage_ = fitted, multiple * trial.weights, multiple
        self.in_sample_risk_ = -choquet_expectation(seen, nu)
        self.horizon_ = span if self.forecaster is None else self.forecaster.horizon
        if self.forecaster is not None:
            self.annualization_factor_ = self.forecaster_.annualization_factor_
        elif trial.refits.prior.rows_a_year:
            self.annualization_factor_ = trial.refits.prior.rows_a_year
        if self.forecaster is None:  # It is cheap, and must not follow a later `set_params`.
            self.__dict__["contributions_"] = self._forecast.contributions
        if self.target_risk is not None and multiple == self.max_leverage:
            calibration.warn_if_out_of_reach(self.target_risk, self.risk_, data.table)

    def _outlook(
        self, trial: calibration.Trial, data: Dataset, nu: Distortion
    ) -> calibration.ScenarioOutlook | calibration.ForecasterOutlook:
        if self.forecaster is None:
            return calibration.ScenarioOutlook(trial, nu)
        options = (trial.fitted.portfolio_params or {}) | (self.portfolio_params or {})
        year = (
            self.forecaster.annualization_factor
            or stated_year(options)
            or trial.refits.prior.rows_a_year
        )
        forecaster = clone(self.forecaster).set_params(distortion=nu, annualization_factor=year)
        return calibration.ForecasterOutlook(trial, forecaster, data)


def _divided(holdings: Any, multiple: float) -> Any:
    """The holdings at the estimator's own size, so that it sees no cash."""
    if isinstance(holdings, Mapping):
        return {asset: weight / multiple for asset, weight in holdings.items()}
    return holdings if multiple == 1 else np.asarray(holdings) / multiple
