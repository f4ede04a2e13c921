"""What we need of skfolio's optimisers, and every use of its private names."""

import skchoquet._skfolio._contract  # It comes first, to explain a name that is gone.
from skchoquet._skfolio._assets import Assets
from skchoquet._skfolio._estimators import (
    Composition,
    Optimiser,
    Optimization,
    fall_back,
    fit_part,
    holdings_after,
    link_periods,
    position_returns,
    stated_year,
    with_year,
)
from skchoquet._skfolio._parameters import (
    aligned_parameters,
    is_named_in,
    parameters_of,
    require_no_nan,
    warn_of_dropped_limits,
    warn_of_unknown_assets,
)
from skchoquet._skfolio._terms import Terms, ratio_normalisation
