"""From a model file and a spec's overrides to a checked model."""

from dataclasses import replace

from gssa_cli.expressions.source import ModelSource
from gssa_cli.io.loaded import IDLE_PARAMETER, LoadedModel, ModelOverrides
from gssa_cli.io.model_file import model_source
from gssa_cli.io.values import Document
from gssa_cli.model.build import build_model
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.checks import caveats_of, check_that_something_moves
from gssa_cli.model.choices.routing import GRID, has_portfolio_choice, refuse_hidden_choice, routed
from gssa_cli.model.model import Model
from gssa_cli.model.transform.constraints import with_canonical_constraints, with_explicit_limits
from gssa_cli.model.transform.laws import implicit_laws, with_explicit_laws
from gssa_cli.model.transform.translation import without_trends
from gssa_cli.model.varying import with_value
from gssa_cli.support.errors import InputError, suggest


def read_model_file(document: Document, overrides: ModelOverrides) -> LoadedModel:
    with document.blamed():
        if "model" in document.data:
            raise InputError("this is a spec, but `model` must name a model file.")
        source = model_source(document.data)
    source = _overridden(source, overrides)
    try:
        model = finished(source, overrides)
    except InputError as error:
        section, name, *_ = *error.key, "", ""
        if isinstance(given := vars(overrides).get(str(section)), dict) and name in given:  # the spec's fault
            raise
        with document.blamed():
            raise
    unused = [name for name in overrides.parameters if name in source.parameters.keys() - model.used_names]
    warnings = model.warnings + [Caveat(Concern.IDLE_PARAMETER, IDLE_PARAMETER.format(x)) for x in unused]
    stays_as_it_is = model.source.solver or overrides.as_written or overrides.purpose == "path"
    model, notes = (model, []) if stays_as_it_is else without_trends(model)
    return LoadedModel(model, [document.text], warnings, notes, solver=model.source.solver or "adaptive")


def _overridden(source: ModelSource, overrides: ModelOverrides) -> ModelSource:
    for name in overrides.defines:
        raise InputError("`defines` sets the macro variables of a Dynare file.", ("defines", name))
    if overrides.dynare_results:
        raise InputError("`dynare_results` belongs to a Dynare file.", ("dynare_results",))
    for name, formula in overrides.parameters.items():
        source = with_value(source, name, formula)
    guess, steady_state = source.guess | overrides.guess, source.steady_state | overrides.steady_state
    return replace(source, guess=guess, steady_state=steady_state)


def finished(source: ModelSource, overrides: ModelOverrides) -> Model:
    """Takes the steps that every reader ends with: the spec's region, rewriting, and checks."""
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
    is_open = not (overrides.solver or overrides.prefers_polynomial or source.origin)
    if is_open and overrides.purpose != "estimation" and has_portfolio_choice(model):
        return build_model(replace(model.source if source is written else written, solver=GRID))
    caveats = ignored + caveats_of(model, overrides.shock_scale)
    return replace(model, warnings=model.warnings + caveats) if caveats else model


def _with_canonical_constraints(source: ModelSource) -> ModelSource:
    """Rewrites constraints for the grid solver, which takes any form but does best with the one."""
    if source.agents or source.maximize or source.horizon or source.discrete or implicit_laws(source):
        return source
    return replace(with_canonical_constraints(build_model(replace(source, solver=None))).source, solver=GRID)


def _state_for(name: str, source: ModelSource) -> str:
    """Gives the state that a name means. A hidden one that holds last period's k is also k, or k(-1)."""
    if name.partition("[")[0] in source.states:
        return name
    for state, law in source.states.items():
        if source.show and state not in source.show and law == name.removesuffix("(-1)"):
            return state
    raise InputError(f"'{name}' is not a state. {suggest(name, source.states)}", ("region", name))
