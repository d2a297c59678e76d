"""From a system of equations to the source of an ordinary model."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from gssa_cli.errors import Key
from gssa_cli.model.transform.reduction import Reduced, reduce_system
from gssa_cli.model.transform.states import drop_implied_lags, merge_lags, retime
from gssa_cli.model.transform.system import FileEquation, System
from gssa_cli.model.transform.trends import remove_trend
from gssa_cli.symbolic.printing import equation_text, number_text, text_of
from gssa_cli.symbolic.source import ModelSource
from gssa_cli.symbolic.terms import ONE, symbol

MOST_TRENDS = 20


@dataclass(frozen=True)
class Translated:
    source: ModelSource
    places: dict[Key, str]  # where in the file each entry of the source came from
    notes: list[str]


def translate(system: System, frame: ModelSource, wanted_as_controls: Collection[str]) -> Translated:
    """`frame` has the sections that stay as they are, such as the parameters and the shocks."""
    reduced = reduce_system(system, wanted_as_controls)
    notes: list[str] = []
    while len(notes) < MOST_TRENDS and (trending := remove_trend(system, reduced)):
        reduced = reduce_system(system, wanted_as_controls)
        notes.append(f"These share a unit root, so they are solved for without it: {', '.join(trending)}.")
    reduced = _with_a_control(reduced, system)
    reduced = merge_lags(drop_implied_lags(reduced, set(system.shocks)), system)
    timed = retime(reduced, system)
    levels = system.values | {name: system.values[leaf.name] for name, leaf in timed.copies.items()}
    labels = frame.labels | {name: text_of(leaf) for name, leaf in timed.copies.items()}
    labels |= {f"equation {row}": _label(equation) for row, equation in enumerate(timed.equations, 1)}
    source = replace(
        frame,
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
    """Where formulas give every variable there is nothing to solve, but a model needs one control."""
    if reduced.controls:
        return reduced
    place = system.equations[0].place
    name = system.names.fresh("unused")
    system.values[name] = 1.0
    equation = FileEquation(place, symbol(name), ONE, {"name": "nothing to solve"})
    return Reduced([name], [equation], reduced.definitions)
