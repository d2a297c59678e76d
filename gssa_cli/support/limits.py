"""Limits of size, past which input is refused at once, and of time. docs/spec.md lists them for users."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

YAML_BYTES = 2_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000  # after aliases are expanded
DATA_BYTES = 1_000_000_000  # an innovations file or a saved solution
TABLE_CELLS = 50_000_000  # the filled rows times the filled columns of a sheet

EXPRESSION_CHARACTERS = 20_000
EXPRESSION_DEPTH = 100
MODEL_OPERATIONS = 100_000
MODEL_VARIABLES = 5_000  # states, controls and shocks, counting each element of a vector

CHAIN_STATES = 500  # of all of a model's Markov chains together

HORIZON = 1_000
GRID_STATES = 4  # continuous ones
GRID_POINTS = 2_000_000  # with every age, state of the chains and discrete state
GRID_OPTIONS = 10_000  # combinations of the discrete choices

DYNARE_BYTES = 5_000_000  # a .mod file, an included file, and the text after macros are expanded
DYNARE_EQUATIONS = 2_000
DYNARE_LAG = 200  # the longest lead or lag
DYNARE_PERIOD = 100_000  # the last in which a shock is known
MACRO_STEPS = 500_000  # lines written, turns of loops and elements of arrays
MACRO_DEPTH = 50  # includes, loops, conditions and functions inside each other
MATLAB_STEPS = 300_000  # of one statement with its loops and calls, or of one trial of a root finder
MATLAB_STEPS_OF_A_FILE = 30_000_000
MATLAB_ELEMENTS = 1_000_000  # of an array that is followed
MATLAB_MEMORY = 10_000_000  # elements in all variables together

DEGREE = 30
TERMS = 10_000
QUADRATIC_TERMS = 35_000  # for the adaptive solver, in a model without constraints or chains
ARRAY_NUMBERS = 250_000_000  # in the design matrix or a simulated path: 2 GB
NODES = 200_000
NODES_PER_SHOCK = 200  # Gauss-Hermite weights underflow not far beyond this
CELLS = 100_000


class OutOfTime(Exception):
    """The spec's `time_limit` has passed. Like Ctrl-C, it is no failure that a solver could mend."""


_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Makes `check_time` raise OutOfTime once so many seconds have passed."""
    token = _deadline.set(monotonic() + (seconds or math.inf))
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    if monotonic() > _deadline.get():
        raise OutOfTime
