"""Series by name, with their periods, their units and their pandas frames."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from gssa_cli.model.layout import Layout, element_labels
from gssa_cli.model.model import Model
from gssa_cli.model.selection import base_name, canonical, chosen, names_listed, rows_of
from gssa_cli.numerics import Array
from gssa_cli.support.arguments import real
from gssa_cli.support.errors import InputError
from gssa_cli.support.records import record

PERCENT, POINTS = "percent", "points"
ZERO = 1e-10  # a steady state this small is zero but for rounding
LEAST_MEAN = 0.5  # in standard deviations; a percentage of a smaller mean says nothing


def data_frame(data: Any, **options: Any) -> Any:
    import pandas  # slow to import

    return pandas.DataFrame(data, **options)


def qualified(name: str, case: str) -> str:
    return f"{name} ({case})" if case else name


def edge_names(percent: float) -> list[str]:
    """Names the two quantiles between which a band lies, as in 5% and 95%."""
    return [f"{50 + sign * percent / 2:g}%" for sign in (-1, 1)]


def share_of(quantile: float) -> float:
    """Checks a user's `quantile`."""
    if not 0 <= real("quantile", quantile) <= 1:
        raise InputError(f"quantile must lie between 0 and 1, not {quantile}.")
    return quantile


def interleaved(by_case: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Gives each column of the first case, followed by the same column of the others."""
    names, cases = next(iter(by_case.values())), by_case.items()
    return {qualified(name, case): own[name] for name in names for case, own in cases if name in own}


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

    @property
    def layout(self) -> Layout:
        return Layout({name: x.shape[1] if x.ndim > 1 else None for name, x in self.items()})


@record
class Study:
    """The options that all series in time have: which variables, and in what units.

    A change of 0.01 is one point. `percent` holds for each variable that is not named otherwise.
    """

    variables: Sequence[str] | None = None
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
        edges = dict(zip(edge_names(self.band_percent), self.band, strict=False))
        columns = interleaved({name: by_label(x) for name, x in {**self.cases, **edges}.items()})
        gaps = np.full(len(self.periods), np.nan)  # after the end of a shorter case
        return {name: np.append(x, gaps)[: len(gaps)] for name, x in columns.items()}

    def to_pandas(self) -> Any:
        """Gives a DataFrame with a row for each period, and the columns that the command prints."""
        return data_frame(self.columns(), index=self.periods)

    def _changed(self, change: Callable[[Mapping[str, Array]], Mapping[str, Array]]) -> Self:
        """Gives a copy in which the series and the edges of the band are changed alike."""
        found = copy(self)
        found.clear()
        found.update(change(self))
        found.band = [Series(change(edge)) for edge in self.band]
        return found

    def of(self, variables: Sequence[str] | None, strict: bool = True) -> Self:
        """Keeps only these variables or elements, if any are named. Unless `strict`, it may lack some."""
        whole, names = self.layout, names_listed(variables)
        if not names:
            return self
        part = chosen(whole, [name for name in names if strict or base_name(name) in whole], "variable")
        places = {x: rows_of(whole, x, "variable")[0] - whole.rows[base_name(x)].start for x in part}

        def picked(series: Mapping[str, Array]) -> dict[str, Array]:
            return {x: series[x] if x in whole else series[base_name(x)][..., places[x]] for x in part}

        found = self._changed(picked)
        found.reference = picked(self.reference)
        found.against = {case: other.of(names, strict=False) for case, other in self.against.items()}
        return found

    def until(self, period: int | None) -> Self:
        """Gives the series without the periods after this one."""
        kept = self.periods <= (np.inf if period is None else period)
        found = self._changed(lambda series: {name: values[kept] for name, values in series.items()})
        found.periods = self.periods[kept]
        found.against = {case: other.until(period) for case, other in self.against.items()}
        return found

    def in_units(self, units: dict[str, str], reference: Mapping[str, Array]) -> Self:
        changed = {name: unit for name, unit in units.items() if unit and name in self}
        if not changed:
            return self

        def converted(series: Mapping[str, Array]) -> dict[str, Array]:
            changes = {x: in_unit(series[x] - reference[x], reference[x], changed[x]) for x in changed}
            return {**series, **changes}

        scaled = self._changed(converted)
        scaled.reference, scaled.units = converted(self.reference), {**self.units, **changed}
        scaled.against = {case: other.in_units(units, reference) for case, other in self.against.items()}
        scaled.title, scaled.sizes = self.title or self.description, dict.fromkeys(self, 100.0)
        scaled.description += f" Percentages and points are from {self.reference_name}."
        scaled.remarks = (*self.remarks, f"Series are in {units_in_words(units)}.")
        return scaled

    def scaled(self, study: Study) -> Self:
        """Measures all cases from this one's reference. A variable that has no percentage keeps its units."""
        units = study.units(self.layout, self.known)
        units |= {x: "" for x in units if units[x] == PERCENT and base_name(x) in self.without_percentage}
        return self.in_units(units, self.reference)
