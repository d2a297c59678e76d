"""Finding the dates of a table's series, and putting its rows in their order."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gssa_cli.data.dates import counts, gaps, read_counts, read_dates, unevenness
from gssa_cli.data.headings import Body, is_words, plain_name
from gssa_cli.io.cells import MISSING, decimal_marks
from gssa_cli.numerics import Array
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, refuse, shorten, suggest

TIME = r"dat[eao]|datum|time|zeit|tid|p[eé]riod[eo]?|year|yr|ja[ah]r|ann[ée]e|a[nñ]n?o|år|rok|vuosi|fecha"
PART = r"q|qtr|quarter|[qk][uvw]art\w*|trimestre|month|monat|maand|mois|mese?|day|tag|jour"
OF_TIME = re.compile(rf"(\w+[ _])?({TIME}|{PART})s?([ _.]?\d+|[ _]\w+)?|t|obs", re.IGNORECASE)
PART_IN_WORDS = re.compile(r"\D+|[qtkmhs]\W*\d+|\d\W*[qtk]\D*", re.IGNORECASE)
FOOTER = re.compile(
    r"\W*(grand |sub-?)?(totals?|sum|mean|average|avg|median|min|max|minimum|maximum|count|variance|s\.?d|std"
    r"|st\.? ?dev|standard deviation)\b",
    re.IGNORECASE,
)
MOST_LABELS = 5000  # that are looked at in a column that holds no dates
SAMPLE = 40  # cells that tell whether a column holds dates
MOST_STEPS = 9  # different ones between numbers that are dates, such as 19991231 and 20000131
USUAL_YEARS = range(1500, 2200)  # within which numbers under no telling heading may be dates
REMEDY = "Name the column of dates in `data.dates`, or write `dates: none` if the rows are in order."


def date_columns(body: Body, wanted: list[int], is_data: Array, choice: str | None) -> dict[int, pd.Series]:
    """Returns the columns that date the series, each with the period of every row that has one.

    There are several where tables stand side by side. `choice` is the heading that the user has named.
    """
    spare = [column for column in range(len(body.headings)) if column not in wanted]
    if choice is not None:
        if choice.lower() == "none":
            return {}
        if not (named := [c for c, x in enumerate(body.headings) if plain_name(x) == plain_name(choice)]):
            hint = suggest(choice, filter(None, body.headings))
            raise InputError(f"{body.place} has no column headed {choice}. {hint}", ("data", "dates"))
    found = {}
    for column in spare if choice is None else named:
        if len(dates := _dates_in(body, column, spare, is_data, choice is not None)):
            found[column] = dates
    for column in () if found else spare if choice is None else named:
        labels = [x for x in body.sample(column, is_data, MOST_LABELS) if not FOOTER.match(x)]
        rows = is_data[:MOST_LABELS].sum()
        if choice or _could_order_rows(labels, body.headings[column], not column, rows):
            raise InputError(
                f"{body.place}: '{shorten(labels[0] if labels else '', 30)}' and the labels below it are "
                f"not dates such as 2005Q4 or 2005-12-31, so the order of the rows is not known. {REMEDY}"
            )
    return _one_for_each_table(body, found, wanted)


def _could_order_rows(labels: list[str], heading: str, is_first: bool, rows: int) -> bool:
    """Tells whether a column that holds no known dates suggests that the rows are not one series in order."""
    if len(times := Counter(labels)) < 2:
        return False
    if all(map(decimal_marks, labels[:SAMPLE])):
        is_count = is_first and all(map(str.isdigit, labels))
        return bool(OF_TIME.fullmatch(heading) or (is_count and (np.diff(np.array(labels, float)) < 0).all()))
    is_panel = len(set(times.values())) == 1 and len(labels) >= max(rows, 2 * len(times))
    has_digits = 2 * sum(bool(re.search(r"\d", label)) for label in labels) > rows
    return bool(is_first or is_panel or has_digits or OF_TIME.fullmatch(heading))


def _dates_in(body: Body, column: int, spare: list[int], is_data: Array, is_chosen: bool) -> pd.Series:
    """Returns a column's dates, if any. Plain numbers may be data, so they need a heading or even steps."""
    sample = body.sample(column, is_data, SAMPLE)
    is_named = is_chosen or bool(OF_TIME.fullmatch(body.headings[column]))
    is_numeric = 2 * sum(bool(decimal_marks(x)) for x in sample) > len(sample)
    if 2 * sum(bool(re.search(r"\d", x)) for x in sample) <= len(sample):
        return pd.Series([])
    if is_numeric and not is_named:
        steps = np.diff(pd.to_numeric(pd.Series(sample).str.replace(",", "."), errors="coerce")).round(2)
        if len(set(steps)) > MOST_STEPS:
            return pd.Series([])
    for read in (read_dates, read_counts):
        first = read(sample)
        if 2 * len(first) <= len(sample) and (is_numeric or read is read_counts or not len(first)):
            continue
        if is_numeric and not is_named and not (read is read_dates and _are_usual_dates(first)):
            continue
        if read is read_counts and not is_named and (column or is_numeric):
            continue
        labels = ["" if FOOTER.match(label) else label for label in body.column(column)]
        readings = [read(x) for x in (labels, *_with_parts(body, labels, [c for c in spare if c != column]))]
        best = max(readings, key=lambda dates: (dates.nunique(), -gaps(dates).sum()))
        dates_the_data = 2 * best.index.isin(np.flatnonzero(is_data)).sum() > len(sample)
        if best.nunique() > 1 and (is_named or dates_the_data):
            return best
    return pd.Series([])


def _are_usual_dates(dates: pd.Series) -> bool:
    steps = np.abs(np.diff(counts(dates)))
    is_usual = dates.dt.year.isin(USUAL_YEARS).all() and dates.dtype != pd.PeriodDtype("D")
    return bool(is_usual and 3 * (steps == 1).sum() > 2 * np.count_nonzero(steps))


def _with_parts(body: Body, labels: list[str], others: list[int]) -> Iterator[list[str]]:
    """Yields a column of years, perhaps shown only at a change, joined with quarters, months or days."""
    is_year = [bool(re.fullmatch(r"\d{4}(\.0)?", label)) for label in labels]
    if 2 * sum(is_year) > sum(map(bool, labels)):
        years = pd.Series([label[:4] or None for label in labels]).ffill().tolist()
        for column in others:
            is_named, parts = re.fullmatch(PART, body.headings[column], re.IGNORECASE), body.column(column)
            if is_named or (all(PART_IN_WORDS.fullmatch(x) for x in parts[:SAMPLE] if x) and any(parts)):
                word = body.headings[column] if is_named else ""
                pairs = zip(years, parts, strict=True)
                joined = [part and f"{year} {word} {part.removesuffix('.0')}" for year, part in pairs]
                yield joined
                years = joined if is_named else years


def _one_for_each_table(body: Body, found: dict[int, pd.Series], wanted: list[int]) -> dict[int, pd.Series]:
    """Keeps the best dates of each table, which may also give the day of its update, or count its rows."""
    tables: list[list[int]] = []
    names = [re.sub(r"\d", "", plain_name(heading)) for heading in body.headings] + [""]
    for column in found:
        follows_a_gap = column and not any(body.column(column - 1))
        is_alike = tables and names[column] in ("", names[tables[0][0]]) and column - 1 not in found
        is_for_the_next = names[column + 1] in re.findall(r"[^\W\d_]+", body.headings[column].casefold())
        if not tables or follows_a_gap or is_alike or is_for_the_next:
            tables.append([])
        tables[-1].append(column)
    kept = {}
    for columns in tables:
        ranks = {c: (found[c].dtype.kind == "i", -found[c].nunique(), unevenness(found[c])) for c in columns}
        best = min(columns, key=ranks.__getitem__)
        for other in (c for c in columns if best + 1 < c < max(wanted) and c - 1 not in found):
            if found[other].dtype == found[best].dtype and not found[other].equals(found[best]):
                refuse(body.place, f"{body.headings[best]} and {body.headings[other]} differ. {REMEDY}")
        kept[best] = found[best]
    return kept


def dated_rows(body: Body, column: int, dates: pd.Series, is_data: Array) -> pd.Series:
    """Returns the rows' positions by their dates, which neither repeat nor skip."""
    labels = body.column(column)
    left_out = np.setdiff1d(np.flatnonzero(is_data), dates.index)
    for row in left_out:  # only totals and notes may go, and the years that some offices list before quarters
        label = labels[row]
        if not (FOOTER.match(label) or re.fullmatch(r"\D+|\d{4}", label) or _is_footer(body, row)):
            raise InputError(
                f"{body.where(row, column)}: '{shorten(label, 30)}' is not a date like the others. "
                "Correct it, or keep the rows of one frequency only."
            )
    _note_left_out(body, left_out, column, "for want of a date like the others")
    rows = pd.Series(dates.index, pd.Index(dates)).iloc[np.argsort(counts(dates), kind="stable")]
    if rows.index.has_duplicates:
        repeated = rows.index[rows.index.duplicated()][0]
        first, second = rows[rows.index == repeated].iloc[:2]
        if len({re.sub(r"[\W\d]", "", labels[row]) for row in (first, second)}) > 1:
            refuse(body.where(first, column), f"'{shorten(labels[first], 30)}' is not a known date. {REMEDY}")
        differences = [
            f" Their {shorten(heading, 30)} is {shorten(a, 30)} and {shorten(b, 30)}."
            for heading, a, b in zip(body.headings, body.rows[first], body.rows[second], strict=False)
            if heading and a != b and not decimal_marks(a) and not decimal_marks(b)
        ]
        raise InputError(
            f"{body.place}: the date {repeated} is repeated, in {body.line(first, column)} and "
            f"{body.line(second, column)}.{''.join(differences[:1])} Keep one row for each period: of a "
            f"panel, those of one country. {REMEDY}"
        )
    for gap in np.flatnonzero(gaps(rows.index))[:1]:
        before, after = (f"{rows.index[i]}, in {body.line(rows.iloc[i], column)}" for i in (gap, gap + 1))
        raise InputError(
            f"{body.place}: dates are missing between {before}, and {after}. Give each period a row, even if "
            "its cells are empty, or cut the data there."
        )
    return rows


def undated_rows(body: Body, wanted: list[int], is_data: Array) -> pd.Series:
    """Returns all rows from the first period to the last, without units above them or totals below."""

    def is_period(row: int, is_last: bool) -> bool:
        if not any(map(str.strip, body.rows[row])) or (is_last and _is_footer(body, row)):
            return False
        values = [cell for column in wanted if (cell := body.cell(row, column))]
        if any(map(is_words, values)) or (not row and set(values) == {"-"}):  # a dash stands for no unit
            values = [value for value in values if not MISSING.fullmatch(value)]
        if is_data[row] or not all(map(is_words, values)):
            return True
        return not values and (not is_last or any(map(decimal_marks, body.rows[row])))

    every = range(len(body.rows))
    first = next((row for row in every if is_period(row, False)), 0)
    last = next((row for row in reversed(every) if is_period(row, True)), -1)
    _note_left_out(body, last + 1 + np.flatnonzero(is_data[last + 1 :]), 0, "as a footer")
    return pd.Series(every[first : last + 1], dtype=int)


def _is_footer(body: Body, row: int) -> bool:
    return bool(FOOTER.match(next(filter(str.strip, body.rows[row]), "")))


def _note_left_out(body: Body, rows: Array, column: int, reason: str) -> None:
    if len(rows):
        labels = [f"{body.line(row, column)} ('{shorten(body.cell(row, column), 20)}')" for row in rows[:3]]
        more = f" and {len(rows) - len(labels)} more" if len(rows) > len(labels) else ""
        warn(f"{body.place}: left out {', '.join(labels)}{more}, {reason}.")
