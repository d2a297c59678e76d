"""From a system of equations with leads and lags to the source of a model with few states and controls."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.printing import equation_text, number_text, text_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.terms import ONE, symbol
from gssa_cli.model.transform.constraints import with_plain_constraint
from gssa_cli.model.transform.reduction.roles import Reduced, core_of, reduce_system, repeating_equations
from gssa_cli.model.transform.reduction.states import drop_implied_lags, merge_lags, retime
from gssa_cli.model.transform.system import FileEquation, System
from gssa_cli.model.transform.trends import detrend, find_trends
from gssa_cli.support.errors import Key

MOST_DIFFERENCES = 3  # a trend's growth may have a trend of its own


@dataclass(frozen=True)
class Translated:
    source: ModelSource
    places: dict[Key, str]  # where in the file each entry of the source came from
    notes: list[str]


def translate(
    system: System, frame: ModelSource, controls: Collection[str] = (), states: Collection[str] = ()
) -> Translated:
    """Reduces a system to a model's source.

    `frame` has the sections that stay as they are. `controls` and `states` are wanted in those roles.
    """
    system.equations = [with_plain_constraint(equation, system.values) for equation in system.equations]
    repeating, notes = repeating_equations(system), []
    for _ in range(0 if repeating else MOST_DIFFERENCES):
        core = core_of(system)
        if not (trends := find_trends(system, core)):
            break
        for trend in trends:
            names = ", ".join(name for name in system.variables if name in trend.weights)
            notes.append(f"These share a unit root, so they are solved for without it: {names}.")
        detrend(system, trends, core, core.equations)
    # Equations that repeat each other stay as they are, so that the failure can name them.
    reduced = _with_a_control(reduce_system(system, controls, repeating), system)
    if not states:
        reduced = merge_lags(drop_implied_lags(reduced, frozenset(system.shocks)), system)
    timed = retime(reduced, system, states)
    labels = frame.labels | {name: text_of(leaf) for name, leaf in timed.copies.items()}
    labels |= {f"equation {row}": _label(equation) for row, equation in enumerate(timed.equations, 1)}
    system.meanings |= timed.copies
    levels = system.values | {name: evaluate(leaf, system.values) for name, leaf in timed.copies.items()}
    weights = (name for trend, _ in system.trends for name in trend.constants.values())
    source = replace(
        frame,
        parameters=frame.parameters | {name: number_text(levels[name]) for name in weights},
        states={name: text_of(term) for name, term in timed.states.items()},
        controls=timed.controls,
        definitions={name: text_of(term) for name, term in timed.definitions.items()},
        equations=[equation_text(equation.left, equation.right) for equation in timed.equations],
        reports={name: text_of(term) for name, term in timed.reports.items()} | frame.reports,
        steady_state={name: number_text(levels[name]) for name in [*timed.states, *timed.controls]},
        labels=labels,
    )
    places: dict[Key, str] = {
        ("equations", row): equation.where for row, equation in enumerate(timed.equations)
    }
    for name, definition in reduced.definitions.items():
        places |= {
            (section, name): definition.equation.where for section in ("states", "definitions", "reports")
        }
    return Translated(source, places, notes)


def _label(equation: FileEquation) -> str:
    return f"{equation.tags['name']}, {equation.place}" if equation.tags.get("name") else str(equation.place)


def _with_a_control(reduced: Reduced, system: System) -> Reduced:
    """Makes one variable a control where formulas give them all, since a model needs one."""
    if reduced.controls:
        return reduced
    name = system.add("unused", ONE)
    equation = FileEquation(system.equations[0].place, symbol(name), ONE, {"name": "nothing to solve"})
    return Reduced([name], [equation], reduced.definitions)
