"""The observed series: formulas of a file's columns, between two dates."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gssa_cli.data.dates import read_dates
from gssa_cli.data.table import DataTable, read_table
from gssa_cli.expressions.operations import FUNCTIONS, calculate
from gssa_cli.expressions.syntax import Vocabulary, term_of
from gssa_cli.expressions.terms import Term
from gssa_cli.model.model import Model
from gssa_cli.model.selection import canonical, rows_of, shown_names
from gssa_cli.numerics import Array
from gssa_cli.spec.sections import DataSpec
from gssa_cli.support.errors import InputError, at_key, shorten

OF_SERIES = {"diff": (1, 2), "lag": (1, 2), "mean": (1, 1)}
BY_ELEMENT = {name: counts for name, counts in FUNCTIONS.items() if name not in ("sum", "linspace")}


def observed_series(spec: DataSpec, model: Model, path: Path, part: tuple[str, str] = ("", "")) -> DataTable:
    """Gives the series by the model's variables. Rows without dates are counted from 1."""
    terms = {canonical(name): _parsed(name, text, model) for name, text in spec.series.items()}
    columns = sorted(set().union(*(term.names for term in terms.values())))
    shown = [label for name in shown_names(model) for label in _labels(model, name)]
    with at_key("data", "file"):
        table = read_table(path, columns if terms else shown, spec.dates, part=part)
    count = len(next(iter(table.columns.values())))
    dated = table if table.dates is not None else replace(table, dates=pd.RangeIndex(1, count + 1))
    window = _window(spec, dated.dates, path)
    series = {} if terms else table.columns
    for (name, term), key in zip(terms.items(), spec.series, strict=True):
        with at_key("data", "series", key):
            if missing := sorted(term.names - table.columns.keys()):
                read_table(path, missing[:1], spec.dates, part=part)  # which says what the file has instead
                raise InputError(
                    f"two names stand for one column of {path}. Spell {missing[0]} as the file does."
                )
            series[name] = _computed(term, dated, window)
    for name, values in series.items():
        if np.isnan(values[window]).all():
            raise InputError(f"{path} has no value of {name} in the periods that are used.", ("data", "file"))
    return DataTable({name: values[window] for name, values in series.items()}, pd.Index(dated.dates)[window])


def _labels(model: Model, name: str) -> list[str]:
    return [model.variables.labels[row] for row in rows_of(model.variables, name, "variable")]


def _parsed(name: str, text: str, model: Model) -> Term:
    with at_key("data", "series", name):
        if _labels(model, name) != [canonical(name)]:
            raise InputError(f"{name} is a vector. Give a series for each element, such as {name}[1].")
        columns = re.findall(r"\b(\w+)\b(?!\s*\()", text)  # a column may have the name of a function
        term = term_of(text, Vocabulary.of(BY_ELEMENT | OF_SERIES, columns))
        if (
            any(part.date or part.op in ("expect", "index", "entry", "@") for part in term.parts)
            or not term.names
        ):
            raise InputError(
                f"'{shorten(text)}' must be a formula of the file's columns, as in 100*diff(log(gdp)). "
                "For a column headed k[1], write k1."
            )
        return term


def _computed(term: Term, table: DataTable, window: slice) -> Array:
    """Computes a formula of columns. Lags may reach before the window, but a mean is that of the window."""
    values: dict[Term, Array] = {}
    count = len(pd.Index(table.dates))
    for part in term.parts:
        arguments = [values[argument] for argument in part.args]
        if not part.args:
            values[part] = table.columns[part.name] if part.name else np.full(count, part.value)
        elif part.op == "mean":
            values[part] = np.full(count, pd.Series(arguments[0][window]).mean())
        elif part.op in OF_SERIES:
            earlier = pd.Series(arguments[0]).shift(_lag(part, count)).to_numpy()
            values[part] = earlier if part.op == "lag" else arguments[0] - earlier
        else:
            with np.errstate(all="ignore"):
                values[part] = np.asarray(calculate(part.op, *arguments), dtype=float)
            is_undefined = np.isfinite(arguments).all(axis=0) & ~np.isfinite(values[part])
            for row in np.flatnonzero(is_undefined[window])[:1] + window.start:
                given = " and ".join(f"{argument[row]:g}" for argument in arguments)
                raise InputError(f"in {table.when(row)}, '{part.op}' of {given} is not a finite number.")
            values[part][is_undefined] = np.nan
    return values[term]


def _lag(call: Term, count: int) -> int:
    if len(call.args) == 1:
        return 1
    if call.args[1].op != "number" or call.args[1].value % 1:
        raise InputError(f"the periods of {call.op} must be a whole number, as in {call.op}(x, 4).")
    return min(int(call.args[1].value), count)


def _window(spec: DataSpec, dates: pd.Index, path: Path) -> slice:
    if not len(dates):
        raise InputError(f"{path} has no rows of numbers.", ("data", "file"))
    ends = [0, len(dates) - 1]
    for side, (key, text) in enumerate({"from": spec.first, "to": spec.last}.items()):
        if text is not None:
            with at_key("data", key):
                ends[side] = _rows_within(text.strip(), dates, path)[-side]
    if ends[0] > ends[1]:
        raise InputError(f"{spec.last} comes before {spec.first}.", ("data", "to"))
    return slice(int(ends[0]), int(ends[1]) + 1)


def _rows_within(text: str, dates: pd.Index, path: Path) -> Array:
    if isinstance(dates, pd.PeriodIndex):
        period = _period(text, dates.freqstr[0])
        is_within = (dates.end_time >= period.start_time) & (dates.start_time <= period.end_time)
    else:
        is_within = dates.astype(str) == text
    if not is_within.any():
        kind = "dates" if isinstance(dates, pd.PeriodIndex) else "periods, which have no dates,"
        raise InputError(f"{shorten(text)} is not in {path}, whose {kind} go from {dates[0]} to {dates[-1]}.")
    return np.flatnonzero(is_within)


def _period(text: str, frequency: str) -> pd.Period:
    """Reads one date. A year or a quarter covers all of its months."""
    if frequency == "Q":
        text = re.sub(r"^(\d{4})[:.-]([1-4])$", r"\1Q\2", text)
    if (found := read_dates([text])).empty:
        raise InputError(
            f"'{shorten(text)}' is not a date. Write one as 1983, 1983Q1, 1983-01 or 1983-01-31."
        )
    is_day = len(re.findall(r"\d+", text)) + bool(re.search(r"[a-z]{3}", text)) > 2
    unit = "Y" if re.fullmatch(r"\d{4}", text) else "Q" if "q" in text.lower() else "D" if is_day else "M"
    return found.iloc[0].asfreq(unit)
