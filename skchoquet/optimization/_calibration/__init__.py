"""Refits of an optimiser on parts of its scenarios, and what they say of its coming risk."""

from skchoquet.optimization._calibration._cross_fit import (
    Trial,
    require_prior,
    require_soundness,
    try_out,
)
from skchoquet.optimization._calibration._forecast_cap import meet_cap
from skchoquet.optimization._calibration._leverage import held_multiple, largest_multiple
from skchoquet.optimization._calibration._outlook import ForecasterOutlook, ScenarioOutlook
from skchoquet.optimization._calibration._refits import (
    NoScenariosError,
    Refits,
    chooser_of,
    fitted_prior,
    single_portfolio,
)

__all__ = [
    "ForecasterOutlook",
    "NoScenariosError",
    "Refits",
    "ScenarioOutlook",
    "Trial",
    "chooser_of",
    "fitted_prior",
    "held_multiple",
    "largest_multiple",
    "meet_cap",
    "require_prior",
    "require_soundness",
    "single_portfolio",
    "try_out",
]
