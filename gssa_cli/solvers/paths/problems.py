"""Each period of an announcement as a problem for the grid solver's kernels.

A parameter that changes on the way is an aggregate there, which has one value today and another tomorrow.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gssa_cli.expressions.source import ChainSource, ModelSource, ShockSource
from gssa_cli.expressions.syntax import equation_text, text_of
from gssa_cli.expressions.terms import Term, substitute, symbol
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.model.layout import element_labels
from gssa_cli.model.model import Model
from gssa_cli.model.selection import chain_labels
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.simulation.shocks import calm_shocks
from gssa_cli.solvers.paths.foresight import Elements, spread
from gssa_cli.solvers.paths.schedule import Announcement


def problem_in(
    news: Announcement, period: int, source_of: Callable[[Model], ModelSource], shock_scale: float = 1
) -> DynamicProblem:
    """Builds one period's problem. A known draw of the next period comes on top of the random one."""
    today, tomorrow = news.model_in(period), news.model_in(period + 1)
    source, known = source_of(today), _known_draws(news, period)
    ahead = elements_of(tomorrow, news.changing(1))
    if known:
        laws = DynamicProblem(source).declared.laws
        shifted = {symbol(name): symbol(name) + symbol(f"{name}__known") for name in known}
        source = replace(
            source,
            states={name: text_of(substitute(law, shifted)) for name, law in laws.items()},
            parameters=source.parameters | {f"{name}__known": repr(x) for name, x in known.items()},
        )
    return DynamicProblem(source, list(ahead), shock_scale, {x: np.array(y) for x, y in ahead.items()})


def _known_draws(news: Announcement, period: int) -> dict[str, float]:
    """Gives the next period's shift of each shock that has a known draw after period 1."""
    model = news.model_in(period)
    shifts = news.shocks_in(period + 1, calm := calm_shocks(model)) - calm
    rows = np.flatnonzero(~np.isnan(news.draws[:, 2:]).all(axis=1))
    return {plain_name(model.shock_layout.labels[row]): float(shifts[row]) for row in rows}


def plain_name(label: str) -> str:
    """Turns an element such as k[2] into a name."""
    return label.replace("[", "__").removesuffix("]")


def elements_of(model: Model, names: Iterable[str]) -> dict[str, float]:
    """Gives each element of these parameters."""
    found: dict[str, float] = {}
    for name in names:
        value = model.parameters[name]
        labels = element_labels(name, value.size if value.ndim else None)
        found |= zip(map(plain_name, labels), value.ravel().tolist(), strict=True)
    return found


def without_vectors(model: Model, near: SteadyState) -> ModelSource:
    """Writes an ordinary model out element by element. Its shocks keep only their names."""
    source, elements = model.source, Elements(model, list(model.parameters))

    def plain(term: Term) -> list[Term]:
        return [
            substitute(x, {leaf: symbol(plain_name(leaf.name), leaf.date) for leaf in x.symbols})
            for x in elements.of(term)
        ]

    def section(texts: dict[str, str]) -> dict[str, str]:
        found: dict[str, str] = {}
        for name, text in texts.items():
            labels = element_labels(name, model.variables.lengths[name])
            formulas = map(text_of, spread(plain(model.term(text)), len(labels)))
            found |= dict(zip(map(plain_name, labels), formulas, strict=True))
        return found

    equations: list[str] = []
    for equation, length in zip(model.equations, model.equation_layout.lengths.values(), strict=True):
        equations += map(equation_text, *(spread(plain(side), length or 1) for side in equation.terms))
    chains = []
    if chain := model.chain:
        values = dict(zip(chain_labels(model), chain.values.astype(str).tolist(), strict=True))
        chains = [ChainSource(values, chain.transition.astype(str).tolist())]
    names = map(plain_name, model.states.labels + model.controls.labels)
    guesses = zip(names, near.point.astype(str).tolist(), strict=True)
    return ModelSource(
        parameters={name: repr(value) for name, value in elements_of(model, model.parameters).items()},
        shocks=dict.fromkeys(map(plain_name, model.shock_layout.labels), ShockSource("0")),
        chains=chains,
        states=section(source.states),
        controls=[*map(plain_name, model.controls.labels)],
        definitions=section(source.definitions),
        equations=equations,
        reports=section(source.reports),
        steady_state={name: guess for name, guess in guesses if name not in chain_labels(model)},
    )
