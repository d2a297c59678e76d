"""Finding a table's dates, and putting its rows in their order."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from gssa_cli.data.cells import RawTable
from gssa_cli.data.dates import (
    FIRST_YEAR,
    LAST_YEAR,
    as_periods,
    counts,
    dates_in_numbers,
    dates_in_text,
    first_gap,
    from_months,
)
from gssa_cli.data.numbers import is_number, tidy
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, shorten

# A column of plain numbers might be data, so it needs a heading like these, or evenly spaced years.
OF_TIME = re.compile(r"(\w+[ _])?(date|time|period|year)s?([ _]\w+)?|t|obs|yr|jahr|datum|année|año", re.I)
PARTS_OF_A_YEAR = {r"q|qtr|quarter|quartal|trimestre": 4, r"month|monat|mois|mes": 12}
SAMPLE = 40  # cells that tell whether a column holds dates


def find_dates(body: pd.DataFrame, headings: list[str], spare: Collection[int], is_data: Array) -> pd.Series:
    """Timestamps or counts, for those rows that have one. `is_data` marks the rows that hold numbers."""
    found = [dates for dates in _candidates(body, headings, spare, is_data) if _are_most(dates, is_data)]
    # A file may also give the date of its last update, or the year beside the quarter.
    best = max(found, key=lambda dates: (dates.nunique(), dates.dtype.kind == "M"), default=pd.Series([]))
    return best.set_axis(body.index).dropna() if best.nunique() > 1 else pd.Series([])


def in_order(found: pd.Series, table: RawTable, body: pd.DataFrame, headings: list[str]) -> pd.Series:
    """The rows' numbers by their dates, which neither repeat nor skip."""
    dates = as_periods(found) if found.dtype.kind == "M" else pd.Index(found.astype(int))
    rows = pd.Series(found.index, dates).iloc[np.argsort(counts(dates), kind="stable")]
    if rows.index.has_duplicates:
        repeated = rows.index[rows.index.duplicated()][0]
        first, second = rows[rows.index == repeated].iloc[:2]
        differences = [
            f" Their {shorten(heading, 30)} is {shorten(a, 30)} and {shorten(b, 30)}."
            for heading, a, b in zip(headings, body.loc[first], body.loc[second], strict=False)
            if heading and a != b and not is_number(a) and not is_number(b)
        ]
        raise InputError(
            f"{table.place}: the date {repeated} is repeated, in {table.line(first)} and "
            f"{table.line(second)}."
            f"{''.join(differences[:1])} Keep one row for each period: of a panel, those of one country."
        )
    if (gap := first_gap(rows.index)) is not None:
        raise InputError(
            f"{table.place}: dates are missing between {rows.index[gap]}, in {table.line(rows.iloc[gap])}, "
            f"and {rows.index[gap + 1]}, in {table.line(rows.iloc[gap + 1])}. Give each period a row, even "
            "if its cells are empty, or cut the data there."
        )
    return rows


def _candidates(
    body: pd.DataFrame, headings: list[str], spare: Collection[int], is_data: Array
) -> Iterator[pd.Series]:
    for column in spare:
        sample = [text for cell in body[column][is_data][:SAMPLE] if (text := tidy(cell))]
        if 2 * sum(map(is_number, sample)) <= len(sample):
            if sample and 2 * dates_in_text(sample).count() > len(sample):
                yield dates_in_text([tidy(cell) for cell in body[column]])
            continue
        is_named = bool(OF_TIME.fullmatch(headings[column]))
        if not is_named and not _are_even_years(_plain_numbers(sample)):
            continue
        numbers = _plain_numbers(body[column])
        if not np.isfinite(numbers).any():
            continue
        if (dates := dates_in_numbers(numbers)) is not None:
            yield dates
            yield from _with_parts(dates, body, headings, [other for other in spare if other != column])
        elif (np.nan_to_num(numbers) % 1 == 0).all():
            yield pd.Series(numbers)


def _with_parts(
    years: pd.Series, body: pd.DataFrame, headings: list[str], spare: list[int]
) -> Iterator[pd.Series]:
    """Where one column has the year, perhaps only where it changes, and another the quarter or month."""
    for column in spare:
        texts = [tidy(cell).lower() for cell in body[column]]
        parts = [
            count for words, count in PARTS_OF_A_YEAR.items() if re.fullmatch(words, headings[column], re.I)
        ]
        if parts and 2 * sum(map(is_number, texts)) > len(texts):
            months = (_plain_numbers(texts) - 1) * 12 / parts[0]
        elif any(re.fullmatch(r"[qm]\d\d?|[a-z]{3,9}", text) for text in texts[:SAMPLE]):
            within = dates_in_text([f"2000 {text}" if text[:1].isalpha() else "" for text in texts])
            months = within.dt.month.to_numpy() - 1
        else:
            continue
        yield from_months(12 * years.dt.year.ffill() + months)


def _plain_numbers(cells: Collection[str]) -> Array:
    texts = pd.Series([tidy(cell).replace(",", ".") for cell in cells], dtype=object)
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _are_even_years(numbers: Array) -> bool:
    known = numbers[np.isfinite(numbers)]
    is_step = np.isin(np.abs(np.diff(known)).round(2), [1, 0.25, 0.08, 0.1])
    return 3 * is_step.sum() > 2 * len(is_step) and FIRST_YEAR <= known.min() <= known.max() <= LAST_YEAR


def _are_most(dates: pd.Series, is_data: Array) -> bool:
    return 2 * dates[is_data].count() > is_data.sum()
