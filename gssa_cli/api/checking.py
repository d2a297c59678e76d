"""`check`: what can be said of a model before it is solved."""

import textwrap
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gssa_cli.io.model_file import model_text
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import condition_labels, steady_sides
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.report.table import Table, as_text, numbers_table, printable
from gssa_cli.simulation.kinks import constraints_of
from gssa_cli.solution.series import by_label
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import GivenSpec, Grid, grid_of
from gssa_cli.support.errors import InputError, SolveError, shorten

WIDTH = 100  # of the lists of names, in characters
HEADING = 18


@dataclass(frozen=True, eq=False)
class Check:
    """How a model was understood. `print` shows it as `gssa check` does."""

    shocks: list[str]
    states: list[str]
    controls: list[str]
    constraints: list[str]
    steady_state: dict[str, Any] | None  # every variable that the model shows; None if none was found
    solver: str  # that would solve it
    verdict: str
    text: str = field(repr=False)
    model_file: str = field(repr=False)  # as `gssa convert` prints it

    def __str__(self) -> str:
        return self.text


def check(spec: GivenSpec) -> Check:
    """Validates a spec or a model without solving it, as `gssa check` does.

    Args:
        spec: A mapping, or the path of a spec, a model file or a Dynare file.

    Returns:
        A `Check` with the model's `shocks`, `states`, `controls`, `constraints` and `steady_state`, the
        `solver` that would be used, and a `verdict`. Printing it shows what the command shows, and
        `model_file` is the text of the equivalent model file.

    Raises:
        InputError: If the model is invalid, or has no steady state or stable solution although it needs one.
    """
    return checked(grid_of(spec), lambda remark: None, lambda text: None)


def checked(grid: Grid, remark: Callable[[str], None], show: Callable[[str], None]) -> Check:
    """Checks a grid, and shows each paragraph when ready: a user sees the roles even if the rest fails."""
    paragraphs: list[str] = []

    def add(text: str) -> None:
        paragraphs.append("\n".join(map(printable, text.split("\n"))))
        show(paragraphs[-1])

    cells, cell = _cells_of(grid, remark)
    if others := sum(1 for _ in cells):
        remark(f"All {others + 1:,} cells are valid. This is the first: {cell.name}.")
    with numerical_work():
        model = build_model(cell.source)
        for paragraph in filter(None, ["\n".join(cell.notes), describe(model)]):
            add(f"{paragraph}\n")
        try:
            diagnosis = cell.solver.diagnosis(model, cell.settings)
        except SolveError as error:
            raise InputError(f"{grid.origin or cell.spec.model}: {error}.") from None
        steady = None
        if diagnosis.steady:
            values = steady_values(model, diagnosis.steady)
            steady = {name: values[name] for name in model.source.show or values}
            for table in steady_tables(model, diagnosis.steady, steady):
                add(as_text(table))
    add(diagnosis.verdict)
    controls = model.source.controls if model.source.solver else model.controls.labels
    roles = model.shock_layout.labels, model.states.labels, controls, constraints_of(model)
    texts = "\n".join(paragraphs), model_text(cell.source, [])
    return Check(*roles, steady, cell.spec.solver, diagnosis.verdict, *texts)


def _cells_of(grid: Grid, remark: Callable[[str], None]) -> tuple[Iterator[Cell], Cell]:
    """Gives the later cells, and the first. A model in which nothing is random is valid if it has a path."""
    cells = iter(Cells.for_checking(grid))
    try:
        return cells, next(cells)
    except InputError:
        with suppress(InputError):
            cells = iter(Cells(Cells.for_checking(grid).grid, purpose="path"))
            if (cell := next(cells)).stated_path or cell.spec.path:
                remark("No shock varies in this model, so it is one for `gssa path`.")
                return cells, cell
        raise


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
