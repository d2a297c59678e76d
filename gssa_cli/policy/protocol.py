"""A policy gives the controls as a function of the states.

Each kind says how by writing a program for the machine. That one description serves today's controls,
tomorrow's inside an expectation, and the simulation.
"""

from collections.abc import Callable, Hashable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import write_where
from gssa_cli.numerics.machine import (
    Executable,
    Op,
    Program,
    Rows,
    Section,
    Source,
    as_table,
    cached,
    derivatives,
)

# Gives a state's value by its row. Next period's states are computed only if the policy asks for them.
StateRows = Callable[[int], Rows]


class Output(NamedTuple):
    """The controls from row `first` up to `last`, or their sum."""

    first: int
    last: int
    summed: bool = False

    @property
    def size(self) -> int:
        return 1 if self.summed else self.last - self.first


class Policy(Protocol):
    @property
    def degree(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of coefficients for one control."""

    @property
    def form(self) -> Hashable:
        """Policies of one form share their programs, and differ only in the numbers that `source` finds."""

    def write(self, program: Program, states: StateRows, outputs: Sequence[Output], source: Source) -> Rows:
        """Writes the outputs, one after another.

        `source` gives the policy that a run of the program is for.
        """

    def controls(self, states: Array) -> Array:
        """Gives the controls as (controls × points), from (states × points)."""

    def record(self) -> dict[str, Any]:
        """Gives what a saved solution holds of it."""


def selected(values: Array, outputs: Sequence[Output]) -> Array:
    """Gives the outputs from an array whose last axis but one holds the controls."""
    parts = []
    for first, last, summed in outputs:
        part = values[..., first:last, :]
        parts.append(part.sum(axis=-2, keepdims=True) if summed else part)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)


def write_selected(controls: Rows, outputs: Sequence[Output]) -> Rows:
    program = controls.program
    return program.stack(
        [program.sum(controls[a:b]) if summed else controls[a:b] for a, b, summed in outputs]
    )


def write_controls(
    write_indices: Callable[[Sequence[Output]], Rows], signs: Array, outputs: Sequence[Output]
) -> Rows:
    """A control is its index where its sign is 0, and otherwise sign × exp(index).

    An index is linear in the coefficients, so a sum of plain controls costs no more than one of them.
    """
    plain = [Output(a, b, summed and not signs[a:b].any()) for a, b, summed in outputs]
    indices = write_indices(plain)
    program = indices.program
    signs = np.concatenate([signs[output.first :][: output.size] for output in plain])
    values = write_where(indices, signs != 0, Op.EXP)
    if (signs < 0).any():
        values = values * program.constant(np.where(signs < 0, -1.0, 1.0))
    firsts = np.cumsum([0, *(output.size for output in plain)]).tolist()
    rest = [
        Output(a, a + p.size, out.summed and not p.summed)
        for a, p, out in zip(firsts, plain, outputs, strict=False)
    ]
    return write_selected(values, rest)


def at_points(
    key: Hashable,
    write: Callable[[Program, StateRows, Source], Rows],
    owner: Any,
    states: Array,
    markov_states: Array | None = None,
) -> Array:
    """Gives what `write` gives, as (rows × points). `markov_states` holds each point's Markov state."""

    def whole() -> tuple[Executable, int]:
        program = Program()
        rows = program.load(lambda given: as_table(given.states), len(states), Section.BEFORE)
        result = write(program, rows.__getitem__, lambda given: given.owner)
        program.store(lambda given: as_table(given.result), [(result, len(result))], Section.BEFORE)
        return Executable(program), len(result)

    executable, count = cached((key, len(states)), whole)

    def in_markov_state(states: Array, markov_state: int) -> Array:
        given = SimpleNamespace(owner=owner, states=states, result=np.empty((count, states.shape[1])))
        executable.run(given, states.shape[1], markov_states=np.array([markov_state]))
        return given.result

    if markov_states is None:
        return in_markov_state(states, 0)
    result = np.empty((count, states.shape[1]))
    for markov_state in np.unique(markov_states):
        result[:, markov_states == markov_state] = in_markov_state(
            states[:, markov_states == markov_state], markov_state
        )
    return result


def controls_at(policy: Policy, count: int, states: Array, markov_states: Array | None = None) -> Array:
    def write(program: Program, rows: StateRows, source: Source) -> Rows:
        return policy.write(program, rows, [Output(0, count)], source)

    return at_points(("controls", policy.form), write, policy, states, markov_states)


def jacobian_at(policy: Policy, count: int, states: Array, markov_states: Array | None = None) -> Array:
    """Gives the derivatives of the `count` controls, as (states × controls × points)."""
    size, points = states.shape

    def write(program: Program, rows: StateRows, source: Source) -> Rows:
        given, direction = (program.stack([rows(first + row) for row in range(size)]) for first in (0, size))
        moving = program.copy(given, program.block(size, given.section))
        controls = policy.write(program, moving.__getitem__, [Output(0, count)], source)
        return derivatives([controls], [(moving, direction)])[0]

    with_directions = np.vstack([np.tile(states, size), np.repeat(np.eye(size), points, axis=1)])
    markov_states = None if markov_states is None else np.tile(markov_states, size)
    slopes = at_points(("slopes", policy.form), write, policy, with_directions, markov_states)
    return slopes.reshape(count, size, points).transpose(1, 0, 2)
