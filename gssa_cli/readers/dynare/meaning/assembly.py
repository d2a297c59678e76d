"""From what a file has stated and set, to a system of equations at its steady state."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gssa_cli.errors import InputError
from gssa_cli.model.steady.dated import find_steady_state
from gssa_cli.model.transform.expectations import in_expectation, shorten_leads
from gssa_cli.model.transform.reduction import drop_idle_terms, resting_blocks
from gssa_cli.model.transform.system import System
from gssa_cli.readers.dynare.meaning.constants import Constants
from gssa_cli.readers.dynare.meaning.constraints import is_in_reference_regime, join_regimes, with_bound
from gssa_cli.readers.dynare.syntax.scanner import refuse
from gssa_cli.readers.dynare.syntax.statements import FileEquation
from gssa_cli.symbolic.calculus import evaluate
from gssa_cli.symbolic.printing import text_of
from gssa_cli.symbolic.source import ModelSource, ShockSource
from gssa_cli.symbolic.terms import Term, number, rewrite, substitute

DYNARE_TOLERANCE = 1e-5  # about what Dynare accepts as a steady state


@dataclass
class Assembled:
    system: System
    frame: ModelSource  # its parameters, shocks and labels, and as reports the variables that never move
    used: set[str]  # the constants that the file's equations hold
    warnings: list[str]
    notes: list[str]


class Assembler:
    def __init__(self, constants: Constants) -> None:
        model = constants.model
        self.constants, self.warnings, self.notes = constants, constants.warnings, constants.notes
        self.file_name = constants.folder.main.name
        self.variables, self.equations, self.regimes = list(model.variables), model.equations, model.regimes

    def _change(self, change: Callable[[Term], Term]) -> None:
        self.equations = [equation.changed(change) for equation in self.equations]
        self.regimes = {name: regime.changed(change) for name, regime in self.regimes.items()}

    def assemble(self) -> Assembled:
        constants = self.constants
        used = constants.model.used_constants
        shocks, means = constants.shocks()
        guesses = constants.guesses() | constants.parameters.values | dict.fromkeys(shocks, 0.0)
        self._change(lambda term: rewrite(term, lambda part: _shocked(part, shocks, means)))
        values = self._steady_state(self.equations, guesses)
        self._change(
            lambda term: rewrite(
                term, lambda part: constants.steady_level(part.name, values) if part.op == "steady" else None
            )
        )
        dynamic = [equation for equation in self.equations if "static" not in equation.tags]
        system = System(self.variables, list(shocks), dynamic, values, constants.names)
        drop_idle_terms(system)
        shorten_leads(system)
        self._write_constraints(system)
        resting = self._set_resting_aside(system)
        system.equations = [in_expectation(equation, values) for equation in system.equations]
        return Assembled(system, self._frame(shocks, resting), used, self.warnings, self.notes)

    def _frame(self, deviations: Mapping[str, Term], resting: Mapping[str, Term]) -> ModelSource:
        constants, declared = self.constants, self.constants.file.declared
        correlations = [(a, b, text_of(term)) for a, b, term in constants.correlations(deviations)]
        shown = constants.file.names("var")
        return ModelSource(
            parameters={name: text_of(term) for name, term in constants.parameters.formulas.items()},
            shocks={name: ShockSource(text_of(term)) for name, term in deviations.items()},
            correlations=correlations,
            reports={name: text_of(term) for name, term in resting.items()},
            labels={name: declared[name].label for name in [*shown, *deviations] if declared[name].label},
            show=shown,
        )

    def _write_constraints(self, system: System) -> None:
        system.equations = [with_bound(equation) for equation in system.equations]
        for name in join_regimes(system, self.regimes):
            self.warnings.append(
                f"{self.regimes[name].place}: equations switch when '{name}' binds, so the policy may jump "
                "there. Expect larger errors than at a kink."
            )

    def _steady_state(self, equations: list[FileEquation], guesses: dict[str, float]) -> dict[str, float]:
        """Without one the reading goes on if it can, so that in a sweep only that cell fails."""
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
            if any(equation.residual.leaves("steady") for equation in equations):
                raise InputError(f"{self.warnings[-1]} STEADY_STATE(...) needs it.")
        elif self.constants.closed_forms and not self.constants.spec_guesses:
            wrong = max(static, key=lambda equation: _distance(equation, guesses))
            if any(quantity.doubt for quantity in self.constants.closed_forms.values()):
                self.notes.append(
                    f"{self.constants.forms_source} needs MATLAB, so its values serve only as guesses."
                )
            elif _distance(wrong, guesses) > DYNARE_TOLERANCE:
                self.warnings.append(
                    f"{wrong.where}: the values of {self.constants.forms_source} leave a residual of "
                    f"{evaluate(wrong.residual, guesses):.3g}, so they serve only as guesses."
                )
        return values

    def _set_resting_aside(self, system: System) -> dict[str, Term]:
        resting: dict[str, Term] = {}
        while blocks := resting_blocks(system):
            for name in (name for block in blocks for name in block.variables):
                value = system.values[name]
                resting[name] = (
                    number(value) if value in (0, 1) else self.constants.steady_level(name, system.values)
                )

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
            refuse(self.file_name, "no shock reaches any variable with these parameters.")
        return resting


def _distance(equation: FileEquation, values: Mapping[str, float]) -> float:
    residual = abs(evaluate(equation.residual, values))
    return math.inf if math.isnan(residual) else residual


def _shocked(part: Term, shocks: Mapping[str, Term], means: Mapping[str, Term]) -> Term | None:
    if part.op not in ("symbol", "steady") or part.name not in means:
        return None
    return means[part.name] + part if part.op == "symbol" and part.name in shocks else means[part.name]
