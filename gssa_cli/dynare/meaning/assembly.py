"""From what a file has stated and set, to a system of equations at its steady state."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from gssa_cli.dynare.matlab.values import Quantity
from gssa_cli.dynare.meaning.constraints import check_sides, is_in_reference_regime, join_regimes, with_bound
from gssa_cli.dynare.meaning.dated import DYNARE_TOLERANCE
from gssa_cli.dynare.meaning.reading import Reading
from gssa_cli.dynare.running.steady import steady_file, steady_file_name
from gssa_cli.dynare.running.workspace import free_level
from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.source import ModelSource, ShockSource
from gssa_cli.expressions.syntax import text_of
from gssa_cli.expressions.terms import Term, constant, number, rewrite, substitute
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.transform.expectations import in_expectation, shorten_leads
from gssa_cli.model.transform.pruning import drop_idle_terms, mend_undefined_outputs, set_resting_aside
from gssa_cli.model.transform.system import FileEquation, System
from gssa_cli.model.transform.translation import Statement
from gssa_cli.support.errors import InputError, refuse

NUDGE = 1e-3  # of a varied parameter, to see what moves with it
LEFT_OUT = "is not a finite number in the steady state. Nothing depends on it, so it is left out"
AS_RATIO = "takes logarithms of negative numbers, so it is read as the logarithm of their ratio"


class Assembler:
    """Puts the constants into the equations, finds the steady state, and writes out the expectations."""

    def __init__(self, reading: Reading, varied: Sequence[str]) -> None:
        self.constants = constants = reading.constants
        self._file_name = reading.folder.main.name
        self.warnings, self.notes = list[Caveat](), constants.notes
        self.equations, self.regimes = constants.model.equations, constants.model.regimes
        self.shocks, means = constants.shocks()
        self._correlations = [(a, b, text_of(term)) for a, b, term in constants.correlations(self.shocks)]
        self._change(lambda term: rewrite(term, lambda part: _shocked(part, self.shocks, means)))
        unbounded = [e for e in self.equations if "dynamic" not in e.tags and is_in_reference_regime(e)]
        check_sides([e for e in unbounded if e.bound and e.right in e.bound.symbols - e.left.symbols], {})
        bounded = [with_bound(equation) for equation in unbounded]
        self.statement = Statement(
            list(constants.model.variables),
            # Dynare's steady state ignores bounds, and is kept if it respects them.
            [unbounded] if bounded == unbounded else [unbounded, bounded],
            dict(constants.formulas),
            self._closed_forms(),
            reading.beyond_formulas,
            reading.values_at if reading.beyond_formulas else None,
        )
        self._varied = [name for name in varied if name in constants.values]

    def _change(self, change: Callable[[Term], Term]) -> None:
        self.equations = [equation.changed(change) for equation in self.equations]
        self.regimes = {name: regime.changed(change) for name, regime in self.regimes.items()}

    def _closed_forms(self) -> dict[str, Term]:
        """Returns the file's formulas of the steady state, in the parameters alone."""
        workspace = self.constants.workspace
        names = {workspace.present_value(name): name for name in self.constants.values}

        @cache
        def formula(quantity: Quantity) -> Term:
            if quantity in names or not quantity.formula:
                return constant(names[quantity]) if quantity in names else number(quantity.value)
            return substitute(quantity.formula, {constant(x): formula(y) for x, y in quantity.uses.items()})

        return {name: formula(x) for name, x in self.constants.closed_forms.items() if not x.doubt}

    def assemble(self) -> tuple[System, ModelSource]:
        """Returns the system, and the sections that need no reduction, with resting variables as reports."""
        constants, variables = self.constants, list(self.statement.variables)
        values = self._steady_state(constants.guesses() | constants.values | dict.fromkeys(self.shocks, 0.0))
        system = System(variables, list(self.shocks), [], values, constants.names, self._nudged(values))

        def level_of(name: str) -> Term:
            level = constants.steady_level(name, values)
            if level.name not in constants.file.declared:
                system.levels[level.name] = name
            if name in system.nudged:
                system.nudged[level.name] = system.nudged[name]
            return level

        self._change(lambda term: rewrite(term, lambda x: level_of(x.name) if x.op == "steady" else None))
        system.equations = [equation for equation in self.equations if "static" not in equation.tags]
        drop_idle_terms(system)
        shorten_leads(system)
        self._write_constraints(system)
        shown = self._defined(system)
        resting = set_resting_aside(system, level_of)
        if not system.variables:
            refuse(self._file_name, "no shock reaches any variable with these parameters.")
        system.equations = [in_expectation(equation, values) for equation in system.equations]
        return system, self._frame(shown, resting)

    def _nudged(self, values: dict[str, float]) -> dict[str, float]:
        for nudge in (-NUDGE, NUDGE) if self._varied else ():
            changes = {name: values[name] + nudge * (values[name] or -1) for name in self._varied}
            with suppress(InputError):
                moved, worst = self.statement.steady_state(self.statement.guesses(changes, values))
                if not worst:
                    return {
                        x: moved[x] for x in values if not math.isclose(moved[x], values[x], rel_tol=1e-10)
                    }
        return {name: values[name] + NUDGE for name in self._varied}

    def _defined(self, system: System) -> list[str]:
        """Returns the declared variables, but for those that have no value."""
        undefined, file = mend_undefined_outputs(system), self.constants.file
        for name, is_mended in undefined.items():
            words = f"{self._file_name}: {name} {AS_RATIO if is_mended else LEFT_OUT}."
            self.warnings.append(Caveat(Concern.UNDEFINED_VARIABLE, words))
        return [name for name in file.names("var") if undefined.get(name, True)]

    def _frame(self, shown: list[str], resting: Mapping[str, Term]) -> ModelSource:
        constants, declared = self.constants, self.constants.file.declared
        formulas = constants.formulas
        self.statement = replace(self.statement, parameters=dict(formulas))
        return ModelSource(
            parameters={name: text_of(term) for name, term in formulas.items()},
            shocks={name: ShockSource(text_of(term)) for name, term in self.shocks.items()},
            correlations=self._correlations,
            reports={name: text_of(term) for name, term in resting.items()},
            labels={name: declared[name].label for name in [*shown, *self.shocks] if declared[name].label},
            show=shown,
        )

    def _write_constraints(self, system: System) -> None:
        system.equations = [with_bound(equation) for equation in system.equations]
        for name in join_regimes(system, self.regimes):
            words = (
                f"{self.regimes[name].place}: equations switch when '{name}' binds, so the policy may jump "
                "there. Expect larger errors than at a kink."
            )
            self.warnings.append(Caveat(Concern.JUMP, words))

    def _search(self, guesses: dict[str, float]) -> tuple[dict[str, float], bool]:
        values, worst = self.statement.steady_state(guesses)
        return values, not worst

    def _steady_state(self, guesses: dict[str, float]) -> dict[str, float]:
        """Finds the steady state. Without one the reading goes on, so that a sweep loses only that cell."""
        (values, worst), constants = self.statement.steady_state(guesses), self.constants
        levels = {name: constants.workspace.levels.stated(name) for name in constants.file.names("var")}
        doubts = {name: x.doubt for name, x in levels.items() if name not in constants.spec_guesses}
        if not worst and (doubt := free_level(self._search, values, doubts)):
            raise InputError(f"{doubt}. Give it under `steady_state` in a spec.")
        if worst:
            residual = evaluate(worst.residual, values)
            words = (
                f"{worst.where}: no steady state was found, and this equation is the furthest from holding, "
                f"with residual {residual:.3g}. Check it and the parameters, or give guesses under "
                "`steady_state` in a spec."
            )
            if not math.isfinite(residual):
                raise InputError(words)
            if any(equation.residual.leaves("steady") for equation in self.equations):
                raise InputError(f"{words} STEADY_STATE(...) needs it.")
            self.warnings.append(Caveat(Concern.NO_STEADY_STATE, words))
        elif constants.closed_forms and not constants.spec_guesses:
            defined = (e for e in self.statement.stages[-1] if math.isfinite(evaluate(e.residual, values)))
            wrong = max(defined, key=lambda equation: _distance(equation, guesses))
            workspace = constants.workspace
            origin = f"{steady_file_name(workspace)}.m" if steady_file(workspace) else "`steady_state_model`"
            if any(quantity.doubt for quantity in constants.closed_forms.values()):
                self.notes.append(f"{origin} needs MATLAB, so its values serve only as guesses.")
            elif _distance(wrong, guesses) > DYNARE_TOLERANCE:
                words = (
                    f"{wrong.where}: the values of {origin} leave a residual of "
                    f"{evaluate(wrong.residual, guesses):.3g}, so they serve only as guesses."
                )
                self.warnings.append(Caveat(Concern.WRONG_CLOSED_FORM, words))
        return values


def _distance(equation: FileEquation, values: Mapping[str, float]) -> float:
    residual = abs(evaluate(equation.residual, values))
    return math.inf if math.isnan(residual) else residual


def _shocked(part: Term, shocks: Mapping[str, Term], means: Mapping[str, Term]) -> Term | None:
    if part.op not in ("symbol", "steady") or part.name not in means:
        return None
    return means[part.name] + part if part.op == "symbol" and part.name in shocks else means[part.name]
