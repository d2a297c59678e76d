"""Step 1 of the algorithm: simulating the model under a policy."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gssa_cli.expressions.graph import Node, needed_for
from gssa_cli.model.layout import Layout
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.machine import Executable, Op, Program, Rows, Section, cached
from gssa_cli.numerics.machine.instructions import LANES
from gssa_cli.numerics.parallel import slices
from gssa_cli.policy.protocol import Output, Policy
from gssa_cli.policy.translation import Structure, Translation, structure_of
from gssa_cli.simulation.shocks import ShockPath
from gssa_cli.support.records import record

CHAIN_PART = 2**31  # of a stream, beyond any other part
WINDOW = 400  # periods that are simulated at once on a guess of a chain whose probabilities vary
LONG = 20_000  # periods, from which one path is simulated in stretches
PROMISING = (np.inf, 1e-4, 1e-8, 0)  # after each pass over them, the gap up to which another is worth making
JOINED = 1e-12  # the relative gap between a stretch's end and the next one's start that is only rounding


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
    """Draws standard normals as (shocks × periods); column t leads from period t to t + 1. A longer sample
    extends a shorter one.
    """
    if given is None:
        return random_stream(seed, stream).standard_normal((periods, shocks)).T
    draws = np.zeros((periods, shocks))  # the last period's draw is optional: only MC(1) uses it
    draws[: len(given)] = given[:periods]
    return draws.T


def seeded_shock_path(
    model: Model, seed: int, stream: Stream, periods: int, given: Array | None = None
) -> ShockPath:
    """Draws one path for solving or testing. `given` holds the user's own draws of the shocks."""
    normals = standard_draws(seed, stream, periods, len(model.shocks), given)
    if model.chain:
        normals = np.vstack([normals, random_stream(seed, stream, CHAIN_PART).standard_normal(periods)])
    return ShockPath.drawn(model, normals)


@dataclass(frozen=True, eq=False)
class Path:
    """The points of one path in order of time, or those of several paths, one path after another."""

    states: Array  # states × points
    controls: Array  # controls × points

    def from_period(self, first: int) -> "Path":
        return Path(self.states[:, first:], self.controls[:, first:])

    def at(self, periods: Array) -> "Path":
        return Path(self.states[:, periods], self.controls[:, periods])


def joined(paths: list[Path]) -> Path:
    return Path(np.hstack([path.states for path in paths]), np.hstack([path.controls for path in paths]))


@record
class Fence:
    """A path whose states leave the box from `low` to `high` starts again from `home`."""

    home: Array
    low: Array
    high: Array


class Simulation:
    """Paths from some starts under a shock path, for one policy after another.

    The states that no policy moves, such as productivity, are computed once. A chain begins at its state that
    is nearest to the start. Arrays are (rows × periods × paths).
    """

    def __init__(self, model: Model, starts: Array, shock_path: ShockPath) -> None:
        """Prepares the paths. `starts` is (states × paths), or one start for all."""
        self._model, self._shock_path, self._periods = model, shock_path, shock_path.periods
        self._exogenous = np.empty((len(starts), self._periods + 1, shock_path.count))
        self._exogenous[:, 0] = starts.reshape(len(starts), -1)
        self._shocks, self._markov_states = shock_path.outcomes(model, self._exogenous)
        if model.chain:
            self._exogenous[model.chain.rows, 0] = model.chain.values[:, self._markov_states[0]]
        self._drawn = {one.shock_row: one.nodes for one in model.varying if one.shock_row is not None}
        self._has_varying_chain = len(self._drawn) < len(model.varying)
        if self._has_varying_chain:
            self._shocks = self._shocks.copy()  # it is drawn again for each policy
        else:
            self._run_exogenous(self._exogenous, slice(0, self._periods))

    def under(self, policy: Policy) -> Path:
        """Gives the paths, which may hold NaNs."""
        return self._follow(policy, None)[0]

    def fenced(self, policy: Policy, fence: Fence) -> tuple[Path, Array]:
        """Gives the path, and the periods after which it started again."""
        path, inside = self._follow(policy, fence)
        return path, np.flatnonzero(inside != 1)

    def _follow(self, policy: Policy, fence: Fence | None) -> tuple[Path, Array]:
        model = self._model
        guess = model.guess if getattr(policy, "guessed", False) else {}
        probabilities = [node for nodes in self._drawn.values() for node in nodes]
        structure = structure_of(*model.transitions, *guess.values(), *probabilities)
        drawn = tuple((row, len(nodes)) for row, nodes in self._drawn.items())
        guessed = tuple(model.controls.rows[name].start for name in guess)
        fenced = fence and model.passive.tobytes()
        key = ("simulate", structure.form, len(self._shocks), policy.form, guessed, fenced, drawn)
        executable = cached(key, lambda: self._write_endogenous(structure, policy, guess, fence is not None))
        states, shape = self._exogenous.copy(), self._shocks.shape[1:]
        controls, inside = np.empty((model.controls.size, *shape)), np.empty((1, *shape))
        given = SimpleNamespace(structure=structure, policy=policy, fence=fence, model=model)
        tables = {"controls": controls, "inside": inside, "uniforms": self._shock_path.uniforms}
        if self._has_varying_chain:
            first = 0
            while first < self._periods:
                window = slice(first, min(first + WINDOW, self._periods))
                self._run_exogenous(states, window)
                self._run(executable, given, states, window, **tables)
                first = self._drawn_again(states, controls, window)
        else:
            self._run(executable, given, states, slice(0, self._periods), **tables)
        return Path(_path_by_path(states[:, :-1]), _path_by_path(controls)), _path_by_path(inside)[0]

    def _drawn_again(self, states: Array, controls: Array, window: slice) -> int:
        """Draws the chain under the probabilities along the paths, and gives the first period to change.

        The paths are exact up to that period, and the new outcomes are a good guess for those after it. So a
        few passes do what would otherwise need a return from the machine in every period.
        """
        shock_path = self._shock_path.part(window)
        shocks, markov_states = shock_path.outcomes(self._model, states[:, window], controls[:, window])
        guessed = self._markov_states[window.start + 1 : window.stop + 1]
        changed = np.flatnonzero((markov_states[1:] != guessed).any(axis=1))
        self._shocks[:, window], self._markov_states[window.start : window.stop + 1] = shocks, markov_states
        return window.start + int(changed[0]) if len(changed) else window.stop

    def _run_exogenous(self, states: Array, window: slice) -> None:
        structure = structure_of(*self._model.transitions)
        key = ("exogenous", structure.form, len(self._shocks), *self._drawn)
        executable = cached(key, lambda: self._write_exogenous(structure))
        self._run(executable, SimpleNamespace(structure=structure), states, window)

    def _run(
        self, executable: Executable, given: Any, states: Array, window: slice, **results: Array
    ) -> None:
        """Runs a program over some periods.

        Paths go side by side if they fill the machine's lanes, unless each has its own Markov states.
        """
        count, periods = states.shape[2], window.stop - window.start
        tables = {"states": states, "following": states[:, 1:], "shocks": self._shocks, **results}
        for paths in slices(count, count if count >= LANES and not self._model.chain else 1):
            vars(given).update({name: table[None, :, window, paths] for name, table in tables.items()})
            executable.run(given, paths.stop - paths.start, periods, self._markov_states[window, paths.start])

    def _begin(self, structure: Structure, laws: list[Node]) -> Translation:
        """Begins a program whose loop has a turn for each period, in which it reads the states and shocks."""
        program, count = Program(by_markov_state=True), self._model.states.size
        inputs = {"state": program.load(lambda given: given.states, count, Section.LOOP)}
        if any(law.is_random for law in laws):
            inputs["shock"] = program.load(lambda given: given.shocks, len(self._shocks), Section.LOOP)
        translation = Translation(program, inputs)
        translation.written |= structure.loaded(program, lambda given: given.structure)
        return translation

    def _finish(self, program: Program, following: dict[str, Rows]) -> Executable:
        parts = [
            (following.get(name), rows.stop - rows.start) for name, rows in self._model.states.rows.items()
        ]
        program.store(lambda given: given.following, parts, Section.LOOP)
        return Executable(program)

    def _write_exogenous(self, structure: Structure) -> Executable:
        model, moved = self._model, moved_by_policy(self._model, self._drawn)
        laws = {name: model.next_nodes[name] for name in model.states if name not in moved}
        translation = self._begin(structure, list(laws.values()))
        return self._finish(translation.program, {name: translation.rows(law) for name, law in laws.items()})

    def _write_endogenous(
        self, structure: Structure, policy: Policy, guess: dict[str, Node], is_fenced: bool
    ) -> Executable:
        model = self._model
        laws = {name: model.next_nodes[name] for name in moved_by_policy(model, self._drawn)}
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
        if self._drawn and "shock" in translation.inputs:
            translation.inputs["shock"] = self._write_draws(translation)
        program.store(lambda given: given.controls, [(controls, count)], Section.LOOP)
        following = {name: translation.rows(law) for name, law in laws.items()}
        return self._finish(program, self._write_fence(translation, following) if is_fenced else following)

    def _write_draws(self, translation: Translation) -> Rows:
        """Gives the shocks, with those whose probabilities vary at the quantile of their uniform draw."""
        program, discrete = translation.program, self._model.shocks.discrete
        shocks = program.copy(translation.inputs["shock"], program.block(len(self._shocks), Section.LOOP))
        uniforms = program.load(lambda given: given.uniforms, len(self._shock_path.uniforms), Section.LOOP)
        for row, probabilities in self._drawn.items():
            position = [shock.row for shock in discrete].index(row)
            values = program.numbers(partial(_values_of_shock, position), len(probabilities))
            below = program.constant(-1e-300)  # so that a draw of 0 passes it
            for value, node in zip(values.split(), probabilities, strict=True):
                # A draw that is NaN passes no threshold, so a forced shock keeps its value.
                is_reached = uniforms[position].apply(Op.GREATER, below)
                program.apply(Op.COPY_IF, value, is_reached, out=shocks[row])
                below += translation.rows(node)
        return shocks

    def _write_fence(self, translation: Translation, following: dict[str, Rows]) -> dict[str, Rows]:
        """Writes the fence.

        A path is held at the fence for one period, so that it shows where it went, and then goes home.
        """
        program, layout, states = translation.program, self._model.states, translation.inputs["state"]
        fenced = [
            name for name in moved_by_policy(self._model) if not self._model.passive[layout.rows[name]].all()
        ]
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
        program.store(lambda given: given.inside, [(inside, 1)], Section.LOOP)
        result = program.copy(home, program.block(moved.size, Section.LOOP))
        program.apply(Op.COPY_IF, tomorrow, inside, out=result)
        return {name: result[place] for name, place in moved.rows.items()}


def _values_of_shock(position: int, given: Any) -> Array:
    return given.model.shocks.discrete[position].values


def paths_under(model: Model, starts: Array, shock_path: ShockPath, policy: Policy) -> Path:
    """Gives the paths from some starts, which may hold NaNs.

    One long path is cut into stretches, which run side by side on the machine's lanes. Each pass starts them
    where the last one ended. A stable economy forgets its start, so they soon join up to rounding.
    """
    periods, length = shock_path.periods, -(-shock_path.periods // LANES)
    if shock_path.count == 1 and periods >= LONG and not (model.chain or model.varying):
        if (half := periods // 2) > 4 * LONG:  # the stretches need copies, which should stay small
            first = paths_under(model, starts, shock_path.part(slice(half + 1)), policy)
            second = paths_under(model, first.states[:, half], shock_path.part(slice(half, None)), policy)
            return joined([first, second.from_period(1)])
        columns = np.minimum(np.arange(length + 1)[:, None] + length * np.arange(LANES), periods - 1)
        stretches = ShockPath(*(draws[:, :, 0].take(columns, axis=1) for draws in vars(shock_path).values()))
        firsts = np.repeat(starts.reshape(-1, 1), LANES, axis=1)
        for promising in PROMISING:
            path = Simulation(model, firsts, stretches).under(policy)
            ends = path.states[:, length :: length + 1][:, :-1]
            gap = (np.abs(ends - firsts[:, 1:]).max(axis=1) / (np.abs(ends).max(axis=1) + 1e-300)).max()
            if gap <= JOINED:
                kept = np.arange(periods) + np.arange(periods) // length
                return Path(path.states.take(kept, axis=1), path.controls.take(kept, axis=1))
            if not gap < promising:
                break
            firsts[:, 1:] = ends
    return Simulation(model, starts, shock_path).under(policy)


def _path_by_path(series: Array) -> Array:
    return series.transpose(0, 2, 1).reshape(len(series), series.shape[1] * series.shape[2])


def moved_by_policy(model: Model, drawn: Collection[int] = ()) -> list[str]:
    """Gives the states that a control affects, or a shock in the rows `drawn`, directly or indirectly."""
    needs = {name: set(needed_for([model.next_nodes[name]])) for name in model.states}
    moved = {model.nodes[name] for name in model.controls}
    moved |= {x for x in needed_for(model.transitions) if x.op == "shock" and x.value.start in drawn}
    while more := {model.nodes[name] for name in needs if needs[name] & moved} - moved:
        moved |= more
    return [name for name in needs if model.nodes[name] in moved]
