"""Rows of results as a table in the papers' style: degrees down, and mean, max and CPU across."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence

from gssa_cli.errors import InputError, suggest
from gssa_cli.experiment.results_csv import RESULT_COLUMNS, Record
from gssa_cli.report.table import DASH, Table

MEASURES = ["mean", "max", "CPU"]
MOST_GROUPS = 5  # side by side, unless the user asks for more
TELLING_KEYS = ["label", "model", "regression", "integration", "basis", "solver"]
LEGEND = "Errors are log10 of absolute errors on the test sample; CPU is in seconds. A dash is a failure."


def seconds(value: float) -> str:
    return f"{value:.{max(0, min(3, 1 - math.floor(math.log10(max(value, 1e-9)))))}f}"


def values_of(row: Record, keys: Iterable[str]) -> tuple[str, ...]:
    return tuple(row.get(key, "") for key in keys)


def distinguishing_keys(
    rows: Sequence[Record], given: Sequence[str] = (), skipped: Sequence[str] = ()
) -> list[str]:
    """Few keys that, with `given`, tell the cells apart. One that follows from the others is left out."""
    cells = list({row["cell"]: row for row in rows}.values())
    settings = [key for key in cells[0] if key not in RESULT_COLUMNS and key not in TELLING_KEYS]
    chosen = [key for key in given if key != "degree"]
    count = len({values_of(cell, chosen) for cell in cells})
    for key in [*TELLING_KEYS, *settings, "cell"]:
        if key not in skipped and (finer := len({values_of(cell, [*chosen, key]) for cell in cells})) > count:
            chosen, count = [*chosen, key], finer
    return [key for key in chosen if key not in given]


def describe(keys: Iterable[str], values: Iterable[str]) -> str:
    """As in 'rls-tsvd, T=1000'. The value of a telling key speaks for itself."""
    parts = [
        value if key in TELLING_KEYS else f"{key.removeprefix('parameters.')}={value}"
        for key, value in zip(keys, values, strict=True)
        if value
    ]
    return ", ".join(parts) or "default"


def cumulated(rows: Iterable[Record]) -> list[Record]:
    """With each degree's CPU time added to that of the degrees before it."""
    totals: dict[str, float] = defaultdict(float)
    result = []
    for row in rows:
        totals[row["cell"]] += float(row["cpu_seconds"] or 0)
        result.append(row | {"cpu_seconds": repr(totals[row["cell"]])})
    return result


def measures(rows: Sequence[Record]) -> list[str]:
    """Mean error, max error and CPU time of one row, or their averages over the rows of several seeds."""
    solved = [row for row in rows if row["status"] == "solved"]
    if not solved:
        return [DASH if rows else ""] * len(MEASURES)
    means, maxima, times = (
        [float(row[key]) for row in solved] for key in ("mean_error", "max_error", "cpu_seconds")
    )
    mean, largest = (
        f"{statistics.fmean(errors):.2f}" + (f" ±{statistics.stdev(errors):.2f}" if len(errors) > 1 else "")
        for errors in (means, maxima)
    )
    share = f" ({len(solved)}/{len(rows)})" if len(solved) < len(rows) else ""
    return [mean + share, largest, seconds(statistics.fmean(times))]


def pivot(
    rows: Sequence[Record], down: Sequence[str] = (), across: Sequence[str] = (), over_seeds: bool = False
) -> Table:
    """A key that varies but was not placed gets panels of its own, so cells are never merged unasked."""
    down, across = ([_known_key(key, rows[0]) for key in keys] for keys in (down, across))
    if repeated := set(down) & set(across):
        raise InputError(f"'{repeated.pop()}' cannot go both down and across.")
    others = distinguishing_keys(rows, [*down, *across], ["seed", "cell"] if over_seeds else [])
    if not across:
        narrow = [key for key in others if len({row[key] for row in rows}) <= MOST_GROUPS]
        across = narrow[:1]
    down = [key for key in others if key not in across] + down
    if "degree" not in down + across:
        down.append("degree")
    panels: dict[tuple[str, ...], dict[str, dict[tuple[str, ...], list[Record]]]] = {}
    for row in rows:
        line = panels.setdefault(values_of(row, down[:-1]), {}).setdefault(
            "".join(values_of(row, down[-1:])), {}
        )
        line.setdefault(values_of(row, across), []).append(row)
    groups = list(dict.fromkeys(values_of(row, across) for row in rows))
    body: list[list[str] | str] = []
    for panel, lines in panels.items():
        body += [describe(down[:-1], panel)] if panel else []
        body += [
            [stub, *(m for group in groups for m in measures(line.get(group, [])))]
            for stub, line in lines.items()
        ]
    note = (
        " Over seeds: the average ± the standard deviation, and (solved/tried) if some failed." * over_seeds
    )
    return Table(
        ["".join(down[-1:]).removeprefix("parameters."), *MEASURES * len(groups)],
        body,
        [describe(across, group) for group in groups if group],
        note=LEGEND + note,
    )


def _known_key(key: str, row: Record) -> str:
    keys = ["degree", *(name for name in row if name not in RESULT_COLUMNS)]
    for candidate in (key, f"parameters.{key}"):
        if candidate in keys:
            return candidate
    raise InputError(f"These results have no key '{key}'. {suggest(key, keys)}")
