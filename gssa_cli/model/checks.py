"""The checks that every model gets, whichever reader it came from."""

import statistics

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.expressions.terms import ZERO, Term, factors, summands
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.steady.search import SteadyState, steady_states, steady_values
from gssa_cli.support.errors import InputError, SolveError, shorten

LARGE_SHOCK = 0.25  # a standard deviation below this is seldom in percent: income risk can be as large
LARGE_SPREAD = 0.15  # business cycles move most variables by a few percent
PERCENT = 0.01


def check_that_something_moves(model: Model) -> None:
    if model.chain or not np.isnan(model.region).all():
        return
    remedy = "or name the range of states to solve on, as in region: {k: [0.1, 2]}."
    if not model.shocks.square_root.any():
        raise InputError(
            f"No shock varies, so there is nothing to simulate. Declare one with a positive std, {remedy}",
            ("shocks",),
        )
    if not any(node.is_random for node in model.transitions):
        raise InputError(
            f"No shock enters any state, so there is nothing to simulate. Add one to a state, {remedy}",
            ("states",),
        )


def caveats_of(model: Model, shock_scale: float) -> list[Caveat]:
    with np.errstate(all="ignore"):
        large = _of_large_shocks(model) if shock_scale == 1 else []
        return product_equations(model) + _of_undefined_reports(model) + large


def product_equations(model: Model) -> list[Caveat]:
    """Warns of each equation like mu*(i - low) = 0, which says nothing of the signs of its factors."""
    caveats, states = [], set(model.states)
    for key, equation in zip(model.equation_layout, model.equations, strict=True):
        pieces = (part for side in equation.terms for part, _ in summands(side))
        products = [_varying_factors(part) for part in pieces if part is not ZERO]
        shared = [x.name for x in set.intersection(*products or [set()]) if x.op == "symbol"]
        if len(products) > 1:  # as in mu*i = mu*low. The factor may also be a price that cancels
            shared = [name for name in shared if not np.any(_guessed_values(model)[name])]
        has_multiplier = bool(set(shared) - states) and max(map(len, products)) > 1
        gaps = [x for x in products[0] if x.op == "-" and x.names - states] if len(products) == 1 else []
        if has_multiplier or len(gaps) > 1:  # or as in (R - 1)*(R - rule) = 0
            label = f" ({model.source.labels[key]})" if key in model.source.labels else ""
            words = (
                f"In {key}{label}, '{shorten(equation.text, 50)}' holds no inequality: it is met if one "
                "factor is always zero, whatever the sign of the other. Write a constraint as "
                "mu >= 0 _|_ i >= low, or in a Dynare file as min(mu, i - low) = 0."
            )
            caveats.append(Caveat(Concern.NO_INEQUALITY, words))
    return caveats


def _varying_factors(term: Term) -> set[Term]:
    """Gives the factors that can be zero."""
    found = (part for part, divides in factors(term) if part.symbols and not divides)
    found = (x.args[0] if x.op == "^" and x.args[1].value > 1 else x for x in found)
    return {x for x in found if x.op != "exp" and not (x.op == "^" and x.args[1].op == "negative")}


def _guessed_values(model: Model) -> dict[str, float]:
    return steady_values(model, SteadyState.at(model, model.steady_guess))


def _of_undefined_reports(model: Model) -> list[Caveat]:
    def undefined(values: dict[str, float]) -> list[str]:
        return [name for name in model.source.reports if not np.isfinite(values[name]).all()]

    try:
        is_doubtful = model.source.reports and undefined(_guessed_values(model))
        names = undefined(steady_values(model, next(steady_states(model)))) if is_doubtful else []
    except SolveError:
        return []
    words = "{} is not a finite number in the steady state. Nothing depends on it, so the rest is solved."
    return [Caveat(Concern.UNDEFINED_VARIABLE, words.format(name)) for name in names]


def shocks_seem_in_percent(model: Model) -> bool:
    """Tells whether 1 seems to mean 1%, as in many files, since a linear solution does not mind."""
    return bool(_of_large_shocks(model))


def _of_large_shocks(model: Model) -> list[Caveat]:
    deviations = np.linalg.norm(model.shocks.factor, axis=1)
    if deviations.max(initial=0) < LARGE_SHOCK or not (spread := _typical_spread(model)) > LARGE_SPREAD:
        return []
    largest = int(deviations.argmax())
    words = (
        f"The shocks seem to be in percent: {model.shock_layout.labels[largest]} has a standard deviation of "
        f"{deviations[largest]:.3g}, and in the linear solution a typical term of the model varies by "
        f"{spread:.0%} of its size. A global solution takes that literally, and may not exist. If 1 means "
        f"1%, add `shock_scale: {PERCENT}` to the spec, or `--set shock_scale={PERCENT}` to the command."
    )
    return [Caveat(Concern.LARGE_SHOCKS, words)]


def _curved_argument(node: Node) -> Node | None:
    if node.op == "power" and node.args[1].op == "constant" and np.isin(node.args[1].value, range(5)).all():
        return None
    if node.op not in ("exp", "log", "sqrt", "power", "divide"):
        return None
    argument = node.args[1] if node.op == "divide" else node.args[0]
    return None if argument.op == "constant" else argument


def _typical_spread(model: Model) -> float:
    """Gives the median relative standard deviation of the arguments of powers, divisions, exp and log."""
    curved = {node: argument for node in needed_for(model.residuals) if (argument := _curved_argument(node))}
    try:
        linear = solve_linear(model) if curved else None
    except SolveError:
        return 0.0
    if not linear or linear.covariance is None or not np.isfinite(linear.covariance).all():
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
    return statistics.median(spreads) if spreads else 0.0
