"""skfolio priors that merge rival models of returns."""

from skchoquet.prior._barycenter import WassersteinBarycenterPrior
from skchoquet.prior._law import ScenarioLaw as ScenarioLaw
from skchoquet.prior._window import WindowPrior

__all__ = ["WassersteinBarycenterPrior", "WindowPrior"]
