"""The numbers that a model needs: its parameters, its shocks' sizes, and guesses of its steady state."""

import math
from collections.abc import Collection, Mapping

from gssa_cli.errors import InputError, at_key, shorten
from gssa_cli.model.transform.system import Names
from gssa_cli.readers.dynare.macros.expansion import Folder
from gssa_cli.readers.dynare.matlab.quantities import Quantity, quantity_of, spec_term
from gssa_cli.readers.dynare.matlab.steady_file import read_steady_file
from gssa_cli.readers.dynare.matlab.workspace import SPEC, Workspace
from gssa_cli.readers.dynare.meaning.completeness import why_no_shocks
from gssa_cli.readers.dynare.meaning.parameters import ParameterSection
from gssa_cli.readers.dynare.syntax.scanner import refuse
from gssa_cli.symbolic.source import Formula
from gssa_cli.symbolic.terms import ZERO, Term, substitute, symbol

STAND_IN = 1 / 3  # for what a MATLAB function would find in the steady state, which is most often hours


def known(what: str, quantity: Quantity, remedy: str = "Write it in plain arithmetic.") -> Quantity:
    if quantity.doubt:
        raise InputError(f"{quantity.doubt}, so {what} is not known. MATLAB is not run. {remedy}")
    if not math.isfinite(quantity.value):
        refuse(quantity.place, f"{what} is not a finite number.")
    return quantity


class Constants:
    def __init__(self, workspace: Workspace, folder: Folder, spec_guesses: Mapping[str, Formula]) -> None:
        self.workspace, self.file, self.folder = workspace, workspace.file, folder
        self.spec_guesses = spec_guesses
        self.names = Names([*self.file.declared, *self.file.local_terms, *workspace.given])
        self.parameters = ParameterSection(self.names, self.file.names("var"))
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._take_estimation_starts()
        self.closed_forms = workspace.run_steady_state_model(STAND_IN)
        workspace.check_given()

    def guesses(self, used: set[str]) -> dict[str, float]:
        """`used` names the constants that the equations hold."""
        levels = self.workspace.levels | self.closed_forms
        guesses = {name: levels[name].value if name in levels else 0.0 for name in self.file.names("var")}
        guesses |= self._from_steady_file(used)
        return self._with_spec_guesses({name: x if math.isfinite(x) else 0.0 for name, x in guesses.items()})

    def enter_parameters(self, used: set[str], local_constants: Mapping[str, Term]) -> None:
        """One that the model does not use may be unknown, and is then left out."""
        declared, given = self.file.names("parameters"), self.workspace.given
        quantities = {name: self.workspace.present_value(name) for name in [*declared, *given]}
        if unset := [name for name in declared if name in used and not quantities[name]]:
            refuse(
                self.file.declared[unset[0]].place,
                f"the model uses {shorten(', '.join(unset), 300)}, for which the file sets no value. "
                "Set one before `stoch_simul`, or under `parameters` in a spec.",
            )
        entered = {}
        for name, quantity in quantities.items():
            if quantity and (
                name in used or name in given or (not quantity.doubt and math.isfinite(quantity.value))
            ):
                entered[name] = known(
                    f"the parameter {name}", quantity, f"Give {name} under `parameters` in a spec."
                )
        for name, term in local_constants.items():
            if name in used:
                named = substitute(term, {leaf: symbol(leaf.name) for leaf in term.leaves("constant")})
                entered[name] = known(
                    name, quantity_of(named, entered.get, self.file.local_terms[name].place)
                )
        self.parameters.declare(entered)

    def correlations(self, shocks: Collection[str]) -> list[tuple[str, str, Term]]:
        return [
            (first, second, self.parameters.formula(known(f"the correlation of {first} and {second}", value)))
            for (first, second), value in self.workspace.correlations.items()
            if first in shocks and second in shocks and (value.doubt or value.value)
        ]

    def _take_estimation_starts(self) -> None:
        """A file written for estimation may give some values only as the points from which it starts."""
        workspace, taken = self.workspace, []
        for name, start in self.file.estimation_starts.items():
            quantity = quantity_of(start.term, workspace.value_in_dynare, start.place)
            if self.file.kind(name) == "parameters" and not workspace.present_value(name):
                workspace.set_parameter(name, quantity)
            elif (
                self.file.kind(name) == "varexo"
                and name not in workspace.deviations
                and workspace.is_estimated
            ):
                workspace.deviations[name] = quantity
            else:
                continue
            taken.append(name)
        if taken:
            self.warnings.append(
                f"{self.file.estimation_starts[taken[0]].place}: the file has no other values for "
                f"{shorten(', '.join(taken), 200)}, so those from which estimation starts are used."
            )

    def _from_steady_file(self, used: set[str]) -> dict[str, float]:
        used = used | self.workspace.names_read  # a shock's size may be computed from one
        steady_file = read_steady_file(self.folder, self.workspace, STAND_IN)
        if not steady_file:
            return {}
        needed = {}
        for name, quantity in steady_file.parameters.items():
            present = self.workspace.present_value(name)
            if name in used and (quantity.doubt or not present or present.value != quantity.value):
                needed[name] = "..." if quantity.doubt else repr(quantity.value)
        if needed:
            listed = ", ".join(f"{name}: {value}" for name, value in needed.items())
            refuse(
                self.folder.main.name,
                f"{steady_file.name} is not run, but it would set {', '.join(needed)}. Give them in a "
                f"spec, as numbers or formulas. Its plain assignments suggest `parameters: {{{listed}}}`.",
            )
        self.notes.append(f"{steady_file.name} is not run. Its plain assignments serve as guesses.")
        return steady_file.guesses

    def _with_spec_guesses(self, guesses: dict[str, float]) -> dict[str, float]:
        pending = dict(self.spec_guesses)

        def look_up(name: str) -> Quantity | None:
            if name in pending:
                with at_key("steady_state", name):
                    quantity = quantity_of(spec_term(pending.pop(name)), look_up, SPEC)
                    if quantity.doubt or not math.isfinite(quantity.value):
                        raise InputError("a guess must be a finite formula of parameters and other guesses.")
                guesses[name] = quantity.value
            return Quantity(guesses[name]) if name in guesses else self.workspace.value_in_dynare(name)

        for name in self.spec_guesses:
            look_up(name)
        return guesses

    def shocks(self, used: set[str]) -> tuple[dict[str, Term], dict[str, Term]]:
        """The standard deviation of each shock that varies, and the mean of every exogenous variable."""
        deviations, means = {}, {}
        for name in self.file.names("varexo", "varexo_det"):
            level = self.workspace.levels.get(name, Quantity(0.0))
            deviation = self.workspace.deviations.get(name, Quantity(0.0))
            if name in used and known(f"the standard deviation of {name}", deviation).value:
                deviations[name] = self.parameters.formula(deviation)
            is_zero = name not in used or not known(f"the mean of {name}", level).value
            means[name] = ZERO if is_zero else self.parameters.add(f"{name}_mean", level)
        if not deviations:
            refuse(self.folder.main.name, why_no_shocks(self.file))
        if off := [name for name in means if name in used and name not in deviations]:
            self.notes.append(f"These have no variance, and stay at their means: {', '.join(off)}.")
        return deviations, means

    def steady_level(self, name: str, values: dict[str, float]) -> Term:
        """A constant for the steady state of a variable, with its formula if the file gives a true one."""
        form = self.closed_forms.get(name)
        if not form or form.doubt or not math.isclose(form.value, values[name], rel_tol=1e-12, abs_tol=1e-14):
            form = self.closed_forms[name] = Quantity(values[name], self.file.equations[0].place)
        level = self.parameters.add(f"{name}_ss", form)
        values |= self.parameters.values
        return level
