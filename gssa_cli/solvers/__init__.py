"""The solvers. Each simulates, integrates and regresses, and gives an outcome for each degree in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gssa_cli.model.model import Model
    from gssa_cli.model.steady.search import SteadyState
    from gssa_cli.policy.protocol import Policy
    from gssa_cli.solvers.outcome import Approximation, Outcome
    from gssa_cli.solvers.settings import Settings

Progress = Callable[[int, int, float], None]  # (degree, iterations so far, size of the last step)


@dataclass(frozen=True)
class Solver:
    module: str  # has `solve_degrees` and `solve_last`; only the one that is used is imported
    max_iterations: int
    is_adaptive: bool = False  # it chooses its own terms, points and rules, and works to an `accuracy`
    is_papers: bool = False  # it follows the keys of the papers' method, and the equations as written
    is_damped: bool = False
    is_expansion: bool = False  # it regresses nothing, and its degree is an order


SOLVERS = {
    "adaptive": Solver("projection.degrees", 2_000, is_adaptive=True),
    "accelerated": Solver("gssa.degrees", 2_000, is_papers=True),
    "damped": Solver("gssa.degrees", 100_000, is_papers=True, is_damped=True),
    "perturbation": Solver("perturbation", 1, is_expansion=True),
}


def solve_degrees(
    model: "Model",
    settings: "Settings",
    start: "Approximation | None" = None,
    progress: Progress | None = None,
    solved: "Approximation | None" = None,
) -> Iterator["Outcome"]:
    """Every degree up to that of `start` begins from it. With `solved`, only higher degrees are solved."""
    return _module(settings).solve_degrees(model, settings, start, progress, solved)


def solve_last(model: "Model", settings: "Settings", start: "Approximation") -> "tuple[Policy, SteadyState]":
    """The last degree alone, from a nearby model's policy, without the test. A failure is a SolveError."""
    return _module(settings).solve_last(model, settings, start)


def _module(settings: "Settings") -> Any:
    from gssa_cli.numerics.machine.native import interpreter

    interpreter(1)  # before any clock starts, because compiling is not solving
    return import_module(f"{__name__}.{SOLVERS[settings.solver].module}")
