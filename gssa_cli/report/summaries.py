"""The tables about one model or one run."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gssa_cli.accuracy.euler_errors import Errors
from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.choices.outline import STILL
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import condition_labels, steady_sides
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.report.measures import MOMENT, number, seconds
from gssa_cli.report.table import DASH, Table
from gssa_cli.simulation.kinks import Binding, constraints_of
from gssa_cli.solution.series import by_label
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
NumberGrid = list[list[Any]]  # a header, then rows of a name and numbers
WIDTH = 100
HEADING = 18  # characters


def run_tables(rows: Sequence[Mapping[str, Any]], last: Economy | None) -> list[Table]:
    """Gives what `gssa run` prints. `last` is the run's answer, if it has one."""
    tables = [degrees_table(rows, last.model.source if last else None)]
    if last is None:
        return tables
    if len(last.approximation.errors.by_equation) > 1:
        tables.append(equations_table(last.approximation.errors, last.degree, last.model.source.labels))
    if last.approximation.bindings:
        tables.append(constraints_table(last.approximation.bindings))
    row = next(row for row in rows if row["degree"] == (last.degree or 1))
    if any(key.startswith(MOMENT) and value is not None for key, value in row.items()):
        # Imported here, because a run without moments should not wait for them.
        from gssa_cli.report.series_tables import estimates_table
        from gssa_cli.solution.statistics import estimates_in

        tables.append(estimates_table({"": estimates_in(row)}))
    if row.get("welfare.conditional") is not None:
        from gssa_cli.report.search_tables import welfare_row_table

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


def equations_table(errors: Errors, degree: int | None, labels: Mapping[str, str]) -> Table:
    return Table(
        [f"degree {degree}" if degree else "condition", "mean error", "max error"],
        [
            [
                f"{name} ({shorten(labels[name], 50)})" if name in labels else name,
                f"{error['mean']:.2f}",
                f"{error['max']:.2f}",
            ]
            for name, error in errors.by_equation.items()
        ],
    )


def steady_grids(model: Model, steady: SteadyState) -> tuple[NumberGrid, NumberGrid]:
    """Gives the variables' values, and each condition's residual."""
    named = steady_values(model, steady)
    values = by_label({name: np.array([named[name]]) for name in model.source.show or named})
    left, right = steady_sides(model, np.concatenate([steady.states, steady.controls])[:, None])
    return (
        [["variable", "steady state"], *([name, value[0]] for name, value in values.items())],
        [
            ["condition", "residual"],
            *map(list, zip(condition_labels(model), (left - right)[:, 0], strict=True)),
        ],
    )


def as_table(grid: NumberGrid, digits: int = 6, note: str = "") -> Table:
    rows: list[list[str] | str] = [
        [str(name), *(number(value, digits) for value in values)] for name, *values in grid[1:]
    ]
    return Table(grid[0], rows, note=note)


def describe(model: Model) -> str:
    source = model.source
    passive = model.passive & (not source.agents)  # agents take the aggregate states as given
    states = [pair for pair in zip(model.states.labels, passive, strict=True) if pair[0] != STILL]
    roles = {
        "shocks": model.shock_layout.labels,
        "states": [name for name, is_passive in states if not is_passive],
        "passive states": [name for name, is_passive in states if is_passive],
        "controls": source.controls if source.solver else model.controls.labels,
        "definitions": list(source.definitions),
        "reports": list(source.reports),
    }
    lines = [_listed(f"{role} ({len(names)})", ", ".join(names)) for role, names in roles.items() if names]
    if model.chain:
        names = ", ".join(name for chain in source.chains for name in chain.names)
        lines.append(
            _listed(
                f"chains ({len(source.chains)})", f"{names}, with {len(model.chain.transition)} joint states"
            )
        )
    lines += [_listed("constraint", shorten(text, WIDTH - HEADING)) for text in constraints_of(model)]
    if roles["passive states"]:
        lines.append("No choice depends on a passive state, so it is simulated but left out of the policy.")
    return "\n".join(lines)


def _listed(heading: str, text: str) -> str:
    first = f"{heading} ".ljust(HEADING)
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=" " * HEADING, break_on_hyphens=False
    )
