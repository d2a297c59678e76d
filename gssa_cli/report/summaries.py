"""The tables about one model or one run."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import condition_labels, steady_sides
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.report.table import DASH, Table, numbers_table, seconds
from gssa_cli.simulation.kinks import Binding, constraints_of
from gssa_cli.solution.series import by_label, qualified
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
WIDTH = 100
HEADING = 18  # characters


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
        rows.append(
            [
                qualified(name, shorten(labels.get(name, ""), 50)),
                *(f"{error[x]:.2f}" for x in ("mean", "max")),
            ]
        )
    return Table(
        [f"degree {economy.degree}" if economy.degree else "condition", "mean error", "max error"], rows
    )


def steady_tables(model: Model, steady: SteadyState, shown: Mapping[str, Any]) -> list[Table]:
    """Tabulates the values of these variables, and each condition's residual."""
    values = [[name, *x] for name, x in by_label({name: np.array([x]) for name, x in shown.items()}).items()]
    left, right = steady_sides(model, np.concatenate([steady.states, steady.controls])[:, None])
    residuals = zip(condition_labels(model), (left - right)[:, 0], strict=True)
    return [
        numbers_table(["variable", "steady state"], values, 10),
        numbers_table(["condition", "residual"], residuals, 2),
    ]


def describe(model: Model) -> str:
    source = model.source
    from gssa_cli.model.choices.outline import STILL  # large, and needless for `gssa run`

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
        joint = len(model.chain.transition)
        lines.append(_listed(f"chains ({len(source.chains)})", f"{names}, with {joint} joint states"))
    lines += [_listed("constraint", shorten(text, WIDTH - HEADING)) for text in constraints_of(model)]
    if roles["passive states"]:
        lines.append("No choice depends on a passive state, so it is simulated but left out of the policy.")
    return "\n".join(lines)


def _listed(heading: str, text: str) -> str:
    first, indent = f"{heading} ".ljust(HEADING), " " * HEADING
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)
