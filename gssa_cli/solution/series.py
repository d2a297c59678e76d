"""Series by name, with their periods, their units and their pandas frames."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gssa_cli.model.layout import Layout, element_labels
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, chosen, names_listed, rows_of
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError

PERCENT, POINTS = "percent", "points"
ZERO = 1e-10  # a steady state this small is zero but for rounding
LEAST_MEAN = 0.5  # in standard deviations; a percentage of a smaller mean says nothing


def data_frame(data: Any, **options: Any) -> Any:
    import pandas  # slow to import

    return pandas.DataFrame(data, **options)


def qualified(name: str, case: str) -> str:
    return f"{name} ({case})" if case else name


def interleaved(by_case: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Gives each column of the first case, followed by the same column of the others."""
    return {
        qualified(name, case): columns[name]
        for name in next(iter(by_case.values()))
        for case, columns in by_case.items()
        if name in columns
    }


def by_label(series: Mapping[str, Array]) -> dict[str, Array]:
    """Gives one series for each scalar, and one for each element of a vector."""
    columns = {}
    for name, values in series.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns.update(zip(element_labels(name, values.shape[1]), values.T, strict=True))
    return columns


class Series(dict[str, Array]):
    """Arrays by name, of shape (points,), or (points, N) for a vector."""

    def to_pandas(self) -> Any:
        """Gives a row for each point, and a column for each scalar and each element of a vector."""
        return data_frame(by_label(self))


@dataclass(frozen=True, eq=False)
class Scales:
    """A change of 0.01 is one point. `percent` holds for each variable that is not named otherwise."""

    percent: bool = False
    points: Sequence[str] = ()
    levels: Sequence[str] = ()

    def units(self, shown: Layout, known: Layout) -> dict[str, str]:
        """Gives the unit for each variable shown: percent, points, or nothing for its own units."""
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
    """Describes the units, as in 'percent (R in points; b in levels)'."""
    groups = {unit or "levels": [n for n in units if units[n] == unit] for unit in (PERCENT, "", POINTS)}
    usual, *others = (unit for unit, names in groups.items() if names)
    exceptions = "; ".join(f"{', '.join(groups[unit])} in {unit}" for unit in others)
    return f"{usual} ({exceptions})" if others else usual


def has_percentages(series: Array) -> Array:
    """Says, for each row of (variables × points), whether it is far enough above zero."""
    return (series.min(axis=1) > 0) | (series.mean(axis=1) > LEAST_MEAN * np.std(series, axis=1))


class Traces(Series):
    """Series by name, in which index i is period `periods[i]`.

    `band` holds the lower and the upper edge if bands were asked for. `against` holds by name the series of
    each other solution or case.
    """

    name = ""  # in a legend
    case = ""  # what sets it apart from those `against` it, unless it is simply the user's own
    title = ""  # of a figure, if not the description
    sizes: Mapping[str, float] | None = None  # of the variables themselves, which tell a change from rounding
    compared: Mapping[str, Any] = {}  # the errors of each solution, if there are several
    remarks: Sequence[str] = ()  # under a table, after the description
    axis = "period"  # what the periods are
    outcomes = "histories"  # what a band holds a share of

    def __init__(
        self,
        series: Mapping[str, Array],
        description: str,
        reference: Mapping[str, Array],
        reference_name: str,
        first_period: int = 0,
    ) -> None:
        """Holds these series. Percentages and points are measured from `reference`."""
        super().__init__(series)
        self.description, self.reference, self.reference_name = description, reference, reference_name
        self.periods = first_period + np.arange(len(next(iter(series.values()))))
        self.band: Sequence[Series] = ()
        self.against: Mapping[str, Traces] = {}
        self.band_percent = 0.0
        self.labels: Mapping[str, str] = {}  # the model's own words for its variables
        self.units: Mapping[str, str] = {}
        self.without_percentage: set[str] = set()
        self.known = self.layout  # the variables that options may name

    def describe_by(self, model: Model) -> None:
        self.labels, self.units, self.known = model.source.labels, model.source.units, model.variables

    @classmethod
    def first_of(cls, cases: Mapping[str, Self]) -> Self:
        """Gives the first case, with the others `against` it."""
        (case, first), *others = cases.items()
        first = copy(first)
        first.case, first.against = case, dict(others)
        return first

    @property
    def cases(self) -> dict[str, "Traces"]:
        return {self.case: self, **self.against}

    def columns(self) -> dict[str, Array]:
        """Gives a column for each scalar and element, followed by the same for each other case and edge."""
        edges = zip((f"{50 + sign * self.band_percent / 2:g}%" for sign in (-1, 1)), self.band, strict=False)
        series: dict[str, Series] = {**self.cases, **dict(edges)}
        columns, count = interleaved({name: by_label(x) for name, x in series.items()}), len(self.periods)
        return {
            name: np.append(x[:count], np.full(count - len(x[:count]), np.nan)) for name, x in columns.items()
        }

    def to_pandas(self) -> Any:
        """Gives a DataFrame with a row for each period, and the columns that the command prints."""
        return data_frame(self.columns(), index=self.periods)

    @property
    def layout(self) -> Layout:
        return Layout({name: x.shape[1] if x.ndim > 1 else None for name, x in self.items()})

    def of(self, variables: Sequence[str], strict: bool = True) -> Self:
        """Keeps only these variables or elements, if any are named.

        Unless `strict`, it may lack some of them.
        """
        whole, names = self.layout, names_listed(variables)
        if not names:
            return self
        part = chosen(whole, [name for name in names if strict or base_name(name) in whole], "variable")

        def picked(series: Mapping[str, Array]) -> Series:
            places = {
                name: rows_of(whole, name, "variable")[0] - whole.rows[base_name(name)].start for name in part
            }
            return Series(
                {n: series[n] if n in whole else series[base_name(n)][..., places[n]] for n in part}
            )

        found = copy(self)
        found.clear()
        found.update(picked(self))
        found.band, found.reference = [picked(edge) for edge in self.band], picked(self.reference)
        found.against = {case: other.of(names, strict=False) for case, other in self.against.items()}
        return found

    def until(self, period: int | None) -> Self:
        """Gives the series without the periods after this one."""
        found, kept = copy(self), self.periods <= (np.inf if period is None else period)
        found.update({name: values[kept] for name, values in self.items()})
        found.periods = self.periods[kept]
        found.band = [Series({name: values[kept] for name, values in edge.items()}) for edge in self.band]
        found.against = {case: other.until(period) for case, other in self.against.items()}
        return found

    def in_units(self, units: dict[str, str], reference: Mapping[str, Array]) -> Self:
        changed = {name: unit for name, unit in units.items() if unit and name in self}
        if not changed:
            return self

        def converted(series: Mapping[str, Array]) -> Series:
            changes = {name: (series[name] - reference[name], reference[name]) for name in changed}
            return Series({**series, **{name: in_unit(*changes[name], changed[name]) for name in changed}})

        scaled = copy(self)
        scaled.update(converted(self))
        scaled.band, scaled.units = [converted(edge) for edge in self.band], {**self.units, **changed}
        scaled.reference = converted(self.reference)
        scaled.against = {case: other.in_units(units, reference) for case, other in self.against.items()}
        scaled.title, scaled.sizes = self.title or self.description, dict.fromkeys(self, 100.0)
        scaled.description += f" Percentages and points are from {self.reference_name}."
        scaled.remarks = (*self.remarks, f"Series are in {units_in_words(units)}.")
        return scaled

    def scaled(self, scales: Scales) -> Self:
        """Measures all cases from this one's reference. A variable that has no percentage keeps its units."""
        units = {
            name: "" if unit == PERCENT and base_name(name) in self.without_percentage else unit
            for name, unit in scales.units(self.layout, self.known).items()
        }
        return self.in_units(units, self.reference)
