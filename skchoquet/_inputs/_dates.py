"""Row labels that are dates, however they are spelt."""

import datetime
import re
import warnings
from collections.abc import Iterator

import pandas as pd

# A day, a month or a quarter with its year. Bare numbers and names such as "run 2001" are none.
_TEXT = re.compile(r"\d{4}([-/.]\d|-?Q\d)|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?[-/]\d{4}$")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d", re.IGNORECASE)


def as_dates(labels: pd.Index | None) -> pd.Index | None:
    """The labels as dates, or None if they are not dates.

    Text such as 01/02/2024 has two readings. One that runs forward is preferred.
    """
    readings = []
    for dates in _readings(labels) if labels is not None and len(labels) else ():
        if dates.is_monotonic_increasing:
            return dates
        readings.append(dates)
    return readings[0] if readings else None


def runs_backward(labels: pd.Index | None) -> bool:
    """Whether the labels are dates, and one of them comes before its predecessor."""
    dates = as_dates(labels)
    return dates is not None and not dates.is_monotonic_increasing


def require_time_order(labels: pd.Index | None, reason: str) -> None:
    """Raise a ValueError if dates run backward. `reason` names what needs their order."""
    if runs_backward(labels):
        raise ValueError(
            f"The dates of `X` must be in increasing order, for {reason}. Sort the rows by date, "
            "as with `X.set_axis(pd.to_datetime(X.index)).sort_index()`."
        )


def _readings(labels: pd.Index) -> Iterator[pd.Index]:
    if isinstance(labels, pd.MultiIndex):
        labels = labels.get_level_values(0)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        yield labels
        return
    first = labels[0]
    if isinstance(first, datetime.date):
        yield from _parsed(labels.astype(object), [{}, {"utc": True}])
    elif re.fullmatch(r"(19|20)\d{4}(\d\d)?", text := str(first).strip()):
        yield from _parsed(labels.astype(str), [{"format": "%Y%m%d"[: len(text) - 2]}])
    elif isinstance(first, str) and (_TEXT.match(text) or _MONTH.search(text)):
        is_iso = re.match(r"\d{4}\D", text)
        orders = [{}] if is_iso else [{}, {"dayfirst": True}]
        found = list(_parsed(labels, orders))
        yield from found or _parsed(labels, [o | {"format": "mixed", "utc": True} for o in orders])


def _parsed(labels: pd.Index, formats: list[dict]) -> Iterator[pd.Index]:
    for options in formats:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # pandas warns whenever it must guess a format.
                dates = pd.DatetimeIndex(pd.to_datetime(labels, **options))
        except (ValueError, TypeError, OverflowError):
            continue
        yield dates
