"""2-Wasserstein distances and barycenters.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.transport._distance import frechet_function, frechet_variance, wasserstein_distance
from skchoquet.transport._gaussian import (
    LocationScatter,
    align,
    barycentric_covariance,
    covariance_root,
    gaussian_barycenter,
    square_root,
)
from skchoquet.transport._marginal import marginal_barycenter
from skchoquet.transport._moments import Moments, check_moments
from skchoquet.transport._points import PointCloud, carry, free_support_barycenter, moments
from skchoquet.transport._projection import barycentric_weights
from skchoquet.transport._quantile import (
    quantile_barycenter,
    slice_means,
    squared_distances,
)
from skchoquet.transport._tables import table_and_weights
from skchoquet.transport._ties import row_orders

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
