"""The rows of a result folder, and the solution that they point to."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from gssa_cli.io.sheet import (
    ALIASES,
    NUMBER,
    RESULTS,
    Holds,
    Record,
    Sheet,
    holds,
    is_setting,
    respelt,
    unquoted,
)
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, shorten, suggest

FILE_NAME = "results.csv"
WAITING_NAME = "results-waiting.csv"  # what results.csv would hold, if another program had not kept it open
ORDER_NAME = ".store/order"  # the cells' keys in the order of their grids, which sorting the rows cannot lose
NEEDED_IF_SOLVED = ("mean_error", "max_error", "cpu_seconds")
CLOSEST_NAME = "closest.json"
TIMED_OUT = "timed-out"
INTERRUPTED = "interrupted"


def read_results(folder: Path, where: Sequence[str] = ()) -> list[Record]:
    """Gives the rows of a result folder, or of the CSV file itself, also after a spreadsheet has saved it.

    They come cell by cell with rising degrees, however the file was sorted. Each of `where` is KEY=VALUE.
    """
    sheet = Sheet(path := _results_file(folder))
    rows = [{key: unquoted(value) for key, value in row.items()} for row in sheet.rows()]
    if missing := [name for name, column in RESULTS.items() if column.required and name not in sheet.header]:
        raise InputError(f"{path} is not a file of results: it has no column '{missing[0]}'.")
    if not rows:
        raise InputError(f"{path} has no results. Run the spec again.")
    if sheet.incomplete_rows:
        warn(
            f"{sheet.incomplete_rows} incomplete row(s) of {path} are left out. Repeat the command that "
            "wrote it, to restore them."
        )
    for position, row in enumerate(rows, 1):
        _check_numbers(row, f"{path}, row {position}")
    _unify_spellings(rows)
    return selected(in_order(_without_repeats(rows, path), cell_order(path.parent)), where)


def _results_file(folder: Path) -> Path:
    if os.path.isfile(folder):
        return folder
    if os.path.isfile(folder / WAITING_NAME):
        warn(f"{folder / FILE_NAME} was open during the last run, so {WAITING_NAME} is read instead.")
        return folder / WAITING_NAME
    if not os.path.isfile(folder / FILE_NAME):
        raise InputError(f"{folder} has no {FILE_NAME}. Give a folder that `gssa run` or `gssa sweep` wrote.")
    return folder / FILE_NAME


def _check_numbers(row: Record, place: str) -> None:
    for column in NEEDED_IF_SOLVED:
        if (row[column] or row["status"] == "solved") and not NUMBER.fullmatch(row[column]):
            raise InputError(f"{place}: {column} must be a number, but is '{shorten(row[column], 30)}'.")


def _unify_spellings(rows: list[Record]) -> None:
    """Gives its usual spelling to a setting that was retyped in another case in some of a cell's rows."""
    for column in [name for name in rows[0] if is_setting(name) and holds(name) is Holds.TEXT]:
        counts, spellings = Counter(row[column] for row in rows), defaultdict(set)
        for row in rows:
            spellings[row["cell"], row[column].casefold()].add(row[column])
        for row in rows:
            row[column] = max(sorted(spellings[row["cell"], row[column].casefold()]), key=counts.__getitem__)


def _without_repeats(rows: list[Record], path: Path) -> list[Record]:
    """Gives one row for each cell and degree. A cell that crashed and was tried again may have two."""
    kept: dict[tuple[str, str], Record] = {}
    for row in rows:
        other = kept.setdefault((row["cell"], row["degree"]), row)
        if row["status"] == other["status"] == "solved" and row["mean_error"] != other["mean_error"]:
            raise InputError(
                f"{path} has two different rows for degree {row['degree']} of cell {row['cell']}. Delete one."
            )
        kept[row["cell"], row["degree"]] = max(other, row, key=_preference)
    return list(kept.values())


def _preference(row: Record) -> tuple[bool, bool, list[str]]:
    return row["status"] == "solved", bool(row["cpu_seconds"]), list(row.values())


def cell_order(folder: Path) -> list[str]:
    try:
        return (folder / ORDER_NAME).read_text(encoding="ascii").split()
    except (OSError, ValueError):
        return []


def in_order(rows: list[Record], order: list[str]) -> list[Record]:
    """Sorts rows by cell and then degree. Without a record of their order, cells go by their settings."""
    listed = {cell: place for place, cell in enumerate(dict.fromkeys(row["cell"] for row in rows))}
    as_written = sorted(rows, key=lambda row: (listed[row["cell"]], int(row["degree"])))
    known = {cell: place for place, cell in enumerate(order)}
    if as_written != rows:
        settings = [name for name in rows[0] if is_setting(name)]
        as_written.sort(key=lambda row: ([_sortable(row.get(name, "")) for name in settings], row["cell"]))
    return sorted(as_written, key=lambda row: known.get(row["cell"], len(known)))


def _sortable(value: str) -> tuple[float, str]:
    return (float(value), "") if NUMBER.fullmatch(value) else (float("inf"), value)


def solution_in(path: Path, where: Sequence[str] = ()) -> Path:
    """Gives a solution's own file, or that of the last degree of the cell that `where` picks in a folder."""
    if not os.path.isdir(path) and path.suffix.lower() != ".csv":
        if where and os.path.exists(path):
            raise InputError(f"--where picks a cell of a result folder, but {path} is not a folder.")
        return path
    return solution_of(read_results(path, where), folder_of(path))


def folder_of(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def solution_of(rows: list[Record], folder: Path) -> Path:
    if (cells := len({row["cell"] for row in rows})) > 1:
        options = _narrower(rows)
        raise InputError(f"{folder} holds {cells:,} cells to choose from. Pick one, as with {options}.")
    last = next((row for row in reversed(rows) if row["status"] not in (INTERRUPTED, TIMED_OUT)), rows[-1])
    if last["status"] != "solved":
        solved = [row["degree"] for row in rows if row["status"] == "solved"]
        advice = f" For the highest that was, add --where degree={solved[-1]}." if solved else ""
        if (closest := folder / CLOSEST_NAME).exists():
            advice += f" {closest} holds the closest policy that was found, which is no solution."
        raise InputError(f"Degree {last['degree']} was not solved in {folder} ({last['status']}).{advice}")
    return folder / (last.get("solution") or solution_name(last["cell"], int(last["degree"])))


def solution_name(key: str, degree: int) -> str:
    return f"solutions/{key}-degree-{degree}.json"


def _narrower(rows: list[Record]) -> str:
    """Gives the options that would pick the first of these cells."""
    first, options = rows[0], []
    for key in [*filter(is_setting, first), "cell"]:
        if any(row[key] != first[key] for row in rows):
            rows = [row for row in rows if row[key] == first[key]]
            condition = f"{key.removeprefix('parameters.')}={first[key]}"
            quote = '"' if re.search(r"[^\w.=-]", condition) else ""
            options.append(f"--where {quote}{condition}{quote}")
    return shorten(" ".join(options), 200)


def column_named(key: str, columns: Iterable[str]) -> str:
    """Gives the column that a user means: `gamma` is short for `parameters.gamma`, and `κ` for `kappa`."""
    names = list(columns)
    for candidate in (key, f"parameters.{key}", f"defines.{key}", f"moments.{key}", ALIASES.get(key)):
        if candidate in names:
            return candidate
    short = [name.removeprefix("parameters.") for name in names]
    raise InputError(f"These results have no key '{shorten(key)}'. {suggest(key, short)}")


def conditions(where: Mapping[str, Any] | Sequence[str] | None) -> list[str]:
    """Gives conditions as KEY=VALUE, from what Python users write: a mapping, or such texts."""
    if isinstance(where, Mapping):
        return [f"{key}={value}" for key, value in where.items()]
    return [where] if isinstance(where, str) else [str(condition) for condition in where or []]


def selected(rows: list[Record], where: Sequence[str]) -> list[Record]:
    """Gives the rows that meet every condition. Several values of one key are alternatives."""
    wanted: dict[str, list[str]] = {}
    for condition in where:
        key, equals, value = (part.strip() for part in condition.partition("="))
        if not key or not equals:
            raise InputError(f"--where {shorten(condition)}: expected KEY=VALUE, as in --where gamma=2.")
        wanted.setdefault(_column_of_choice(key, rows), []).append(value)
    for column, values in wanted.items():
        present = {_comparable(column, row.get(column, "")): row.get(column, "") for row in rows}
        for value in values:
            if _comparable(column, value) not in present:
                others = " with the other conditions" if column != next(iter(wanted)) else ""
                listed = shorten(", ".join(text or "(empty)" for text in present.values()), 200)
                raise InputError(f"No row has {column}={shorten(value)}{others}. The values are: {listed}.")
        accepted = {_comparable(column, value) for value in values}
        rows = [row for row in rows if _comparable(column, row.get(column, "")) in accepted]
    return rows


def _column_of_choice(key: str, rows: list[Record]) -> str:
    """Picks a key's column. Of a parameter and a setting of one name, as `eta`, it is the one that varies."""
    column, parameter = column_named(key, rows[0]), f"parameters.{key}"
    if parameter in rows[0] and len({row[column] for row in rows}) == 1:
        varies = len({row[parameter] for row in rows}) > 1
        return parameter if varies or not rows[0][column] else column
    return column


def _comparable(column: str, value: str) -> str:
    """Gives a value without the differences of spelling that a spec also overlooks."""
    text = unquoted(respelt(column, value))
    if holds(column) in (Holds.RULE, Holds.WORD):
        return re.sub(r"[-_\s()]", "", text) if text[:1].isalpha() else text
    if text.startswith("[") and text.endswith("]"):
        return ",".join(_comparable(column, item) for item in text[1:-1].split(","))
    return {"yes": "true", "no": "false"}.get(text, text)
