"""What the priors that follow volatility ask of a history, and how they take its means."""

import numpy as np
from skfolio.moments import BaseMu
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.utils import Bunch

from skchoquet._arrays import Array
from skchoquet._inputs import (
    LONGEST_HOLIDAY,
    Dataset,
    Span,
    Table,
    Universe,
    find_universe,
    rows_in,
)
from skchoquet._skfolio import fit_part
from skchoquet._warnings import warn
from skchoquet.exceptions import DataWarning
from skchoquet.forecast import FEWEST_HORIZONS, check_flag
from skchoquet.transport import moments

FEWEST_RETURNS = 20  # That an asset needs for scenarios of its own.
LONG_HORIZON = "long horizon"  # What `check_horizon` warns about.
_SHORT_HISTORY = Span(126, at_least=60)


def traded_assets(data: Dataset, fewest: int, detect_halts: bool) -> tuple[Universe, Table]:
    """The assets that can be bought now, and their returns, with holes where they were halted."""
    gap = round(data.table.calendar.rows_in(LONGEST_HOLIDAY))
    universe = find_universe(data, fewest, gap, halts=check_flag(detect_halts, "detect_halts"))
    table, calendar = data.table, data.table.calendar
    return universe, Table(universe.returns, table.names[universe.investable], table.rows, calendar)


def check_history(prior: str, table: Table, p: Array | None, year: float) -> None:
    n_rows = len(table) if p is None else np.count_nonzero(p)
    if n_rows < 3:
        raise ValueError(f"`{prior}` needs a history of returns, got n_samples={n_rows}.")
    if n_rows < max(rows_in(_SHORT_HISTORY, year), table.n_columns + 1):
        warn(
            f"The history is short: {n_rows} observations of {table.n_columns} assets, at {year:g} "
            "a year, say little about their tails, and a risk fitted on them will be too low. Give "
            f"`{prior}` several years, and more observations than assets.",
            DataWarning,
            about="short history",
        )


def check_horizon(horizon: int, n_rows: int) -> None:
    if horizon > 1 and n_rows < FEWEST_HORIZONS * horizon:
        warn(
            f"The history is short for horizon={horizon}: its {n_rows} observations hold fewer "
            f"than {FEWEST_HORIZONS} such periods. The paths keep its volatility, which may not be "
            "that of the long run. Use a longer history, or give every asset a volatility in an "
            "`AssumptionsPrior`.",
            DataWarning,
            about=LONG_HORIZON,
        )


def shrunk_covariance(scenarios: Array, p: Array | None, rows: Array | None = None) -> Array:
    """Too few `rows` of history leave portfolios that seem to have no variance at all."""
    covariance, rows = moments(scenarios, p)[1], scenarios if rows is None else rows
    variances = np.diag(covariance).copy()
    spreads = np.sqrt(variances) if rows is scenarios else rows.std(axis=0)
    share = max(ledoit_wolf_shrinkage(rows[:, spreads > 0] / spreads[spreads > 0]), 1 / len(rows))
    return (1 - share) * covariance + share * np.diag(variances)


def fitted_means(estimator: BaseMu, table: Table, p: Array | None, has_names: bool) -> Array:
    """Fit it on the rows that count, with their weights if it takes any."""
    if p is not None:
        table, p = table.take(np.flatnonzero(p)), p[p > 0]
    offers = {} if p is None else {"sample_weight": p}
    rows = table.frame() if has_names else table.values
    fit_part(estimator, "fit", rows, None, Bunch(fit={}), **offers)
    Table(estimator.mu_[None], table.columns).require_finite("The `mu_` of `mu_estimator`")
    return estimator.mu_
