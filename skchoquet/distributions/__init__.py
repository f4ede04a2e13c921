"""One-dimensional laws, given by their quantile functions.

Wherever skchoquet takes a *model*, it may be a sample, a weighted sample (a `Sample`, or the
tuple `(values, weights)`), a `scipy.stats` distribution, or a `Law`. Several models are a list or
a dict. Weights that have labels are matched to those of the outcomes, or to the dict's keys.

Names outside `__all__` are offered to the other subpackages, and are not public.
"""

from skchoquet.distributions._convert import ModelLike as ModelLike
from skchoquet.distributions._convert import Models as Models
from skchoquet.distributions._convert import as_law
from skchoquet.distributions._convert import as_laws as as_laws
from skchoquet.distributions._convert import check_model as check_model
from skchoquet.distributions._convert import is_model as is_model
from skchoquet.distributions._convert import listed_values as listed_values
from skchoquet.distributions._convert import weighted_models as weighted_models
from skchoquet.distributions._law import Law, Sample
from skchoquet.distributions._law import common_steps as common_steps
from skchoquet.distributions._law import cumulative as cumulative
from skchoquet.distributions._mapped import cut_tails as cut_tails
from skchoquet.distributions._mapped import mapped as mapped
from skchoquet.distributions._quadrature import Tail as Tail
from skchoquet.distributions._quadrature import integrate as integrate

__all__ = ["Law", "Sample", "as_law"]
