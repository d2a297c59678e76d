"""Measuring variables and equations on the model's own scale, so that nothing depends on its units."""

from functools import cached_property, lru_cache

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.equations import Complementarity
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import linearize
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.simulation.signs import values_at
from gssa_cli.support.records import record

CANCELLED = 1e-9  # of a number's sensitivity to the variables; a smaller one is zero
NEGLIGIBLE = 1e-4  # of the same, as a deviation from a steady state that was typed with few digits
SPREAD = 0.01  # stands for the size of a variable that is zero in the steady state
ROUNDING = 1e-12  # a relative size that cannot be told from zero


@record
class ErrorScale:
    """The left side, point by point. Where that can be zero, the steady state's largest term, or 1."""

    model: Model
    steady: SteadyState

    def of(self, left: Array) -> Array:
        """Gives the scale from the left sides, as (equations × points)."""
        is_relative = self.is_relative & ((left > 0).all(axis=1) | (left < 0).all(axis=1))
        if is_relative.all():
            return left
        sizes = np.where(
            self.is_relative, np.maximum(self.term_sizes, np.abs(left).mean(axis=1)), self.term_sizes
        )
        return np.where(is_relative[:, None], left, np.where(sizes > 0, sizes, 1)[:, None])

    @cached_property
    def is_relative(self) -> Array:
        """For each equation, whether its left side is other than zero in the steady state."""
        left = np.abs(self._stacked([self._values[equation.left] for equation in self.model.equations]))
        return left > 0 if (left > 1e-6).all() else left > self._rounding

    @cached_property
    def _values(self) -> dict[Node, Array]:
        return values_at(self.model, self.model.sides, self.steady)

    @cached_property
    def _rounding(self) -> Array:
        """A side that is zero by cancellation shows the size of its terms in its derivatives."""
        model, point, count = self.model, self.steady.point, self.model.states.size
        sizes = np.where(np.abs(point) > 1e-12, np.abs(point), SPREAD)
        sizes[count:][multipliers(model)] = 0  # they come in any units
        states, controls = np.split(np.diag(sizes), [count])
        slopes = model.slopes(
            model.sides,
            self.steady.states,
            self.steady.controls,
            state=states,
            control=controls,
            next=controls,
        )
        totals = [np.abs(slope).sum(axis=1) for slope in slopes]
        halves = totals[: len(model.equations)], totals[len(model.equations) :]
        return CANCELLED * (self._stacked(halves[0]) + self._stacked(halves[1]))

    @cached_property
    def term_sizes(self) -> Array:
        """Each equation's largest term in the steady state; 0 if that is almost nothing."""
        model, count = self.model, len(self.model.equations)
        largest = np.maximum(
            *(term_sizes(model, self.steady, nodes) for nodes in (model.sides[:count], model.sides[count:]))
        )
        return np.where(largest > self._rounding * NEGLIGIBLE / CANCELLED, largest, 0)

    def _stacked(self, values: list[Array]) -> Array:
        return self.model.equation_layout.stack([np.ravel(value) for value in values])


error_scale = lru_cache(maxsize=4)(ErrorScale)


@lru_cache(maxsize=4)
def multipliers(model: Model) -> Array:
    """Gives a mask of the controls that alone make up the multiplier of a complementarity condition."""
    mask = np.zeros(model.controls.size, dtype=bool)
    for rows in multiplier_rows(model).values():
        mask[rows] = True
    return mask


@lru_cache(maxsize=4)
def multiplier_rows(model: Model) -> dict[Complementarity, slice]:
    """Gives the rows of each such control, by its condition."""
    found = {}
    for condition in model.complementarities:
        inputs = [node for node in needed_for([condition.multiplier]) if node.depends and not node.args]
        if len(inputs) == 1 and inputs[0].op == "control":
            found[condition] = inputs[0].value
    return found


def term_sizes(model: Model, steady: SteadyState, nodes: list[Node]) -> Array:
    """Gives the largest term in the steady state, from a node for each equation."""
    values, sizes = values_at(model, nodes, steady), dict[Node, Array]()
    for node, value in values.items():
        sizes[node] = _size(node, value, [sizes[arg] for arg in node.args], values)
    return model.equation_layout.stack([np.ravel(sizes[node]) for node in nodes])


def _size(node: Node, value: Array, sizes: list[Array], values: dict[Node, Array]) -> Array:
    """Gives what the node would amount to if its terms did not cancel."""
    match node.op:
        case "add" | "subtract" | "min" | "max":
            return np.maximum(*sizes)
        case "multiply":
            return sizes[0] * sizes[1]
        case "divide":
            return sizes[0] / np.abs(values[node.args[1]])
        case "negative" | "expect":
            return sizes[0]
        case "sum":
            return sizes[0].sum(axis=0, keepdims=True)
    return np.abs(value)


@record
class Units:
    """A change in a control counts in its `unit`, or where it is `relative`, in that share of itself."""

    relative: Array
    unit: Array

    @classmethod
    def of(cls, model: Model, steady: SteadyState, relative: Array) -> "Units":
        unit = natural_units(model, steady).controls
        return cls(relative, np.where(relative, np.minimum(unit / np.abs(steady.controls), 1), unit))

    def at(self, controls: Array) -> Array:
        """Gives the change in each control that counts as 1, as (controls × points)."""
        return self.unit[:, None] * np.where(self.relative[:, None], controls, 1)


@lru_cache(maxsize=4)
def natural_units(model: Model, steady: SteadyState) -> SteadyState:
    """Gives the change in each state and control that would make some equation wrong by 100%.

    That gives a scale to a variable that is zero in the steady state, such as a multiplier or a debt.
    """
    d, has_size = linearize(model, steady), error_scale(model, steady).term_sizes > 0
    sizes = np.where(has_size, term_sizes(model, steady, model.residuals), 1)
    sizes[condition_rows(model)] = np.inf  # its sides have different units
    effects = np.hstack([np.abs(d.r_s), np.maximum(np.abs(d.r_x), np.abs(d.r_next))]) / sizes[:, None]
    units, count = 1 / np.nan_to_num(effects, posinf=0).max(axis=0), model.states.size
    units[units * ROUNDING > np.maximum(np.abs(steady.point), 1)] = 0  # no equation feels these directly
    states, controls = units[:count], units[count:]
    for laws, movers in ((d.g_x, controls), (d.g_s, states)):  # such a state takes the unit of what moves it
        states[states == 0] = np.nan_to_num(np.abs(laws * movers)).max(axis=1, initial=0)[states == 0]
    levels = np.where(np.abs(steady.point) > ROUNDING, np.abs(steady.point), 1)
    return SteadyState.at(model, np.where(units > ROUNDING * np.abs(steady.point), units, levels))


def condition_rows(model: Model) -> Array:
    """Gives the rows of the equations that are complementarity conditions."""
    places = list(model.equation_layout.rows.values())
    return np.r_[np.zeros(0, dtype=int), *(places[one.position] for one in model.complementarities)]


def typical_size(values: Array) -> Array:
    """Gives each row's mean absolute value; 1 for a row that is zero but for rounding."""
    sizes = mean_size(values)
    return np.where(sizes > 1e-13, sizes, 1.0)


def mean_size(values: Array) -> Array:
    return np.abs(values).sum(axis=1) / values.shape[1]
