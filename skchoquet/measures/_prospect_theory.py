"""Cumulative prospect theory: one Choquet expectation for gains, and another for losses."""

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._inputs import check_number
from skchoquet.distortions import DistortionLike, TverskyKahneman, as_distortion
from skchoquet.distributions import ModelLike, as_law
from skchoquet.measures._choquet import choquet_expectation, distorted_loss


def prospect_value(
    model: ModelLike,
    *,
    reference: float = 0.0,
    gain_power: float = 0.88,
    loss_power: float = 0.88,
    loss_aversion: float = 2.25,
    gain_distortion: DistortionLike | None = None,
    loss_distortion: DistortionLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    r"""The value of a gamble in cumulative prospect theory.

    .. math:: V = \int (F^{-1}(1 - t) - r)_+^a\,dw^+(t) - \lambda \int (r - F^{-1}(t))_+^b\,dw^-(t)

    Gains are ranked from the best down, and losses from the worst up. The defaults are the
    estimates of Tversky and Kahneman (1992).

    Parameters
    ----------
    model : sample, weighted sample, Law or scipy.stats distribution
        The distribution F of the outcome.
    reference : float, default=0.0
        The outcome r that is neither a gain nor a loss.
    gain_power, loss_power : positive float, default=0.88
        The curvatures a and b.
    loss_aversion : non-negative float, default=2.25
        λ.
    gain_distortion, loss_distortion : Distortion or function, optional
        w⁺ and w⁻. The defaults are `TverskyKahneman(0.61)` and `TverskyKahneman(0.69)`.
    sample_weight : array-like, optional
        The weights of a plain sample.

    Returns
    -------
    float
        The value V. It is positive if the gamble is preferred to receiving `reference` for sure.

    See Also
    --------
    choquet_expectation : A mean that weights outcomes by their rank.
    skchoquet.distortions.TverskyKahneman : The inverse-S weighting of prospect theory.

    Examples
    --------
    >>> from skchoquet.measures import prospect_value
    >>> round(prospect_value([200, -100]), 4)
    -14.2328
    """
    law, r = as_law(model, sample_weight), check_number(reference, "reference")
    a = check_number(gain_power, "gain_power", 0, strict=True)
    b = check_number(loss_power, "loss_power", 0, strict=True)
    aversion = check_number(loss_aversion, "loss_aversion", 0)
    for_gains = TverskyKahneman(0.61) if gain_distortion is None else gain_distortion
    for_losses = TverskyKahneman(0.69) if loss_distortion is None else loss_distortion
    gains = distorted_loss(law, as_distortion(for_gains), lambda x: np.maximum(x - r, 0) ** a)
    losses = choquet_expectation(law, for_losses, lambda x: -(np.maximum(r - x, 0) ** b))
    return gains + aversion * losses
