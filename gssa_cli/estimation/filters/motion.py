"""One period of a solved model, at many points at once.

A period hands on the few quantities that the laws of motion need beside the shocks. These are the filters'
state, called `carried`. It is smaller than the model's, and the policy is evaluated once a period.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from gssa_cli.estimation.filters.observations import Observations
from gssa_cli.estimation.filters.risks import risks_of
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, rows_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Executable, Op, Program, Rows, Section, as_table, cached, derivatives
from gssa_cli.numerics.machine.instructions import LANES
from gssa_cli.policy.protocol import Output
from gssa_cli.policy.structure import structure_of
from gssa_cli.policy.translation import Translation
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import InputError

SECANT = 1e-4  # standard deviations, for a series that holds an expectation

Writer = Callable[[Any, dict[str, Rows]], list[Rows]]  # a program's results, from its kind and its inputs


class Motion:
    """`step` gives the observed series, then the nodes in `watched`, and then what is carried on."""

    def __init__(self, economy: Economy, observations: Observations, watched: Sequence[Node] = ()) -> None:
        economy.refuse_withheld(observations.names)
        model = self.model = economy.model
        self.economy, self._observations, self.risks = economy, observations, risks_of(model)
        self._carried = _handed_on(model)
        self._targets = [*(_node_of(model, name) for name in observations.names), *watched]
        self._structure = structure_of(*self._targets, *model.transitions)
        self.has_expectation = any(node.level for node in self._targets)
        self._rows = sum(node.length or 1 for node in self._targets)
        self._calls: dict[tuple[Hashable, int, int], tuple] = {}
        self.rest = self._at_steady_state(self._carried)
        steady = self._at_steady_state(self._targets[: len(observations.names)])
        self.offset = (
            (np.log(steady) if observations.in_logs else steady)
            if observations.centred
            else np.zeros(len(steady))
        )

    @cached_property
    def drifting(self) -> Array:
        """A mask of what is carried and never settles, such as a price level. It starts at rest."""
        model, states = self.model, self.economy.drifting_states
        nodes = {model.nodes[name] for name, rows in model.states.rows.items() if states[rows].any()}
        drifts = [not nodes.isdisjoint(needed_for([node])) for node in self._carried]
        return np.repeat(drifts, [node.length or 1 for node in self._carried])

    def refuse_levels(self, advice: str) -> None:
        """Refuse an observed series that drifts, for a filter that has no diffuse start."""
        for name in self._observations.names:
            if base_name(name) in self.economy.drifting_variables:
                raise InputError(
                    f"{name} depends on a state that drifts, so it needs a diffuse start. {advice}"
                )

    def step(self, carried: Array, shocks: Array, markov_states: Array | int = 0) -> Array:
        if not self.has_expectation:
            return self._run("values", carried, shocks, markov_states)
        points, following = self.advance(carried, shocks, markov_states)
        values = self.economy.integrator.values(self._targets, self.economy.policy, self._path(points))
        if self._observations.in_logs:
            values[: len(self._observations.names)] = np.log(values[: len(self._observations.names)])
        return np.vstack([values, following])

    def slopes(self, carried: Array, shocks: Array, markov_states: Array | int = 0) -> tuple[Array, Array]:
        """Return the series and watched nodes, and their derivatives as (draws × rows × points)."""
        rows, count = self._rows, carried.shape[1]
        if not self.has_expectation and self.risks.draws:
            both = self._run("slopes", carried, shocks, markov_states)
            return both[:rows], both[rows:].reshape(-1, rows, count)

        # The machine integrates in a loop of its own, which a forward pass of this program cannot enter.
        def moved(change: Array | float) -> Array:
            return self.step(carried, shocks + change, markov_states)[:rows]

        changes = [moved(move) - moved(-move) for move in SECANT * self.risks.root.T[:, :, None]]
        return moved(0.0), np.reshape(changes, (-1, rows, count)) / (2 * SECANT)

    def advance(self, carried: Array, shocks: Array, markov_states: Array | int = 0) -> tuple[Array, Array]:
        """Return the period's states above its controls, and what it hands on."""
        both = self._run("points", carried, shocks, markov_states)
        return both[: -len(self.rest)], both[-len(self.rest) :]

    def values(self, layout: Layout, points: Array) -> Array:
        return self.economy.values(layout, self._path(points))

    def steady_values(self, layout: Layout) -> Array:
        return np.nan_to_num(self.economy.steady_values(layout))

    def binding(self, points: Array) -> dict[str, Array]:
        return self.economy.binding(self._path(points))

    def _path(self, points: Array) -> Path:
        return Path(*np.split(np.ascontiguousarray(points), [self.model.states.size]))

    def _at_steady_state(self, nodes: list[Node]) -> Array:
        steady = self.economy.steady
        values = self.model.without_risk(nodes, steady.states[:, None], steady.controls[:, None])
        return np.concatenate(
            [np.ravel(v) + np.zeros(n.length or 1) for v, n in zip(values, nodes, strict=True)]
        )

    def _run(self, kind: str, carried: Array, shocks: Array, markov_states: Array | int) -> Array:
        return self.run(kind, self._write, {"carried": carried, "shocks": shocks}, markov_states)

    def run(
        self, kind: Hashable, write: Writer, inputs: dict[str, Array], markov_states: Array | int
    ) -> Array:
        """Return what `write` makes of these inputs. An input with one column is the same at all points."""
        if isinstance(markov_states, int) or not self.model.chain:
            return self._run_in_markov_state(
                kind, write, inputs, markov_states if isinstance(markov_states, int) else 0
            )
        order, parts = np.argsort(markov_states, kind="stable"), []
        for at in np.split(order, np.flatnonzero(np.diff(markov_states[order])) + 1):
            some = {name: rows if rows.shape[1] == 1 else rows[:, at] for name, rows in inputs.items()}
            parts.append(self._run_in_markov_state(kind, write, some, int(markov_states[at[0]])))
        return np.hstack(parts)[:, np.argsort(order)]

    def _run_in_markov_state(
        self, kind: Hashable, write: Writer, inputs: dict[str, Array], markov_state: int
    ) -> Array:
        """Run a program. Preparing a run costs more than making it, so each size is prepared once."""
        count = inputs["carried"].shape[1]
        if not (prepared := self._calls.get((kind, count, markov_state))):
            unit = max(1 << max(count.bit_length() - 3, 0), LANES)
            room = -(-count // unit) * unit
            if (kind, room, markov_state) not in self._calls:
                self._calls[kind, room, markov_state] = self._prepared(
                    kind, write, inputs, room, markov_state
                )
            call, *tables = self._calls[kind, room, markov_state]
            prepared = self._calls[kind, count, markov_state] = (
                call,
                *(table[:, :count] for table in tables),
            )
        for table, rows in zip(prepared[2:], inputs.values(), strict=True):
            table[...] = rows
        prepared[0]()
        return prepared[1].copy()

    def _prepared(
        self, kind: Hashable, write: Writer, inputs: dict[str, Array], room: int, markov_state: int
    ) -> tuple:
        """Return the call, its table of results, and those of its inputs."""

        def load(program: Program, name: str) -> Rows:
            return program.load(lambda given: as_table(given.inputs[name]), len(inputs[name]), Section.BEFORE)

        def written() -> tuple[Executable, int]:
            program = Program()
            parts = write(kind, {name: load(program, name) for name in inputs})
            program.store(lambda given: as_table(given.result), [(p, len(p)) for p in parts], Section.BEFORE)
            return Executable(program), sum(map(len, parts))

        policy, observations = self.economy.policy, self._observations
        sizes = len(observations.names), len(self._targets), self.risks.root.shape, self.model.controls.size
        key = "filter", kind, self._structure.form, policy.form, observations.in_logs, sizes
        executable, rows = cached((*key, *self.model.states.lengths.values()), written)
        tables = {
            name: np.repeat(values[:, :1].astype(float), room, axis=1) for name, values in inputs.items()
        }
        given = SimpleNamespace(policy=policy, root=self.risks.root, structure=self._structure)
        given.inputs, given.result = tables, np.empty((rows, room))
        return (
            executable.bound(given, room, markov_states=np.array([markov_state])),
            given.result,
            *tables.values(),
        )

    def _write(self, kind: Hashable, inputs: dict[str, Rows]) -> list[Rows]:
        today = self._write_period(inputs["carried"], inputs["shocks"])
        if kind == "points":
            return [today.inputs["state"], today.inputs["control"], _stacked(today, self._carried)]
        targets = self._write_targets(today)
        if kind == "slopes":
            return [targets, self.write_slopes(targets, inputs["shocks"])]
        return [targets, _stacked(today, self._carried)]

    def write_step(self, carried: Rows, shocks: Rows) -> tuple[Rows, Rows]:
        """Write the series, which must hold no expectation, and what is carried on."""
        today = self._write_period(carried, shocks)
        return self._write_targets(today), _stacked(today, self._carried)

    def write_slopes(self, series: Rows, shocks: Rows) -> Rows:
        """Write the derivatives in the first draw, then those in the second, and so on."""
        moves = shocks.program.numbers(lambda given: given.root.T.ravel(), self.risks.root.size)
        return derivatives([series], [(shocks, moves)], self.risks.draws)[0]

    def write_shocks(self, draws: Rows, jumps: Rows) -> Rows:
        return draws.program.matrix_product(lambda given: given.root, len(jumps), draws) + jumps

    def _write_period(self, carried: Rows, shocks: Rows) -> Translation:
        model, program = self.model, carried.program
        constants = self._structure.loaded(program, lambda given: given.structure)
        laws = Translation(program, {"shock": shocks})
        laws.written |= constants
        for node in self._carried:
            laws.written[node], carried = carried[: node.length or 1], carried[node.length or 1 :]
        states = _stacked(laws, model.transitions, list(model.states.lengths.values()))
        every = [Output(0, model.controls.size)]
        controls = self.economy.policy.write(program, states.__getitem__, every, lambda given: given.policy)
        today = Translation(program, {"state": states, "control": controls})
        today.written |= constants
        return today

    def _write_targets(self, today: Translation) -> Rows:
        rows, count = _stacked(today, self._targets), len(self._observations.names)
        if not self._observations.in_logs:
            return rows
        return today.program.stack([part for part in (rows[:count].apply(Op.LOG), rows[count:]) if len(part)])


def _handed_on(model: Model) -> list[Node]:
    """Return the largest parts of the laws of motion that are known before the shocks come."""
    random = [node for node in needed_for(model.transitions) if node.is_random]
    parts = [*model.transitions, *(argument for node in random for argument in node.args)]
    known = dict.fromkeys(node for node in parts if node.depends and not node.is_random)
    return list(known) or [model.nodes[next(iter(model.states))]]  # no table of the machine may be empty


def _node_of(model: Model, label: str) -> Node:
    name = base_name(label)
    if not model.nodes[name].length:
        return model.nodes[name]
    position = rows_of(model.variables, label, "variable")[0] - model.variables.rows[name].start
    return model.graph.element(model.nodes[name], position)


def _stacked(translation: Translation, nodes: list[Node], lengths: list[int | None] | None = None) -> Rows:
    """Stack the nodes' rows. A scalar that stands for a vector is repeated."""
    program, counts = translation.program, [n or 1 for n in lengths or [node.length for node in nodes]]
    whole, first = program.block(sum(counts), Section.BEFORE), 0
    for node, count in zip(nodes, counts, strict=True):
        program.copy(translation.rows(node), whole[first : first + count])
        first += count
    return whole
