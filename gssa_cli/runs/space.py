"""What a search looks for: the unknown parameters, and the spec at any of their values."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical
from gssa_cli.numerics import Array
from gssa_cli.solution.storage import encode_solution
from gssa_cli.solvers.economy import Economy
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


@dataclass(frozen=True)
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
    def start(self) -> Array:
        """The spec's own value of each unknown, or the middle of its range if that lies outside."""
        values = [self.model.parameters[unknown.parameter][unknown.position] for unknown in self.unknowns]
        point = (np.array(values) - self.low) / self.widths
        return np.where((point > 0) & (point < 1), point, 0.5)

    def values(self, point: Array) -> Array:
        return np.clip(self.low + point * self.widths, self.low, [unknown.high for unknown in self.unknowns])

    def scattered(self, count: int) -> list[Array]:
        """Points that cover the ranges evenly: the multiples of a step whose elements share no period."""
        root = 2.0
        for _ in range(50):  # towards the root of x^(n + 1) = x + 1, which for n = 1 is the golden ratio
            root = (1 + root) ** (1 / (len(self.unknowns) + 1))
        return list((0.5 + np.outer(range(count), root ** -np.arange(1.0, len(self.unknowns) + 1))) % 1)

    def parameters_at(self, point: Array) -> dict[str, Array]:
        """Gives each parameter that has an unknown, whole."""
        parameters = {
            unknown.parameter: np.array(self.model.parameters[unknown.parameter]) for unknown in self.unknowns
        }
        for unknown, value in zip(self.unknowns, self.values(point), strict=True):
            parameters[unknown.parameter][unknown.position] = value
        return parameters

    def grid_at(self, point: Array) -> Grid:
        """Gives the spec with these parameters, and without the section that names them."""
        entries = {
            key: entry for key, entry in next(iter(self.grid)).items() if key.split(".")[0] != self.section
        }
        for name, value in self.parameters_at(point).items():
            entries[f"parameters.{name}"] = Entry(value.tolist(), f"{self.section}.parameters.{name}")
        return replace(self.grid, base=entries, axes={}, cases=[{}])


def bounds_reached(point: Array, near: float) -> list[str]:
    """Says, for each unknown, "lowest", "highest" or nothing."""
    return ["lowest" if share < near else "highest" if share > 1 - near else "" for share in point]


def bound_cautions(labels: list[str], bounds: list[str], verb: str) -> list[str]:
    return [
        f"{label} is at its bound, the {bound} value allowed. A wider range may {verb} better."
        for label, bound in zip(labels, bounds, strict=True)
        if bound
    ]


def only_cell(grid: Grid, section: str, example: str) -> Cell:
    if grid.size > 1:
        raise InputError(
            f"{grid.origin} is a sweep of {grid.size:,} cells, but `gssa {section}` needs one. "
            "Pin each swept key with --set."
        )
    cell = Cells(grid).only
    if getattr(cell.spec, section) is None:
        raise InputError(
            f"{grid.origin or grid.name} has no `{section}` section. Write one such as {section}: {example}."
        )
    return cell


def search_space(
    grid: Grid, cell: Cell, section: str, ranges: Mapping[str, tuple[float, float]]
) -> SearchSpace:
    model, unknowns = build_model(cell.source), dict[str, Unknown]()
    with placed_in(grid):
        if len(ranges) > MOST_UNKNOWNS:
            raise InputError(f"the limit is {MOST_UNKNOWNS} parameters.", (section, "parameters"))
        for name, (low, high) in ranges.items():
            with at_key(section, "parameters", name):
                if canonical(name) in unknowns:
                    raise InputError(f"{canonical(name)} is given twice.")
                unknowns[canonical(name)] = _unknown(model, canonical(name), low, high)
    return SearchSpace(section, grid, cell, model, list(unknowns.values()))


def _unknown(model: Model, label: str, low: float, high: float) -> Unknown:
    if not low < high or not np.isfinite(high - low):
        raise InputError(
            f"write the range as [lowest, highest], with the lowest first, not [{low:g}, {high:g}]."
        )
    return Unknown(label, number_named(model, label)[1], low, high)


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
    """Writes the spec with the parameters that were found.

    Its paths lead from its own folder to the same files as before.
    """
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


def with_start(grid: Grid, solution: Economy, folder: Path, command: str) -> Grid:
    path = folder / f"{grid.name}-{command}d-start.json"
    write_text(path, encode_solution(solution))
    return replace(grid, base=grid.base | {"start": Entry(str(path.resolve()), "start")})


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on Windows, they lie on different drives
        return file.resolve().as_posix()
