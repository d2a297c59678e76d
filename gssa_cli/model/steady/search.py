"""A model's deterministic steady state, from rough guesses. Shocks and chains stay at their means."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.graph import INPUTS, Node, needed_for
from gssa_cli.expressions.terms import Term
from gssa_cli.model.model import UNIT_ROOT, Model, is_proportional, spectral_radius
from gssa_cli.model.steady.conditions import conditions_of, point_of, unknowns_of
from gssa_cli.model.steady.roots import RootSearch, attempts
from gssa_cli.model.steady.statics import TOLERANCE, Point, StaticSystem
from gssa_cli.numerics import Array
from gssa_cli.support.errors import SolveError
from gssa_cli.support.records import record

STEADY = 1e-8  # the largest relative residual of a steady state that comes from elsewhere
CHECK = "Check it, the parameters and the guesses under `steady_state`"
MAY_HAVE_NONE = "If the model has none, as when a saver's wealth drifts, it needs a limit or a `region`"
UNDEFINED = {
    "/": "divides by zero",
    "log": "takes the logarithm of a number that is not positive",
    "sqrt": "takes the square root of a negative number",
    "^": "raises a number that is not positive to a power",
}


@record
class SteadyState:
    states: Array
    controls: Array

    @classmethod
    def at(cls, model: Model, point: Array) -> "SteadyState":
        return cls(point[: model.states.size], point[model.states.size :])

    @property
    def point(self) -> Array:
        return np.concatenate([self.states, self.controls])


class NoSteadyState(SolveError):
    def __init__(self, message: str, closest: SteadyState | None = None) -> None:
        super().__init__(message, "no-steady-state")
        self.closest = closest  # where the largest relative residual was least


def steady_values(model: Model, steady: SteadyState) -> dict[str, Any]:
    """Gives every variable by name: a float, or an array for a vector."""
    values = model.without_risk(list(model.nodes.values()), steady.states[:, None], steady.controls[:, None])
    named = model.variables.unstack(model.variables.stack(values, 1)[:, 0])
    return {name: value if np.ndim(value) else float(value) for name, value in named.items()}


def steady_states(model: Model) -> Iterator[SteadyState]:
    """Gives the steady states reached from the guess and from points around it. Raises if there is none."""
    guess, is_found = point_of(model, model.steady_guess), False
    search = RootSearch(_active(model), guess, is_searched=bool(model.source.origin))
    for root in search:
        is_found = True
        yield SteadyState.at(model, unknowns_of(model, with_passive_states(model, root)))
    if not is_found:
        message = why_no_steady_state(model, search, guessed_point(model).point)
        raise NoSteadyState(message, SteadyState.at(model, unknowns_of(model, search.closest)))


def is_steady(model: Model, steady: SteadyState) -> bool:
    return _active(model).error(point_of(model, steady.point)) < STEADY


def guessed_point(model: Model) -> SteadyState:
    """Gives the guess, with the states that no control moves at their steady state, if they have one."""
    guess = point_of(model, model.steady_guess)
    statics = conditions_of(model).of(model.states.names_in(model.exogenous & ~model.passive))
    return SteadyState.at(model, unknowns_of(model, next(iter(RootSearch(statics, guess)), guess)))


def needs_steady_state(model: Model) -> bool:
    """Says whether a solver needs one. It does not with a region, or if the shocks alone move the states."""
    return bool(np.isnan(model.region).all() and not (model.exogenous | model.passive).all())


def _active(model: Model) -> StaticSystem:
    """Gives the conditions without the passive states, unless an equation holds their next values."""
    conditions = conditions_of(model)
    names = model.states.names_in(~model.passive | model.states.mask(conditions.states_in_equations))
    return conditions.of(names, with_equations=True)


def with_passive_states(model: Model, point: Point) -> Point:
    """Gives the point, with each passive state at its steady state. One that has none keeps its guess."""
    for names in model.cycles(model.states.names_in(model.passive)):
        if not model.feeds_on_itself(names):  # lags, whose laws give their values
            for name in names:
                law = conditions_of(model).undated(model.term(model.source.states[name]))
                if np.isfinite(value := values_of(law.parts, point)[law]).all():
                    point = point | {name: np.resize(value, np.shape(point[name]))[()]}
        elif (statics := conditions_of(model).of(names)).size:
            with np.errstate(all="ignore"):
                roots = (x for x in attempts(statics, point) if statics.error(x) < TOLERANCE)
                point = next((x for x in roots if statics.is_interior(x) and _rests(model, names, x)), point)
    return point


def drifting_states(model: Model, unknowns: Array, g_s: Array) -> Array:
    """Gives a mask of the passive states that do not return to the point, or that follow one that does not.

    g_s is the derivative of the laws of motion in the states.
    """
    drifting: set[str] = set()
    point = point_of(model, unknowns) if model.passive.any() else {}
    for names in model.cycles(model.states.names_in(model.passive)):
        follows = any(not drifting.isdisjoint(model.state_uses[name]) for name in names)
        if follows or model.feeds_on_itself(names):
            own, moves = model.states.mask(names), conditions_of(model).of(names).error(point) >= TOLERANCE
            if follows or moves or spectral_radius(g_s[np.ix_(own, own)]) >= 1 - UNIT_ROOT:
                drifting.update(names)
    return model.states.mask(drifting)


def _rests(model: Model, names: list[str], root: Point) -> bool:
    """Says whether the root is stable, and not the 0 of P' = P*inflation, which drifts in logarithms."""
    laws, own = [model.next_nodes[name] for name in names], [model.nodes[name] for name in names]
    is_driven = any(node.op in INPUTS and node not in own for node in needed_for(laws))
    if is_driven and not any(np.any(root[name]) for name in names) and is_proportional(laws, own):
        return False
    return model.largest_root(names, unknowns_of(model, root)) < 1 - UNIT_ROOT


def why_no_steady_state(model: Model, search: RootSearch, guess: Array) -> str:
    """Says why no steady state was found. `guess` has the exogenous states at theirs."""
    block, closest = search.failed, search.closest
    with np.errstate(all="ignore"):
        cause, errors = _zero_factor(model, guess), block.errors(closest)
        residuals = np.subtract(*block.sides(closest))[:, 0]
    worst = int(np.argmax(errors))
    label = block.labels[worst]
    if np.isinf(errors[worst]) and model.divisions_by_zero:
        cause = f"{model.divisions_by_zero[0]}. Write the formula's limit there, or change the parameter"
    elif np.isinf(errors[worst]) and not cause:
        why = why_undefined(values_of(block.parts, closest), conditions_of(model).definitions)
        cause = f"At the guess, {label} is not a finite number{why}. {CHECK}"
    elif not cause:
        residual = min(residuals[worst], residuals[block.other_branch[worst]])
        cause = f"At the closest point, the worst is {label}, with residual {residual:.3g}. {CHECK}"
        if not model.complementarities and np.isnan(model.region).all():
            cause += f". {MAY_HAVE_NONE}"
    return f"No steady state was found. {cause}"


def _zero_factor(model: Model, guess: Array) -> str:
    """Names an exogenous state of mean zero that is used as if it were a level, as z is in y = z*k^alpha."""
    needed = needed_for(model.residuals + model.transitions)
    for name, rows in model.states.rows.items():
        if not model.exogenous[rows.start] or model.passive[rows.start] or np.abs(guess[rows]).max() > 1e-14:
            continue
        if not any(_is_used_as_a_level(model.nodes[name], node) for node in needed):
            continue
        named = [model.nodes[variable] for variable in model.source.definitions]
        states, controls = np.split(np.column_stack([guess, guess]), [model.states.size])
        states[rows, 1] = 1
        values = (np.atleast_2d(value) for value in model.without_risk(named, states, controls))
        is_lost = (_is_degenerate(value[:, 0]) and not _is_degenerate(value[:, -1]) for value in values)
        lost = list(compress(model.source.definitions, is_lost))
        result = ", ".join(lost[:3]) or "each term that it multiplies"
        return (
            f"With the shocks at their means, {name} is 0 in the steady state, which makes {result} zero or "
            f"undefined. If {name} is a logarithm, write exp({name}); if it is a level, raise its mean"
        )
    return ""


def _is_used_as_a_level(state: Node, node: Node) -> bool:
    if node.op in ("log", "sqrt"):
        return node.args[0] is state
    if node.op == "divide":
        return node.args[1] is state
    if node.op == "power":
        exponent = node.args[1]
        return node.args[0] is state and not (exponent.op == "constant" and np.all(exponent.value == 2))
    if node.op == "multiply":
        for factor, other in (node.args, node.args[::-1]):
            is_scaled_state = factor.op == "multiply" and state in factor.args
            if (factor is state or is_scaled_state) and other.op in ("power", "control", "state"):
                return other is not state
    return False


def _is_degenerate(value: Array) -> bool:
    return not (np.isfinite(value).all() and np.abs(value).max() > 1e-13)


def why_undefined(values: Mapping[Term, Array], definitions: Mapping[str, Term]) -> str:
    """Names the first operation that fails among these parts, and its variables that are not positive."""
    failed = next((part for part, value in values.items() if not np.isfinite(value).all()), None)
    if failed is None or failed.op not in UNDEFINED:
        return ""
    names = {term: name for name, term in definitions.items()} | {leaf: leaf.name for leaf in failed.symbols}
    inside = (part for part in failed.parts if part in names and np.min(values[part]) <= 0)
    suspects = [f"{names[part]} = {np.min(values[part]):.4g}" for part in inside]
    where = f", with {', '.join(suspects[-3:])}" if suspects else ""
    return f": it {UNDEFINED[failed.op]}{where}"
