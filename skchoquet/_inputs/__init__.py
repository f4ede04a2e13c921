"""Input validation, for the data of every public call.

It comes out as plain arrays with what describes them, so that the code that follows sees no
pandas, Polars or mask, and checks nothing again.

- A table: `read_table`, or `validate_fit_data` for all the arguments of a fit.
- A value for each asset, row or model: `read_vector`, `check_sample_weight` and
  `check_mixing_weights`. They take the labels to match, from `row_labels` or `column_labels`.
  `align` and `align_columns` only reorder.
- Time: a table's `Calendar` is settled once, and its slices and later pieces keep it.
  Its `intervals` join returns (`on_rows`), holdings (`rows_held`) and replays (`rows_replayed`).
  `rows_in_time` and `require_time_order` serve the models that follow the rows.
- Doubts: the screen gives `Finding`s, which `validate_fit_data` and `screen_columns` warn of, and
  `check_returns` and `find_all` list. `seems_per_cent` judges the unit. `warn_of_smoothing`
  is for the models that use the risk of one row.
- The assets that can be bought now: `find_universe`, and `find_halts` for still prices alone.
  `fill_holes` estimates the returns that they lack.
- Numbers with no labels: `as_floats`, `as_finite` and the other `check_` functions.
"""

from skchoquet._inputs._calendar import Calendar, Span, rows_in, spell
from skchoquet._inputs._check import check_returns, find_all
from skchoquet._inputs._dataset import (
    Dataset,
    DatasetFit,
    known_calendar,
    known_columns,
    read_dataset,
    reads_dataset,
    validate_fit_data,
)
from skchoquet._inputs._findings import Finding
from skchoquet._inputs._halts import LONGEST_HOLIDAY, HaltRule, Halts, find_halts
from skchoquet._inputs._holes import fill_holes, fill_later_holes
from skchoquet._inputs._investable import (
    Universe,
    find_universe,
    warn_of_exclusions,
    warn_of_halts,
    warn_of_still_prices,
)
from skchoquet._inputs._joins import on_rows, rows_held, rows_replayed
from skchoquet._inputs._labels import (
    Labels,
    align,
    align_columns,
    as_labels,
    as_list,
    column_labels,
    is_default,
    listed,
    locate,
    one_column,
    read_vector,
    row_labels,
    warn_of_unknown_names,
)
from skchoquet._inputs._numbers import (
    as_finite,
    as_floats,
    check_count,
    check_levels,
    check_number,
    rounding_of,
)
from skchoquet._inputs._screen import (
    screen_benchmark,
    screen_columns,
    screen_held,
    screen_lines,
    screen_losses,
    warn_if_held_returns_are_missing,
)
from skchoquet._inputs._screen_rows import (
    counted_once,
    require_time_order,
    rows_in_time,
    warn_of_another_frequency,
    warn_of_gaps,
    warn_of_overlap,
)
from skchoquet._inputs._smoothing import SMOOTHED, warn_of_smoothing
from skchoquet._inputs._table import Table, read_table
from skchoquet._inputs._units import seems_per_cent, warn_of_compounding
from skchoquet._inputs._weights import (
    check_mixing_weights,
    check_sample_weight,
    probabilities_doubt,
    warn_unless_probabilities,
    weight_sum,
)
