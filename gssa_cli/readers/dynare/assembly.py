"""From what a file has stated and set, to a system of equations at its steady state."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from gssa_cli.errors import InputError, at_key, shorten
from gssa_cli.language.source import Formula
from gssa_cli.readers.dynare import vocabulary
from gssa_cli.readers.dynare.calculus import evaluate
from gssa_cli.readers.dynare.constraints import is_in_reference_regime, join_regimes, with_bound
from gssa_cli.readers.dynare.expectations import in_expectation, shorten_leads
from gssa_cli.readers.dynare.macros import Folder
from gssa_cli.readers.dynare.parameters import ParameterSection
from gssa_cli.readers.dynare.quantities import Quantity, quantity_of, spec_term
from gssa_cli.readers.dynare.reduction import drop_idle_terms, resting_blocks
from gssa_cli.readers.dynare.resolving import Resolver, with_constants_computed
from gssa_cli.readers.dynare.scanner import refuse
from gssa_cli.readers.dynare.statements import Command, FileEquation, ModFile
from gssa_cli.readers.dynare.steady import find_steady_state
from gssa_cli.readers.dynare.steady_file import read_steady_file
from gssa_cli.readers.dynare.system import Names, System
from gssa_cli.readers.dynare.terms import ZERO, Term, number, rewrite, substitute, symbol
from gssa_cli.readers.dynare.workspace import SPEC, Workspace

STAND_IN = 1 / 3  # for what a MATLAB function would find in the steady state, which is most often hours
DYNARE_TOLERANCE = 1e-5  # about what Dynare accepts as a steady state


@dataclass
class Assembled:
    system: System
    parameters: ParameterSection
    deviations: dict[str, Term]
    correlations: list[tuple[str, str, Term]]
    resting: dict[str, Term]  # the variables that never move
    used: set[str]  # the constants that the file's equations hold
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Assembler:
    def __init__(self, workspace: Workspace, folder: Folder, guesses: Mapping[str, Formula]) -> None:
        self.workspace, self.file, self.folder, self.spec_guesses = workspace, workspace.file, folder, guesses
        self.names = Names([*self.file.declared, *self.file.local_terms, *workspace.given])
        self.variables = self.file.names("var")
        self.parameters = ParameterSection(self.names, self.variables)
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.closed_forms: dict[str, Quantity] = {}

    def assemble(self) -> Assembled:
        resolver = Resolver(self.file, self.names)
        regimes = {
            name: regime.changed(lambda term: resolver.term(term, str(regime.place)))  # noqa: B023
            for name, regime in self.file.regimes.items()
        }
        equations = resolver.equations()
        self.variables += resolver.forecasts.values()
        _check_count(self.file, self.variables, equations, self.folder.main.name)
        terms = [term for equation in equations for term in equation.terms]
        terms += [term for regime in regimes.values() for term in regime.terms]
        used = _constants_in(terms, resolver.constants)
        guesses = self._set_constants(used, resolver.constants)
        shocks, means = self._shocks({name for term in terms for name in term.names})

        def with_means(term: Term) -> Term:
            return with_constants_computed(rewrite(term, lambda part: _shocked(part, shocks, means)), values)

        values = self.parameters.values | dict.fromkeys(shocks, 0.0) | guesses
        equations = [equation.changed(with_means) for equation in equations]
        values, is_steady = self._steady_state(equations, values)

        def with_steady_state(term: Term) -> Term:
            if term.leaves("steady") and not is_steady:
                raise InputError(f"{self.warnings[-1]} STEADY_STATE(...) needs it.")
            return substitute(term, {leaf: self._level(leaf.name, values) for leaf in term.leaves("steady")})

        equations = [
            equation.changed(with_steady_state) for equation in equations if "static" not in equation.tags
        ]
        regimes = {
            name: regime.changed(with_means).changed(with_steady_state) for name, regime in regimes.items()
        }
        system = System(self.variables, list(shocks), equations, values, self.names)
        drop_idle_terms(system)
        shorten_leads(system)
        system.equations = [with_bound(equation) for equation in system.equations]
        for name in join_regimes(system, regimes):
            self.warnings.append(
                f"{regimes[name].place}: equations switch when '{name}' binds, so the policy may jump there. "
                "Expect larger errors than at a kink."
            )
        resting = self._set_resting_aside(system)
        system.equations = [in_expectation(equation, values) for equation in system.equations]
        correlations = [
            (
                pair[0],
                pair[1],
                self.parameters.formula(self._known(f"the correlation of {' and '.join(pair)}", value)),
            )
            for pair, value in self.workspace.correlations.items()
            if set(pair) <= set(shocks) and (value.doubt or value.value)
        ]
        return Assembled(
            system, self.parameters, shocks, correlations, resting, used, self.warnings, self.notes
        )

    def _known(self, what: str, quantity: Quantity, remedy: str = "") -> Quantity:
        if quantity.doubt:
            remedy = remedy or "Write it in plain arithmetic."
            raise InputError(f"{quantity.doubt}, so {what} is not known. MATLAB is not run. {remedy}")
        if not math.isfinite(quantity.value):
            refuse(quantity.place, f"{what} is not a finite number.")
        return quantity

    def _set_constants(self, used: set[str], local_constants: Mapping[str, Term]) -> dict[str, float]:
        """Enter the parameters, and give the guesses of the steady state."""
        workspace, declared = self.workspace, self.file.names("parameters")
        self._take_estimation_starts()
        self.closed_forms = workspace.run_steady_state_model(STAND_IN)
        workspace.check_given()
        guesses = {name: workspace.levels.get(name, Quantity(0.0)).value for name in self.variables}
        guesses |= {name: quantity.value for name, quantity in self.closed_forms.items()}
        guesses |= self._from_steady_file(used)
        quantities = {
            name: workspace.present_value(name) for name in dict.fromkeys([*declared, *workspace.given])
        }
        if unset := [name for name in declared if name in used and not quantities[name]]:
            refuse(
                self.file.declared[unset[0]].place,
                f"the model uses {shorten(', '.join(unset), 300)}, but the file has no value for it. "
                "Set it before `stoch_simul`, or under `parameters` in a spec.",
            )
        for name, quantity in quantities.items():
            if quantity and (name in used or name in workspace.given):
                self._known(f"the parameter {name}", quantity, f"Give {name} under `parameters` in a spec.")
        known = {name: q for name, q in quantities.items() if q and not q.doubt and math.isfinite(q.value)}
        for name, term in local_constants.items():
            if name in used:
                named = substitute(term, {leaf: symbol(leaf.name) for leaf in term.leaves("constant")})
                known[name] = self._known(
                    name, quantity_of(named, known.get, self.file.local_terms[name].place)
                )
        self.parameters.declare(known)
        guesses = {name: value if math.isfinite(value) else 0.0 for name, value in guesses.items()}
        return self._with_spec_guesses(guesses)

    def _take_estimation_starts(self) -> None:
        """A file written for estimation may give some values only as the points from which it starts."""
        workspace, taken = self.workspace, []
        for name, start in self.file.estimation_starts.items():
            quantity = quantity_of(start.term, workspace.value_in_dynare, start.place)
            if self.file.kind(name) == "parameters" and not workspace.value_in_dynare(name):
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
        steady_file = read_steady_file(self.folder, self.workspace, STAND_IN)
        if not steady_file:
            return {}
        needed = {}
        for name, quantity in steady_file.parameters.items():
            present = self.workspace.value_in_dynare(name)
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

    def _shocks(self, used: set[str]) -> tuple[dict[str, Term], dict[str, Term]]:
        """The standard deviation of each shock that varies, and the mean of every exogenous variable."""
        deviations, means = {}, {}
        for name in self.file.names("varexo", "varexo_det"):
            level = self.workspace.levels.get(name, Quantity(0.0))
            deviation = self.workspace.deviations.get(name, Quantity(0.0))
            if name in used and self._known(f"the standard deviation of {name}", deviation).value:
                deviations[name] = self.parameters.formula(deviation)
            is_zero = name not in used or not self._known(f"the mean of {name}", level).value
            means[name] = ZERO if is_zero else self.parameters.add(f"{name}_mean", level)
        if not deviations:
            refuse(self.folder.main.name, _why_no_shocks(self.file))
        if off := [name for name in means if name in used and name not in deviations]:
            self.notes.append(f"These have no variance, and stay at their means: {', '.join(off)}.")
        return deviations, means

    def _steady_state(self, equations: list[FileEquation], guesses: dict[str, float]) -> tuple[dict, bool]:
        unbounded = [e for e in equations if "dynamic" not in e.tags and is_in_reference_regime(e)]
        static = [with_bound(equation) for equation in unbounded]
        values, worst = find_steady_state(self.variables, unbounded, guesses)
        if static != unbounded:  # Dynare's steady state ignores bounds, and is kept if it respects them
            values, worst = find_steady_state(self.variables, static, guesses if worst else values)
        if worst:
            residual = evaluate(worst.residual, values)
            self.warnings.append(
                f"{worst.where}: no steady state was found, and this equation is the furthest from holding, "
                f"with residual {residual:.3g}. Check it and the parameters, or give guesses under "
                "`steady_state` in a spec."
            )
            if not all(math.isfinite(evaluate(equation.residual, values)) for equation in static):
                raise InputError(self.warnings[-1])
        elif self.closed_forms and not self.spec_guesses:
            wrong = max(static, key=lambda equation: _distance(equation, guesses))
            if any(quantity.doubt for quantity in self.closed_forms.values()):
                self.notes.append("`steady_state_model` needs MATLAB, so its values serve only as guesses.")
            elif _distance(wrong, guesses) > DYNARE_TOLERANCE:
                self.warnings.append(
                    f"{wrong.where}: the values of `steady_state_model` leave a residual of "
                    f"{evaluate(wrong.residual, guesses):.3g}, so they serve only as guesses."
                )
        return values, worst is None

    def _level(self, name: str, values: dict[str, float]) -> Term:
        """A constant for the steady state of a variable, with its formula if the file gives a true one."""
        known = self.closed_forms.get(name)
        if (
            not known
            or known.doubt
            or not math.isclose(known.value, values[name], rel_tol=1e-12, abs_tol=1e-14)
        ):
            known = self.closed_forms[name] = Quantity(values[name], self.file.equations[0].place)
        level = self.parameters.add(f"{name}_ss", known)
        values |= self.parameters.values
        return level

    def _set_resting_aside(self, system: System) -> dict[str, Term]:
        resting: dict[str, Term] = {}
        while blocks := resting_blocks(system):
            for name in (name for block in blocks for name in block.variables):
                value = system.values[name]
                resting[name] = number(value) if value in (0, 1) else self._level(name, system.values)

            def at_rest(term: Term) -> Term:
                return substitute(
                    term, {leaf: resting[leaf.name] for leaf in term.symbols if leaf.name in resting}
                )

            spent = {equation for block in blocks for equation in block.equations}
            system.equations = [
                equation.changed(at_rest) for equation in system.equations if equation not in spent
            ]
            system.variables = [name for name in system.variables if name not in resting]
            drop_idle_terms(system)
        if not system.variables:
            refuse(self.folder.main.name, "no shock reaches any variable with these parameters.")
        return resting


def _distance(equation: FileEquation, values: Mapping[str, float]) -> float:
    residual = abs(evaluate(equation.residual, values))
    return math.inf if math.isnan(residual) else residual


def _shocked(part: Term, shocks: Mapping[str, Term], means: Mapping[str, Term]) -> Term | None:
    if part.op not in ("symbol", "steady") or part.name not in means:
        return None
    return means[part.name] + part if part.op == "symbol" and part.name in shocks else means[part.name]


def _constants_in(terms: Iterable[Term], local_constants: Mapping[str, Term]) -> set[str]:
    used = {leaf.name for term in terms for leaf in term.leaves("constant")}
    for name in reversed(list(local_constants)):
        if name in used:
            used |= {leaf.name for leaf in local_constants[name].leaves("constant")}
    return used


def _commands(file: ModFile) -> list[Command]:
    return [statement for statement in file.statements if isinstance(statement, Command)]


def _check_count(file: ModFile, variables: list[str], equations: list[FileEquation], name: str) -> None:
    for command in _commands(file):
        if command.name in vocabulary.OPTIMAL_POLICY:
            refuse(
                command.place,
                f"`{command.name}` has Dynare derive the planner's conditions, and the file lacks them. Add "
                "them to the model, or close it with a policy rule.",
            )
    if not equations:
        refuse(name, "there is no `model` block with equations.")
    for left_out in ("static", "dynamic"):
        count = sum(
            left_out not in equation.tags and is_in_reference_regime(equation) for equation in equations
        )
        if count != len(variables):
            held = {used for equation in equations for used in equation.residual.names}
            absent = ", ".join(variable for variable in variables if variable not in held)
            hint = f" No equation holds {shorten(absent)}." if absent else ""
            refuse(
                equations[0].place, f"there are {count} equation(s) for {len(variables)} variable(s).{hint}"
            )


def _why_no_shocks(file: ModFile) -> str:
    remedy = "Give a shock a variance before the model is solved, as in `shocks; var e; stderr 0.01; end;`."
    if any(
        command.name in (vocabulary.SHOCK_PATH, "simul", "perfect_foresight_solver")
        for command in _commands(file)
    ):
        return f"this file follows a known path (perfect foresight), and no shock has a variance. {remedy}"
    return f"no shock in the equations has a variance, so the model is not stochastic. {remedy}"
