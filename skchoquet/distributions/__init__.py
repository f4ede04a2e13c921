"""One-dimensional laws, given by their quantile functions.

Wherever skchoquet takes a *model*, it may be a sample, a weighted sample (a `Sample`, or the
tuple `(values, weights)`), a `scipy.stats` distribution, or a `Law`. Several models are a list or
a dict. Weights that have labels are matched to those of the outcomes, or to the dict's keys.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.distributions._convert import (
    ModelLike,
    Models,
    as_law,
    as_laws,
    check_model,
    is_model,
    listed_values,
    weighted_models,
)
from skchoquet.distributions._law import Law, Sample, common_steps, cumulative
from skchoquet.distributions._mapped import cut_tails, mapped
from skchoquet.distributions._quadrature import Tail, integrate

__all__ = ["Law", "Sample", "as_law"]
