"""The plan that a search has chosen."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skchoquet._arrays import Array
from skchoquet._inputs import check_count, check_number
from skchoquet.planning._rule import Rule, mix


@dataclass(frozen=True, eq=False)
class Plan:
    """What a fund is to hold in each year, as `best_plan` chose it.

    Attributes
    ----------
    kind : {"fixed", "glide", "adaptive"}
        Whether the weights are constant, follow the year, or follow the year and the wealth.
    value : float
        The Choquet expectation of the final wealth less any liability, in today's money. It is
        cross-validated: each half of the paths is run under the plan that the other half chose.
    standard_error : float
        The sampling error of `value`. It does not cover errors in the model of the paths.
    ruin_probability : float
        The chance of a negative balance at any time, measured as `value` is.
    portfolios : DataFrame
        The portfolios from safe to bold. The plan holds one, or a mix of two neighbours.
    n_years : int
        The length of the plan.
    """

    kind: str
    value: float
    standard_error: float
    ruin_probability: float
    portfolios: pd.DataFrame = field(repr=False)
    _rule: Rule = field(repr=False)
    _usual_wealth: Array = field(repr=False)  # Its 5%, 50% and 95% quantiles × years.

    @property
    def n_years(self) -> int:
        return len(self._rule.positions)

    def weights(self, year: int, wealth: float | None = None) -> pd.Series:
        """The weights to hold through one year.

        Parameters
        ----------
        year : int
            The years that have passed, so 0 is the coming one.
        wealth : float, optional
            The wealth at the start of that year, before its flow and in today's money, as in
            `Projection.wealth[year]`. Only an adaptive plan needs it.

        Returns
        -------
        Series
            The weights by asset, which sum to 1.
        """
        if check_count(year, "year", 0) >= self.n_years:
            raise ValueError(f"`year` must be from 0 to {self.n_years - 1}, got {year}.")
        if wealth is None and self.kind == "adaptive":
            raise ValueError("An adaptive plan needs the `wealth` at the start of the year.")
        level = 0.0 if wealth is None else check_number(wealth, "wealth")
        position = self._rule.position(year, np.array(level))
        return pd.Series(mix(self.portfolios.to_numpy(), position), self.portfolios.columns)

    def _weights_at(self, year: int, levels: Array) -> Array:
        """Levels of wealth × assets, for an adaptive plan."""
        portfolios = self.portfolios.to_numpy()
        return np.array([mix(portfolios, x) for x in self._rule.position(year, levels)])
