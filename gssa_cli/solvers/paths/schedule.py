"""All that is announced in period 1: the model of each period, the known draws, and the first states."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from gssa_cli.expressions.printing import equation_text, text_of
from gssa_cli.expressions.terms import Term, make, rewrite
from gssa_cli.model.build import build_model
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.model.transform.system import Names
from gssa_cli.numerics import Array
from gssa_cli.support.records import record


@record
class Announcement:
    models: list[Model]  # from period 0; the last holds for ever
    draws: Array  # (shocks × as many periods), NaN where none is known
    before: SteadyState  # period 0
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

    @cached_property
    def changing(self) -> list[str]:
        """Returns the parameters that differ between periods, the derived ones too."""
        first, *others = dict.fromkeys(self.models)
        return [n for n, x in first.parameters.items() if any(np.any(m.parameters[n] != x) for m in others)]

    @cached_property
    def last_change(self) -> int:
        """Returns the period from which on the last model holds, and no later draw is known."""
        changes = [t for t in range(1, self.periods + 1) if self.models[t] is not self.models[t - 1]]
        return max([1, *changes, *np.flatnonzero(~np.isnan(self.draws).all(axis=0)).tolist()])


@lru_cache(maxsize=256)
def looking_ahead(today: Model, tomorrow: Model) -> Model:
    """Returns today's model, in which each definition dated (+1) has tomorrow's parameters."""
    source = today.source
    changed = [name for name, x in today.parameters.items() if np.any(tomorrow.parameters[name] != x)]
    if not changed or not source.definitions:
        return today
    names = Names([*today.parameters, *today.variables, *today.shock_layout])
    twins = {name: names.fresh(f"{name}_ahead") for name in [*changed, *source.definitions]}

    def renamed(term: Term, date: int) -> Term:
        def twin(part: Term) -> Term | None:
            return (
                make(part.op, name=twins[part.name], date=date)
                if part.name in twins and part.date == date
                else None
            )

        return rewrite(term, twin)

    with_twins = replace(
        source,
        parameters=source.parameters
        | {twins[n]: tomorrow.parameters[n].astype(str).tolist() for n in changed},
        definitions=source.definitions
        | {twins[name]: text_of(renamed(today.term(text), 0)) for name, text in source.definitions.items()},
        equations=[equation_text(*(renamed(side, 1) for side in e.terms)) for e in today.equations],
        reports={name: text_of(renamed(today.term(text), 1)) for name, text in source.reports.items()},
        vectors={
            n: [*listed, *(twins[x] for x in listed if x in twins)] for n, listed in source.vectors.items()
        },
    )
    return replace(build_model(with_twins), shocks=today.shocks, chain=today.chain)
