"""A file's equations in Dynare's timing, with every name resolved and the planner's conditions added."""

from copy import copy
from dataclasses import replace

from gssa_cli.dynare.meaning.constraints import (
    chained_bounds,
    is_in_reference_regime,
    is_minimum,
    with_bare_multipliers,
)
from gssa_cli.dynare.syntax.scanner import NAME, built_in
from gssa_cli.dynare.syntax.statements import Assignment, Command, FileEquation, ModFile, Regimes
from gssa_cli.dynare.syntax.vocabulary import DISCOUNT, EXOGENOUS
from gssa_cli.expressions.algebra import tidy
from gssa_cli.expressions.calculus import Values, derivative, evaluate
from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    constant,
    make,
    parts_of,
    product,
    rewrite,
    shift,
    substitute,
    substitute_named,
    symbol,
    total,
)
from gssa_cli.model.equations import MULTIPLIER
from gssa_cli.model.transform.planner import Planner, derive_planner
from gssa_cli.model.transform.system import Names, SteadyStateSolver, error_of, holds, project
from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.errors import refuse, shorten, suggest

TRENDS = ("trend_var", "log_trend_var")
DYNARE_TOLERANCE = 1e-5  # about the residual that Dynare accepts in a steady state


class Resolver:
    """Parameters become constants, as do # names that hold nothing else. Other # names are substituted."""

    def __init__(self, file: ModFile, names: Names) -> None:
        self.file, self.names = file, names
        self._has_trends = any(x.options or x.kind in TRENDS for x in file.declared.values())
        self.forecasts: dict[Term, str] = {}  # the variable that stands for each EXPECTATION
        self.constants: dict[str, Term] = {}  # the # names that are constants, in order
        self._locals: dict[str, Term] = {}
        for name, local in file.local_terms.items():
            if local.term is None:
                refuse(local.place, f"the definition of {name} is not in Dynare's notation.")
            term = self.untimed(local.term, str(local.place))
            if not term.symbols and not term.leaves("steady"):
                self.constants[name], term = term, constant(name)
            self._locals[name] = term

    def equations(self) -> list[FileEquation]:
        """Returns the file's equations, and one for each forecast."""
        equations = [self._equation(equation) for equation in self.file.equations]
        for forecast, name in self.forecasts.items():
            right = self._timed(forecast, equations[0].where)
            users = (equation for equation in equations if name in equation.left.names | equation.right.names)
            equations.append(FileEquation(next(users, equations[0]).place, symbol(name), right))
        return equations

    def regimes(self, stated: Regimes) -> Regimes:
        return stated.changed(lambda term: self.untimed(term, str(stated.place)))

    def _equation(self, equation: FileEquation) -> FileEquation:
        sides = replace(equation, bound=None).changed(lambda term: self.term(term, equation.where))
        # A bound is on the variable that is chosen today.
        return replace(sides, bound=equation.bound and self.untimed(equation.bound, equation.where))

    def term(self, term: Term, where: str) -> Term:
        return self._timed(self.untimed(term, where), where)

    def _timed(self, term: Term, where: str) -> Term:
        if self.forecasts and self._has_trends:
            refuse(where, "EXPECTATION is not supported together with `trend_var`. Detrend the equations.")
        earlier = {leaf: shift(leaf, -1) for leaf in term.symbols if leaf.name in self.file.predetermined}
        return self._without_trends(substitute(term, earlier), where)

    def untimed(self, term: Term, where: str) -> Term:
        """Resolves the names alone. Outside the model block, that is all that a formula needs."""

        def meaning(part: Term) -> Term | None:
            if part.op == "text":
                refuse(where, f"the text '{shorten(part.name)}' cannot stand in the model.")
            if part.op == "symbol":
                return self._name(part.name, where)
            return self._call(part.name, part.args, where) if part.op == "call" else None

        term = rewrite(term, meaning)
        if term.size > limits.EXPRESSION_CHARACTERS:
            problem = f"this exceeds the limit of {limits.EXPRESSION_CHARACTERS:,} characters"
            refuse(where, f"with its # names written out, {problem}. Declare one of them as a variable.")
        if any(abs(leaf.date) > limits.DYNARE_LAG for leaf in term.symbols):
            refuse(where, f"a lead or lag exceeds the limit of {limits.DYNARE_LAG} periods.")
        for part in term.parts:
            if part.args and OPERATIONS[part.op].is_for_constants and (part.symbols or part.leaves("steady")):
                refuse(where, f"`{part.op}` is supported only as a function of parameters.")
        return term

    def _name(self, name: str, where: str) -> Term:
        if name in self._locals:
            return self._locals[name]
        if name in self.file.local_terms:
            refuse(where, f"'{name}' is used before the # that defines it.")
        if name not in self.file.declared:
            known = [*self.file.declared, *self._locals]
            refuse(where, f"'{shorten(name)}' is not declared. {suggest(name, known)}")
        return constant(name) if self.file.kind(name) == "parameters" else symbol(name)

    def _call(self, name: str, args: tuple[Term, ...], where: str) -> Term:
        if name in self.file.declared or name in self.file.local_terms:
            return shift(self._name(name, where), _periods(name, args, where))
        match name.lower(), args:
            case "steady_state", (term,):
                if any(self.file.kind(held) in TRENDS for held in term.names):
                    refuse(where, "a trend has no steady state.")
                return substitute(term, {leaf: make("steady", name=leaf.name) for leaf in term.symbols})
            case "diff", (term,):
                return term - shift(term, -1)
            case "expectation", (date, term):
                return self._expectation(term, _periods(name, (date,), where))
        function = built_in(name, args)
        if not function and len(args) == 1 and args[0].op == "number":
            self._name(name, where)  # which refuses a misspelt variable, with advice
        call = f"the function '{shorten(name)}' with {len(args)} argument(s)"
        return function or refuse(
            where, f"{call} is not supported, as MATLAB is not run. Write out its formula."
        )

    def _expectation(self, term: Term, date: int) -> Term:
        """Returns a new variable, dated `date`, for a forecast that is made then."""
        forecast = shift(term, -date)
        if forecast not in self.forecasts:
            self.forecasts[forecast] = self.names.fresh(f"{'_'.join(sorted(term.names)[:2])}_expected")
        return symbol(self.forecasts[forecast], date)

    def _without_trends(self, term: Term, where: str) -> Term:
        """Lets each variable stand for its detrended value, and measures every trend from today's."""
        if not self._has_trends:
            return term
        term = self._with_deflators(term, where)
        trends = {x: self._trend(x, where) for x in term.symbols if self.file.kind(x.name) in TRENDS}
        return tidy(substitute(term, trends))

    def _with_deflators(self, term: Term, where: str) -> Term:
        replacements = {}
        for leaf in term.symbols:
            options = self.file.declared[leaf.name].options if self.file.kind(leaf.name) == "var" else {}
            for option, deflator in options.items():
                dated = shift(self._with_deflators(self.untimed(deflator, where), where), leaf.date)
                replacements[leaf] = leaf * dated if option == "deflator" else leaf + dated
        return substitute(term, replacements)

    def _trend(self, leaf: Term, where: str) -> Term:
        declaration = self.file.declared[leaf.name]
        is_log = declaration.kind == "log_trend_var"
        growth = self.untimed(next(iter(declaration.options.values()), ZERO if is_log else ONE), where)
        dates = range(1, leaf.date + 1) if leaf.date > 0 else range(0, leaf.date, -1)
        return (total if is_log else product)((shift(growth, date), leaf.date < 0) for date in dates)


def _periods(name: str, args: tuple[Term, ...], where: str) -> int:
    if len(args) != 1 or args[0].op != "number" or not args[0].value.is_integer():
        refuse(where, f"a lead or lag is a whole number, as in {name}(-1). To multiply, write {name}*(...).")
    return int(args[0].value)


class DatedModel:
    """The file's variables and equations. They do not depend on the values that its statements set."""

    def __init__(self, file: ModFile, file_name: str) -> None:
        self.names = Names([*file.declared, *file.local_terms])
        resolver = Resolver(file, self.names)
        self.regimes = {name: resolver.regimes(stated) for name, stated in file.regimes.items()}
        self.equations = resolver.equations()
        self.local_constants = resolver.constants
        self.forecasts = {x.left.name: x.right for x in self.equations[len(file.equations) :]}
        self.variables = [*file.names("var"), *self.forecasts]
        self._own = len(self.equations)  # those that come after are the planner's
        self.exogenous = file.names(*EXOGENOUS)
        self.planner: Planner | None = None
        self.instruments: list[str] = []
        # Dynare adds variables for forecasts, for long leads and lags, and for those of shocks.
        leaves = (leaf for equation in self.equations for leaf in equation.residual.symbols)
        has_far_dates = any(abs(leaf.date) > (leaf.name not in self.exogenous) for leaf in leaves)
        self.needs_auxiliaries = bool(self.forecasts) or has_far_dates
        self.dynare_variables = file.names("var")  # those whose rows in Dynare's arrays are known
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
        """Adds the planner's conditions.

        The multipliers have Dynare's names and signs. A bound replaces its variable's condition.
        """
        dynamic = [equation for equation in self.equations if "static" not in equation.tags]
        residuals = {self.names.fresh(f"{MULTIPLIER}{row}"): x.residual for row, x in enumerate(dynamic, 1)}
        if not self.needs_auxiliaries:
            self.dynare_variables += residuals
        utility = resolver.untimed(objective.term or ZERO, str(objective.place))
        bounded = {bound.name for bound in bounds}
        planner = self.planner = derive_planner(
            utility, constant(DISCOUNT), residuals, self.variables, bounded, self.names.fresh
        )
        self.variables += [*planner.multipliers, *planner.promises]
        for name, term in planner.promises.items():
            tags = {"name": f"{name}'s definition"}
            self.equations.append(FileEquation(objective.place, symbol(name), term, tags))
        for name, condition in planner.conditions.items():
            own = [resolver.untimed(x.term or ZERO, str(x.place)) for x in bounds if x.name == name]
            bound = chained_bounds(own, name)
            gain = ZERO if bound else derivative(utility, symbol(name))  # which errors are then relative to
            rest = condition if bound else tidy(gain - condition)
            tags = {"name": f"planner's condition for {name}"}
            self.equations.append(FileEquation(objective.place, tidy(gain), rest, tags, bound))

    def with_signed_bounds(self, values: Values) -> "DatedModel":
        """Returns the model with the signs that its bounds need, as the planner maximizes or minimizes."""
        assert self.planner
        changed, guesses, equations = copy(self), self.guesses(values), self.equations
        dynamic = [equation for equation in equations if "static" not in equation.tags]
        if is_minimum(dynamic, self.variables, guesses, guesses[DISCOUNT]):
            equations = [replace(x, right=tidy(-x.right)) if x.bound else x for x in equations]
        changed.equations = with_bare_multipliers(equations, self.planner.multipliers, guesses)
        return changed

    def resting_at(self, values: Values) -> "DatedModel":
        """Takes from each equation its residual at these levels, which are then a steady state."""
        found, changed = self.completed(values), copy(self)

        def shifted(equation: FileEquation) -> FileEquation:
            if not is_in_reference_regime(equation) or holds(equation, found):
                return equation
            levels = {leaf: make("steady", name=leaf.name) for leaf in equation.residual.symbols}
            return replace(equation, right=equation.right + substitute(equation.residual, levels))

        changed.equations = list(map(shifted, self.equations))
        return changed

    @property
    def static_equations(self) -> list[FileEquation]:
        return [x for x in self.equations if "dynamic" not in x.tags and is_in_reference_regime(x)]

    @property
    def _own_static_equations(self) -> list[FileEquation]:
        return [equation for equation in self.static_equations if equation not in self.equations[self._own :]]

    def completed(self, values: Values) -> dict[str, float]:
        """Returns the parameters and levels, with the constants and the forecasts that follow from them."""
        found = dict.fromkeys([*self.variables, *self.exogenous], 0.0) | dict(values)
        for name, term in self.local_constants.items():
            if name in self.used_constants:
                found[name] = evaluate(term, found)
        for name, term in self.forecasts.items():
            found[name] = evaluate(term, found)
        return found

    def guesses(self, values: Values) -> dict[str, float]:
        """Completes the guesses. A planner gets a point where the private equations hold, and multipliers."""
        found = self.completed(values)
        if not self.planner:
            return found
        private = [_undated(x) for x in self._own_static_equations]
        chosen = [x for x in self.variables if x not in (*self.planner.multipliers, *self.planner.promises)]
        found = project([self._with_exogenous(x) for x in private], chosen, found) or found
        return found | self.planner.best_multipliers(found)[0]

    def planners_gaps(self, values: Values) -> Array:
        assert self.planner
        return self.planner.best_multipliers(self.completed(values))[1]

    def search(self, tolerance: float, values: Values) -> tuple[dict[str, float], bool]:
        """Returns what `steady` gives, and whether it succeeds. It ignores bounds, and keeps a good guess."""
        equations = [self._with_exogenous(equation) for equation in self.static_equations]
        found, worst = self.guesses(values), None
        if not all(abs(evaluate(equation.residual, found)) < tolerance for equation in equations):
            found, worst = SteadyStateSolver(self.variables, equations).solve(found)
        return {name: float(found[name]) for name in self.variables}, worst is None

    def _with_exogenous(self, equation: FileEquation) -> FileEquation:
        """Turns the exogenous variables into constants."""
        fixed = {name: constant(name) for name in equation.residual.names if name in self.exogenous}
        return equation.changed(lambda term: substitute_named(term, fixed))

    def unmet_equation(self, values: Values) -> FileEquation | None:
        """Returns an equation of the file that these levels are far from meeting in the steady state."""
        found = self.completed(dict.fromkeys(self.parameters, float("nan")) | dict(values))
        for equation in self._own_static_equations:
            residual = abs(evaluate(equation.residual, found))  # NaN, and no objection, where it is complex
            if min(residual, error_of(equation, found)) > 10 * DYNARE_TOLERANCE:
                return equation
        return None


def _undated(equation: FileEquation) -> FileEquation:
    """Puts each variable in the place of its steady state."""
    return equation.changed(lambda term: substitute(term, {x: symbol(x.name) for x in term.leaves("steady")}))


_BOUND = "State a bound in a block such as `ramsey_constraints; i > 0; end;`."


def check_planners_problem(
    file: ModFile, variables: list[str], equations: list[FileEquation]
) -> Command | None:
    """Checks the planner's problem, and returns the command that states it, if there is any."""
    if command := file.command("discretionary_policy"):
        refuse(
            command.place,
            "`discretionary_policy` is not supported. For a planner who can commit, use `ramsey_model`; or "
            "add the planner's conditions to the model.",
        )
    if not (command := file.command("ramsey_model", "ramsey_policy")):
        return None
    if not file.objective:
        refuse(command.place, f"`{command.name}` needs a `planner_objective`.")
    count = sum("static" not in equation.tags for equation in equations)
    for equation in equations:
        if equation.bound or {"bind", "relax"} & set(equation.tags):
            refuse(equation.where, f"with a planner, an equation cannot be switched off. {_BOUND}")
        kinks = (part for part in equation.residual.parts if part.op in ("min", "max"))
        if any(part.names.intersection(variables) for part in kinks):
            refuse(equation.where, f"a planner's conditions do not hold at the kink of min or max. {_BOUND}")
    if count >= len(variables):
        counts = f"{count} equation(s) for {len(variables)} variable(s)"
        refuse(command.place, f"{counts} leave the planner nothing to choose. Remove the policy rule.")
    return command


def check_equations(variables: list[str], equations: list[FileEquation], name: str) -> None:
    if not equations:
        refuse(name, "there is no `model` block with equations.")
    for left_out in ("static", "dynamic"):
        count = sum(left_out not in x.tags and is_in_reference_regime(x) for x in equations)
        if count != len(variables):
            held = {used for equation in equations for used in equation.residual.names}
            absent = ", ".join(variable for variable in variables if variable not in held)
            hint = f" No equation holds {shorten(absent)}." if absent else ""
            counts = f"{count} equation(s) for {len(variables)} variable(s)"
            refuse(equations[0].place, f"there are {counts}.{hint}")
