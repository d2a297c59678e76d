"""A grid policy as plain data. The kernels trust their tables, so every size is checked on the way back."""

import base64
import binascii
from typing import Any, Literal

import numpy as np

from gssa_cli.io.values import validated
from gssa_cli.numerics import Array
from gssa_cli.policy.records import Record, as_array
from gssa_cli.solvers.grid import ranges
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.program import Program
from gssa_cli.support.errors import InputError


class GridRecord(Record):
    kind: Literal["grid"]
    method: Literal["equations", "search"]
    nodes: dict[str, list[float]]  # of each continuous state
    rule: int
    blur: float
    sizes: list[float]
    carried: str
    chosen: str


def restored_on(program: Program, record: dict[str, Any]) -> GridPolicy:
    saved = validated(GridRecord, record)
    nodes = {name: as_array(values, -1) for name, values in saved.nodes.items()}
    is_ascending = all(len(axis) > 1 and (np.diff(axis) > 0).all() for axis in nodes.values())
    if (
        not is_ascending
        or set(nodes) != set(program.problem.continuous_states)
        or saved.rule not in range(len(program.rules))
    ):
        raise InputError("the grid does not suit the model.")
    nodes = ranges.countable_nodes(program) | nodes
    ranges.check_size(nodes)
    sizes = as_array(saved.sizes, len(program.controls))
    grid = Discretization(
        program, {name: nodes[name] for name in program.split.axes}, saved.rule, sizes, saved.blur
    )
    empty = grid.results(grid.size)
    return GridPolicy(
        grid, unpacked(saved.carried, *empty.carried.shape), unpacked(saved.chosen, *empty.chosen.shape)
    )


def unpacked(text: str, *shape: int) -> Array:
    try:
        return np.frombuffer(base64.b64decode(text), "<f8").astype(float).reshape(shape)
    except (binascii.Error, ValueError):
        raise InputError("a table's size does not suit the model.") from None
