"""A model file's sections: checking them, and writing them as YAML."""

import re
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gssa_cli.expressions.source import ChainSource, ModelSource, ShockSource
from gssa_cli.io.values import Expression, Formula, Strict, Text, validated
from gssa_cli.support.errors import InputError, Key

ORDER = ["parameters", "shocks", "correlations", "states", "controls", "definitions", "equations", "reports"]
ON_ONE_LINE = ("controls", "show")
PLAIN = re.compile(r"-?[\w(][\w .+\-*/^()\[\],=<>|]*(?<! )")
WORD = re.compile(r"-?[\w.][\w.+\-*/^()]*")
YAML_WORDS = ("null", "true", "false", "yes", "no", "on", "off")


Name = Expression
Names = Annotated[list[Expression], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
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
    parameters: dict[Name, Formula] = Field({})
    vectors: dict[Name, Several] = Field({})
    shocks: dict[Name, ShockEntry] = Field({})
    correlations: list[tuple[Name, Name, Expression]] = Field([])
    chains: list[ChainEntry] = Field([])
    states: dict[Name, Expression] = Field({})
    controls: Names = Field([])
    definitions: dict[Name, Expression] = Field({})
    equations: Names = Field([])
    reports: dict[Name, Expression] = Field({})
    steady_state: dict[Name, Formula] = Field({})
    guess: dict[Name, Expression] = Field({})
    bounds: dict[Name, tuple[Expression, Expression]] = Field({})
    region: dict[Name, tuple[Expression, Expression]] = Field({})
    labels: dict[Name, Text] = Field({})
    units: dict[Name, Text] = Field({})
    show: list[Name] = Field([])
    maximize: dict[Name, Expression] = Field({}, max_length=1)
    subject_to: Names = Field([])
    discrete: dict[Name, Formula] = Field({})
    taste_shocks: dict[Name, Expression] = Field({})
    horizon: Expression | None = None
    initial: dict[Name, Expression] = Field({})
    agents: "ModelEntries | None" = None
    solver: Literal["grid"] | None = None


def model_source(data: Any) -> ModelSource:
    return _source_of(validated(ModelEntries, data))


def _source_of(entries: ModelEntries, key: Key = ()) -> ModelSource:
    if not entries.agents and not entries.controls:
        raise InputError("`controls` is missing. List the variables that are chosen.", (*key, "controls"))
    if not (entries.agents or entries.maximize or entries.equations):
        advice = "Give one for each control, or `maximize`."
        raise InputError(f"`equations` is missing. {advice}", (*key, "equations"))
    agents = _source_of(entries.agents, (*key, "agents")) if entries.agents else None
    shocks = {name: ShockSource(**dict(entry)) for name, entry in entries.shocks.items()}
    chains = [ChainSource(**dict(entry)) for entry in entries.chains]
    source = replace(ModelSource(**dict(entries)), shocks=shocks, chains=chains, agents=agents)
    if not (agents and agents.parameters):
        return source
    for name in agents.parameters.keys() & source.parameters.keys():
        problem = f"The parameter {name} is given twice: here, and outside `agents`."
        raise InputError(problem, ("agents", "parameters", name))
    parameters = source.parameters | agents.parameters
    return replace(source, parameters=parameters, agents=replace(agents, parameters={}))


def model_text(source: ModelSource, heading: list[str]) -> str:
    """Writes a source as a model file. `heading` becomes a comment at the top."""
    lines = [f"# {_printable(line)}".rstrip() for text in heading for line in text.splitlines()]
    return "\n".join([*lines, *_lines(source.record())]) + "\n"


def _lines(sections: dict[str, Any]) -> list[str]:
    lines = []
    for section in dict.fromkeys([*ORDER, *sections]):
        if not (entries := sections.get(section)):
            continue
        if section == "agents":
            lines += ["agents:", *(f"  {line}" for line in _lines(entries))]
        elif section in ON_ONE_LINE or not isinstance(entries, dict | list | tuple):
            lines.append(f"{section}: {_value(entries)}")
        elif isinstance(entries, dict):
            lines += [f"{section}:", *(f"  {_value(key)}: {_value(item)}" for key, item in entries.items())]
        else:
            lines += [f"{section}:", *(f"  - {_value(item)}" for item in entries)]
    return lines


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _value(value: Any) -> str:
    return _text(value, PLAIN) if isinstance(value, str) else _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        entries = (f"{_inline(key)}: {_inline(item)}" for key, item in value.items() if item is not None)
        return f"{{{', '.join(entries)}}}"
    return _text(value, WORD) if isinstance(value, str) else f"[{', '.join(map(_inline, value))}]"


def _text(text: str, unquoted: re.Pattern) -> str:
    if unquoted.fullmatch(text) and text.lower() not in YAML_WORDS:
        return text
    import yaml

    style = "'" if text.isprintable() else '"'
    return yaml.safe_dump(text, default_style=style, allow_unicode=True, width=float("inf")).strip()
