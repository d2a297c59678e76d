"""The conditions of a steady state: equations without dates or expectations, as terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.calculus import Values, is_linear, sizes_of, tangents_of, values_of
from gssa_cli.expressions.syntax import Sides
from gssa_cli.expressions.terms import ZERO, Term, make, parts_of, summands, symbol, total, with_new_arguments
from gssa_cli.model.layout import Layout, element_labels
from gssa_cli.model.matrices import incidence_of, matched_rows, triangular_blocks
from gssa_cli.numerics import Array
from gssa_cli.support.records import record

TOLERANCE = 1e-11  # of a residual, relative to the size of its terms
EXACT = 1e-14  # such a residual is rounding
AT_A_POLE = 1e-9  # a denominator or the like is zero if it is this small beside its terms

Point = dict[str, Any]  # the value of every name: constants, shocks and variables


@record
class Condition:
    """An equation; or two inequalities left >= right, of which one holds with equality."""

    name: str
    branches: tuple[Sides, ...]  # the first holds with equality unless the constraint binds
    length: int | None = None

    @classmethod
    def of(cls, name: str, left: Term, right: Term, length: int | None = None) -> "Condition":
        if left is ZERO and right.op == "min":
            return cls(name, tuple(_as_sides(gap) for gap in right.args), length)
        is_one_sided = left is ZERO or right is ZERO
        return cls(name, (_as_sides(left - right) if is_one_sided else Sides(left, right),), length)

    @cached_property
    def names(self) -> set[str]:
        return {name for sides in self.branches for side in sides for name in side.names}


def _as_sides(gap: Term) -> Sides:
    """Moves the subtracted terms to the right, so that each side shows the size of the equation."""
    pieces = summands(gap)
    return Sides(*(total((part, False) for part, sign in pieces if sign == side) for side in (False, True)))


def undated(terms: Iterable[Term], known: dict[Term, Term]) -> None:
    """Adds to `known` each part in a steady state. A symbol that is there already stands for a formula."""
    for part in parts_of(terms):
        if part.op in ("symbol", "steady"):
            known[part] = known.get(symbol(part.name)) or symbol(part.name)
        elif part not in known:
            args = tuple([known[arg] for arg in part.args])
            same = part if args == part.args else make(part.op, args)
            known[part] = args[0] if part.op == "expect" else same


class StaticSystem:
    """Conditions, and the unknowns to solve them for. Both are sorted, so the order of a file has no effect.

    Arrays have a row for each element of a condition's first branch, and then those of the second branches.
    """

    def __init__(self, conditions: Iterable[Condition], unknowns: Mapping[str, int | None]) -> None:
        self.conditions = sorted(conditions, key=lambda c: (sorted(c.names), [x.size for x in c.branches[0]]))
        self.unknowns = Layout(dict(sorted(unknowns.items())))
        firsts = [(condition, condition.branches[0]) for condition in self.conditions]
        seconds = [(condition, sides) for condition in self.conditions for sides in condition.branches[1:]]
        ends = np.cumsum([0, *(condition.length or 1 for condition, _ in firsts + seconds)]).tolist()
        self._places = [(slice(*ends[i : i + 2]), sides) for i, (_, sides) in enumerate(firsts + seconds)]
        self.size, self._rows = ends[len(firsts)], ends[-1]
        own = [rows for (rows, _), c in zip(self._places, self.conditions, strict=False) if c.branches[1:]]
        self.constraints = [np.r_[rows] for rows in own]  # the rows of each one's first branch
        self.other_branch = np.arange(self.size)
        self.other_branch[[row for rows in self.constraints for row in rows]] = range(self.size, self._rows)
        self.parts = parts_of(side for _, sides in self._places for side in sides)

    @cached_property
    def labels(self) -> list[str]:
        return [label for c in self.conditions for label in element_labels(c.name, c.length)]

    @cached_property
    def is_linear(self) -> bool:
        return not self.constraints and is_linear(self.parts)

    @cached_property
    def blocks(self) -> list["StaticSystem"]:
        """The smallest systems that can be solved one after another."""
        names, lengths = list(self.unknowns), self.unknowns.lengths
        owners = np.repeat(np.arange(len(self.conditions)), [c.length or 1 for c in self.conditions])
        named = np.repeat(np.arange(len(names)), [length or 1 for length in lengths.values()])
        incidence = incidence_of([c.names for c in self.conditions], names)[owners][:, named]
        row_of = matched_rows(incidence)
        blocks = triangular_blocks(incidence, row_of) if (row_of >= 0).all() else []
        if len(blocks) < 2:
            return [self]
        conditions = ([self.conditions[i] for i in set(owners[rows])] for rows, _ in blocks)
        unknowns = ({names[j]: lengths[names[j]] for j in named[columns]} for _, columns in blocks)
        return list(map(StaticSystem, conditions, unknowns))

    @cached_property
    def without_kinks(self) -> list["StaticSystem"]:
        """The conditions with each min and max inside a branch as its first argument, and as its second."""
        own = {symbol(name) for name in self.unknowns}
        kinks = {x for x in self.parts if x.op in ("min", "max") and not own.isdisjoint(x.symbols)}
        systems = []
        for side in (0, 1) if kinks else ():
            new: dict[Term, Term] = {}
            for part in self.parts:
                new[part] = new[part.args[side]] if part in kinks else with_new_arguments(part, new)
            conditions = [
                replace(c, branches=tuple(Sides(new[left], new[right]) for left, right in c.branches))
                for c in self.conditions
            ]
            systems.append(StaticSystem(conditions, self.unknowns.lengths))
        return systems

    def names_in(self, rows: Array) -> set[str]:
        """Gives the unknowns in the conditions that have any of this mask's rows."""
        pairs = zip(self.conditions, self._places, strict=False)
        return {name for c, (own, _) in pairs if rows[own].any() for name in c.names if name in self.unknowns}

    def vector(self, point: Values) -> Array:
        return np.hstack([np.ravel(point[name]) for name in self.unknowns]).astype(float)

    def moved(self, point: Values, unknowns: Array) -> Point:
        """Gives the point with these values of the unknowns: one for each row, or several."""
        moved, columns = dict(point), unknowns.reshape(len(unknowns), -1)
        for name, rows in self.unknowns.rows.items():
            moved[name] = columns[rows] if self.unknowns.lengths[name] else unknowns[rows.start]
        return moved

    def _stacked(self, found: Mapping[Term, Any], columns: int) -> Array:
        stacked = np.empty((2, self._rows, columns))
        for rows, (left, right) in self._places:
            stacked[0, rows], stacked[1, rows] = found.get(left, 0), found.get(right, 0)
        return stacked

    def sides(self, point: Values, columns: int = 1) -> Array:
        """Gives the sides as (2 × rows × columns)."""
        return self._stacked(values_of(self.parts, point), columns)

    def linearized(self, point: Values) -> tuple[Array, Array]:
        """Gives the sides as (2 × rows × 1), and their derivatives as (2 × rows × unknowns)."""
        found, directions = values_of(self.parts, point), np.eye(self.unknowns.size)
        leaves = {symbol(name): directions[rows] for name, rows in self.unknowns.rows.items()}
        return self._stacked(found, 1), self._stacked(tangents_of(self.parts, found, leaves), len(directions))

    def gaps(self, point: Values) -> Array:
        """Gives each left side less the right, relative to the size of their terms."""
        found = values_of(self.parts, point)
        left, right = self._stacked(found, 1)[:, :, 0]
        sizes = np.abs(left) + np.abs(right)
        if (np.abs(left - right) > EXACT * sizes).any():  # terms may cancel within a side
            sizes = self._stacked(sizes_of(self.parts, found), 1)[:, :, 0].sum(axis=0)
        with np.errstate(invalid="ignore"):
            return (left - right) / np.where(sizes > 0, sizes, 1)

    def errors(self, point: Values) -> Array:
        gaps = self.gaps(point)
        errors = np.abs(np.minimum(gaps[: self.size], gaps[self.other_branch]))
        return np.where(np.isnan(errors), np.inf, errors)

    def error(self, point: Values) -> float:
        return float(self.errors(point).max(initial=0))

    @cached_property
    def _edges(self) -> Sequence[Term]:
        """The operations that may have no slope where an argument that moves is zero."""
        own = {symbol(name) for name in self.unknowns}
        found = [part for part in self.parts if part.op in ("log", "sqrt", "/", "^")]
        return [x for x in found if own & _base(x).symbols and _base(x).op not in ("min", "max")]

    def is_interior(self, point: Values) -> bool:
        """Says whether the point is inside the domain, which the root a = 0 of a = a^rho is not."""
        if not self._edges:
            return True
        found = values_of(self.parts, point)
        bases = [_base(x) for x in self._edges if x.op != "^" or _is_steep_at_zero(found[x.args[1]])]
        sizes = sizes_of(parts_of(bases), found)
        return not any(np.any(np.abs(found[base]) <= AT_A_POLE * sizes[base]) for base in bases)


def _base(part: Term) -> Term:
    return part.args[1] if part.op == "/" else part.args[0]


def _is_steep_at_zero(exponent: Array) -> bool:
    return bool(np.any((exponent < 1) & (exponent != 0)))
