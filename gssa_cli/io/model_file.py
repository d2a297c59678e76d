"""Reading a model file, which is YAML."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gssa_cli.expressions.source import ChainSource, ModelSource, ShockSource
from gssa_cli.io.loaded import LoadedModel, ModelOverrides
from gssa_cli.io.values import Expression, Formula, Strict, Text, validated
from gssa_cli.io.yaml_reader import Document, read_yaml
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.varying import with_value
from gssa_cli.support.errors import InputError, Key


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Name = Expression
Names = Annotated[list[Expression], BeforeValidator(_as_list)]
Several = Annotated[Names, Field(min_length=1)]


class ShockEntry(Strict):
    std: Formula | None = None
    correlation: Expression | None = None
    values: list[Expression] | None = None
    probabilities: list[Expression] | None = None


class ChainEntry(Strict):
    values: dict[Name, Formula] | None = None
    transition: Formula | None = None
    rouwenhorst: Name | None = None
    tauchen: Name | None = None
    rho: Expression | None = None
    std: Expression | None = None
    points: Expression | None = None
    mean: Expression | None = None
    width: Expression | None = None


class ModelEntries(Strict):
    parameters: dict[Name, Formula] = Field(default_factory=dict)
    vectors: dict[Name, Several] = Field(default_factory=dict)
    shocks: dict[Name, ShockEntry] = Field(default_factory=dict)
    correlations: list[tuple[Name, Name, Expression]] = Field(default_factory=list)
    chains: list[ChainEntry] = Field(default_factory=list)
    states: dict[Name, Expression] = Field(default_factory=dict)
    controls: Names = Field(default_factory=list)
    definitions: dict[Name, Expression] = Field(default_factory=dict)
    equations: Names = Field(default_factory=list)
    reports: dict[Name, Expression] = Field(default_factory=dict)
    steady_state: dict[Name, Formula] = Field(default_factory=dict)
    guess: dict[Name, Expression] = Field(default_factory=dict)
    bounds: dict[Name, tuple[Expression, Expression]] = Field(default_factory=dict)
    region: dict[Name, tuple[Expression, Expression]] = Field(default_factory=dict)
    labels: dict[Name, Text] = Field(default_factory=dict)
    units: dict[Name, Text] = Field(default_factory=dict)
    show: list[Name] = Field(default_factory=list)
    maximize: dict[Name, Expression] = Field(default_factory=dict, max_length=1)
    subject_to: Names = Field(default_factory=list)
    discrete: dict[Name, Formula] = Field(default_factory=dict)
    taste_shocks: dict[Name, Expression] = Field(default_factory=dict)
    horizon: Expression | None = None
    initial: dict[Name, Expression] = Field(default_factory=dict)
    agents: "ModelEntries | None" = None
    solver: Literal["grid"] | None = None


def model_source(data: Any) -> ModelSource:
    return _source_of(validated(ModelEntries, data))


def _source_of(entries: ModelEntries, key: Key = ()) -> ModelSource:
    if not entries.agents and not entries.controls:
        raise InputError("`controls` is missing. List the variables that are chosen.", (*key, "controls"))
    if not (entries.agents or entries.maximize or entries.equations):
        raise InputError(
            "`equations` is missing. Give one for each control, or `maximize`.", (*key, "equations")
        )
    agents = _source_of(entries.agents, (*key, "agents")) if entries.agents else None
    shocks = {name: ShockSource(**dict(entry)) for name, entry in entries.shocks.items()}
    chains = [ChainSource(**dict(entry)) for entry in entries.chains]
    source = replace(ModelSource(**dict(entries)), shocks=shocks, chains=chains, agents=agents)
    if not (agents and agents.parameters):
        return source
    for name in agents.parameters.keys() & source.parameters.keys():
        raise InputError(
            f"The parameter {name} is given twice: here, and outside `agents`.",
            ("agents", "parameters", name),
        )
    return replace(
        source, parameters=source.parameters | agents.parameters, agents=replace(agents, parameters={})
    )


def is_model(document: Document) -> bool:
    return "model" not in document.data and bool(
        {"states", "controls", "equations", "agents"} & set(document.data)
    )


def read_model_file(path: Path | Document, overrides: ModelOverrides) -> LoadedModel:
    # A saved solution needs only `model_source`, and should not wait for these.
    from gssa_cli.io.finishing import finished
    from gssa_cli.model.transform.detrending import without_trends

    document = path if isinstance(path, Document) else read_yaml(path)
    with document.blamed():
        if "model" in document.data:
            raise InputError("this is a spec, but `model` must name a model file.")
        source = model_source(document.data)
    source = _overridden(source, overrides)
    try:
        model = finished(source, overrides)
    except InputError as error:
        sections = {section: names for section, names in vars(overrides).items() if isinstance(names, dict)}
        from_the_spec = [(section, name) for section, names in sections.items() for name in names]
        if error.key[:2] in from_the_spec:
            raise
        with document.blamed():
            raise
    unused = [name for name in overrides.parameters if name in source.parameters.keys() - model.used_names]
    words = "The parameter `{}` has no effect: nothing in the model uses it."
    warnings = model.warnings + [Caveat(Concern.IDLE_PARAMETER, words.format(name)) for name in unused]
    model, notes = (
        (model, [])
        if model.source.solver or overrides.as_written or overrides.purpose == "path"
        else without_trends(model)
    )
    return LoadedModel(model, [document.text], warnings, notes, solver=model.source.solver or "adaptive")


def _overridden(source: ModelSource, overrides: ModelOverrides) -> ModelSource:
    for name in overrides.defines:
        raise InputError("`defines` sets the macro variables of a Dynare file.", ("defines", name))
    if overrides.dynare_results:
        raise InputError("`dynare_results` belongs to a Dynare file.", ("dynare_results",))
    for name, formula in overrides.parameters.items():
        source = with_value(source, name, formula)
    return replace(
        source,
        guess=source.guess | overrides.guess,
        steady_state=source.steady_state | overrides.steady_state,
    )
