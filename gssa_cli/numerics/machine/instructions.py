"""The machine's instructions. Its memory is a list of rows, each with one number for every point at hand."""

from enum import IntEnum, auto
from typing import NamedTuple

LANES = 32  # points at a time: enough to hide the cost of reading an instruction, few enough for the cache


class Op(IntEnum):
    # Row by row, out = f(a) or f(a, b).
    COPY = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    NEGATIVE = auto()
    EXP = auto()
    LOG = auto()
    SQRT = auto()
    MIN = auto()
    MAX = auto()
    GREATER = auto()
    NORMCDF = auto()
    ADD_PRODUCT = auto()  # out += a b; where b is 0, a may be NaN
    COPY_IF = auto()  # out = a where b is 1, and stays as it is elsewhere
    # Between memory and a table.
    LOAD = auto()
    STORE = auto()
    # Over `inner` rows of a.
    DOT = auto()  # out[i] = Σ a[k] b[i inner + k]
    MATRIX = auto()  # out[i] = Σ table[i, k] a[k]
    # Row i of the table is (p, q, r, α, β), with α = 1 if β = 0.
    TERMS = auto()  # out[i] = α a[p] a[q] - β a[r]
    TERM_CHANGES = auto()  # out[i] = α (b[p] a[q] + a[p] b[q]) - β b[r]


ROW_BY_ROW = frozenset(op for op in Op if op < Op.LOAD)


class Instruction(NamedTuple):
    """Places count rows. A step of 0 uses one row of an argument for all `rows` of the result."""

    op: int
    rows: int
    out: int
    a: int
    a_step: int
    b: int
    b_step: int
    inner: int
    table: int


class TableHeader(NamedTuple):
    """A table's address and strides. A node is a turn of the loop."""

    address: int
    markov_state: int
    row: int
    node: int
    point: int
