"""The nodes of the end variables, on which expectations can be tabulated once for all choices."""

import numpy as np

from gssa_cli.expressions.algebra import isolate
from gssa_cli.expressions.terms import Term, symbol
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array
from gssa_cli.solvers.grid.split import Split
from gssa_cli.support.errors import InputError

Nodes = dict[str, Array]  # of each axis of the grid, in the grid's order
NEXT = symbol("the next state")


class EndStates:
    def __init__(self, split: Split) -> None:
        self._split, problem = split, split.problem
        countable = {AGE, MARKOV, *problem.discrete}
        self._countable = [formula for formula in split.ends if formula.names <= countable]
        # For each other end variable: the state that it leads to, and itself as a formula of that state.
        self.continuous: dict[Term, tuple[str, Term]] = {}
        for formula, end in split.ends.items():
            if formula.op == "symbol" and formula.name in problem.continuous_states:
                self.continuous[formula] = formula.name, NEXT
            elif formula not in self._countable and not split.is_implicit:
                for name in set(split.states_moved_by(end)) & set(problem.continuous_states):
                    others = split.laws[name].symbols & set(list(split.ends.values())[2:]) - {end}
                    if not others and (inverse := isolate(split.laws[name], NEXT, end)):
                        self.continuous[formula] = name, inverse.term
        is_complete = len(self._countable) + len(self.continuous) == len(split.ends)
        self.can_be_tabulated = is_complete and len(self.continuous) <= len(problem.continuous_states)
        self.can_be_tabulated &= not split.is_implicit

    def nodes(self, formula: Term, states: Nodes) -> Array:
        """Those of one end variable, on this grid of the states."""
        if formula in self._countable:
            return np.unique(self._over_countable(formula, states))
        name, inverse = self.continuous[formula]
        if inverse is NEXT:
            return states[name]
        problem, own = self._split.problem, states[name]
        ends = list(self._split.ends.values())
        point = self._split.reference | {NEXT: own}
        point |= {ends[0]: point[symbol(AGE)], ends[1]: point[symbol(MARKOV)]}
        nodes = problem.values([inverse], point)[0].ravel()
        nodes = np.sort(nodes[np.isfinite(nodes)])
        low, high = self.range_of(formula, states)
        low, high = low if low > -np.inf else nodes[0], high if high < np.inf else nodes[-1]
        # The shocks blur the state's own nodes, so as many again crowd toward a limit as they do toward its
        # edge.
        stretched = low + (high - low) * (own - own[0]) / np.ptp(own)
        return distinct(np.concatenate([stretched, nodes[(nodes > low) & (nodes < high)]]), 0.2)

    def state_chosen_by(self, control: str) -> str:
        """The state whose next value a continuous choice with taste shocks is."""
        for formula, (name, inverse) in self.continuous.items():
            if inverse is NEXT and control in formula.names:
                return name
        raise InputError(
            "Taste shocks need a choice that is discrete, or that is a state's next value, as in `b: "
            f"{control}`. List the values of {control} under `discrete`, for example with linspace(0, 1, "
            "50).",
            ("taste_shocks", control),
        )

    def range_of(self, formula: Term, states: Nodes) -> tuple[float, float]:
        """The widest range that the constraints ever leave to an end variable."""
        low, high = -np.inf, np.inf
        for limit in self._split.limits_of(formula):
            levels = self._over_countable(limit.level, states)
            low, high = (low, min(high, levels.max())) if limit.is_above else (max(low, levels.min()), high)
        return low, high

    def _over_countable(self, term: Term, states: Nodes) -> Array:
        """A term's values at every combination of the discrete variables in it."""
        problem = self._split.problem
        values = {x: states.get(x.name, problem.discrete.get(x.name)) for x in term.symbols}
        listed = {x: nodes for x, nodes in values.items() if nodes is not None}
        point = self._split.reference | dict(zip(listed, np.meshgrid(*listed.values()), strict=True))
        return np.ravel(problem.values([term], point)[0])


def distinct(nodes: Array, closest: float = 1e-6) -> Array:
    """In ascending order, without any inner one that is nearer to the last than this share of the gaps
    around."""
    nodes = np.unique(nodes)
    gaps = np.diff(nodes)
    around = np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
    is_near = np.flatnonzero(gaps < closest * around) if len(nodes) > 2 else np.empty(0, int)
    return np.delete(nodes, np.minimum(is_near + 1, len(nodes) - 2))
