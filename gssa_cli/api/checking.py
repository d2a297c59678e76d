"""`check`: what can be said of a model before it is solved."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gssa_cli.io.model_file import model_text
from gssa_cli.model.build import build_model
from gssa_cli.model.steady.search import steady_values
from gssa_cli.numerics.parallel import numerical_work
from gssa_cli.report.summaries import describe, steady_tables
from gssa_cli.report.table import as_text, printable
from gssa_cli.simulation.kinks import constraints_of
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import GivenSpec, Grid, grid_of
from gssa_cli.support.errors import InputError, SolveError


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
