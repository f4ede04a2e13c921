"""What a fitted prior's scenarios are. Optimisers, wrappers and reports read this, and no prior."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from skfolio.prior import BasePrior, ReturnDistribution

from skchoquet._arrays import Array, Indices, Mask, or_equal
from skchoquet._inputs import Calendar, Table, listed, require_time_order
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.prior._law import ScenarioLaw, centred_on_mu, restrict


class Means(IntEnum):
    """Where a prior's expected returns come from."""

    INCIDENTAL = 0  # They are the sample's, or 0, and the user asked for neither.
    ESTIMATED = 1  # From views, or from an estimator that the user chose.
    GIVEN = 2  # They are the user's own figures, and have no sampling error.

    @classmethod
    def of(cls, mu_estimator: Any) -> "Means":
        return cls.INCIDENTAL if mu_estimator is None else cls.ESTIMATED


class Refit(NamedTuple):
    """A prior to fit again when rows are left out, and the `rows` of the table that it reads."""

    prior: BasePrior
    rows: slice


class Paths(NamedTuple):
    """How to get the paths that end in a prior's scenarios. Each call gives a new array."""

    by_row: Callable[[], Array]  # Paths × rows × assets.
    by_year: Callable[[], Array]  # Paths × years × assets: the totals between the `year_edges`.


def year_edges(span: int, year: float) -> Indices:
    """The rows at which each year of a horizon starts, and its end. The last may be a part."""
    starts = np.arange(0, span - 1 + 1e-9, max(year, 1))
    return np.append(starts.round().astype(np.intp), span)


@dataclass(frozen=True, eq=False)
class Description:
    """The scenarios of a fitted `prior`, and what they stand for.

    Rows are counted back from the end, with −1 the latest, since a prior that learns by
    `partial_fit` remembers more of them than the last call was given.
    """

    prior: BasePrior
    law: ReturnDistribution  # Of all the assets, with all their risk in the scenarios.
    span: int = 1  # The rows that one scenario covers.
    compounded: bool = True  # Whether those rows are bought and held, and not summed.
    stretch: float = 1.0  # skfolio's `investment_horizon`: the span of the moments alone.
    calendar: Calendar | None = None
    rows_a_year: float | None = None  # If the scenarios depend on it.
    rows: Indices | None = None  # The past row for which each scenario stands, if it is one.
    n_rows: int | None = None  # That it learned from, if it says so.
    is_simulated: bool = False  # Whether each scenario is a path that mixes many past rows.
    is_given: bool = False  # Whether the scenarios are the user's, and owe nothing to the rows.
    means: Means = Means.INCIDENTAL
    rivals: "Rivals | None" = None
    hides_rivals: bool = False  # Whether a wrapper has made one model of several.
    excluded: dict[Any, str] = field(default_factory=dict)  # Assets, and why they are left out.
    estimated: Mask | None = None  # The assets for which some scenarios had to be estimated.
    refit: Refit | None = None  # Only where the moments are not the scenarios' own.
    paths: Paths | None = None  # If the scenarios are the ends of paths.

    @property
    def name(self) -> str:
        return type(self.prior).__name__

    @property
    def probabilities(self) -> Array:
        return or_equal(self.law.sample_weight, len(self.law.returns))

    def followed_by(self, n_rows: int) -> "Description":
        """As seen from a table that goes on for so many rows after the prior's own."""
        rivals = self.rivals and self.rivals.then(lambda member: member.followed_by(n_rows))
        return replace(self, rows=None if self.rows is None else self.rows - n_rows, rivals=rivals)

    def left_out(self, table: Table, by: str) -> dict[Any, str]:
        """Each asset that cannot be held, with its reason. Only our own priors give one."""
        mask = self.law.investable_mask
        assets = [] if mask is None else table.names[~mask].tolist()
        return dict.fromkeys(assets, f"non-investable under {by}") | self.excluded

    def require_one_span(self, reader: str) -> None:
        """Raise a ValueError if `reader` would join one span's moments to another's scenarios."""
        if (rows := self.stretch) != 1:
            raise ValueError(
                f"With investment_horizon={rows:g}, the means and covariance of {self.name} span "
                f"{rows:g} rows while its scenarios span one, and {reader} reads both. Leave it "
                f"unset, or use `PathPrior(horizon={rows:g})`, whose scenarios span them too."
            )

    def require_one_row(self, need: str, remedy: str) -> None:
        if self.span > 1:
            raise ValueError(
                f"{need}, but each scenario of {self.name} spans a horizon of {self.span} rows. "
                f"{remedy}"
            )

    @property
    def yearly_returns(self) -> Callable[[], Array] | None:
        """It gives paths × years × assets of compounded returns. None if there are no paths."""
        return self.paths and partial(self._whole_years, self.paths)

    def _whole_years(self, paths: Paths) -> Array:
        if not self.compounded:
            raise ValueError(
                f"Yearly returns need paths that compound, but those of {self.name} are summed. "
                "Set `compounded=True`."
            )
        year = self.rows_a_year or 1.0
        years = max(round(self.span / year), 1)
        if year < 1 or abs(self.span - years * year) >= 1:
            raise ValueError(
                f"Yearly returns need a horizon of whole years, but that of {self.name} is "
                f"{self.span} rows, at {year:g} rows a year. Use "
                f"`PathPrior(horizon={round(years * year)})`."
            )
        return paths.by_year()

    def require_path(self, table: Table, name: str) -> None:
        """Raise a ValueError unless the scenarios follow each other in time, as in a drawdown."""
        self.require_one_row(f"`{name}` needs a path of single rows", "Cap `max_risk`.")
        if self.rows is None or (np.diff(self.rows) < 0).any():
            raise ValueError(
                f"`{name}` needs scenarios in the order of time, but those of {self.name} stand "
                "for no sequence of training rows. Use a prior that keeps the rows, such as the "
                "default."
            )
        require_time_order(table, f"`{name}`")

    def warn_of_holes(self, table: Table) -> None:
        """Say what the scenarios hold in place of missing returns, unless the prior has."""
        if self.estimated is not None:
            warn(
                f"{self.name} has no early scenarios for {listed(table.names[self.estimated])}, "
                "which were listed late or have gaps. Those were estimated from the other assets.",
                DataWarning,
                about="estimated scenarios",
            )
        if self.rows is None or isinstance(self.law, ScenarioLaw) or table.is_whole.all():
            return
        law, is_seen = self.law, self.rows >= -len(table)
        is_zero = np.isnan(table.values[self.rows[is_seen]]) & (law.returns[is_seen] == 0)
        is_zero &= np.nan_to_num(law.returns).any(axis=0) & np.isfinite(law.mu)
        if is_zero.any():
            warn(
                f"{self.name} reads the missing returns of "
                f"{listed(table.names[is_zero.any(axis=0)])} as 0, which hides their risk. "
                "`FilteredPrior` estimates them.",
                DataWarning,
            )


@dataclass(frozen=True, eq=False)
class Rivals:
    """The models that a prior has merged, and the trust in each.

    Few optimisers read them, so a wrapper's `moves` are applied only when one does.
    """

    names: list[str]
    sources: list[Description]
    weights: Array
    moves: tuple[Callable[[Description], Description], ...] = ()

    @cached_property
    def members(self) -> list[Description]:
        members = self.sources
        for move in self.moves:
            members = list(map(move, members))
        return members

    def then(self, move: Callable[[Description], Description]) -> "Rivals":
        return replace(self, moves=(*self.moves, move))

    def laws(self, assets: Mask) -> list[ReturnDistribution]:
        """Each model's distribution of these assets, centred on its expected returns."""
        return [centred_on_mu(restrict(member.law, assets)) for member in self.members]


class DescribedPrior(BasePrior):
    """A prior that says what its scenarios are. `describe` works that out for any other."""

    return_distribution_: ReturnDistribution

    def _describe(self) -> Description:
        raise NotImplementedError

    def _follows_dates(self) -> bool:
        """Whether it would be another model if its rows were shuffled, or some were left out."""
        return False


def follows_dates(estimator: Any) -> bool:
    """Whether an estimator is a prior of ours that follows the dates, or has one at any depth."""
    parts = estimator, *estimator.get_params().values()
    return any(isinstance(part, DescribedPrior) and part._follows_dates() for part in parts)
