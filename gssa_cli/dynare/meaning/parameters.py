"""The `parameters` section of the translated model: formulas where the file has them, and else numbers."""

import math
from collections.abc import Mapping

from gssa_cli.dynare.matlab.quantities import Quantity
from gssa_cli.expressions.terms import Term, constant, number, substitute
from gssa_cli.model.transform.system import Names

LONGEST_CHAIN = 60  # of helper names that build on each other; a loop can make thousands


class ParameterSection:
    def __init__(self, names: Names, variables: list[str]) -> None:
        self.formulas: dict[str, Term] = {}
        self.values: dict[str, float] = {}
        self._names, self._variables = names, set(variables)
        self._name_of: dict[Quantity, str] = {}
        self._declared: dict[str, Quantity] = {}

    def declare(self, quantities: Mapping[str, Quantity]) -> None:
        """Parameters that keep their own names."""
        self._declared |= quantities
        self._name_of |= {quantity: name for name, quantity in quantities.items()}
        for name, quantity in quantities.items():
            self._enter(name, quantity, 0)

    def add(self, wanted: str, quantity: Quantity, depth: int = 0) -> Term:
        """A constant for the quantity, which is entered under a free name unless it has one."""
        if quantity not in self._name_of:
            self._name_of[quantity] = self._names.fresh(wanted)
            self._enter(self._name_of[quantity], quantity, depth)
        return constant(self._name_of[quantity])

    def formula(self, quantity: Quantity, depth: int = 0) -> Term:
        parts = quantity.formula.leaves("number") if quantity.formula else []
        numbers = [*(part.value for part in parts), *(used.value for used in quantity.uses.values())]
        if not quantity.formula or depth > LONGEST_CHAIN or not all(map(math.isfinite, numbers)):
            return number(quantity.value)
        uses = {constant(name): self._used(name, used, depth + 1) for name, used in quantity.uses.items()}
        return substitute(quantity.formula, uses)

    def _enter(self, name: str, quantity: Quantity, depth: int) -> None:
        self.values[name] = quantity.value
        self.formulas[name] = self.formula(quantity, depth)

    def _used(self, name: str, quantity: Quantity, depth: int) -> Term:
        name = name.removeprefix("M_.params.")
        if quantity in self._name_of:
            return constant(self._name_of[quantity])
        if name in self._declared or not quantity.place:  # a value that the parameter had earlier, or π
            return number(quantity.value)
        return self.add(f"{name}_ss" if name in self._variables else name.replace(".", "_"), quantity, depth)
