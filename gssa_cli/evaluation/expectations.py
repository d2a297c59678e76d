"""Step 2 of the algorithm: conditional expectations, in blocks of points and nodes that fit the cache."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from gssa_cli.evaluation.nodes import PERIODS_PER_STREAM, Nodes
from gssa_cli.evaluation.simulation import Path
from gssa_cli.language.graph import NEXT_CONTROL, Node, compute, needed_for, reusable
from gssa_cli.model.model import Layout, Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import Basis
from gssa_cli.numerics.parallel import for_each, slices
from gssa_cli.policy.next_polynomial import NextPolynomial, SplitBasis
from gssa_cli.policy.polynomial import Polynomial

BLOCK_NUMBERS = 2**17  # in the widest array of a block
BLOCK_PAIRS = 2**16  # of a point and a node

Values = dict[Node, Array]


class _Stage:
    """What can be computed once `level` rounds of expectations are known, and the next round."""

    def __init__(self, model: Model, needed: list[Node], level: int) -> None:
        self.known = [n for n in needed if n.level == level and not n.is_random and n.op != "expect"]
        self.expectations = [n for n in needed if n.level == level + 1 and n.op == "expect"]
        integrands = [node.args[0] for node in self.expectations]
        random = [node for node in needed_for(integrands + model.transitions) if node.is_random]
        self.shocked = [node for node in random if not node.depends & NEXT_CONTROL]
        self.ahead = [node for node in random if node.depends & NEXT_CONTROL and node.args]
        self.reused = reusable(random, kept=integrands + model.transitions)


class _Plan:
    """The order of evaluation for some targets, and which of next period's controls they need."""

    def __init__(self, model: Model, targets: tuple[Node, ...]) -> None:
        self.model = model
        needed = needed_for(targets)
        if any(node.is_random for node in needed):
            needed = needed_for([*targets, *model.transitions])
        self.stages = [_Stage(model, needed, level) for level in range(max(n.level for n in needed) + 1)]
        self.next_controls = [node for node in needed if node.depends & NEXT_CONTROL and not node.args]
        self.outputs = Layout({str(node.index): node.length for node in self.next_controls})
        self.random_states = model.states.stack([np.array(node.is_random) for node in model.transitions]) > 0
        self.widest = max(node.length or 1 for node in needed)

    def selected(self, controls: Array) -> Array:
        """The rows of `controls`, and the sums of rows, that are needed."""
        parts = [
            controls[n.value] if n.op == "next" else controls[n.value].sum(0)[None]
            for n in self.next_controls
        ]
        return np.concatenate(parts) if parts else controls[:0]

    def next_states(self, values: Values, basis: Basis, random: bool, *shape: int) -> Array:
        """Those of next period's states that `basis` uses, all of which are random or all known."""
        pairs = zip(self.model.states.rows.values(), self.model.transitions, strict=True)
        parts = [
            _widened(values[node], rows.stop - rows.start, *shape)
            for rows, node in pairs
            if node.is_random == random
        ]
        if not parts:
            return np.empty((0, *shape))
        states = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if len(states) == len(basis.used):
            return states
        return states[np.searchsorted(np.flatnonzero(self.random_states == random), basis.used)]


def _widened(array: Array, *shape: int) -> Array:
    return array if array.shape == shape else np.broadcast_to(array, shape)


_plan = lru_cache(maxsize=16)(_Plan)


class _Blocks:
    """Walks over blocks of points, and within each over blocks of nodes."""

    def __init__(self, plan: _Plan, basis: Basis, path: Path, nodes: Nodes) -> None:
        self.plan, self.path, self.nodes = plan, path, nodes
        self.split = SplitBasis.of(basis, plan.random_states)
        self._width = max(plan.widest, self.split.random.size)
        pairs = min(BLOCK_PAIRS, max(BLOCK_NUMBERS // self._width, 4 * PERIODS_PER_STREAM))
        points = max(pairs // min(nodes.count, 10) // PERIODS_PER_STREAM, 1) * PERIODS_PER_STREAM
        self._pieces = slices(path.states.shape[1], points)
        self._nodes_at_once = max(pairs // min(points, max(path.states.shape[1], 1)), 1)

    def run(self, job: Callable[[slice], None]) -> None:
        for_each(job, self._pieces, 30 * self.path.states.shape[1] * self.nodes.count * self._width)

    def today(self, stage: _Stage, points: slice, values: Values) -> None:
        inputs = {"state": self.path.states[:, None, points], "control": self.path.controls[:, None, points]}
        compute(stage.known, values, inputs)

    def known_terms(self, points: slice, values: Values) -> Array:
        states = self.plan.next_states(values, self.split.known, False, 1, points.stop - points.start)
        return self.split.known.terms(states[:, 0])

    def tomorrow(self, stage: _Stage, points: slice, values: Values) -> Iterator[tuple[Array, Array]]:
        """For each block of nodes, computes what the shock moves; gives the terms in v, and the weights."""
        for shocks, weights in self.nodes.blocks(points, self._nodes_at_once):
            compute(stage.shocked, values, {"shock": shocks}, stage.reused)
            shape = (len(weights), points.stop - points.start)
            yield (
                self.split.random.terms(self.plan.next_states(values, self.split.random, True, *shape)),
                weights,
            )


def _weighted_sum(weights: Array, values: Array) -> Array:
    return weights[0] * values[:, 0] if len(weights) == 1 else weights @ values


def evaluate(model: Model, targets: Sequence[Node], policy: Polynomial, path: Path, nodes: Nodes) -> Array:
    """The targets, stacked as (rows × points), at today's states and controls, with `policy` next period."""
    plan = _plan(model, tuple(targets))
    blocks = _Blocks(plan, policy.basis, path, nodes)
    layout = Layout({str(position): node.length for position, node in enumerate(targets)})
    result = np.empty((layout.size, path.states.shape[1]))
    polynomial = None
    if plan.next_controls:
        polynomial = NextPolynomial(
            blocks.split, policy.B if policy.exponential else plan.selected(policy.B.T).T
        )

    def integrate(stage: _Stage, points: slice, values: Values) -> None:
        c = polynomial.coefficients(blocks.known_terms(points, values)) if polynomial else np.empty(0)
        totals = [np.zeros((node.length or 1, points.stop - points.start)) for node in stage.expectations]
        for V, weights in blocks.tomorrow(stage, points, values):
            if polynomial:
                controls = polynomial.values(c, V)
                controls = plan.selected(np.exp(controls)) if policy.exponential else controls
                for node, rows in zip(plan.next_controls, plan.outputs.rows.values(), strict=True):
                    values[node] = controls[rows]
            compute(stage.ahead, values, {}, stage.reused)
            for node, total in zip(stage.expectations, totals, strict=True):
                total += _weighted_sum(weights, values[node.args[0]])
        values.update({node: total[:, None] for node, total in zip(stage.expectations, totals, strict=True)})

    def fill(points: slice) -> None:
        values: Values = {}
        for stage in plan.stages:
            blocks.today(stage, points, values)
            if stage.expectations:
                integrate(stage, points, values)
        for node, rows in zip(targets, layout.rows.values(), strict=True):
            result[rows, None, points] = values[node]

    blocks.run(fill)
    return result


def expected_design(model: Model, basis: Basis, path: Path, nodes: Nodes) -> Array:
    """E[X(s')] at each point, as (points × terms)."""
    plan = _plan(model, tuple(model.transitions))
    blocks = _Blocks(plan, basis, path, nodes)
    terms = np.empty((basis.size, path.states.shape[1]))

    def fill(points: slice) -> None:
        values: Values = {}
        blocks.today(plan.stages[0], points, values)
        mean = np.zeros((blocks.split.random.size, points.stop - points.start))
        for V, weights in blocks.tomorrow(plan.stages[0], points, values):
            mean += _weighted_sum(weights, V)
        blocks.split.joined(blocks.known_terms(points, values), mean, terms[:, points])

    blocks.run(fill)
    return terms.T
