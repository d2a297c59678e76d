"""The values that a file's statements have set so far."""

import math
from collections.abc import Mapping
from dataclasses import replace

from gssa_cli.errors import InputError, at_key, shorten, suggest
from gssa_cli.readers.dynare.matlab.quantities import (
    MATLAB_CONSTANTS,
    Quantity,
    quantity_of,
    spec_term,
    unknown,
)
from gssa_cli.readers.dynare.syntax.scanner import Place, refuse
from gssa_cli.readers.dynare.syntax.statements import InitialValues, ModFile, ShocksBlock
from gssa_cli.symbolic.source import Formula
from gssa_cli.symbolic.terms import ONE, Term, apply, rewrite

SPEC = Place("the spec", 0)


class Workspace:
    """Dynare keeps its parameters apart from MATLAB's variables, which may have the same names.

    A value that the spec gives holds throughout, as if it were typed into every assignment to that name.
    """

    def __init__(self, file: ModFile, given: Mapping[str, Formula]) -> None:
        self.file = file
        self.given: dict[str, Term] = {}
        for name, formula in given.items():
            with at_key("parameters", name):
                self.given[name] = spec_term(formula)
        self.parameters: dict[str, Quantity] = {}
        self.variables: dict[str, Quantity] = {}  # MATLAB's
        self.levels: dict[str, Quantity] = {}  # of the model's variables and shocks, in the steady state
        self.deviations: dict[str, Quantity] = {}
        self.correlations: dict[tuple[str, ...], Quantity] = {}
        self.doubt = ""  # set while following statements that may or may not run
        self.is_estimated = False  # whether the model is taken as it stands at `estimation`
        self.names_read: set[str] = set()
        self._evaluating: list[str] = []

    def value_in_dynare(self, name: str) -> Quantity | None:
        self.names_read.add(name)
        return self.present_value(name)

    def present_value(self, name: str) -> Quantity | None:
        if name in self.given:
            return self._given(name)
        return self.parameters.get(name) if self.file.kind(name) == "parameters" else self.variables.get(name)

    def value_in_matlab(self, name: str) -> Quantity | None:
        if name.startswith("M_.params."):
            return self.value_in_dynare(name.removeprefix("M_.params."))
        self.names_read.add(name)
        return self.variables.get(name)

    def _given(self, name: str) -> Quantity:
        if name in self._evaluating:
            circle = shorten(" uses ".join([*self._evaluating, name]), 200)
            raise InputError(f"These are circular: {circle}.", ("parameters", name))
        self._evaluating.append(name)
        quantity = quantity_of(self.given[name], self.value_in_dynare, SPEC)
        self._evaluating.pop()
        known = self.parameters.get(name)
        if known and (known.value, known.formula, known.uses) == (
            quantity.value,
            quantity.formula,
            quantity.uses,
        ):
            return known
        self.parameters[name] = quantity
        return quantity

    def check_given(self) -> None:
        known = [*self.file.names("parameters"), *self.variables]
        for name, term in self.given.items():
            with at_key("parameters", name):
                if name not in known:
                    hint = suggest(name, self.file.names("parameters"))
                    raise InputError(f"the model has no parameter '{name}'. {hint}")
                for used in term.names - {*known, *MATLAB_CONSTANTS}:
                    raise InputError(f"'{used}' is not a parameter. {suggest(used, known)}")
                quantity = self._given(name)
                if not quantity.doubt and not math.isfinite(quantity.value):
                    raise InputError("this is not a finite number with these parameters.")

    def _settled(self, quantity: Quantity) -> Quantity:
        return Quantity(quantity.value, quantity.place, doubt=self.doubt) if self.doubt else quantity

    def set_parameter(self, name: str, quantity: Quantity) -> None:
        if name not in self.given:
            self.parameters[name] = self._settled(quantity)

    def set_variable(self, name: str, quantity: Quantity) -> None:
        is_helper = self.file.kind(name) != "parameters"
        self.variables[name] = (
            self._given(name) if name in self.given and is_helper else self._settled(quantity)
        )

    def assign(self, name: str, quantity: Quantity) -> None:
        """Dynare's own assignment to a parameter also sets MATLAB's variable of that name."""
        self.set_parameter(name, quantity)
        self.variables[name] = self.present_value(name) or quantity

    def _level(self, name: str) -> Quantity | None:
        if self.file.kind(name) in ("var", "varexo", "varexo_det"):
            return self.levels.get(name) or Quantity(0.0)
        return self.value_in_dynare(name)

    def set_levels(self, block: InitialValues) -> None:
        for entry in block.assignments:
            if self.file.kind(entry.name) not in ("var", "varexo", "varexo_det"):
                hint = suggest(entry.name, self.file.names("var", "varexo"))
                refuse(entry.place, f"'{entry.name}' is not a variable or a shock. {hint}")
            self.levels[entry.name] = self._settled(quantity_of(entry.term, self._level, entry.place))

    def run_steady_state_model(self, stand_in: float = math.nan) -> dict[str, Quantity]:
        """The variables that the block sets. It sets parameters too, and has helper names of its own."""
        own: dict[str, Quantity] = {}
        for entry in self.file.steady_state_model:
            term = entry.term and rewrite(entry.term, _without_steady_state)
            quantity = quantity_of(
                term, lambda name: own.get(name) or self._level(name), entry.place, stand_in
            )
            if self.file.kind(entry.name) == "parameters":
                self.set_parameter(entry.name, quantity)
            else:
                own[entry.name] = quantity
        return {name: quantity for name, quantity in own.items() if self.file.kind(name) == "var"}

    def set_shocks(self, block: ShocksBlock) -> None:
        if block.overwrites:
            self.deviations = {name: self._settled(Quantity(0.0, block.place)) for name in self.deviations}
            self.correlations = {
                pair: self._settled(Quantity(0.0, block.place)) for pair in self.correlations
            }
        entries = [
            entry for entry in block.entries if all(self.file.kind(n) == "varexo" for n in entry.names)
        ]
        for entry in sorted(entries, key=lambda entry: len(entry.names)):  # Dynare sets the variances first
            quantity = quantity_of(entry.term, self.value_in_dynare, entry.place)
            if len(set(entry.names)) == 1:
                if entry.kind == "var":
                    quantity = quantity_of(_root(entry.term), self.value_in_dynare, entry.place)
                self._set_deviation(entry.names[0], _unsigned(quantity))
            else:
                if entry.kind == "var":
                    quantity = self._as_correlation(quantity, entry.names, entry.place)
                self.correlations[tuple(sorted(entry.names))] = self._settled(quantity)

    def _set_deviation(self, name: str, deviation: Quantity) -> None:
        """Dynare stores covariances, so a new variance changes the correlations that were set before."""
        old = self.deviations.get(name)
        for pair, correlation in self.correlations.items():
            if name in pair and old and old.value != deviation.value and deviation.value:
                value = correlation.value * old.value / deviation.value
                self.correlations[pair] = Quantity(
                    value, deviation.place, doubt=correlation.doubt or old.doubt
                )
        self.deviations[name] = self._settled(deviation)

    def _as_correlation(self, covariance: Quantity, names: tuple[str, ...], place: Place) -> Quantity:
        first, second = (self.deviations.get(name) or Quantity(0.0) for name in names)
        if doubt := covariance.doubt or first.doubt or second.doubt:
            return Quantity(math.nan, place, doubt=doubt)
        if not covariance.value:
            return Quantity(0.0, place)
        if not first.value * second.value:
            return unknown(place, "gives a covariance to a shock that has no variance yet")
        return Quantity(covariance.value / (first.value * second.value), place)


def _without_steady_state(part: Term) -> Term | None:
    is_operator = part.op == "call" and part.name.lower() == "steady_state" and len(part.args) == 1
    return part.args[0] if is_operator else None


def _root(variance: Term) -> Term:
    if variance is ONE:
        return ONE
    is_square = variance.op == "^" and variance.args[1].value == 2
    return variance.args[0] if is_square else apply("sqrt", variance)


def _unsigned(deviation: Quantity) -> Quantity:
    if deviation.value < 0:
        return replace(deviation, value=-deviation.value, formula=deviation.formula and -deviation.formula)
    return deviation
