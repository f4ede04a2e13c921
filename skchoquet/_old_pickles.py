"""Opens the pickles of formats 1 to 4, which docs/architecture.md defines.

Importing it makes the private names that they hold importable, and has their states brought up
to date as they load. An attribute that they merely lack has a default on its class.
"""

import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from skchoquet import optimization  # noqa: F401 (Its import registers its kinds.)
from skchoquet._inputs import Calendar, Dataset, Table, find_halts, known_columns, read_table
from skchoquet._stored import KINDS
from skchoquet.forecast import FilledHistory, RiskForecaster
from skchoquet.forecast._checks import read_settings
from skchoquet.forecast._portfolio import PortfolioModel
from skchoquet.forecast._simulated import SimulatedForecast
from skchoquet.measures import FrechetRisk1DResult
from skchoquet.prior import WassersteinBarycenterPrior

# The kind of each private class, under the module and the name that it had.
_FORMER_NAMES = {
    "_inputs._calendar": {"Calendar": "calendar"},
    "_inputs._dataset": {"Dataset": "dataset"},
    "_inputs._halts": {"HaltRule": "halt rule"},
    "_inputs._table": {"Table": "table"},
    "distortions._base": {"FunctionDistortion": "function distortion"},
    "distributions._convert": {"_SciPyLaw": "scipy law", "_EndlessLattice": "lattice law"},
    "distributions._mapped": {"_Mapped": "mapped law"},
    "distributions._quadrature": {"Tail": "tail"},
    "forecast._blends": {"Blends": "blends"},
    "forecast._book": {"Book": "portfolio model"},
    "forecast._deviations": {"Deviations": "deviations"},
    "forecast._draws": {"Simulation": "simulation"},
    "forecast._history": {"History": "filled history"},
    "forecast._joint": {"JointProcess": "joint process", "JointStates": "joint states"}
    | {"Layer": "volatility filter", "Residuals": "residuals"},
    "forecast._joint_paths": {"MarketPaths": "market paths"},
    "forecast._paths": {"Terms": "path terms"},
    "forecast._process": {"Member": "series member", "Process": "series process"}
    | {"States": "series states"},
    "forecast._simulated": {"SimulatedForecast": "simulated forecast"},
    "forecast._volatility": {"Volatility": "volatility"},
    "measures._best_move": {"BestMove": "best move"},
    "measures._frechet_risk._best_move": {"BestMove": "best move"},
    "measures._frechet_risk._one_factor": {"_Loss": "one-factor loss"},
    "measures._frechet_risk_1d": {"_Loss": "one-factor loss"},
    "measures._prospect": {"_RankedLaw": "ranked law"},
    "optimization._risk_constraint": {"RiskConstraint": "risk constraint"},
    "prior._law": {"ScenarioLaw": "scenario law"},
    "prior._path": {"_Market": "market model"},
    "prior._path_ends": {"Ends": "path ends"},
    "prior._sample": {"SamplePrior": "sample prior"},
    "transport._quantile": {"_QuantileAverage": "quantile average"}
    | {"_WeightedSum": "weighted quantiles"},
    "utility_functions": {"_FunctionUtility": "function utility"},
}


def _keep_importable(module: str, name: str, cls: type) -> None:
    path = f"skchoquet.{module}"
    vars(sys.modules.setdefault(path, ModuleType(path))).setdefault(name, cls)


def _set_attributes(value: Any, state: dict[str, Any]) -> None:
    vars(value).update(state)


def _upgrade(cls: Any, then: Callable[[Any], None] | None = None, **renamed: str) -> None:
    """As an instance loads, give its `renamed` attributes their new names, and `then` mend it."""
    inherited: Any = getattr(cls, "__setstate__", _set_attributes)

    def load(value: Any, state: dict[str, Any]) -> None:
        inherited(value, {renamed.get(name, name): part for name, part in state.items()})
        if then is not None:
            then(value)

    cls.__setstate__ = load


def _sample_of_format_1(sample: Any) -> None:
    """Its scenarios are the rows that it saw."""
    if hasattr(sample, "sample_weight_") and not hasattr(sample, "_history"):
        table = Table(sample.return_distribution_.returns, known_columns(sample))
        sample._history = Dataset(table, None, {"sample_weight": np.asarray(sample.sample_weight_)})


def _barycenter_of_format_1(barycenter: Any) -> None:
    """It kept its rows, but not their metadata, without which it cannot go on."""
    if hasattr(barycenter, "_seen") and not hasattr(barycenter, "_history"):
        X, y, had_metadata = barycenter._seen
        if not had_metadata:
            barycenter._history = Dataset(read_table(X), y)


def _forecaster_of_format_3(forecaster: Any) -> None:
    """Its models were attributes of its own, and are now one forecast."""
    stored = vars(forecaster)
    if "risk_" in stored and "_forecast" not in stored:
        forecaster._forecast = _forecast_of_format_3(stored, read_settings(forecaster))
    for name in ("_process", "_states", "_terms"):
        stored.pop(name, None)


def _forecast_of_format_3(stored: dict[str, Any], settings: dict[str, Any]) -> SimulatedForecast:
    """It keeps its four models, and gains the joint one only in a new `fit`.

    Of its table it had the held columns, and the dates of the last few rows.
    """
    weights, rows, n_fitted = stored["weights_"], stored["_history"], stored["_n_fitted"]
    year, terms, process = stored["annualization_factor_"], stored["_terms"], stored["_process"]
    values = np.full((len(rows), len(weights)), np.nan)
    values[:, weights != 0] = rows
    recent = Calendar.of(stored["_last_rows"], year)
    if recent.labels is None:
        calendar = recent
    else:  # The earlier rows, whose dates are lost, go under the first that is left.
        calendar = recent.take(np.maximum(np.arange(-len(rows), 0) + len(recent.labels), 0))
    columns = None if stored["_column_labels"] is None else stored["_names"]
    halts = find_halts(Table(rows, known_calendar=Calendar.of(None, year)))
    history = FilledHistory(rows, n_fitted, halts.rule, np.maximum(halts.runs, stored["_n_still"]))
    held = weights[weights != 0] if weights.any() else np.zeros(1)
    gross = process.centre if isinstance(settings["assumed"], str) else settings["assumed"]
    return SimulatedForecast(
        weights=weights,
        names=stored["_names"],
        rows_a_year=year,
        as_of=calendar.last,
        cost=gross - terms.mean,
        table=Table(values, columns, calendar.labels, calendar),
        n_fitted=n_fitted,
        model=PortfolioModel(history, held, year, process, None),
        seed=stored["_seed"],
        widening=terms.widening,
        **settings,
    )


for module, kinds in _FORMER_NAMES.items():
    for name, kind in kinds.items():
        _keep_importable(module, name, KINDS[kind])
_keep_importable("measures._frechet_risk_1d", "FrechetRisk1DResult", FrechetRisk1DResult)

_upgrade(KINDS["sample prior"], _sample_of_format_1)
_upgrade(WassersteinBarycenterPrior, _barycenter_of_format_1)
_upgrade(RiskForecaster, _forecaster_of_format_3)
_upgrade(KINDS["series member"], reach="strength")
_upgrade(KINDS["series process"], echoes="residual_acf")
_upgrade(KINDS["simulated forecast"], book="model")
_upgrade(KINDS["volatility filter"], reach="strength")
