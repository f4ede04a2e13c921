"""The ways in which row labels can spell dates. A `Calendar` chooses among them."""

import datetime
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from skchoquet._quiet import quiet

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"
SERIALS, YEARS, DECIMAL_YEARS = "a spreadsheet's serial dates", "years", "decimal years"
OFFSET = r"(\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?)$"  # After a time of day.

# A day, a month or a quarter with its year. Names such as "run 2001" are none.
_TEXT = re.compile(r"\d{4}([-/.年]\d|[- ]?Q\d|M\d)|\d\d?[-/]\d{4}$|\d{8}[ T]\d|Q\d[- ]\d{4}$")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"\d\d?([-/. ])\d\d?\1(\d{4}|\d\d)(\D.*)?$")
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SERIAL_RANGE = 3654, 73050  # 1910 to 2099.
_UNIX_RANGE = 3e8, 4e9  # In seconds, 1979 to 2096.
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNDATED_SHARE = 0.2  # Of the labels at most, as in a footer. With more, the rest are no dates.


class Reading(NamedTuple):
    """Labels as `dates`, NaT where one is none.

    If each label brings its own offset from UTC, `dates` are in UTC, and `clock` is local time.
    """

    dates: pd.Index
    clock: pd.Index | None = None


def readings(labels: pd.Index) -> dict[str, Reading]:
    """Each way to read the labels as dates, by the name of its spelling, the commonest first."""
    if isinstance(labels, pd.MultiIndex):
        labels = _time_level(labels)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return {"dates": Reading(labels)}
    known = labels.dropna()
    if not len(known):
        return {}
    sample = known[(len(known) - 1) // 2]  # The ends may be a header or a footer.
    found = {}
    for spelling, parse in _parsers(sample).items():
        try:
            with quiet():  # pandas warns whenever it must guess a format.
                reading = parse(labels)
        except (ValueError, TypeError, OverflowError):
            continue
        if reading.dates.isna().sum() <= max(_UNDATED_SHARE * len(labels), len(labels) > 2):
            found[spelling] = reading
    return found


def _parsers(sample: Any) -> dict[str, Callable[[pd.Index], Reading]]:
    """The spellings that one label could be in."""
    if isinstance(sample, datetime.date | np.datetime64):
        return {"dates": _from_objects}
    if isinstance(sample, pd.Period):
        return {"dates": partial(_from_periods, frequency=sample.freq)}
    text = str(sample).strip()
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return _number_parsers(float(text))
    if not isinstance(sample, str):
        return {}
    if parts := _THREE_NUMBERS.match(re.sub(OFFSET, r"\1", text)):
        year = "%Y" if len(parts[2]) == 4 else "%y"
        orders = {MONTH_FIRST: ("%m", "%d", year), DAY_FIRST: ("%d", "%m", year)}
        if parts[1] == ".":  # No country puts the month first between dots.
            orders = dict(reversed(orders.items()))
        if year == "%y":
            orders[YEAR_FIRST] = (year, "%m", "%d")
        return {k: partial(_from_text, day=parts[1].join(order)) for k, order in orders.items()}
    return {"text": _from_text} if _TEXT.match(text) or _MONTH.search(text) else {}


def _number_parsers(number: float) -> dict[str, Callable[[pd.Index], Reading]]:
    digits = f"{number:.0f}"
    parsers: dict[str, Callable[[pd.Index], Reading]] = {}
    if number.is_integer() and re.match("18|19|20", digits):
        if len(digits) == 4:
            parsers[YEARS] = partial(_from_digits, form="%Y")
        elif len(digits) in _DIGITS:
            parsers["digits"] = partial(_from_digits, form=_DIGITS[len(digits)])
    elif 1800 < number < 2100 and 0.005 < number % 1 < 0.125:
        parsers["months"] = _from_year_point_month
    if 1800 < number < 2100:
        parsers[DECIMAL_YEARS] = _from_decimal_years
    if _SERIAL_RANGE[0] <= number <= _SERIAL_RANGE[1]:
        parsers[SERIALS] = _from_serials
    for unit, size in _UNIX_UNITS.items():
        if _UNIX_RANGE[0] <= number / size <= _UNIX_RANGE[1]:
            parsers["Unix time"] = partial(_from_unix_time, unit=unit)
    return parsers


def _numbers(labels: pd.Index, low: float = 0.0, high: float = np.inf) -> pd.Index:
    numbers = pd.Index(pd.to_numeric(labels, errors="coerce")).astype(float)
    if ((numbers < low) | (numbers > high)).any():
        raise ValueError("Some of the numbers are no dates.")
    return numbers


def _from_digits(labels: pd.Index, form: str) -> Reading:
    scale = 10.0 ** (len(form) - 2)
    numbers = _numbers(labels)
    if form != "%Y":  # Some files have a block of years below their months. It gets no dates.
        numbers = numbers.where((numbers < 1800) | (numbers > 2100))
    numbers = _numbers(numbers, 1800 * scale, 2100 * scale)
    if np.nansum(numbers % 1):
        raise ValueError("Digits have no fraction.")
    text = numbers.fillna(0).astype(np.int64).astype(str)
    return Reading(pd.to_datetime(text, format=form, errors="coerce"))


def _from_year_point_month(labels: pd.Index) -> Reading:
    """Shiller's 1871.01 to 1871.12."""
    return _from_digits(pd.Index(np.round(100 * _numbers(labels))), "%Y%m")


def _from_decimal_years(labels: pd.Index) -> Reading:
    """R's 2001.083 for February 2001. Years alone are a spelling of their own."""
    years = _numbers(labels, 1800, 2100)
    if not np.nansum(years % 1):
        raise ValueError("They are whole years.")
    return Reading(pd.to_datetime(np.round((years - 1970) * 365.2425), unit="D"))


def _from_serials(labels: pd.Index) -> Reading:
    seconds = np.round(_numbers(labels, *_SERIAL_RANGE) * 86400)
    return Reading(pd.Timestamp("1899-12-30") + pd.to_timedelta(seconds, unit="s"))


def _from_unix_time(labels: pd.Index, unit: str) -> Reading:
    low, high = (_UNIX_UNITS[unit] * end for end in _UNIX_RANGE)
    return Reading(pd.to_datetime(_numbers(labels, low, high), unit=unit, utc=True))


def _from_periods(labels: pd.Index, frequency: Any) -> Reading:
    periods = [label if isinstance(label, pd.Period) else None for label in labels]
    return Reading(pd.PeriodIndex(periods, freq=frequency))


def _from_objects(labels: pd.Index) -> Reading:
    objects = [x if isinstance(x, datetime.date | np.datetime64) else None for x in labels]
    has_zone = [getattr(x, "tzinfo", None) is not None for x in objects]
    local = [x.replace(tzinfo=None) if z else x for x, z in zip(objects, has_zone, strict=True)]  # type: ignore[union-attr,call-arg]
    clock = pd.DatetimeIndex(pd.to_datetime(local, errors="coerce"))
    if sum(has_zone) < clock.notna().sum():
        return Reading(clock)
    return Reading(pd.DatetimeIndex(pd.to_datetime(objects, utc=True, errors="coerce")), clock)


def _from_text(labels: pd.Index, day: str | None = None) -> Reading:
    """`day` is the format of the date, if its three numbers could stand in another order."""
    text = labels.astype(str).str.strip()
    if "年" in str(text[(len(text) - 1) // 2]):
        text = text.str.replace("[年月](?=\\d)", "-", regex=True).str.rstrip("月日")
    if not re.search(OFFSET, str(text[(len(text) - 1) // 2])):
        return Reading(_parse(text, day).tz_localize(None))
    clock = _parse(text.str.replace(OFFSET, r"\1", regex=True), day).tz_localize(None)
    return Reading(_parse(text, day), clock)


def _parse(text: pd.Index, day: str | None) -> pd.DatetimeIndex:
    """In UTC. The format of one label is tried on all, since that is far faster than guessing."""
    sample = str(text[(len(text) - 1) // 2])
    if day is None:
        if re.fullmatch(r"\d{4}M\d+", sample):
            form = "%YM%m"
        elif re.fullmatch(r"[A-Za-z]{3}\W\d\d", sample):  # A spreadsheet's Jan-20.
            form = f"%b{sample[3]}%y"
        else:
            form = guess_datetime_format(sample)
            text = text.str.replace(r"^(Q\d)\W(\d{4})$", r"\2\1", regex=True) if not form else text
    else:
        parts = _THREE_NUMBERS.match(sample)
        time = guess_datetime_format(f"2000-01-02{(parts and parts[3]) or ''}")
        form = time and day + time.removeprefix("%Y-%m-%d")
    dates = pd.to_datetime(text, format=form or "mixed", errors="coerce", utc=True)
    if form and dates.hasnans:  # Some may lack the time of day, or be in another format.
        others = text.where(dates.isna())
        if day is not None:
            others = others.where(others.str.match(r"\d{4}\D", na=False))
            dates = dates.where(dates.notna(), _parse_as(text, day))
        dates = dates.where(dates.notna(), _parse_as(others, "mixed"))
    elif not form and day is not None:
        dates = _parse_as(text, "mixed", dayfirst=day[1] == "d", yearfirst=day[1] == "y")
    return _in_their_century(dates) if "%y" in (form or "") else dates


def _parse_as(text: pd.Index, form: str, **order: bool) -> pd.DatetimeIndex:
    return pd.to_datetime(text, format=form, errors="coerce", utc=True, **order)


def _in_their_century(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Two digits put 1968 in 2068, a century after the 1969 that is its neighbour."""
    years = dates.year.to_numpy()
    leaps = np.flatnonzero(np.abs(np.diff(years)) == 99)
    if len(leaps) != 1:
        return dates
    is_before = np.arange(len(dates)) <= leaps[0]
    is_late = is_before if years[leaps[0]] > 2000 else ~is_before
    return dates.where(~is_late, dates - pd.DateOffset(years=100))


def _time_level(labels: pd.MultiIndex) -> pd.Index:
    """(year, month, day) as one number, or else the first level that changes."""
    levels = [labels.get_level_values(k) for k in range(labels.nlevels)]
    if len(levels) <= 3 and all(level.dtype.kind in "iu" for level in levels):
        return pd.Index(sum(level * 100**k for k, level in enumerate(reversed(levels))))
    dated = [level for level in levels if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)]
    return next((level for level in dated + levels if level.nunique() > 1), (dated + levels)[0])
