"""Dates as people and publishers write them, as pandas periods. Plain counts of periods serve too.

A label is cut into numbers and words, so `4. Quartal 2005`, `2005 IV` and `2005K4` are all a year and a part
of it, in any language. Where a column can be read in several ways, the one that spaces it evenly is meant.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from gssa_cli.numerics import Array

LANGUAGES = """en de fr es it pt nl sv da nb fi is pl cs sk hu ro hr sl sr_Latn bs et lv lt el bg ru uk sr
    mk be tr ca eu gl ga cy mt sq lb"""
ROMAN = dict(zip("i ii iii iv v vi vii viii ix x xi xii".split(), range(1, 13), strict=True))  # noqa: SIM905
ORDINALS = [  # of quarters, without accents
    r"first|e?erstes?|premier|prim(er|o|eiro)|fors?ta|forste",
    r"second[o]?|zweites?|tweede|deuxieme|segundo|and(ra|et|re)",
    r"third|drittes?|derde|troisieme|ter(cer|zo|ceiro)|tredje",
    r"fourth|vier(tes?|de)|quatrieme|[cq]uarto|fj[ae]rde",
]
# Times of day, the World Bank's codes, and footnotes.
DECORATION = re.compile(r"(?<=\d)[ t]\d\d?:\d\d.*|\[.*\]|\(\w?\)")
# How many parts a year has, by the word or letter beside the part's number.
PARTS = {
    4: r"q|qtr|quarter|t|trim\w*|k|kv|[qk][uvw]art\w*",
    12: r"m(?=\d)|month|monat|mois",
    53: r"w|week|woche",
}
YEARS = range(1000, 3000)
YEARS_AHEAD = 10  # a year of two digits that would lie further in the future is of the last century
SPREADSHEET_ORIGIN = date(1899, 12, 30)  # from which spreadsheets count days
LONGEST_HOLIDAY = 6  # days between two rows of daily data
Days = list[date | None]


def read_dates(labels: Sequence[str]) -> pd.Series:
    """Returns the period of each label that can be read, by the label's position."""
    texts = [DECORATION.sub("", _plain(label)).strip() for label in labels]
    for number, ordinal in enumerate(ORDINALS, 1) if any(re.search("[a-z]{5}", x) for x in texts) else ():
        texts = [re.sub(rf"\b({ordinal})\b", str(number), text) for text in texts]
    readings = [_series(days) for days in _readings(texts) if any(days)]
    return min(readings, key=lambda found: (-len(found), *unevenness(found)), default=pd.Series([]))


def read_counts(labels: Sequence[str]) -> pd.Series:
    """Returns the whole number in each label such as `7` or `obs 7`, by the label's position."""
    found = pd.Series(labels, dtype=object).str.extract(r"^([^\d-]*)(-?\d{1,9})(?:[.,]0*)?$").dropna()
    return found[1].astype(int)[found[0] == found[0].mode().get(0)]


def counts(dates: pd.Index | pd.Series) -> Array:
    """Returns whole numbers that rise by one from each year, quarter, month or day to the next."""
    index = pd.Index(dates)
    return index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()


def gaps(dates: pd.Index | pd.Series) -> Array:
    """Marks each of the distinct dates, in rising order, that is further than usual from the next."""
    steps, is_in_days = np.diff(np.unique(counts(dates))), dates.dtype == pd.PeriodDtype("D")
    usual = steps.min(initial=2**62)
    return steps > (max(usual + 1, LONGEST_HOLIDAY) if is_in_days else usual)


def unevenness(dates: pd.Series) -> tuple[int, int, bool]:
    """Counts the dates that repeat and the gaps. Days are the last resort: 01/02, 01/03 may be months."""
    return int(dates.duplicated().sum()), int(gaps(dates).sum()), dates.dtype == pd.PeriodDtype("D")


def _series(days: Days) -> pd.Series:
    """Returns years, quarters, months or days, as the spacing of the dates says."""
    known = {position: day for position, day in enumerate(days) if day}
    months = np.diff([12 * day.year + day.month for day in sorted(set(known.values()))])
    unit = "Y" if not (months % 12).any() else "Q" if not (months % 3).any() else "M"
    unit = "D" if 2 * (months == 0).sum() >= len(months) else unit
    return pd.Series(pd.DatetimeIndex(np.array(list(known.values()), "datetime64[s]")).to_period(unit), known)


def _plain(text: str) -> str:
    """Returns a label in lower case and without accents."""
    return "".join(x for x in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(x))


def _readings(texts: list[str]) -> Iterator[Days]:
    """Yields the days on which the periods begin, in each way to read the column, the likeliest first."""
    pieces = [re.findall(r"[0-9]+|q(?=[iv]+\b)|[^\W\d_]+", text) for text in texts]
    words = {piece for label in pieces for piece in label if piece.isalpha()}
    named = [n for n in PARTS if any(re.search(rf"(?<![a-z])({PARTS[n]})(?![a-z])", x) for x in texts)]
    is_one_year = len({x for label in pieces for x in label if len(x) == 4 and x.isdigit()}) == 1
    orders = ["y+"] * (len(texts) > 1) + ["yp", "py", "ymd", "mdy", "dmy", "y+"]  # alone, 2000-01 is a month
    for months in _month_names(words):
        fields = [_fields(label, months) for label in pieces]
        yield from _numbers(texts, fields)
        for parts in named or ([12, 4, 2] if is_one_year else [4, 12, 2]):
            readings = [[_day(label, order, parts) for label in fields] for order in orders]
            yield from readings
            # A spreadsheet may have rewritten some of the cells.
            for days in readings:
                if len(days) / 2 < sum(map(bool, days)) < len(days):
                    yield [next(filter(None, row), None) for row in zip(days, *readings, strict=True)]


def _fields(pieces: list[str], months: dict[str, int]) -> list[str]:
    """Returns a label's numbers. A month that was named is marked with a plus sign."""
    spelt = {name: str(x) for name, x in ROMAN.items()} | {n: f"+{x}" for n, x in months.items()}
    fields = [spelt.get(x, x) for x in pieces if x in spelt or (x.isascii() and x.isdigit() and len(x) < 9)]
    later_months = [field for field in fields if field[0] == "+"][1:]  # of a span such as Jan-Mar
    return fields[:3] if len(fields) == 6 else [field for field in fields if field not in later_months]


def _day(fields: list[str], order: str, parts: int) -> date | None:
    """Reads fields in this order: y is the year, + the next year, p its part, m the month and d the day."""
    text = dict(zip(order, fields, strict=False))
    if len(fields) != len(order) or any(x[0] == "+" and role not in "pm" for role, x in text.items()):
        return None
    year, part = int(text["y"]), int(text.get("p", 1))
    if len(text["y"]) == 2:
        year += 1900 if 2000 + year > date.today().year + YEARS_AHEAD else 2000
    if year not in YEARS or int(text.get("+", year + 1)) not in (year + 1, (year + 1) % 100):
        return None
    parts = 12 if text.get("p", "").startswith("+") else parts
    with suppress(ValueError):
        if parts == 53 and "p" in text:
            return date.fromisocalendar(year, part, 1)
        return date(year, int(text.get("m", 12 * (part - 1) // parts + 1)), int(text.get("d", 1)))
    return None


def _numbers(texts: list[str], fields: list[list[str]]) -> Iterator[Days]:
    """Reads labels that are one number: 1990.25, 1990, 19901, 199001, 19900131, or a spreadsheet's days."""
    plain = [re.fullmatch(r"[0-9]{4,8}([.,][0-9]*)?", text) for text in texts]
    values = [float(found[0].replace(",", ".")) if found else 0 for found in plain]
    alone = (label[0] if len(label) == 1 else "" for label in fields)
    digits = [f"{x:.0f}" if x else field for x, field in zip(values, alone, strict=True)]
    if any(x % 1 and x < YEARS.stop for x in values):
        hundredths = [round(x % 1 * 100) for x in values]  # 1990.1 is a first quarter, or October
        for step, parts in ((10, 4), (1, 12)):
            if not any(x % step for x in hundredths):
                yield [_day([str(int(x)), str(round(x % 1 * 100) // step)], "yp", parts) for x in values]
        yield [_day([str(int(x)), str(int(x % 1 * 12 + 1.1))], "yp", 12) for x in values]
        return
    for length, order, parts in ((4, "y", 1), (5, "yp", 4), (6, "yp", 4), (6, "yp", 12), (8, "ymd", 1)):
        cut = ([x[:4], x[4:6], x[6:]][: len(order)] if len(x) == length else [] for x in digits)
        yield [_day(label, order, parts) for label in cut]
    yield [_day([x[:-6], x[-6:-4], x[-4:]], "dmy", 1) if len(x) in (7, 8) else None for x in digits]
    yield [SPREADSHEET_ORIGIN + timedelta(int(x)) if 1e4 <= x < 1e5 else None for x in values]


def _month_names(words: set[str]) -> list[dict[str, int]]:
    """Returns the months that these words name, in each of the languages that know the most of them."""
    words = {word for word in words if len(word) > 2 and word not in ROMAN}
    found: list[dict[str, int]] = [{}]
    for language in LANGUAGES.split() if words else ():
        meanings = {w: {month for name, month in _months_in(language) if name.startswith(w)} for w in words}
        found.append(dict(found[min(1, len(found) - 1)]))  # any language may be mixed with English
        found[-1] |= {word: months.pop() for word, months in meanings.items() if len(months) == 1}
        found[-1] |= {name: month for name, month in _months_in(language) if name in words}
        if language == "en" and len(found[-1]) == len(words):
            break
    most = max(map(len, found))
    return list({str(sorted(names.items())): names for names in found if len(names) == most}.values())


@cache
def _months_in(language: str) -> set[tuple[str, int]]:
    from babel import Locale

    months = Locale.parse(language).months
    forms = [months[use][width] for use in ("format", "stand-alone") for width in ("wide", "abbreviated")]
    names = {
        (x, month) for form in forms for month in form for x in re.findall(r"\w{3,}", _plain(form[month]))
    }
    return names | {("mrz", 3)}  # as German spreadsheets have it
