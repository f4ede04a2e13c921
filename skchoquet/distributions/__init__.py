"""One-dimensional laws, given by their quantile functions.

Wherever skchoquet takes a *model*, it may be a sample, a weighted sample (a `Sample`, or the
tuple `(values, weights)`), a `scipy.stats` distribution, or a `Law`.
"""

from skchoquet.distributions._convert import as_law
from skchoquet.distributions._law import Law, Sample

__all__ = ["Law", "Sample", "as_law"]
