"""The same model written in other ways. Each keeps the original variables, as definitions if need be."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gssa_cli.expressions.source import ModelSource
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.simulation.signs import signs_of

FACTOR = 1000.0
CONDITION = re.compile(r"(.+?)([<>])=(.+?)_\|_(.+?)([<>])=(.+)")


@dataclass(frozen=True)
class Respelling:
    source: ModelSource
    scaled: list[str] = field(default_factory=list)  # states x that are now x_big = FACTOR x

    def states(self, original: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        kept = {name: values for name, values in original.items() if name not in self.scaled}
        return kept | {f"{name}_big": FACTOR * original[name] for name in self.scaled}


def _from_steady_state(model: Model, steady: SteadyState) -> ModelSource:
    """With numbers for guesses, which then need no rewriting, and without what only output uses."""
    levels = model.states.unstack(steady.states) | model.controls.unstack(steady.controls)
    names = [name for name in (*model.source.states, *model.controls) if not model.nodes[name].length]
    guesses = model.source.steady_state | {name: repr(float(levels[name])) for name in names}
    return replace(model.source, steady_state=guesses, labels={}, units={}, show=[], origin=None)


def _with_new_controls(source: ModelSource, new: dict[str, tuple[str, str, str]]) -> ModelSource:
    """`new` has for some controls the name of another, its formula in that, and the formula back."""
    guesses = {name: value for name, value in source.steady_state.items() if name not in new}
    guesses |= {other: back.format(source.steady_state[name]) for name, (other, _, back) in new.items()}
    return replace(
        source,
        controls=[new[name][0] if name in new else name for name in source.controls],
        definitions={name: formula.format(other) for name, (other, formula, _) in new.items()}
        | source.definitions,
        steady_state=guesses,
    )


def _plain_controls(model: Model) -> list[str]:
    return [
        name for name in model.controls if not model.nodes[name].length and name not in model.source.guess
    ]


def in_another_order(model: Model, steady: SteadyState) -> Respelling | None:
    source = _from_steady_state(model, steady)
    states = dict(reversed(source.states.items()))
    return Respelling(
        replace(source, states=states, controls=source.controls[::-1], equations=source.equations[::-1])
    )


def in_other_units(model: Model, steady: SteadyState) -> Respelling | None:
    """Every other control and endogenous state is a thousand times larger."""
    big = {
        name: (f"{name}_big", f"{{}}/{FACTOR}", f"{FACTOR}*({{}})") for name in _plain_controls(model)[::2]
    }
    source = _with_new_controls(_from_steady_state(model, steady), big)
    moved = model.states.names_in(~model.exogenous & ~model.passive)
    scaled = [name for name in moved if not model.nodes[name].length][::2]

    def renamed(section: dict, larger: Callable) -> dict:
        return {
            f"{key}_big" if key in scaled else key: larger(x) if key in scaled else x
            for key, x in section.items()
        }

    def times(formula: str) -> str:
        return f"{FACTOR}*({formula})"

    source = replace(
        source,
        states=renamed(source.states, times),
        steady_state=renamed(source.steady_state, times),
        bounds=renamed(source.bounds, lambda ends: tuple(map(times, ends))),
        region=renamed(source.region, lambda ends: tuple(map(times, ends))),
        definitions={name: f"{name}_big/{FACTOR}" for name in scaled} | source.definitions,
    )
    return Respelling(source, scaled) if big or scaled else None


def in_logarithms(model: Model, steady: SteadyState) -> Respelling | None:
    """The controls that must be positive."""
    signs = signs_of(model, steady).controls
    names = [name for name in _plain_controls(model) if signs[model.controls.rows[name].start] > 0]
    logs = {name: (f"{name}_log", "exp({})", "log({})") for name in names}
    return Respelling(_with_new_controls(_from_steady_state(model, steady), logs)) if logs else None


def _with_conditions_as(form: str) -> Callable[[Model, SteadyState], Respelling | None]:
    def rewritten(equation: str) -> str:
        if not (found := CONDITION.fullmatch(equation)):
            return equation
        sides = (found.groups()[:3], found.groups()[3:])
        return form.format(*(f"({a} - ({b}))" if sign == ">" else f"({b} - ({a}))" for a, sign, b in sides))

    def respelled(model: Model, steady: SteadyState) -> Respelling | None:
        source = _from_steady_state(model, steady)
        equations = [rewritten(equation) for equation in source.equations]
        return Respelling(replace(source, equations=equations)) if equations != source.equations else None

    return respelled


RESPELLINGS = {
    "order": in_another_order,
    "units": in_other_units,
    "logs": in_logarithms,
    "min": _with_conditions_as("0 = min(1e4*{}, {})"),
    "max": _with_conditions_as("max(-{1}, -{0}) = 0"),
}
