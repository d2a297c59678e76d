"""Step 2 of the algorithm: conditional expectations, E[f] = Σ weight × f(node), at many points at once."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from functools import cache, reduce
from operator import add
from types import SimpleNamespace
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import NEXT_CONTROL, SHOCK, Node, compute, needed_for
from gssa_cli.model.model import Model
from gssa_cli.model.probabilities import VaryingProbabilities
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.machine import Executable, Program, Rows, Section, Source, as_table, cached
from gssa_cli.numerics.parallel import for_each, slices
from gssa_cli.policy.protocol import Output, Policy, StateRows
from gssa_cli.policy.split import SplitTerms, joined
from gssa_cli.policy.translation import Translation, structure_of, uncomputed
from gssa_cli.simulation.nodes import PERIODS_PER_STREAM, Nodes, with_chain
from gssa_cli.simulation.paths import Path

BLOCK_NUMBERS = 2**18  # of nodes that differ from point to point, held at once
SHOCK_TABLES_KEPT = 2  # a solver takes turns between a fine rule and a cheap one


class Integration:
    """A program that starts from today's states and controls, and loops over the nodes."""

    def __init__(self, model: Model, targets: Sequence[Node], nodes: Nodes) -> None:
        self._model, self.program = model, Program(by_markov_state=True)
        self._executable: Executable
        self.sizes: list[int] = []  # of the results
        self._structure = self._written_for = structure_of(*targets, *model.transitions, *model.probabilities)
        self._shock_tables: dict[tuple, Array] = {}
        self.translation = Translation(self.program, {})
        self.translation.written |= self._structure.loaded(self.program, lambda given: given.structure)
        self.next_state: StateRows = cache(self._next_state)
        self.earlier = _earlier_expectations(targets)
        self._today("state", model.states.size)
        self._today("control", model.controls.size)
        if self.earlier:
            self.name(self.earlier, self._today("earlier", sum(node.length or 1 for node in self.earlier)))
        self.needed = uncomputed(targets, self.translation.written.__contains__)
        self.has_loop = any(node.is_random for node in self.needed)
        self.ahead = [node for node in self.needed if node.depends & NEXT_CONTROL and not node.args]
        self.ahead.sort(key=lambda node: node.value.start)
        self.outputs = [
            Output(node.value.start, node.value.stop, node.op == "next_sum") for node in self.ahead
        ]
        self._of_shocks: list[Node] = []
        if self.has_loop:
            self._load_nodes(targets, with_chain(model, nodes))

    def finish(self, results: Sequence[tuple[Rows, int]]) -> "Integration":
        self.program.store(lambda given: as_table(given.result), results, Section.AFTER)
        self._executable, self.sizes = Executable(self.program), [count for _, count in results]
        return self

    @classmethod
    def kept(
        cls, key: Hashable, model: Model, targets: Sequence[Node], nodes: Nodes, write: "Writer"
    ) -> "Integration":
        """Gives the program for these targets.

        It is written once for all models that differ only in their parameters.
        """

        def written() -> Integration:
            integration = cls(model, targets, nodes)
            return integration.finish(write(integration))

        structure = structure_of(*targets, *model.transitions, *model.probabilities)
        sizes: tuple = model.controls.size, len(model.shock_mean), model.chain and model.chain.sizes
        sizes += (tuple(one.shock_row for one in model.varying), *(one.key for one in model.varying))
        integration = cached((key, structure.form, len(targets), *sizes, nodes.shocks_vary), written)
        if integration._structure is structure:
            return integration
        integration = copy(integration)
        integration._structure = structure
        integration.earlier = structure.in_place_of(integration.earlier, integration._written_for)
        return integration

    def run(self, owner: Any, path: Path, model: Model, rule: Nodes, earlier: Array | None = None) -> Array:
        """Gives the results, as (rows × points).

        `owner` is the policy or basis that the program is run for.
        """
        count, nodes = path.states.shape[1], with_chain(model, rule)
        result, node_count = np.empty((sum(self.sizes), count)), nodes.count if self.has_loop else 0
        today = {"state": path.states, "control": path.controls, "earlier": earlier}

        def integrate(points: slice) -> None:
            given = SimpleNamespace(owner=owner, today=today, points=points, result=result[:, points])
            given.structure, markov_states = self._structure, None
            if self.has_loop:
                given.shocks, given.weights, markov_states = nodes.at(points, path.states)
                given.ratios = [
                    _ratio_tables(model, one, path.states[:, points], given.shocks, markov_states)
                    for one in model.varying
                ]
                if self._of_shocks:
                    given.shocks = self._shock_table(rule, model, given.shocks)
            self._executable.run(given, points.stop - points.start, node_count, markov_states)

        per_point = nodes.numbers_per_point if self.has_loop else 0
        size = (
            max(BLOCK_NUMBERS // per_point // PERIODS_PER_STREAM, 1) * PERIODS_PER_STREAM
            if per_point
            else count
        )
        for_each(integrate, slices(count, max(size, 1)), self._executable.cost(count, node_count))
        return result

    def _today(self, kind: str, count: int) -> Rows:
        rows = self.program.load(
            lambda given: as_table(given.today[kind][:, given.points]), count, Section.BEFORE
        )
        self.translation.inputs[kind] = rows
        return rows

    def name(self, nodes: list[Node], rows: Rows) -> None:
        for node in nodes:
            self.translation.written[node], rows = rows[: node.length or 1], rows[node.length or 1 :]

    def _load_nodes(self, targets: Sequence[Node], nodes: Nodes) -> None:
        """Loads the nodes and their weights.

        Where all points share their nodes, a formula of the shocks alone is computed once a node.
        """
        program, inputs = self.program, self.translation.inputs
        inputs["weight"] = program.load(lambda given: given.weights[None, None], 1, Section.LOOP)
        for position, one in enumerate(self._model.varying):
            inputs["weight"] *= self._likelihood_ratio(position, one)
        if nodes.shocks_vary:
            inputs["shock"] = program.load(lambda given: given.shocks[None], nodes.rows, Section.LOOP)
            return
        found = uncomputed([*targets, *self._model.transitions], lambda node: node.depends == SHOCK)
        self._of_shocks = [node for node in found if node.depends == SHOCK]
        count = sum(node.length or 1 for node in self._of_shocks)
        if count:
            self.name(self._of_shocks, program.load(lambda given: given.shocks[None], count, Section.LOOP))

    def _likelihood_ratio(self, position: int, varying: VaryingProbabilities) -> Rows:
        """Writes p/q for the outcome at each node, in the row of today's Markov state."""
        program, (rows, outcomes) = self.program, varying.reference.shape
        scales = program.load(lambda given: given.ratios[position][0], rows * outcomes, Section.BEFORE)
        is_drawn = program.load(lambda given: given.ratios[position][1], outcomes, Section.LOOP)
        ratios = program.stack([self.translation.rows(node) for node in varying.nodes]) * scales
        return program.dot(reduce(add, (ratios[part] for part in slices(len(ratios), outcomes))), is_drawn)

    def _shock_table(self, rule: Nodes, model: Model, shocks: Array) -> Array:
        key, latest = (rule, model.chain, self._structure), self._shock_tables
        if (table := latest.get(key)) is None:
            nodes, values = (
                self._structure.in_place_of(self._of_shocks, self._written_for),
                dict[Node, Array](),
            )
            compute(needed_for(nodes), values, {"shock": shocks})
            if len(latest) >= SHOCK_TABLES_KEPT:
                latest.clear()
            table = latest[key] = np.asfortranarray(np.concatenate([values[node] for node in nodes]))
        return table

    def _next_state(self, row: int) -> Rows:
        name, element = _element(self._model, row)
        return self.translation.rows(self._model.next_nodes[name])[element]


Writer = Callable[[Integration], Sequence[tuple[Rows, int]]]  # gives each result, and its number of rows


def _ratio_tables(
    model: Model, varying: VaryingProbabilities, states: Array, shocks: Array, markov_states: Array | None
) -> tuple[Array, Array]:
    """Gives two tables: 1/q in today's row at each point, and an indicator of the outcome at each node."""
    q = varying.reference
    if model.chain and markov_states is not None and varying.shock_row is None:
        today, drawn = (
            np.unravel_index(joint, model.chain.sizes)[varying.chain]
            for joint in (model.chain.index(states), markov_states[:, None])
        )
    else:
        values = next(shock.values for shock in model.shocks.discrete if shock.row == varying.shock_row)
        today, drawn = (
            np.zeros(1, int),
            np.searchsorted((values[1:] + values[:-1]) / 2, shocks[varying.shock_row]),
        )
    inverse = np.divide(1, q, out=np.zeros_like(q), where=q > 0)
    scales = inverse[:, :, None] * (np.arange(len(q))[:, None, None] == today)
    return as_table(scales.reshape(q.size, -1)), 1.0 * (np.arange(q.shape[1])[:, None, None] == drawn)[None]


def _element(model: Model, row: int) -> tuple[str, int]:
    return next((name, row - rows.start) for name, rows in model.states.rows.items() if row < rows.stop)


def _earlier_expectations(targets: Sequence[Node]) -> list[Node]:
    """Lists the expectations that others need.

    A report may take the expectation of another, which must then be known before the loop begins.
    """
    expectations = [node for node in needed_for(targets) if node.op == "expect"]
    last = max((node.level for node in expectations), default=0)
    return [node for node in expectations if node.level < last]


def evaluate(model: Model, targets: Sequence[Node], policy: Policy, path: Path, nodes: Nodes) -> Array:
    """Gives the targets, stacked as (rows × points), at today's states and controls, with `policy` next
    period.
    """

    def write(integration: Integration) -> list[tuple[Rows, int]]:
        translation, states = integration.translation, integration.next_state
        if integration.ahead:
            rows = policy.write(integration.program, states, integration.outputs, lambda given: given.owner)
            integration.name(integration.ahead, rows)
        return [(translation.rows(node), node.length or 1) for node in targets]

    integration = Integration.kept(("evaluate", policy.form), model, targets, nodes, write)
    earlier = evaluate(model, integration.earlier, policy, path, nodes) if integration.earlier else None
    return integration.run(policy, path, model, nodes, earlier)


def expected_rows(
    model: Model,
    key: Hashable,
    write: Callable[[Program, StateRows, Source], Rows],
    owner: Any,
    path: Path,
    nodes: Nodes,
) -> Array:
    """Gives the expectation of what `write` makes of next period's states, as (rows × points)."""

    def mean(integration: Integration) -> list[tuple[Rows, int]]:
        rows = write(integration.program, integration.next_state, lambda given: given.owner)
        return [(_mean(integration, rows), len(rows))]

    return Integration.kept(("expected", key), model, model.transitions, nodes, mean).run(
        owner, path, model, nodes
    )


def expected_design(model: Model, basis: Basis, path: Path, nodes: Nodes) -> Array:
    """Computes E[X(s')] at each point, as (points × terms)."""

    def write() -> tuple[Integration, list[Array], int]:
        integration = Integration(model, model.transitions, nodes)
        terms = SplitTerms.of(integration.program, basis, integration.next_state, lambda given: given.owner)
        results = [(terms.U, len(terms.U)), (_mean(integration, terms.V), len(terms.V))]
        return integration.finish(results), terms.factors().tables, len(terms.U)

    integration, tables, known = cached(
        ("design", *model.transitions, *model.probabilities, basis.form, nodes.shocks_vary), write
    )
    factors = integration.run(basis, path, model, nodes)
    return joined(tables, factors[:known], factors[known:]).T


def _mean(integration: Integration, rows: Rows) -> Rows:
    if not integration.has_loop:
        return rows
    return integration.program.weighted_sum(rows, integration.translation.inputs["weight"])
