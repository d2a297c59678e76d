"""All that is announced in period 1, and its path under perfect foresight.

For that, a model's formulas become dated equations, one for each element.
"""

from functools import cached_property, reduce

import numpy as np

from gssa_cli.expressions.calculus import evaluate
from gssa_cli.expressions.terms import Term, apply, number, substitute, symbol
from gssa_cli.model.layout import Layout, element_labels
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.numerics import Array
from gssa_cli.solvers.paths.stacked import DatedEquations, StackedProblem
from gssa_cli.support.records import record


@record
class Announcement:
    models: list[Model]  # from period 0; the last holds for ever
    draws: Array  # (shocks × as many periods), NaN where none is known
    before: SteadyState  # period 0; in a model on a grid, only a typical point
    after: SteadyState  # of the last model
    start: dict[int, float]  # by row, the states of period 1 that the user sets

    @property
    def periods(self) -> int:
        return len(self.models) - 1

    def model_in(self, period: int) -> Model:
        return self.models[min(period, self.periods)]

    def shocks_in(self, period: int, otherwise: Array) -> Array:
        known = self.draws[:, period] if period <= self.periods else np.nan
        return np.where(np.isnan(known), otherwise, known)

    def kind_of(self, period: int) -> tuple:
        """Gives a key that periods share if their problems are the same."""
        known = self.shocks_in(period + 1, np.full(len(self.draws), np.inf))
        return self.model_in(period), self.model_in(period + 1), *known

    def changing(self, since: int = 0) -> list[str]:
        """Lists the parameters that change after a period, the derived ones too."""
        first, *others = dict.fromkeys(self.models[since:])
        return [n for n, x in first.parameters.items() if any(np.any(m.parameters[n] != x) for m in others)]

    @cached_property
    def last_change(self) -> int:
        """Returns the period from which on the last model holds, and no later draw is known."""
        changes = [t for t in range(1, self.periods + 1) if self.models[t] is not self.models[t - 1]]
        return max([1, *changes, *np.flatnonzero(~np.isnan(self.draws).all(axis=0)).tolist()])


def foreseen_path(news: Announcement) -> Array:
    """Returns (the model's variables × periods from 0). Random shocks stay at their means.

    After the last period the controls are in the new steady state, while the states follow their laws once
    more.
    """
    model, solved = news.models[0], _solved_layout(news.models[0])
    changing = news.changing()
    equations = dated_equations(model, changing)
    reach, states, controls = equations.reach, model.states.size, model.controls.size
    table = equations.table(dict.fromkeys(equations.rows, 0.0), news.periods + 1)
    for columns, period, steady in ((slice(reach), 0, news.before), (slice(reach, None), -1, news.after)):
        values = steady_values(news.models[period], steady)
        table[: solved.size, columns] = solved.stack([values[name] for name in solved])[:, None]
    for column in range(table.shape[1]):
        period = max(column - reach + 1, 0)
        now, leading_here = news.model_in(period), news.model_in(max(period - 1, 0))
        parameters = [now.parameters[name].ravel() for name in changing]
        table[solved.size :, column] = np.hstack(
            [news.shocks_in(period, leading_here.shocks.mean), *parameters]
        )
    pinned = np.zeros((solved.size, news.periods + 1), dtype=bool)
    pinned[states : states + controls, -1] = True
    for row, value in news.start.items():
        table[row, reach], pinned[row, 0] = value, True
    if chain := model.chain:
        persistence, path = chain.autoregression[0], table[chain.rows, reach:-reach]
        for period in range(1, path.shape[1]):
            path[:, period] = chain.mean + persistence @ (path[:, period - 1] - chain.mean)
        pinned[chain.rows] = True
    return _with_reports(news, equations, StackedProblem(equations, table, pinned).solve())


def _solved_layout(model: Model) -> Layout:
    return Layout(
        {name: n for name, n in model.variables.lengths.items() if name not in model.source.reports}
    )


def _with_reports(news: Announcement, equations: DatedEquations, table: Array) -> Array:
    model, solved = news.models[0], _solved_layout(news.models[0])
    steady = steady_values(model, news.before)
    path = np.empty((model.variables.size, news.periods + 1))
    path[:, 0] = model.variables.stack([steady[name] for name in model.variables])
    path[: solved.size, 1:] = table[: solved.size, equations.reach :][:, : news.periods]
    for row, report in enumerate(equations.others, solved.size):
        path[row, 1:] = (equations.along(report.parts, table)[report] + np.zeros(news.periods + 1))[:-1]
    return path


def dated_equations(model: Model, changing: list[str]) -> DatedEquations:
    """Writes an equation for each row of the states, controls and definitions, in their order.

    The known series are the shocks, and then the parameters that change. The other terms are the reports.
    """
    source, elements = model.source, Elements(model, changing)

    def own_residuals(name: str, formulas: list[Term]) -> list[Term]:
        labels = element_labels(name, model.variables.lengths[name])
        return [symbol(label) - x for label, x in zip(labels, spread(formulas, len(labels)), strict=True)]

    def last_period(term: Term) -> Term:
        """Dates a law in the period before, with the shocks of this one."""
        moved = (leaf for leaf in term.symbols if leaf.name not in model.shock_layout.labels)
        return substitute(term, {leaf: symbol(leaf.name, leaf.date - 1) for leaf in moved})

    residuals, names = list[Term](), list[str]()
    for name in model.states:  # a chain's variables are always pinned
        law = elements.of(model.term(source.states.get(name, "0")))
        residuals += own_residuals(name, list(map(last_period, law)))
    for equation in model.equations:
        left, right = equation.terms
        residuals += elements.of(apply("-", left, right))
    for name, text in source.definitions.items():
        residuals += own_residuals(name, elements.of(model.term(text)))
    labels = _solved_layout(model).labels
    names = [f"the law of motion of {label}" for label in model.states.labels] + model.equation_names
    names += [f"the definition of {label}" for label in labels[len(names) :]]
    known = [*model.shock_layout.labels, *(label for name in changing for label in elements.labels(name))]
    reports = [term for name in source.reports for term in elements.of(symbol(name))]
    return DatedEquations(labels, known, residuals, names, {}, reports)


def spread(terms: list[Term], length: int) -> list[Term]:
    return terms * length if len(terms) == 1 else terms


def _total(terms: list[Term]) -> Term:
    return reduce(Term.__add__, terms)


class Elements:
    """Writes a formula with vectors as a term for each element. A matrix lists its rows one after another."""

    def __init__(self, model: Model, changing: list[str]) -> None:
        self._model, self._changing, self._known = model, changing, dict[Term, list[Term]]()

    def labels(self, parameter: str) -> list[str]:
        value = self._model.parameters[parameter]
        return element_labels(parameter, value.size if value.ndim else None)

    def of(self, term: Term) -> list[Term]:
        for part in term.parts:
            if part not in self._known:
                arguments = [self._known[arg] for arg in part.args]
                self._known[part] = self._operation(part, arguments) if arguments else self._leaf(part)
        return self._known[term]

    def _leaf(self, leaf: Term) -> list[Term]:
        model, name = self._model, leaf.name
        if name in self._changing:
            return [symbol(label, leaf.date) for label in self.labels(name)]
        if name in model.parameters or not name:
            return list(map(number, np.ravel(model.parameters[name] if name else leaf.value)))
        length = (model.variables if name in model.variables else model.shock_layout).lengths[name]
        if name in model.source.reports:
            return spread(self.of(model.term(model.source.reports[name])), length or 1)
        return [symbol(label, leaf.date) for label in element_labels(name, length)]

    def _operation(self, term: Term, arguments: list[list[Term]]) -> list[Term]:
        first, last = arguments[0], arguments[-1]

        def position(index: list[Term]) -> int:
            return int(evaluate(index[0], {})) - 1

        match term.op:
            case "sum":
                return [_total(first)]
            case "mean":
                return [_total(first) / len(first)]
            case "index":
                return [first[position(last)]]
            case "entry":
                columns = self._model.parameters[term.args[0].name].shape[1]
                return [first[position(arguments[1]) * columns + position(last)]]
            case "@":
                rows = (first[start : start + len(last)] for start in range(0, len(first), len(last)))
                return [_total([a * x for a, x in zip(row, last, strict=True)]) for row in rows]
            case "linspace":
                return [
                    first[0] + (arguments[1][0] - first[0]) * x for x in np.linspace(0, 1, position(last) + 1)
                ]
        length = max(map(len, arguments))
        return [apply(term.op, *each) for each in zip(*(spread(x, length) for x in arguments), strict=True)]
