"""One period of a solved model, at many points at once.

A period hands on the few quantities that the laws of motion need beside the shocks. These are the filters'
state, called `carried`. It is smaller than the model's, and the policy is evaluated once a period.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from gssa_cli.estimation.filters import Observations
from gssa_cli.estimation.filters.risks import risks_of
from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, rows_of
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Executable, Op, Program, Rows, Section, as_table, cached, derivatives
from gssa_cli.numerics.machine.instructions import LANES
from gssa_cli.policy.protocol import Output
from gssa_cli.policy.translation import Translation, structure_of
from gssa_cli.simulation.paths import Path
from gssa_cli.solvers.economy import Economy
from gssa_cli.support.errors import InputError

SECANT = 1e-4  # standard deviations, for a series that holds an expectation
STEP = 1e-7  # of a finite difference, relative to what is carried
SHOCK_STEP = 1e-5  # likewise, in standard deviations


class Motion:
    """`step` gives the observed series, then the nodes in `watched`, and then what is carried on."""

    def __init__(self, economy: Economy, observations: Observations, watched: Sequence[Node] = ()) -> None:
        economy.refuse_withheld(observations.names)
        model = self.model = economy.model
        self.economy, self.observations, self.risks = economy, observations, risks_of(model)
        self._carried = _handed_on(model)
        self._targets = [*(_node_of(model, name) for name in observations.names), *watched]
        self._structure = structure_of(*self._targets, *model.transitions)
        self.has_expectation = any(node.level for node in self._targets)
        self._rows = sum(node.length or 1 for node in self._targets)
        self._calls: dict[tuple[str, int, int], tuple] = {}
        self.rest = self._at_steady_state(self._carried)
        steady = self._at_steady_state(self._targets[: len(observations.names)])
        self.offset = np.zeros(len(steady))  # of the data, if they are deviations
        if observations.centred:
            self.offset = np.log(steady) if observations.in_logs else steady

    @cached_property
    def drifting(self) -> Array:
        """A mask of what is carried and never settles, such as a price level. It starts at rest."""
        model, states = self.model, self.economy.drifting_states
        nodes = {model.nodes[name] for name, rows in model.states.rows.items() if states[rows].any()}
        drifts = [not nodes.isdisjoint(needed_for([node])) for node in self._carried]
        return np.repeat(drifts, [node.length or 1 for node in self._carried])

    def refuse_levels(self, advice: str) -> None:
        """Refuses an observed series that drifts, for a filter that has no diffuse start."""
        for name in (x for x in self.observations.names if base_name(x) in self.economy.drifting_variables):
            raise InputError(f"{name} depends on a state that drifts, so it needs a diffuse start. {advice}")

    def step(self, carried: Array, shocks: Array, regimes: Array | None = None) -> Array:
        if not self.has_expectation:
            return self._run("values", carried, shocks, regimes)
        points, following = self.advance(carried, shocks, regimes)
        values = self.economy.integrator.values(self._targets, self.economy.policy, self._path(points))
        logged = slice(len(self.observations.names) * self.observations.in_logs)
        values[logged] = np.log(values[logged])
        return np.vstack([values, following])

    def slopes(self, carried: Array, shocks: Array, regimes: Array) -> tuple[Array, Array]:
        """Gives the series and watched nodes, and their derivatives as (draws × rows × points)."""
        rows, count = self._rows, carried.shape[1]
        if not self.has_expectation and self.risks.draws:
            both = self._run("slopes", carried, shocks, regimes)
            return both[:rows], both[rows:].reshape(-1, rows, count)

        # The machine integrates in a loop of its own, which a forward pass of this program cannot enter.
        def moved(change: Array | float) -> Array:
            return self.step(carried, shocks + change, regimes)[:rows]

        changes = [moved(move) - moved(-move) for move in SECANT * self.risks.root.T[:, :, None]]
        return moved(0.0), np.reshape(changes, (-1, rows, count)) / (2 * SECANT)

    def advance(self, carried: Array, shocks: Array, regimes: Array | None = None) -> tuple[Array, Array]:
        """Gives the period's states above its controls, and what it hands on."""
        both = self._run("points", carried, shocks, regimes)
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
        return np.hstack(
            [np.ravel(x) + np.zeros(node.length or 1) for x, node in zip(values, nodes, strict=True)]
        )

    def _run(self, kind: str, carried: Array, shocks: Array, regimes: Array | None) -> Array:
        """Runs a kind of program, on the points of one Markov state after another."""
        if regimes is None or not self.model.chain:
            return self._run_in_markov_state(kind, carried, shocks, 0)
        markov_states = self.risks.markov_states[regimes]
        order = np.argsort(markov_states, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(markov_states[order])) + 1)
        parts = [
            self._run_in_markov_state(kind, carried.take(x, 1), shocks.take(x, 1), markov_states[x[0]])
            for x in groups
        ]
        return np.hstack(parts).take(np.argsort(order, kind="stable"), axis=1)

    def _run_in_markov_state(self, kind: str, carried: Array, shocks: Array, markov_state: int) -> Array:
        """Runs a program. Preparing a run costs more than making it, so each rough size is prepared once."""
        count = carried.shape[1]
        unit = max(1 << max(count.bit_length() - 3, 0), LANES)
        key = kind, -(-count // unit) * unit, markov_state
        if key not in self._calls:
            self._calls[key] = self._prepared(*key)
        call, inputs, results = self._calls[key]
        inputs[: len(carried), :count], inputs[len(carried) :, :count] = carried, shocks
        call()
        return results[:, :count].copy()

    def _prepared(self, kind: str, room: int, markov_state: int) -> tuple[Callable[[], None], Array, Array]:
        """Gives the call, and its tables of inputs and of results."""
        policy, observations = self.economy.policy, self.observations
        sizes = len(observations.names), len(self._targets), self.risks.root.shape, self.model.controls.size
        key = "filter", kind, self._structure.form, policy.form, observations.in_logs, sizes
        executable, rows = cached((*key, *self.model.states.lengths.values()), lambda: self._written(kind))
        inputs = np.repeat(np.r_[self.rest, self.risks.calm][:, None], room, axis=1)
        results = np.empty((rows, room))
        given = SimpleNamespace(policy=policy, root=self.risks.root, structure=self._structure)
        given.carried, given.shocks = map(as_table, np.split(inputs, [len(self.rest)]))
        given.results = as_table(results)
        return executable.bound(given, room, markov_states=np.array([markov_state])), inputs, results

    def _written(self, kind: str) -> tuple[Executable, int]:
        """Writes the program for the period's `points`, `values` or `slopes`, and counts its rows."""
        model, program = self.model, Program()
        carried = program.load(lambda given: given.carried, len(self.rest), Section.BEFORE)
        shocks = program.load(lambda given: given.shocks, len(self.risks.root), Section.BEFORE)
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
        parts = [states, controls] if kind == "points" else [_stacked(today, self._targets)]
        if kind != "points" and self.observations.in_logs:
            series = parts[0][: len(self.observations.names)]
            watched = parts[0][len(self.observations.names) :]
            parts = [program.stack([rows for rows in (series.apply(Op.LOG), watched) if len(rows)])]
        if kind == "slopes":  # in the first draw, then in the second, and so on
            moves = program.numbers(lambda given: given.root.T.ravel(), self.risks.root.size)
            parts += derivatives(parts, [(shocks, moves)], self.risks.draws)
        else:
            parts.append(_stacked(today, self._carried))
        program.store(lambda given: given.results, [(rows, len(rows)) for rows in parts], Section.BEFORE)
        return Executable(program), sum(map(len, parts))


def _handed_on(model: Model) -> list[Node]:
    """Gives the largest parts of the laws of motion that are known before the shocks come."""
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
    """Stacks the nodes' rows. A scalar that stands for a vector is repeated."""
    program, counts = translation.program, [n or 1 for n in lengths or [node.length for node in nodes]]
    whole, first = program.block(sum(counts), Section.BEFORE), 0
    for node, count in zip(nodes, counts, strict=True):
        program.copy(translation.rows(node), whole[first : first + count])
        first += count
    return whole


def jacobians(
    step: Callable[[Array, Array], Array], carried: Array, shocks: Array, rest: Array, moves: Array
) -> tuple[Array, Array]:
    """Gives a step's rows and their derivatives in what is carried and along the shocks' `moves`.

    The derivatives are (points × rows × directions). `step` gets the points once for each direction, and once
    more.
    """
    (size, count), width = carried.shape, len(carried) + moves.shape[1]
    sizes = np.full((width, count), SHOCK_STEP)
    sizes[:size] = STEP * (np.abs(carried) + np.where(np.abs(rest) > STEP, np.abs(rest), 1)[:, None])
    inputs = np.repeat(np.vstack([carried, shocks])[:, None], width + 1, axis=1)
    inputs[range(size), range(1, size + 1)] += sizes[:size]
    inputs[size:, size + 1 :] += SHOCK_STEP * moves[:, :, None]
    inputs = inputs.reshape(len(inputs), -1)
    rows = step(inputs[:size], inputs[size:]).reshape(-1, width + 1, count)
    return rows[:, 0], ((rows[:, 1:] - rows[:, :1]) / sizes).transpose(2, 0, 1)


def has_fold(first: Array, second: Array, errors: Array) -> bool:
    """Says whether a pair of Jacobians (points × series × directions) point in opposite directions.

    Then the same data can arise in two separate ways, as a square has two roots, unless errors blur them.
    """
    products = np.nan_to_num(first @ second.transpose(0, 2, 1))
    own = np.einsum("pii->pi", products)
    products = products + np.diag(errors**2 + 1e-9 * np.abs(own).mean(axis=0) + 1e-200)
    return bool((np.einsum("pii->pi", products) < 0).any() or (np.linalg.slogdet(products)[0] < 0).any())
