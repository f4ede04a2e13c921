"""2-Wasserstein distances and barycenters."""

from skchoquet.transport._distance import frechet_function, frechet_variance, wasserstein_distance
from skchoquet.transport._gaussian import LocationScatter, gaussian_barycenter
from skchoquet.transport._points import PointCloud, free_support_barycenter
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
