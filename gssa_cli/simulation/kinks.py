"""A model's kinks: each min, max and complementarity condition, and how often each binds."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.expressions.syntax import COMPLEMENTS
from gssa_cli.expressions.terms import parts_of
from gssa_cli.model.equations import Complementarity
from gssa_cli.model.layout import element_labels
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.expectations import evaluate
from gssa_cli.simulation.nodes import Nodes
from gssa_cli.simulation.paths import Path
from gssa_cli.support.errors import shorten
from gssa_cli.support.records import record


@record
class Kink:
    """The constraint binds where `above` exceeds `below`."""

    name: str
    node: Node
    above: Node
    below: Node
    condition: Complementarity | None = None


@dataclass(frozen=True)
class Binding:
    name: str
    share: float  # of the periods
    spell: float | None  # the mean number of periods on end; None if it never binds
    longest: int


@lru_cache(maxsize=4)
def kinks_of(model: Model) -> list[Kink]:
    """Those that are known within the period, and on which the equations depend, today or tomorrow."""
    laws = [
        model.next_nodes[name] for name, rows in model.states.rows.items() if not model.passive[rows].all()
    ]
    needed = set(needed_for(model.residuals + laws))
    if not any(node.op in ("min", "max") for node in needed):
        return []
    places = {
        name: model.nodes[name]
        for name in model.source.definitions
        if not needed.isdisjoint([model.nodes[name], model.next_nodes[name]])
    }
    places = dict(sorted(places.items(), key=lambda item: item[1].index))
    for key, equation in zip(model.equation_layout, model.equations, strict=True):
        places[model.source.labels.get(key) or shorten(equation.text, 50)] = equation.residual
    places |= {name: law for name, law in zip(model.states, model.transitions, strict=True) if law in needed}
    kinks: dict[Node, Kink] = {}
    for name, place in places.items():
        found = [
            n for n in needed_for([place]) if n.op in ("min", "max") and not n.is_random and n not in kinks
        ]
        for number, node in enumerate(found, 1):
            kinks[node] = _kink(f"{name} ({number})" if len(found) > 1 else name, node, model)
    return list(kinks.values())


def _kink(name: str, node: Node, model: Model) -> Kink:
    """A condition binds where its multiplier is positive. Else the limit is what the controls move least."""
    for condition in model.complementarities:
        if node in (model.equations[condition.position].left, model.equations[condition.position].right):
            return Kink(name, node, condition.multiplier, condition.slack, condition)
    free, limit = node.args[:: -1 if _freedom(node.args[0]) < _freedom(node.args[1]) else 1]
    return Kink(name, node, limit, free) if node.op == "max" else Kink(name, node, free, limit)


def _freedom(node: Node) -> tuple[bool, bool]:
    ops = {part.op for part in needed_for([node])}
    return "control" in ops, "state" in ops


def kink_labels(model: Model) -> list[str]:
    def labels(kink: Kink) -> list[str]:
        return element_labels(
            kink.name if kink.name.isidentifier() or not kink.node.length else f"({kink.name})",
            kink.node.length,
        )

    return [label for kink in kinks_of(model) for label in labels(kink)]


def kink_sides(model: Model, policy: Policy, path: Path, nodes: Nodes) -> tuple[Array, Array]:
    """`above` and `below`, each with a row for every element of every kink, and a column for every point."""
    kinks = kinks_of(model)
    targets = [side for kink in kinks for side in (kink.above, kink.below)]
    ends = np.cumsum([side.length or 1 for side in targets])
    parts = np.split(evaluate(model, targets, policy, path, nodes), ends[:-1])
    pairs = [np.broadcast_arrays(above, below) for above, below in zip(parts[::2], parts[1::2], strict=True)]
    return np.vstack([above for above, _ in pairs]), np.vstack([below for _, below in pairs])


def binding_at(model: Model, policy: Policy, path: Path, nodes: Nodes) -> dict[str, Array]:
    """For each constraint, a mask of the points at which it binds."""
    if not kinks_of(model):
        return {}
    above, below = kink_sides(model, policy, path, nodes)
    return dict(zip(kink_labels(model), above > below, strict=True))


def bindings(model: Model, policy: Policy, path: Path, nodes: Nodes) -> list[Binding]:
    return [spells_of(name, binds) for name, binds in binding_at(model, policy, path, nodes).items()]


def spells_of(name: str, binds: Array) -> Binding:
    """Summarizes a mask of the periods in which a constraint binds."""
    edges = np.flatnonzero(np.diff(np.r_[False, binds, False]))
    spells = edges[1::2] - edges[::2]
    return Binding(
        name, float(binds.mean()), float(spells.mean()) if len(spells) else None, int(spells.max(initial=0))
    )


def constraints_of(model: Model) -> list[str]:
    """Lists the equations and definitions that hold a complementarity condition or a kink of their own."""
    source = model.source
    if source.solver:  # the model is an outline, without its formulas
        parts = [source, *filter(None, [source.agents])]
        return [text for x in parts for text in [*x.subject_to, *filter(COMPLEMENTS.search, x.equations)]]
    solved = set(needed_for(model.residuals + model.transitions))
    formulas = [(equation.text, equation.terms) for equation in model.equations]
    used = (name for name in source.definitions if {model.nodes[name], model.next_nodes[name]} & solved)
    texts = {name: source.definitions[name] for name in used} | {
        f"{x}(+1)": y for x, y in source.states.items()
    }
    named = [(f"{name} = {text}", [model.term(text)]) for name, text in texts.items()]
    return [
        text
        for text, terms in [*formulas, *named]
        if any(part.op in ("min", "max") and part.symbols for part in parts_of(terms))
    ]


def binding_constraints(model: Model, steady: SteadyState) -> list[str]:
    """Lists the complementarity conditions whose multipliers are positive at this point."""
    multipliers = [condition.multiplier for condition in model.complementarities]
    sides = multipliers + [condition.slack for condition in model.complementarities]
    values = model.without_risk(sides, steady.states[:, None], steady.controls[:, None])
    return [
        shorten(model.equations[condition.position].text, 100)
        for condition, multiplier, slack in zip(
            model.complementarities, values, values[len(multipliers) :], strict=False
        )
        if np.any(multiplier > np.abs(slack))
    ]
