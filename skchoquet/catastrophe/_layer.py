"""An excess-of-loss layer, with its reinstatements and aggregate terms."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from skchoquet._arrays import Array, sum_by
from skchoquet._inputs import check_count, check_number
from skchoquet._warnings import warn
from skchoquet.catastrophe._catalogue import check_basis, check_lines
from skchoquet.catastrophe._events import EventLosses, catalogue_of
from skchoquet.distortions import DistortionLike, as_distortion, warn_if_confidence_level
from skchoquet.exceptions import ParameterWarning
from skchoquet.measures import scenario_weights

_DEAREST_REINSTATEMENT = 10  # Times the premium. A rate beyond it was meant in per cent.


@dataclass(frozen=True)
class Layer:
    r"""A cover of `limit` in excess of `attachment`.

    With the attachment :math:`a`, limit :math:`\ell`, aggregate deductible :math:`D` and
    :math:`K` reinstatements, a year whose events cost :math:`x_j` recovers

    .. math:: R = \min\left(\left(\sum_j \min((x_j - a)_+, \ell) - D\right)_+, (K + 1)\,\ell\right).

    For the premium :math:`P` and the rate :math:`c`, reinstating costs the buyer
    :math:`P c \min(R, K \ell)/\ell`. That is pro rata to the amount, and not to the time left.

    Parameters
    ----------
    attachment : non-negative float
        The loss at which the layer starts to pay.
    limit : positive float
        The most that is paid for one event. It may be `np.inf`.
    reinstatements : int, optional
        How often a used limit is restored in a year. `None` restores it without end, and for free.
    reinstatement_rate : non-negative float, default=1.0
        The price of one whole reinstatement, as a share of the premium.
    aggregate_deductible : non-negative float, default=0.0
        How much of each year's loss to the layer the buyer keeps.
    basis : {"occurrence", "aggregate"}, default="occurrence"
        Whether the attachment and limit apply to each event, or to the year's total.
    lines : name or list of names, optional
        The lines that are covered. By default all are.

    Examples
    --------
    >>> from skchoquet.catastrophe import EventLosses, Layer
    >>> events = EventLosses({"year": [1, 1, 1, 3], "loss": [250, 200, 180, 150]}, n_years=4)
    >>> layer = Layer(attachment=100, limit=100, reinstatements=1)
    >>> layer.recoveries(events).tolist()
    [200.0, 0.0, 50.0, 0.0]
    >>> round(layer.premium(events), 2)
    45.45
    >>> layer.profit(events, 50).tolist()
    [-100.0, 50.0, 25.0, 50.0]
    """

    attachment: float
    limit: float
    _: KW_ONLY
    reinstatements: int | None = None
    reinstatement_rate: float = 1.0
    aggregate_deductible: float = 0.0
    basis: str = "occurrence"
    lines: Any = None

    def __post_init__(self) -> None:
        check_number(self.attachment, "attachment", 0)
        if np.ndim(self.limit) or self.limit != np.inf:
            check_number(self.limit, "limit", 0, strict=True)
        check_number(self.aggregate_deductible, "aggregate_deductible", 0)
        rate = check_number(self.reinstatement_rate, "reinstatement_rate", 0)
        check_basis(self.basis)
        object.__setattr__(self, "lines", check_lines(self.lines))
        if self.reinstatements is None:
            if rate not in (0, 1):
                warn(
                    "`reinstatement_rate` has no effect, as `reinstatements=None` makes them free. "
                    "Give their number.",
                    ParameterWarning,
                )
        elif check_count(self.reinstatements, "reinstatements", 0) and self.basis == "aggregate":
            raise ValueError(
                "A layer with basis='aggregate' pays once a year, so it has no `reinstatements`."
            )
        elif rate > _DEAREST_REINSTATEMENT:
            warn(f"reinstatement_rate={rate:g} means {rate:.0%} of the premium.", ParameterWarning)

    def recoveries(self, events: EventLosses) -> pd.Series:
        """What the layer pays in each row of `events.years()`, before reinstatement premiums.

        Returns
        -------
        Series
            The payments of each year, positive and in the unit of the losses.
        """
        recoveries = self._recoveries(events)
        return events._series(recoveries, "recoveries")

    def premium(self, events: EventLosses, distortion: DistortionLike | None = None) -> float:
        """The premium paid up front, at which the seller's result has a risk of 0.

        It is the root P of P = premium(R − the cost of reinstating), where that cost is itself in
        proportion to P.

        Parameters
        ----------
        events : EventLosses
            The buyer's losses.
        distortion : Distortion or function, optional
            ν, as in `skchoquet.applications.premium`. Without one, the mean profit is 0.

        Returns
        -------
        float
            The premium, in the unit of the losses, before any reinstatement premiums.
        """
        recoveries, years = self._recoveries(events), catalogue_of(events).years
        costs = self._reinstatement_costs(recoveries)
        if distortion is None:
            return float(years.chances @ recoveries / (1 + years.chances @ costs))
        warn_if_confidence_level(nu := as_distortion(distortion))
        weights = scenario_weights(-recoveries, years.probabilities, nu)
        gross = float(weights @ recoveries)
        price = gross / (1 + float(weights @ costs))
        # Unless a reinstatement costs more than it pays, the net loss ranks the years as R does.
        if not self.reinstatements or price * self.reinstatement_rate <= self.limit:
            return price

        def shortfall(price: float) -> float:
            net = recoveries - price * costs
            return float(scenario_weights(-net, years.probabilities, nu) @ net) - price

        return brentq(shortfall, 0, 2 * gross, xtol=1e-14 * gross)

    def profit(self, events: EventLosses, premium: float) -> pd.Series:
        """The seller's result in each row of `events.years()`: a column for an optimiser.

        It is the `premium`, plus the reinstatement premiums, less the recoveries. The buyer's
        result is its negative.

        Returns
        -------
        Series
            The result of each year, in the unit of the losses. A profit is positive.
        """
        price, recoveries = check_number(premium, "premium", 0), self._recoveries(events)
        profit = price * (1 + self._reinstatement_costs(recoveries)) - recoveries
        return events._series(profit, "profit")

    def _recoveries(self, events: EventLosses) -> Array:
        catalogue = catalogue_of(events)
        if self.basis == "aggregate":
            paid = np.clip(catalogue.totals(self.lines) - self.attachment, 0, self.limit)
        else:
            year, loss = catalogue.occurrences(self.lines)
            hits = np.flatnonzero(loss > self.attachment)  # Few events reach a layer.
            in_layer = np.minimum(loss[hits] - self.attachment, self.limit)
            paid = sum_by(year[hits], in_layer, catalogue.years.count)
        most = np.inf if self.reinstatements is None else (self.reinstatements + 1) * self.limit
        return np.clip(paid - self.aggregate_deductible, 0, most)

    def _reinstatement_costs(self, recoveries: Array) -> Array:
        """c min(R, K limit)/limit: each year's reinstatement premiums, for a premium of 1."""
        return self.reinstatement_rate * np.minimum(
            recoveries / self.limit, self.reinstatements or 0
        )
