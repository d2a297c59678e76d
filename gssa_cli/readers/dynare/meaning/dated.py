"""A file's equations in Dynare's timing, with every name resolved and the planner's conditions added."""

import math
from copy import copy
from functools import reduce

from gssa_cli.model.steady.dated import error_of, find_steady_state, project
from gssa_cli.model.transform.planner import Planner, derive_planner
from gssa_cli.model.transform.system import Names
from gssa_cli.numerics import Array
from gssa_cli.readers.dynare.meaning.completeness import check_equations, check_planners_problem
from gssa_cli.readers.dynare.meaning.constraints import is_in_reference_regime
from gssa_cli.readers.dynare.meaning.resolving import Resolver
from gssa_cli.readers.dynare.syntax.scanner import NAME
from gssa_cli.readers.dynare.syntax.statements import Assignment, FileEquation, ModFile, Regimes
from gssa_cli.readers.dynare.syntax.vocabulary import DISCOUNT, EXOGENOUS
from gssa_cli.symbolic.calculus import Values, evaluate
from gssa_cli.symbolic.terms import ZERO, Term, apply, constant, parts_of, substitute, symbol

IMAGINARY = "imaginary part"
LOOSE_TOLERANCE = 1e-4  # Dynare accepts residuals of about a tenth of this


class DatedModel:
    def __init__(self, file: ModFile, names: Names, file_name: str) -> None:
        resolver = Resolver(file, names)
        self.regimes = {name: resolver.regimes(stated) for name, stated in file.regimes.items()}
        self.equations = resolver.equations()
        self.local_constants = resolver.constants
        self.forecasts = {
            name: self.equations[row].right
            for row, name in enumerate(resolver.forecasts.values(), len(file.equations))
        }
        self.variables = [*file.names("var"), *self.forecasts]
        self.exogenous = file.names(*EXOGENOUS)
        self.planner: Planner | None = None
        self.instruments: list[str] = []
        if command := check_planners_problem(file, self.variables, self.equations):
            assert file.objective  # which has just been checked
            listed = NAME.findall(command.options.get("instruments", ""))
            self.instruments = [file.checked(name, command.place, "var") for name in listed]
            self._add_planner(file.objective, file.planner_bounds, resolver)
        check_equations(self.variables, self.equations, file_name)
        stated: list[FileEquation | Regimes] = [*self.equations, *self.regimes.values()]
        parts = parts_of(term for statement in stated for term in statement.terms)
        self.used_names = {part.name for part in parts if part.op in ("symbol", "steady")}
        self.used_constants = {part.name for part in parts if part.op == "constant"}
        for name, term in reversed(self.local_constants.items()):
            if name in self.used_constants:
                self.used_constants |= {leaf.name for leaf in term.leaves("constant")}
        self.parameters = [name for name in file.names("parameters") if name in self.used_constants]

    def _add_planner(self, objective: Assignment, bounds: list[Assignment], resolver: Resolver) -> None:
        """The multipliers have Dynare's names and signs. A bound replaces its variable's condition."""
        dynamic = [equation for equation in self.equations if "static" not in equation.tags]
        residuals = {resolver.names.fresh(f"MULT_{row}"): x.residual for row, x in enumerate(dynamic, 1)}
        self.planner = derive_planner(
            resolver.untimed(objective.term or ZERO, str(objective.place)),
            constant(DISCOUNT),
            residuals,
            self.variables,
            {bound.name for bound in bounds},
        )
        self.variables += self.planner.multipliers
        for name, condition in self.planner.conditions.items():
            stated = [resolver.untimed(x.term or ZERO, str(x.place)) for x in bounds if x.name == name]
            tags = {"name": f"planner's condition for {name}"}
            self.equations.append(
                FileEquation(objective.place, ZERO, condition, tags, chained_bounds(stated, name))
            )

    def with_real_logarithms(self, guesses: Values) -> "DatedModel":
        """In MATLAB a negative x has a complex logarithm, and in log(x) - log(x(-1)) that part cancels."""
        logarithms = [part for part in parts_of(x.residual for x in self.equations) if part.op == "log"]
        if len(logarithms) < 2:
            return self
        values = self.completed(guesses)
        negative = [part for part in logarithms if evaluate(part.args[0], values) < 0]
        real = {part: apply("log", -part.args[0]) for part in negative}
        turned = {part: term + symbol(IMAGINARY) for part, term in real.items()}

        def cancels(equation: FileEquation) -> bool:
            residual = substitute(equation.residual, turned)
            first, second = (evaluate(residual, {**values, IMAGINARY: part}) for part in (0.0, 1.0))
            return math.isclose(first, second, abs_tol=1e-12)

        changed = copy(self)
        changed.equations = [
            x.changed(lambda term: substitute(term, real)) if real and cancels(x) else x
            for x in self.equations
        ]
        return changed

    @property
    def static_equations(self) -> list[FileEquation]:
        return [x for x in self.equations if "dynamic" not in x.tags and is_in_reference_regime(x)]

    def completed(self, values: Values) -> dict[str, float]:
        """The parameters and levels, with the constants and the forecasts that follow from them."""
        found = dict.fromkeys([*self.variables, *self.exogenous], 0.0) | dict(values)
        for name, term in self.local_constants.items():
            if name in self.used_constants:
                found[name] = evaluate(term, found)
        for name, term in self.forecasts.items():
            found[name] = evaluate(term, found)
        return found

    def guesses(self, values: Values) -> dict[str, float]:
        """With a planner: a point nearby at which the private equations hold, and its best multipliers."""
        found = self.completed(values)
        if not self.planner:
            return found
        private = [_undated(x) for x in self.static_equations[: -len(self.planner.conditions) or None]]
        chosen = [name for name in self.variables if name not in self.planner.multipliers]
        found = project([self._with_exogenous(x) for x in private], chosen, found) or found
        return found | self.planner.best_multipliers(found)[0]

    def planners_gaps(self, values: Values) -> Array:
        assert self.planner
        return self.planner.best_multipliers(self.completed(values))[1]

    def search(self, values: Values) -> tuple[dict[str, float], bool]:
        """The steady state as Dynare's `steady` defines it, with no bounds, and whether it was found."""
        equations = [self._with_exogenous(equation) for equation in self.static_equations]
        found, worst = find_steady_state(self.variables, equations, self.guesses(values))
        return {name: float(found[name]) for name in self.variables}, worst is None

    def _with_exogenous(self, equation: FileEquation) -> FileEquation:
        """As constants."""
        fixed = {
            leaf: constant(leaf.name) for leaf in equation.residual.symbols if leaf.name in self.exogenous
        }
        return equation.changed(lambda term: substitute(term, fixed)) if fixed else equation

    def unmet_equation(self, values: Values) -> FileEquation | None:
        """One of the file's own that these levels are far from meeting in the steady state."""
        found = self.completed(dict.fromkeys(self.parameters, float("nan")) | dict(values))
        own = self.static_equations[: -len(self.planner.conditions) if self.planner else None]
        for equation in own:
            residual = abs(evaluate(equation.residual, found))
            if residual > LOOSE_TOLERANCE and error_of(equation, found) > LOOSE_TOLERANCE:
                return equation
        return None


def _undated(equation: FileEquation) -> FileEquation:
    """With each variable in the place of its steady state."""
    return equation.changed(lambda term: substitute(term, {x: symbol(x.name) for x in term.leaves("steady")}))


def chained_bounds(bounds: list[Term], name: str) -> Term | None:
    """One inequality, such as 0 < i < 1, from a lower and an upper bound."""
    if len(bounds) != 2 or not all(bound.op[0] in "<>" for bound in bounds):
        return reduce(lambda first, second: apply("min", first, second), bounds) if bounds else None
    lower, upper = sorted(
        (bound.args if bound.op[0] == "<" else bound.args[::-1] for bound in bounds),
        key=lambda sides: sides[0] is symbol(name),
    )
    return apply("<", apply("<", *lower), upper[1])
