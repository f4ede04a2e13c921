"""Simulated years of events, from the three kinds of table that vendors deliver."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skchoquet._arrays import Array, Indices
from skchoquet._inputs import as_finite, check_count, listed
from skchoquet._warnings import warn
from skchoquet.catastrophe._catalogue import Catalogue, check_basis, check_lines, read_year_events
from skchoquet.catastrophe._columns import Columns
from skchoquet.catastrophe._ord import read_ord
from skchoquet.catastrophe._rates import simulate_rates
from skchoquet.catastrophe._years import copies_for, exceedance_curve, require_room
from skchoquet.exceptions import DataWarning


class EventLosses:
    """The losses from each event in many simulated years, some of which have none.

    The constructor reads a year-event loss table (YELT). The value never changes, and keeps no
    reference to the table.

    Parameters
    ----------
    table : pandas or Polars DataFrame
        A row for each event, or for each event and line. Other columns are ignored.
    n_years : int
        The number of years that were simulated, with those that have no row.
    year : column name, default="year"
        The years run from 1 to `n_years`. If one is 0, they run from 0 to `n_years` − 1.
    loss : column name, default="loss"
        Losses are positive, or 0.
    line : column name, optional
        The line of business, peril or region.
    event : column name, optional
        The event's identifier. Rows of different lines with the same year and identifier are
        then one occurrence, whose losses add up. By default each row is an occurrence.

    See Also
    --------
    blend : One table from several vendors'.
    Layer : A reinsurance cover of these events.

    Examples
    --------
    >>> import pandas as pd
    >>> from skchoquet.catastrophe import EventLosses
    >>> table = pd.DataFrame({"year": [1, 1, 4], "loss": [30, 50, 60]})
    >>> events = EventLosses(table, n_years=4)
    >>> events.years()["loss"].tolist()
    [80.0, 0.0, 0.0, 60.0]
    >>> events.exceedance([2, 4])["loss"].tolist()
    [50.0, 60.0]
    """

    def __init__(
        self,
        table: Any,
        *,
        n_years: int,
        year: Any = "year",
        loss: Any = "loss",
        line: Any = None,
        event: Any = None,
    ) -> None:
        n_years = check_count(n_years, "n_years")
        self._catalogue = read_year_events(Columns(table), n_years, year, loss, line, event)

    @classmethod
    def from_rates(
        cls,
        table: Any,
        *,
        n_years: int,
        rate: Any = "rate",
        mean: Any = "mean",
        std: Any = None,
        exposure: Any = None,
        line: Any = None,
        event: Any = None,
        random_state: Any = 0,
    ) -> Self:
        r"""Simulate years from an event loss table (ELT).

        Each event occurs a Poisson number of times a year. With the mean :math:`m`, deviation
        :math:`s` and exposure :math:`e`, its loss is :math:`e` times a draw from

        .. math:: \mathrm{Beta}(\mu k, (1 - \mu) k), \quad \mu = m/e, \quad k = m (e - m)/s^2 - 1.

        Parameters
        ----------
        table : pandas or Polars DataFrame
            A row for each event, or for each event and line.
        n_years : int
            The number of years to simulate.
        rate, mean : column names
            The mean number of occurrences in a year, and the mean loss from one.
        std : column name or list of them, optional
            The loss's standard deviation. Several are added, as the independent and correlated
            deviations of a vendor are. Without it, each loss is its mean.
        exposure : column name, optional
            The largest possible loss. `std` needs it.
        line : column name, optional
            The line of business, peril or region.
        event : column name, optional
            The event's identifier. Its rows then occur together, each with its own draw of the
            loss. By default the rows occur independently.
        random_state : int, Generator or None, default=0
            The seed.

        Returns
        -------
        EventLosses
            The simulated years and events, with losses positive and in the table's unit.
        """
        n_years = check_count(n_years, "n_years")
        generator = np.random.default_rng(random_state)
        names = {"rate": rate, "mean": mean, "std": std, "exposure": exposure}
        return cls._of(
            simulate_rates(Columns(table), n_years, generator, line=line, event=event, **names)
        )

    @classmethod
    def from_ord(
        cls, table: Any, *, n_periods: int | None = None, n_samples: int | None = None
    ) -> Self:
        """Read a period loss table in Oasis's Open Results Data format.

        In a table of samples (SPLT), each sample of each period is a year, and rows with a
        negative `SampleId` are no samples. In a table of moments (MPLT), each period is a year,
        and each loss is the analytical mean. The lines are the values of `SummaryId`.

        Parameters
        ----------
        table : pandas or Polars DataFrame
            The file as it is read. The case of the columns' names does not matter.
        n_periods : int, optional
            The number of equally likely periods. By default it is 1/`PeriodWeight`, with a
            warning if the rounding of that weight leaves a doubt.
        n_samples : int, optional
            The number of samples of each period. By default it is the largest `SampleId`.

        Returns
        -------
        EventLosses
            The table's years and events, with losses positive and in the table's unit.
        """
        n_periods = None if n_periods is None else check_count(n_periods, "n_periods")
        n_samples = None if n_samples is None else check_count(n_samples, "n_samples")
        return cls._of(read_ord(Columns(table), n_periods, n_samples))

    @property
    def n_years(self) -> int:
        """The number of rows in `years()`."""
        return self._catalogue.years.count if self._copies is None else int(self._copies.sum())

    def years(self) -> pd.DataFrame:
        """The total loss in each year and line, with zeros for the years that had none.

        The rows are equally likely, so the table goes as it is into `premium`, `allocate`,
        `allocate_capital` or an optimiser. Years of unequal probabilities, from weighted periods
        or a blend by frequency, are repeated in proportion.

        Returns
        -------
        DataFrame of shape (n_years, n_lines)
            The losses, positive and in the table's unit.
        """
        require_room(self.n_years, len(lines := self._catalogue.lines))
        losses = self._as_rows(self._catalogue.by_year_and_line())
        return pd.DataFrame(losses, self._index(), lines.copy(), copy=False)

    def exceedance(
        self, return_periods: ArrayLike, basis: str = "occurrence", *, lines: Any = None
    ) -> pd.DataFrame:
        """The exceedance curve: the loss that is reached once in so many years.

        Of n years, the loss at the return period T is the (n/T)-th largest, and the tail mean is
        that of the n/T largest. Between two ranks, the loss is linear in T. This is Oasis's rule,
        and is one rank above the value at risk of `VaR(1/T)`.

        Parameters
        ----------
        return_periods : float or array-like
            In years, from 1 to the number that were simulated.
        basis : {"occurrence", "aggregate"}, default="occurrence"
            Whether a year counts by its largest event (OEP) or by its total (AEP).
        lines : name or list of names, optional
            The lines whose losses count. By default all do.

        Returns
        -------
        DataFrame
            For each return period: the `loss`, the `tail_mean`, and the `standard_error` that the
            simulation leaves in the loss. That error is rough with under ten years in the tail.
        """
        check_basis(basis)
        periods = as_finite(np.atleast_1d(return_periods), "return_periods", 1)
        if periods.min() < 1:
            raise ValueError(
                f"`return_periods` are in years, and at least 1, got {listed(periods[periods < 1])}"
                ". A chance of 0.005 a year is the return period 200."
            )
        catalogue = self._catalogue
        yearly = catalogue.largest if basis == "occurrence" else catalogue.totals
        curve = exceedance_curve(yearly(check_lines(lines)), catalogue.years, periods)
        is_whole = (periods == np.floor(periods)).all()
        index = pd.Index(periods.astype(int if is_whole else float), name="return_period")
        return pd.DataFrame(curve, index)

    def __repr__(self) -> str:
        catalogue = self._catalogue
        return (
            f"<EventLosses: {len(catalogue.loss):,} losses in {catalogue.years.count:,} simulated "
            f"years, with the lines {listed(catalogue.lines)}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"_catalogue": self._catalogue}

    @classmethod
    def _of(cls, catalogue: Catalogue) -> Self:
        events = object.__new__(cls)
        events._catalogue = catalogue
        return events

    @cached_property
    def _copies(self) -> Indices | None:
        if (probabilities := self._catalogue.years.probabilities) is None:
            return None
        return copies_for(probabilities, self._catalogue.totals())

    def _as_rows(self, by_year: Array) -> Array:
        """Values of the simulated years, as equally likely rows."""
        if self._copies is None:
            return by_year
        if by_year[self._copies == 0].any():
            warn(
                f"Some years are rarer than one of the {self.n_years:,} equally likely rows, so "
                "years with similar totals stand for them. `exceedance` and `Layer.premium` use "
                "the exact probabilities.",
                DataWarning,
            )
        return np.repeat(by_year, self._copies, axis=0)

    def _index(self) -> pd.Index:
        first = self._catalogue.years.first_label
        return pd.RangeIndex(first, first + self.n_years, name="year")

    def _series(self, by_year: Array, name: str) -> pd.Series:
        return pd.Series(self._as_rows(by_year), self._index(), name=name, copy=False)


def catalogue_of(events: Any, name: str = "events") -> Catalogue:
    if not isinstance(events, EventLosses):
        raise TypeError(
            f"`{name}` must be an EventLosses, got a {type(events).__name__}. Read a table with "
            "`EventLosses`, `EventLosses.from_rates` or `EventLosses.from_ord`."
        )
    return events._catalogue
