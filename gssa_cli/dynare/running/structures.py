"""Dynare's structures M_, oo_ and options_, and the functions that reach them, for a file's MATLAB."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.evaluating import LiveStructure
from gssa_cli.dynare.matlab.values import (
    EMPTY,
    Quantity,
    Results,
    as_array,
    as_quantity,
    cells,
    derived,
    doubted,
    text,
    unknown,
)
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax import vocabulary
from gssa_cli.dynare.syntax.parser import check_options
from gssa_cli.dynare.syntax.statements import ShocksBlock
from gssa_cli.expressions.terms import symbol

UNSET = Quantity(math.nan)
LEVELS = {"steady_state": "var", "exo_steady_state": "varexo", "exo_det_steady_state": "varexo_det"}


def column(quantities: Sequence[Quantity]) -> np.ndarray:
    return np.fromiter(quantities, object, len(quantities))[:, None]


def elements(value: Any, count: int, workspace: Workspace) -> list[Quantity]:
    """Returns a vector's first elements, in MATLAB's order. They are doubtful if there are too few."""
    place = workspace.matlab.place
    if isinstance(value, Quantity) and (value.doubt or count == 1):
        return [value] * count
    items = as_array(value).ravel("F").tolist()
    if len(items) < count:
        return [unknown(place, f"gives {len(items)} value(s) where {count} are needed")] * count
    return [as_quantity(item, place) for item in items[:count]]


def changes(old: Sequence[Quantity], value: Any, workspace: Workspace) -> Iterator[tuple[int, Quantity]]:
    """Returns the positions at which a vector differs from what it was, with the new elements."""
    for position, (was, now) in enumerate(zip(old, elements(value, len(old), workspace), strict=True)):
        is_same = now.value == was.value or (math.isnan(now.value) and math.isnan(was.value))
        if not is_same or now.doubt != was.doubt:
            yield position, workspace.matlab.settled(now)


def parameter_values(workspace: Workspace) -> list[Quantity]:
    names = workspace.file.names("parameters")
    workspace.names_read.update(names)
    return [workspace.present_value(name) or UNSET for name in names]


def install(workspace: Workspace) -> None:
    """Gives the file's MATLAB these structures and functions, and watches all that it assigns to them."""
    matlab, shocks = workspace.matlab, workspace.shocks
    options = LiveStructure({"instruments": cells(workspace.model.instruments)})
    options["ramsey_policy"] = bool(workspace.file.objective)
    matlab.globals |= {"M_": _model(workspace), "oo_": _results(workspace), "options_": options}
    matlab.base.shared |= set(matlab.globals)
    matlab.watch = partial(_watch_field, workspace, "")
    options.watcher = partial(_set_option, workspace)
    for name in ("M_", "oo_"):
        matlab.globals[name].watcher = partial(_watch_field, workspace, f"{name}.")

    def named(kind: str, name: Any) -> str:
        return workspace.file.checked(text(name), matlab.place, kind)

    def set_parameter(count: int, name: Any, value: Any) -> Results:
        if isinstance(name, Quantity):
            set_parameters(workspace, doubted(None, name.doubt or f"{matlab.place} needs MATLAB"))
        else:
            workspace.set_parameter(named("parameters", name), as_quantity(value, matlab.place))
        return ()

    def set_deviation(count: int, name: Any, value: Any) -> Results:
        shock = named("varexo", matlab.known_text(name))
        shocks.set([shock], matlab.settled(as_quantity(value, matlab.place)))
        return ()

    matlab.commands |= {
        "set_param_value": set_parameter,
        "get_param_by_name": lambda _, name: (workspace.value_in_dynare(named("parameters", name)) or UNSET,),
        "set_shock_stderr_value": set_deviation,
        "get_shock_stderr_by_name": lambda count, name: (shocks.deviation(named("varexo", name)),),
    }


def _watch_field(workspace: Workspace, structure: str, field: str, value: Any = None) -> None:
    objection = vocabulary.UNFOLLOWED_FIELDS.get(structure + field)
    if objection or (structure == "M_." and field not in vocabulary.HARMLESS_MODEL_FIELDS):
        subject = f"an assignment to {structure}{field}"
        workspace.object(workspace.matlab.place, subject, objection or vocabulary.Objection(vocabulary.ALL))


def _set_option(workspace: Workspace, field: str, value: Any) -> None:
    place, name = workspace.matlab.place, vocabulary.FIELD_NAMES.get(field, field.lower())
    if not field:
        objection = vocabulary.Objection(vocabulary.PATH + vocabulary.DATA, "Set its fields one by one.")
        return workspace.object(place, "replacing options_ as a whole", objection)
    if isinstance(value, dict) and name not in vocabulary.UNFOLLOWED_OPTIONS:
        for inner, item in value.items():
            _set_option(workspace, f"{field}.{inner}", item)
        return None
    if name not in vocabulary.OPTIONS:
        check_options([name.partition(".")[0]], place)
    quantity = as_quantity(value, place)
    workspace.matlab.consumed.add(quantity)
    stated = value if isinstance(value, str) else None if quantity.doubt else f"{quantity.value:.17g}"
    return workspace.set_option(name, "" if np.size(value) == 0 else stated, place)


def _model(workspace: Workspace) -> LiveStructure:
    file, dated = workspace.file, workspace.model
    fields: dict[str, Any] = dict.fromkeys(["fname", "dname"], workspace.folder.main.stem)
    lists = {"param": file.names("parameters"), "endo": dated.dynare_variables, "exo": file.names("varexo")}
    for prefix, names in lists.items():
        fields |= {f"{prefix}_names": cells(names), f"{prefix}_nbr": float(len(names))}
    model = LiveStructure(fields | {"orig_endo_nbr": float(len(file.names("var"))), "aux_vars": EMPTY})
    model.readers["params"] = lambda: column(parameter_values(workspace))
    model.writers["params"] = partial(set_parameters, workspace)
    for field, names in (("Sigma_e", lists["exo"]), ("H", file.observed)):
        model.readers[field] = partial(_covariances, workspace, names)
        model.writers[field] = partial(_set_covariances, workspace, names)
    lines = (line for block in file.statements if isinstance(block, ShocksBlock) for line in block.entries)
    if not any(line.names[0] in file.observed for line in lines):  # then Dynare's H starts as a single zero
        model.readers["H"] = lambda: _covariances(workspace, file.observed) if _has_errors(workspace) else 0.0
    return model


def _results(workspace: Workspace) -> LiveStructure:
    def levels(names: list[str]) -> np.ndarray:
        return column([workspace.levels[name] for name in names])

    def set_levels(names: list[str], value: Any) -> None:
        new = map(workspace.matlab.settled, elements(value, len(names), workspace))
        workspace.set_levels(dict(zip(names, new, strict=True)))

    results = LiveStructure({})
    for field, kind in LEVELS.items():
        names = workspace.model.dynare_variables if kind == "var" else workspace.file.names(kind)
        results.readers[field], results.writers[field] = partial(levels, names), partial(set_levels, names)
    return results


def set_parameters(workspace: Workspace, value: Any) -> None:
    names = workspace.file.names("parameters")
    for position, quantity in list(changes(parameter_values(workspace), value, workspace)):
        workspace.set_parameter(names[position], quantity)


def _has_errors(workspace: Workspace) -> bool:
    return not workspace.shocks.deviations.keys().isdisjoint(workspace.file.observed)


def _covariances(workspace: Workspace, names: list[str]) -> np.ndarray:
    matrix = [workspace.shocks.covariance((first, second)) for first in names for second in names]
    return column(matrix).reshape(len(names), len(names))


def _set_covariances(workspace: Workspace, names: list[str], value: Any) -> None:
    """Sets those of the shocks or of the measurement errors. As in Dynare, the upper triangle counts."""
    place, before = workspace.matlab.place, _covariances(workspace, names)
    matrix = np.zeros(before.shape) if isinstance(value, float) and not value else value
    changed = dict(changes(before.ravel().tolist(), matrix, workspace))
    for (row, first), (across, second) in combinations_with_replacement(enumerate(names), 2):
        if (quantity := changed.get(across * len(names) + row)) and first == second:
            workspace.shocks.set([first], derived(symbol("variance") ** 0.5, place, {"variance": quantity}))
        elif quantity:
            workspace.shocks.set_covariance([first, second], quantity)
