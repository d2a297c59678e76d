"""How a reduced model follows its parameters: through the equations from which it was reduced."""

from collections.abc import Callable, Mapping
from dataclasses import field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, NoReturn

from gssa_cli.expressions.calculus import evaluate, values_of
from gssa_cli.expressions.printing import number_text, text_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.terms import Term, parts_of
from gssa_cli.model.steady.dated import DatedStatics
from gssa_cli.model.transform.system import FileEquation, System
from gssa_cli.model.transform.trends import weights_at
from gssa_cli.support.errors import InputError, SolveError, shorten
from gssa_cli.support.records import record

Numbers = dict[str, float]
ROUNDING = 1e-12


@record
class Statement:
    """What a file says of its steady state."""

    variables: list[str]
    stages: list[list[FileEquation]]  # each is solved from the solution of the one before
    parameters: dict[str, Term]
    closed_forms: dict[str, Term]
    beyond_formulas: set[str] = field(default_factory=set)  # a change of these needs `reread`
    reread: Callable[[Numbers], tuple[Numbers, Numbers]] | None = None  # gives parameters and guesses

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _statics(self) -> list[DatedStatics]:
        return [DatedStatics(self.variables, equations) for equations in self.stages]

    @cached_property
    def _order(self) -> list[str]:
        uses = {name: [x.name for x in term.leaves("constant")] for name, term in self.parameters.items()}
        return list(TopologicalSorter(uses).static_order())

    @cached_property
    def _forms(self) -> list[Term]:
        return parts_of(self.closed_forms.values())

    def guesses(self, changes: Numbers, near: Numbers) -> Numbers:
        """Returns the parameters after these changes, and closed forms or else nearby values."""
        if self.reread and not self.beyond_formulas.isdisjoint(changes):
            parameters, guesses = self.reread(changes)
            return near | (guesses if self.closed_forms else {}) | parameters
        values = dict(near)
        for name in self._order:
            values[name] = changes[name] if name in changes else evaluate(self.parameters[name], values)
        found = values_of(self._forms, values)
        forms = {name: float(found[term]) for name, term in self.closed_forms.items()}
        return values | {name: value for name, value in forms.items() if abs(value) < float("inf")}

    def steady_state(self, guesses: Numbers) -> tuple[Numbers, FileEquation | None]:
        """Returns the steady state, and the equation that is furthest from holding if there is one."""
        values, worst = guesses, None
        for statics in self._statics:
            values, worst = statics.solve(guesses if worst else values)
        return values, worst


@record
class Origin:
    statement: Statement
    system: System  # after the reduction, with what that added and what it rests on
    values: Numbers  # at the source's parameters
    changes: Numbers = field(default_factory=dict)  # that have led to those from the file's

    def __call__(
        self, source: ModelSource, changes: Mapping[str, float], near: Numbers
    ) -> tuple[ModelSource, Numbers]:
        """Returns the parameters and the steady state. `near` has values from which to search."""
        changes, system = self.changes | dict(changes), self.system
        near = {name: value for name, value in near.items() if name in self.statement.variables}
        values, worst = self.statement.steady_state(self.statement.guesses(changes, self.values | near))
        if worst and (system.levels or not source.region):
            raise SolveError(
                f"No steady state was found. The equation furthest from holding is {worst.where}",
                "no-steady-state",
            )
        values |= {constant: values[name] for constant, name in system.levels.items()}
        for name, meaning in system.meanings.items():
            values[name] = evaluate(meaning, values)
        for zero in system.zeros:
            if abs(evaluate(zero, values)) > ROUNDING:
                _refuse(changes, f"{text_of(zero)} = 0")
        for trend, core in system.trends:
            if (weights := weights_at(trend, core, values)) is None:
                _refuse(changes, f"the way in which variables share the trend of {trend.leader}")
            values |= weights

        def now(name: str, old: Any) -> Any:
            return number_text(values[name]) if name in values else old

        source = replace(
            source,
            parameters={name: number_text(values[name]) for name in source.parameters},
            shocks={name: replace(x, std=now(f"stderr {name}", x.std)) for name, x in source.shocks.items()},
            correlations=[(a, b, now(f"corr {a}, {b}", old)) for a, b, old in source.correlations],
            steady_state={name: now(name, old) for name, old in source.steady_state.items()},
            origin=replace(self, values=values, changes=changes),
        )
        return source, values


def _refuse(changes: Mapping[str, float], premise: str) -> NoReturn:
    raise InputError(
        f"{shorten(', '.join(changes))} cannot vary here: the model's states and controls rest on "
        f"{shorten(premise, 100)}. Start from other values, or write the model without that."
    )
