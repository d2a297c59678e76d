"""A dynamic problem as terms of its states and controls alone, with every definition written out."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.scope import in_order, texts_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import Sides, text_of
from gssa_cli.expressions.terms import ZERO, Term, apply, parts_of, rewrite, shift, substitute, symbol
from gssa_cli.model.choices.declarations import AGE, Declarations
from gssa_cli.model.choices.risk import MARKOV, Risk
from gssa_cli.numerics import Array
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, at_key, shorten, suggest

Point = dict[Term, Any]  # the values of some symbols, at one point or at many


class DynamicProblem:
    """Shocks are dated (+1) here, and the variables of chains are functions of the Markov state."""

    def __init__(
        self,
        source: ModelSource,
        aggregates: Collection[str] = (),
        shock_scale: float = 1,
        next_values: Mapping[str, Array] | None = None,
    ) -> None:
        """`next_values` are tomorrow's, of the parameters among the `aggregates`."""
        self.next_values = next_values or {}
        self.source, self.aggregates, self.shock_scale = source, list(aggregates), shock_scale
        self.declared = declared = Declarations(source, aggregates)
        self.states, self.controls = list(source.states), [*source.controls, *source.maximize]
        self.horizon = _horizon(declared)
        self.risk = Risk(declared, shock_scale, self.expanded)
        # The rows of a model's states.
        self.state_names = [*[AGE] * bool(self.horizon), *self.states, *self.risk.chain_values]
        self._formulas = self.risk.chain_variables() | {symbol(x): symbol(x, 1) for x in source.shocks}
        self._write_out_definitions()
        self.laws = self._laws()
        self.equations = [Sides(*map(self.expanded, sides)) for sides in declared.equations]
        self.objective = declared.objective and self.expanded(declared.objective)
        self.constraints = [(self.expanded(gap), is_strict) for gap, is_strict in declared.constraints]
        self.chain_probability = self.risk.chain_probability()
        self.shock_probabilities = self.risk.shock_probabilities()
        self.constants = declared.parameters | self.risk.tables
        self.discrete = self._discrete_values()
        self.taste_shocks = self._numbers("taste_shocks", source.controls, "a control")
        self.initial = self._numbers("initial", self.states, "declared under `states`")

    def check(self, given: int = 0) -> None:
        """Refuses sections that do not go together. `given` controls are statistics, and need no equation."""
        source = self.source
        for section in ("subject_to", "taste_shocks"):
            if getattr(source, section) and not source.maximize:
                raise InputError(f"`{section}` goes with `maximize`, which is missing.", (section,))
        if source.initial and not source.horizon:
            raise InputError("`initial` gives the states at age 1, so it needs a `horizon`.", ("initial",))
        for name in (x for x in self.states if source.horizon and x not in {*source.initial, *self.passive}):
            raise InputError(
                f"Give the value of {name} at age 1, as in initial: {{{name}: 0}}.", ("horizon",)
            )
        for name in (x for x in source.discrete if x in source.controls and not source.maximize):
            raise InputError(f"A discrete choice such as {name} needs `maximize`.", ("discrete", name))
        for name in (x for x, scale in self.taste_shocks.items() if scale < 0):
            raise InputError("The scale of taste shocks cannot be negative.", ("taste_shocks", name))
        for name in (x for x, value in self.initial.items() if value not in self.discrete.get(x, [value])):
            raise InputError(f"{name} must begin at one of its `discrete` values.", ("initial", name))
        if not source.maximize and len(self.equations) != len(self.controls) - given:
            counts = f"{len(self.equations)} equation(s) for {len(self.controls) - given} control(s)"
            raise InputError(f"There are {counts}. Each control needs one.", ("equations",))
        used = {name for term in [self.objective or ZERO, *self.laws.values()] for name in term.names}
        for name in (x for x in source.controls if source.maximize and x not in used):
            raise InputError(f"Neither the objective nor a law of motion depends on {name}.", ("controls",))
        self._check_lists_by_age()

    def check_size(self) -> None:
        if len(states := self.continuous_states) > limits.GRID_STATES:
            raise InputError(
                f"The model is too large for a grid: it has {len(states)} continuous states "
                f"({shorten(', '.join(states))}), and a grid can have {limits.GRID_STATES}. Turn exogenous "
                "states into `chains`, or list a state's values under `discrete`."
            )

    def _check_lists_by_age(self) -> None:
        """What only leads to the next age needs no entry for the last."""
        today = [*map(self.formula, self.source.definitions), self.objective or ZERO]
        today += [
            *(gap for gap, _ in self.constraints),
            *(side for sides in self.equations for side in sides),
        ]
        for terms, last in (
            (today, self.horizon or 0),
            ([*self.laws.values(), self.chain_probability], (self.horizon or 1) - 1),
        ):
            for part in parts_of(terms):
                if part.op == "lookup" and part.args[1].symbols == {symbol(AGE)}:
                    table, places = self.values(part.args, {symbol(AGE): np.arange(1.0, last + 1)})
                    for age in np.flatnonzero(~np.isin(places, np.arange(1, table.size + 1)))[:1]:
                        raise InputError(
                            f"{shorten(text_of(part.args[0]))} has {table.size} elements, but age {age + 1} "
                            f"needs element {np.ravel(places)[age]:g}.",
                            ("parameters", part.args[0].name),
                        )

    def expanded(self, term: Term) -> Term:
        """Gives the term in states, controls and shocks. A definition that holds E[...] stays a name at
        (+1)."""

        def rule(part: Term) -> Term | None:
            if part.op == "index" and part.args[1].symbols:
                return apply("lookup", *part.args)
            return apply(part.op, *part.args) if part.args else self._formulas.get(part)

        return rewrite(term, rule)

    def formula(self, name: str) -> Term:
        """Today's value of any variable."""
        return self.expanded(symbol(name))

    def today(self, term: Term) -> Term:
        """Gives a term of tomorrow's variables, moved back to today."""
        return self.expanded(shift(term, -1))

    def values(self, terms: Iterable[Term], point: Point) -> list[Array]:
        """Gives the terms at some points.

        An E[...] has the value that `point` gives it, or else its argument's.
        """
        terms = list(terms)
        known = {term: value for term, value in point.items() if term.args}
        if known:
            names = {term: symbol(f"known {row}") for row, term in enumerate(known)}
            terms = [with_outermost_replaced(term, names) for term in terms]
            point = point | {names[term]: value for term, value in known.items()}
        found = values_of(parts_of(terms), self.constants, point)
        return [found[term] for term in terms]

    @cached_property
    def variables(self) -> list[str]:
        """Those that output can show, states first."""
        return self.declared.named("state", "chain's variable", "control", "value", "definition", "report")

    @cached_property
    def multipliers(self) -> set[str]:
        """The controls that stand alone on one side of a complementarity condition, and move no state."""
        sides = [side for equation in self.equations if is_pair(equation) for side in equation.right.args]
        moving = {name for law in self.laws.values() for name in law.names}
        return {side.name for side in sides if side.op == "symbol" and side.name in self.controls} - moving

    @property
    def continuous_states(self) -> list[str]:
        """The states that take any value, and on which some choice or expectation depends."""
        return [name for name in self.states if name not in self.discrete and name not in self.passive]

    @cached_property
    def passive(self) -> set[str]:
        """The states whose value today no choice depends on, such as a return that is drawn anew each
        period."""
        terms = [*(x for sides in self.equations for x in sides), *(gap for gap, _ in self.constraints)]
        terms += [self.objective or ZERO, *(p for ps in self.risk.distributions.values() for p in ps)]
        active: set[str] = set()
        while new := self._states_used_today(terms) - active:
            active |= new
            terms += [self.laws[name] for name in new]
        return set(self.states) - active

    def _states_used_today(self, terms: list[Term]) -> set[str]:
        """A state whose law has no memory does not count where only its next value is used."""
        leaves = {leaf for term in terms for leaf in term.symbols}
        named = [self.formula(x.name) for x in leaves if x.date and x.name in self.source.definitions]
        leaves |= {leaf for term in named for leaf in term.symbols}
        return {x.name for x in leaves if x.name in self.laws and not (x.date and self.is_draw(x.name))}

    def is_draw(self, state: str) -> bool:
        """Says whether a state's law has no memory. A continuous one may use the age and the Markov state."""
        leaves = self.laws[state].symbols - {symbol(x) for x in (AGE, MARKOV) if state not in self.discrete}
        return all(leaf.date and leaf.name not in self.controls for leaf in leaves)

    @cached_property
    def exogenous(self) -> set[str]:
        """The states that no choice moves, directly or through other states or probabilities."""
        risks = {x.name for terms in self.risk.distributions.values() for term in terms for x in term.symbols}
        moved = {*self.controls, *self.source.definitions}
        while new := {name for name, law in self.laws.items() if law.names & moved} - moved:
            moved |= new
        return set() if risks & moved else set(self.states) - moved

    def reference(self, aggregates: Point) -> Point:
        """Gives a typical point, from `steady_state`, `initial` and `region`. Tomorrow is like today
        there."""
        source, risk = self.source, self.risk
        _check_names(source.steady_state, self.variables, "steady_state", "a variable")
        values = dict.fromkeys(self.controls + self.states, 1.0) | dict.fromkeys(self.multipliers, 0.0)
        values |= dict.fromkeys(self.exogenous, 0.0) | {x: float(v[0]) for x, v in self.discrete.items()}
        values |= {name: (low + high) / 2 for name, (low, high) in self.region.items()} | self.initial
        point: Point = {symbol(name): np.float64(value) for name, value in values.items()}
        point |= dict.fromkeys(map(symbol, self.aggregates), np.float64(1)) | aggregates
        point |= {symbol(name): self.constants[name][()] for name in self.declared.changing}
        point |= {symbol(AGE): np.float64(1), symbol(MARKOV): np.float64((risk.markov_states + 1) // 2)}
        guesses = {name: texts_of(formula)[0] for name, formula in source.steady_state.items()}
        for name, law in self.laws.items():
            if law.op == "symbol" and law.name not in guesses and not law.date:
                guesses.setdefault(law.name, name)
            elif law.name in guesses and law.name in self.controls:
                guesses.setdefault(name, law.name)
        uses = {
            name: [x.name for x in term.symbols if not x.date]
            for name, term in self.declared.definitions.items()
        }
        for name in in_order({**uses, **guesses}, "steady_state", self.declared.constants):
            if name in guesses:
                with at_key("steady_state", name):
                    term = self.expanded(self.declared.known_today(guesses[name]))
                point[symbol(name)] = np.ravel(self.values([term], self.without_risk(point))[0])[0]
        return self.without_risk(point) | {symbol(x, 1): value[()] for x, value in self.next_values.items()}

    def without_risk(self, point: Point) -> Point:
        """Gives the point with tomorrow's variables at today's values, and the shocks at their means."""
        opaque = {symbol(name, 1): np.float64(1) for name in self.source.definitions}
        shocks = {
            symbol(x, 1): mean for x, mean in zip(self.source.shocks, self.risk.shocks.mean, strict=True)
        }
        today = {leaf: value for leaf, value in point.items() if not leaf.date}
        return opaque | today | {symbol(leaf.name, 1): value for leaf, value in today.items()} | shocks

    @cached_property
    def region(self) -> dict[str, tuple[float, float]]:
        _check_names(self.source.region, self.states, "region", "declared under `states`")
        region = {}
        for name, pair in self.source.region.items():
            with at_key("region", name):
                low, high = map(self.declared.constants.number, pair)
                region[name] = low, high
                if low >= high:
                    raise InputError(
                        f"Write region as [low, high], with low below high, not [{low:g}, {high:g}]."
                    )
        return region

    def _write_out_definitions(self) -> None:
        definitions, formulas = self.declared.definitions, self._formulas
        # Only a transition's probabilities may use a definition with (+1) outside E[...]. Such ones come
        # last.
        for is_known in (True, False):
            for name, term in definitions.items():
                if self._is_known(term) == is_known:
                    formulas[symbol(name)] = term = self.expanded(term)
                    if is_known and not term.leaves("expect"):
                        formulas[symbol(name, 1)] = shift(term, 1)
        for name, term in definitions.items():
            with at_key("definitions", name):
                formulas[symbol(name)] = term = self.expanded(self.expanded(term))
                if not term.is_known and any(x.date and x.name not in self.aggregates for x in term.symbols):
                    self.declared.known_today(self.source.definitions[name])
                    raise InputError("It uses a definition that holds next period's value outside E[...].")
        for name, term in self.declared.reports.items():
            formulas[symbol(name)] = self.expanded(term)

    def _is_known(self, term: Term) -> bool:
        definitions = self.declared.definitions
        used = (definitions[x.name] for x in term.symbols if x.name in definitions and not x.date)
        return term.is_known and all(map(self._is_known, used))

    def _laws(self) -> dict[str, Term]:
        """A law that uses another state's (+1) gets that state's law in its place, if that is explicit."""
        laws = {name: self.expanded(law) for name, law in self.declared.laws.items()}
        for _ in laws:
            explicit = {symbol(x, 1): law for x, law in laws.items() if not self.looks_ahead(law)}
            laws = {name: substitute(law, explicit) for name, law in laws.items()}
        for name, law in laws.items():
            if law.leaves("expect"):
                raise InputError(
                    f"The law of {name} uses a definition that holds E[...], but that expectation depends on "
                    f"{name}'s next value. Make the next value a control, as in `{name}: {name}_next`.",
                    ("states", name),
                )
        return laws

    def looks_ahead(self, law: Term) -> bool:
        """Says whether a law uses a state or a choice of next period, and so must be solved for each draw."""
        drawn = {MARKOV, AGE, *self.source.shocks, *self.aggregates}
        return any(leaf.date and leaf.name not in drawn for leaf in law.symbols)

    def _discrete_values(self) -> dict[str, Array]:
        declared, found = self.declared, {}
        _check_names(
            self.source.discrete, self.source.controls + self.states, "discrete", "a state or a control"
        )
        for name, formula in self.source.discrete.items():
            with at_key("discrete", name):
                values = np.atleast_1d(declared.constants.value(formula))
                if len(values) < 2 or len(set(values)) < len(values):
                    raise InputError(f"{name} needs two or more values that all differ, as in [0, 1].")
            found[name] = np.sort(values) if name in self.laws else values
        # A state that only keeps discrete draws or choices is discrete too.
        for name, law in self.laws.items():
            if name not in found and law.op == "symbol":
                if law.name in self.shock_probabilities:
                    found[name] = np.array([value for value, _ in self.shock_probabilities[law.name]])
                elif law.name in found:
                    found[name] = np.sort(found[law.name])
        return found

    def _numbers(self, section: str, allowed: list[str], kind: str) -> dict[str, float]:
        formulas, numbers = getattr(self.source, section), {}
        _check_names(formulas, allowed, section, kind)
        for name, formula in formulas.items():
            with at_key(section, name):
                numbers[name] = self.declared.constants.number(formula)
        return numbers


def is_pair(equation: Sides) -> bool:
    """Says whether it is a complementarity condition, which reads 0 = min(a, b)."""
    return equation.left is ZERO and equation.right.op == "min"


def with_outermost_replaced(term: Term, replacements: dict[Term, Term]) -> Term:
    """Unlike `substitute`, this finds a part even if one of its own parts is to be replaced too."""
    new: dict[Term, Term] = {}
    for part in term.parts:
        new[part] = replacements.get(part) or (
            apply(part.op, *map(new.__getitem__, part.args)) if part.args else part
        )
    return new[term]


def _horizon(declared: Declarations) -> int | None:
    if declared.source.horizon is None:
        return None
    with at_key("horizon"):
        horizon = declared.constants.number(declared.source.horizon)
        if horizon != int(horizon) or not 1 <= horizon <= limits.HORIZON:
            raise InputError(f"`horizon` is a whole number from 1 to {limits.HORIZON:,}, not {horizon:g}.")
    return int(horizon)


def _check_names(given: Iterable[str], allowed: list[str], section: str, kind: str) -> None:
    for name in given:
        if name not in allowed:
            raise InputError(f"'{name}' is not {kind}. {suggest(name, allowed)}", (section, name))
