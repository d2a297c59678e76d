"""Rows of results as a table: in the papers' style, or with moments against the swept keys."""

import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gssa_cli.io.sheet import Record, is_setting
from gssa_cli.report.table import DASH, Table, number, seconds, with_error
from gssa_cli.support.errors import InputError, suggest

MOST_COLUMNS = 15  # side by side, unless the user asks for more
TELLING_KEYS = ["label", "model", "regression", "integration", "basis", "solver"]
METHOD_KEYS = ["eta", "scale_eta", "kappa", "damping"]  # empty where the method does not take them
Place = tuple[str, ...]  # the values of some keys
Rows = Sequence[Record]

MOMENT, MOMENT_ERROR, MOMENT_STEADY = "moments.", "moments_se.", "moments_steady."
OF_MOMENTS = MOMENT, MOMENT_ERROR, MOMENT_STEADY


def values_of(row: Record, keys: Iterable[str]) -> Place:
    return tuple(row.get(key, "") for key in keys)


def distinguishing_keys(rows: Rows, given: Sequence[str] = (), skipped: Sequence[str] = ()) -> list[str]:
    """Picks few keys that, with `given`, tell the cells apart. One that follows from others is left out."""
    cells = list({row["cell"]: row for row in rows}.values())
    settings = [key for key in cells[0] if is_setting(key) and key not in TELLING_KEYS]
    chosen = [key for key in given if key != "degree"]
    for key in [*TELLING_KEYS, *settings, "cell"]:
        if key not in skipped and _count(cells, [*chosen, key]) > _count(cells, chosen):
            chosen.append(key)
    return [key for key in chosen if key not in given]


def describe(keys: Iterable[str], values: Iterable[str]) -> str:
    """Describes a cell, as in 'rls-tsvd, T=1000'. The value of a telling key speaks for itself."""
    parts = [
        value if key in TELLING_KEYS else f"{key.removeprefix('parameters.')}={value}"
        for key, value in zip(keys, values, strict=True)
        if value
    ]
    return ", ".join(parts) or "default"


def cumulated(rows: Iterable[Record]) -> list[Record]:
    """Gives the rows, with each degree's CPU time added to that of the degrees before it."""
    rows = list(rows)
    totals: dict[str, float] = defaultdict(float)
    so_far = {}
    for row in sorted(rows, key=_degree):
        totals[row["cell"]] += float(row["cpu_seconds"] or 0)
        so_far[row["cell"], row["degree"]] = repr(totals[row["cell"]])
    return [row | {"cpu_seconds": so_far[row["cell"], row["degree"]]} for row in rows]


def last_degrees(rows: Sequence[Record]) -> list[Record]:
    """Gives the row of each cell's highest degree."""
    last = {row["cell"]: row for row in sorted(rows, key=_degree)}
    return [row for row in rows if row is last[row["cell"]]]


def _degree(row: Record) -> float:
    return float(row["degree"])


def pivot(
    rows: Sequence[Record],
    down: Sequence[str] = (),
    across: Sequence[str] = (),
    over_seeds: bool = False,
    statistics: Sequence[str] = (),
) -> Table:
    """Arranges rows as a table.

    A key that varies but was not placed gets panels of its own, so cells are never merged unasked.
    """
    down, across = ([known_key(key, rows[0]) for key in keys] for keys in (down, across))
    if repeated := set(down) & set(across):
        raise InputError(f"'{repeated.pop()}' cannot go both down and across.")
    moments = moment_names(rows)
    names = list(statistics or ([*moments, "error"] if moments else MEASURES))
    shown = _chosen(names, rows[0])
    has_moments = any(measure.column.startswith(OF_MOMENTS) for measure in shown)
    others = distinguishing_keys(rows, [*down, *across], ["seed", "cell"] if over_seeds else [])
    if has_moments and (others or down) and "degree" not in down + across:
        rows = last_degrees(rows)
        down = down or [others.pop(others.index(swept_key(rows, others)))]
    elif "degree" not in down + across:
        down.append("degree")
    if across:
        across += [key for key in _entangled(rows, across, others) if key not in across]
    else:
        width = sum(1 + measure.is_moment for measure in shown)  # a moment comes with its standard error
        across = _side_by_side(rows, others, down, MOST_COLUMNS // width)
    down = [key for key in others if key not in across] + down
    groups = list(dict.fromkeys(values_of(row, across) for row in rows))
    body: list[list[str] | str] = []
    for panel, lines in _arranged(_spread(rows, down) if across else rows, down, across).items():
        if panel:
            body.append(describe(down[:-1], panel))
        for stub, line in lines.items():
            body.append([stub, *(cell for group in groups for cell in measures(line.get(group, []), shown))])
    header = ["".join(down[-1:]).removeprefix("parameters."), *names * len(groups)]
    note = _note({measure.column for measure in shown}, has_moments, over_seeds)
    return Table(header, body, [describe(across, group) for group in groups if group], note=note)


def _arranged(rows: Rows, down: list[str], across: list[str]) -> dict[Place, dict[str, dict[Place, list]]]:
    """Groups rows by panel, then by line, then by group of columns."""
    panels: dict[Place, dict[str, dict[Place, list]]] = {values_of(row, down[:-1]): {} for row in rows}
    for row in sorted(rows, key=_degree) if down[-1:] == ["degree"] else rows:
        line = panels[values_of(row, down[:-1])].setdefault("".join(values_of(row, down[-1:])), {})
        line.setdefault(values_of(row, across), []).append(row)
    return panels


def _count(rows: Sequence[Record], keys: Sequence[str]) -> int:
    return len({values_of(row, keys) for row in rows})


def _entangled(rows: Sequence[Record], block: Sequence[str], candidates: Sequence[str]) -> list[str]:
    """Gives `block`, and the keys that do not take all their values with each of its own.

    Such a key, as kappa is beside regression, would leave gaps if one went down and the other across.
    """
    for key in candidates:
        if key not in block and _count(rows, [*block, key]) < _count(rows, block) * _count(rows, [key]):
            return _entangled(rows, [*block, key], candidates)
    return list(block)


def _side_by_side(rows: Sequence[Record], keys: Sequence[str], down: Sequence[str], most: int) -> list[str]:
    """Gives the first of the keys that fits across, with those that must go with it."""
    placed = [key for key in down if key != "degree"]
    for key in keys:
        block = _entangled(rows, [key], [*keys, *placed])
        if _count(rows, block) <= most and not set(block) & set(placed):
            return block
    return []


def _spread(rows: Sequence[Record], down: Sequence[str]) -> Sequence[Record]:
    """Repeats a method's rows at each value of a key that goes down, and that the method does not take."""
    for key in set(down) & set(METHOD_KEYS):
        values = list(dict.fromkeys(row[key] for row in rows if row[key])) or [""]
        rows = [row | {key: value} for row in rows for value in ([row[key]] if row[key] else values)]
    return rows


def swept_key(rows: Sequence[Record], keys: Sequence[str]) -> str:
    """Picks the key to show moments against: a parameter if one varies, and else that with most values."""
    return max(keys, key=lambda key: (key.startswith("parameters."), _count(rows, [key])))


def known_key(key: str, row: Record) -> str:
    keys = ["degree", *filter(is_setting, row)]
    for candidate in (key, f"parameters.{key}"):
        if candidate in keys:
            return candidate
    raise InputError(f"These results have no key '{key}'. {suggest(key, keys)}")


def number_in(row: Record, column: str) -> float | None:
    text = row.get(column, "").strip().replace(",", ".")
    try:
        return float(text) if text else None
    except ValueError:
        raise InputError(f"In the results, {column} must be a number, but is '{text[:30]}'.") from None


@dataclass(frozen=True)
class Measure:
    column: str
    written: Callable[[float], str] = "{:.2f}".format
    shows_spread: bool = True  # over seeds

    @property
    def is_moment(self) -> bool:
        return self.column.startswith(MOMENT)

    def cell(self, solved: Sequence[Record]) -> str:
        values = [value for row in solved if (value := number_in(row, self.column)) is not None]
        if not values:
            return DASH
        if len(values) > 1:
            spread = f" ±{self.written(statistics.stdev(values))}" if self.shows_spread else ""
            return self.written(statistics.fmean(values)) + spread
        if self.is_moment:
            return with_error(values[0], number_in(solved[0], self.column.replace(MOMENT, MOMENT_ERROR, 1)))
        return self.written(values[0])


KNOWN = {
    "mean": Measure("mean_error"),
    "max": Measure("max_error"),
    "CPU": Measure("cpu_seconds", seconds, shows_spread=False),
    "error": Measure("mean_error"),  # a clearer heading beside moments
    "policy": Measure("policy_error"),
    "root": Measure("root", "{:.4f}".format),
    "iterations": Measure("iterations", "{:.0f}".format),
    "terms": Measure("coefficients", "{:.0f}".format, shows_spread=False),
    "condition": Measure("condition_number", "{:.1e}".format, shows_spread=False),
    "rank": Measure("rank", "{:.0f}".format),
    "wall": Measure("wall_seconds", seconds, shows_spread=False),
}
MEASURES = ["mean", "max", "CPU"]


def measures(rows: Sequence[Record], shown: Sequence[Measure] = ()) -> list[str]:
    """Gives the cells of one row, or the averages over the rows of several seeds."""
    shown = shown or [KNOWN[name] for name in MEASURES]
    if not (solved := [row for row in rows if row["status"] == "solved"]):
        return [DASH if rows else ""] * len(shown)
    cells = [measure.cell(solved) for measure in shown]
    if len(solved) < len(rows):
        cells[0] += f" ({len(solved)}/{len(rows)})"
    return cells


def _chosen(names: Sequence[str], row: Record) -> list[Measure]:
    """Picks the measures, each by its heading or by its column's name. A moment's name hides a heading."""
    moments = {
        key.removeprefix(MOMENT): Measure(key, "{:.4g}".format) for key in row if key.startswith(MOMENT)
    }
    by_name = {one.column: one for one in (*KNOWN.values(), *moments.values())} | {"cpu": KNOWN["CPU"]}
    by_name |= KNOWN | moments | {key: Measure(key, number) for key in row if key.startswith(OF_MOMENTS[1:])}
    for name in (name for name in names if name not in by_name):
        raise InputError(f"These results have no statistic '{name}'. {suggest(name, [*moments, *KNOWN])}")
    return [by_name[name] for name in names]


def _note(columns: set[str], has_moments: bool, over_seeds: bool) -> str:
    has_errors = bool(columns & {"mean_error", "max_error", "policy_error"})
    units = ["Errors are log10 of absolute errors on the test sample"] * has_errors
    units += ["CPU is in seconds"] * ("cpu_seconds" in columns)
    sentences = [
        "Simulation standard errors are in brackets" * (has_moments and not over_seeds),
        "; ".join(units),
        "A dash is a failure",
        "Over seeds: the average ± the standard deviation, and (solved/tried) if some failed" * over_seeds,
    ]
    return ". ".join(filter(None, sentences)) + "."


def moment_names(rows: Sequence[Record]) -> list[str]:
    """Gives those that have a value in some row."""
    columns = [key for key in rows[0] if key.startswith(MOMENT) and any(row.get(key) for row in rows)]
    return [column.removeprefix(MOMENT) for column in columns]
