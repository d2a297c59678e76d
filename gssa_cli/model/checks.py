"""Noticing shocks that are stated in percent.

A linear solution is proportional to its shocks, so many files set a standard deviation of 1 to read the
responses in percent. A global solution takes that literally.
"""

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.symbolic.graph import Node, needed_for

LARGE_SHOCK = 0.1  # a standard deviation below this is not in percent
LARGE_SPREAD = 0.15  # business cycles move most variables by a few percent
PERCENT = 0.01


def warning_of_large_shocks(model: Model) -> str | None:
    deviations = np.linalg.norm(model.shocks.square_root, axis=1)
    if deviations.max() < LARGE_SHOCK:
        return None
    spread = typical_spread(model)
    if not spread > LARGE_SPREAD:
        return None
    largest = int(deviations.argmax())
    return (
        f"The shocks seem to be in percent: {model.shock_layout.labels[largest]} has a standard deviation of "
        f"{deviations[largest]:.3g}, and in the linear solution a typical term of the model varies by "
        f"{spread:.0%} of its size. A global solution takes that literally, and may not exist. If 1 means "
        f"1%, add `shock_scale: {PERCENT}` to the spec, or `--set shock_scale={PERCENT}` to the command."
    )


def _curved_argument(node: Node) -> Node | None:
    if node.op == "power" and node.args[1].op == "constant" and float(node.args[1].value) in (0, 1, 2, 3, 4):
        return None
    if node.op not in ("exp", "log", "sqrt", "power", "divide"):
        return None
    argument = node.args[1] if node.op == "divide" else node.args[0]
    return None if argument.op == "constant" else argument


def typical_spread(model: Model) -> float:
    """The median relative standard deviation of the arguments of powers, divisions, exp and log."""
    curved = {node: argument for node in needed_for(model.residuals) if (argument := _curved_argument(node))}
    try:
        linear = solve_linear(model) if curved else None
    except SolveError:
        return 0.0
    if (
        not linear
        or linear.P is None
        or linear.covariance is None
        or not np.isfinite(linear.covariance).all()
    ):
        return 0.0
    variances, axes = np.linalg.eigh(linear.covariance)
    moves, point = axes * np.sqrt(np.maximum(variances, 0)), (linear.steady.states, linear.steady.controls)
    arguments, responses = list(curved.values()), linear.P @ moves
    values = model.without_risk(arguments, *(x[:, None] for x in point))
    slopes = model.slopes(arguments, *point, state=moves, control=responses, next=responses)
    spreads = []
    for node, value, slope in zip(curved, values, slopes, strict=True):
        size = 1.0 if node.op == "exp" else np.abs(value).max()
        if size > 0 and slope.any():
            spreads.append(np.linalg.norm(slope, axis=1).max() / size)
    return float(np.median(spreads)) if spreads else 0.0
