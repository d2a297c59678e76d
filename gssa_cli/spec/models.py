"""Finding a model, and reading it with the reader that its file's suffix names."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gssa_cli.io.loaded import LoadedModel, ModelOverrides
from gssa_cli.io.model_file import read_model_file
from gssa_cli.io.values import to_choice
from gssa_cli.io.yaml_reader import Document
from gssa_cli.support.errors import InputError, suggest
from gssa_cli.support.shipped import built_in_models


def _read_dynare_file(path: Path, overrides: ModelOverrides) -> LoadedModel:
    from gssa_cli.dynare import read_dynare_file  # large, and needless for other models

    return read_dynare_file(path, overrides)


Reader = Callable[[Path, ModelOverrides], LoadedModel]
INLINE = "(in the spec)"  # the name of a model that a spec gives as a mapping
DYNARE_SUFFIXES = (".mod", ".dyn")
READERS: dict[str, Reader] = {
    **dict.fromkeys((".yaml", ".yml"), read_model_file),
    **dict.fromkeys(DYNARE_SUFFIXES, _read_dynare_file),
}


def is_dynare_file(path: Path) -> bool:
    return path.suffix.lower() in DYNARE_SUFFIXES


def read_model(path: Path | Document, overrides: ModelOverrides) -> LoadedModel:
    with np.errstate(all="ignore"):
        if isinstance(path, Document):
            return read_model_file(path, overrides)
        return READERS.get(path.suffix.lower(), read_model_file)(path, overrides)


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
        nearby = [file.name for suffix in READERS for file in folder.glob(f"*{suffix}")]
        raise InputError(
            f"'{name}' is neither a built-in model nor a file in {folder}. "
            f"{suggest(name, [*built_in, *nearby])}",
            ("model",),
        )
    return name, path


def user_path(name: str, folder: Path) -> Path:
    """Gives a path in a spec, which may have been written on Windows."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))
