"""The columns of results.csv, and the file as a spreadsheet leaves it: sorted, retitled and annotated."""

import itertools
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path
from typing import Any

from gssa_cli.io.cells import MISSING, RawTable, number_text, raw_tables
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record

EXPERIMENT = "experiment"  # the spec's name, which only a result folder knows
MOMENT_PREFIXES = ("moments.", "moments_se.", "moments_steady.", "welfare.")
WINDOWS_SHORT_SECONDS = 0.1  # its CPU clock ticks every 15.6 ms, which is too coarse below this
Record = dict[str, str]

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# A spreadsheet would run such text as a formula, unless an apostrophe comes first.
LIKE_FORMULA = re.compile(r"'*(\s*[-+=@]|[\t\r])")
UNHEADED = "column "  # with its number, the name of a column that has no heading
TRUTH = {
    **dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"], "true"),
    **dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], "false"),
}


class Holds(Enum):
    """What a column holds, which decides the spellings that mean the same."""

    TEXT = auto()
    WORD = auto()  # one of gssa's own, in lower case
    RULE = auto()
    COUNT = auto()
    VALUE = auto()  # a number, a list, true or false


@record
class Column:
    holds: Holds
    measure: Callable[[Any], Any] | None = None  # of a solver's Outcome; None if the folder fills it in
    required: bool = False  # a file without it is refused, so a new column must never be required


def _error(name: str) -> Callable[[Any], float | None]:
    return lambda outcome: getattr(outcome.approximation.errors, name) if outcome.approximation else None


def _cpu_seconds(outcome: Any) -> float:
    is_coarse = sys.platform == "win32" and outcome.wall_seconds < WINDOWS_SHORT_SECONDS
    return round(outcome.wall_seconds if is_coarse or not outcome.cpu_seconds else outcome.cpu_seconds, 6)


def _significant(value: float | None, digits: int) -> float | None:
    return None if value is None else float(f"{value:.{digits}g}")


RESULTS = {
    "degree": Column(Holds.COUNT, lambda outcome: outcome.degree, required=True),
    "coefficients": Column(Holds.COUNT, lambda outcome: outcome.coefficients),
    "status": Column(Holds.WORD, lambda outcome: outcome.status, required=True),
    "message": Column(Holds.TEXT, lambda outcome: outcome.message),
    "iterations": Column(Holds.COUNT, lambda outcome: outcome.iterations),
    "mean_error": Column(Holds.VALUE, _error("mean"), required=True),
    "max_error": Column(Holds.VALUE, _error("max"), required=True),
    "cpu_seconds": Column(Holds.VALUE, _cpu_seconds, required=True),
    "wall_seconds": Column(Holds.VALUE, lambda outcome: round(outcome.wall_seconds, 6)),
    "condition_number": Column(Holds.VALUE, lambda outcome: _significant(outcome.condition_number, 4)),
    "rank": Column(Holds.COUNT, lambda outcome: outcome.rank),
    "policy_error": Column(Holds.VALUE, _error("policy")),
    "root": Column(Holds.VALUE, lambda outcome: _significant(outcome.root, 6)),
    "points": Column(Holds.COUNT, lambda outcome: outcome.points),
    "rule": Column(Holds.TEXT, lambda outcome: outcome.rule),
    "test_rule": Column(Holds.TEXT, lambda outcome: outcome.test_rule),
    "solution": Column(Holds.TEXT),
    "cell": Column(Holds.WORD, required=True),
}
SETTINGS = {
    **dict.fromkeys(["model", "label", "regressors", EXPERIMENT, "start", "dynare_results"], Holds.TEXT),
    **dict.fromkeys(["innovations", "test.innovations", "test.points"], Holds.TEXT),
    **dict.fromkeys(["basis", "form", "regression", "solver", "tolerance"], Holds.WORD),
    **dict.fromkeys(["integration", "test.integration"], Holds.RULE),
    **dict.fromkeys(["max_degree", "T", "test.T", "test.burn_in", "max_iterations", "seed"], Holds.COUNT),
    **dict.fromkeys(["eta", "scale_eta", "kappa", "principal_components", "normalize"], Holds.VALUE),
    **dict.fromkeys(["damping", "accuracy", "shock_scale", "time_limit"], Holds.VALUE),
}
# Settings with a column for each name, as in `parameters.gamma`.
GROUPS = {
    **dict.fromkeys(["parameters", "steady_state", "region", "defines", "test"], Holds.VALUE),
    **dict.fromkeys(["guess", "moments_formula", "welfare_formula"], Holds.TEXT),
}
ALIASES = {"η": "eta", "κ": "kappa", "ξ": "damping", "xi": "damping"}


def measured(outcome: Any) -> dict[str, Any]:
    return {name: column.measure(outcome) if column.measure else None for name, column in RESULTS.items()}


def is_result(name: str) -> bool:
    return name in RESULTS or name.startswith(MOMENT_PREFIXES)


def is_setting(name: str) -> bool:
    """Says whether this column can tell cells apart. A column that the user added cannot."""
    return not is_result(name) and holds(name) is not None


@lru_cache(maxsize=10_000)
def holds(name: str) -> Holds | None:
    """Says what a column holds, or None for a column that is not gssa's."""
    if is_result(name):
        return RESULTS[name].holds if name in RESULTS else Holds.VALUE
    group, dot, _ = name.partition(".")
    return SETTINGS.get(name) or (GROUPS.get(group) if dot else None)


def quoted(text: str) -> str:
    return f"'{text}" if LIKE_FORMULA.match(text) else text


def unquoted(text: str) -> str:
    return text[1:] if text.startswith("'") and LIKE_FORMULA.match(text) else text


def typed(row: Record) -> dict[str, Any]:
    """Returns a row as Python's own values. Text stays text, even if it looks like a number."""
    return {column: _value(column, text) for column, text in row.items()}


def _value(column: str, text: str) -> Any:
    if not text:
        return "" if column == "message" else None
    if holds(column) in (None, Holds.TEXT) or column == "cell":
        return text
    if NUMBER.fullmatch(text):
        return int(text) if holds(column) is Holds.COUNT and text.isdigit() else float(text)
    try:
        return json.loads(text)  # a list, true or false
    except (ValueError, RecursionError):
        return text


class Sheet:
    """A file's rows of results, with gssa's own columns spelt as gssa writes them."""

    def __init__(self, path: Path) -> None:
        tables = raw_tables(path) if os.path.exists(path) else [RawTable(str(path), list)]
        self._table, self._first_line, self.header = _find_header(tables)
        # These two are complete once rows() has been gone through.
        self.incomplete_rows = 0
        self.has_other_lines = False  # a title, a total, or anything else that is not a row of results

    def rows(self) -> Iterator[Record]:
        above = self._table.head[: self._first_line]
        self.has_other_lines = any(any(row) and not row[0].startswith("sep=") for row in above)
        if not self.header:
            file = self._table.place
            self.has_other_lines = os.path.exists(file) and os.path.getsize(file) > 0
            return
        # A spreadsheet may leave out the empty cells at the end of a row, but gssa's last is never empty.
        shortest = 1 + max(self.header.index(name) for name in ("cell", EXPERIMENT) if name in self.header)
        for fields in self._fields():
            row = self._record(fields)
            if len(fields) >= shortest and row["cell"] and row["status"] and row["degree"].isdecimal():
                yield row
            else:
                self.has_other_lines = True
                is_heading = row["status"] == "status"
                self.incomplete_rows += not is_heading and (row["status"][:1].isalpha() or _is_cut(fields))

    def _fields(self) -> Iterator[list[str]]:
        try:
            lines = itertools.islice(self._table.lines(), self._first_line + 1, None)
            yield from (fields for fields in lines if any(map(str.strip, fields)))
        except InputError:
            self.incomplete_rows += 1
            self.has_other_lines = True

    def _record(self, fields: list[str]) -> Record:
        unheaded = [_unheaded(position) for position in range(len(self.header), len(fields))]
        pairs = itertools.zip_longest(self.header + unheaded, fields, fillvalue="")
        row = {name: respelt(name, value) for name, value in pairs}
        # A spreadsheet takes a key such as 12345e678 for a number, but leaves the solution's name alone.
        if NUMBER.fullmatch(row["cell"]) and (named := re.search(r"(\w+)-degree-", row.get("solution", ""))):
            row["cell"] = named[1]
        return row


def _find_header(tables: list[RawTable]) -> tuple[RawTable, int, list[str]]:
    for table in tables:
        for position, fields in enumerate(table.head):
            if {"cell", "degree", "status"} <= set(map(str.lower, fields)):
                return table, position, _column_names(fields)
    return tables[0], 0, []


def _is_cut(fields: list[str]) -> bool:
    """Tells whether these begin as a row of results does, with settings, unlike a total or a remark."""
    return any(field in ("levels", "logs", "polynomial", "exponential") for field in fields)


def _unheaded(position: int) -> str:
    return f"{UNHEADED}{position + 1}"


def _column_names(headings: list[str]) -> list[str]:
    known = {name.lower(): name for name in [*SETTINGS, *RESULTS]}
    recased = "cell" not in map(str.strip, headings)
    names: list[str] = []
    for position, heading in enumerate(map(str.strip, headings)):
        plain = re.sub(r"[-\s]+", "_", heading.lower())
        group, dot, inner = heading.partition(".")
        if plain in known:
            name = known[plain]
        elif dot and holds(plain):
            name = f"{group.lower()}.{inner.lower() if recased and len(inner) > 1 else inner}"
        else:
            name = heading or _unheaded(position)
        # Beside gssa's `label`, a `Label` is the user's own.
        if name != heading and name in headings:
            name = heading
        names.append(f"{name} ({_unheaded(position)})" if name in names else name)
    return names


@lru_cache(maxsize=10_000)
def respelt(column: str, value: str) -> str:
    """Returns a value as gssa writes it in this column. In the user's own columns it stays as it is."""
    if (kind := holds(column)) is None:
        return value
    text = value.strip()
    if kind is Holds.TEXT:
        return quoted(unquoted(text))
    if column == "cell":
        return text.lower()
    if MISSING.fullmatch(text):
        return ""
    if (number := _number(text, kind is Holds.COUNT)) is not None:
        return number
    if kind is Holds.RULE:
        return text.upper().replace(" ", "")
    if kind is Holds.WORD:
        return text.lower()
    return TRUTH.get(text.lower(), text)


def _number(text: str, is_count: bool) -> str | None:
    """Spells a number as gssa does. 1,234 is a thousand only in a column that counts something."""
    readings = [found for mark in ".," if (found := number_text(text, mark))]
    if not readings:
        return None
    text = (min if is_count else max)(readings, key=lambda reading: "." in reading)
    if text.isdigit():  # a long seed keeps its digits
        return text.lstrip("0") or "0"
    return repr(float(text)).removesuffix(".0")
