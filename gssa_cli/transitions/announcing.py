"""From a spec's `path` section, or a Dynare file's blocks, to all that agents learn in period 1."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gssa_cli.expressions.calculus import values_of
from gssa_cli.expressions.source import Formula
from gssa_cli.expressions.syntax import sides_of
from gssa_cli.expressions.terms import parts_of
from gssa_cli.io.loaded import StatedPath
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import solve_linear
from gssa_cli.model.selection import canonical, chain_labels, matching_states, rows_of, state_named
from gssa_cli.model.shocks import Discrete
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.model.varying import with_parameters
from gssa_cli.numerics import Array
from gssa_cli.runs.space import parameter_named
from gssa_cli.simulation.hidden import with_lags_as_states
from gssa_cli.solvers.paths.foresight import Announcement
from gssa_cli.spec.models import is_dynare_file
from gssa_cli.spec.schema import Spec
from gssa_cli.spec.sections import PathSpec
from gssa_cli.support.arguments import warn
from gssa_cli.support.errors import InputError, SolveError, at_key, suggest


def is_described(path: PathSpec) -> bool:
    return bool(path.start or path.parameters or path.shocks)


def schedules_of(path: PathSpec) -> list[Iterable[int]]:
    return [*path.parameters.values(), *path.shocks.values()]


def warn_if_replaced(stated: StatedPath | None) -> None:
    if stated and (
        stated.announced or stated.surprises or stated.history or stated.initial != stated.terminal
    ):
        warn(
            f"{stated.place}: the spec's `path` replaces this one, and begins in the steady state at the "
            "file's last values."
        )


def announced_in(spec: Spec, model: Model, path: PathSpec, periods: int) -> Announcement:
    news = announced_in_spec(model, path, periods, spec.shock_scale)
    if not is_dynare_file(Path(spec.model)):  # in which a parameter is that of its equation's period
        check_timing(news)
    return news


def announced_in_spec(
    model: Model, path: PathSpec, periods: int, shock_scale: float, resting: SteadyState | None = None
) -> Announcement:
    """A model on a grid has no steady state, and brings the point at which it is `resting`."""
    before = resting or _steady(model, "Before the change")
    models = _models(model, path, periods, before, shock_scale)
    draws = np.full((len(model.shocks), periods + 1), np.nan)
    for name, schedule in path.shocks.items():
        with at_key("path", "shocks", name):
            if canonical(name) in chain_labels(model):
                raise InputError(
                    f"{name} follows a Markov chain. Only its first value can be set, under `start`."
                )
            rows = rows_of(model.shock_layout, name, "shock")
            for period, formula in within(schedule, periods).items():
                draws[rows, period] = numbers_in(formula, model, (len(rows),))
    after = resting or _steady(models[-1], "After the change", check=True)
    return Announcement(
        models, draws, before, after, _start(model, before, path.start, path.risk or bool(resting))
    )


def announced_in_file(model: Model, stated: StatedPath, periods: int) -> Announcement:
    """Takes the file's exogenous variables, less their final values, as the model's shocks."""
    if stated.is_linearized:
        raise InputError(f"{stated.place}: `linear_approximation` has no meaning under risk. Remove it.")
    if stated.surprises:
        raise InputError(
            f"{stated.place}: under risk, surprises are ordinary draws. Solve the file with `gssa run`, and "
            "give them to `gssa simulate --shocks`."
        )
    check_schedule(stated, periods)
    labels, draws = model.shock_layout.labels, np.full((len(model.shocks), periods + 1), np.nan)
    for name, schedule in stated.announced.items():
        for period, value in schedule.items() if name in labels else ():
            draws[labels.index(name), period] = value - stated.terminal[name]
    draws[:, 0] = [stated.initial[name] - stated.terminal[name] for name in labels]
    held = [Discrete(row, np.array([value]), np.ones(1)) for row, value in enumerate(draws[:, 0])]
    earlier = replace(model, shocks=replace(model.shocks, discrete=tuple(held)))
    if stated.history or not (stated.starts_steady or stated.initial == stated.terminal):
        raise InputError(
            f"{stated.place}: under risk, the file's path must start from a steady state. Put `steady;` "
            "after `initval`, or describe the change in the spec's `path`, which takes a `start`."
        )
    before, after = _steady(earlier, "Before the change"), _steady(model, "After the change", check=True)
    return Announcement([model] * (periods + 1), draws, before, after, {})


def check_schedule(stated: StatedPath, periods: int) -> None:
    for name, schedule in [*stated.announced.items(), *stated.surprises.items()]:
        if (last := max(schedule, default=0)) > periods:
            raise InputError(
                f"{stated.place}: {name} has a shock in period {last}, but the path has {periods}."
            )


def check_timing(news: Announcement) -> None:
    """Asks which period's value is meant where a parameter that changes on the way stands inside E[...]."""
    model, moving = news.models[1], set(news.changing(1))
    source = model.source
    terms = [side for text in source.equations for side in sides_of(text, model.vocabulary)]
    for texts in (
        source.definitions.values(),
        source.reports.values(),
        source.maximize.values(),
        source.subject_to,
    ):
        terms += map(model.term, texts)
    inside = (leaf for part in parts_of(terms) if part.op == "expect" for leaf in part.parts)
    for name in sorted({leaf.name for leaf in inside if not leaf.date} & moving)[:1]:
        raise InputError(
            f"{name} changes during the path, and stands inside E[...]. For next period's value, write "
            f"{name}(+1). For today's, move it outside, or use a definition such as `{name}_now: {name}`.",
            ("path", "parameters"),
        )


def _steady(model: Model, when: str, check: bool = False) -> SteadyState:
    try:
        linear = solve_linear(model)
    except SolveError as error:
        raise SolveError(f"{when}: {error}.", error.status) from None
    if check and linear.failure and not model.complementarities:
        if linear.failure.status == "indeterminate":
            raise SolveError(f"{when}: {linear.failure}. So any path would be one of many.", "indeterminate")
        warn(f"{when}: {linear.failure}. So the path may depend on the horizon.")
    return linear.steady


def _models(
    model: Model, path: PathSpec, periods: int, before: SteadyState, shock_scale: float
) -> list[Model]:
    """Builds a model for each period from 0. Periods with the same parameters share theirs."""
    changes: dict[int, list[tuple[str, tuple[int, ...], Array]]] = {}
    for label, schedule in path.parameters.items():
        with at_key("path", "parameters", label):
            name, position = parameter_named(model, canonical(label))
            for period, formula in within(schedule, periods).items():
                value = numbers_in(formula, model, model.parameters[name][position].shape)
                changes.setdefault(period, []).append((name, position, value))
    current = {name: model.parameters[name].copy() for listed in changes.values() for name, *_ in listed}

    def key() -> bytes:
        return b"".join(value.tobytes() for value in current.values())

    models = [model.with_scaled_shocks(shock_scale)]
    known = {key(): models[0]}
    for period in range(1, periods + 1):
        for name, position, value in changes.get(period, ()):
            current[name][position] = value
        if key() not in known:
            known[key()] = _changed(model, current, before, period).with_scaled_shocks(shock_scale)
        models.append(known[key()])
    return models


def _changed(model: Model, values: Mapping[str, Array], near: SteadyState, period: int) -> Model:
    try:
        changed = with_parameters(model, values, near)
    except InputError as error:
        raise InputError(f"with the parameters of period {period}: {error}", ("path", "parameters")) from None
    chains = [
        chain and np.append(chain.values, chain.transition).tolist() for chain in (model.chain, changed.chain)
    ]
    if changed.variables.labels != model.variables.labels or chains[0] != chains[1]:
        raise InputError(
            "a path cannot change the length of a vector, or a Markov chain.", ("path", "parameters")
        )
    return changed


def within(schedule: Mapping[int, Any], periods: int) -> Mapping[int, Any]:
    if max(schedule, default=0) > periods:
        raise InputError(
            f"period {max(schedule)} lies beyond the path's {periods} periods. Raise path.periods."
        )
    return schedule


def numbers_in(formula: Formula, model: Model, shape: tuple[int, ...] | None) -> Array:
    """Evaluates a formula, which may use the parameters as they are before the change."""

    def value(part: Formula) -> Array:
        if isinstance(part, list):
            return np.array([value(item) for item in part])
        term = model.term(part)
        for name in term.names:
            raise InputError(f"'{name}' is not a parameter. {suggest(name, model.parameters)}")
        return np.asarray(values_of(term.parts, model.parameters)[term])

    try:
        found = value(formula) if shape is None else np.broadcast_to(value(formula), shape)
    except ValueError:
        raise InputError(f"expected {np.prod(shape or 1, dtype=int)} number(s) for each period.") from None
    if not np.isfinite(found).all():
        raise InputError(f"'{formula}' is not a finite number.")
    return found


def _start(
    model: Model, before: SteadyState, given: Mapping[str, Formula], has_risk: bool
) -> dict[int, float]:
    values, start = dict[str, Array](), dict[int, float]()
    for name, formula in given.items():
        with at_key("path", "start", name):
            values[name] = numbers_in(formula, model, None)
    with at_key("path", "start"):
        values = with_lags_as_states(model, before, values, partial=True)
    for name, value in sorted(values.items(), key=lambda item: "[" in item[0]):  # elements prevail
        with at_key("path", "start", name):
            rows = rows_of(model.states, state_named(model, name), "state")
            if np.shape(value) not in ((), (len(rows),)):
                raise InputError(f"expected {len(rows)} number(s).")
            start |= dict(zip(rows, np.broadcast_to(value, len(rows)).tolist(), strict=True))
    chain = model.chain
    if chain and has_risk and (named := [row for row in start if row >= chain.rows.start]):
        with at_key("path", "start"):
            typed = {model.states.labels[row]: np.array([start[row]]) for row in named}
            state = chain.values[:, matching_states(model, chain, typed, chain.mean)[0]]
        start |= dict(enumerate(state.tolist(), chain.rows.start))
    return start
