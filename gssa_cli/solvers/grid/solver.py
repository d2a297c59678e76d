"""The grid solver's entry in the table of solvers, and its verdict."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gssa_cli.accuracy.euler_errors import RESOLUTION, Errors
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.model.choices.optimality import why_not_smooth
from gssa_cli.model.choices.outline import Outline
from gssa_cli.model.model import Model
from gssa_cli.model.steady.search import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.solvers import Diagnosis, Keys, Progress, Solver
from gssa_cli.solvers.economy import Economy
from gssa_cli.solvers.outcome import Approximation, Clock, Outcome
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

MOST_SWEEPS = 20_000
UNUSABLE = 0.1  # a change from the grid before, or a mean error, at which a policy is `inaccurate`


class OnGrid(Solver):
    """What the solvers of one agent and of many share. Their modules are imported only when needed."""

    keys: ClassVar[tuple[str, ...]] = ("accuracy", "max_iterations")
    columns = ("policy_error", "points")
    test_note = "Errors are log10, at states of a fresh simulation that lie off the grid."

    def solve(
        self,
        model: Model,
        settings: Keys,
        start: Approximation | None,
        progress: Progress | None,
        solved: Approximation | None,
    ) -> Iterator[Outcome]:
        from gssa_cli.solvers.grid.kernels.loading import seconds_loading

        assert isinstance(model, Outline)
        self.economy_class()  # before the clock starts, because importing is not solving
        clock, loaded = Clock(), seconds_loading.copy()
        tracker = Tracker(1, settings.max_iterations or MOST_SWEEPS, progress)
        try:
            outcome = _judged(self.outcome(model, settings, tracker), settings.accuracy)
        except SolveError as error:
            outcome = Outcome(1, 0, error.status, f"{str(error).rstrip('.')}.")
        cpu, wall = (clock.seconds() - (seconds_loading - loaded)).tolist()
        yield replace(
            outcome,
            cpu_seconds=cpu,
            wall_seconds=wall,
            iterations=tracker.iterations,
            history=tracker.history,
        )

    def outcome(self, model: Outline, settings: Keys, tracker: Tracker) -> Outcome:
        """Solves and tests the model, or raises a SolveError."""
        raise NotImplementedError

    def closest(
        self, model: Model, settings: Keys, outcomes: list[Outcome], is_hurried: bool
    ) -> Approximation | None:
        return next((outcome.unusable for outcome in outcomes), None)


class Grid(OnGrid):
    def outcome(self, model: Outline, settings: Keys, tracker: Tracker) -> Outcome:
        from gssa_cli.solvers.grid.economy import tested
        from gssa_cli.solvers.grid.methods import solve_problem

        return tested(model, solve_problem(model.problem, settings.seed, tracker, settings.accuracy))

    def solve_last(self, model: Model, settings: Keys, start: Approximation) -> tuple[Any, SteadyState]:
        """Solves on the start's grid if that still serves, so that moments move smoothly with the
        parameters."""
        from gssa_cli.solvers.grid.methods import solve_again

        assert isinstance(model, Outline)
        nearby: Any = start.policy
        policy = solve_again(model.problem, nearby, settings.seed, Tracker(1, MOST_SWEEPS))
        return (policy, start.steady) if policy else super().solve_last(model, settings, start)

    def economy_class(self) -> type[Economy]:
        from gssa_cli.solvers.grid.economy import GridEconomy

        return GridEconomy

    def restored(self, record: dict[str, Any], model: Model) -> Any:
        from gssa_cli.solvers.grid.methods import restored_policy

        assert isinstance(model, Outline)
        return restored_policy(record, model.problem)

    def diagnosis(self, model: Model, settings: Keys) -> Diagnosis:
        assert isinstance(model, Outline)
        problem = model.problem
        problem.check_size()
        if not problem.objective:
            return Diagnosis("The model is valid. The grid solver will solve its equations.")
        if obstacle := why_not_smooth(problem):
            return Diagnosis(
                f"The model is valid. The grid solver will search for each maximum, because {obstacle}."
            )
        return Diagnosis("The model is valid. The grid solver will use its first-order conditions.")


def errors_of(by_equation: dict[str, Array], policy_error: float | None) -> Errors:
    """Summarizes the errors at each point of a test."""

    def summary(errors: Array) -> dict[str, float]:
        return {"mean": _logarithm(errors.mean()), "max": _logarithm(errors.max())}

    overall = summary(np.concatenate([np.ravel(errors) for errors in by_equation.values()]))
    each = {name: summary(errors) for name, errors in by_equation.items()}
    return Errors(
        overall["mean"], overall["max"], each, None if policy_error is None else _logarithm(policy_error)
    )


def _logarithm(error: float) -> float:
    return float(np.log10(max(error, RESOLUTION)))


def _judged(outcome: Outcome, accuracy: float | None) -> Outcome:
    """What is not good enough to use is `inaccurate`, and is kept only as the closest policy."""
    assert outcome.approximation
    errors = outcome.approximation.errors
    if (worst := 10 ** max(errors.mean, errors.policy or errors.mean)) > UNUSABLE:
        cause = f"On the largest grid that it could afford, the solution is still wrong by about {worst:.0%}."
        closest = outcome.with_caveats(Caveat(Concern.NO_SOLUTION, f"This is not a solution. {cause}"))
        return replace(
            outcome, status="inaccurate", cause=cause, approximation=None, unusable=closest.approximation
        )
    if accuracy and 10**errors.mean > accuracy:
        words = (
            f"The accuracy was not reached: the mean error is {10**errors.mean:.1e} on the largest grid "
            "allowed."
        )
        return replace(outcome, caveats=(*outcome.caveats, Caveat(Concern.ACCURACY_MISSED, words)))
    return outcome
