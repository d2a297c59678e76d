"""The values that a file's statements have set so far."""

import math
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gssa_cli.dynare.macros.expansion import Folder
from gssa_cli.dynare.matlab.following import Leaving
from gssa_cli.dynare.matlab.quantities import (
    MATLAB_CONSTANTS,
    Quantity,
    as_quantity,
    formula_quantity,
    spec_term,
    unknown,
)
from gssa_cli.dynare.matlab.session import Session
from gssa_cli.dynare.matlab.values import doubted
from gssa_cli.dynare.running.levels import Levels
from gssa_cli.dynare.running.shocks import NONE, Covariances, square_root
from gssa_cli.dynare.syntax.matlab_phrases import phrase_of_term
from gssa_cli.dynare.syntax.scanner import SPEC, Place
from gssa_cli.dynare.syntax.statements import ModFile, ShocksBlock, shock_key, shocks_in_key
from gssa_cli.dynare.syntax.vocabulary import EXOGENOUS
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.terms import Term
from gssa_cli.support.errors import InputError, at_key, shorten, suggest


class Workspace:
    """Dynare keeps its parameters apart from MATLAB's variables, which may have the same names.

    A value that the spec gives holds throughout, as if it were typed into every assignment to that name.
    """

    def __init__(self, file: ModFile, folder: Folder, given: Mapping[str, Formula]) -> None:
        self.file, self.folder = file, folder
        self.given: dict[str, Term] = {}
        for key, formula in given.items():
            with at_key("parameters", key):
                self.given[self.canonical(key)] = spec_term(formula)
        self.taken: dict[str, Quantity] = {}  # from a results file; these hold throughout as well
        self.parameters: dict[str, Quantity] = {}
        self.replaced: dict[Quantity, str] = {}  # the values that parameters had earlier
        self.levels = Levels()  # of the model's variables and shocks, in the steady state
        self.shocks = Covariances(lambda key: self._given(key) if key in self.given else None)
        self.matlab = Session(folder)
        self.matlab.base.pinned = self._given_helper
        self.names_read: set[str] = set()
        self.warnings: list[str] = []
        self._evaluating: list[str] = []

    def canonical(self, key: str) -> str:
        """One spelling of `stderr e` or `corr e, u`."""
        names = shocks_in_key(key)
        if not names or key.split()[0] != shock_key(*names).split()[0] or len(set(names)) != len(names):
            return key
        for name in names:
            if self.file.kind(name) not in ("varexo", "var"):
                raise InputError(f"'{name}' is not a shock. {suggest(name, self.file.names('varexo'))}")
        return shock_key(*sorted(names))

    def present_value(self, name: str) -> Quantity | None:
        """Of a parameter, or of anything that the spec gives."""
        if name in self.given:
            return self._given(name)
        return self.taken.get(name) or self.parameters.get(name)

    def value_in_dynare(self, name: str) -> Any:
        """What a name means in one of Dynare's statements. None if it has no value."""
        self.names_read.add(name)
        if name in self.given or self.file.kind(name) == "parameters":
            return self.present_value(name)
        if self.file.kind(name) in ("var", *EXOGENOUS):
            return self.levels[name]
        return self.matlab.variable(name, self.matlab.base)

    def evaluate(
        self, term: Term | None, place: Place, own: Mapping[str, Quantity] = {}, output: int = 0
    ) -> Any:
        """An expression of Dynare's, which may use MATLAB's variables and functions. `own` hides both."""

        def look_up(name: str) -> Any:
            return own.get(name) or self.value_in_dynare(name)

        if term is None:
            return unknown(place, "needs MATLAB")
        if quantity := formula_quantity(term, look_up, place):
            return quantity
        named = {part.name: look_up(part.name) for part in term.parts if part.op in ("symbol", "call")}
        for name in named:
            if named[name] is None and self.file.kind(name) == "parameters":
                return unknown(place, f"uses '{name}', which has no value there")
        base = self.matlab.base
        with self.matlab.inside(replace(base, variables=ChainMap(named, base.variables))):
            self.matlab.place = place
            try:
                return self.matlab.attempt(phrase_of_term(term), output + 1)[output]
            except Leaving:
                return unknown(place, "stops with an error")

    def quantity(self, term: Term | None, place: Place) -> Quantity:
        return self.settled(as_quantity(self.evaluate(term, place), place))

    def settled(self, quantity: Quantity) -> Quantity:
        """Doubtful, if it is not clear that the present statement runs."""
        return doubted(quantity, self.matlab.doubt) if self.matlab.doubt else quantity

    def _given(self, name: str) -> Quantity:
        if name in self._evaluating:
            circle = shorten(" uses ".join([*self._evaluating, name]), 200)
            raise InputError(f"These are circular: {circle}.", ("parameters", name))
        self._evaluating.append(name)
        quantity = as_quantity(self.evaluate(self.given[name], SPEC), SPEC)
        self._evaluating.pop()
        known = self.parameters.get(name)
        if known and all(getattr(known, x) == getattr(quantity, x) for x in ("value", "formula", "uses")):
            return known
        self.parameters[name] = quantity
        return quantity

    def _given_helper(self, name: str) -> Quantity | None:
        return self._given(name) if name in self.given and self.file.kind(name) != "parameters" else None

    def check_given(self) -> None:
        known = [*self.file.names("parameters"), *self.matlab.base.variables]
        for name, term in self.given.items():
            with at_key("parameters", name):
                if name not in known and name != shock_key(*shocks_in_key(name)):
                    hint = suggest(name, self.file.names("parameters"))
                    raise InputError(f"the model has no parameter '{name}'. {hint}")
                for used in term.names - {*known, *MATLAB_CONSTANTS}:
                    raise InputError(f"'{used}' is not a parameter. {suggest(used, known)}")
                quantity = self._given(name)
                if not quantity.doubt and not math.isfinite(quantity.value):
                    raise InputError("this is not a finite number with these parameters.")

    def set_parameter(self, name: str, quantity: Quantity) -> None:
        if quantity in self.parameters.values():  # copied by MATLAB, so no formula ties the two
            self.matlab.consumed.add(quantity)
            quantity = Quantity(quantity.value, quantity.place, doubt=quantity.doubt)
        if name not in self.given:
            if name in self.parameters:
                self.replaced[self.parameters[name]] = name
            self.parameters[name] = self.settled(quantity)

    def assign(self, name: str, quantity: Quantity) -> None:
        """Dynare's own assignment to a parameter also sets MATLAB's variable of that name."""
        self.set_parameter(name, quantity)
        self.matlab.store(name, self.present_value(name))

    def set_shocks(self, block: ShocksBlock) -> None:
        if "overwrite" in block.options and not {"surprise", "learnt_in"} & set(block.options):
            self.set_all_shocks(self.settled(NONE))
        variances_first = sorted(block.entries, key=lambda x: (len(set(x.names)), x.kind == "corr"))
        for entry in variances_first:
            is_variance = entry.kind == "var" and len(set(entry.names)) == 1
            quantity = self.quantity(square_root(entry.term) if is_variance else entry.term, entry.place)
            if entry.kind == "var" and not is_variance:
                self.shocks.set_covariance(entry.names, quantity)
            else:
                self.shocks.set(sorted(set(entry.names)), quantity)

    def set_all_shocks(self, quantity: Quantity) -> None:
        self.shocks.deviations = dict.fromkeys(self.file.names("varexo"), quantity)
        for pair in self.shocks.pairs:
            self.shocks.set_covariance(pair, quantity)

    def doubt_model(self, doubt: str) -> None:
        for name in self.file.names("parameters"):
            self.set_parameter(name, doubted(self.parameters.get(name), doubt))
        self.set_all_shocks(doubted(None, doubt))
        self.warnings.append(f"{doubt}. It is skipped, as the model needs only what is set after it.")
