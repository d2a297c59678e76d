"""The values that a calibration aims at: those that the spec gives, and those computed from data."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, chosen
from gssa_cli.numerics import Array
from gssa_cli.runs.space import SearchSpace
from gssa_cli.solution.formulas import Calculation, by_name, names_in
from gssa_cli.solution.statistics import SimulatedSample, value_and_error
from gssa_cli.solvers.economy import Economy
from gssa_cli.spec.models import user_path
from gssa_cli.spec.sections import DataSpec
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, SolveError, at_key, shorten, suggest

if TYPE_CHECKING:
    from gssa_cli.data.table import DataTable

FEWEST_OBSERVATIONS = 20


@dataclass(frozen=True)
class Target:
    formula: str
    value: float
    unit: float  # in which its gap is measured
    weight: float
    observations: int = 0  # if it was computed from data


class Targets(dict[str, Target]):
    """The targets by name, which are a calibration's criterion."""

    @property
    def formulas(self) -> list[str]:
        return [target.formula for target in self.values()]

    @property
    def wanted(self) -> Array:
        return np.array([target.value for target in self.values()])

    @property
    def scales(self) -> Array:
        """The factors on the gaps, the sum of whose squares the search makes small."""
        return np.array([np.sqrt(target.weight) / target.unit for target in self.values()])

    @property
    def observed(self) -> list[int]:
        """The positions of those that come from data."""
        return [row for row, target in enumerate(self.values()) if target.observations]

    def measure(self, economy: Economy) -> list[float]:
        sample = SimulatedSample(economy, self.formulas)
        return [sample.calculation(text).value() for text in self.formulas]

    def loss(self, values: Array) -> float:
        return float(np.linalg.norm((values - self.wanted) * self.scales))


def targets_of(space: SearchSpace) -> Targets:
    """Gathers the targets. A gap is relative to its target; with data alone, to its standard error."""
    spec, moments, data = space.cell.spec.calibrate, space.cell.moments, space.cell.spec.data
    assert spec
    for key in ("targets", "weights"):
        for name in getattr(spec, key):
            if name not in moments:
                hint = suggest(name, moments) if moments else "Give its formula under `moments`."
                raise InputError(f"there is no moment '{name}'. {hint}", ("calibrate", key, name))
    weights = dict.fromkeys(moments, 1.0) | spec.weights
    targets = {
        name: Target(moments[name], x, abs(x) or 1.0, weights[name]) for name, x in spec.targets.items()
    }
    wanted = {name: text for name, text in moments.items() if name not in targets}
    section = None if spec.data or not wanted else data
    if file := spec.data or (section and section.file):
        with at_key(*(("calibrate", "data") if spec.data else ("data", "file"))):
            observed = _observed(user_path(file, space.grid.folder), section, wanted, space)
        for name, (value, error, count) in observed.items():
            unit = error if error and not spec.targets else abs(value) or 1.0
            targets[name] = Target(moments[name], value, unit, weights[name], count)
    if not targets:
        raise InputError("give `targets`, or a CSV file as `data`.", ("calibrate",))
    for name in spec.weights.keys() - targets.keys():
        raise InputError(f"{name} has a weight but no target.", ("calibrate", "weights", name))
    return Targets({name: targets[name] for name in moments if name in targets})


def _observed(
    path: Path, section: DataSpec | None, formulas: Mapping[str, str], space: SearchSpace
) -> dict[str, tuple[float, float | None, int]]:
    """Gives the value, the standard error and the periods of each formula whose variables the file has."""
    from gssa_cli.data.table import read_table
    from gssa_cli.runs.series import observed_series

    model, varied = space.model, {unknown.parameter for unknown in space.unknowns}
    needs = {name: {n for n in names_in(text) if n in model.variables} for name, text in formulas.items()}
    if not any(needs.values()):
        raise InputError("every moment has a target already, or there is none, so the data have no use.")
    needed = set().union(*needs.values())
    labels = [label for label in model.variables.labels if base_name(label) in needed]
    data = observed_series(section, model, path) if section else read_table(path, labels)
    found = {}
    for name, text in formulas.items():
        if missing := sorted(needs[name] - set(map(base_name, data.columns))):
            warn(f"The moment {name} is not a target: {path} has no column for {', '.join(missing)}.")
            continue
        if used := varied.intersection(names_in(text)):
            raise InputError(f"the moment {name} cannot come from data: it uses the unknown {min(used)}.")
        if not needs[name]:
            continue
        series = _complete_stretch(path, data, needs[name], model)
        calculation = Calculation(text, series, model.parameters, {})
        try:
            with np.errstate(all="ignore"):
                found[name] = (*value_and_error(calculation), calculation.periods)
        except SolveError as error:
            raise InputError(f"the moment {name} has no value on {path}. {error}") from None
    if not found:
        raise InputError(
            f"no moment can be computed from {path}. Head its columns with the names of the variables that "
            f"the moments use: {shorten(', '.join(sorted(needed)), 200)}."
        )
    return found


def _complete_stretch(path: Path, data: "DataTable", names: set[str], model: Model) -> dict[str, Array]:
    """Gives the periods that all these columns cover. They may begin and end apart, but may have no gaps."""
    columns = {label: values for label, values in data.columns.items() if base_name(label) in names}
    table = np.array(list(columns.values()))
    complete = np.flatnonzero(np.isfinite(table).all(axis=0))
    if len(complete) < FEWEST_OBSERVATIONS:
        raise InputError(
            f"{path} has {len(complete)} complete row(s) of {', '.join(columns)}; at least "
            f"{FEWEST_OBSERVATIONS} are needed."
        )
    stretch = slice(complete[0], complete[-1] + 1)
    for column, row in np.argwhere(~np.isfinite(table[:, stretch])):
        place, label = f"{path}, {data.when(stretch.start + row)}", list(columns)[column]
        raise InputError(f"{place}: a number is missing in {label}. Fill it in, or cut the data there.")
    absent = np.full(table.shape[1], np.nan)  # elements that a formula may not use
    layout = chosen(model.variables, map(base_name, columns), "variable")
    return by_name(layout, np.array([columns.get(label, absent)[None, stretch] for label in layout.labels]))
