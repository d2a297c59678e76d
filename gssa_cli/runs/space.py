"""What a search looks for: the unknown parameters, and the spec at any of their values."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical
from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import kronecker
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import TEXT_KEYS, Entry, Grid, nested
from gssa_cli.spec.models import user_path
from gssa_cli.support.errors import InputError, at_key, suggest
from gssa_cli.support.files import write_text
from gssa_cli.support.records import record
from gssa_cli.support.shipped import built_in_models

MOST_UNKNOWNS = 50
ELEMENT = re.compile(r"[^\[]+\[([0-9]{1,9}(?:,[0-9]{1,9})?)\]")
HEADING = "# Written by `gssa {}`, with the parameters that it found. Solve it with `gssa run`.\n"


@record
class Unknown:
    label: str  # as in theta, or theta[2]
    position: tuple[int, ...]  # in a vector or matrix, from 0
    low: float
    high: float

    @property
    def parameter(self) -> str:
        return base_name(self.label)


@record
class SearchSpace:
    """A point gives each unknown as a share of the way from its lowest value to its highest."""

    section: str  # of the spec, which names the unknowns
    grid: Grid
    cell: Cell  # with the spec's own parameters
    model: Model
    unknowns: list[Unknown]

    @cached_property
    def low(self) -> Array:
        return np.array([unknown.low for unknown in self.unknowns])

    @cached_property
    def widths(self) -> Array:
        return np.array([unknown.high for unknown in self.unknowns]) - self.low

    @property
    def labels(self) -> list[str]:
        return [unknown.label for unknown in self.unknowns]

    @property
    def own_values(self) -> Array:
        return np.array([self.model.parameters[x.parameter][x.position] for x in self.unknowns])

    @property
    def start(self) -> Array:
        """The spec's own value of each unknown, or the middle of its range if that lies outside."""
        point = (self.own_values - self.low) / self.widths
        return np.where((point > 0) & (point < 1), point, 0.5)

    def named(self, point: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.labels, self.values(np.array(point)).tolist(), strict=True))

    def values(self, point: Array) -> Array:
        return np.clip(self.low + point * self.widths, self.low, [unknown.high for unknown in self.unknowns])

    def scattered(self, count: int) -> list[Array]:
        return list(kronecker(len(self.unknowns), count).T)

    def parameters_at(self, point: Array) -> dict[str, Array]:
        """Gives each parameter that has an unknown, whole."""
        parameters = {x.parameter: np.array(self.model.parameters[x.parameter]) for x in self.unknowns}
        for unknown, value in zip(self.unknowns, self.values(point), strict=True):
            parameters[unknown.parameter][unknown.position] = value
        return parameters

    def grid_at(self, point: Array) -> Grid:
        """Gives the spec with these parameters, and without the section that names them."""
        values = {f"parameters.{name}": value.tolist() for name, value in self.parameters_at(point).items()}
        return with_values(self.grid, values, without=self.section)


def bounds_reached(point: Array, near: float) -> list[str]:
    """Says, for each unknown, "lowest", "highest" or nothing."""
    return ["lowest" if share < near else "highest" if share > 1 - near else "" for share in point]


def bound_cautions(labels: list[str], bounds: list[str], verb: str) -> list[str]:
    caution = "{} is at its bound, the {} value allowed. A wider range may {} better."
    return [caution.format(label, bound, verb) for label, bound in zip(labels, bounds, strict=True) if bound]


def with_values(grid: Grid, values: Mapping[str, Any], without: str = "") -> Grid:
    """Gives a spec of one cell with these values by dotted key, and perhaps without a section."""
    entries = {key: entry for key, entry in next(iter(grid)).items() if key.split(".")[0] != without}
    return replace(
        grid, base=entries | {key: Entry(x, key) for key, x in values.items()}, axes={}, cases=[{}]
    )


def only_cell(grid: Grid, **reading: Any) -> Cell:
    if grid.size > 1:
        raise InputError(f"{grid.origin} is a sweep of {grid.size:,} cells. Pin each swept key with --set.")
    return Cells(grid, **reading).only


def search_space(grid: Grid, section: str, example: str) -> SearchSpace:
    """Reads the unknowns of a section of the spec. `example` shows a user who has none how to write it."""
    cell, unknowns = only_cell(grid), dict[str, Unknown]()
    if not (given := getattr(cell.spec, section)):
        spec = grid.origin or grid.name
        raise InputError(f"{spec} has no `{section}` section. Write one such as {section}: {example}.")
    model = build_model(cell.source)
    with placed_in(grid):
        if len(given.parameters) > MOST_UNKNOWNS:
            raise InputError(f"the limit is {MOST_UNKNOWNS} parameters.", (section, "parameters"))
        for name, (low, high) in given.parameters.items():
            with at_key(section, "parameters", name):
                if (label := canonical(name)) in unknowns:
                    raise InputError(f"{label} is given twice.")
                if not low < high or not np.isfinite(high - low):
                    raise InputError(f"write the range with the lowest first, not [{low:g}, {high:g}].")
                unknowns[label] = Unknown(label, number_named(model, label)[1], low, high)
    return SearchSpace(section, grid, cell, model, list(unknowns.values()))


def number_named(model: Model, label: str) -> tuple[str, tuple[int, ...]]:
    """Works as `parameter_named`, but a whole vector is refused."""
    name, position = parameter_named(model, label)
    if model.parameters[name][position].ndim:
        raise _not_an_element(name, model.parameters[name].shape)
    return name, position


def parameter_named(model: Model, label: str) -> tuple[str, tuple[int, ...]]:
    """Gives its name, and the position from 0 of the element that the label names, if it names one."""
    name = base_name(label)
    if name not in model.parameters:
        raise InputError(f"the model has no parameter '{name}'. {suggest(name, model.parameters)}")
    element, shape = ELEMENT.fullmatch(label), model.parameters[name].shape
    position = tuple(int(index) - 1 for index in element[1].split(",")) if element else ()
    if label == name:
        return name, ()
    if not shape:
        raise InputError(f"{name} is one number, so it has no elements.")
    if len(position) != len(shape) or not all(0 <= i < n for i, n in zip(position, shape, strict=True)):
        raise _not_an_element(name, shape)
    return name, position


def _not_an_element(name: str, shape: tuple[int, ...]) -> InputError:
    first, last = (",".join(map(str, indices)) for indices in ([1] * len(shape), shape))
    return InputError(f"name one element of {name} at a time, from {name}[{first}] to {name}[{last}].")


@contextmanager
def placed_in(grid: Grid) -> Iterator[None]:
    """Puts the file and line of an error's key before its message."""
    try:
        yield
    except InputError as error:
        if not error.key:
            raise
        keys = [".".join(map(str, error.key[:n])) for n in range(len(error.key), 0, -1)]
        entries = next(iter(grid))
        unset = ", ".join(filter(None, [grid.origin, keys[0]]))
        raise InputError(
            f"{next((entries[k].place for k in keys if k in entries), unset)}: {error}"
        ) from None


class _Plain(yaml.SafeDumper):
    """gssa reads every value of a spec as text, so a number needs no quotes to stay as it was written."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return super().resolve(kind, value, (False, False))


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _as_text(item) for key, item in value.items() if item is not None}
    return [_as_text(item) for item in value] if isinstance(value, list) else str(value)


def write_spec(grid: Grid, model_name: str, folder: Path, command: str) -> Path:
    """Writes the spec that a command found. Its paths lead from its own folder to the same files."""
    entries, path = dict(grid.base), folder / f"{grid.name}-{command}d.yaml"
    for key, (value, place) in grid.base.items():
        is_built_in = key == "model" and model_name in built_in_models()
        if key in TEXT_KEYS and key != "label" and isinstance(value, str) and not is_built_in:
            file = user_path(value, grid.folder).resolve()
            with suppress(ValueError):  # on Windows, they may lie on different drives
                file = Path(os.path.relpath(file, folder.resolve()))
            entries[key] = Entry(file.as_posix(), place)
    text = yaml.dump(_as_text(nested(entries)), Dumper=_Plain, sort_keys=False, allow_unicode=True)
    write_text(path, HEADING.format(command) + text)
    return path
