"""The inner loops of the grid solver, which Numba compiles once for all models and keeps on disk.

A kernel works on the registers `x` of one problem. It finds its way in them by `at`, and calls the model's
formulas by their addresses. It takes no memory of its own, and releases Python's lock.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from gssa_cli.numerics import Array
from gssa_cli.support.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "_nrt": False}  # NaN for a division by zero, and no counting of references
AGE_AXIS, MARKOV_AXIS = 0, 1  # the first two axes of every grid; both count from 1
# A period's continuous choices are kept, kept and given expectations, or sought.
KEEP, EXPECT, SEEK = range(3)

AXIS = np.dtype(
    [(name, np.int64) for name in ("count", "stride", "cell", "is_flat_outside")]
    + [("share", np.float64)]  # of the way through the cell
)
REGISTERS = (
    "point",  # today's coordinates
    "control",  # from here to the end of `extra`, the registers make up an outcome
    "expected",
    "end",  # the state in which the period ends
    "extra",  # what averages over agents need
    "carried",  # what yesterday's expectations need of today
    "ahead",  # tomorrow's coordinates
    "interpolated",  # tomorrow's carried values
    "integrand",
    "node",  # of the rule that integrates over the shocks
    "weight",  # the probability of tomorrow's Markov state, and then that of the node
    "shock",
    "given",  # the aggregates today, and then tomorrow
    "side",  # the residuals of the equations, and then the second sides of the complementarity conditions
    "scale",  # the typical size of each control
    "choice",  # where each continuous choice stands on its own axis
    "bound",  # the lowest and the highest place of each
    "value",  # the objective
    "limit",  # of the end state, in the endogenous grid method
    "work",  # a count of operations
)
COUNTS = (
    *("controls", "expectations", "ends", "carries", "extras", "axes", "givens", "shocks"),
    *("pairs", "choices", "markov_states", "first_node", "nodes", "horizon"),
    *("is_tabulated", "is_separable", "is_aligned", "is_implicit", "is_limit_above"),
)
FUNCTIONS = (
    *("prepare", "find_end", "conclude", "guess", "transit", "draw", "move", "realize", "integrate"),
    *("balance", "enclose", "choose", "judge", "find_limit", "invert", "constrain"),
)
LAYOUT = np.dtype([(name, np.int64) for name in (*REGISTERS, *COUNTS, *FUNCTIONS)])


class Grid(NamedTuple):
    """A product of axes. A table on it has a row for each point, and the last axis varies fastest."""

    axes: Any  # a record of type AXIS for each
    nodes: Array  # (axes × the most nodes of any)
    stencil: Array  # room for the values around a point


class Period(NamedTuple):
    """All that the kernels need to solve a period. Each thread has its own."""

    at: Any  # a record of type LAYOUT
    x: Array
    states: Grid
    ends: Grid


class Results(NamedTuple):
    """A row for each state. A state without a solution gets NaN."""

    chosen: Array  # (rows × options × unknowns): where the search starts, and then where it ends
    carried: Array  # (rows × carried values), as means over taste shocks
    outcomes: Array  # (rows × branches × (probability, outcome)); it may have no rows


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is compiled at its first call, unless the cache has it."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder() / f"kernels-{_digest()}")
    with suppress(RuntimeError):  # no folder can be written
        compiled.enable_caching()
    numba.config.CACHE_DIR = usual
    return compiled


def routine(function: Function) -> Function:
    """A part that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A part that is written into its caller. Numba compiles each routine again with every one that calls it,
    so a chain of routines takes long to compile."""
    return numba.njit(inline="always", **OPTIONS)(function)


@cache
def _digest() -> str:
    """Numba notices a change to a kernel's own file, but not to a file whose kernels it calls."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


def _call(_: Any, address: Any, registers: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        pointer = ir.FunctionType(ir.VoidType(), [numbers.type]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], pointer), [numbers])
        return context.get_dummy_value()

    return numba.void(address, registers), write


call = intrinsic(_call)  # call(address, x) runs one of the model's formulas on the registers


@routine
def copy(source: Array, first: int, target: Array, place: int, count: int) -> None:
    for k in range(count):
        target[place + k] = source[first + k]


@routine
def fill(target: Array, first: int, count: int, value: float) -> None:
    for k in range(count):
        target[first + k] = value


@routine
def are_finite(x: Array, first: int, count: int) -> bool:
    total = 0.0
    for k in range(count):
        total += x[first + k]
    return total - total == 0


@kernel
def apply_to_rows(address: int, x: Array, inputs: Array, values: Array) -> None:
    """Runs a function whose registers begin with its inputs, and then its values, for each row."""
    for row in range(len(inputs)):
        copy(inputs[row], 0, x, 0, inputs.shape[1])
        call(address, x)
        copy(x, inputs.shape[1], values[row], 0, values.shape[1])
