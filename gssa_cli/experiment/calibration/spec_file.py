"""The spec that reproduces a calibration's result."""

import os
from pathlib import Path

import yaml

from gssa_cli.files import write_text
from gssa_cli.readers.models import user_path
from gssa_cli.shipped import built_in_models
from gssa_cli.spec.grid import TEXT_KEYS, Entry, Grid, nested

HEADING = "# Written by `gssa calibrate`, with the parameters that it found. Solve it with `gssa run`.\n"


def write_spec(grid: Grid, model_name: str, folder: Path) -> Path:
    """Its paths lead from its own folder to the same files as before."""
    entries = dict(grid.base)
    for key, (value, place) in grid.base.items():
        is_built_in = key == "model" and model_name in built_in_models()
        if key in TEXT_KEYS and key != "label" and isinstance(value, str) and not is_built_in:
            entries[key] = Entry(_seen_from(folder, user_path(value, grid.folder)), place)
    path = folder / f"{grid.name}-calibrated.yaml"
    write_text(path, HEADING + yaml.safe_dump(nested(entries), sort_keys=False, allow_unicode=True))
    return path


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on Windows, they lie on different drives
        return file.resolve().as_posix()
