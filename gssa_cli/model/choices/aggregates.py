"""An economy of many agents, as two problems: the aggregate one, and that of one agent in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from gssa_cli.expressions.operations import FUNCTIONS
from gssa_cli.expressions.scope import texts_of
from gssa_cli.expressions.source import ModelSource
from gssa_cli.expressions.syntax import (
    TOKEN,
    Vocabulary,
    equation_text,
    normal_text,
    sides_of,
    term_of,
    text_of,
)
from gssa_cli.expressions.terms import Term, rewrite, symbol
from gssa_cli.model.choices.declarations import value_of
from gssa_cli.model.choices.optimality import why_not_smooth, with_first_order_conditions, without_equations
from gssa_cli.model.choices.problem import DynamicProblem
from gssa_cli.model.choices.routing import CHOICE_SECTIONS
from gssa_cli.support.errors import InputError, Key, at_key, shorten

STATISTICS = {"average": (1, 1), "gini": (1, 1), "percentile": (2, 2), "top_share": (2, 2)}


class Statistic(NamedTuple):
    """A statistic of the distribution. The aggregate problem takes it for a control."""

    kind: str
    formula: Term  # of one agent's states and controls, and of aggregates
    share: float  # of the agents, for a percentile or a top share
    text: str


@dataclass(frozen=True, eq=False)
class Population:
    economy: DynamicProblem
    agent: DynamicProblem  # as it is written
    statistics: dict[str, Statistic]

    @cached_property
    def smooth_agent(self) -> DynamicProblem | None:
        """The agent's first-order conditions, if it maximizes and they can be derived."""
        if not self.agent.objective or why_not_smooth(self.agent):
            return None
        return DynamicProblem(with_first_order_conditions(self.agent), self.agent.aggregates)


def population_of(source: ModelSource, shock_scale: float = 1) -> Population:
    assert source.agents
    for section in CHOICE_SECTIONS:
        if getattr(source, section):
            raise InputError(f"`{section}` belongs under `agents`.", (section,))
    if source.agents.agents:
        raise InputError("Agents cannot have `agents` of their own.", ("agents", "agents"))
    outer, calls = _without_statistics(source)
    own = _declared_in(source.agents)
    try:
        economy = DynamicProblem(outer, shock_scale=shock_scale)
    except InputError as error:
        for name in (x for x in own if f"'{x}' is not declared" in str(error)):
            advice = f"Outside `agents`, use a statistic of it, such as average({name})."
            raise InputError(f"'{name}' differs from agent to agent. {advice}", error.key) from None
        raise
    texts = [*_texts_in(source.agents.record()), *(text_of(call) for call, _ in calls.values())]
    mentioned = {word for text in texts for word in TOKEN.findall(normal_text(text))} - own
    aggregates = [x for x in economy.variables if x in mentioned and x not in source.reports]
    inner = replace(source.agents, parameters={x: y for x, y in source.parameters.items() if x not in own})
    try:
        agent = DynamicProblem(
            without_equations(inner, aggregates) if inner.maximize and inner.equations else inner, aggregates
        )
        agent.check()
    except InputError as error:
        raise InputError(str(error), ("agents", *error.key)) from None
    statistics = {}
    for name, (call, key) in calls.items():
        with at_key(*key):
            statistics[name] = _statistic(call, agent)
    economy.check(len(statistics))
    economy.declared.used |= agent.declared.used
    return Population(economy, agent, statistics)


def _without_statistics(source: ModelSource) -> tuple[ModelSource, dict[str, tuple[Term, Key]]]:
    """Gives the aggregate sections with a control in place of each statistic, and each one's call and
    place."""
    declared, names = _declared_in(source) | set(source.parameters), dict[Term, str]()
    calls: dict[str, tuple[Term, Key]] = {}
    vocabulary = Vocabulary.of(FUNCTIONS | STATISTICS, declared, source.parameters)._replace(
        drawn=tuple(declared)
    )

    def replaced(term: Term, key: Key) -> Term:
        def rule(part: Term) -> Term | None:
            if part.op not in STATISTICS:
                return None
            if part.args[0].names & set(names.values()):
                raise InputError(f"Give the statistic inside {part.op}(...) a name, under `definitions`.")
            name = names.setdefault(part, f"_{part.op}_{len(names) + 1}")
            calls.setdefault(name, (part, key))
            return symbol(name)

        return rewrite(term, rule)

    def has_call(text: str) -> bool:
        return bool(STATISTICS.keys() & set(TOKEN.findall(text)) - declared)

    sections: dict = {"equations": list(source.equations)}
    for section in ("states", "definitions", "reports"):
        sections[section] = dict(getattr(source, section))
        for name, text in sections[section].items():
            with at_key(section, name):
                if has_call(text):
                    sections[section][name] = text_of(replaced(term_of(text, vocabulary), (section, name)))
    for position, text in enumerate(source.equations):
        with at_key("equations", position):
            if has_call(text):
                sides = (replaced(side, ("equations", position)) for side in sides_of(text, vocabulary))
                sections["equations"][position] = equation_text(*sides)
    return replace(source, **sections, controls=[*source.controls, *calls], agents=None), calls


def _statistic(call: Term, agent: DynamicProblem) -> Statistic:
    formula = agent.expanded(agent.declared.known_today(text_of(call.args[0]), "report"))
    share = 0.0
    if len(call.args) == 2:
        highest = 100 if call.op == "percentile" else 1
        share = -1.0 if call.args[1].symbols else float(value_of(call.args[1], agent.constants)) / highest
        if not 0 <= share <= 1:
            raise InputError(
                f"In '{shorten(text_of(call))}': the last argument is a constant from 0 to {highest}."
            )
    return Statistic(call.op, formula, share, text_of(call))


def _declared_in(source: ModelSource) -> set[str]:
    """Gives the names of a source's variables and shocks."""
    sections = (
        source.states,
        source.controls,
        source.definitions,
        source.reports,
        source.shocks,
        source.maximize,
    )
    return {name for names in [*sections, *(chain.names for chain in source.chains)] for name in names}


def _texts_in(value: object) -> list[str]:
    if isinstance(value, dict):
        return _texts_in([item for key, item in value.items() if key not in ("labels", "units")])
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts_in(item)]
    return texts_of(value) if isinstance(value, str) else []
