"""Step 1 of the algorithm: simulating the model under a policy."""

from bisect import bisect
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import accumulate
from statistics import NormalDist
from types import SimpleNamespace
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.chains import Chain
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Executable, Op, Program, Rows, Section, cached
from gssa_cli.policy.polynomial import Polynomial
from gssa_cli.policy.protocol import Output, Policy
from gssa_cli.policy.structure import Structure, structure_of
from gssa_cli.policy.translation import Translation

CHAIN_PART = 2**31  # of a stream, beyond any other part


class Stream(IntEnum):
    """The independent random streams of one seed."""

    SOLVING = 0
    TEST = 1
    SOLVING_NODES = 2
    TEST_NODES = 3
    ANALYSIS = 4
    POINTS = 5


def random_stream(seed: int, stream: Stream, *part: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *part)))


def standard_draws(seed: int, stream: Stream, periods: int, shocks: int, given: Array | None = None) -> Array:
    """(shocks × periods); column t leads from period t to t + 1. A longer sample extends a shorter one."""
    if given is None:
        return random_stream(seed, stream).standard_normal((periods, shocks)).T
    draws = np.zeros((periods, shocks))  # the last period's draw is optional: only MC(1) uses it
    draws[: len(given)] = given[:periods]
    return draws.T


def realized_shocks(
    model: Model, seed: int, stream: Stream, periods: int, given: Array | None = None
) -> Array:
    """What a Simulation takes: the shocks, and for a model with a chain one more row, of normal draws."""
    shocks = model.shocks.from_normals(standard_draws(seed, stream, periods, len(model.shocks), given))
    if not model.chain:
        return shocks
    return np.vstack([shocks, random_stream(seed, stream, CHAIN_PART).standard_normal(periods)])


def chain_path(chain: Chain, first: int, draws: Array) -> Array:
    """The chain's state in each period. It moves to the quantile that each standard normal draw gives."""
    quantile = NormalDist().inv_cdf
    probabilities = np.clip(np.cumsum(chain.transition, axis=1)[:, :-1], 1e-300, 1 - 1e-16).tolist()
    thresholds = cache(lambda state: [quantile(probability) for probability in probabilities[state]])
    states = accumulate(draws.tolist(), lambda state, draw: bisect(thresholds(state), draw), initial=first)
    return np.fromiter(states, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Path:
    states: Array  # states × periods
    controls: Array  # controls × periods

    def from_period(self, first: int) -> "Path":
        return Path(self.states[:, first:], self.controls[:, first:])

    def at(self, periods: Array) -> "Path":
        return Path(self.states[:, periods], self.controls[:, periods])


@dataclass(frozen=True, eq=False)
class Fence:
    """A path whose states leave the box from `low` to `high` starts again from `home`."""

    home: Array
    low: Array
    high: Array


class Simulation:
    """Paths from the states `start` under `shocks` (shocks × periods), for one policy after another.

    The states that no policy moves, such as productivity, are computed once. A chain begins at its state that
    is nearest to `start`, and follows the last row of `shocks`, unless `markov_states` gives it each period
    and one more.
    """

    def __init__(self, model: Model, start: Array, shocks: Array, markov_states: Array | None = None) -> None:
        self._model, self._shocks, self._periods = model, shocks, shocks.shape[1]
        self._exogenous = np.empty((len(start), self._periods + 1))
        self._exogenous[:, 0] = start
        if chain := model.chain:
            markov_states = (
                chain_path(chain, int(chain.index(start)), shocks[-1])
                if markov_states is None
                else markov_states
            )
            self._exogenous[chain.rows, 0] = chain.values[:, markov_states[0]]
            self._shocks = np.vstack([shocks[: len(model.shocks)], chain.values[:, markov_states[1:]]])
        self._markov_states = markov_states
        structure = structure_of(*model.transitions)
        executable = cached(
            ("exogenous", structure.form, len(self._shocks)), lambda: self._write_exogenous(structure)
        )
        self._run(executable, structure, self._exogenous)

    def under(self, policy: Policy) -> Path:
        """The path may hold NaNs."""
        return self._follow(policy, None)[0]

    def fenced(self, policy: Policy, fence: Fence) -> tuple[Path, Array]:
        """Also gives the periods after which the path started again."""
        path, inside = self._follow(policy, fence)
        return path, np.flatnonzero(inside != 1)

    def _follow(self, policy: Policy, fence: Fence | None) -> tuple[Path, Array]:
        is_guessed = isinstance(policy, Polynomial) and policy.guessed
        guess = self._model.guess if is_guessed else {}
        structure, passive = (
            structure_of(*self._model.transitions, *guess.values()),
            self._model.passive.tobytes(),
        )
        guessed = tuple(self._model.controls.rows[name].start for name in guess)
        key = ("simulate", structure.form, len(self._shocks), policy.form, guessed, fence and passive)
        executable = cached(key, lambda: self._write_endogenous(structure, policy, guess, fence is not None))
        states, controls = self._exogenous.copy(), np.empty((self._model.controls.size, self._periods))
        inside = np.empty((1, self._periods))
        self._run(executable, structure, states, policy=policy, controls=controls, fence=fence, inside=inside)
        return Path(states[:, :-1], controls), inside[0]

    def _run(self, executable: Executable, structure: Structure, states: Array, **others: Any) -> None:
        given = SimpleNamespace(structure=structure, states=states, shocks=self._shocks, **others)
        executable.run(given, 1, self._periods, self._markov_states)

    def _begin(self, structure: Structure, laws: list[Node]) -> Translation:
        """A program that reads a period's states and the shocks that lead out of it."""
        program, count = Program(by_markov_state=True), self._model.states.size
        inputs = {"state": program.load(lambda given: _by_period(given.states), count, Section.LOOP)}
        if any(law.is_random for law in laws):
            inputs["shock"] = program.load(
                lambda given: _by_period(given.shocks), len(self._shocks), Section.LOOP
            )
        translation = Translation(program, inputs)
        translation.written |= structure.loaded(program, lambda given: given.structure)
        return translation

    def _finish(self, program: Program, following: dict[str, Rows]) -> Executable:
        parts = [
            (following.get(name), rows.stop - rows.start) for name, rows in self._model.states.rows.items()
        ]
        program.store(lambda given: _by_period(given.states[:, 1:]), parts, Section.LOOP)
        return Executable(program)

    def _write_exogenous(self, structure: Structure) -> Executable:
        model, moved = self._model, moved_by_policy(self._model)
        laws = {name: model.next_nodes[name] for name in model.states if name not in moved}
        translation = self._begin(structure, list(laws.values()))
        return self._finish(translation.program, {name: translation.rows(law) for name, law in laws.items()})

    def _write_endogenous(
        self, structure: Structure, policy: Policy, guess: dict[str, Node], is_fenced: bool
    ) -> Executable:
        model = self._model
        laws = {name: model.next_nodes[name] for name in moved_by_policy(model)}
        translation = self._begin(structure, list(laws.values()))
        program, count = translation.program, model.controls.size
        states = translation.inputs["state"]
        controls = policy.write(program, states.__getitem__, [Output(0, count)], lambda given: given.policy)
        if guess:
            places = model.controls.rows.items()
            controls = program.stack(
                [translation.rows(guess[n]) if n in guess else controls[rows] for n, rows in places]
            )
        translation.inputs["control"] = controls
        program.store(lambda given: _by_period(given.controls), [(controls, count)], Section.LOOP)
        following = {name: translation.rows(law) for name, law in laws.items()}
        return self._finish(program, self._write_fence(translation, following) if is_fenced else following)

    def _write_fence(self, translation: Translation, following: dict[str, Rows]) -> dict[str, Rows]:
        """A path is held at the fence for one period, so that it shows where it went, and then goes home."""
        program, layout, states = translation.program, self._model.states, translation.inputs["state"]
        fenced = [name for name in following if not self._model.passive[layout.rows[name]].all()]
        moved = Layout({name: layout.lengths[name] for name in [*fenced, *following]})  # the fenced first
        rows = np.r_[np.zeros(0, dtype=int), *(layout.rows[name] for name in moved)]
        today = program.stack([states[layout.rows[name]] for name in fenced])
        home = program.numbers(lambda given: given.fence.home[rows], moved.size)
        low = program.numbers(lambda given: given.fence.low[rows[: len(today)]], len(today))
        high = program.numbers(lambda given: given.fence.high[rows[: len(today)]], len(today))

        tomorrow = program.block(moved.size, Section.LOOP)
        for name, place in moved.rows.items():
            program.copy(following[name], tomorrow[place])
        held, zero = tomorrow[: len(today)], program.constant(0.0)
        program.apply(Op.MIN, held.apply(Op.MAX, low), high, out=held)

        within = program.dot(today.apply(Op.GREATER, low), high.apply(Op.GREATER, today))
        # A product with zero is NaN unless all are finite.
        inside = within + (1 - len(today)) + program.dot(translation.inputs["control"], zero)
        inside += program.dot(held, zero)
        program.store(lambda given: _by_period(given.inside), [(inside, 1)], Section.LOOP)
        result = program.copy(home, program.block(moved.size, Section.LOOP))
        program.apply(Op.COPY_IF, tomorrow, inside, out=result)
        return {name: result[place] for name, place in moved.rows.items()}


def _by_period(series: Array) -> Array:
    """A simulation is the machine's loop, run on one point with a turn for each period."""
    return series[None, :, :, None]


def moved_by_policy(model: Model) -> list[str]:
    """The states that a control affects, directly or through another state."""
    needs = {name: set(needed_for([model.next_nodes[name]])) for name in model.states}
    moved = {model.nodes[name] for name in model.controls}
    while more := {model.nodes[name] for name in needs if needs[name] & moved} - moved:
        moved |= more
    return [name for name in needs if model.nodes[name] in moved]
