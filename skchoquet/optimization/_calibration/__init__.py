"""Refits of an optimiser on parts of its scenarios, and what they say of its coming risk."""

from skchoquet.optimization._calibration._cross_fit import Trial, try_out
from skchoquet.optimization._calibration._forecast_cap import capped_forecast, meet_cap
from skchoquet.optimization._calibration._leverage import (
    check_multiple,
    held_multiple,
    largest_multiple,
    require_scalable,
    warn_if_out_of_reach,
)
from skchoquet.optimization._calibration._outlook import ForecasterOutlook, ScenarioOutlook
from skchoquet.optimization._calibration._refits import (
    Refits,
    chooser_of,
    coming_law,
    reads_rivals,
    scenarios_of,
    single_portfolio,
)
from skchoquet.optimization._calibration._refusals import (
    require_prior,
    require_soundness,
    warn_of_unscaled_uncertainty,
)
