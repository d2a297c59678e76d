"""The levels that `initval`, `endval` and `steady` give the variables."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from gssa_cli.dynare.matlab.quantities import Quantity
from gssa_cli.dynare.syntax.scanner import Place

Search = Callable[[dict[str, float]], tuple[dict[str, float], bool]]  # from guesses, and whether it succeeds


@dataclass(frozen=True, eq=False)
class SteadyCommand:
    """What one `steady` finds. It is sought only if something uses it, which few files do."""

    place: Place
    variables: list[str]
    search: Search
    constants: dict[str, Quantity]  # the parameters and the exogenous variables at that time
    guesses: "Levels"

    @cached_property
    def found(self) -> dict[str, Quantity]:
        values = self.guesses.guesses(self.constants) | values_in(self.constants)
        if not (doubt := next((x.doubt for x in self.constants.values() if x.doubt), "")):
            values, has_succeeded = self.search(values)
            doubt = "" if has_succeeded else f"{self.place} finds no steady state"
        return {
            name: Quantity(values.get(name, 0.0), self.place, None, self.constants, doubt)
            for name in self.variables
        }


@dataclass
class Levels:
    """A variable that no statement has named is zero."""

    entries: dict[str, Quantity | SteadyCommand] = field(default_factory=dict)
    is_steady: bool = False

    def __getitem__(self, name: str) -> Quantity:
        entry = self.entries.get(name, Quantity(0.0))
        return entry.found[name] if isinstance(entry, SteadyCommand) else entry

    def stated(self, name: str) -> Quantity:
        """As it was before any search."""
        entry = self.entries.get(name, Quantity(0.0))
        return entry.guesses.stated(name) if isinstance(entry, SteadyCommand) else entry

    def changed(self, entries: Mapping[str, Quantity | SteadyCommand], is_steady: bool = False) -> "Levels":
        return Levels({**self.entries, **entries}, is_steady)

    def guesses(self, constants: dict[str, Quantity]) -> dict[str, float]:
        """For a search at these constants, which need not repeat an earlier search at the same ones."""
        guesses: dict[str, float] = {}
        earlier: dict[SteadyCommand, dict[str, float]] = {}
        for name, entry in self.entries.items():
            if isinstance(entry, SteadyCommand) and entry not in earlier:
                is_same = values_in(entry.constants) == values_in(constants)
                earlier[entry] = entry.guesses.guesses(constants) if is_same else values_in(entry.found)
            value = earlier[entry].get(name, 0.0) if isinstance(entry, SteadyCommand) else entry.value
            guesses[name] = value if math.isfinite(value) else 0.0
        return guesses


def values_in(quantities: Mapping[str, Quantity]) -> dict[str, float]:
    return {name: quantity.value for name, quantity in quantities.items()}
