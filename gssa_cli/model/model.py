"""A model with its parameters set, ready to evaluate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gssa_cli.expressions.graph import Graph, Node, compute, differentiate, is_linear_in, needed_for
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Vocabulary, term_of
from gssa_cli.expressions.terms import Term, reachable
from gssa_cli.model.caveats import Caveat
from gssa_cli.model.chains import Chain
from gssa_cli.model.equations import Complementarity, Equation
from gssa_cli.model.layout import Layout, element_labels
from gssa_cli.model.probabilities import VaryingProbabilities
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics import Array
from gssa_cli.support.errors import shorten

__all__ = ["UNIT_ROOT", "Layout", "Model", "element_labels"]

UNIT_ROOT = 1e-7  # a root this close to the unit circle is on it


@dataclass(frozen=True, eq=False)
class Model:
    source: ModelSource  # with the user's parameters and guess in place
    vocabulary: Vocabulary  # with which its formulas are terms
    kinds: dict[str, str]  # of every declared name
    graph: Graph
    parameters: dict[str, Array]
    states: Layout  # the declared ones, and then the chain's variables
    controls: Layout
    shock_layout: Layout
    equation_layout: Layout
    variables: Layout  # states, controls, definitions and reports
    shocks: Shocks
    chain: Chain | None
    nodes: dict[str, Node]  # each of `variables`, today
    next_nodes: dict[str, Node]  # each but the reports, next period
    equations: list[Equation]
    complementarities: list[Complementarity]
    guess: dict[str, Node]
    bounds: Array  # (2 × states), infinite where unset
    region: Array  # (2 × states), NaN where unset
    steady_guess: Array  # states, then controls
    used_names: set[str]  # those that some formula mentions
    divisions_by_zero: list[str]  # in words, to explain a failure
    warnings: list[Caveat]
    varying: Sequence[VaryingProbabilities] = ()  # the shocks and chains whose probabilities are not constant

    @cached_property
    def transitions(self) -> list[Node]:
        return [self.next_nodes[name] for name in self.states]

    @cached_property
    def residuals(self) -> list[Node]:
        return [equation.residual for equation in self.equations]

    @cached_property
    def probabilities(self) -> list[Node]:
        return [node for one in self.varying for node in one.nodes]

    @cached_property
    def sides(self) -> list[Node]:
        return [x.left for x in self.equations] + [x.right for x in self.equations]

    @cached_property
    def equation_titles(self) -> list[str]:
        """For messages, each equation with its label or else its text: `equation 2 (Euler)`."""
        pairs = zip(self.equation_layout, self.equations, strict=True)
        return [f"{key} ({shorten(self.source.labels.get(key) or x.text, 50)})" for key, x in pairs]

    @cached_property
    def equation_names(self) -> list[str]:
        """The same for each row: `equation 2[1] (Euler)`."""
        pairs = zip(self.equation_layout.lengths.items(), self.equation_titles, strict=True)
        return [x + title.removeprefix(key) for (key, n), title in pairs for x in element_labels(key, n)]

    @cached_property
    def state_uses(self) -> dict[str, list[str]]:
        """For each state, the states in its law of motion."""
        return {name: self._states_in(nodes) for name, nodes in self._law_nodes.items()}

    @cached_property
    def _law_nodes(self) -> dict[str, list[Node]]:
        return {name: needed_for([self.next_nodes[name]]) for name in self.states}

    @cached_property
    def passive(self) -> Array:
        """A mask of the states that the policy ignores.

        No equation depends on them, directly or through other states. Two kinds of state matter all the
        same: a chain's variable tells the probabilities of tomorrow's, and a stock like debt, which would
        explode if the controls ignored it, picks the solution out of many.
        """
        active = self.states_behind(self._states_in(needed_for(self.residuals + self.probabilities)))
        for group in self.cycles([name for name in self.source.states if name not in active]):
            if self._could_explode(group):
                active |= self.states_behind(group)
        return self.states.mask(name for name in self.source.states if name not in active)

    def _could_explode(self, group: list[str]) -> bool:
        if not self.feeds_on_itself(group) or self.exogenous[self.states.rows[group[0]].start]:
            return False
        laws, states = [self.next_nodes[name] for name in group], [self.nodes[name] for name in group]
        if is_proportional(laws, states):
            return False
        is_affine = is_linear_in(laws, states, lambda factor: factor.op == "constant")
        return not (is_affine and self.largest_root(group, self.steady_guess) <= 1 + UNIT_ROOT)

    def largest_root(self, group: list[str], point: Array) -> float:
        """Gives the spectral radius of these states' laws in those states, at a point (states, controls)."""
        laws = [self.next_nodes[name] for name in group]
        own = np.eye(self.states.size)[:, self.states.mask(group)]
        return spectral_radius(np.vstack(self.slopes(laws, *np.split(point, [len(own)]), state=own)))

    def cycles(self, names: Iterable[str]) -> list[list[str]]:
        """Gives these states in groups that move each other, each group after those that move it."""
        groups: dict[frozenset[str], list[str]] = {}
        for name in names:
            groups.setdefault(frozenset(self.states_behind([name])), []).append(name)
        return [groups[behind] for behind in sorted(groups, key=len)]

    def feeds_on_itself(self, group: list[str]) -> bool:
        return any(name in group for name in self.state_uses[group[0]])

    @cached_property
    def exogenous(self) -> Array:
        """A mask of the states that no control moves, directly or through other states."""
        moved = {name for name, nodes in self._law_nodes.items() if any(x.op == "control" for x in nodes)}
        while new := [x for x, used in self.state_uses.items() if x not in moved and moved & {*used}]:
            moved.update(new)
        return ~self.states.mask(moved)

    def states_behind(self, names: Iterable[str]) -> set[str]:
        """Gives these states, and all on which their motion depends."""
        return reachable(names, self.state_uses.__getitem__)

    def _states_in(self, nodes: Iterable[Node]) -> list[str]:
        return [self._state_names[node] for node in nodes if node.op == "state"]

    @cached_property
    def _state_names(self) -> dict[Node, str]:
        return {self.nodes[name]: name for name in self.states}

    @cached_property
    def shock_mean(self) -> Array:
        """The mean of the graph's input `shock`: the shocks, and then tomorrow's values of the chain."""
        return np.concatenate([self.shocks.mean, self.chain.mean]) if self.chain else self.shocks.mean

    def with_scaled_shocks(self, scale: float) -> "Model":
        """Gives the same model and graph, with the deviations of the shocks and the chain scaled."""
        if scale == 1:
            return self
        chain = self.chain.scaled(scale) if self.chain else None
        return replace(self, shocks=self.shocks.scaled(scale), chain=chain)

    def without_risk(
        self, targets: Sequence[Node], states: Array, controls: Array, **given: Array
    ) -> list[Array]:
        """Gives the targets' values at the columns of `states` and `controls`.

        Shocks stay at their means and next period's controls at today's, unless given as `shock` and `next`.
        """
        arrays = {"state": states, "control": controls, "next": controls, "shock": self.shock_mean[:, None]}
        values: dict[Node, Array] = {}
        compute(needed_for(targets), values, {kind: x[:, None] for kind, x in (arrays | given).items()})
        return [values[node][:, 0] if np.ndim(values[node]) else values[node] for node in targets]

    def slopes(self, targets: Sequence[Node], states: Array, controls: Array, **moves: Array) -> list[Array]:
        """Gives the targets' exact derivatives at one point without risk, each as (elements × directions).

        `moves` says how the inputs `state`, `control`, `next` and `shock` move, each as (rows × directions).
        One that is left out stays still.
        """
        point = {"state": states, "control": controls, "next": controls, "shock": self.shock_mean}
        nodes, values = needed_for(targets), dict[Node, Array]()
        with np.errstate(all="ignore"):
            compute(nodes, values, {kind: x[:, None, None] for kind, x in point.items()})
            found = differentiate(nodes, values, {kind: move[:, None] for kind, move in moves.items()})
        still = np.zeros((1, 1, next(iter(moves.values())).shape[1]))
        return [found.get(node, still)[:, 0] + np.zeros((node.length or 1, 1)) for node in targets]

    def term(self, text: str) -> Term:
        """Gives one of the source's formulas, as in `model.term(model.source.states["k"])`."""
        drawn = tuple(name for chain in self.source.chains for name in chain.names)
        return term_of(text, self.vocabulary._replace(drawn=drawn))


def is_proportional(laws: Sequence[Node], states: Sequence[Node]) -> bool:
    """Says whether the laws are zero whenever the states are, like P' = P*inflation."""
    vanishing = set(states)
    for node in needed_for(laws):
        zeros = [arg in vanishing for arg in node.args]
        if node.op == "multiply":
            vanishes = any(zeros)
        elif node.op in ("divide", "power"):
            vanishes = zeros[0]
        else:
            vanishes = node.op not in ("exp", "log", "normcdf") and bool(zeros) and all(zeros)
        if vanishes:
            vanishing.add(node)
    return vanishing.issuperset(laws)


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else np.inf
