"""The table of solvers, and what each must bring: its keys, defaults, settings, test and record."""

from collections.abc import Callable, Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from gssa_cli.support.records import record

if TYPE_CHECKING:
    from gssa_cli.expressions.source import ModelSource
    from gssa_cli.model.model import Model
    from gssa_cli.model.steady.search import SteadyState
    from gssa_cli.numerics import Array
    from gssa_cli.policy.protocol import Policy
    from gssa_cli.simulation.sample import Sample
    from gssa_cli.solvers.economy import Economy
    from gssa_cli.solvers.outcome import Approximation, Outcome

Progress = Callable[[int, int, float], None]  # (degree, iterations so far, size of the last step)
Keys = Any  # a `Spec`, which is defined above the solvers because it lists them

# Each name's class, in a module of this package. Only the one that is used is imported.
SOLVERS = {
    "adaptive": "settings.Adaptive",
    "accelerated": "settings.Accelerated",
    "damped": "settings.Damped",
    "perturbation": "settings.Perturbation",
    "grid": "grid.solver.Grid",
}
FOR_AGENTS = {"grid": "population.solver.Population", "perturbation": "population.solver.LinearPopulation"}


class SpecFiles(Protocol):
    """Reads the data files that a spec names."""

    def innovations(self, name: str, model: "Model") -> "Array": ...

    def points(self, name: str, model: "Model") -> "Array": ...


@record
class Diagnosis:
    """What `gssa check` says of a model before it is solved."""

    verdict: str
    steady: "SteadyState | None" = None


class Solver:
    """A solver overrides `solve`, and whatever else it does not share with this class."""

    keys: ClassVar[
        tuple[str, ...]
    ] = ()  # of a spec, beyond the common ones. Without `degree`, it has one row
    columns: ClassVar[tuple[str, ...]] = ()  # of results.csv that `gssa run` shows, beyond the common ones
    headline: ClassVar[tuple[str, ...]] = ()  # the keys that the table's title shows
    test_note: ClassVar[str] = "Errors are log10, on {sample} with {rule}."  # the outcome's `test_rule`
    as_written: ClassVar[bool] = False  # whether it needs the equations in their author's form

    def completed(self, spec: Keys, model: "Model") -> tuple[Keys, list[str]]:
        """Fills in the defaults of its keys and refuses what it cannot solve. Also gives warnings."""
        return spec, []

    def free_keys(self, given: Keys) -> list[str]:
        """Lists the keys that the user left out, and whose defaults it may improve on as it goes."""
        return []

    def settings(self, spec: Keys, free_keys: list[str], model: "Model", files: SpecFiles) -> Any:
        """Gives what `solve` takes. It is pickled for workers, and has the solver's name as `solver`."""
        return spec

    def solve(
        self,
        model: "Model",
        settings: Any,
        start: "Approximation | None",
        progress: Progress | None,
        solved: "Approximation | None",
    ) -> Iterator["Outcome"]:
        """Yields a tested outcome for each degree, or just one with degree 1.

        Every degree up to that of `start` begins from it. With `solved`, only higher degrees are solved.
        """
        raise NotImplementedError

    def solve_last(
        self, model: "Model", settings: Any, start: "Approximation"
    ) -> "tuple[Policy, SteadyState]":
        """Solves again from a nearby model's policy, if possible without the test, or raises a SolveError."""
        from gssa_cli.support.errors import SolveError

        *_, outcome = self.solve(model, settings, start, None, None)
        if not outcome.approximation:
            raise SolveError(outcome.message, outcome.status)
        return outcome.approximation.policy, outcome.approximation.steady

    def closest(
        self, model: "Model", settings: Any, outcomes: list["Outcome"], is_hurried: bool
    ) -> "Approximation | None":
        """Finds the policy to save as `closest.json` after a failure."""
        return None

    def test_sample(self, settings: Any) -> "Sample | None":
        """Gives the sample of the common accuracy test, if the solver takes that test."""
        return None

    def economy_class(self) -> "type[Economy]":
        from gssa_cli.solvers.economy import Economy

        return Economy

    def restored(self, record: dict[str, Any], model: "Model") -> "Policy":
        """Rebuilds a policy from what its `record` gave. A damaged record is an InputError."""
        from gssa_cli.policy.records import restored_policy

        return restored_policy(record, model)

    def diagnosis(self, model: "Model", settings: Any) -> Diagnosis:
        """Checks what can be checked quickly. A model that cannot be solved is a SolveError."""
        return Diagnosis("The model is valid.")


def solver_named(name: str, source: "ModelSource | None" = None) -> Solver:
    """A name that is not in the table, such as the `linear` of a saved solution, gets the plain class."""
    table = FOR_AGENTS if source and source.agents else SOLVERS
    module, _, title = table.get(name, "").rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), title)() if module else Solver()


def solve_last(model: "Model", settings: Any, start: "Approximation") -> "tuple[Policy, SteadyState]":
    return solver_named(settings.solver, model.source).solve_last(model, settings, start)
