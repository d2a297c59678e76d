"""Giving the names in the model's equations their meaning, in Dynare's usual timing."""

from dataclasses import replace

from gssa_cli.dynare.syntax.expressions import built_in
from gssa_cli.dynare.syntax.scanner import refuse
from gssa_cli.dynare.syntax.statements import FileEquation, ModFile, Regimes
from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.terms import (
    ONE,
    ZERO,
    Term,
    constant,
    make,
    product,
    rewrite,
    shift,
    substitute,
    symbol,
    total,
)
from gssa_cli.expressions.tidying import tidy
from gssa_cli.model.transform.system import Names
from gssa_cli.support import limits
from gssa_cli.support.errors import shorten, suggest

TRENDS = ("trend_var", "log_trend_var")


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
        bound = equation.bound and self.untimed(
            equation.bound, equation.where
        )  # of the variable chosen today
        return replace(sides, bound=bound)

    def term(self, term: Term, where: str) -> Term:
        return self._timed(self.untimed(term, where), where)

    def _timed(self, term: Term, where: str) -> Term:
        if self.forecasts and self._has_trends:
            refuse(where, "EXPECTATION is not supported together with `trend_var`. Detrend the equations.")
        earlier = {leaf: shift(leaf, -1) for leaf in term.symbols if leaf.name in self.file.predetermined}
        return self._without_trends(substitute(term, earlier), where)

    def untimed(self, term: Term, where: str) -> Term:
        """Outside the model block, variables are already detrended, and dated when they are chosen."""

        def meaning(part: Term) -> Term | None:
            if part.op == "text":
                refuse(where, f"the text '{shorten(part.name)}' cannot stand in the model.")
            if part.op == "symbol":
                return self._name(part.name, where)
            return self._call(part.name, part.args, where) if part.op == "call" else None

        term = rewrite(term, meaning)
        if term.size > limits.EXPRESSION_CHARACTERS:
            refuse(
                where,
                f"with its # names written out, this exceeds the limit of {limits.EXPRESSION_CHARACTERS:,} "
                "characters. Declare one of them as a variable.",
            )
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
        return function or refuse(
            where,
            f"the function '{shorten(name)}' with {len(args)} argument(s) is not supported, as MATLAB is "
            "not run. Write out its formula.",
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
        trends = {
            leaf: self._trend(leaf, where) for leaf in term.symbols if self.file.kind(leaf.name) in TRENDS
        }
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
