"""What a calibration looks for: the unknown parameters, and the spec at any of their values."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.analysis.selection import base_name, canonical
from gssa_cli.errors import InputError, at_key, suggest
from gssa_cli.experiment.calibration.targets import Targets, targets_of
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.spec.cell import Cell, Cells
from gssa_cli.spec.grid import Entry, Grid

MOST_UNKNOWNS = 50
ELEMENT = re.compile(r"[^\[]+\[([0-9]{1,9}(?:,[0-9]{1,9})?)\]")


@dataclass(frozen=True)
class Unknown:
    label: str  # as in theta, or theta[2]
    position: tuple[int, ...]  # in a vector or matrix, from 0
    low: float
    high: float

    @property
    def parameter(self) -> str:
        return base_name(self.label)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A point gives each unknown as a share of the way from its lowest value to its highest."""

    grid: Grid
    cell: Cell  # with the spec's own parameters
    model: Model
    unknowns: list[Unknown]
    targets: Targets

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

    def grid_at(self, point: Array) -> Grid:
        """The spec with these parameters, and without its `calibrate` section."""
        parameters = {
            unknown.parameter: np.array(self.model.parameters[unknown.parameter]) for unknown in self.unknowns
        }
        for unknown, value in zip(self.unknowns, self.values(point), strict=True):
            parameters[unknown.parameter][unknown.position] = value
        entries = {
            key: entry for key, entry in next(iter(self.grid)).items() if key.split(".")[0] != "calibrate"
        }
        for name, value in parameters.items():
            entries[f"parameters.{name}"] = Entry(value.tolist(), f"calibrate.parameters.{name}")
        return replace(self.grid, base=entries, axes={}, cases=[{}])


def read_calibration(grid: Grid) -> Calibration:
    if grid.size > 1:
        raise InputError(
            f"{grid.origin} is a sweep of {grid.size:,} cells, but a calibration needs one. "
            "Pin each swept key with --set."
        )
    cell = Cells(grid).only
    if cell.calibrate is None:
        raise InputError(
            f"{grid.origin or grid.name} has no `calibrate` section. Write one such as "
            "calibrate: {parameters: {sigma: [0.002, 0.03]}, targets: {volatility: 0.018}}."
        )
    model = build_model(cell.source)
    with _placed_in(grid):
        if len(cell.calibrate.parameters) > MOST_UNKNOWNS:
            raise InputError(f"the limit is {MOST_UNKNOWNS} parameters.", ("calibrate", "parameters"))
        unknowns: dict[str, Unknown] = {}
        for name, (low, high) in cell.calibrate.parameters.items():
            with at_key("calibrate", "parameters", name):
                if canonical(name) in unknowns:
                    raise InputError(f"{canonical(name)} is given twice.")
                unknowns[canonical(name)] = _unknown(model, canonical(name), low, high)
        varied = {unknown.parameter for unknown in unknowns.values()}
        targets = targets_of(cell.calibrate, cell.moments, model, varied, grid.folder)
    return Calibration(grid, cell, model, list(unknowns.values()), targets)


def _unknown(model: Model, label: str, low: float, high: float) -> Unknown:
    name = base_name(label)
    if name not in model.parameters:
        raise InputError(f"the model has no parameter '{name}'. {suggest(name, model.parameters)}")
    if not low < high or not np.isfinite(high - low):
        raise InputError(
            f"write the range as [lowest, highest], with the lowest first, not [{low:g}, {high:g}]."
        )
    element, shape = ELEMENT.fullmatch(label), model.parameters[name].shape
    position = tuple(int(index) - 1 for index in element[1].split(",")) if element else ()
    is_inside = len(position) == len(shape) and all(0 <= i < n for i, n in zip(position, shape, strict=True))
    if not shape and label != name:
        raise InputError(f"{name} is one number, so it has no elements.")
    if not is_inside:
        first, last = (",".join(map(str, indices)) for indices in ([1] * len(shape), shape))
        raise InputError(f"name one element of {name} at a time, from {name}[{first}] to {name}[{last}].")
    return Unknown(label, position, low, high)


@contextmanager
def _placed_in(grid: Grid) -> Iterator[None]:
    """Puts the file and line of an error's key before its message."""
    try:
        yield
    except InputError as error:
        if not error.key:
            raise
        key, entries = ".".join(map(str, error.key)), next(iter(grid))
        place = entries[key].place if key in entries else ", ".join(filter(None, [grid.origin, key]))
        raise InputError(f"{place}: {error}") from None
