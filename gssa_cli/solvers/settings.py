"""The solvers whose policies are polynomials: their keys, their defaults and their limits of size."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any, ClassVar, Literal

import numpy as np

from gssa_cli.model.build import is_linear_in_expectations
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.higher import check_order, highest_order
from gssa_cli.model.perturbation.linear import LinearSolution, solve_linear
from gssa_cli.model.shocks import Shocks
from gssa_cli.model.steady.search import SteadyState, needs_steady_state
from gssa_cli.numerics.basis import term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.machine.native import interpreter
from gssa_cli.numerics.regression import METHODS, Estimator
from gssa_cli.policy.protocol import Policy
from gssa_cli.simulation.kinks import binding_constraints, constraints_of, kinks_of
from gssa_cli.simulation.sample import Sample, big_number, check_periods, check_rule, is_deterministic
from gssa_cli.solvers import Diagnosis, Keys, Progress, Solver, SpecFiles
from gssa_cli.solvers.gssa.regressors import logged_states
from gssa_cli.solvers.outcome import Approximation, Outcome
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, SolveError, at_key
from gssa_cli.support.records import record

# (the most normal shocks, the rule), the first that fits.
SOLVING_RULES = [
    (1, Rule("Q", 10)),
    (2, Rule("Q", 5)),
    (10, Rule("M2")),
    (limits.MODEL_VARIABLES, Rule("M1")),
]
TEST_RULES = [(2, Rule("Q", 10)), (3, Rule("Q", 5)), (20, Rule("M2")), (limits.MODEL_VARIABLES, Rule("M1"))]
DAMPING = 0.1  # the article's weight ξ
LARGE_EXPANSION = 5000  # terms, beyond which the whole test would take many times longer than a perturbation
MOST_QUADRATIC_TERMS = {3: 800, 2: 2000}  # for each degree to be the adaptive solver's default
COMMON_KEYS = ("degree", "integration", "T", "max_iterations", "innovations", "start", "test")
METHOD_KEYS = (
    *("basis", "regression", "eta", "scale_eta", "kappa", "principal_components"),
    *("regressors", "form", "normalize", "tolerance"),
)
MAY_STILL_EXIST = "With a constraint or a region, a global solution may still exist."


@record
class Settings:
    """What a solver is asked to do, with every default filled in."""

    solver: str
    degree: int
    max_iterations: int
    seed: int
    sample: Sample
    test: Sample
    accuracy: float | None  # the mean error wanted; `degree` is then a cap
    is_degree_fixed: bool  # False for the default, past which a solver that is stuck may go
    shock_scale: float  # already applied to the model that a solver is given


@record
class PapersSettings(Settings):
    basis: str
    logs: bool | tuple[bool, ...]  # for all states at once, or for each
    exponential: bool
    estimator: Estimator
    damping: float | None  # None for the accelerated solver
    tolerance: float | Literal["auto", "paper"]


class PolynomialSolver(Solver):
    """Solves degree by degree, and tests each policy on a fresh simulation."""

    keys: ClassVar[tuple[str, ...]] = COMMON_KEYS
    columns: ClassVar[tuple[str, ...]] = ("coefficients", "policy_error", "root")
    module: ClassVar[str]  # has `solve_degrees` and `solve_last`
    max_iterations: ClassVar[int] = 2000

    def completed(self, spec: Keys, model: Model) -> tuple[Keys, list[str]]:
        rule = Rule.parse(spec.integration) if spec.integration else _rule_for(model.shocks, SOLVING_RULES)
        test_rule = max(_rule_for(model.shocks, TEST_RULES), rule, key=lambda one: one.exact_degree)
        test_rule = Rule.parse(spec.test.integration) if spec.test.integration else test_rule
        notes = _doubts_about_test(spec, rule, test_rule)
        if Rule("MC", 1) in (rule, test_rule) and model.varying:
            raise InputError("MC(1) needs constant probabilities. Use Q(J), M1 or M2.", ("integration",))
        if rule == Rule("MC", 1) and not is_linear_in_expectations(model):
            raise InputError(
                "MC(1) needs equations that are linear in E[...]: inside a power or another function, "
                "its noise does not average out. Use Q(J), M1 or M2.",
                ("integration",),
            )
        self.check(spec, model)
        check_periods(spec.T, model, ("T",))
        check_periods(spec.test.T + spec.test.burn_in, model, ("test", "T"))
        check_rule(rule, model.shocks, ("integration",))
        check_rule(test_rule, model.shocks, ("test", "integration"))
        test = spec.test.model_copy(update={"integration": str(test_rule)})
        filled = {"integration": str(rule), "max_iterations": spec.max_iterations or self.max_iterations}
        return spec.model_copy(update=filled | {"test": test}), notes

    def check(self, spec: Keys, model: Model) -> None:
        """Refuses a model or a size that this solver cannot handle."""
        if is_deterministic(model) and np.isfinite(model.region).any():
            raise InputError(
                "A model without shocks is solved on its `region`, by solver: adaptive.", ("solver",)
            )

    def settings(self, spec: Keys, free_keys: list[str], model: Model, files: SpecFiles) -> Settings:
        sample = _sample(spec, 0, model, files, ("innovations",))
        test = _sample(spec.test, spec.test.burn_in, model, files, ("test", "innovations"))
        with at_key("test", "points"):
            points = None if spec.test.points is None else files.points(spec.test.points, model)
        return Settings(
            solver=spec.solver,
            degree=spec.degree,
            max_iterations=spec.max_iterations,
            seed=spec.seed,
            sample=replace(sample, is_rule_fixed="integration" not in free_keys),
            test=replace(test, points=points, is_rule_fixed="test.integration" not in free_keys),
            accuracy=spec.accuracy,
            is_degree_fixed="degree" not in free_keys,
            shock_scale=spec.shock_scale,
        )

    def solve(
        self,
        model: Model,
        settings: Settings,
        start: Approximation | None,
        progress: Progress | None,
        solved: Approximation | None,
    ) -> Iterator[Outcome]:
        return self._code().solve_degrees(model, settings, start, progress, solved)

    def solve_last(
        self, model: Model, settings: Settings, start: Approximation
    ) -> tuple[Policy, SteadyState]:
        return self._code().solve_last(model, settings, start)

    def _code(self) -> Any:
        interpreter(1)  # before any clock starts, because compiling is not solving
        return import_module(f"gssa_cli.solvers.{self.module}")

    def closest(
        self, model: Model, settings: Settings, outcomes: list[Outcome], is_hurried: bool
    ) -> Approximation | None:
        from gssa_cli.solvers.closest import closest_policy

        return closest_policy(model, settings, outcomes, is_hurried)

    def test_sample(self, settings: Settings) -> Sample:
        return replace(settings.test, innovations=None, points=None)

    def diagnosis(self, model: Model, settings: Settings) -> Diagnosis:
        return _linear_diagnosis(model, solve_linear(model), can_do_without=False)


class Adaptive(PolynomialSolver):
    """The default solver chooses its own terms, points and rules, and can work to an `accuracy`."""

    keys = (*COMMON_KEYS, "accuracy")
    columns = (*PolynomialSolver.columns, "points", "rule")
    module = "projection.degrees"

    def free_keys(self, given: Keys) -> list[str]:
        is_free = {
            "degree": "degree" not in given.model_fields_set,
            "integration": not given.integration,
            "test.integration": not given.test.integration,
        }
        return [key for key in is_free if is_free[key]]

    def completed(self, spec: Keys, model: Model) -> tuple[Keys, list[str]]:
        is_free, states = "degree" not in spec.model_fields_set, _policy_states(model)
        degree = 1 if is_free or spec.accuracy else spec.degree  # if it chooses, it takes no more than fits
        is_smooth = not model.chain and not kinks_of(model)
        if degree == 2 and is_smooth and limits.TERMS < term_count(states, 2) <= limits.QUADRATIC_TERMS:
            degree = 1  # only these terms are regressed
        _check_size(spec.T, states, degree)
        if is_free:
            usual = next((d for d, most in MOST_QUADRATIC_TERMS.items() if term_count(states, 2) <= most), 1)
            spec = spec.model_copy(update={"degree": limits.DEGREE if spec.accuracy else usual})
        return super().completed(spec, model)

    def check(self, spec: Keys, model: Model) -> None:
        """It solves any model whose polynomials fit."""

    def diagnosis(self, model: Model, settings: Settings) -> Diagnosis:
        can_do_without = bool(constraints_of(model) or not needs_steady_state(model))
        try:
            linear = solve_linear(model)
        except SolveError as error:
            if not can_do_without:
                raise
            if (model.exogenous | model.passive).all():
                return Diagnosis(
                    "No steady state was found, and none is needed: the shocks alone move the states."
                )
            return Diagnosis(f"{error}. {MAY_STILL_EXIST}")
        return _linear_diagnosis(model, linear, can_do_without)


class Accelerated(PolynomialSolver):
    """The papers' method, with Anderson's and Newton's steps in place of damping."""

    keys: ClassVar[tuple[str, ...]] = (*COMMON_KEYS, *METHOD_KEYS)
    columns = (*PolynomialSolver.columns, "condition_number", "rank")
    headline = ("basis", "regression", "integration", "T")
    as_written = True
    module = "gssa.degrees"

    def completed(self, spec: Keys, model: Model) -> tuple[Keys, list[str]]:
        method, filled, notes = METHODS[spec.regression], {}, []
        defaults = {"eta": {"eta": method.default, "scale_eta": True}, "kappa": {"kappa": method.default}}
        for key in ("eta", "scale_eta", "kappa"):
            given, default = getattr(spec, key), defaults.get(method.parameter or "", {}).get(key)
            filled[key] = default if given is None or default is None else given
            if given is not None and default is None:
                notes.append(
                    f"`{key}` has no effect with regression: {spec.regression}, and is ignored there."
                )
        spec, others = super().completed(spec.model_copy(update=filled), model)
        return spec, notes + others

    def check(self, spec: Keys, model: Model) -> None:
        super().check(spec, model)
        if not spec.normalize and (spec.principal_components or spec.regression == "rls-tikhonov-svd"):
            method = "principal_components" if spec.principal_components else f"regression: {spec.regression}"
            raise InputError(
                f"{method} needs centred and scaled data. Remove normalize: false.", ("normalize",)
            )
        _check_size(spec.T, model.states.size, spec.degree)

    def settings(self, spec: Keys, free_keys: list[str], model: Model, files: SpecFiles) -> PapersSettings:
        strength = spec.kappa or spec.eta or 0.0
        return PapersSettings(
            **vars(super().settings(spec, free_keys, model, files)),
            basis=spec.basis,
            logs=logged_states(spec.regressors, model),
            exponential=spec.form == "exponential",
            estimator=Estimator(
                spec.regression, strength, spec.normalize, bool(spec.scale_eta), spec.principal_components
            ),
            damping=spec.damping,
            tolerance=spec.tolerance,
        )

    def diagnosis(self, model: Model, settings: Settings) -> Diagnosis:
        linear = solve_linear(model)
        self._code().set_up(model, settings, linear)
        return _linear_diagnosis(model, linear, can_do_without=False)


class Damped(Accelerated):
    """The papers' method as it is printed."""

    keys = (*Accelerated.keys, "damping")
    max_iterations = 100_000

    def completed(self, spec: Keys, model: Model) -> tuple[Keys, list[str]]:
        return super().completed(spec.model_copy(update={"damping": spec.damping or DAMPING}), model)


class Perturbation(PolynomialSolver):
    """A Taylor expansion around the steady state. Its degree is an order."""

    module = "perturbation"
    max_iterations = 1

    def completed(self, spec: Keys, model: Model) -> tuple[Keys, list[str]]:
        order, test = spec.degree if "degree" in spec.model_fields_set else highest_order(model), spec.test
        if "T" not in test.model_fields_set and term_count(_policy_states(model), order) > LARGE_EXPANSION:
            test = test.model_copy(update={"T": test.T // 4})
        return super().completed(spec.model_copy(update={"degree": order, "test": test}), model)

    def check(self, spec: Keys, model: Model) -> None:
        super().check(spec, model)
        with at_key("solver"):
            self.economy_class().require_derivatives(model, "A perturbation")
        with at_key("degree"):
            check_order(model, spec.degree)
        _check_size(spec.T, model.states.size, 1)


def _policy_states(model: Model) -> int:
    """Counts the states of the adaptive solver's polynomials."""
    return int((~model.passive).sum()) - (len(model.chain.values) if model.chain else 0)


def _rule_for(shocks: Shocks, rules: list[tuple[int, Rule]]) -> Rule:
    return next(rule for most, rule in rules if shocks.dimensions <= most)


def _doubts_about_test(spec: Keys, rule: Rule, test_rule: Rule) -> list[str]:
    notes = []
    if spec.test.integration and test_rule.exact_degree < max(rule.exact_degree, 2):
        notes.append(f"The test rule {test_rule} is a weak check of {rule}: the errors reported may mislead.")
    if spec.innovations and spec.innovations == spec.test.innovations:
        notes.append("The test uses the solving sample's innovations, so its sample is not fresh.")
    draws_nodes = any(one.is_random and one.J > 1 for one in (rule, test_rule))
    if spec.seed and spec.innovations and spec.test.innovations and not draws_nodes:
        notes.append(
            "`seed` has no effect on the solution, because both samples come from innovations files."
        )
    return notes


def _sample(keys: Keys, burn_in: int, model: Model, files: SpecFiles, key: tuple[str, ...]) -> Sample:
    T, rule, name = keys.T, Rule.parse(keys.integration), keys.innovations
    if name is None:
        return Sample(T, rule, burn_in)
    with at_key(*key):
        draws = files.innovations(name, model)
        needed = burn_in + T - (rule != Rule("MC", 1))  # period 0 takes no draw, but MC(1) looks ahead
        if len(draws) < needed:
            raise InputError(
                f"{name} has {len(draws):,} rows, but {burn_in + T:,} periods need {needed:,}. "
                "Add rows, or lower T."
            )
    return Sample(T, rule, burn_in, draws[:needed])


def _check_size(T: int, states: int, degree: int) -> None:
    terms = term_count(states, degree)
    fitting = [d for d in range(1, degree) if _fits(term_count(states, d), T)]
    lower = f"degree: {fitting[-1]}" if fitting else "fewer states"
    count = f"Degree {degree} in {states} states has {big_number(terms)} coefficients"
    if terms > limits.TERMS:
        raise InputError(f"{count}; the limit is {limits.TERMS:,}. Use {lower}.", ("degree",))
    if terms > T:
        other = f", or use {lower}" if fitting else ""
        raise InputError(
            f"{count}, but T is only {T:,} periods. Raise T well above {terms:,}{other}.", ("T",)
        )
    if not _fits(terms, T):
        raise InputError(
            f"{count}, and T times that is above the limit of {limits.ARRAY_NUMBERS:,}. "
            f"Use T: {limits.ARRAY_NUMBERS // terms} or less.",
            ("T",),
        )


def _fits(terms: int, T: int) -> bool:
    return terms <= min(T, limits.TERMS) and terms * T <= limits.ARRAY_NUMBERS


def _linear_diagnosis(model: Model, linear: LinearSolution, can_do_without: bool) -> Diagnosis:
    """Judges the linearized model. With `can_do_without`, the solver needs no stable linear solution."""
    binding = "; ".join(binding_constraints(model, linear.steady))
    if not linear.failure:
        verdict = "The linearized model has a unique stable solution."
    elif len(model.guess) == len(model.controls.rows):
        verdict = f"{linear.failure}. The solver will start from `guess` instead."
    elif binding and can_do_without and linear.failure.status == "unstable":
        verdict = (
            "Linearizing holds it binding for ever, and that regime alone does not settle. This is "
            "common, and no obstacle: `gssa run` lets the constraint go slack."
        )
    elif can_do_without and (constraints_of(model) or model.source.region):
        verdict = f"{linear.failure}. {MAY_STILL_EXIST}"
    else:
        raise linear.failure
    lead = f"This constraint binds in the steady state: {binding}.\n" if binding else ""
    return Diagnosis(lead + verdict, linear.steady)
