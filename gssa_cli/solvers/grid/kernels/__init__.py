"""The inner loops of the grid solver, and the arrays that they work on.

A kernel works on the registers `x` of one problem. It finds its way in them by `at`, and calls the model's
formulas by their addresses. It takes no memory of its own, and releases Python's lock. So Numba compiles it
once for all models, and later runs only load its code from the disk.
"""

from typing import Any, NamedTuple

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.kernels.loading import Kernel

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
    "switch",  # the places of each at which a formula has a kink or a jump
    "value",  # the objective
    "limit",  # of the end state, in the endogenous grid method
    "work",  # a count of operations
)
COUNTS = (
    *("controls", "expectations", "ends", "carries", "extras", "axes", "givens", "shocks"),
    *("pairs", "choices", "switches", "markov_states", "first_node", "nodes", "horizon"),
    *("is_tabulated", "is_polynomial", "is_separable", "is_aligned", "is_implicit", "is_limit_above"),
)
FUNCTIONS = (
    *("prepare", "find_end", "conclude", "guess", "transit", "draw", "move", "realize", "integrate"),
    *("balance", "enclose", "choose", "judge", "find_limit", "invert", "constrain"),
)
LAYOUT = np.dtype([(name, np.int64) for name in (*REGISTERS, *COUNTS, *FUNCTIONS)])

# The search along one choice. It keeps the best place, and a place on each side of it, with their values.
LINE = np.dtype(
    [(name, np.int64) for name in ("count", "stride", "node", "stop", "trials", "refinements", "switch")]
    + [(name, np.float64) for name in ("place", "value", "left", "left_value", "right", "right_value")]
    + [(name, np.float64) for name in ("last", "last_value", "top_value", "high", "precision", "width")]
)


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


class Newton(NamedTuple):
    """Room for the method. The complementarity conditions are the last equations, and have two sides."""

    jacobian: Array  # (sides × controls), for a change of each control by its own size
    system: Array  # (controls × controls + 1)
    earlier: Array  # the controls of the point that was solved before
    start: Array
    sides: Array  # at the start
    sizes: Array
    step: Array
    check: Array  # the step that would follow, with the same Jacobian
    end: Array  # the end state at which the expectations were last taken
    pivots: Array


class Search(NamedTuple):
    """The options of a problem, and room for the search."""

    options: Array  # (options × discrete choices); these are the first controls
    levels: Array  # for each discrete choice: its number of values, and the scale of its taste shocks
    weights: Array  # (discrete choices × values): 1, or the width of the cell that a value stands for
    nodes: Array  # (continuous choices × nodes)
    lines: Any  # a record of type LINE for each continuous choice
    values: Array  # of each option
    probabilities: Array
    outcomes: Array  # (options × controls and expectations), each at the option's best
    spans: Array  # (options × continuous choices × 2): where to scan, as guides have found. NaN is everywhere
    end: Array  # the end state at which the expectations were last taken


class Effort(NamedTuple):
    reach: int  # KEEP, EXPECT or SEEK
    tolerance: float


class Guides(NamedTuple):
    """Where the choices are sought. With neither table, they start from the results' own."""

    chosen: Array  # the grid's table, for points off the grid
    plan: Array  # for a search on the grid: each position of a line in turn, with two earlier ones, or -1


class Draws(NamedTuple):
    """The random draws of a simulation, with a row for each point, and what else a step needs."""

    uniforms: Array  # for the taste shocks, for the chain, and for each shock
    shocks: Array  # tomorrow's Markov state and each shock. A NaN is replaced by what its uniform gives
    births: Array  # for a new life after the last age: each row has a probability and coordinates
    carried: Array  # tomorrow's table, for laws of motion that look ahead
    following: Array  # gets tomorrow's coordinates. Along a path, these rows are the later points themselves


apply_to_rows = Kernel("compiling", "apply_to_rows")
decide_by_endogenous_points = Kernel("endogenous", "decide_by_endogenous_points")
arrive = Kernel("expectations", "arrive")
successors = Kernel("expectations", "successors")
tabulate = Kernel("expectations", "tabulate")
interpolate_at = Kernel("interpolation", "interpolate_at")
lotteries_at = Kernel("interpolation", "lotteries_at")
decide_at = Kernel("periods", "decide_at")
gather = Kernel("periods", "gather")
