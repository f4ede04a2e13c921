"""Row labels that are dates, however they are spelt."""

import datetime
import re
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from skchoquet._quiet import quiet

# A day, a month or a quarter with its year. Names such as "run 2001" are none.
_TEXT = re.compile(r"\d{4}([-/.]\d|-?Q\d)|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?[-/]\d{4}$|\d{8}[ T]\d")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.IGNORECASE)
_OFFSET = r"(\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"  # After a time of day.


def as_dates(labels: pd.Index | None) -> pd.Index | None:
    """The labels as dates, or None if they are not dates.

    Text such as 01/02/2024 has two readings. One that runs forward is preferred. Labels that each
    bring their own offset from UTC are read on their own clocks, and lose it.
    """
    dates = _best_reading(labels)
    if labels is None or dates is None or (local := _without_offsets(labels)) is None:
        return dates
    clock = _best_reading(local)
    if clock is not None and dates.is_monotonic_increasing:
        return pd.DatetimeIndex(np.maximum.accumulate(clock.to_numpy()))  # Autumn repeats an hour.
    return dates


def dates_between(labels: pd.Index | None, start: Any, end: Any) -> slice | None:
    """The rows of `loc[start:end]`, or None if the labels are not dates."""
    has_zone = any(
        getattr(bound, "tzinfo", None) or re.search(_OFFSET, str(bound)) for bound in (start, end)
    )
    dates = _best_reading(labels) if has_zone else as_dates(labels)
    return None if dates is None else dates.slice_indexer(start, end)


def _best_reading(labels: pd.Index | None) -> pd.Index | None:
    readings = []
    for dates in _readings(labels) if labels is not None and len(labels) else ():
        if dates.is_monotonic_increasing:
            return dates
        readings.append(dates)
    return readings[0] if readings else None


def comparable_dates(*labels: pd.Index) -> list[pd.Index | None]:
    """Each as dates of one kind: on the local clock, and as periods if any of them is.

    If they know their zones, and one has only instants of another, they are compared by instant.
    """
    instants = [
        dates.tz_convert("UTC")
        for dates in map(_best_reading, labels)
        if isinstance(dates, pd.DatetimeIndex) and dates.tz is not None
    ]
    if len(instants) == len(labels) and any(a.isin(b).all() for a, b in permutations(instants, 2)):
        return list(instants)
    found = [as_dates(each) for each in labels]
    periods = [dates.freq for dates in found if isinstance(dates, pd.PeriodIndex)]
    for k, dates in enumerate(found):
        if isinstance(dates, pd.DatetimeIndex):
            found[k] = (
                dates.tz_localize(None).to_period(periods[0])
                if periods
                else dates.tz_localize(None)
            )
    return found


def runs_backward(labels: pd.Index | None) -> bool:
    """Whether the labels are dates, and one of them comes before its predecessor."""
    dates = _best_reading(labels)
    return dates is not None and not dates.is_monotonic_increasing


def comes_after(later: pd.Index | None, earlier: pd.Index | None) -> bool:
    """Whether some rows start after others end, as far as dates can tell."""
    if later is None or earlier is None:
        return True
    new, old = comparable_dates(later, earlier)
    if new is None or old is None or type(new) is not type(old):
        return True
    return bool(new[0] > old[-1] or (new[0] == old[-1] and not old.is_unique))


def require_time_order(labels: pd.Index | None, reason: str) -> None:
    """Raise a ValueError if dates run backward. `reason` names what needs their order."""
    if runs_backward(labels):
        raise ValueError(
            f"The dates of `X` must be in increasing order, for {reason}. Sort the rows by date, "
            "as with `X.set_axis(pd.to_datetime(X.index)).sort_index()`."
        )


def _without_offsets(labels: pd.Index) -> pd.Index | None:
    """The labels on their own clocks, if they are text or objects with offsets."""
    if isinstance(labels, pd.MultiIndex):
        labels = _time_level(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return None
    if getattr(labels[0], "tzinfo", None):
        return pd.Index([label.replace(tzinfo=None) for label in labels], dtype=object)
    if isinstance(labels[0], str) and re.search(_OFFSET, labels[0].strip()):
        return pd.Index([re.sub(_OFFSET, r"\1", str(label).strip()) for label in labels])
    return None


def _readings(labels: pd.Index) -> Iterator[pd.Index]:
    if isinstance(labels, pd.MultiIndex):
        labels = _time_level(labels)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        yield labels
        return
    first, text = labels[0], str(labels[0]).strip()
    if isinstance(first, datetime.date | np.datetime64):
        yield from _parsed(labels.astype(object), [{"utc": bool(getattr(first, "tzinfo", None))}])
    elif digits := re.fullmatch(r"((19|20)(\d\d){1,3})(\.0)?", text):
        whole = labels.astype(str).str.removesuffix(".0")
        if len(digits[1]) > 4 or whole.str.fullmatch(r"(19|20)\d\d").all():
            yield from _parsed(whole, [{"format": "%Y%m%d"[: len(digits[1]) - 2]}])
    elif isinstance(first, str) and (_TEXT.match(text) or _MONTH.search(text)):
        is_iso = re.match(r"\d{4}\D", text)
        orders = [{}] if is_iso else [{}, {"dayfirst": True}]
        zone = {"utc": True} if re.search(_OFFSET, text) else {}
        found = list(_parsed(labels, [order | zone for order in orders]))
        yield from found or _parsed(labels, [o | {"format": "mixed", "utc": True} for o in orders])


def _time_level(labels: pd.MultiIndex) -> pd.Index:
    """(year, month, day) as one number, or else the first level that changes."""
    levels = [labels.get_level_values(k) for k in range(labels.nlevels)]
    if len(levels) <= 3 and all(level.dtype.kind in "iu" for level in levels):
        return pd.Index(sum(level * 100**k for k, level in enumerate(reversed(levels))))
    return next((level for level in levels if level.nunique() > 1), levels[0])


def _parsed(labels: pd.Index, formats: list[dict]) -> Iterator[pd.Index]:
    for options in formats:
        try:
            with quiet():  # pandas warns whenever it must guess a format.
                dates = pd.DatetimeIndex(pd.to_datetime(labels, **options))
        except (ValueError, TypeError, OverflowError):
            continue
        yield dates
