"""2-Wasserstein distances and barycenters.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.transport._distance import frechet_function, frechet_variance, wasserstein_distance
from skchoquet.transport._gaussian import LocationScatter, gaussian_barycenter
from skchoquet.transport._gaussian import align as align
from skchoquet.transport._gaussian import barycentric_covariance as barycentric_covariance
from skchoquet.transport._gaussian import check_moments as check_moments
from skchoquet.transport._gaussian import square_root as square_root
from skchoquet.transport._points import PointCloud, free_support_barycenter
from skchoquet.transport._points import carry as carry
from skchoquet.transport._points import moments as moments
from skchoquet.transport._quantile import quantile_barycenter

__all__ = [
    "LocationScatter",
    "PointCloud",
    "frechet_function",
    "frechet_variance",
    "free_support_barycenter",
    "gaussian_barycenter",
    "quantile_barycenter",
    "wasserstein_distance",
]
