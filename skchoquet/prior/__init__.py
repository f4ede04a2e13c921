"""skfolio priors that forecast the law of returns, and merge rival models of it."""

from skchoquet.prior._adapter import describe, describe_and_screen, fit_and_describe
from skchoquet.prior._assumptions import AssumptionsPrior
from skchoquet.prior._barycenter import WassersteinBarycenterPrior
from skchoquet.prior._base import RowsPrior, refitting
from skchoquet.prior._description import Description, Means, Rivals, follows_dates
from skchoquet.prior._filtered import FilteredPrior
from skchoquet.prior._fixed import FixedPrior, subsample
from skchoquet.prior._forecast import make_forecast_prior
from skchoquet.prior._law import ScenarioLaw, centred_on_mu, is_demeaned
from skchoquet.prior._path import PathPrior, drawing_from
from skchoquet.prior._sample import SamplePrior
from skchoquet.prior._scenario import ScenarioPrior
from skchoquet.prior._tail import TailPrior
from skchoquet.prior._window import WindowPrior

__all__ = [
    "AssumptionsPrior",
    "FilteredPrior",
    "PathPrior",
    "ScenarioPrior",
    "TailPrior",
    "WassersteinBarycenterPrior",
    "WindowPrior",
    "make_forecast_prior",
]
