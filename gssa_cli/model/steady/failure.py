"""Words for a steady state that was not found."""

from collections.abc import Mapping

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.expressions.terms import Term
from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import conditions_of
from gssa_cli.model.steady.roots import RootSearch
from gssa_cli.numerics import Array

CHECK = "Check it, the parameters and the guesses under `steady_state`"
UNDEFINED = {
    "/": "divides by zero",
    "log": "takes the logarithm of a number that is not positive",
    "sqrt": "takes the square root of a negative number",
    "^": "raises a number that is not positive to a power",
}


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
            cause += (
                ". If the model has none, as when a saver's wealth drifts, it needs a limit or a `region`"
            )
    return f"No steady state was found. {cause}"


def _zero_factor(model: Model, guess: Array) -> str:
    """Names an exogenous state of mean zero that is used as if it were a level, as z is in y = z*k^alpha."""
    needed = needed_for(model.residuals + model.transitions)
    for name, rows in model.states.rows.items():
        if not model.exogenous[rows.start] or model.passive[rows.start] or np.abs(guess[rows]).max() > 1e-14:
            continue
        uses = [node for node in needed if _is_used_as_a_level(model.nodes[name], node)]
        if not uses:
            continue
        named = [model.nodes[variable] for variable in model.source.definitions]
        states, controls = np.split(np.column_stack([guess, guess]), [model.states.size])
        states[rows, 1] = 1
        values = (np.atleast_2d(value) for value in model.without_risk(named, states, controls))
        lost = [
            variable
            for variable, value in zip(model.source.definitions, values, strict=True)
            if _is_degenerate(value[:, 0]) and not _is_degenerate(value[:, -1])
        ]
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
    """Gives the first operation that fails among these parts, and the variables in it that are not
    positive.
    """
    failed = next((part for part, value in values.items() if not np.isfinite(value).all()), None)
    if failed is None or failed.op not in UNDEFINED:
        return ""
    names = {term: name for name, term in definitions.items()} | {leaf: leaf.name for leaf in failed.symbols}
    inside = (part for part in failed.parts if part in names and np.min(values[part]) <= 0)
    suspects = [f"{names[part]} = {np.min(values[part]):.4g}" for part in inside]
    where = f", with {', '.join(suspects[-3:])}" if suspects else ""
    return f": it {UNDEFINED[failed.op]}{where}"
