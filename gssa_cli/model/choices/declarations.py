"""The names of a model file, and its formulas as checked terms."""

from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.graph import Graph
from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.scope import Scope, in_order
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Sides, sides_of, term_of
from gssa_cli.expressions.terms import Term, apply, number, substitute, symbol
from gssa_cli.model.parameters import evaluate_parameters
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, at_key, shorten, suggest

AGE = "age"
SHOCK_PLACE = "A shock may appear only in `states`; to use it elsewhere, make it a state."
KNOWN_TODAY = ("state", "chain's variable", "control", "definition", "value", "aggregate")


class Declarations:
    """Every name that a source declares, with its kind, and the values of the parameters."""

    def __init__(self, source: ModelSource, aggregates: Collection[str] = ()) -> None:
        """`aggregates` are taken as given: variables of an economy of many, or parameters that change."""
        if source.vectors:
            raise InputError(
                "`vectors` cannot be used with choices, horizons, agents or the grid solver. Write each "
                "element out. A parameter may be a list without it.",
                ("vectors",),
            )
        self.source, self.constants = source, Scope(Graph())
        declare = self.constants.declare
        declare("parameter", "parameters", source.parameters)
        self.changing = [name for name in aggregates if name in source.parameters]
        declare("aggregate", "definitions", [name for name in aggregates if name not in self.changing])
        declare("state", "horizon", [AGE] if source.horizon else [])
        declare("shock", "shocks", source.shocks)
        declare("state", "states", source.states)
        declare("chain's variable", "chains", [name for chain in source.chains for name in chain.names])
        declare("control", "controls", source.controls)
        declare("definition", "definitions", source.definitions)
        declare("value", "maximize", source.maximize)
        declare("report", "reports", source.reports)
        self.kinds = self.constants.kinds
        self.parameters = evaluate_parameters(source, self.constants)[0]
        self.used = self.constants.used
        self._dated = self.constants.vocabulary._replace(drawn=tuple(self.named(*KNOWN_TODAY)))

    def named(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def term(self, text: str, *also: str) -> Term:
        """Gives the term of a formula, which may use what is known today and names of the kinds in `also`."""
        return self._checked(term_of(text, self._dated), text, also)

    def known_today(self, text: str, *also: str) -> Term:
        """Gives the term of a formula that has (+1) only inside E[...]."""
        return self._checked(term_of(text, self.constants.vocabulary), text, also)

    def sides(self, text: str) -> Sides:
        return Sides(*(self._checked(side, text, ()) for side in sides_of(text, self.constants.vocabulary)))

    @cached_property
    def definitions(self) -> dict[str, Term]:
        """Each comes after those that it uses."""
        return self._in_order("definitions")

    @cached_property
    def reports(self) -> dict[str, Term]:
        return self._in_order("reports", "report")

    @cached_property
    def laws(self) -> dict[str, Term]:
        laws = {}
        for name, text in self.source.states.items():
            with at_key("states", name):
                laws[name] = self.term(text, "shock")
                if laws[name].leaves("expect"):
                    raise InputError(
                        "A law of motion cannot hold E[...]. Make that a control with an equation."
                    )
        return laws

    @cached_property
    def equations(self) -> list[Sides]:
        equations = []
        for position, text in enumerate(self.source.equations):
            with at_key("equations", position):
                equations.append(self.sides(text))
        return equations

    @cached_property
    def constraints(self) -> list[tuple[Term, bool]]:
        """For each line of `subject_to`, the gap that must not be negative, and whether 0 is excluded too."""
        constraints = []
        for position, text in enumerate(self.source.subject_to):
            with at_key("subject_to", position):
                term = self.known_today(text)
                if term.op not in ("<", ">", "<=", ">="):
                    raise InputError(
                        f"'{shorten(text)}' must be an inequality, such as a_next >= 0. An equality belongs "
                        "under `equations`."
                    )
                larger, smaller = term.args if term.op[0] == ">" else term.args[::-1]
                constraints.append((larger - smaller, len(term.op) == 1))
        return constraints

    @cached_property
    def objective(self) -> Term | None:
        for name, text in self.source.maximize.items():
            with at_key("maximize", name):
                objective = self.known_today(text)
                if any(leaf.name == name and not leaf.date for leaf in objective.symbols):
                    raise InputError(f"The objective cannot hold today's {name}. Write E[{name}(+1)].")
                if not self.source.horizon:
                    return objective
                last_age = number(self.constants.number(self.source.horizon))
                return _ended(objective, apply("==", symbol(AGE), last_age))
        return None

    def fresh(self, name: str) -> str:
        """Gives a name like this one that nothing else has."""
        return self.fresh(f"{name}_") if name in self.kinds else name

    def _in_order(self, section: str, *also: str) -> dict[str, Term]:
        texts, terms = getattr(self.source, section), {}
        for name, text in texts.items():
            with at_key(section, name):
                terms[name] = (self.known_today if also else self.term)(text, *also)
        uses = {name: [x.name for x in term.leaves("symbol") if not x.date] for name, term in terms.items()}
        return {name: terms[name] for name in in_order(uses, section, self.constants)}

    def _checked(self, term: Term, text: str, also: Iterable[str]) -> Term:
        allowed = {*KNOWN_TODAY, *also, "parameter"}
        changing = (x for x in term.leaves("constant") if x.name in self.changing)
        term = substitute(term, {x: symbol(x.name, x.date) for x in changing})
        for part in term.parts:
            if problem := self._problem_with(part, term, allowed):
                raise InputError(f"In '{shorten(text)}': {problem}".strip())
            self.used.add(part.name)
        return term

    def _problem_with(self, part: Term, whole: Term, allowed: set[str]) -> str:
        if part.op == "symbol":
            kind = self.kinds.get(part.name)
            if kind is None and part.name == AGE:
                return "`age` exists only in a model with a `horizon`."
            if kind is None:
                return f"'{shorten(part.name)}' is not declared. {suggest(part.name, self.kinds)}"
            if kind not in allowed or (part.date and kind not in (*KNOWN_TODAY, "parameter")):
                return f"the {kind} '{part.name}' cannot be used here. {SHOCK_PLACE * (kind == 'shock')}"
            return ""
        if not part.symbols:
            return self._problem_with_list(part) if part is whole else ""
        is_element = part.op == "index" and not part.args[0].symbols
        operation = OPERATIONS[part.op]
        if not is_element and (operation.is_for_constants or operation.linear_in is not None):
            return f"`{part.op}` can be applied only to parameters here."
        constants = (arg for arg in part.args[is_element:] if not arg.symbols)
        return next(filter(None, map(self._problem_with_list, constants)), "")

    def _problem_with_list(self, term: Term) -> str:
        if term.op == "number" or np.size(value_of(term, self.parameters)) == 1:
            return ""
        name = next((x.name for x in term.leaves("constant") if self.parameters[x.name].ndim), "x")
        return f"'{name}' is a list. Pick one element, as in {name}[age] or {name}[1]."


def value_of(term: Term, constants: dict[str, Array], leaves: dict[Term, Array] | None = None) -> Array:
    """Gives the term at these values of its symbols."""
    return values_of(term.parts, constants, leaves)[term]


def _ended(term: Term, is_last: Term) -> Term:
    """Makes a power or logarithm of an expectation 0 at the last age, as the expectation itself is.

    Recursive preferences would else be infinite there, or have an infinite slope.
    """

    def lifted(part: Term) -> Term | None:
        """Gives such a part, with its expectation at 1 in the last age."""
        if part.op == "expect":
            return part + is_last
        if part.op in ("^", "log", "sqrt") and not any(arg.symbols for arg in part.args[1:]):
            inner = lifted(part.args[0])
            return inner and apply(part.op, inner, *part.args[1:])
        return None

    if term.op == "expect" or not term.leaves("expect"):
        return term
    found = lifted(term)
    return (1 - is_last) * found if found else apply(term.op, *(_ended(arg, is_last) for arg in term.args))
