"""Words for a steady state that was not found."""

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.steady.conditions import Conditions, condition_labels
from gssa_cli.numerics import Array
from gssa_cli.symbolic.graph import Node, compute, needed_for

CHECK = "Check it, the parameters and the guesses under `steady_state`"
UNDEFINED = {
    "divide": "divides by zero",
    "log": "takes the logarithm of a number that is not positive",
    "sqrt": "takes the square root of a negative number",
    "power": "raises a number that is not positive to a power",
}


def why_no_steady_state(conditions: Conditions, closest: Array, guess: Array) -> str:
    """`guess` has the exogenous states at their steady state."""
    model = conditions.model
    cause = _zero_factor(model, guess)
    errors = conditions.errors(closest)
    worst = int(np.argmax(errors))
    label = condition_labels(model)[np.flatnonzero(conditions.rows)[worst]]
    if np.isinf(errors[worst]) and model.divisions_by_zero:
        cause = f"{model.divisions_by_zero[0]}. Write the formula's limit there, or change the parameter"
    elif np.isinf(errors[worst]) and not cause:
        cause = f"At the guess, {label} is not a finite number{_undefined(model, closest)}. {CHECK}"
    elif not cause:
        residual = conditions.residuals(closest[:, None])[worst, 0]
        cause = f"At the closest point, the worst is {label}, with residual {residual:.3g}. {CHECK}"
        if not model.complementarities and np.isnan(model.region).all():
            cause += (
                ". If the model has none, as when a saver's wealth drifts, it needs a limit or a `region`"
            )
    return f"No steady state was found. {cause}"


def _values(model: Model, targets: list[Node], point: Array) -> dict[Node, Array]:
    states, controls = np.split(point[:, None, None], [model.states.size])
    inputs = {
        "state": states,
        "control": controls,
        "next": controls,
        "shock": model.shock_mean[:, None, None],
    }
    values: dict[Node, Array] = {}
    compute(needed_for(targets), values, inputs)
    return values


def _zero_factor(model: Model, guess: Array) -> str:
    """Names an exogenous state of mean zero that is used as if it were a level, as z is in y = z*k^alpha."""
    needed = needed_for(model.residuals + model.transitions)
    for name, rows in model.states.rows.items():
        if not model.exogenous[rows.start] or model.passive[rows.start] or np.abs(guess[rows]).max() > 1e-14:
            continue
        uses = [node for node in needed if _is_used_as_a_level(model.nodes[name], node)]
        if not uses:
            continue
        named = {variable: model.nodes[variable] for variable in model.source.definitions}
        moved = guess.copy()
        moved[rows] = 1
        at_zero, at_one = (_values(model, list(named.values()), point) for point in (guess, moved))
        lost = [
            variable
            for variable, node in named.items()
            if _is_degenerate(at_zero[node]) and not _is_degenerate(at_one[node])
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


def _undefined(model: Model, point: Array) -> str:
    """The first operation that fails, and the variables in it that are not positive."""
    values = _values(model, model.sides + model.transitions, point)
    failed = next((node for node, value in values.items() if not np.isfinite(value).all()), None)
    if failed is None or failed.op not in UNDEFINED:
        return ""
    inside = set(needed_for([failed]))
    suspects = [
        f"{name} = {np.min(values[node]):.4g}"
        for name, node in model.nodes.items()
        if node in inside and np.min(values[node]) <= 0
    ]
    where = f", with {', '.join(suspects[-3:])}" if suspects else ""
    return f": it {UNDEFINED[failed.op]}{where}"
