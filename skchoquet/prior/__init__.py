"""skfolio priors that forecast the law of returns, and merge rival models of it."""

from skchoquet.prior._adapter import describe as describe
from skchoquet.prior._adapter import fit_and_describe as fit_and_describe
from skchoquet.prior._assumptions import AssumptionsPrior
from skchoquet.prior._barycenter import WassersteinBarycenterPrior
from skchoquet.prior._base import RowsPrior as RowsPrior
from skchoquet.prior._base import refitting as refitting
from skchoquet.prior._description import Description as Description
from skchoquet.prior._description import Means as Means
from skchoquet.prior._description import Rivals as Rivals
from skchoquet.prior._description import follows_dates as follows_dates
from skchoquet.prior._filtered import FilteredPrior
from skchoquet.prior._fixed import FixedPrior as FixedPrior
from skchoquet.prior._fixed import subsample as subsample
from skchoquet.prior._forecast import make_forecast_prior
from skchoquet.prior._law import ScenarioLaw as ScenarioLaw
from skchoquet.prior._law import centred_on_mu as centred_on_mu
from skchoquet.prior._law import is_demeaned as is_demeaned
from skchoquet.prior._path import PathPrior
from skchoquet.prior._path import drawing_from as drawing_from
from skchoquet.prior._sample import SamplePrior as SamplePrior
from skchoquet.prior._tail import TailPrior
from skchoquet.prior._window import WindowPrior

__all__ = [
    "AssumptionsPrior",
    "FilteredPrior",
    "PathPrior",
    "TailPrior",
    "WassersteinBarycenterPrior",
    "WindowPrior",
    "make_forecast_prior",
]
