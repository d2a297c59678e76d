"""Dynare's structures M_, oo_ and options_, and the functions that reach them, for a file's MATLAB."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.frames import LiveStructure
from gssa_cli.dynare.matlab.quantities import Quantity, as_quantity, derived, unknown
from gssa_cli.dynare.matlab.values import EMPTY, as_array, cells, doubted, text
from gssa_cli.dynare.running.workspace import Workspace
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.expressions.terms import symbol
from gssa_cli.support.errors import suggest

UNSET = Quantity(math.nan)
LEVELS = {"steady_state": "var", "exo_steady_state": "varexo", "exo_det_steady_state": "varexo_det"}


def column(quantities: Sequence[Quantity]) -> np.ndarray:
    return np.fromiter(quantities, object, len(quantities))[:, None]


def elements(value: Any, count: int, workspace: Workspace) -> list[Quantity]:
    """The first of a vector, in MATLAB's order. They are doubtful if there are too few."""
    place = workspace.matlab.place
    if isinstance(value, Quantity) and (value.doubt or count == 1):
        return [value] * count
    items = as_array(value).ravel("F").tolist()
    if len(items) < count:
        return [unknown(place, f"gives {len(items)} value(s) where {count} are needed")] * count
    return [as_quantity(item, place) for item in items[:count]]


def changes(old: Sequence[Quantity], value: Any, workspace: Workspace) -> Iterator[tuple[int, Quantity]]:
    """The positions at which a vector differs from what it was, with the new elements."""
    for position, (was, now) in enumerate(zip(old, elements(value, len(old), workspace), strict=True)):
        is_same = now.value == was.value or (math.isnan(now.value) and math.isnan(was.value))
        if not is_same or now.doubt != was.doubt:
            yield position, workspace.settled(now)


def parameter_values(workspace: Workspace) -> list[Quantity]:
    names = workspace.file.names("parameters")
    workspace.names_read.update(names)
    return [workspace.present_value(name) or UNSET for name in names]


def install(workspace: Workspace, instruments: list[str]) -> None:
    matlab = workspace.matlab
    options = LiveStructure(
        {"instruments": cells(instruments), "ramsey_policy": bool(workspace.file.objective)}
    )
    matlab.globals |= {"M_": _model(workspace), "oo_": _results(workspace), "options_": options}
    matlab.base.shared |= set(matlab.globals)
    matlab.commands |= {
        "set_param_value": partial(_set_by_name, workspace),
        "get_param_by_name": lambda count, name: (
            workspace.value_in_dynare(_parameter(workspace, name)) or UNSET,
        ),
        **dict.fromkeys(["set_parameters", "set_all_parameters"], partial(_set_unseen, workspace)),
    }


def _model(workspace: Workspace) -> LiveStructure:
    file = workspace.file
    fields: dict[str, Any] = dict.fromkeys(["fname", "dname"], workspace.folder.main.stem)
    for prefix, kind in (("param", "parameters"), ("endo", "var"), ("exo", "varexo")):
        fields[f"{prefix}_names"] = cells(file.names(kind))
        fields[f"{prefix}_nbr"] = float(len(file.names(kind)))
    model = LiveStructure(fields | {"orig_endo_nbr": fields["endo_nbr"], "aux_vars": EMPTY})
    model.readers["params"] = lambda: column(parameter_values(workspace))
    model.writers["params"] = partial(set_parameters, workspace)
    model.readers["Sigma_e"] = lambda: column(_covariances(workspace)).reshape(
        2 * [len(file.names("varexo"))]
    )
    model.writers["Sigma_e"] = partial(set_covariances, workspace)
    return model


def _results(workspace: Workspace) -> LiveStructure:
    def levels(kind: str) -> np.ndarray:
        return column([workspace.levels[name] for name in workspace.file.names(kind)])

    def set_levels(kind: str, value: Any) -> None:
        names = workspace.file.names(kind)
        new = map(workspace.settled, elements(value, len(names), workspace))
        workspace.levels = workspace.levels.changed(dict(zip(names, new, strict=True)))

    results = LiveStructure({})
    for field, kind in LEVELS.items():
        results.readers[field] = partial(levels, kind)
        results.writers[field] = partial(set_levels, kind)
    return results


def set_parameters(workspace: Workspace, value: Any) -> None:
    names = workspace.file.names("parameters")
    for position, quantity in list(changes(parameter_values(workspace), value, workspace)):
        workspace.set_parameter(names[position], quantity)


def _covariances(workspace: Workspace) -> list[Quantity]:
    names = workspace.file.names("varexo")
    return [workspace.shocks.covariance((first, second)) for first in names for second in names]


def set_covariances(workspace: Workspace, value: Any) -> None:
    """Like Dynare's Cholesky factor, this heeds the upper triangle."""
    names, place = workspace.file.names("varexo"), workspace.matlab.place
    changed = dict(changes(_covariances(workspace), value, workspace))
    for (row, first), (across, second) in combinations_with_replacement(enumerate(names), 2):
        if quantity := changed.get(across * len(names) + row):
            if first == second:
                workspace.shocks.set(
                    [first], derived(symbol("variance") ** 0.5, place, {"variance": quantity})
                )
            else:
                workspace.shocks.set_covariance([first, second], quantity)


def _parameter(workspace: Workspace, name: Any) -> str:
    names = workspace.file.names("parameters")
    if text(name) not in names:
        refuse(workspace.matlab.place, f"'{text(name)}' is not a parameter. {suggest(text(name), names)}")
    return text(name)


def _set_by_name(workspace: Workspace, count: int, name: Any, value: Any) -> tuple[Any, ...]:
    if isinstance(name, Quantity):
        set_parameters(workspace, doubted(None, name.doubt or f"{workspace.matlab.place} needs MATLAB"))
    else:
        workspace.set_parameter(_parameter(workspace, name), as_quantity(value, workspace.matlab.place))
    return ()


def _set_unseen(workspace: Workspace, count: int, *arguments: Any) -> tuple[Any, ...]:
    return workspace.matlab.give_up(f"{workspace.matlab.place} sets the estimated parameters in MATLAB")
