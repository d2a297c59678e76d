"""The values that a calibration aims at: those that the spec gives, and those computed from data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name
from gssa_cli.numerics import Array
from gssa_cli.solution.formulas import Calculation, names_in
from gssa_cli.solution.statistics import value_and_error
from gssa_cli.spec.models import user_path
from gssa_cli.spec.sections import CalibrateSpec, DataSpec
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
    observations: int | None = None  # if it was computed from data


Targets = dict[str, Target]


def targets_of(
    spec: CalibrateSpec,
    moments: Mapping[str, str],
    model: Model,
    varied: Collection[str],
    folder: Path,
    data: DataSpec | None = None,
) -> Targets:
    """Gathers the targets.

    A gap is relative to its target; with data alone, it is in standard errors of the data's moment.
    """
    for key in ("targets", "weights"):
        for name in getattr(spec, key):
            if name not in moments:
                hint = suggest(name, moments) if moments else "Give its formula under `moments`."
                raise InputError(f"there is no moment '{name}'. {hint}", ("calibrate", key, name))
    targets = {
        name: Target(moments[name], value, abs(value) or 1.0, spec.weights.get(name, 1.0))
        for name, value in spec.targets.items()
    }
    wanted = {name: text for name, text in moments.items() if name not in targets}
    section = None if spec.data or not wanted else data
    if file := spec.data or (section and section.file):
        with at_key(*(("calibrate", "data") if spec.data else ("data", "file"))):
            observed = _observed(user_path(file, folder), section, wanted, model, varied)
        for name, (value, error, count) in observed.items():
            unit = error if error and not spec.targets else abs(value) or 1.0
            targets[name] = Target(moments[name], value, unit, spec.weights.get(name, 1.0), count)
    if not targets:
        raise InputError("give `targets`, or a CSV file as `data`.", ("calibrate",))
    for name in spec.weights.keys() - targets.keys():
        raise InputError(f"{name} has a weight but no target.", ("calibrate", "weights", name))
    return {name: targets[name] for name in moments if name in targets}


def _observed(
    path: Path, section: DataSpec | None, formulas: Mapping[str, str], model: Model, varied: Collection[str]
) -> dict[str, tuple[float, float | None, int]]:
    """Gives, for each formula whose variables the file has, its value, its standard error and the periods
    used.
    """
    from gssa_cli.data.table import read_table
    from gssa_cli.runs.series import observed_series

    needs = {name: {n for n in names_in(text) if n in model.variables} for name, text in formulas.items()}
    if not any(needs.values()):
        raise InputError(
            "every moment has a target already, or `moments` names none, so the data have no use."
        )
    needed = set().union(*needs.values())
    labels = [label for label in model.variables.labels if base_name(label) in needed]
    data = observed_series(section, model, path) if section else read_table(path, labels)
    found = {}
    for name, text in formulas.items():
        if missing := sorted(needs[name] - set(map(base_name, data.columns))):
            warn(f"The moment {name} is not a target: {path} has no column for {', '.join(missing)}.")
            continue
        if used := sorted(set(names_in(text)) & set(varied)):
            raise InputError(
                f"the moment {name} cannot come from data, because it uses the unknown {used[0]}."
            )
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


def _complete_stretch(
    path: Path, data: "DataTable", names: Collection[str], model: Model
) -> dict[str, Array]:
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
    for label, column in columns.items():
        if not np.isfinite(column[stretch]).all():
            row = stretch.start + int(np.argmin(np.isfinite(column[stretch])))
            raise InputError(
                f"{path}, {data.when(row)}: a number is missing in {label}. Fill it in, or cut the data "
                "there."
            )
    layout, absent = model.variables, np.full(table.shape[1], np.nan)  # elements that a formula may not use
    return {
        name: np.array(
            [columns.get(label, absent)[None, stretch] for label in layout.labels[layout.rows[name]]]
        )
        for name in map(base_name, columns)
    }
