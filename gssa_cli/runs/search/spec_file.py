"""The spec that reproduces a search's result."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from gssa_cli.solution.storage.file import encode_solution
from gssa_cli.solvers.saved import Saved
from gssa_cli.spec.grid import TEXT_KEYS, Entry, Grid, nested
from gssa_cli.spec.models import user_path
from gssa_cli.support.files import write_text
from gssa_cli.support.shipped import built_in_models

HEADING = "# Written by `gssa {}`, with the parameters that it found. Solve it with `gssa run`.\n"


class _Plain(yaml.SafeDumper):
    """gssa reads every value of a spec as text, so a number needs no quotes to stay as it was written."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return super().resolve(kind, value, (False, False))


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _as_text(item) for key, item in value.items() if item is not None}
    return [_as_text(item) for item in value] if isinstance(value, list) else str(value)


def write_spec(grid: Grid, model_name: str, folder: Path, command: str) -> Path:
    """Its paths lead from its own folder to the same files as before."""
    entries = dict(grid.base)
    for key, (value, place) in grid.base.items():
        is_built_in = key == "model" and model_name in built_in_models()
        if key in TEXT_KEYS and key != "label" and isinstance(value, str) and not is_built_in:
            entries[key] = Entry(_seen_from(folder, user_path(value, grid.folder)), place)
    path = folder / f"{grid.name}-{command}d.yaml"
    write_text(
        path,
        HEADING.format(command)
        + yaml.dump(_as_text(nested(entries)), Dumper=_Plain, sort_keys=False, allow_unicode=True),
    )
    return path


def with_start(grid: Grid, solution: Saved, folder: Path, command: str) -> Grid:
    path = folder / f"{grid.name}-{command}d-start.json"
    write_text(path, encode_solution(solution))
    return replace(grid, base=grid.base | {"start": Entry(str(path.resolve()), "start")})


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on Windows, they lie on different drives
        return file.resolve().as_posix()
