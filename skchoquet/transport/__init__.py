"""2-Wasserstein distances and barycenters.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.transport._distance import frechet_function, frechet_variance, wasserstein_distance
from skchoquet.transport._gaussian import LocationScatter, gaussian_barycenter
from skchoquet.transport._gaussian import align as align
from skchoquet.transport._gaussian import barycentric_covariance as barycentric_covariance
from skchoquet.transport._gaussian import covariance_root as covariance_root
from skchoquet.transport._gaussian import square_root as square_root
from skchoquet.transport._marginal import marginal_barycenter
from skchoquet.transport._moments import Moments as Moments
from skchoquet.transport._moments import check_moments as check_moments
from skchoquet.transport._points import PointCloud, free_support_barycenter
from skchoquet.transport._points import carry as carry
from skchoquet.transport._points import moments as moments
from skchoquet.transport._projection import barycentric_weights
from skchoquet.transport._quantile import quantile_barycenter
from skchoquet.transport._quantile import sample_barycenter as sample_barycenter
from skchoquet.transport._quantile import slice_means as slice_means
from skchoquet.transport._quantile import squared_distances as squared_distances
from skchoquet.transport._tables import table_and_weights as table_and_weights

__all__ = [
    "LocationScatter",
    "PointCloud",
    "barycentric_weights",
    "frechet_function",
    "frechet_variance",
    "free_support_barycenter",
    "gaussian_barycenter",
    "marginal_barycenter",
    "quantile_barycenter",
    "wasserstein_distance",
]
