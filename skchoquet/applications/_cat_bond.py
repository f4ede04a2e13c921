"""The pricing of a catastrophe bond."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skchoquet._arrays import Array
from skchoquet._inputs import as_floats, check_number
from skchoquet.applications._pricing import check_limit, law_of_years, premium
from skchoquet.distortions import DistortionLike
from skchoquet.distributions import ModelLike, Models, listed_values, mapped
from skchoquet.measures import choquet_expectation, frechet_risk_1d


@dataclass(frozen=True)
class BondPayoffs:
    """What investors get back after one period, coupon and principal together, in money.

    Examples
    --------
    >>> from skchoquet.applications import CatBond
    >>> CatBond(attachment=250, limit=100).payoffs(rate=0.04, spread=0.06, principal_cut=0.5)
    BondPayoffs(untriggered=110.0, triggered=50.0)
    """

    untriggered: float
    triggered: float


@dataclass(frozen=True)
class CatBond:
    """A bond that covers the layer of a loss L from `attachment` to `attachment + limit`.

    Each `model` is a distribution of L, with losses positive: a sample, a weighted sample, a scipy
    distribution, or a barycenter of them.

    Parameters
    ----------
    attachment : non-negative float
        The loss a at which the cover starts.
    limit : positive float
        The most that the cover pays, h. It is also the bond's principal. `np.inf` gives an
        unlimited layer, which has an expected loss and a premium, but no spread.

    See Also
    --------
    premium : Prices a loss or a layer under a distortion.
    fit_spread : Fits a formula for the spread to market data.

    Examples
    --------
    >>> from skchoquet.applications import CatBond
    >>> CatBond(attachment=150, limit=50).expected_loss([100, 120, 170, 400])
    17.5
    """

    attachment: float
    limit: float

    def __post_init__(self) -> None:
        check_number(self.attachment, "attachment", 0)
        check_limit(self.limit)

    @property
    def _principal(self) -> float:
        if self.limit == np.inf:
            raise ValueError("An unlimited layer has no principal: give it a finite `limit`.")
        return self.limit

    def layer_loss(self, losses: ArrayLike) -> Array:
        """What the cover pays: min((L − a)₊, h).

        Returns
        -------
        ndarray
            The payment for each of `losses`, in money, between 0 and the limit.
        """
        return np.clip(as_floats(losses, "losses") - self.attachment, 0, self.limit)

    def expected_loss(self, model: ModelLike) -> float:
        """The mean of `layer_loss`, which is ∫ P(L > x) dx over the layer.

        Returns
        -------
        float
            The expected loss, as a positive amount of money. Divide it by `limit` for the quoted
            EL.
        """
        return choquet_expectation(law_of_years(model), None, self.layer_loss)

    def frechet_expected_loss(
        self, models: Models, weights: ArrayLike | None = None, gamma: float = 1.0
    ) -> float:
        """The expected loss under doubt about the model: `frechet_risk_1d` of `layer_loss`.

        `gamma` is in money: the worst case moves a loss up by at most that much. At 0, this is
        `expected_loss` of the models' barycenter.

        Returns
        -------
        float
            The penalised worst-case expected loss, as a positive amount of money.

        Examples
        --------
        >>> from skchoquet.applications import CatBond
        >>> round(CatBond(150, 50).frechet_expected_loss([[100, 120, 170, 400]], gamma=10), 6)
        18.75
        """
        ends = np.array([self.attachment, self.attachment + self.limit])
        corners = ends[np.isfinite(ends)]
        for model in listed_values(models):
            law_of_years(model)
        return frechet_risk_1d(self.layer_loss, models, weights, gamma, breakpoints=corners).value

    def first_loss_probability(self, model: ModelLike) -> float:
        """The probability of first loss (PFL), or attachment probability.

        Returns
        -------
        float
            P(L > a), between 0 and 1.
        """
        return float(law_of_years(model).sf(self.attachment))

    def conditional_expected_loss(self, model: ModelLike) -> float:
        """The conditional expected loss (CEL), given that the layer is hit.

        Returns
        -------
        float
            A share of the limit, between 0 and 1.
        """
        if (probability := self.first_loss_probability(model)) == 0:
            raise ValueError(f"The `model` never exceeds attachment={self.attachment:g}.")
        return self.expected_loss(model) / self._principal / probability

    def linear_spread(self, model: ModelLike, intercept: float, slope: float) -> float:
        """The spread intercept + slope × EL, with the expected loss EL as a share of the limit.

        Returns
        -------
        float
            The spread, as a fraction of the principal: 0.05 is 500 basis points.
        """
        intercept, slope = check_number(intercept, "intercept"), check_number(slope, "slope")
        return intercept + slope * self.expected_loss(model) / self._principal

    def power_spread(self, model: ModelLike, gamma: float, alpha: float, beta: float) -> float:
        """The spread EL + γ PFL^α CEL^β, with EL as a share of the limit.

        Returns
        -------
        float
            The spread, as a fraction of the principal: 0.05 is 500 basis points.
        """
        gamma, beta = check_number(gamma, "gamma", 0), check_number(beta, "beta", 0)
        alpha = check_number(alpha, "alpha", 0, strict=True)
        if (first := self.first_loss_probability(model)) == 0:
            return 0.0
        severity = self.conditional_expected_loss(model)
        return first * severity + gamma * first**alpha * severity**beta

    def distortion_premium(self, model: ModelLike, distortion: DistortionLike) -> float:
        """The premium ∫ ν(P(L > x)) dx over the layer.

        Returns
        -------
        float
            The premium, in money. Under a concave ν it is at least the expected loss.
        """
        return premium(mapped(law_of_years(model), self.layer_loss), distortion)

    def payoffs(
        self, rate: float, spread: float, coupon_cut: float = 1.0, principal_cut: float = 1.0
    ) -> BondPayoffs:
        """The payoff h(1 + rate + spread), and what is left of it after a trigger.

        A trigger takes away the shares `coupon_cut` of the coupon and `principal_cut` of h.

        Returns
        -------
        BondPayoffs
            What investors receive, in money, if the bond is `untriggered` and if it is `triggered`.
        """
        coupon = self._principal * (check_number(rate, "rate") + check_number(spread, "spread"))
        coupon_left = coupon * (1 - check_number(coupon_cut, "coupon_cut", 0, 1))
        principal_left = self.limit * (1 - check_number(principal_cut, "principal_cut", 0, 1))
        return BondPayoffs(self.limit + coupon, principal_left + coupon_left)
