"""The steps that every model takes after its reader: the spec's region, rewriting, and checks."""

from dataclasses import replace

from gssa_cli.expressions.source import ModelSource
from gssa_cli.io.loaded import ModelOverrides
from gssa_cli.model.build import build_model
from gssa_cli.model.checks import caveats_of, check_that_something_moves
from gssa_cli.model.choices.routing import GRID, has_portfolio_choice, refuse_hidden_choice, routed
from gssa_cli.model.model import Model
from gssa_cli.model.transform.constraints import with_canonical_constraints, with_explicit_limits
from gssa_cli.model.transform.laws import implicit_laws, with_explicit_laws
from gssa_cli.support.errors import InputError, suggest


def finished(source: ModelSource, overrides: ModelOverrides) -> Model:
    region = {_state_for(name, source): pair for name, pair in overrides.region.items()}
    source = replace(source, region=source.region | {x: (a, b) for x, (a, b) in region.items()})
    source = routed(source, overrides.solver, overrides.prefers_polynomial)
    if source.solver:
        return build_model(_with_canonical_constraints(source))
    written = source
    source, ignored = with_explicit_laws(source)
    model = build_model(source)
    if overrides.purpose != "path":
        check_that_something_moves(model)
    model = with_explicit_limits(with_canonical_constraints(model, overrides.as_written))
    if overrides.purpose != "path":
        refuse_hidden_choice(model)
    is_open = not (overrides.solver or overrides.prefers_polynomial or overrides.purpose or source.origin)
    if is_open and has_portfolio_choice(model):
        return build_model(replace(model.source if source is written else written, solver=GRID))
    caveats = ignored + caveats_of(model, overrides.shock_scale)
    return replace(model, warnings=model.warnings + caveats) if caveats else model


def _with_canonical_constraints(source: ModelSource) -> ModelSource:
    """The grid solver takes any equation, but finds its way best in constraints of the one form."""
    if source.agents or source.maximize or source.horizon or source.discrete or implicit_laws(source):
        return source
    return replace(
        with_canonical_constraints(build_model(replace(source, solver=None)), False).source, solver=GRID
    )


def _state_for(name: str, source: ModelSource) -> str:
    """A hidden state that holds last period's k may also be called k, or k(-1)."""
    if name.partition("[")[0] in source.states:
        return name
    for state, law in source.states.items():
        if source.show and state not in source.show and law == name.removesuffix("(-1)"):
            return state
    raise InputError(f"'{name}' is not a state. {suggest(name, source.states)}", ("region", name))
