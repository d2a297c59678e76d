"""Finding a model, and reading it with the reader that its file's suffix names."""

import os
from pathlib import Path

import numpy as np

from gssa_cli.io.loaded import LoadedModel, ModelOverrides
from gssa_cli.io.values import Document, to_choice
from gssa_cli.support.errors import InputError, suggest
from gssa_cli.support.shipped import built_in_models

INLINE = "(in the spec)"  # the name of a model that a spec gives as a mapping
DYNARE_SUFFIXES = (".mod", ".dyn")
SUFFIXES = (".yaml", ".yml", *DYNARE_SUFFIXES)


def is_dynare_file(path: Path) -> bool:
    return path.suffix.lower() in DYNARE_SUFFIXES


def read_model(path: Path | Document, overrides: ModelOverrides) -> LoadedModel:
    """Reads a model. A reader is imported when it is needed, so that a short command need not wait for it."""
    if isinstance(path, Path) and is_dynare_file(path):
        from gssa_cli.dynare import read_dynare_file

        return read_dynare_file(path, overrides)
    from gssa_cli.io.reading import read_model_file
    from gssa_cli.io.yaml_reader import read_yaml

    with np.errstate(all="ignore"):
        return read_model_file(path if isinstance(path, Document) else read_yaml(path), overrides)


def find_model(name: str, folder: Path) -> tuple[str, Path]:
    """Gives the canonical name and the file of a built-in model, or of a path relative to `folder`."""
    if name == INLINE:
        return INLINE, folder
    built_in = built_in_models()
    try:
        name = to_choice(built_in)(name)
        return name, built_in[name]
    except ValueError:
        path = user_path(name, folder)
    if not os.path.isfile(path):
        nearby = [file.name for suffix in SUFFIXES for file in folder.glob(f"*{suffix}")]
        hint = suggest(name, [*built_in, *nearby])
        raise InputError(f"'{name}' is neither a built-in model nor a file in {folder}. {hint}", ("model",))
    return name, path


def user_path(name: str, folder: Path) -> Path:
    """Gives a path in a spec, which may have been written on Windows."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))
