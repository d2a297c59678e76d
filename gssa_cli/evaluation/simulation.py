"""Step 1 of the algorithm: simulating the model under a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from gssa_cli.evaluation.codegen import Generated, generate
from gssa_cli.evaluation.compiler import compiled
from gssa_cli.model.model import Model
from gssa_cli.numerics import Array
from gssa_cli.numerics.basis import factors
from gssa_cli.policy.polynomial import Polynomial


class Stream(IntEnum):
    """The independent random streams of one seed."""

    SOLVING = 0
    TEST = 1
    SOLVING_NODES = 2
    TEST_NODES = 3
    ANALYSIS = 4


def random_stream(seed: int, stream: Stream, *part: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *part)))


def standard_draws(seed: int, stream: Stream, periods: int, shocks: int, given: Array | None = None) -> Array:
    """(shocks × periods); column t leads from period t to t + 1. A longer sample extends a shorter one."""
    if given is None:
        return random_stream(seed, stream).standard_normal((periods, shocks)).T
    draws = np.zeros((periods, shocks))  # the last period's draw is optional: only MC(1) uses it
    draws[: len(given)] = given[:periods]
    return draws.T


@dataclass(frozen=True, eq=False)
class Path:
    states: Array  # states × periods
    controls: Array  # controls × periods

    def from_period(self, first: int) -> "Path":
        return Path(self.states[:, first:], self.controls[:, first:])


@lru_cache(maxsize=4)
def simulator(model: Model, with_guess: bool) -> tuple[Callable[..., None], Generated]:
    generated = generate(model, with_guess)
    return compiled(generated.source), generated


class Simulation:
    """Paths from the states `start` under `shocks` (shocks × periods), for one policy after another.

    The states that no policy moves, such as productivity, are computed in the first run only.
    """

    def __init__(self, model: Model, start: Array, shocks: Array) -> None:
        self._model, self._shocks = model, np.ascontiguousarray(shocks.T)
        self._states = np.empty((shocks.shape[1], len(start)))
        self._states[0] = start
        self._first_run = True

    def under(self, policy: Polynomial) -> Path:
        """The path may hold NaNs."""
        run, generated = simulator(self._model, policy.guessed)
        basis, controls = policy.basis, np.empty((len(self._states), self._model.controls.size))
        run(
            self._states,
            controls,
            self._shocks,
            self._first_run,
            generated.memory.copy(),
            generated.at,
            basis.used.astype(np.int64),
            np.array([basis.low, basis.high, basis.centre, 1 / basis.width]),
            basis.logs,
            basis.recurrence,
            factors(len(basis.used), basis.degree).astype(np.uint32),
            np.ascontiguousarray(policy.B.T),
            policy.exponential,
        )
        self._first_run = False
        return Path(self._states.T.copy(), np.ascontiguousarray(controls.T))
