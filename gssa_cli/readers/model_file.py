"""Finding and reading model files."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from gssa_cli.errors import InputError, suggest
from gssa_cli.language.source import ModelSource, ShockSource
from gssa_cli.readers.values import Expression, Formula, Strict, to_choice, validated
from gssa_cli.readers.yaml_reader import Document, read_yaml
from gssa_cli.shipped import built_in_models


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Name = Expression
Several = Annotated[list[Expression], BeforeValidator(_as_list), Field(min_length=1)]


class ShockEntry(Strict):
    std: Formula | None = None
    correlation: Expression | None = None
    values: list[Expression] | None = None
    probabilities: list[Expression] | None = None


class ModelEntries(Strict):
    parameters: dict[Name, Formula] = Field(default_factory=dict)
    vectors: dict[Name, Several] = Field(default_factory=dict)
    shocks: dict[Name, ShockEntry] = Field(default_factory=dict)
    correlations: list[tuple[Name, Name, Expression]] = Field(default_factory=list)
    states: dict[Name, Expression] = Field(min_length=1)
    controls: Several
    definitions: dict[Name, Expression] = Field(default_factory=dict)
    equations: Several
    reports: dict[Name, Expression] = Field(default_factory=dict)
    steady_state: dict[Name, Formula] = Field(default_factory=dict)
    guess: dict[Name, Expression] = Field(default_factory=dict)
    bounds: dict[Name, tuple[Expression, Expression]] = Field(default_factory=dict)


def model_source(data: Any) -> ModelSource:
    entries = validated(ModelEntries, data)
    shocks = {name: ShockSource(**dict(entry)) for name, entry in entries.shocks.items()}
    return replace(ModelSource(**dict(entries)), shocks=shocks)


@dataclass(frozen=True)
class ModelFile:
    name: str
    document: Document
    source: ModelSource


def is_model(document: Document) -> bool:
    return "model" not in document.data and bool({"states", "controls", "equations"} & set(document.data))


def find_model(name: str, folder: Path) -> tuple[str, Path]:
    """The canonical name and the file of a built-in model, or of a path relative to `folder`."""
    built_in = built_in_models()
    try:
        name = to_choice(built_in)(name)
        return name, built_in[name]
    except ValueError:
        path = user_path(name, folder)
    if not os.path.isfile(path):
        nearby = [file.name for file in folder.glob("*.y*ml")]
        raise InputError(
            f"'{name}' is neither a built-in model nor a file in {folder}. "
            f"{suggest(name, [*built_in, *nearby])}",
            ("model",),
        )
    return name, path


def user_path(name: str, folder: Path) -> Path:
    """A path in a spec, which may have been written on Windows."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))


def read_model(name: str, path: Path) -> ModelFile:
    document = read_yaml(path)
    with document.blamed():
        if "model" in document.data:
            raise InputError("this is a spec, but `model` must name a model file.")
        return ModelFile(name, document, model_source(document.data))
