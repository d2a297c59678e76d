"""Showing some variables in percent, others in points, and the rest in their own units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gssa_cli.model.layout import Layout
from gssa_cli.numerics import Array
from gssa_cli.solution.selection import base_name, canonical, names_listed, rows_of
from gssa_cli.support.errors import InputError

PERCENT, POINTS = "percent", "points"
ZERO = 1e-10  # a steady state this small is zero but for rounding
LEAST_MEAN = 0.5  # in standard deviations; a percentage of a smaller mean says nothing


@dataclass(frozen=True, eq=False)
class Scales:
    """A change of 0.01 is one point. `percent` holds for each variable that is not named otherwise."""

    percent: bool = False
    points: Sequence[str] = ()
    levels: Sequence[str] = ()

    def units(self, shown: Layout, known: Layout) -> dict[str, str]:
        """For each variable shown: percent, points, or nothing for its own units."""
        points, levels = ({canonical(name) for name in names_listed(x)} for x in (self.points, self.levels))
        for name in points | levels:
            rows_of(known, name, "variable")
        for name in sorted(points & levels):
            raise InputError(f"{name} is named both in points and in levels.")
        if levels and not self.percent:
            raise InputError("levels names the variables that are not in percent, so it needs percent.")
        named = dict.fromkeys(points, POINTS) | dict.fromkeys(levels, "")
        usual = PERCENT if self.percent else ""
        return {name: named.get(name, named.get(base_name(name), usual)) for name in shown}


def in_unit(change: Array, reference: Array, unit: str) -> Array:
    return 100 * change / reference if unit == PERCENT else 100 * change if unit == POINTS else change


def units_in_words(units: dict[str, str]) -> str:
    """As in 'percent (R in points; b in levels)'."""
    groups = {unit or "levels": [n for n in units if units[n] == unit] for unit in (PERCENT, "", POINTS)}
    usual, *others = (unit for unit, names in groups.items() if names)
    exceptions = "; ".join(f"{', '.join(groups[unit])} in {unit}" for unit in others)
    return f"{usual} ({exceptions})" if others else usual


def has_percentages(series: Array) -> Array:
    """For each row of (variables × points), whether it is far enough above zero."""
    return (series.min(axis=1) > 0) | (series.mean(axis=1) > LEAST_MEAN * np.std(series, axis=1))
