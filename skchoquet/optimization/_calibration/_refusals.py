"""The optimisers that cannot be cross-fitted, or that misread their prior, and why."""

from skfolio.optimization import BenchmarkTracker
from sklearn.pipeline import Pipeline

from skchoquet._skfolio import Optimiser, parameters_of
from skchoquet._warnings import warn
from skchoquet.exceptions import ParameterWarning
from skchoquet.optimization._problem import LIMITS, read_settings, uncertainty_set
from skchoquet.prior import Description


def require_soundness(estimator: Optimiser) -> None:
    """Refuse what a fit on some of the scenarios would misread."""
    _refuse_pipelines(estimator)
    parameters = parameters_of(estimator)
    names = [kind.name for kind in read_settings(parameters).limits if kind.needs_path]
    measure = parameters["risk_measure"].value if parameters.get("risk_measure") else ""
    if "drawdown" in measure or any(k.needs_path and k.name == f"max_{measure}" for k in LIMITS):
        names.append("risk_measure")
    if names:
        raise ValueError(
            f"`{names[0]}` cannot be cross-fitted: a drawdown needs the whole path of returns, "
            "and a fold has gaps. Use the estimator alone, and `RiskForecaster` on its weights."
        )
    _refuse_excess_returns(estimator)


def require_prior(estimator: Optimiser) -> None:
    """Raise unless the estimator has a prior of the assets' own returns."""
    _refuse_pipelines(estimator)
    if not hasattr(estimator, "prior_estimator"):
        raise TypeError(
            f"`estimator` must be an optimiser with a `prior_estimator`, whose scenarios give the "
            f"forecast. {type(estimator).__name__} has none, so use "
            "`CalibratedPortfolio(estimator, forecaster=RiskForecaster())`."
        )
    _refuse_excess_returns(estimator)


def warn_of_unscaled_uncertainty(fitted: Optimiser, prior: Description, n_rows: int) -> None:
    """One of skfolio's optimisers takes a set as it is, whatever its prior's horizon."""
    for name in ("mu_uncertainty_set_estimator", "covariance_uncertainty_set_estimator"):
        part = getattr(fitted, f"{name}_", None)
        found = getattr(part, "uncertainty_set_", None) if prior.span > 1 else None
        if found is not None and uncertainty_set(part, prior, n_rows) is not found:
            warn(
                f"{type(fitted).__name__} does not scale its `{name}` to the prior's horizon of "
                f"{prior.span} observations, so the set is too small. `ChoquetPortfolio` does.",
                ParameterWarning,
            )


def _refuse_pipelines(estimator: Optimiser) -> None:
    if isinstance(estimator, Pipeline):
        raise TypeError(
            "`estimator` must be an optimiser, not a Pipeline. Make `CalibratedPortfolio` the "
            "pipeline's last step instead."
        )


def _refuse_excess_returns(estimator: Optimiser) -> None:
    if isinstance(estimator, BenchmarkTracker):
        raise ValueError(
            "`BenchmarkTracker` has a prior of excess returns, which says nothing of the "
            "portfolio's own risk. Use `MeanRisk` with `max_tracking_error`."
        )
