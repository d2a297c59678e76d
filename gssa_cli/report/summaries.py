"""The tables of one run."""

from collections.abc import Mapping, Sequence
from typing import Any

from gssa_cli.expressions.source import ModelSource
from gssa_cli.report.table import DASH, Table, seconds
from gssa_cli.simulation.kinks import Binding
from gssa_cli.solvers import solver_named
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import shorten

RUN_COLUMNS = {  # each column of results that `gssa run` can show, with its heading and its format
    "degree": ("degree", "d"),
    "coefficients": ("terms", "d"),
    "mean_error": ("mean error", ".2f"),
    "max_error": ("max error", ".2f"),
    "policy_error": ("policy error", ".2f"),
    "root": ("root", ".4f"),
    "cpu_seconds": ("CPU s", ""),
    "iterations": ("iterations", "d"),
    "points": ("points", ",d"),
    "rule": ("rule", ""),
    "condition_number": ("condition", ".1e"),
    "rank": ("rank", "d"),
    "status": ("status", ""),
}


def run_tables(rows: Sequence[Mapping[str, Any]], solutions: Mapping[int, Economy]) -> list[Table]:
    """Gives what `gssa run` prints, about the degrees that came to an end."""
    if not (rows := [row for row in rows if row["cpu_seconds"] is not None]):
        return []
    last = solutions.get(rows[-1]["degree"])
    tables = [degrees_table(rows, last.model.source if last else None)]
    if last is None:
        return tables
    if len(last.approximation.errors.by_equation) > 1:
        tables.append(equations_table(last))
    if last.approximation.bindings:
        tables.append(constraints_table(last.approximation.bindings))
    row = next(row for row in rows if row["degree"] == (last.degree or 1))
    if any(key.startswith(("moments.", "welfare.")) for key in row):  # other runs should not wait for these
        from gssa_cli.report.tables import estimates_table, welfare_row_table
        from gssa_cli.solution.statistics import estimates_in

        if moments := estimates_in(row):
            tables.append(estimates_table({"": moments}))
        if row.get("welfare.conditional") is not None:
            tables.append(welfare_row_table(row))
    return tables


def _shown(value: float | None, style: str) -> str:
    return DASH if value is None else format(value, style)


def degrees_table(rows: Sequence[Mapping[str, Any]], source: ModelSource | None = None) -> Table:
    """Tabulates a run, with the columns and the settings that its solver reports."""
    spec, solver = rows[0], solver_named(rows[0]["solver"], source)
    shown = {"mean_error", "max_error", "cpu_seconds", "iterations", "status", *solver.columns}
    columns = {key: value for key, value in RUN_COLUMNS.items() if key in shown or key in solver.keys}
    settings = [f"T={spec[key]}" if key == "T" else spec[key] for key in solver.headline]
    timed = [{**row, "cpu_seconds": seconds(row["cpu_seconds"])} for row in rows]
    rule = next((row["test_rule"] for row in rows[::-1] if row.get("test_rule")), spec["test.integration"])
    sample = "the points given" if spec.get("test.points") else f"{spec['test.T']:,} fresh periods"
    return Table(
        [heading for heading, _ in columns.values()],
        [[_shown(row.get(key), style) for key, (_, style) in columns.items()] for row in timed],
        title=", ".join(filter(None, [spec["label"], spec["model"], *settings, spec["solver"]])),
        note=solver.test_note.format(sample=sample, rule=rule),
    )


def constraints_table(bindings: Sequence[Binding]) -> Table:
    return Table(
        ["constraint", "binds", "mean spell", "longest spell"],
        [[b.name, f"{b.share:.2%}", _shown(b.spell, ".1f"), f"{b.longest:,}"] for b in bindings],
        note="On the test sample. A spell is the number of periods on end for which a constraint binds.",
    )


def equations_table(economy: Economy) -> Table:
    labels, rows = economy.model.source.labels, []
    for name, error in economy.approximation.errors.by_equation.items():
        words = f"{name} ({shorten(labels[name], 50)})" if name in labels else name
        rows.append([words, f"{error['mean']:.2f}", f"{error['max']:.2f}"])
    heading = f"degree {economy.degree}" if economy.degree else "condition"
    return Table([heading, "mean error", "max error"], rows)
