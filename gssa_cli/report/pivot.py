"""Rows of results as a table: in the papers' style, or with moments against the swept keys."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from gssa_cli.io.results import conditions, selected
from gssa_cli.io.sheet import Record, is_setting
from gssa_cli.report.measures import ACCURACY, MEASURES, chosen_measures, moment_names
from gssa_cli.report.table import Table
from gssa_cli.support.errors import InputError, suggest

__all__ = ["MEASURES", "cumulated", "measures", "pivot"]

MOST_COLUMNS = 15  # side by side, unless the user asks for more
TELLING_KEYS = ["label", "model", "regression", "integration", "basis", "solver"]
METHOD_KEYS = ["eta", "scale_eta", "kappa", "damping"]  # empty where the method does not take them
Place = tuple[str, ...]  # the values of some keys


def values_of(row: Record, keys: Iterable[str]) -> Place:
    return tuple(row.get(key, "") for key in keys)


def distinguishing_keys(
    rows: Sequence[Record], given: Sequence[str] = (), skipped: Sequence[str] = ()
) -> list[str]:
    """Picks few keys that, with `given`, tell the cells apart.

    One that follows from the others is left out.
    """
    cells = list({row["cell"]: row for row in rows}.values())
    settings = [key for key in cells[0] if is_setting(key) and key not in TELLING_KEYS]
    chosen = [key for key in given if key != "degree"]
    count = len({values_of(cell, chosen) for cell in cells})
    for key in [*TELLING_KEYS, *settings, "cell"]:
        if key not in skipped and (finer := len({values_of(cell, [*chosen, key]) for cell in cells})) > count:
            chosen, count = [*chosen, key], finer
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


def measures(rows: Sequence[Record]) -> list[str]:
    """Gives the mean error, max error and CPU time of one row, or their averages over the rows of several
    seeds.
    """
    return ACCURACY.cells(rows)


def sweep_table(
    rows: list[Record],
    where: Any,
    down: Sequence[str],
    across: Sequence[str],
    statistics: Sequence[str],
    over_seeds: bool,
    cumulative: bool,
) -> Table:
    """Tabulates a sweep. Times are added up before `where` can leave out the lower degrees."""
    picked = selected(cumulated(rows) if cumulative else rows, conditions(where))
    return pivot(picked, down, across, over_seeds, statistics)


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
    shown = chosen_measures(statistics or ([*moments, "error"] if moments else MEASURES), rows)
    others = distinguishing_keys(rows, [*down, *across], ["seed", "cell"] if over_seeds else [])
    if shown.has_moments and (others or down) and "degree" not in down + across:
        rows = last_degrees(rows)
        down = down or [others.pop(others.index(swept_key(rows, others)))]
    elif "degree" not in down + across:
        down.append("degree")
    if across:
        across += [key for key in _entangled(rows, across, others) if key not in across]
    else:
        across = _side_by_side(rows, others, down, MOST_COLUMNS // shown.width)
    down = [key for key in others if key not in across] + down
    groups = list(dict.fromkeys(values_of(row, across) for row in rows))
    body: list[list[str] | str] = []
    for panel, lines in _arranged(_spread(rows, down) if across else rows, down, across).items():
        if panel:
            body.append(describe(down[:-1], panel))
        for stub, line in lines.items():
            body.append([stub, *(cell for group in groups for cell in shown.cells(line.get(group, [])))])
    return Table(
        ["".join(down[-1:]).removeprefix("parameters."), *shown.names * len(groups)],
        body,
        [describe(across, group) for group in groups if group],
        note=shown.note(over_seeds),
    )


def _arranged(
    rows: Sequence[Record], down: Sequence[str], across: Sequence[str]
) -> dict[Place, dict[str, dict[Place, list[Record]]]]:
    """Groups rows by panel, then by line, then by group of columns."""
    panels: dict[Place, dict[str, dict[Place, list[Record]]]] = {}
    for row in rows:
        lines = panels.setdefault(values_of(row, down[:-1]), {})
        line = lines.setdefault("".join(values_of(row, down[-1:])), {})
        line.setdefault(values_of(row, across), []).append(row)
    if down[-1:] == ["degree"]:
        return {
            panel: {stub: lines[stub] for stub in sorted(lines, key=float)} for panel, lines in panels.items()
        }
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
    """Repeats rows along keys that do not apply to them.

    A method that does not take a key that goes down has the same results at each of its values.
    """
    for key in set(down) & set(METHOD_KEYS):
        values = list(dict.fromkeys(row[key] for row in rows if row[key])) or [""]
        rows = [row | {key: value} for row in rows for value in ([row[key]] if row[key] else values)]
    return rows


def swept_key(rows: Sequence[Record], keys: Sequence[str]) -> str:
    """Gives the key to show moments against: a parameter if one varies, and of several that with
    most values.
    """
    return max(keys, key=lambda key: (key.startswith("parameters."), _count(rows, [key])))


def known_key(key: str, row: Record) -> str:
    keys = ["degree", *filter(is_setting, row)]
    for candidate in (key, f"parameters.{key}"):
        if candidate in keys:
            return candidate
    raise InputError(f"These results have no key '{key}'. {suggest(key, keys)}")
