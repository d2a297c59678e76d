"""Choosing variables by name. Wherever a vector may be named, so may one of its elements, as in k[1]."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from gssa_cli.expressions.syntax import normal_text
from gssa_cli.model.chains import Chain
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, shorten, suggest

ROUNDING = 5e-4  # relative, so that a value may be typed with four digits
SHARE_OF_GAP = 0.01  # between neighbouring values, beyond which nothing counts as rounding


def canonical(name: object) -> str:
    return re.sub(r"\s", "", normal_text(str(name)))


def names_listed(names: Iterable[str] | None) -> list[str]:
    """Gives names as a list. One name may stand for a list of one."""
    if isinstance(names, str):
        return [names]
    return [] if names is None else list(names)


def base_name(label: str) -> str:
    """Gives k, for both k and k[1]."""
    return label.partition("[")[0]


def rows_of(layout: Layout, name: object, kind: str) -> list[int]:
    """Gives the rows of a scalar, a whole vector or one element. `kind` says what they are, in messages."""
    label = canonical(name)
    if label in layout:
        return list(range(layout.size)[layout.rows[label]])
    if label in layout.labels:
        return [layout.labels.index(label)]
    base = base_name(label)
    if base not in layout:
        hint = suggest(label, layout)
    elif length := layout.lengths[base]:
        hint = f"The elements of {base} are {base}[1] to {base}[{length}]."
    else:
        hint = f"{base} is not a vector."
    raise InputError(f"The model has no {kind} '{label}'. {hint}")


def chosen(layout: Layout, names: Iterable[object], kind: str) -> Layout:
    """Gives these entries of a layout, in the order given. An element counts as a scalar."""
    labels = [canonical(name) for name in names]
    for label in labels:
        rows_of(layout, label, kind)
    return Layout({label: layout.lengths.get(label) for label in labels})


def positive_part(
    layout: Layout, series: Array, problem: str, strict: bool, remedy: str = "levels"
) -> tuple[Layout, list[int]]:
    """Gives the variables that are always positive, and their rows. If `strict`, all of them must be."""
    kept = [name for name, rows in layout.rows.items() if series[rows].min() > 0]
    others = shorten(", ".join(name for name in layout if name not in kept))
    if others and (strict or not kept):
        raise InputError(
            f"A variable that is not always positive {problem}: {others}. Leave it out, or use {remedy}."
        )
    if others:
        warn(f"Left out, because a variable that is not always positive {problem}: {others}.")
    return chosen(layout, kept, "variable"), np.flatnonzero(layout.mask(kept)).tolist()


def shared_with(model: Model, names: Iterable[str], others: Iterable[str] = ()) -> list[str]:
    """Keeps those of one model's variables that a second model has too, or that are among `others`."""
    known = {*model.variables, *model.variables.labels, *others}
    shared = [name for name in names if name in known]
    if not shared:
        raise InputError("The second solution has none of these variables, so there is nothing to compare.")
    return shared


def part_name(name: str, number: int) -> str:
    """Names one of the hidden states that stand for a state whose law uses next period's variables."""
    return f"{name}__{number}"


def parts_of_state(model: Model, name: object) -> list[str]:
    """Lists the hidden states that stand for this one; there are none for an ordinary state."""
    stem = part_name(base_name(canonical(name)), 0).removesuffix("0")
    return [state for state in model.states if state.startswith(stem)]


def state_named(model: Model, name: object) -> str:
    """Gives a state or its element. A hidden one that holds last period's k is also k, or k(-1)."""
    label = canonical(name)
    if base_name(label) in model.states:
        return label
    variable = model.nodes.get(label.removesuffix("(-1)"))
    for state in model.states:
        if state not in shown_names(model) and model.next_nodes[state] is variable:
            return state
    raise InputError(f"'{label}' is not a state. {suggest(label, model.states)}")


def shown_names(model: Model) -> list[str]:
    """Gives the variables that output lists unless the user names others."""
    return model.source.show or list(model.variables)


def described(model: Model, label: str) -> str:
    """Gives the model's own words for a variable, shock or element; its name if there are none."""
    return words_for(model.source.labels, label)


def words_for(labels: Mapping[str, str], label: str) -> str:
    base = base_name(label)
    if label in labels:
        return labels[label]
    return f"{labels[base]} {label.removeprefix(base)}".strip() if base in labels else label


def unit_of(model: Model, label: str) -> str:
    return unit_in(model.source.units, label)


def unit_in(units: Mapping[str, str], label: str) -> str:
    return units.get(label) or units.get(base_name(label), "")


def chain_labels(model: Model) -> list[str]:
    return model.states.labels[model.chain.rows] if model.chain else []


def matching_states(model: Model, chain: Chain, given: Mapping[str, Array], near: Array) -> Array:
    """Finds each point's Markov state that has the given values, and is otherwise nearest to `near`.

    `near` holds values of the chain's variables, and `given` one value, or one for each point, by name.
    """
    labels = chain_labels(model)
    ranges = np.ptp(chain.values, axis=1, keepdims=True)
    distances = (((chain.values - near[:, None]) / np.where(ranges > 0, ranges, 1)) ** 2).sum(axis=0)
    if not given:
        return np.array([np.argmin(distances.round(12))])
    combinations, positions = np.unique(np.broadcast_arrays(*given.values()), axis=1, return_inverse=True)
    states = []
    for combination in combinations.T:
        fits = np.ones(len(distances), dtype=bool)
        for label, value in zip(given, combination, strict=True):
            fits &= _takes(label, chain.values[labels.index(label)], value)
        if not fits.any():
            together = ", ".join(f"{x} = {value:g}" for x, value in zip(given, combination, strict=True))
            raise InputError(f"No state of the chain has {together}.")
        states.append(np.argmin(np.where(fits, distances.round(12), np.inf)))
    return np.array(states, dtype=np.int64)[positions.ravel()]


def _takes(label: str, values: Array, value: float) -> Array:
    """Gives a mask of the states in which a variable has this value."""
    distinct = np.unique(values)
    nearest = distinct[np.argmin(np.abs(distinct - value))]
    allowed = min(ROUNDING * abs(nearest), SHARE_OF_GAP * np.diff(distinct).min(initial=np.inf))
    if abs(value - nearest) > allowed + 1e-9 * np.ptp(distinct):
        listed = ", ".join(f"{number + 0:.6g}" for number in distinct.round(14))
        raise InputError(
            f"{label} follows a Markov chain, and is never {value:g}. It takes {shorten(listed, 300)}."
        )
    return values == nearest


def own_chains(model: Model) -> dict[str, list[int]]:
    """Gives the chains that the model declares, each with its rows in the joint chain's values."""
    labels = chain_labels(model)
    return {", ".join(chain.names): list(map(labels.index, chain.names)) for chain in model.source.chains}
