"""Dates as people and publishers write them, as pandas periods. Plain counts of periods serve too."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from gssa_cli.numerics import Array

# After each run of separators has become one dash, and each month's name three letters.
FORMATS = [
    *["%Y-%m-%d", "%m-%d-%Y", "%d-%m-%Y", "%m-%d-%y", "%d-%m-%y", "%Y-%m", "%m-%Y", "%Y"],
    *["%b-%Y", "%b-%y", "%Y-%b", "%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y", "%Y-%b-%d", "%Y%m%d"],
]
REWRITES = {
    # Times of day, the World Bank's codes.
    r"[ t]\d\d?:\d\d.*| \[yr\d{4}\]|^yr|^'|(?<=\d)(st|nd|rd|th)\b": "",
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*": r"-\1-",
    r"(?<=\d{4})[-: ]?m(?=\d)": "-",
    r"[-/.,:_ ']+": "-",
    r"^-|-$|(?<=\d{4})[ya]$": "",
    r"^(?:[qt]0?([1-4])|([1-4])[qt])-?(\d\d|\d{4})$": r"\3q\1\2",
    r"(?<=\d\d)-?[qt]0?(?=[1-4]$)": "q",
    r"(?<=\d{4})-?[sh]1$": "q1",
    r"(?<=\d{4})-?[sh]2$": "q3",
    **{rf"^(\d+)q{q}$": rf"{month}-\1" for q, month in enumerate(["jan", "apr", "jul", "oct"], 1)},
}
QUARTER_BY_NUMBER = re.compile(r"\d{4}-0?[1-4]")  # 1990:1 to 1990:4, if no month is later
FIRST_YEAR, LAST_YEAR = 1000, 2999
SPREADSHEET_ORIGIN = "1899-12-30"  # from which spreadsheets count days
LONGEST_HOLIDAY = 6  # days between two rows of daily data
YEARS_AHEAD = 10  # a year of two digits that would lie further in the future is of the last century


def dates_in_text(texts: Sequence[str]) -> pd.Series:
    """The day on which each period begins, or NaT."""
    cells = [_plain(text) for text in texts]
    forms = [form for form in FORMATS if any(map(_shape(form).fullmatch, cells))]
    readings = [_read(cells, form) for form in forms or FORMATS[:1]]
    most = max(reading.count() for reading in readings)
    # 01/04/1990 is in April or in January, and the reading with evenly spaced dates is the one meant.
    best = min((reading for reading in readings if reading.count() == most), key=_unevenness)
    if 2 * most > len(cells):
        for reading in readings:  # a spreadsheet may have rewritten some of the cells
            best = best.fillna(reading)
    if best.dt.year.nunique() > 1 and all(QUARTER_BY_NUMBER.fullmatch(cells[i]) for i in best.dropna().index):
        return from_months(12 * best.dt.year + 3 * (best.dt.month - 1))
    return best


def dates_in_numbers(numbers: Array) -> pd.Series | None:
    """For years, 1990.25, 1990.1, 19901, 199001, 19900131 and a spreadsheet's days; else None."""
    known = numbers[np.isfinite(numbers)]
    low, high, is_whole = known.min(), known.max(), bool((known % 1 == 0).all())
    if low >= FIRST_YEAR and high < LAST_YEAR + 1:
        hundredths = np.round(numbers % 1 * 100)
        kinds = set(hundredths[np.isfinite(numbers)])
        if kinds <= {10, 20, 30, 40}:
            return from_months(12 * np.floor(numbers) + 3 * (hundredths / 10 - 1))
        if kinds <= set(range(1, 13)):
            return from_months(12 * np.floor(numbers) + hundredths - 1)
        return from_months(np.floor(12 * numbers + 0.1))
    if not is_whole or low < 10 * FIRST_YEAR:
        return None
    if high < 10 * LAST_YEAR and set(known % 10) <= {1, 2, 3, 4}:
        return from_months(12 * (numbers // 10) + 3 * (numbers % 10 - 1))
    if high < 100 * FIRST_YEAR:
        return pd.Series(pd.to_datetime(numbers, unit="D", origin=SPREADSHEET_ORIGIN))
    days = numbers * 100 + 1 if high < 100 * LAST_YEAR else numbers
    return _read([f"{day:.0f}" for day in days], "%Y%m%d")


def from_months(months: Array | pd.Series) -> pd.Series:
    """From months since January of the year 0."""
    return _read([f"{m // 12:.0f}-{m % 12 + 1:.0f}" for m in months], "%Y-%m")


def as_periods(days: pd.Series) -> pd.PeriodIndex:
    """Years, quarters, months or days, as the spacing of the dates says."""
    index = pd.DatetimeIndex(days)
    distinct = index.unique().sort_values()
    months = np.diff(12 * distinct.year + distinct.month)
    if 2 * (months == 0).sum() > len(months):
        return index.to_period("D")
    return index.to_period("Y" if (months % 12 == 0).all() else "Q" if (months % 3 == 0).all() else "M")


def counts(dates: pd.Index) -> Array:
    """Whole numbers that rise by one from each year, quarter, month or day to the next."""
    return dates.asi8 if isinstance(dates, pd.PeriodIndex) else dates.to_numpy()


def first_gap(dates: pd.Index) -> int | None:
    """The position of the first of these rising dates that is further than usual from the next."""
    steps = np.diff(counts(dates))
    if not len(steps):
        return None
    is_in_days = isinstance(dates, pd.PeriodIndex) and dates.freqstr == "D"
    is_gap = steps > (max(steps.min() + 1, LONGEST_HOLIDAY) if is_in_days else steps.min())
    return int(np.argmax(is_gap)) if is_gap.any() else None


def _plain(text: str) -> str:
    text = text.lower()
    for pattern, replacement in REWRITES.items():
        text = re.sub(pattern, replacement, text)
    return text


@cache
def _shape(form: str) -> re.Pattern[str]:
    """pandas would also take 90 for a year of four digits."""
    shape = form.replace("%Y", r"\d{4}").replace("%y", r"\d\d").replace("%b", "[a-z]{3}")
    return re.compile(re.sub("%[md]", r"\\d\\d?" if "-" in form else r"\\d\\d", shape))


def _read(cells: list[str], form: str) -> pd.Series:
    fitting = [cell if _shape(form).fullmatch(cell) else "" for cell in cells]
    days = pd.Series(pd.to_datetime(fitting, format=form, errors="coerce"))
    if "%y" in form:
        return days.mask(days.dt.year > date.today().year + YEARS_AHEAD, days - pd.DateOffset(years=100))
    return days


def _unevenness(days: pd.Series) -> tuple[int, bool]:
    periods = as_periods(days.dropna())
    return len(set(np.diff(np.unique(counts(periods))))), periods.freqstr == "D"
