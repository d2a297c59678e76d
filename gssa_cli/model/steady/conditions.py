"""The conditions of a model's steady state: its laws of motion, and then its equations."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gssa_cli.expressions.terms import ZERO, Term, make, symbol
from gssa_cli.model.model import Model
from gssa_cli.model.steady.statics import Condition, Point, StaticSystem, undated
from gssa_cli.numerics import Array

MODELS_KEPT = 4


def steady_sides(model: Model, points: Array) -> tuple[Array, Array]:
    """Gives both sides of each condition, at columns of (states, controls)."""
    states, controls = points[: model.states.size], points[model.states.size :]
    values = model.without_risk(model.transitions + model.sides, states, controls)
    laws, count, columns = len(model.transitions), len(model.equations), points.shape[1]
    left = model.equation_layout.stack(values[laws : laws + count], columns)
    right = model.equation_layout.stack(values[laws + count :], columns)
    return np.vstack([states, left]), np.vstack([model.states.stack(values[:laws], columns), right])


def condition_labels(model: Model) -> list[str]:
    """Gives a name for each row of `steady_sides`."""
    return [f"the law of motion of {label}" for label in model.states.labels] + model.equation_names


def point_of(model: Model, unknowns: Array) -> Point:
    """Gives the value of every name, given the states and then the controls. Shocks are at their means."""
    states, controls = unknowns[: model.states.size], unknowns[model.states.size :]
    named = model.parameters | model.shock_layout.unstack(model.shocks.mean)
    named |= model.states.unstack(states) | model.controls.unstack(controls)
    return {name: value[:, None] if value.ndim == 1 else value[()] for name, value in named.items()}


def unknowns_of(model: Model, point: Point) -> Array:
    return np.hstack([np.ravel(point[name]) for name in [*model.states, *model.controls]])


class ModelConditions:
    """They hold the parameters by name, so the same model at other values shares them."""

    def __init__(self, model: Model) -> None:
        self._lengths = model.states.lengths | model.controls.lengths
        self._known: dict[Term, Term] = {}
        for name in sorted(model.source.definitions, key=list(model.next_nodes).index):
            self._known[symbol(name)] = self._spread(model.term(model.source.definitions[name]), model, name)
        self.definitions = {name: self._known[symbol(name)] for name in model.source.definitions}
        self._laws = {
            name: Condition.of(f"the law of motion of {name}", symbol(name), law, self._lengths[name])
            for name, text in model.source.states.items()
            if (law := self.undated(model.term(text))) is not symbol(name)
        }
        self._equations = []
        is_swapped = {c.position for c in model.complementarities if c.multiplier_is_second}
        for row, (equation, name) in enumerate(zip(model.equations, model.equation_titles, strict=True)):
            left, right = map(self.undated, equation.terms)
            if row in is_swapped and right.op == "min":
                right = make("min", right.args[::-1])
            self._equations.append(Condition.of(name, left, right, equation.residual.length))
        self.states_in_equations = {x for c in self._equations for x in c.names if x in model.states}
        self._controls = list(model.controls)
        self._systems: dict[tuple[tuple[str, ...], bool], StaticSystem] = {}

    def undated(self, term: Term) -> Term:
        """Rewrites a term in states, controls, shocks and parameters alone."""
        undated([term], self._known)
        return self._known[term]

    def _spread(self, term: Term, model: Model, name: str) -> Term:
        """Spreads a scalar formula over the vector that it defines."""
        if not (length := model.variables.lengths[name]):
            return self.undated(term)
        return make("+", (self.undated(term), make("linspace", (ZERO, ZERO, ZERO + length))))

    def of(self, states: Iterable[str], with_equations: bool = False) -> StaticSystem:
        """Gives the laws of these states, if they move by one; and the equations, if they are wanted."""
        key = tuple(name for name in states if name in self._laws), with_equations
        if key not in self._systems:
            conditions = [self._laws[name] for name in key[0]] + self._equations * with_equations
            names = [*key[0], *self._controls * with_equations]
            self._systems[key] = StaticSystem(conditions, {name: self._lengths[name] for name in names})
        return self._systems[key]


@lru_cache(maxsize=MODELS_KEPT)
def _shared(_structure: tuple) -> list[ModelConditions]:
    return []


@lru_cache(maxsize=1)
def conditions_of(model: Model) -> ModelConditions:
    source = model.source
    sections = (source.states, source.definitions, model.variables.lengths)
    structure = (*(tuple(section.items()) for section in sections), *source.equations, *model.equation_titles)
    if not (slot := _shared((*structure, model.vocabulary))):
        slot.append(ModelConditions(model))
    return slot[0]
