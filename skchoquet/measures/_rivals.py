"""The two classical answers to doubt about the model, for comparison with Fréchet utility."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._inputs import check_number
from skchoquet.distributions import ModelLike, Models, as_law, as_laws
from skchoquet.measures._choquet import choquet_expectation
from skchoquet.utility_functions import CRRA, Utility, _as_utility


def maxmin_utility(models: Models, utility: Utility | Callable | None = None) -> float:
    """Gilboa and Schmeidler's min_i E_i u: the expected utility under the worst of the models.

    The default utility is the logarithm, as in `frechet_utility`.

    Returns
    -------
    float
        The lowest of the models' expected utilities. Higher is better.

    See Also
    --------
    frechet_utility : Expected utility under doubt about several models.
    multiplier_utility : Expected utility with a penalty on relative entropy.
    """
    u = _as_utility(utility, CRRA(1))
    return min(choquet_expectation(law, None, u) for law in as_laws(models))


def multiplier_utility(
    model: ModelLike,
    utility: Utility | Callable | None = None,
    *,
    theta: float,
    sample_weight: ArrayLike | None = None,
) -> float:
    r"""Hansen and Sargent's expected utility, for one who doubts a single model Q.

    .. math:: \min_P E_P u + \theta\, \mathrm{KL}(P \| Q) = -\theta \ln E_Q \exp(-u/\theta)

    As in `frechet_utility`, a larger θ is more trust and the default utility is the logarithm.
    Yannacopoulos's slides write this multiplier as 1/θ.

    Returns
    -------
    float
        The penalised worst-case utility, which is at most the expected utility under Q.

    See Also
    --------
    frechet_utility : Expected utility under doubt about several models.
    maxmin_utility : Expected utility under the worst model.
    """
    law, u = as_law(model, sample_weight), _as_utility(utility, CRRA(1))
    theta = check_number(theta, "theta", 0, strict=True)
    level = choquet_expectation(law, None, u)
    # Measuring u from its mean keeps the digits for a large θ; from its least, for a small one.
    with np.errstate(all="ignore"):
        least = float(np.min(u(law.ppf([0, 1]))))
    if np.isfinite(least) and level - least > theta:
        return least - theta * float(np.log(law.expect(lambda x: np.exp((least - u(x)) / theta))))
    return level - theta * float(np.log1p(law.expect(lambda x: np.expm1((level - u(x)) / theta))))
