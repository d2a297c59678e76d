"""From equations with leads and lags to a model with few states and controls, at any parameters."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, NoReturn

import numpy as np

from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import evaluate, values_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import equation_text, number_text, text_of
from gssa_cli.expressions.terms import ONE, Term, parts_of, shift, substitute, symbol
from gssa_cli.model.build import build_model
from gssa_cli.model.equations import equation_key
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import point_of
from gssa_cli.model.transform.constraints import with_plain_constraint
from gssa_cli.model.transform.reduction import Reduced, core_of, reduce_system, repeating_equations
from gssa_cli.model.transform.states import drop_implied_lags, merge_lags, retime
from gssa_cli.model.transform.system import FileEquation, Names, SteadyStateSolver, System
from gssa_cli.model.transform.trends import detrend, find_trends, weights_at
from gssa_cli.support.errors import InputError, Key, SolveError, shorten
from gssa_cli.support.records import record

MOST_DIFFERENCES = 3  # a trend's growth may have a trend of its own
Numbers = dict[str, float]
ROUNDING = 1e-12


@record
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
    places: dict[Key, str] = {("equations", row): x.where for row, x in enumerate(timed.equations)}
    for section in ("states", "definitions", "reports"):
        places |= {(section, name): x.equation.where for name, x in reduced.definitions.items()}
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


@record
class Statement:
    """A model as its file states it, with leads and lags: all that its steady state needs."""

    variables: list[str]
    stages: list[list[FileEquation]]  # each is solved from the solution of the one before
    parameters: dict[str, Term]
    closed_forms: dict[str, Term]
    beyond_formulas: set[str] = field(default_factory=set)  # a change of these needs `reread`
    reread: Callable[[Numbers], tuple[Numbers, Numbers]] | None = None  # gives parameters and guesses

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _statics(self) -> list[SteadyStateSolver]:
        return [SteadyStateSolver(self.variables, equations) for equations in self.stages]

    @cached_property
    def _order(self) -> list[str]:
        uses = {name: [x.name for x in term.leaves("constant")] for name, term in self.parameters.items()}
        return list(TopologicalSorter(uses).static_order())

    @cached_property
    def _forms(self) -> list[Term]:
        return parts_of(self.closed_forms.values())

    def guesses(self, changes: Numbers, near: Numbers) -> Numbers:
        """Returns the parameters after these changes, and closed forms or else nearby values."""
        if self.reread and not self.beyond_formulas.isdisjoint(changes):
            parameters, guesses = self.reread(changes)
            return near | (guesses if self.closed_forms else {}) | parameters
        values = dict(near)
        for name in self._order:
            values[name] = changes[name] if name in changes else evaluate(self.parameters[name], values)
        found = values_of(self._forms, values)
        forms = {name: float(found[term]) for name, term in self.closed_forms.items()}
        return values | {name: value for name, value in forms.items() if abs(value) < float("inf")}

    def steady_state(self, guesses: Numbers) -> tuple[Numbers, FileEquation | None]:
        """Returns the steady state, and the equation that is furthest from holding if there is one."""
        values, worst = guesses, None
        for statics in self._statics:
            values, worst = statics.solve(guesses if worst else values)
        return values, worst


@record
class Origin:
    """Gives a reduced model's source at other parameters, from the equations that it was reduced from."""

    statement: Statement
    system: System  # after the reduction, with what that added and what it rests on
    values: Numbers  # at the source's parameters
    changes: Numbers = field(default_factory=dict)  # that have led to those from the file's

    def __call__(
        self, source: ModelSource, changes: Mapping[str, float], near: Numbers
    ) -> tuple[ModelSource, Numbers]:
        """Returns the parameters and the steady state. `near` has values from which to search."""
        changes, system = self.changes | dict(changes), self.system
        near = {name: value for name, value in near.items() if name in self.statement.variables}
        values, worst = self.statement.steady_state(self.statement.guesses(changes, self.values | near))
        if worst and (system.levels or not source.region):
            furthest = f"The equation furthest from holding is {worst.where}"
            raise SolveError(f"No steady state was found. {furthest}", "no-steady-state")
        values |= {constant: values[name] for constant, name in system.levels.items()}
        for name, meaning in system.meanings.items():
            values[name] = evaluate(meaning, values)
        for zero in system.zeros:
            if abs(evaluate(zero, values)) > ROUNDING:
                _refuse(changes, f"{text_of(zero)} = 0")
        for trend, core in system.trends:
            if (weights := weights_at(trend, core, values)) is None:
                _refuse(changes, f"the way in which variables share the trend of {trend.leader}")
            values |= weights

        def now(name: str, old: Any) -> Any:
            return number_text(values[name]) if name in values else old

        source = replace(
            source,
            parameters={name: number_text(values[name]) for name in source.parameters},
            shocks={name: replace(x, std=now(f"stderr {name}", x.std)) for name, x in source.shocks.items()},
            correlations=[(a, b, now(f"corr {a}, {b}", old)) for a, b, old in source.correlations],
            steady_state={name: now(name, old) for name, old in source.steady_state.items()},
            origin=replace(self, values=values, changes=changes),
        )
        return source, values


def _refuse(changes: Mapping[str, float], premise: str) -> NoReturn:
    raise InputError(
        f"{shorten(', '.join(changes))} cannot vary here: the model's states and controls rest on "
        f"{shorten(premise, 100)}. Start from other values, or write the model without that."
    )


def without_trends(model: Model) -> tuple[Model, list[str]]:
    """Removes the trends, and returns notes on what was done.

    The declared states stay states, beside hidden ones that do not drift. A unit root counts only if it is
    written into a law. A persistence of 1 is more likely a slip.
    """
    source = model.source
    is_plain = not (source.vectors or source.chains or source.region or source.bounds or source.guess)
    walks = _walks(model) if is_plain else []
    if not walks or any(model.variables.lengths.values()) or any(x.ndim for x in model.parameters.values()):
        return model, []
    system = _dated(model)
    laws = {name: system.equations[list(source.states).index(name)] for name in walks}
    # Without its drift, a walk has a steady state in levels, where its trend can be found.
    still = {laws[name]: replace(laws[name], right=symbol(name, -1)) for name in walks}
    calm = replace(system, equations=[still.get(equation, equation) for equation in system.equations])
    calm.values, worst = SteadyStateSolver(calm.variables, calm.equations).solve(calm.values)
    core = core_of(calm)
    trends = [] if worst else find_trends(calm, core)
    # Walks that only outputs use need no trend: the reduction alone frees the controls of them.
    if worst or (not trends and not set(walks).isdisjoint(core.variables)):
        return model, []
    system.values = calm.values
    equations = [e for e in system.equations if still.get(e, e) in core.equations]
    formulas = detrend(system, trends, core, equations)
    statement = Statement(list(system.variables), [system.equations], _parameters(model), {})
    system.values, worst = statement.steady_state(system.values)
    system.meanings = {}
    hidden = {x: term for x, term in formulas.items() if term.names <= source.states.keys()}
    labels = {name: label for name, label in source.labels.items() if name not in model.equation_layout}
    frame = replace(source, reports={}, labels=labels, show=source.show or list(model.variables))
    changed = translate(system, frame, states=[*source.states, *hidden]).source
    if worst or not {*source.states, *hidden} <= changed.states.keys():
        return model, []
    guesses = changed.steady_state | {name: text_of(term) for name, term in hidden.items()}
    names = ", ".join([x for x in model.variables if any(x in trend.weights for trend in trends)] or walks)
    changed = replace(changed, steady_state=guesses, origin=Origin(statement, system, system.values))
    return build_model(changed), [f"These share a unit root, so they are solved for without it: {names}."]


def _walks(model: Model) -> list[str]:
    """Returns the states that matter, that no control moves, and whose laws add to them or multiply them."""
    names = []
    for name in model.states.names_in(model.exogenous & ~model.passive):
        law, state = model.term(model.source.states[name]), symbol(name)
        if law.symbols > {state} and any(state not in tidy(x).symbols for x in (law - state, law / state)):
            names.append(name)
    return names


def statement_of(model: Model) -> tuple[Statement, dict[str, float]]:
    """Returns a scalar model's equations with leads and lags, before any reduction, and values for them."""
    if origin := model.source.origin:
        return origin.statement, origin.values
    system = _dated(model)
    return Statement(system.variables, [system.equations], _parameters(model), {}), system.values


def _parameters(model: Model) -> dict[str, Term]:
    return {name: model.term(str(text)) for name, text in model.source.parameters.items()}


def _dated(model: Model) -> System:
    """Returns the equations, in which a law of motion gives a state from last period's variables."""
    source, shocks = model.source, list(model.shock_layout)
    today = {symbol(name, -1): symbol(name) for name in shocks}
    formulas = {name: substitute(shift(model.term(text), -1), today) for name, text in source.states.items()}
    formulas |= {name: model.term(text) for name, text in (source.definitions | source.reports).items()}
    equations = [FileEquation(f"the formula of {x}", symbol(x), term) for x, term in formulas.items()]
    for row, equation in enumerate(model.equations):
        equations.append(FileEquation(source.labels.get(equation_key(row), equation.text), *equation.terms))
    values = {name: float(value) for name, value in point_of(model, model.steady_guess).items()}
    for name in sorted([*source.definitions, *source.reports], key=lambda name: model.nodes[name].index):
        known = {x: values.get(x, 1.0) for x in formulas[name].names}
        values[name] = float(np.nan_to_num(evaluate(formulas[name], values | known)))
    return System(list(model.variables), shocks, equations, values, Names(values))
