"""Filling in a spec's defaults for its model, and refusing what makes no sense or cannot fit."""

from dataclasses import dataclass

import numpy as np

from gssa_cli.model.build import is_linear_in_expectations
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.higher import check_order, highest_order
from gssa_cli.model.shocks import Shocks
from gssa_cli.numerics.basis import term_count
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.regression import METHODS
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.simulation.sample import big_number, check_periods, check_rule, is_deterministic
from gssa_cli.solvers import SOLVERS, Solver
from gssa_cli.spec.schema import Spec
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, at_key

# (the most normal shocks, the rule), the first that fits.
SOLVING_RULES = [
    (1, Rule("Q", 10)),
    (2, Rule("Q", 5)),
    (10, Rule("M2")),
    (limits.MODEL_VARIABLES, Rule("M1")),
]
TEST_RULES = [(2, Rule("Q", 10)), (3, Rule("Q", 5)), (20, Rule("M2")), (limits.MODEL_VARIABLES, Rule("M1"))]
DAMPING = 0.1
LARGE_EXPANSION = 5000  # terms, beyond which the whole test would take many times longer than a perturbation
# A spec that sets one of these is an experiment on the papers' method.
METHOD_KEYS = (
    *("basis", "regression", "eta", "scale_eta", "kappa", "principal_components"),
    *("regressors", "form", "normalize", "tolerance", "innovations"),
)
MOST_QUADRATIC_TERMS = {3: 800, 2: 2000}  # for each degree to be the adaptive solver's default


@dataclass(frozen=True)
class Freedom:
    """What the spec left for the adaptive solver to choose."""

    degree: bool = False
    rule: bool = False
    test_rule: bool = False


def solver_for(spec: Spec) -> str:
    if "solver" in spec.model_fields_set:
        return spec.solver
    is_monte_carlo = spec.integration and Rule.parse(spec.integration).is_random
    return (
        "accelerated" if is_monte_carlo or not spec.model_fields_set.isdisjoint(METHOD_KEYS) else "adaptive"
    )


def solver_of(spec: Spec) -> Solver:
    return SOLVERS[solver_for(spec)]


def freedom_of(spec: Spec) -> Freedom:
    """Of a spec as the user gave it, before `with_defaults`."""
    if not solver_of(spec).is_adaptive:
        return Freedom()
    return Freedom("degree" not in spec.model_fields_set, not spec.integration, not spec.test.integration)


def with_defaults(spec: Spec, model: Model) -> tuple[Spec, list[str]]:
    """The spec with every key that applies set and every other cleared, and warnings about it."""
    freedom = freedom_of(spec)
    spec, notes = _with_solver(spec, model)
    solver, method = SOLVERS[spec.solver], METHODS[spec.regression]
    optional = {  # each key's default if it applies, and the setting that decides that
        "eta": (method.default if method.parameter == "eta" else None, "regression"),
        "scale_eta": (True if method.parameter == "eta" else None, "regression"),
        "kappa": (method.default if method.parameter == "kappa" else None, "regression"),
        "damping": (DAMPING if solver.is_damped else None, "solver"),
    }
    filled: dict[str, object] = {"max_iterations": spec.max_iterations or solver.max_iterations}
    for key, (default, decider) in optional.items():
        given = getattr(spec, key)
        filled[key] = default if given is None or default is None else given
        if given is not None and default is None:
            notes.append(
                f"`{key}` has no effect with {decider}: {getattr(spec, decider)}, and is ignored there."
            )
    rule = Rule.parse(spec.integration) if spec.integration else _rule_for(model.shocks, SOLVING_RULES)
    test_rule = max(_rule_for(model.shocks, TEST_RULES), rule, key=lambda candidate: candidate.exact_degree)
    if spec.test.integration:
        test_rule = Rule.parse(spec.test.integration)
        if test_rule.exact_degree < max(rule.exact_degree, 2):
            notes.append(
                f"The test rule {test_rule} is a weak check of {rule}: the errors reported may mislead."
            )
    if spec.innovations and spec.innovations == spec.test.innovations:
        notes.append("The test uses the solving sample's innovations, so its sample is not fresh.")
    if (
        spec.seed
        and spec.innovations
        and spec.test.innovations
        and not any(r.is_random and r.J > 1 for r in (rule, test_rule))
    ):
        notes.append(
            "`seed` has no effect on the solution, because both samples come from innovations files."
        )
    filled |= {"integration": str(rule), "test": spec.test.model_copy(update={"integration": str(test_rule)})}
    spec = spec.model_copy(update=filled)
    _check_sense(spec, model, rule)
    if solver.is_expansion:
        with at_key("degree"):
            check_order(model, spec.degree)
    is_chosen = freedom.degree or spec.accuracy or solver.is_expansion  # then it takes no more than fits
    _check_size(spec, model, 1 if is_chosen else spec.degree)
    check_rule(rule, model.shocks, ("integration",))
    check_rule(test_rule, model.shocks, ("test", "integration"))
    return spec, notes


def _with_solver(spec: Spec, model: Model) -> tuple[Spec, list[str]]:
    """Sets the solver, and the degree where that depends on it."""
    solver, given = solver_of(spec), spec.model_fields_set
    filled: dict[str, object] = {"solver": solver_for(spec)}
    if spec.accuracy and not solver.is_adaptive:
        cause = f"solver: {spec.solver}" if "solver" in given else "the keys of the papers' method"
        raise InputError(
            f"Only the adaptive solver works to an `accuracy`. Remove it, or {cause}.", ("accuracy",)
        )
    if "degree" not in given and solver.is_expansion:
        filled["degree"] = highest_order(model)
    if solver.is_expansion and "T" not in spec.test.model_fields_set:
        order = spec.degree if "degree" in given else highest_order(model)
        if term_count(_policy_states(model), order) > LARGE_EXPANSION:
            filled["test"] = spec.test.model_copy(update={"T": spec.test.T // 4})
    if "degree" not in given and solver.is_adaptive:
        quadratic = term_count(_policy_states(model), 2)
        degree = next((degree for degree, most in MOST_QUADRATIC_TERMS.items() if quadratic <= most), 1)
        filled["degree"] = limits.DEGREE if spec.accuracy else degree
    ignored = [key for key in METHOD_KEYS if key in given and key != "innovations" and not solver.is_papers]
    filled |= {key: Spec.model_fields[key].default for key in ignored}
    notes = [
        f"`{key}` has no effect with solver: {filled['solver']}, and is ignored there." for key in ignored
    ]
    return spec.model_copy(update=filled), notes


def _policy_states(model: Model) -> int:
    """How many states the adaptive solver's polynomials have."""
    return int((~model.passive).sum()) - (len(model.chain.values) if model.chain else 0)


def _rule_for(shocks: Shocks, rules: list[tuple[int, Rule]]) -> Rule:
    return next(rule for most, rule in rules if shocks.dimensions <= most)


def _check_sense(spec: Spec, model: Model, rule: Rule) -> None:
    if not SOLVERS[spec.solver].is_adaptive and is_deterministic(model) and np.isfinite(model.region).any():
        raise InputError(
            "A model without shocks is solved on its `region`, by solver: adaptive.", ("solver",)
        )
    if not spec.normalize and (spec.principal_components or spec.regression == "rls-tikhonov-svd"):
        method = "principal_components" if spec.principal_components else f"regression: {spec.regression}"
        raise InputError(f"{method} needs centred and scaled data. Remove normalize: false.", ("normalize",))
    if rule == Rule("MC", 1) and not is_linear_in_expectations(model):
        raise InputError(
            "MC(1) needs equations that are linear in E[...]: inside a power or another function, "
            "its noise does not average out. Use Q(J), M1 or M2.",
            ("integration",),
        )


def _check_size(spec: Spec, model: Model, degree: int) -> None:
    is_adaptive = SOLVERS[spec.solver].is_adaptive
    states = _policy_states(model) if is_adaptive else model.states.size
    terms = term_count(states, degree)
    is_smooth = not model.chain and not kinks_of(model)
    if is_adaptive and degree == 2 and is_smooth and limits.TERMS < terms <= limits.QUADRATIC_TERMS:
        terms = term_count(states, 1)  # only these are regressed
    fitting = [d for d in range(1, degree) if _fits(term_count(states, d), spec.T)]
    lower = f"degree: {fitting[-1]}" if fitting else "fewer states"
    count = f"Degree {degree} in {states} states has {big_number(terms)} coefficients"
    if terms > limits.TERMS:
        raise InputError(f"{count}; the limit is {limits.TERMS:,}. Use {lower}.", ("degree",))
    if terms > spec.T:
        other = f", or use {lower}" if fitting else ""
        raise InputError(
            f"{count}, but T is only {spec.T:,} periods. Raise T well above {terms:,}{other}.", ("T",)
        )
    if not _fits(terms, spec.T):
        raise InputError(
            f"{count}, and T times that is above the limit of {limits.ARRAY_NUMBERS:,}. "
            f"Use T: {limits.ARRAY_NUMBERS // terms} or less.",
            ("T",),
        )
    check_periods(spec.T, model, ("T",))
    check_periods(spec.test.T + spec.test.burn_in, model, ("test", "T"))


def _fits(terms: int, T: int) -> bool:
    return terms <= min(T, limits.TERMS) and terms * T <= limits.ARRAY_NUMBERS
