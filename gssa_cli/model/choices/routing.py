"""Which models need a grid, and what a model with choices becomes for the other solvers."""

from dataclasses import replace

import numpy as np

from gssa_cli.expressions.graph import needed_for
from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.transform.laws import implicit_laws
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, SolveError

GRID = "grid"
CHOICE_SECTIONS = ("maximize", "horizon", "discrete", "taste_shocks", "subject_to", "initial")
FEW_STATES = 2  # up to which a grid is the quicker way for a model that the default solver can take too
SAME_EQUATION = 1e-5  # the least singular value of equations that say the same, each scaled to 1


def routed(source: ModelSource, solver: str, prefers_polynomial: bool) -> ModelSource:
    """Gives the source that the chosen solver is to get. If none is chosen, the model decides."""
    solver, source = solver or source.solver or "", replace(source, solver=None)
    if source.agents and solver not in ("", GRID, "perturbation"):
        raise InputError(
            f"solver: {solver} cannot solve a model with `agents`. Use grid or perturbation.", ("agents",)
        )
    is_open = not (solver or prefers_polynomial or source.vectors)
    if not any(getattr(source, section) for section in CHOICE_SECTIONS):
        is_implicit = is_open and len(source.states) <= FEW_STATES and implicit_laws(source)
        return replace(source, solver=GRID) if solver == GRID or source.agents or is_implicit else source
    from gssa_cli.model.choices import optimality, problem  # needless for most models

    source = optimality.without_equations(source) if source.maximize and source.equations else source
    if solver == GRID or source.agents:
        return replace(source, solver=GRID)
    choices = problem.DynamicProblem(source)
    choices.check()
    obstacle = "it has a horizon" if source.horizon else optimality.why_not_smooth(choices)
    if (obstacle and not solver) or (is_open and len(choices.continuous_states) <= FEW_STATES):
        return replace(source, solver=GRID)
    if obstacle:
        section = next(section for section in CHOICE_SECTIONS if getattr(source, section))
        raise InputError(
            f"solver: {solver} cannot solve this model, because {obstacle}. Use solver: grid.", (section,)
        )
    return optimality.with_first_order_conditions(choices)


def has_portfolio_choice(model: Model) -> bool:
    """Says whether, without risk, some Euler equations say the same, so that no steady state fixes the
    holdings."""
    forward = [
        row for row, equation in enumerate(model.equations) if any(side.lead for side in equation.terms)
    ]
    if model.source.vectors or len(forward) < 2 or len(model.source.states) > limits.GRID_STATES:
        return False
    try:
        linear = solve_linear(model)
    except SolveError:
        return False
    d, multipliers = linear.linearization, {pair.multiplier for pair in model.complementarities}
    is_free = [not any(model.nodes[x] in needed_for([side]) for side in multipliers) for x in model.controls]
    rows = np.hstack([d.r_s, d.r_x[:, is_free], d.r_next])[forward]
    if linear.failure is None or not (np.isfinite(rows).all() and rows.any(axis=1).all()):
        return False
    return bool(
        np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True), compute_uv=False)[-1] < SAME_EQUATION
    )


def refuse_hidden_choice(model: Model) -> None:
    """A law of motion that follows the larger of two values is a discrete choice, which no polynomial can
    fit."""
    for name, law in zip(model.states, model.transitions, strict=True):
        for node in (node for node in needed_for([law]) if node.op == "greater"):
            are_chosen = all(any(x.op == "control" for x in needed_for([side])) for side in node.args)
            takes_best = (x.op in ("max", "min") and x.is_random for x in needed_for(model.residuals))
            if are_chosen and any(takes_best):
                raise InputError(
                    f"The law of {name} jumps with a comparison of two controls. That is a discrete choice, "
                    "and a polynomial cannot fit it. Write the objective under `maximize`, and the choice "
                    "under `discrete`; `gssa init machine-replacement` shows how.",
                    ("states", name),
                )
