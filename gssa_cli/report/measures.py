"""What a table of results can show about each row, and how it writes each number."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gssa_cli.io.sheet import Record
from gssa_cli.report.table import DASH
from gssa_cli.support.errors import InputError, suggest

MOMENT, MOMENT_ERROR, MOMENT_STEADY = "moments.", "moments_se.", "moments_steady."


def seconds(value: float) -> str:
    """Writes two significant digits, but no fractions of a millisecond."""
    decimals = 1 - math.floor(math.log10(max(value, 1e-9)))
    return f"{value:.{max(0, min(3, decimals))}f}"


def number(value: float | None, digits: int = 6) -> str:
    # Adding zero turns -0.0 into 0.0.
    return DASH if value is None or math.isnan(value) else f"{value + 0:.{digits}g}"


def with_error(value: float, error: float | None) -> str:
    """Writes a value with its error, as in 0.3312 (0.0004): the digits end where the standard error's second
    does.
    """
    if not error or error < 1e-7 * abs(value) or max(abs(value), error) < 1e-12:
        return number(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > 9:
        return f"{value:.4g} ({error:.1g})"
    return f"{value:.{decimals}f} ({error:.{decimals}f})"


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


@dataclass(frozen=True)
class Measures:
    """The columns of one group of a table."""

    names: list[str]
    measures: list[Measure]

    @property
    def has_moments(self) -> bool:
        return any(m.column.startswith((MOMENT, MOMENT_ERROR, MOMENT_STEADY)) for m in self.measures)

    @property
    def width(self) -> int:
        """In ordinary columns. A moment with its standard error takes two."""
        return sum(2 if measure.is_moment else 1 for measure in self.measures)

    def cells(self, rows: Sequence[Record]) -> list[str]:
        """Gives the cells of one row, or the averages over the rows of several seeds."""
        solved = [row for row in rows if row["status"] == "solved"]
        if not solved:
            return [DASH if rows else ""] * len(self.measures)
        cells = [measure.cell(solved) for measure in self.measures]
        if len(solved) < len(rows):
            cells[0] += f" ({len(solved)}/{len(rows)})"
        return cells

    def note(self, over_seeds: bool) -> str:
        columns, clauses = [measure.column for measure in self.measures], []
        if any(column in ("mean_error", "max_error", "policy_error") for column in columns):
            clauses.append("Errors are log10 of absolute errors on the test sample")
        if "cpu_seconds" in columns:
            clauses.append("CPU is in seconds")
        sentences = ["; ".join(clauses)] if clauses else []
        if self.has_moments and not over_seeds:
            sentences.insert(0, "Simulation standard errors are in brackets")
        sentences.append("A dash is a failure")
        if over_seeds:
            sentences.append(
                "Over seeds: the average ± the standard deviation, and (solved/tried) if some failed"
            )
        return ". ".join(sentences) + "."


ACCURACY = Measures(MEASURES, [KNOWN[name] for name in MEASURES])


def moment_names(rows: Sequence[Record]) -> list[str]:
    """Gives those that have a value in some row."""
    columns = [key for key in rows[0] if key.startswith(MOMENT) and any(row.get(key) for row in rows)]
    return [column.removeprefix(MOMENT) for column in columns]


def chosen_measures(names: Sequence[str], rows: Sequence[Record]) -> Measures:
    """Picks the measures, each by its heading or by its column's name. A moment's name hides a heading."""
    moments = {
        key.removeprefix(MOMENT): Measure(key, "{:.4g}".format) for key in rows[0] if key.startswith(MOMENT)
    }
    by_name = KNOWN | {"cpu": KNOWN["CPU"]} | moments
    by_name = {measure.column: measure for measure in (*KNOWN.values(), *moments.values())} | by_name
    extras = [key for key in rows[0] if key.startswith((MOMENT_ERROR, MOMENT_STEADY))]
    by_name |= {key: Measure(key, number) for key in extras}
    for name in names:
        if name not in by_name:
            raise InputError(f"These results have no statistic '{name}'. {suggest(name, [*moments, *KNOWN])}")
    return Measures(list(names), [by_name[name] for name in names])
