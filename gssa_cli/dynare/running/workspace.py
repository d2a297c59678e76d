"""The values that a file's statements have set so far: parameters, levels and covariances."""

import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gssa_cli.dynare.macros import Folder
from gssa_cli.dynare.matlab.following import Jump
from gssa_cli.dynare.matlab.session import Session
from gssa_cli.dynare.matlab.values import (
    MATLAB_CONSTANTS,
    Quantity,
    as_quantity,
    derived,
    doubted,
    formula_quantity,
    spec_term,
    unknown,
)
from gssa_cli.dynare.meaning.dated import DatedModel
from gssa_cli.dynare.syntax.matlab import tree_of_term
from gssa_cli.dynare.syntax.scanner import SPEC, Place, plain_expression
from gssa_cli.dynare.syntax.statements import Command, ModFile, ShocksBlock, shock_key, shocks_in_key
from gssa_cli.dynare.syntax.vocabulary import (
    DATA,
    EXOGENOUS,
    FOLLOWED_OPTIONS,
    PATH,
    UNFOLLOWED_OPTIONS,
    Objection,
)
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.terms import ONE, Term, apply, symbol
from gssa_cli.support.errors import InputError, at_key, shorten, suggest
from gssa_cli.support.records import record

Search = Callable[[dict[str, float]], tuple[dict[str, float], bool]]  # from guesses, and whether it succeeds


@record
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
            doubts = {name: self.guesses.stated(name).doubt for name in self.variables}
            doubt = f"{self.place} finds no steady state"
            if has_succeeded:
                doubt = free_level(self.search, values_in(self.constants) | values, doubts)
        return {
            x: Quantity(values.get(x, 0.0), self.place, None, self.constants, doubt) for x in self.variables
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
        """Returns a level as it was before any search."""
        entry = self.entries.get(name, Quantity(0.0))
        return entry.guesses.stated(name) if isinstance(entry, SteadyCommand) else entry

    def changed(self, entries: Mapping[str, Quantity | SteadyCommand], is_steady: bool = False) -> "Levels":
        return Levels({**self.entries, **entries}, is_steady)

    def guesses(self, constants: dict[str, Quantity]) -> dict[str, float]:
        """Returns guesses for a search at these constants, without repeating a search at the same ones."""
        guesses: dict[str, float] = {}
        earlier: dict[SteadyCommand, dict[str, float]] = {}
        for name, entry in self.entries.items():
            if isinstance(entry, SteadyCommand) and entry not in earlier:
                is_same = values_in(entry.constants) == values_in(constants)
                earlier[entry] = entry.guesses.guesses(constants) if is_same else values_in(entry.found)
            value = earlier[entry].get(name, 0.0) if isinstance(entry, SteadyCommand) else entry.value
            guesses[name] = value if math.isfinite(value) else 0.0
        return guesses


def free_level(search: Search, steady: dict[str, float], doubts: Mapping[str, str]) -> str:
    """Returns a doubt if a level that only MATLAB could give is not fixed by the equations either.

    That is so for a unit root, where the search ends wherever its guess happens to put it.
    """
    if not (unknowns := [name for name, doubt in doubts.items() if doubt]):
        return ""
    moved, has_succeeded = search(steady | {x: 1.02 * steady[x] + 0.002 for x in unknowns})
    for name in unknowns if has_succeeded else ():
        if not math.isclose(moved[name], steady[name], rel_tol=1e-3, abs_tol=1e-4):
            return f"{doubts[name]}, and no equation fixes the level of {name}"
    return ""


def values_in(quantities: Mapping[str, Quantity]) -> dict[str, float]:
    return {name: quantity.value for name, quantity in quantities.items()}


Pair = tuple[str, ...]
NONE = Quantity(0.0)
_FIRST, _SECOND, _STATED = symbol("first"), symbol("second"), symbol("stated")


class Covariances:
    """Dynare stores covariances, so a correlation holds only for the variances that were set before it."""

    def __init__(self, given: Callable[[str], Quantity | None]) -> None:
        self._given = given  # what a spec says of `stderr e` or `corr e, u`
        self.deviations: dict[str, Quantity] = {}
        self._covariances: dict[Pair, Quantity] = {}
        self._correlations: dict[Pair, Quantity] = {}  # those that were stated as such

    def deviation(self, name: str) -> Quantity:
        return self._given(shock_key(name)) or self.deviations.get(name, NONE)

    @property
    def pairs(self) -> list[Pair]:
        return list(self._covariances)

    def set(self, names: Sequence[str], quantity: Quantity) -> None:
        """Sets the standard deviation of one shock, or the correlation of two."""
        if len(names) == 1:
            self.deviations[names[0]] = _unsigned(quantity)
        else:
            self.set_covariance(names, self._scaled(_STATED * _FIRST * _SECOND, quantity, names))
            self._correlations[tuple(sorted(names))] = quantity

    def set_covariance(self, names: Sequence[str], quantity: Quantity) -> None:
        self._covariances[tuple(sorted(names))] = quantity
        self._correlations.pop(tuple(sorted(names)), None)

    def covariance(self, names: Sequence[str]) -> Quantity:
        if names[0] == names[1]:
            return self._scaled(_FIRST * _SECOND, NONE, names)
        return self._covariances.get(tuple(sorted(names)), NONE)

    def restate_correlations(self) -> None:
        for pair, correlation in list(self._correlations.items()):
            self.set(pair, correlation)

    def correlation(self, names: Sequence[str]) -> Quantity:
        pair = tuple(sorted(names))
        if given := self._given(shock_key(*pair)):
            return given
        covariance, stated = self._covariances.get(pair, NONE), self._correlations.get(pair)
        if stated and not covariance.doubt and self._is_kept(pair):
            return stated
        if not covariance.doubt and not covariance.value:
            return NONE
        if covariance.place and not all(x.doubt or x.value for x in map(self.deviation, pair)):
            return unknown(covariance.place, "gives a covariance to a shock that has no variance")
        return self._scaled(_STATED / (_FIRST * _SECOND), covariance, pair)

    def _is_kept(self, pair: Pair) -> bool:
        now = self._scaled(_STATED * _FIRST * _SECOND, self._correlations[pair], pair)
        return math.isclose(now.value, self._covariances[pair].value, rel_tol=1e-12)

    def _scaled(self, formula: Term, stated: Quantity, names: Sequence[str]) -> Quantity:
        first, second = map(self.deviation, names)
        return derived(formula, stated.place or SPEC, {"stated": stated, "first": first, "second": second})

    def warnings(self) -> list[str]:
        return [
            f"{stated.place}: as in Dynare, the correlation of {' and '.join(pair)} is {now.value:.3g}, "
            f"and not {stated.value:.3g}, because a variance is set after it. State them in one block."
            for pair, stated in self._correlations.items()
            if (now := self.correlation(pair)).place != SPEC and abs(now.value - stated.value) > 1e-12
        ]


def square_root(variance: Term) -> Term:
    if variance is ONE:
        return ONE
    is_square = variance.op == "^" and variance.args[1].value == 2
    return variance.args[0] if is_square else apply("sqrt", variance)


def _unsigned(deviation: Quantity) -> Quantity:
    if deviation.value < 0:
        return replace(deviation, value=-deviation.value, formula=deviation.formula and -deviation.formula)
    return deviation


@record
class Estimate:
    """What the blocks for estimation have said of one parameter, each evaluated where it stands."""

    place: Place
    prior: str
    fields: dict[str, Quantity]  # by the names of a `StatedEstimate`


class Workspace:
    """Dynare keeps its parameters apart from MATLAB's variables, which may have the same names.

    A value that the spec gives holds throughout, as if it were typed into every assignment to that name.
    """

    def __init__(
        self, file: ModFile, model: DatedModel, folder: Folder, given: Mapping[str, Formula]
    ) -> None:
        self.file, self.model, self.folder = file, model, folder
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
        self.commands: list[Command] = []  # those that were reached, in order
        self.options: dict[str, str] = {}  # in force, as text; a switch without a value is "1"
        self.estimated: dict[str, Estimate] = {}  # by `rho`, `stderr e` or `corr e, u`
        self.observation_trends: dict[str, Quantity] = {}
        self._objections: dict[str, tuple[tuple[str, ...], str]] = {}  # purposes and message, by subject

    def object(self, place: Any, subject: str, objection: Objection) -> None:
        """Notes something that is not followed. It is refused later, if it bears on the purpose."""
        message = f"{place}: {subject} is not supported. {objection.remedy}"
        self._objections.setdefault(subject, (objection.purposes, message))

    def refuse_objections(self, purpose: str) -> None:
        for purposes, message in self._objections.values():
            if purpose in purposes:
                raise InputError(message)

    def set_option(self, name: str, text: str | None, place: Place) -> None:
        """Sets an option for all later commands. Its text is None if only MATLAB could tell the value."""
        subject, text = f"the option `{name}`", None if self.matlab.doubt else text
        self._objections.pop(subject, None)
        self.options[name] = text or ""
        if (objection := UNFOLLOWED_OPTIONS.get(name)) and text not in objection.harmless:
            self.object(place, subject, objection)
        elif text is None and name in FOLLOWED_OPTIONS:
            self.object(place, subject, Objection(FOLLOWED_OPTIONS[name], "Its value here needs MATLAB."))

    def is_on(self, option: str) -> bool:
        return self.options.get(option, "") not in ("", "0")

    def canonical(self, key: str) -> str:
        """Returns one spelling of `stderr e` or `corr e, u`."""
        names = shocks_in_key(key)
        if not names or key.split()[0] != shock_key(*names).split()[0] or len(set(names)) != len(names):
            return key
        for name in names:
            if self.file.kind(name) not in ("varexo", "var"):
                raise InputError(f"'{name}' is not a shock. {suggest(name, self.file.names('varexo'))}")
        return shock_key(*sorted(names))

    def present_value(self, name: str) -> Quantity | None:
        """Returns the value of a parameter, or of anything that the spec gives."""
        if name in self.given:
            return self._given(name)
        return self.taken.get(name) or self.parameters.get(name)

    def present_constants(self) -> dict[str, Quantity]:
        """Returns the parameters that the model uses, and the levels of the exogenous variables."""
        values = {name: self.present_value(name) or Quantity(math.nan) for name in self.model.parameters}
        return values | {name: self.levels[name] for name in self.model.exogenous}

    def present_point(self) -> dict[str, float]:
        """Returns those, and the variables' levels as far as they are known without a new search."""
        constants = self.present_constants()
        return (
            dict.fromkeys(self.model.variables, 0.0) | self.levels.guesses(constants) | values_in(constants)
        )

    def set_levels(self, entries: Mapping[str, Quantity | SteadyCommand], is_steady: bool = False) -> None:
        self.levels = self.levels.changed(entries, is_steady)

    def warn(self, place: Any, words: str) -> None:
        self.warnings.append(f"{place}: {words}")

    def value_in_dynare(self, name: str) -> Any:
        """Returns what a name means in one of Dynare's statements. None if it has no value."""
        self.names_read.add(name)
        if name in self.given or self.file.kind(name) == "parameters":
            return self.present_value(name)
        if self.file.kind(name) in ("var", *EXOGENOUS):
            return self.levels[name]
        return self.matlab.variable(name, self.matlab.base)

    def evaluate(
        self, term: Term | None, place: Place, own: Mapping[str, Quantity] = {}, output: int = 0
    ) -> Any:
        """Evaluates an expression of Dynare's, in which `own` hides MATLAB's variables and functions."""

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
                return self.matlab.attempt(tree_of_term(term), output + 1)[output]
            except Jump:
                return unknown(place, "stops with an error")

    def quantity(self, term: Term | None, place: Place) -> Quantity:
        return self.matlab.settled(as_quantity(self.evaluate(term, place), place))

    def quantity_in(self, text: str, place: Place) -> Quantity:
        return self.quantity(plain_expression(text, place), place)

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
            self.parameters[name] = self.matlab.settled(quantity)

    def assign(self, name: str, quantity: Quantity) -> None:
        """Follows Dynare's assignment to a parameter, which also sets MATLAB's variable of that name."""
        self.set_parameter(name, quantity)
        self.matlab.store(name, self.present_value(name))

    def set_shocks(self, block: ShocksBlock) -> None:
        if "overwrite" in block.options and not {"surprise", "learnt_in"} & set(block.options):
            self.set_all_shocks(self.matlab.settled(NONE))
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
        self._objections[doubt] = (PATH + DATA, f"{doubt}. Remove it, or put its file beside this one.")
        self.warnings.append(f"{doubt}. It is skipped, as the model needs only what is set after it.")
